"""Compiles each stage of a model once for the shapes of its arguments, and keeps it in memory and on disk."""

import threading
from collections.abc import Callable, Hashable
from typing import NamedTuple

import jax
import numpy as np
from jax.tree_util import PyTreeDef

from robrel_jax.arrays import is_float64
from robrel_jax.runtime import executables
from robrel_jax.runtime.cores import core_count
from robrel_jax.runtime.executables import Executable

Options = dict[str, int | str]

_MOST_IN_MEMORY = 128
_MANY_NUMBERS = 500_000  # floats in a stage's arguments, from which optimising its machine code repays the time
# XLA's older emitters compile in half the time. It would also cut a stage into 32 parts, which adds a quarter.
_THOROUGH: Options = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_parallel_codegen_split_count": core_count()}
_LIGHT = _THOROUGH | {"xla_backend_optimization_level": 1}  # compiles in two thirds of the time, and still vectorises
_QUICK = _THOROUGH | {"xla_backend_optimization_level": 0}  # compiles in half the time, and runs four times slower
_ONE_CORE: Options = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}

_unknown_options: set[str] = set()  # to this version of XLA
_in_memory: dict[Hashable, Executable] = {}  # the last used comes last
_lock = threading.Lock()


class Call(NamedTuple):
    """Describes one call of a stage. `staged` says what `is_hot` and `is_simple` mean."""

    function: Callable[..., object]
    static_arguments: tuple[tuple[str, object], ...]
    arguments: dict[str, object]
    is_hot: bool
    is_simple: bool
    shares_cores: bool


def _options_for(call: Call, arrays: list[np.ndarray]) -> Options:
    """Chooses by the arguments, and never by a clock, so that results are repeatable."""
    float_count = sum(array.size for array in arrays if array.dtype.kind == "f")
    if not call.is_hot and float_count <= _MANY_NUMBERS:
        return _QUICK | _ONE_CORE
    options = _LIGHT if call.is_simple else _THOROUGH
    return options | _ONE_CORE if call.shares_cores else options


def compile_with(lowered: jax.stages.Lowered, options: Options) -> jax.stages.Compiled:
    """Compiles with those of the options that this version of XLA knows."""
    if jax.default_backend() != "cpu":
        return lowered.compile()
    known = {name: value for name, value in options.items() if name not in _unknown_options}
    try:
        return lowered.compile(known)  # type: ignore[arg-type]
    except jax.errors.JaxRuntimeError as error:
        refused = {name for name in known if name in str(error)}
        if not refused:
            raise
        _unknown_options.update(refused)
        return compile_with(lowered, known)


def _compile(call: Call, arrays: list[np.ndarray], structure: PyTreeDef, options: Options) -> Executable:
    """Compiles the stage as a function from a list of arrays to another, since JAX can store only plain pytrees."""
    result_structures: list[PyTreeDef] = []

    def of_arrays(*arrays: jax.Array) -> list[jax.Array]:
        result = call.function(**dict(call.static_arguments), **structure.unflatten(arrays))
        leaves, result_structure = jax.tree.flatten(result)
        result_structures.append(result_structure)
        return leaves

    of_arrays.__name__ = call.function.__name__
    compiled = compile_with(jax.jit(of_arrays).lower(*arrays), options)
    return Executable(compiled, result_structures[0])


def run_compiled(call: Call) -> object:
    """Runs a stage on concrete arguments. It is compiled only if it is neither in memory nor on disk."""
    leaves, structure = jax.tree.flatten(call.arguments)
    arrays = list(map(np.asarray, leaves))
    options = _options_for(call, arrays)
    shapes = tuple((array.shape, array.dtype) for array in arrays)
    variant = call.static_arguments, structure, shapes, tuple(options.items()), is_float64()
    with _lock:
        executable = _in_memory.pop((call.function, variant), None)
        if executable is None:
            executable = executables.load_or_compile(
                call.function, variant, lambda: _compile(call, arrays, structure, options)
            )
        _in_memory[call.function, variant] = executable
        if len(_in_memory) > _MOST_IN_MEMORY:
            del _in_memory[next(iter(_in_memory))]
    return executable.result_structure.unflatten(executable.compiled(*arrays))
