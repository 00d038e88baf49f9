"""Compiled stages, kept in memory and on disk. JAX's own cache spares a command the compiling, but not the tracing."""

import hashlib
import os
import pickle
import re
import threading
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, cached_property, partial
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from jax.experimental.compilation_cache.compilation_cache import reset_cache
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from robrel_jax.numerics.arrays import T, is_float64
from robrel_jax.numerics.stages import Call, cores, running
from robrel_jax.study.cache import Cache

_MOST_IN_MEMORY = 64
_MANY_NUMBERS = 500_000  # in a stage's arguments, from which optimising its machine code repays the time
# The first halves the time to compile. The second halves it again, and makes a stage of milliseconds 4 times slower.
_THOROUGH: dict[str, int] = {"xla_cpu_use_fusion_emitters": False}
_QUICK = _THOROUGH | {"xla_backend_optimization_level": 0}
_loaded: dict[Hashable, "_Stage"] = {}  # the last used comes last
_LOADING = threading.Lock()


@cache
def _code() -> bytes:
    files = sorted(Path(__file__).parent.parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).digest()


def _key(call: Call, form: Hashable) -> str:
    """A digest of our code, JAX's settings and the arguments' form. The cache adds the libraries and the machine."""
    settings = sorted(item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_")))
    name = call.function.__module__, call.function.__qualname__
    text = re.sub(r" at 0x[0-9a-fA-F]+", "", repr((name, form)))
    assert "<locals>" not in text and "<lambda>" not in text, "A stage may take only functions that a name identifies."
    return hashlib.sha256(_code() + repr((text, settings, jax.devices()[0].device_kind)).encode()).hexdigest()


@contextmanager
def _without_jax_cache() -> Iterator[None]:
    """What JAX has loaded from its own cache is serialised again without its machine code."""

    def switch(on: bool) -> None:
        jax.config.update("jax_enable_compilation_cache", on)
        reset_cache()

    before = jax.config.values["jax_enable_compilation_cache"]
    switch(False)
    try:
        yield
    finally:
        switch(before)


def _compiled(lowered: jax.stages.Lowered, hot: bool) -> jax.stages.Compiled:
    if jax.default_backend() == "cpu":
        with suppress(jax.errors.JaxRuntimeError):  # another version of XLA may not know an option
            return lowered.compile(_THOROUGH if hot else _QUICK)  # type: ignore[arg-type]
    return lowered.compile()


class _Stage(NamedTuple):
    compiled: Future[jax.stages.Compiled]
    shapes: object  # of its results


class _Runner:
    """Once a stage has to be compiled, it gives zeros, so that the later ones are traced in the meantime."""

    def __init__(self, disk: Cache | None, resources: ExitStack) -> None:
        self.disk, self.resources, self.may_rehearse, self.rehearsed = disk, resources, True, False

    @cached_property
    def _compilers(self) -> ThreadPoolExecutor:
        if self.disk:
            self.resources.enter_context(_without_jax_cache())
        self.resources.callback((pool := ThreadPoolExecutor(cores())).shutdown, wait=False)
        return pool

    def _from_disk(self, call: Call, key: str) -> _Stage | None:
        # An entry that is missing, or that this device cannot load, only means compiling again.
        with suppress(Exception):
            code, outputs = pickle.loads((self.disk and self.disk.get(key)) or b"")
            inputs, done = jax.tree.structure(((), call.arguments)), Future[jax.stages.Compiled]()
            done.set_result(deserialize_and_load(code, inputs, outputs, execution_devices=jax.devices()[:1]))
            return _Stage(done, done.result().out_info)
        return None

    def _afresh(self, call: Call, key: str) -> _Stage:
        lowered, float64 = jax.jit(partial(call.function, **dict(call.fixed))).lower(**call.arguments), is_float64()
        hot = call.hot or sum(leaf.size for leaf in jax.tree.leaves(call.arguments)) > _MANY_NUMBERS

        def compiled() -> jax.stages.Compiled:
            with jax.enable_x64(float64):
                made = _compiled(lowered, hot)
            with suppress(ValueError, NotImplementedError, pickle.PicklingError, jax.errors.JaxRuntimeError):
                if self.disk:
                    code, _, outputs = serialize(made)
                    self.disk.put(key, pickle.dumps((code, outputs)))
            return made

        return _Stage(self._compilers.submit(compiled), lowered.out_info)

    def __call__(self, call: Call) -> object:
        leaves, structure = jax.tree.flatten(call.arguments)
        call = call._replace(arguments=jax.tree.unflatten(structure, leaves := list(map(np.asarray, leaves))))
        form = call.fixed, structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves), is_float64()
        with _LOADING:
            if (stage := _loaded.pop(own := (call.function, form, self.disk), None)) is None:
                key = _key(call, form) if self.disk else ""
                stage = self._from_disk(call, key) or self._afresh(call, key)
            _loaded[own] = stage
            if len(_loaded) > _MOST_IN_MEMORY:
                del _loaded[next(iter(_loaded))]
        if self.may_rehearse and (self.rehearsed or not stage.compiled.done()):
            self.rehearsed = True
            return jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), stage.shapes)
        if stage.compiled.exception():
            _loaded.pop(own, None)
        return stage.compiled.result()(**call.arguments)


def in_stages(function: Callable[[], T], disk: Cache | None) -> T:
    """The value of a pure function whose work is all done by stages."""
    with ExitStack() as resources, running(runner := _Runner(disk, resources)), np.errstate(all="ignore"):
        found = function()
        runner.may_rehearse = False
        return function() if runner.rehearsed else found


def with_stages(function: Callable[[], T], disk: Cache | None) -> T:
    """The same for a function that needs each stage's true result before it can go on."""
    with ExitStack() as resources, running(runner := _Runner(disk, resources)):
        runner.may_rehearse = False
        return function()
