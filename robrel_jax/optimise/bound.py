"""`bound`: the range of any JAX function over a pytree of intervals and simplices."""

from collections.abc import Callable
from functools import partial
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.tree_util import Partial

from robrel_jax.arguments import as_scalar
from robrel_jax.arrays import Array, Numeric, epsilon
from robrel_jax.bounds import Bounds, warn_unless_converged
from robrel_jax.checks import Domain
from robrel_jax.errors import InputError
from robrel_jax.guards import guarded
from robrel_jax.optimise.descent import Effort
from robrel_jax.optimise.over import placed, region_of
from robrel_jax.optimise.region import Region
from robrel_jax.optimise.search import minimise
from robrel_jax.runtime.closures import compile_and_call, hoisted
from robrel_jax.runtime.tracers import is_traced

_EFFORT = Domain("a whole number from 1 to 1,000,000", low=1, high=1e6, whole=True)


def _objective(function: Callable[[Any], Numeric], rebuild: Callable[[Array], object], region: Region) -> Partial:
    """Makes the function one of a point of the region, as a pytree of the numbers that it closes over."""

    def of_point(point: jax.Array) -> jax.Array:
        value = function(rebuild(point))
        if not np.isscalar(value) and getattr(value, "shape", None) not in ((), (1,)):
            returned = f"shape {value.shape}" if hasattr(value, "shape") else f"a {type(value).__name__}"
            raise InputError(f"The function must return one number, but returned {returned}. Use jax.vmap for many.")
        return jnp.asarray(value, dtype=float).reshape(())

    return hoisted(of_point, region.lower)


def _both_signs(objective: Partial, points: jax.Array) -> jax.Array:
    values = jax.vmap(objective)(points.reshape(-1, points.shape[-1]))
    return cast(jax.Array, values.reshape(points.shape[:2]) * np.array([[1.0], [-1.0]]))


def _extremes(objective: Partial, region: Region, effort: Effort) -> tuple[Array, ...]:
    regions = jax.tree.map(lambda end: jnp.stack([end, end]), region)
    if region.lower.size == 0:
        values = jnp.full(2, objective(region.lower))
        return values, regions.lower, jnp.zeros(2), jnp.ones(2, dtype=bool), jnp.isnan(values)
    minimum = minimise(Partial(_both_signs, objective), regions, effort)
    values = jax.vmap(objective)(minimum.point)
    errors = minimum.error + jnp.where(jnp.isfinite(values), epsilon() * jnp.abs(values), 0.0)
    return values, minimum.point, jax.lax.stop_gradient(errors), minimum.converged, minimum.undefined


@guarded
def bound(
    function: Callable[[Any], Numeric],
    over: object,
    *,
    optimiser: optax.GradientTransformation | None = None,
    starts: int = 16,
    max_steps: int = 1000,
) -> Bounds:
    """Gives the least and the greatest value of `function(x)`, as x ranges over `over`.

    The bounds have first derivatives, forward and reverse, in the fixed numbers, in closed-over values and in the
    ends of the intervals. No search of an arbitrary function is a proof: a spike narrower than the survey's spacing
    can be missed, and more `starts` survey more densely.

    Args:
        function: takes a pytree shaped like `over` and returns one number.
        over: a pytree of Interval, Simplex and fixed values.
        optimiser: an optax optimiser to propose the steps, in place of L-BFGS. It sees a unit box and gradients
            of order 1.
        starts: local searches for each bound.
        max_steps: evaluations allowed to each local search.

    Example:
        >>> import robrel_jax as rr
        >>> b = rr.bound(lambda x: x * (1 - x), rr.Interval(0, 0.8))
        >>> print(f"{b.lower:.4f} {b.upper:.4f} {b.argmax:.4f}")
        0.0000 0.2500 0.5000
    """
    starts = int(as_scalar("starts", starts, _EFFORT))
    max_steps = int(as_scalar("max_steps", max_steps, _EFFORT))
    region, shapes = region_of(over)
    rebuild = partial(placed, over, shapes)

    effort = Effort(min(32 * starts, 4096), starts, max_steps, smooth=False, rounds=12, optimiser=optimiser)
    objective = _objective(function, rebuild, region)
    values, points, errors, converged, undefined = compile_and_call(
        partial(_extremes, objective, effort=effort), region
    )
    if not is_traced(undefined, points) and undefined.any():
        place = jax.tree.map(lambda leaf: np.asarray(leaf).tolist(), rebuild(points[np.argmax(undefined)]))
        raise InputError(f"The function is NaN at or near {place}. Narrow the set, or define the function there.")
    # Under jit nothing can be raised, so an undefined function gets the only bounds that are sure to hold.
    lower, upper = jnp.where(undefined.any(), np.array([-np.inf, np.inf]), values)
    bounds = Bounds(
        lower, upper, rebuild(points[0]), rebuild(points[1]), errors[0], errors[1], converged.all(), "optimised"
    )
    return warn_unless_converged(bounds, "Raise max_steps or starts, or smooth the function.")
