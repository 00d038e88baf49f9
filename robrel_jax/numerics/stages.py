"""Kernels in stages: a few compiled functions of padded shapes, joined by code that only moves numbers about.

Under jit, vmap or grad the stages are traced into one graph, unpadded. Given concrete numbers, each runs on its own
and returns NumPy arrays, so that what joins them compiles nothing, and an edited model meets shapes already compiled.
"""

import inspect
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, wraps
from itertools import pairwise
from typing import NamedTuple, TypeVar, cast

import jax
import numpy as np

from robrel_jax.numerics.arrays import Array, F, Flag, T, entry, is_float64, is_traced, library_for
from robrel_jax.numerics.tracing import mapped, while_loop

Item = TypeVar("Item")


class Call(NamedTuple):
    function: Callable[..., object]
    fixed: tuple[tuple[str, object], ...]
    arguments: dict[str, object]
    hot: bool  # whether running it takes longer than compiling it well, however small its arguments
    simple: bool = False  # so that the compiler's costliest passes would not make it any faster
    one_core: bool = False  # because other calls run beside it


Runner = Callable[[Call], object]
_runner: ContextVar[Runner | None] = ContextVar("runner", default=None)


@contextmanager
def running(runner: Runner | None) -> Iterator[None]:
    """Within this, the runner compiles and runs every stage that has concrete arguments. With None, jax.jit does."""
    token = _runner.set(runner)
    try:
        yield
    finally:
        _runner.reset(token)


def has_runner() -> bool:
    return _runner.get() is not None


def staged(*fixed: str, hot: bool | Callable[..., bool] = False, simple: bool = False) -> Callable[[F], F]:
    """Make a function a stage, with these arguments static. `hot` may be a function of the arguments' form, by name."""

    def decorate(function: F) -> F:
        jitted, signature = jax.jit(function, static_argnames=fixed), inspect.signature(function)

        @wraps(function)
        def stage(*given: object, **named: object) -> object:
            if (runner := _runner.get()) is None:
                found = jitted(*given, **named)
            else:
                arguments = signature.bind(*given, **named).arguments
                thorough = hot(**arguments) if callable(hot) else hot
                static = tuple((name, arguments.pop(name)) for name in fixed if name in arguments)
                with running(None):
                    found = runner(Call(function, static, arguments, thorough, simple))
            return found if is_traced(found) else jax.tree.map(np.asarray, found)

        return cast(F, stage)

    return decorate


def may_run_alone(*values: object) -> bool:
    """Whether stages of these values give concrete results. Inside a caller's jit, even those of constants do not."""
    return not is_traced(values, has_runner() or jax.device_put(False))


def on_device(found: T) -> T:
    """What stages gave, as the JAX arrays that the Python API returns."""
    return found if is_traced(found) else cast(T, jax.device_put(found))


def room_for(size: int, least: int = 16) -> int:
    """`least`, or the next power of two. From 128 there is a size between them too, since padding then costs time."""
    whole = max(least, 1 << (size - 1).bit_length())
    return whole * 3 // 4 if whole > max(least, 128) and size <= whole * 3 // 4 else whole


def filled(array: Array, size: int, axis: int = 0) -> np.ndarray:
    """A concrete array lengthened by repeating its last entry, which is as harmless as any. An empty one gets 0."""
    array = np.asarray(array)
    if not array.shape[axis]:
        return np.zeros_like(array, shape=[size if i == axis else length for i, length in enumerate(array.shape)])
    return np.asarray(array.take(np.minimum(np.arange(size), array.shape[axis] - 1), axis))


def stacked(parts: Sequence[T]) -> T:
    xp = library_for(parts)
    return cast(T, jax.tree.map(lambda *leaves: xp.stack(leaves), *parts))


def in_turn(function: Callable[[Item], T], items: Item, *closed_over: object) -> T:
    """Map a function made of stages over the first axis. In a graph it is a loop, so it is compiled once there too."""
    if not may_run_alone(items, closed_over):
        return cast(T, mapped(function, items))
    return stacked([function(entry(items, i)) for i in range(len(jax.tree.leaves(items)[0]))])


def in_pieces(function: Callable[[Item], T], items: Item, size: int) -> T:
    """A function of concrete arrays, applied to `size` entries of their first axis at a time."""
    count = len(jax.tree.leaves(items)[0])
    parts = [function(entry(items, np.minimum(np.arange(i, i + size), count - 1))) for i in range(0, count, size)]
    return cast(T, jax.tree.map(lambda *own: np.concatenate(own)[:count] if np.ndim(own[0]) else own[0], *parts))


def repeat(step: Callable[[T], T], state: T, unfinished: Callable[[T], Flag]) -> T:
    """A loop over stages, from a state that is unfinished. A state of zeros must be finished: a runner may give one."""
    if is_traced(state):
        return while_loop(unfinished, step, state)
    while unfinished(state := step(state)):
        pass
    return state


def remembering(most: int) -> Callable[[F], F]:
    """For a pure function of arrays. It keeps its last results for concrete arguments."""

    def decorate(function: F) -> F:
        known: dict[object, object] = {}

        def remembered(*arrays: Array) -> object:
            if is_traced(arrays):
                return function(*arrays)
            key = tuple((array.shape, array.tobytes()) for array in map(np.asarray, arrays))
            known[key] = found = known.pop(key) if key in known else function(*arrays)
            if len(known) > most:
                del known[next(iter(known))]
            return found

        return cast(F, remembered)

    return decorate


def inline(stage: F) -> F:
    """A stage's plain function, for a graph. JAX would keep the arguments' closures for as long as the stage lives."""
    return cast(F, inspect.unwrap(stage))


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _workers(process: int) -> ThreadPoolExecutor:
    """Threads do not survive a fork."""
    return ThreadPoolExecutor(cores(), "robrel-stage")


def _on_every_core(function: Callable[[Item], T], items: Iterable[Item]) -> list[T]:
    float64, runner = is_float64(), _runner.get()
    beside_others = runner and (lambda call: runner(call._replace(one_core=True)))

    def one(item: Item) -> T:
        with jax.enable_x64(float64), running(beside_others), np.errstate(all="ignore"):
            return function(item)

    futures = [_workers(os.getpid()).submit(one, item) for item in items]
    try:
        return [future.result() for future in futures]
    finally:
        for future in futures:
            future.cancel()


def in_parallel(function: Callable[[Item], T], items: Item, *closed_over: object) -> T:
    """As `in_turn`, but concrete items are shared between the cores."""
    if not may_run_alone(items, closed_over):
        return cast(T, mapped(function, items))
    return stacked(_on_every_core(function, (entry(items, i) for i in range(len(jax.tree.leaves(items)[0])))))


def in_shares(function: Callable[[int, int], Array], count: int, most: int) -> np.ndarray:
    """`count` items on every core, since XLA runs a loop of small steps on one.

    The function takes the first item's number and how many to compute, at most `most`. It may return more.
    """
    shares = min(count, cores() * -(-count // (cores() * most)))
    edges = pairwise((np.arange(shares + 1) * count // shares).tolist())
    return np.concatenate(_on_every_core(lambda ends: function(ends[0], ends[1] - ends[0])[: ends[1] - ends[0]], edges))
