"""Coordinates in which NUTS can sample a rate or a probability whose posterior spans hundreds of decades.

Each function draws a free variable, warps it, and adds the warp's Jacobian, so the result is flat in the logarithm
or the logit. The hints only shape the warp: a wrong hint costs efficiency, and cannot change the posterior. A hint
of 0 is the exception. It marks an improper posterior, and stands for its limit, a point mass.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax.nn import log_sigmoid, sigmoid

from robrel_jax.arrays import Numeric
from robrel_jax.numerics.special import log1mexp

BRIDGE = "_bridge"


def _stretch(u: jax.Array, shape: jax.Array) -> jax.Array:
    """Lengthens the left tail by 1 / shape."""
    far = u > 30
    logs = log_sigmoid(jnp.where(far, 0.0, u)) / shape
    return jnp.where(far, u + jnp.log(shape), logs - log1mexp(logs))


def _warped(
    name: str, left: jax.Array, right: jax.Array, finish: Callable[[jax.Array], jax.Array], live: Numeric
) -> tuple[jax.Array, jax.Array]:
    left = jnp.minimum(left, 1.0)
    right = jnp.minimum(right, 1.0)
    u = numpyro.sample(f"{name}_free", dist.Logistic(jnp.zeros(left.shape)).mask(False).to_event(left.ndim))
    z, slope = jax.jvp(lambda u: finish(-_stretch(-_stretch(u, left), right)), (u,), (jnp.ones_like(u),))
    numpyro.factor(f"{name}_jacobian", jnp.sum(jnp.where(live, jnp.log(slope), log_sigmoid(u) + log_sigmoid(-u))))
    # With a tiny shape the mean rests on a rare region. The check's sampler uses this weight to reach it.
    bridges = [jnp.where(s < 0.3, 1 / ((s + sigmoid(v)) * (1 - jnp.log(s))), 0.0) for s, v in ((left, -u), (right, u))]
    numpyro.deterministic(name + BRIDGE, jnp.sum(bridges[0] + bridges[1]))
    return z, u


def positive(
    name: str, shape: Numeric, rate: Numeric, log_density: Callable[[jax.Array], jax.Array] | None
) -> jax.Array:
    """Samples the logarithm of a positive variable that is roughly Gamma(shape, rate).

    `log_density` is that logarithm's.
    """
    shape, rate = jnp.broadcast_arrays(1.0 * shape, 1.0 * rate)
    live = shape > 0
    shape = jnp.where(live, shape, 1.0)
    size = jnp.maximum(shape, 1.0)
    z = _warped(name, shape, jnp.ones_like(shape), lambda v: jnp.log(size / rate) + v / jnp.sqrt(size), live)[0]
    if log_density is not None:
        numpyro.factor(f"{name}_density", jnp.sum(jnp.where(live, log_density(z), 0.0)))
    return jnp.where(live, z, -jnp.inf)


def unit(
    name: str, a: Numeric, b: Numeric, log_density: Callable[[jax.Array, jax.Array], jax.Array], mean: Numeric = 0.5
) -> tuple[jax.Array, jax.Array]:
    """Samples a probability that is roughly Beta(a, b), and gives its complement too.

    `log_density` is the logit's, given the logarithms of both. If both hints are 0 it is 1 with probability `mean`.
    """
    a, b = jnp.broadcast_arrays(1.0 * a, 1.0 * b)
    live = (a > 0) & (b > 0)
    left = jnp.where(live, a, 1.0)
    right = jnp.where(live, b, 1.0)
    sizes = jnp.maximum(left, 1.0), jnp.maximum(right, 1.0)
    z, u = _warped(name, left, right, lambda v: jnp.log(sizes[0] / sizes[1]) + v / jnp.sqrt(jnp.minimum(*sizes)), live)
    numpyro.factor(f"{name}_density", jnp.sum(jnp.where(live, log_density(log_sigmoid(z), log_sigmoid(-z)), 0.0)))
    sure = jnp.where(a + b > 0, a > 0, sigmoid(u) < mean)
    return jnp.where(live, sigmoid(z), 1.0 * sure), jnp.where(live, sigmoid(-z), 1.0 - sure)


def simplex(name: str, hints: Numeric, log_density: Callable[[jax.Array], jax.Array]) -> jax.Array:
    """Samples vectors that sum to 1 on the last axis.

    `log_density` is that of each one's log ratios, given the logarithms of its entries.
    """
    live = jnp.asarray(hints) > 0

    def with_radius(logs: jax.Array) -> jax.Array:
        # A vector's length is an extra variable, whose law is free to choose and drops out.
        radius = jax.nn.logsumexp(logs, axis=-1, where=live)
        whole = log_density(jnp.where(live, logs - radius[..., None], 0.0))
        whole += jnp.sum(hints, axis=-1) * radius - jnp.exp(radius)
        return (whole / jnp.sum(live, axis=-1))[..., None]

    return jax.nn.softmax(positive(name, hints, 1.0, with_radius))
