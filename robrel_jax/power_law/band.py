"""The prior of the power-law process and its band. Time is scaled so that observation ends at 1."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import logsumexp
from jax.scipy.special import gammaln

from robrel_jax.arrays import Numeric, pytree
from robrel_jax.checks import AT_LEAST_ONE, NON_NEGATIVE, Domain
from robrel_jax.numerics.peak import peak_rule
from robrel_jax.numerics.roots import solve
from robrel_jax.runtime.stages import jitted

_FALLING_POWER = Domain("from 0.001 to 1, so that the lower weight falls", low=1e-3, high=1)
WEIGHT_DOMAINS = {
    "lower": (_FALLING_POWER, _FALLING_POWER, NON_NEGATIVE),
    "upper": (AT_LEAST_ONE, AT_LEAST_ONE, NON_NEGATIVE),
}
HELLINGER = Domain("a Hellinger distance from 0 to 0.95", low=0, high=0.95)


@pytree
class Prior:
    """Holds the means of the exponential priors of `count` (M) and `shape` (β).

    M is the number of failures expected of one system while it was observed. β is above 1 for a system that
    deteriorates.
    """

    count: Numeric
    shape: Numeric


@pytree
class Weight:
    """A weight multiplies the prior's density, to give an edge of the band.

    The lower weight is M^(a−1) β^(b−1) exp(−c M β), and the upper is M^(a−1) β^(b−1) (M^c + β^c).
    """

    a: Numeric = 1.0
    b: Numeric = 1.0
    c: Numeric = 0.0


@pytree
class Band:
    """A band holds every prior between the two weighted ones, in likelihood-ratio order."""

    lower: Weight
    upper: Weight


def band_at(distance: Numeric) -> Band:
    """Gives the band with c = 0 and a = b whose edges both lie at this Hellinger distance from the prior.

    Each factor's affinity, of Gamma(a) to Gamma(1), is Γ((a + 1) / 2) / √Γ(a), whatever the prior means.
    """

    def residual(size: jax.Array, target: jax.Array) -> jax.Array:
        a = jnp.exp(np.array([-1.0, 1.0]) * size)
        return jnp.sqrt(gammaln(a) - 2 * gammaln((a + 1) / 2)) - target

    none = distance < 1e-12
    target = jnp.sqrt(-jnp.log1p(-jnp.where(none, 0.1, distance)))
    size = solve(residual, jnp.full(2, target), jnp.full(2, target), 0.0, 20.0)
    low, high = jnp.where(none, 1.0, jnp.exp(np.array([-1.0, 1.0]) * size))
    return Band(Weight(low, low, 0.0), Weight(high, high, 0.0))


@jitted()
def prior_distances(prior: Prior, band: Band) -> tuple[jax.Array, jax.Array]:
    """Gives each edge's distance from the prior: one minus the affinity, E√w / √(E w)."""

    def log_moment(upper: bool, power: jax.Array) -> jax.Array:
        weight = band.upper if upper else band.lower
        a = 1 + power * (weight.a - 1)
        b = 1 + power * (weight.b - 1)

        def logs(z: jax.Array) -> jax.Array:
            log_count = z[0][:, None] + jnp.log(prior.count)
            log_shape = z[1] + jnp.log(prior.shape)
            gammas = (a * z[0] - jnp.exp(z[0]))[:, None] + b * z[1] - jnp.exp(z[1])
            if upper:
                return gammas + power * jnp.logaddexp(weight.c * log_count, weight.c * log_shape)
            return gammas - power * weight.c * jnp.exp(jnp.minimum(log_count + log_shape, 600.0))

        def profile(z: jax.Array) -> jax.Array:
            heights = jnp.nan_to_num(logs(z), nan=-jnp.inf)
            return jnp.stack([heights.max(axis=1), heights.max(axis=0)])

        rule = peak_rule(profile, 256, axes=2)
        return logsumexp(logs(rule.nodes) + rule.log_widths[0][:, None] + rule.log_widths[1])

    def distance(upper: bool) -> jax.Array:
        half, whole = jax.vmap(lambda power: log_moment(upper, power))(np.array([0.5, 1.0]))
        return -jnp.expm1(half - whole / 2)

    return distance(False), distance(True)
