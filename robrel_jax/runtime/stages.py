"""Stages: the JAX functions of a kernel that are compiled one by one when its numbers are concrete."""

import inspect
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial, wraps
from typing import cast

import jax
import numpy as np

from robrel_jax.arrays import Numeric, T
from robrel_jax.runtime.compiling import Call, run_compiled
from robrel_jax.runtime.tracers import F, is_traced

_compiling_for_model: ContextVar[bool] = ContextVar("compiling_for_model", default=False)
_sharing_cores: ContextVar[bool] = ContextVar("sharing_cores", default=False)


@contextmanager
def _setting(variable: ContextVar[bool], value: bool) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


@contextmanager
def solving_model() -> Iterator[None]:
    """Within this, stages are compiled for a model that is solved once: quickly, and through the cache on disk.

    Outside it, jax.jit compiles them in full, which suits a function that a program calls many times. NumPy's warnings
    are off, since glue meets the same infinities as JAX does.
    """
    with _setting(_compiling_for_model, True), np.errstate(all="ignore"):
        yield


def is_solving_model() -> bool:
    """Says whether the caller is glue within `solving_model`."""
    return _compiling_for_model.get()


@contextmanager
def sharing_cores() -> Iterator[None]:
    """Within this, a stage keeps to one core, because other stages run beside it."""
    with _setting(_sharing_cores, True):
        yield


def staged(*static_names: str, hot: bool | Callable[..., bool] = False, simple: bool = False) -> Callable[[F], F]:
    """Makes a JAX function a stage, which gives NumPy arrays for concrete arguments.

    Args:
        static_names: the arguments that are not traced.
        hot: whether it runs for long enough to repay optimising its machine code. It may be a function of the stage's
            arguments, which it gets by name.
        simple: whether a hot stage gains nothing from the compiler's costliest passes.
    """

    def decorate(function: F) -> F:
        jitted_function = jax.jit(function, static_argnames=static_names)
        signature = inspect.signature(function)

        def run_for_model(arguments: dict[str, object]) -> object:
            is_hot = hot(**arguments) if callable(hot) else hot
            static = tuple((name, arguments.pop(name)) for name in static_names if name in arguments)
            # The stages that this one calls are part of its graph.
            with _setting(_compiling_for_model, False):
                return run_compiled(Call(function, static, arguments, is_hot, simple, _sharing_cores.get()))

        @wraps(function)
        def stage(*positional: object, **named: object) -> object:
            if is_solving_model() and not is_traced(positional, named):
                result = run_for_model(signature.bind(*positional, **named).arguments)
            else:
                with _setting(_compiling_for_model, False):
                    result = jitted_function(*positional, **named)
            return result if is_traced(result) else jax.tree.map(np.asarray, result)

        return cast(F, stage)

    return decorate


def runs_in_stages(*values: object) -> bool:
    """Says whether stages of these values give concrete results. Inside a caller's jit, not even constants do."""
    if is_traced(values):
        return False
    return is_solving_model() or not is_traced(jax.device_put(False))


def jitted(*static_names: str) -> Callable[[F], F]:
    """Makes a function one graph, as jax.jit does. Unlike that, this keeps the function's type."""
    return partial(jax.jit, static_argnames=static_names)  # type: ignore[return-value]


@cache
def _as_graph(kernel: Callable[..., T], static_names: tuple[str, ...]) -> Callable[..., T]:
    return jax.jit(kernel, static_argnames=static_names)


def run_model(kernel: Callable[..., T], *arguments: object, **static: Hashable) -> T:
    """Runs a kernel of many stages: as one graph if an argument is traced, and otherwise as a model's are run."""
    if is_traced(arguments):
        return cast(T, _as_graph(kernel, tuple(static))(*arguments, **static))
    with solving_model():
        return kernel(*arguments, **static)


def inline(stage: F) -> F:
    """Gives a stage's plain function, for a graph. The stage would keep its arguments' closures alive for ever."""
    return cast(F, inspect.unwrap(stage))


def memoised(capacity: int) -> Callable[[F], F]:
    """Makes a function of arrays and numbers remember its last results for concrete arguments."""

    def decorate(function: F) -> F:
        results: dict[object, object] = {}  # the last used comes last

        @wraps(function)
        def remembered(*arrays: Numeric) -> object:
            if is_traced(arrays):
                return function(*arrays)
            key = tuple((array.shape, array.tobytes()) for array in map(np.asarray, arrays))
            result = results.pop(key) if key in results else function(*arrays)
            results[key] = result
            if len(results) > capacity:
                del results[next(iter(results))]
            return result

        return cast(F, remembered)

    return decorate
