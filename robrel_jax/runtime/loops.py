"""Loops over stages. They are Python's when a kernel runs in stages, and lax's in one graph.

Each takes `closed_over`: the arrays that its function uses besides its argument. They decide the way of running too.
"""

from collections.abc import Callable, Sequence
from contextvars import copy_context
from functools import partial
from itertools import pairwise
from typing import TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.arrays import Array, Flag, T, entry, is_float64, length_of
from robrel_jax.runtime import glue
from robrel_jax.runtime.cores import core_count, threads
from robrel_jax.runtime.stages import runs_in_stages, sharing_cores
from robrel_jax.runtime.tracers import is_traced

Item = TypeVar("Item")


def _on_every_core(function: Callable[[Item], T], items: Sequence[Item]) -> list[T]:
    float64 = is_float64()

    def in_thread(item: Item) -> T:
        with jax.enable_x64(float64), sharing_cores(), np.errstate(all="ignore"):
            return function(item)

    futures = [threads().submit(copy_context().run, in_thread, item) for item in items]
    try:
        return [future.result() for future in futures]
    finally:
        for future in futures:
            future.cancel()


def map_items(function: Callable[[Item], T], items: Item, *closed_over: object, parallel: bool = False) -> T:
    """Applies a function to each entry of the first axis, and stacks the results, as lax.map does.

    With `parallel`, a run in stages shares the items between the cores.
    """
    if not runs_in_stages(items, closed_over):
        return cast(T, lax.map(function, items))
    entries = [entry(items, index) for index in range(length_of(items))]
    results = _on_every_core(function, entries) if parallel else list(map(function, entries))
    return glue.stack_trees(results)


def map_alike(function: Callable[[Item], T], items: Sequence[Item], vectorise: bool = False) -> list[T]:
    """Applies a function to each of some pytrees. A graph holds it once for all those that have the same shapes.

    Those take their turns, or with `vectorise` are computed side by side.
    """
    if runs_in_stages(items):
        return list(map(function, items))
    groups: dict[object, list[int]] = {}
    for index, item in enumerate(items):
        leaves, structure = jax.tree.flatten(item)
        groups.setdefault((structure, tuple(map(jnp.shape, leaves))), []).append(index)
    results: dict[int, T] = {}
    for indices in groups.values():
        if len(indices) == 1:
            results[indices[0]] = function(items[indices[0]])
            continue
        stacked = glue.stack_trees([items[index] for index in indices])
        stacked_results = jax.vmap(function)(stacked) if vectorise else lax.map(function, stacked)
        results |= {index: entry(stacked_results, place) for place, index in enumerate(indices)}
    return [results[index] for index in range(len(items))]


def map_chunks(
    function: Callable[[Item], T], items: Item, size: int, *closed_over: object, parallel: bool = False
) -> T:
    """Applies a function of many items to at most `size` of them at a time, which bounds the memory that it needs.

    All chunks have one shape, since the last item is repeated to fill them. In stages that shape is `size` itself,
    whatever the number of items.
    """
    count = length_of(items)
    size = max(size, 1)
    chunk_count = -(-count // size)
    if count and runs_in_stages(items, closed_over):
        as_array: Callable[[Array], Array] = np.asarray
    elif chunk_count <= 1:
        return function(items)
    else:
        as_array = jnp.asarray
        size = -(-count // chunk_count)
    indices = np.minimum(np.arange(chunk_count * size), count - 1).reshape(chunk_count, size)
    chunks = jax.tree.map(lambda leaf: as_array(leaf)[indices], items)
    results = map_items(function, chunks, *closed_over, parallel=parallel)

    def joined(leaf: Array) -> Array:
        is_same_for_all = leaf.ndim == 1
        return leaf[0] if is_same_for_all else leaf.reshape(indices.size, *leaf.shape[2:])[:count]

    return cast(T, jax.tree.map(joined, results))


def map_ranges(function: Callable[[int, int], Array], count: int, most: int) -> np.ndarray:
    """Shares the numbers from 0 to `count` between the cores, in equal ranges of at most `most`.

    The function takes the first number of a range and its length, and may give more rows than that. XLA would run the
    same loop on one core. This is only for a run in stages.
    """
    rounds = -(-count // (core_count() * most))
    range_count = min(count, core_count() * rounds)
    edges = np.arange(range_count + 1) * count // range_count

    def of_range(ends: tuple[int, int]) -> Array:
        first, stop = ends
        return function(first, stop - first)[: stop - first]

    return np.concatenate(_on_every_core(of_range, list(pairwise(edges.tolist()))))


def repeat_while(is_going: Callable[[T], Flag], step: Callable[[T], T], state: T, *closed_over: object) -> T:
    """Steps the state while it is going, as lax.while_loop does."""
    if not runs_in_stages(state, closed_over):
        return lax.while_loop(is_going, step, state)
    while is_going(state):
        state = step(state)
    return state


def branch(condition: Flag, if_true: Callable[[], T], if_false: Callable[[], T]) -> T:
    """Gives the result of one of two functions. A traced condition evaluates both, and selects between them."""
    if is_traced(condition):
        return cast(T, jax.tree.map(partial(jnp.where, condition), if_true(), if_false()))
    return if_true() if condition else if_false()
