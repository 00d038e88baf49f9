"""What the joint chain and the independent parts both give."""

from typing import NamedTuple

import numpy as np

from robrel_jax.arrays import Array, Flag
from robrel_jax.bounds import Bounds
from robrel_jax.runtime import glue
from robrel_jax.runtime.tracers import without_gradient


class Figures(NamedTuple):
    """Holds the bounds on each figure of a system."""

    unavailability: Bounds
    failure_frequency: Bounds
    mean_time_to_failure: Bounds
    unavailability_at: Bounds
    unreliability_at: Bounds
    widths: Array  # how much of the width of the unavailability is due to each rate
    policies: Array | None  # those of `LongRun`, for a joint chain


def enclosing(ends: Array, converged: Flag = True, method: str = "outer") -> Bounds:
    """Makes Bounds from the ends between which each bound lies, as [lower or upper bound, end, ...]."""
    fixed_ends = without_gradient(ends)
    same = fixed_ends[:, 1] <= fixed_ends[:, 0]
    gaps = glue.where(same, 0.0, fixed_ends[:, 1] - glue.where(same, 0.0, fixed_ends[:, 0]))
    return Bounds(ends[0, 0], ends[1, 1], None, None, gaps[0], gaps[1], converged, method)


def reciprocal(values: Array) -> Array:
    """Gives 1 / values. It is infinite at 0, where its derivative is 0."""
    return glue.where(values == 0, np.inf, 1 / glue.where(values == 0, 1.0, values))


def by_rate(slots: Array, amounts: Array, count: int) -> Array:
    """Sums over the moves that have each of the model's rates. The two constant ones are left out."""
    return glue.sum_by_index(slots % (count + 2), amounts, count + 2)[:count]
