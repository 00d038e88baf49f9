"""The search that the conjugate analyses share: a theorem settles the prior mean, and the strength is searched."""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import Partial

from robrel_jax.arrays import Array, Numeric, epsilon
from robrel_jax.bounds import Bounds
from robrel_jax.numerics.elementary import clamp
from robrel_jax.optimise.descent import Effort
from robrel_jax.optimise.region import Region
from robrel_jax.optimise.search import Minimum, Objective, minimise
from robrel_jax.priors.sets import Interval, PriorSet
from robrel_jax.runtime import glue
from robrel_jax.runtime.stages import staged
from robrel_jax.runtime.tracers import is_traced, without_gradient

# These objectives are smooth in the log of the strength and turn at most a few times.
ONE_STRENGTH = Effort(points=25, starts=2, max_steps=60, smooth=True, memory=1)


class _Scale(NamedTuple):
    """Holds the scale on which strengths are searched, which is log(1 + strength / knee)."""

    region: Region
    strengths: Interval
    knee: Array


@staged()
def _region(strengths: Interval, knee: Array) -> Region:
    return Region(jnp.log1p(strengths.lower / knee), jnp.log1p(strengths.upper / knee))


@staged()
def _strengths(scale: _Scale, points: Array) -> jax.Array:
    """Turns points on the scale into strengths. The round trip through the logarithm moves none off its end."""
    strength = scale.knee * jnp.expm1(points)
    region = scale.region
    ends = scale.strengths
    exact = jnp.where(points <= region.lower, ends.lower, jnp.where(points >= region.upper, ends.upper, strength))
    return lax.stop_gradient(clamp(exact, ends.lower, ends.upper)) + (strength - without_gradient(strength))


def _on_log_scale(objective: Objective, scale: _Scale, points: jax.Array) -> jax.Array:
    return cast(jax.Array, objective(_strengths(jax.tree.map(lambda leaf: leaf[:, None], scale), points)))


def minimise_over_strengths(objective: Objective, strengths: Interval, knee: Array, effort: Effort) -> Minimum:
    """Searches boxes of strengths, which are given as [problem, strength]. Below `knee`, a strength hardly matters."""
    knee = without_gradient(knee)
    regions = _region(strengths, knee)
    scale = without_gradient(_Scale(regions, strengths, knee))
    minimum = minimise(Partial(_on_log_scale, objective, scale), regions, effort)
    return minimum._replace(point=_strengths(scale, minimum.point))


def _both_sides(function: Partial, means: Array, extras: Array, strengths: jax.Array) -> jax.Array:
    return cast(jax.Array, function(means[:, None], strengths[..., 0], extras[:, None]) * np.array([[1.0], [-1.0]]))


def bound_over_strength(
    function: Partial, means: Interval, strength: Interval, knee: Numeric, extras: tuple[Numeric, Numeric] = (0.0, 0.0)
) -> Bounds:
    """Gives the least of function(means.lower, n, extras[0]) and the greatest of function(means.upper, n, extras[1]).

    The function is elementwise, and its arguments broadcast.
    """
    objective = Partial(_both_sides, function, glue.stack([means.lower, means.upper]), glue.stack(extras))
    box, knees = jax.tree.map(lambda end: glue.broadcast_to(end, (2, 1)), (strength, knee))
    minimum = minimise_over_strengths(objective, box, knees, ONE_STRENGTH)
    # In a graph the objective is evaluated once more, for its derivatives.
    values = objective(minimum.point[:, None])[:, 0] if is_traced(minimum) else minimum.value
    errors = without_gradient(minimum.error + epsilon() * abs(values))
    low = PriorSet(means.lower, minimum.point[0, 0])
    high = PriorSet(means.upper, minimum.point[1, 0])
    return Bounds(values[0], -values[1], low, high, errors[0], errors[1], minimum.converged.all(), "optimised")
