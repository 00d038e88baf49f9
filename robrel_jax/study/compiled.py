"""Runs a kernel's stages: each is compiled once for a form of its arguments, and kept in memory and on disk."""

import threading
from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import cache, cached_property, partial
from typing import NamedTuple

import jax
import numpy as np
from jax.tree_util import PyTreeDef

from robrel_jax.numerics.arrays import T, is_float64
from robrel_jax.numerics.stages import Call, cores, running
from robrel_jax.study import shelf
from robrel_jax.study.cache import Cache

_MOST_IN_MEMORY = 64
_MANY_NUMBERS = 500_000  # floats in a stage's arguments, from which optimising its machine code repays the time
# The first halves the time to compile. The second halves it again, and makes a stage of milliseconds 4 times slower.
_THOROUGH: dict[str, int] = {"xla_cpu_use_fusion_emitters": False}
# XLA cuts a stage into 32 parts by default. That adds a quarter to the work, and other stages keep the cores busy.
_THOROUGH["xla_cpu_parallel_codegen_split_count"] = max(cores() // 2, 1)
_QUICK = _THOROUGH | {"xla_backend_optimization_level": 0}
_LIGHT = _THOROUGH | {"xla_backend_optimization_level": 1}  # compiles in two thirds of the time, and still vectorises
_ONE_CORE = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}  # or XLA shares each large step between cores
_unknown_options: set[str] = set()  # to this version of XLA
_loaded: dict[Hashable, "_Stage"] = {}  # the last used comes last
_LOADING, _SAVING = threading.Lock(), threading.Lock()


def _options(call: Call) -> dict[str, int | str]:
    effort = _QUICK if not call.hot else _LIGHT if call.simple else _THOROUGH
    return effort | (_ONE_CORE if call.one_core else {})


def _compiled(lowered: jax.stages.Lowered, options: dict[str, int | str]) -> jax.stages.Compiled:
    """Compiles with those of the options that this version of XLA knows."""
    if jax.default_backend() != "cpu":
        return lowered.compile()
    known = {name: value for name, value in options.items() if name not in _unknown_options}
    try:
        return lowered.compile(known)  # type: ignore[arg-type]
    except jax.errors.JaxRuntimeError as error:
        if not (refused := {name for name in known if name in str(error)}):
            raise
        _unknown_options.update(refused)
        return _compiled(lowered, known)


def _save(disk: Cache | None, key: str, compiled: Future[jax.stages.Compiled], nesting: PyTreeDef) -> None:
    if disk:
        shelf.put(disk, key, compiled.result(), nesting)


class _Stage(NamedTuple):
    compiled: Future[jax.stages.Compiled]
    shapes: list[jax.ShapeDtypeStruct]  # of its results
    nesting: PyTreeDef
    save_once: Callable[[], None] = lambda: None


class _Runner:
    """Once a stage has to be compiled, it gives zeros, so that the later ones are traced in the meantime."""

    def __init__(self, disk: Cache | None, resources: ExitStack) -> None:
        self.disk, self.resources, self.rehearsed, self._in_earnest = disk, resources, False, threading.Event()
        self._latest: Callable[[], object] = lambda: None

    @cached_property
    def _compilers(self) -> ThreadPoolExecutor:
        if self.disk:
            self.resources.enter_context(shelf.without_jax_cache())
        self.resources.callback((pool := ThreadPoolExecutor(max(cores(), 2))).shutdown, wait=False)
        # All waits for the tracing, so one worker leaves it a core until the rehearsal is over.
        self.resources.callback(self._in_earnest.set)
        pool.submit(self._join_in)
        return pool

    def _join_in(self) -> None:
        """With the stage traced last, which would otherwise be compiled alone at the end."""
        self._in_earnest.wait()
        self._latest()

    def _from_disk(self, key: str) -> _Stage | None:
        if self.disk is None or (found := shelf.get(self.disk, key)) is None:
            return None
        (done := Future[jax.stages.Compiled]()).set_result(found[0])
        return _Stage(done, found[0].out_info, found[1])

    def _afresh(self, call: Call, leaves: list[np.ndarray], structure: PyTreeDef, key: str) -> _Stage:
        nestings, float64, turn = list[PyTreeDef](), is_float64(), threading.Lock()

        def flat(*own: jax.Array) -> list[jax.Array]:
            results, nesting = jax.tree.flatten(call.function(**dict(call.fixed), **structure.unflatten(own)))
            nestings.append(nesting)
            return results

        flat.__name__ = call.function.__name__
        lowered = jax.jit(flat).lower(*leaves)
        once = cache(partial(_compiled, lowered, _options(call)))

        def compiled() -> jax.stages.Compiled:
            with turn, jax.enable_x64(float64):
                return once()

        self._latest = compiled
        begun = self._compilers.submit(compiled)
        save = cache(partial(_save, self.disk, key, begun, nestings[0]))
        return _Stage(begun, lowered.out_info, nestings[0], save)

    def end_rehearsal(self) -> None:
        self._in_earnest.set()

    def __call__(self, call: Call) -> object:
        leaves, structure = jax.tree.flatten(call.arguments)
        leaves = list(map(np.asarray, leaves))
        hot = call.hot or sum(leaf.size for leaf in leaves if leaf.dtype.kind == "f") > _MANY_NUMBERS
        call = call._replace(hot=hot, one_core=call.one_core or not hot)
        shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        form = call.fixed, call.hot, call.one_core, structure, shapes, is_float64()
        with _LOADING:
            if (stage := _loaded.pop(own := (call.function, form, self.disk), None)) is None:
                key = shelf.key_of(call, form) if self.disk else ""
                stage = self._from_disk(key) or self._afresh(call, leaves, structure, key)
            _loaded[own] = stage
            if len(_loaded) > _MOST_IN_MEMORY:
                del _loaded[next(iter(_loaded))]
        if not self._in_earnest.is_set() and (self.rehearsed or not stage.compiled.done()):
            self.rehearsed = True
            return stage.nesting.unflatten(np.zeros(leaf.shape, leaf.dtype) for leaf in stage.shapes)
        if stage.compiled.exception():
            _loaded.pop(own, None)
        # Saving sooner would hold up the tracing. Later is too late: XLA cannot save a sort that has run.
        with _SAVING:
            stage.save_once()
        return stage.nesting.unflatten(stage.compiled.result()(*leaves))


def in_stages(function: Callable[[], T], disk: Cache | None) -> T:
    """The value of a pure function whose work is all done by stages."""
    with ExitStack() as resources, running(runner := _Runner(disk, resources)), np.errstate(all="ignore"):
        found = function()
        runner.end_rehearsal()
        return function() if runner.rehearsed else found


def with_stages(function: Callable[[], T], disk: Cache | None) -> T:
    """The same for a function that needs each stage's true result before it can go on."""
    with ExitStack() as resources, running(runner := _Runner(disk, resources)):
        runner.end_rehearsal()
        return function()
