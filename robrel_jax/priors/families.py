"""Continuous laws in a coordinate z that runs over the whole line, so that both tails keep their digits."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.nn import log_sigmoid, sigmoid, softplus
from jax.scipy.special import log_ndtr

from robrel_jax.arguments import warn_of_float32
from robrel_jax.arrays import Numeric, epsilon, tiny
from robrel_jax.errors import InputError
from robrel_jax.numerics import special
from robrel_jax.numerics.elementary import clamp

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

Function = Callable[[Any], jax.Array]  # of whatever JAX takes for an array


class Law(NamedTuple):
    """Holds the functions of a continuous law, in its coordinate z."""

    log_density: Function  # of z
    log_tails: Callable[[jax.Array], tuple[jax.Array, jax.Array]]  # below and above z
    quantile: Function  # z, from the logit of a probability
    value: Function  # x, from z
    coordinate: Function  # z, from x
    log_slope: Function  # log dx/dz, from z


def _logistic_log_density(z: Numeric) -> jax.Array:
    return log_sigmoid(z) + log_sigmoid(-z)


def _exp(z: Numeric, exp: Callable[[jax.Array], jax.Array] = jnp.exp) -> jax.Array:
    return exp(clamp(z, math.log(tiny()) + 10, -math.log(tiny()) - 10))


def beta(a: Numeric, b: Numeric) -> Law:
    """Gives the Beta law, with z = logit x."""
    return Law(
        lambda z: special.beta_log_density(a, b, z),
        lambda z: special.beta_log_tails(a, b, z),
        lambda logit_p: special.beta_logit_quantile(a, b, logit_p),
        lambda z: clamp(sigmoid(z), tiny(), 1 - epsilon() / 2),
        special.logit,
        _logistic_log_density,
    )


def gamma(shape: Numeric, rate: Numeric) -> Law:
    """Gives the Gamma law, with z = log(rate × x)."""
    return Law(
        lambda z: special.gamma_log_density(shape, z),
        lambda z: special.gamma_log_tails(shape, z),
        lambda logit_p: special.gamma_log_quantile(shape, logit_p),
        lambda z: _exp(z - jnp.log(rate)),
        lambda x: jnp.log(x * rate),
        lambda z: z - jnp.log(rate),
    )


def normal(centre: Numeric, scale: Numeric) -> Law:
    """Gives the normal law, with z as the standard score."""

    def tails(z: Numeric) -> tuple[jax.Array, jax.Array]:
        below, above = log_ndtr(jnp.stack([z, -z]), 8)  # in one call, since its graph is large
        return below, above

    return Law(
        lambda z: -(z**2) / 2 - math.log(2 * math.pi) / 2,
        tails,
        special.normal_score,
        lambda z: centre + scale * z,
        lambda x: (x - centre) / scale,
        lambda z: jnp.log(scale) + 0 * z,
    )


def lognormal(centre: Numeric, scale: Numeric, exp: Callable[[jax.Array], jax.Array] = jnp.exp) -> Law:
    """Gives the lognormal law, with z as the standard score of log x."""
    return normal(centre, scale)._replace(
        value=lambda z: _exp(centre + scale * z, exp),
        coordinate=lambda x: (jnp.log(x) - centre) / scale,
        log_slope=lambda z: jnp.log(scale) + centre + scale * z,
    )


def weibull(scale: Numeric, shape: Numeric) -> Law:
    """Gives the Weibull law, with z = shape × log(x / scale)."""

    def tails(z: Numeric) -> tuple[jax.Array, jax.Array]:
        return jnp.where(z < -36, z, special.log1mexp(-_exp(z))), -_exp(z)

    return Law(
        lambda z: z - _exp(z),
        tails,
        lambda logit_p: jnp.where(logit_p < -36, logit_p, jnp.log(softplus(jnp.maximum(logit_p, -40.0)))),
        lambda z: _exp(jnp.log(scale) + z / shape),
        lambda x: jnp.log(x / scale) * shape,
        lambda z: jnp.log(scale / shape) + z / shape,
    )


def cauchy(centre: Numeric, scale: Numeric) -> Law:
    """Gives the Cauchy law, with z = (x − centre) / scale."""

    def below(z: Numeric) -> jax.Array:
        near = jnp.arctan2(1.0, jnp.where(z < 0, -z, z)) / math.pi
        return jnp.where(z < 0, jnp.log(near), jnp.log1p(-near))

    def quantile(logit_p: Numeric) -> jax.Array:
        sign = jnp.where(logit_p < 0, -1.0, 1.0)
        return sign / jnp.tan(math.pi * jnp.maximum(sigmoid(-sign * logit_p), tiny()))

    return normal(centre, scale)._replace(
        log_density=lambda z: -jnp.log1p(z**2) - math.log(math.pi),
        log_tails=lambda z: (below(z), below(-z)),
        quantile=quantile,
    )


def from_quantiles(value: Function, cdf: Function, log_density: Function) -> Law:
    """Gives any law, with z as the logit of its distribution function.

    Its tails reach as far as its own functions do.
    """

    def at(z: Numeric) -> jax.Array:
        return value(clamp(sigmoid(z), tiny(), 1 - epsilon()))

    return Law(
        _logistic_log_density,
        special.tails_of,
        jnp.asarray,
        at,
        lambda x: special.logit(clamp(cdf(x), tiny(), 1 - epsilon())),
        lambda z: _logistic_log_density(z) - log_density(at(z)),
    )


_KNOWN: dict[str, Callable[["Distribution"], Law]] = {
    "Beta": lambda d: beta(d.concentration1, d.concentration0),
    "Gamma": lambda d: gamma(d.concentration, d.rate),
    "Chi2": lambda d: gamma(d.concentration, d.rate),
    "Exponential": lambda d: weibull(1 / d.rate, 1.0),
    "Weibull": lambda d: weibull(d.scale, d.concentration),
    "Normal": lambda d: normal(d.loc, d.scale),
    "LogNormal": lambda d: lognormal(d.loc, d.scale),
    "Cauchy": lambda d: cauchy(d.loc, d.scale),
}


def unwrapped(distribution: "Distribution") -> "Distribution":
    """Gives the distribution of one element of a site that was expanded in a plate or by to_event."""
    while type(distribution).__name__ in ("ExpandedDistribution", "Independent"):
        distribution = distribution.base_dist
    return distribution


def support_ends(distribution: "Distribution") -> tuple[Numeric, Numeric]:
    """Gives the least and the greatest value that a NumPyro distribution can take."""
    support = distribution.support
    return getattr(support, "lower_bound", -math.inf), getattr(support, "upper_bound", math.inf)


def law_of(distribution: "Distribution") -> Law:
    """Gives the law of a one-dimensional continuous NumPyro distribution."""
    warn_of_float32()
    distribution = unwrapped(distribution)
    name = type(distribution).__name__
    if not hasattr(distribution, "event_shape") or distribution.event_shape or distribution.is_discrete:
        raise InputError(f"A band needs a continuous NumPyro distribution of one dimension, not {name}.")
    if name in _KNOWN and type(distribution).__module__.startswith("numpyro."):
        return _KNOWN[name](distribution)
    try:
        jax.eval_shape(lambda: distribution.cdf(distribution.icdf(0.5)))
    except (NotImplementedError, ImportError):
        raise InputError(f"{name} lacks a cdf or an icdf, so it cannot be distorted. Use a WeightedBand.") from None
    return from_quantiles(distribution.icdf, distribution.cdf, distribution.log_prob)
