"""For kernels that NumPy runs when their numbers are concrete, and JAX when they are traced.

Such a kernel compiles nothing for a single run, and can leave out the items that need no more work.
"""

import math
from collections.abc import Callable
from typing import TypeVar, cast

import jax
import numpy as np
from jax import lax

from robrel_jax.arrays import Array, Flag, Numeric, T, entry
from robrel_jax.numerics.elementary import select
from robrel_jax.runtime.loops import map_chunks
from robrel_jax.runtime.tracers import is_traced, library_for, without_gradient

Item = TypeVar("Item")
HELD = 400_000  # numbers in one array, which then stays in a processor's cache


def log_gamma(x: Numeric) -> Array:
    """For a few numbers, which take less time so than importing SciPy's."""
    return jax.scipy.special.gammaln(x) if is_traced(x) else np.asarray(np.frompyfunc(math.lgamma, 1, 1)(x), float)


def log_sum(logs: Array, weights: Numeric) -> Array:
    """log Σ weights × exp(logs) over the last axis, which has an entry. A sum of 0 gives a huge negative number."""
    xp = library_for(logs, weights)
    logs = xp.where(weights > 0, logs, -1e30)
    top = without_gradient(logs.max(axis=-1, keepdims=True))
    total = xp.sum(weights * xp.exp(logs - top), axis=-1)
    return cast(Array, top[..., 0] + xp.log(xp.where(total > 0, total, 1.0)))


def iterated(step: Callable[[T], T], state: T, count: int) -> T:
    """The state must be traced if anything that the step uses is."""
    if is_traced(state):
        return cast(T, lax.fori_loop(0, count, lambda _, own: step(own), state))
    for _ in range(count):
        state = step(state)
    return state


def piecewise(function: Callable[[Item], T], items: Item, size: int, traced: bool) -> T:
    """A function of many items, applied to at most `size` of them at a time."""
    count, size = len(jax.tree.leaves(items)[0]), max(size, 1)
    if count <= size:
        return function(items)
    if traced:
        return map_chunks(function, items, size)
    parts = [function(entry(items, slice(first, first + size))) for first in range(0, count, size)]
    return cast(T, jax.tree.map(lambda *own: np.concatenate(own), *parts))


def once_each(function: Callable[[Item], T], items: Item, traced: bool) -> T:
    """The same for concrete items that often repeat."""
    if traced:
        return function(items)
    table = np.hstack([leaf.reshape(len(leaf), -1) for leaf in jax.tree.leaves(items)]).astype(float)
    _, firsts, twins = np.unique(table.view(f"V{table[0].nbytes}").ravel(), return_index=True, return_inverse=True)
    return entry(function(entry(items, firsts)), twins)


def one_of(flag: Flag, if_so: Callable[[], T], if_not: Callable[[], T]) -> T:
    """A concrete flag spares the work of the other."""
    if not is_traced(flag):
        return if_so() if flag else if_not()
    return select(flag, if_so(), if_not())


def chosen(flags: Array, new: T, old: T) -> T:
    """Item by item, along the first axis."""
    xp = library_for(flags, new, old)
    return cast(T, jax.tree.map(lambda a, b: xp.where(flags.reshape(-1, *[1] * (a.ndim - 1)), a, b), new, old))


def settled(step: Callable[[Item, T], T], given: Item, state: T, going: Callable[[T], Array], most: int) -> T:
    """Steps the state of each item while it is going. The state must be traced if anything that the step uses is."""
    if is_traced(state):
        return lax.while_loop(
            lambda own: going(own[0]).any() & (own[1] < most),
            lambda own: (chosen(going(own[0]), step(given, own[0]), own[0]), own[1] + 1),
            (state, 0),
        )[0]
    state = jax.tree.map(np.array, state)
    for _ in range(most):
        if not (places := np.flatnonzero(going(state))).size:
            break
        stepped = step(entry(given, places), entry(state, places))
        for whole, part in zip(jax.tree.leaves(state), jax.tree.leaves(stepped), strict=True):
            whole[places] = part
    return state
