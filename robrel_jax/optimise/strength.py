"""The search that the conjugate analyses share: a theorem settles the prior mean, and the strength is searched."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.numerics.arrays import Numeric, clamp, epsilon
from robrel_jax.numerics.bounds import Bounds
from robrel_jax.optimise.region import Region
from robrel_jax.optimise.search import Effort, Minimum, minimise
from robrel_jax.priors.sets import Interval, PriorSet

# These objectives are smooth in the log of the strength and turn at most a few times.
ONE_STRENGTH = Effort(points=25, starts=2, max_steps=60, smooth=True, memory=1)


def minimise_over_strengths(
    objective: Callable[[jax.Array], jax.Array], strengths: Interval, knee: Numeric, effort: Effort
) -> Minimum:
    """Search a box of strengths on the scale log(1 + strength / knee). Below `knee`, a strength hardly matters."""
    lower, upper, knee = lax.stop_gradient((strengths.lower, strengths.upper, knee))
    region = Region(jnp.log1p(strengths.lower / knee), jnp.log1p(strengths.upper / knee))
    found = minimise(lambda point: objective(jnp.expm1(point) * knee), region, effort)
    # The round trip through the logarithm must not move a strength off its end.
    strength = knee * jnp.expm1(found.point)
    exact = jnp.where(found.point <= region.lower, lower, jnp.where(found.point >= region.upper, upper, strength))
    return found._replace(
        point=lax.stop_gradient(clamp(exact, lower, upper)) + (strength - lax.stop_gradient(strength))
    )


def bound_over_strength(
    function: Callable[..., jax.Array],
    means: Interval,
    strength: Interval,
    knee: Numeric,
    extras: tuple[Numeric, Numeric] = (0.0, 0.0),
) -> Bounds:
    """The least of function(means.lower, n, extras[0]) and the greatest of function(means.upper, n, extras[1])."""

    def extreme(sign: Numeric, mean: Numeric, extra: Numeric) -> tuple[jax.Array, ...]:
        box = Interval(jnp.reshape(strength.lower, 1), jnp.reshape(strength.upper, 1))
        found = minimise_over_strengths(lambda n: function(mean, n[0], extra) * sign, box, knee, ONE_STRENGTH)
        value = function(mean, found.point[0], extra)
        return value, found.point[0], lax.stop_gradient(found.error + epsilon() * jnp.abs(value)), found.converged

    values, strengths, errors, converged = jax.vmap(extreme)(
        np.array([1.0, -1.0]), jnp.stack([means.lower, means.upper]), jnp.stack(extras)
    )
    return Bounds(
        values[0],
        values[1],
        PriorSet(means.lower, strengths[0]),
        PriorSet(means.upper, strengths[1]),
        errors[0],
        errors[1],
        converged.all(),
        "optimised",
    )
