"""What the joint chain and the independent parts both give."""

from typing import NamedTuple, cast

import jax.numpy as jnp
import numpy as np

from robrel_jax.numerics.arrays import Array, Flag, frozen, is_traced, library_for
from robrel_jax.numerics.bounds import Bounds


class Figures(NamedTuple):
    unavailability: Bounds
    failure_frequency: Bounds
    mean_time_to_failure: Bounds
    unavailability_at: Bounds
    unreliability_at: Bounds
    widths: Array  # how much of the width of the unavailability is due to each rate
    policies: Array | None  # those of `LongRun`, for a joint chain


def enclosing(ends: Array, converged: Flag = True, method: str = "outer") -> Bounds:
    """From the ends between which each bound lies, as [lower or upper bound, end, ...]."""
    xp, own = library_for(ends), frozen(ends)
    same = own[:, 1] <= own[:, 0]
    gaps = xp.where(same, 0.0, own[:, 1] - xp.where(same, 0.0, own[:, 0]))
    return Bounds(ends[0, 0], ends[1, 1], None, None, gaps[0], gaps[1], converged, method)


def reciprocal(values: Array) -> Array:
    """Infinite at 0, where its derivative is 0."""
    xp = library_for(values)
    return cast(Array, xp.where(values == 0, np.inf, 1 / xp.where(values == 0, 1.0, values)))


def by_rate(slots: Array, amounts: Array, count: int) -> Array:
    """Sums over the moves that have each of the model's rates. The two constant ones are left out."""
    if is_traced(slots, amounts):
        return jnp.zeros(count + 2).at[slots].add(amounts)[:count]
    return np.bincount(np.ravel(slots) % (count + 2), np.ravel(amounts), count + 2)[:count]
