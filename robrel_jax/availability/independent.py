"""The posterior mean of the long-run unavailability, where the components fail and are mended independently.

The structure is linear in each component's chance of being down, so that mean is the structure at each component's own
E[λ / (λ + μ)]. With Laplace's transform, that is ∫ E[λ exp(−s λ)] E[exp(−s μ)] ds, and needs no draws.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax.arrays import Array, entry, epsilon, tiny
from robrel_jax.availability.draws import strengths_between
from robrel_jax.availability.rates import Numbers, Sources
from robrel_jax.numerics.elementary import clamp
from robrel_jax.numerics.peak import least_between
from robrel_jax.runtime.stages import staged
from robrel_jax.runtime.tracers import without_gradient

_STRENGTHS = 17
_STEP = 0.4
_LOG_NODES = np.arange(-22, 36, _STEP)  # of s, in units of the shortest time that the component's rates have


class _Gammas(NamedTuple):
    """Holds posteriors as [end of the prior mean, rate, strength]. A rate that is given has the scale 0."""

    mean: jax.Array
    scale: jax.Array


def _posteriors(sources: Sources, numbers: Numbers) -> _Gammas:
    counts, times, prior = numbers.counted
    strengths = strengths_between(prior.strength, times, _STRENGTHS)
    scales = jnp.stack([1 / (times + strengths)] * 2)
    means = (counts + strengths * jnp.stack([prior.mean.lower, prior.mean.upper])[:, None]) * scales
    given = jnp.stack([numbers.given.lower, numbers.given.upper])[:, None].repeat(_STRENGTHS, axis=1)
    declared = jnp.concatenate([given, means], axis=2), jnp.concatenate([0 * given, scales], axis=2)
    return _Gammas(*(part[..., sources.order].swapaxes(1, 2) for part in declared))


def _transform(rate: _Gammas, s: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Gives E[exp(−s × rate)], and how fast its logarithm falls with that of s, as [strength, node]."""
    exposure = rate.mean[:, None] * s
    spread = rate.scale[:, None] * s + epsilon() ** 2
    return jnp.exp(-exposure * jnp.log1p(spread) / spread), exposure / (1 + spread)


def _mean_unavailability(failure: _Gammas, repair: _Gammas) -> jax.Array:
    """Gives that of one component, as [strength of the failure rate, strength of the repair rate]."""
    fastest = without_gradient(jnp.max(failure.mean + failure.scale + repair.mean + repair.scale))
    s = np.exp(_LOG_NODES) / fastest
    of_failure, failure_decay = _transform(failure, s)
    of_repair, repair_decay = _transform(repair, s)
    weighted = _STEP * failure_decay * of_failure
    # Past the last node the integrand falls as a power, so the rest of the sum is a geometric series.
    rest = 1 / jnp.expm1(clamp(_STEP * (failure_decay[:, -1:] + repair_decay[:, -1]), tiny() ** 0.25, 50.0))
    return weighted @ of_repair.T + weighted[:, -1:] * of_repair[:, -1] * rest


@staged()
def equivalent_rates(sources: Sources, numbers: Numbers) -> Array:
    """Gives rates, as [lower or upper, rate], at which each component is down as much as its posterior mean is."""
    posteriors = _posteriors(sources, numbers)
    components = sources.order.size // 2
    failures = jax.tree.map(lambda part: part[:, :components], posteriors)
    repairs = jax.tree.map(lambda part: part[:, components:], posteriors)
    tables = jax.vmap(jax.vmap(_mean_unavailability))(failures, entry(repairs, np.array([1, 0])))
    signs = np.array([[1.0], [-1.0]])
    down = clamp(signs * least_between(least_between(signs[..., None, None] * tables)), 0.0, 1 - epsilon())
    return jnp.concatenate([down, 1 - down[::-1]], axis=1)
