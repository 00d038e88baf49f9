"""Functions of one strength that rise with some of its appearances and fall with the others.

Each takes the strength twice, so that the ends of a cell, crossed, enclose the cell.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from robrel_jax.arrays import Array, Numeric, entry
from robrel_jax.priors.sets import Interval, PriorSet
from robrel_jax.proof.branching import SIGNS, Enclosed, Least, Seen, Work, by_side, least
from robrel_jax.runtime.stages import staged

# The excess of a cell is of the first order in its width, so a flat function takes many.
CELLS = Work(boxes=400_000, at_once=256, parts=4)


def crossed(function: Callable[[jax.Array, jax.Array], jax.Array], signs: Array, cells: Interval) -> jax.Array:
    """Gives for cells of [cell, 1] the bound on the side of each sign, and then the values at the two ends."""
    low = cells.lower[:, 0]
    high = cells.upper[:, 0]
    lower = signs > 0
    up = jnp.where(lower, low, high)
    down = jnp.where(lower, high, low)
    return function(jnp.stack([up, low, high]), jnp.stack([down, low, high]))


@staged(hot=True)
def enclose(function: Partial, signs: Array, by_problem: tuple[Array, ...], cells: Interval) -> Seen:
    """Encloses the function on each cell."""
    bound, first, last = signs * crossed(partial(function, *by_problem), signs, cells)
    point = jnp.where((first <= last)[:, None], cells.lower, cells.upper)
    return Seen(bound, jnp.minimum(first, last), point, jnp.ones_like(point))


def offset(size: Numeric, strength: Interval) -> np.ndarray:
    """Gives a strength so small that any well under it hardly matters."""
    return np.asarray(0.01 * np.minimum(size + strength.lower, strength.upper) + np.finfo(float).tiny)


def least_over_strength(
    function: Partial,
    by_problem: tuple[np.ndarray, ...],
    strength: Interval,
    size: Numeric,
    tolerance: float,
    work: Work,
) -> Least:
    """Encloses the extremes over one strength.

    The function first takes the arrays `by_problem`, which run over [side, row].
    """
    signs = np.repeat(SIGNS, len(by_problem[0]) // 2)
    lower, upper, offsets = (
        np.full((signs.size, 1), value) for value in (strength.lower, strength.upper, offset(size, strength))
    )

    def enclose_chunk(owners: np.ndarray, cells: Interval) -> Seen:
        return enclose(function, signs[owners], entry(by_problem, owners), cells)

    return least(enclose_chunk, Interval(lower, upper), offsets, tolerance, work)


def of_one_count(
    function: Partial, size: Numeric, prior: PriorSet, extras: tuple[Numeric, Numeric], tolerance: float, cost: int = 1
) -> Enclosed:
    """Encloses one row that rises with the prior mean.

    `extras` follow the mean, for the lower side and for the upper.
    """
    means = np.array([prior.mean.lower, prior.mean.upper])
    work = CELLS._replace(boxes=min(CELLS.boxes, 10**9 // cost), at_once=int(np.clip(2**19 // cost, 2, CELLS.at_once)))
    minimum = least_over_strength(function, (means, np.array(extras)), prior.strength, size, tolerance, work)

    def attaining(side: int, _: int) -> dict[str, float]:
        return {"prior.mean": means[side], "prior.strength": minimum.point[side, 0]}

    return Enclosed(by_side(minimum.outer), by_side(minimum.attained), attaining)
