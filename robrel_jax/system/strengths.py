"""The strengths at which Σ table(l) Π P(C_k = l_k) is least or greatest, where each C_k is Beta-binomial.

Theorem 2 settles a strength where it applies, and the rest are searched jointly.
"""

from functools import reduce
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import Partial

from robrel_jax.arrays import Array, entry
from robrel_jax.numerics.special import beta_binomial_pmf
from robrel_jax.optimise.descent import Effort
from robrel_jax.optimise.strength import ONE_STRENGTH, minimise_over_strengths
from robrel_jax.priors.sets import Interval
from robrel_jax.runtime import glue
from robrel_jax.runtime.loops import map_chunks
from robrel_jax.runtime.stages import runs_in_stages, staged

_FEW_AT_ONCE = 64


class Problem(NamedTuple):
    """Holds one bound at one time. Every array but the sign runs over the types, on its last axis."""

    sign: Array  # +1 for the lower bound on reliability
    mean: Array
    strength: Interval
    survivors: Array
    failures: Array


class Extreme(NamedTuple):
    """Holds the strengths at which a problem is extreme, and the error of the value there."""

    strength: Array
    error: Array
    converged: Array


def working(sizes: tuple[int, ...], problem: Problem, strength: Array) -> list[jax.Array]:
    """Gives for each type the distribution of the number of its components that work, on the last axis."""
    a = problem.survivors + strength * problem.mean
    b = problem.failures + strength * (1 - problem.mean)
    each = (beta_binomial_pmf(size, a[..., k], b[..., k], problem.mean[..., k]) for k, size in enumerate(sizes))
    return [jnp.moveaxis(pmf, 0, -1) for pmf in each]


def contract(table: Array, working: list[jax.Array]) -> jax.Array:
    """Sums table × Π working over the last axes of the table. Two matrix products cost less than one for each type."""
    half = len(working) // 2
    first, second = (reduce(jnp.kron, part, jnp.ones(1)) for part in (working[:half], working[half:]))
    return cast(jax.Array, table.reshape(*table.shape[: -len(working)], first.size, second.size) @ second @ first)


def _unsettled(sizes: tuple[int, ...], problems: Problem) -> tuple[Interval, Array]:
    """Gives the strengths left to search, and whether any is.

    An interval shrinks to one end where Theorem 2 applies.
    """
    others = np.array(sizes) - 1
    lower = problems.sign[:, None] > 0
    expected = problems.mean * (problems.survivors + problems.failures + others)
    is_increasing = expected >= problems.survivors + others
    falls = expected <= problems.survivors
    weakest = glue.where(lower, is_increasing, falls)
    strongest = glue.where(lower, falls, is_increasing) & ~weakest
    low, high = problems.strength.lower, problems.strength.upper
    return Interval(glue.where(strongest, high, low), glue.where(weakest, low, high)), ~glue.every(
        weakest | strongest, axis=1
    )


def _objective(tables: Array, problems: Problem, strengths: jax.Array) -> jax.Array:
    sizes = tuple(length - 1 for length in tables.shape[1:])
    pmfs = working(sizes, jax.tree.map(lambda leaf: leaf[:, None], problems), strengths)
    return jax.vmap(jax.vmap(contract, (None, 0)))(tables, pmfs)


@staged()
def _signed_tables(tables: Array, problems: Problem, strengths: Array) -> jax.Array:
    """Chooses whichever of R and 1 − R is the smaller as the table to search, so that both keep their digits."""
    works, fails = (jnp.broadcast_to(tables[:, side], (len(strengths), *tables.shape[2:])) for side in (0, 1))
    column = (-1, *[1] * (works.ndim - 1))
    reliable = _objective(works, problems, jnp.asarray(strengths)[:, None]).reshape(column) > 0.5
    return jnp.where(reliable, -fails, works) * problems.sign.reshape(column)


def _search(tables: Array, problems: Problem, boxes: Interval) -> Extreme:
    count = tables.ndim - 2
    tested = problems.survivors + problems.failures
    knee = 0.3 * glue.where(tested > 0, glue.minimum(tested, 1.0), 1.0)
    several = Effort(points=2 * count, starts=2, max_steps=200, smooth=True, rounds=8, memory=4)
    objective = Partial(_objective, _signed_tables(tables, problems, boxes.upper), problems)
    minimum = minimise_over_strengths(objective, boxes, knee, ONE_STRENGTH if count == 1 else several)
    return Extreme(minimum.point, minimum.error, minimum.converged)


def _settled(boxes: Interval) -> Extreme:
    count = len(boxes.lower)
    return Extreme(boxes.lower, np.zeros(count), np.ones(count, dtype=bool))


def _one_by_one(tables: Array, problems: Problem, boxes: Interval, open_: Array) -> Extreme:
    """Searches concrete problems of one table, in chunks of a fixed size."""
    extreme = jax.tree.map(np.array, _settled(boxes))
    places = np.flatnonzero(open_)
    # There is a search even if none is needed, so that a later edit finds it compiled.
    chosen = entry((problems, boxes), places if places.size else np.zeros(1, dtype=int))
    searched = map_chunks(lambda chunk: _search(tables, *chunk), chosen, _FEW_AT_ONCE)
    for whole, part in zip(extreme, searched, strict=True):
        whole[places] = part[: places.size]
    return cast(Extreme, extreme)


def extreme_strengths(tables: Array, problems: Problem, wanted: Array | bool = True) -> Extreme:
    """Finds the extreme strengths of a vector of problems.

    `tables` is [problem or 1, works or fails, the number working of each type].
    """
    sizes = tuple(length - 1 for length in tables.shape[2:])
    boxes, open_ = _unsettled(sizes, problems)
    if max(sizes) == 1:
        return _settled(boxes)
    if runs_in_stages(tables, problems):
        return _one_by_one(tables, problems, boxes, open_)
    # Those that need a search go into chunks together, and the other chunks skip it. A chunk's search lasts as long
    # as its slowest, so chunks are small.
    open_ = open_ & wanted
    footprint = tables[0].size // (2 * sizes[-1] + 2) + sum(sizes)
    order = jnp.argsort(~open_)
    count = open_.size
    chunk = max(1, min(16, count, 2**16 // footprint))

    def search_chunk(places: jax.Array) -> Extreme:
        needed, chosen, box = entry(jax.tree.map(jnp.asarray, (open_, problems, boxes)), places)
        table = tables if len(tables) == 1 else jnp.asarray(tables)[places]
        return cast(Extreme, lax.cond(jnp.any(needed), lambda: _search(table, chosen, box), lambda: _settled(box)))

    extremes = lax.map(
        search_chunk, order[np.minimum(np.arange(-(-count // chunk) * chunk), count - 1)].reshape(-1, chunk)
    )
    return cast(Extreme, jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[jnp.argsort(order)], extremes))
