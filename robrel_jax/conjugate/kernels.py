"""Bounds for one count and one prior set.

Every posterior rises stochastically with the prior mean, so the mean's ends settle that coordinate. The posterior
mean is monotone in the strength as well. Quantiles and predictive tails are not, and there the strength is searched.
"""

from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from robrel_jax.numerics import special
from robrel_jax.numerics.arrays import Array, Numeric, divide
from robrel_jax.numerics.bounds import Bounds
from robrel_jax.numerics.stages import staged
from robrel_jax.optimise.strength import bound_over_strength
from robrel_jax.priors.sets import PriorSet, marginal_ranges, posterior_mean


def mean_bounds(count: Numeric, size: Numeric, prior: PriorSet) -> Bounds:
    """A strong prior pulls the posterior mean towards its own, so each bound takes the strength that pulls its way."""
    mean, strength = prior.mean, prior.strength
    low = PriorSet(mean.lower, jnp.where(mean.lower * size < count, strength.upper, strength.lower))
    high = PriorSet(mean.upper, jnp.where(mean.upper * size > count, strength.upper, strength.lower))
    lower, upper = (posterior_mean(count, size, end.mean, end.strength) for end in (low, high))
    return Bounds(lower, upper, low, high)


def marginal_priors(prior: PriorSet) -> PriorSet:
    """Each category of a Dirichlet is Beta, with the same strength."""
    return PriorSet(marginal_ranges(prior.mean), prior.strength)


@staged()
def _rate_knee(exposure: Numeric, prior: PriorSet) -> jax.Array:
    # A strength matters once it rivals the exposure, or is worth a fair part of one failure.
    one_failure = divide(1.0, prior.mean.upper, exposure + prior.strength.lower)
    return 0.05 * jnp.minimum(exposure + prior.strength.lower, one_failure)


@staged()
def probability_knee(demands: Numeric, prior: PriorSet) -> jax.Array:
    return 0.05 * jnp.minimum(demands + prior.strength.lower, 1.0)


def beta_shapes(count: Numeric, size: Numeric, mean: Numeric, strength: Numeric) -> tuple[Numeric, Numeric]:
    return count + strength * mean, (size - count) + strength * (1 - mean)


def _rate_quantile(failures: Numeric, exposure: Numeric, mean: Array, strength: Array, p: Array) -> jax.Array:
    return special.gamma_quantile(failures + strength * mean, p) / (exposure + strength)


def rate_credible(failures: Numeric, exposure: Numeric, prior: PriorSet, level: Numeric) -> Bounds:
    quantile, tails = Partial(_rate_quantile, failures, exposure), ((1 - level) / 2, (1 + level) / 2)
    return bound_over_strength(quantile, prior.mean, prior.strength, _rate_knee(exposure, prior), tails)


def _probability_quantile(failures: Numeric, demands: Numeric, mean: Array, strength: Array, p: Array) -> jax.Array:
    return special.beta_quantile(*beta_shapes(failures, demands, mean, strength), p)


def probability_credible(failures: Numeric, demands: Numeric, prior: PriorSet, level: Numeric) -> Bounds:
    quantile, tails = Partial(_probability_quantile, failures, demands), ((1 - level) / 2, (1 + level) / 2)
    return bound_over_strength(quantile, prior.mean, prior.strength, probability_knee(demands, prior), tails)


def _rate_tail(
    failures: Numeric, exposure: Numeric, future: Numeric, mean: Array, strength: Array, least: Array
) -> jax.Array:
    odds = jnp.where(future > 0, future, 1.0) / (exposure + strength)
    negative_binomial = special.beta_cdf(jnp.maximum(least, 1.0), failures + strength * mean, jnp.log(odds))
    return jnp.where(least == 0, 1.0, jnp.where(future > 0, jnp.maximum(negative_binomial, 0.0), 0.0))


def rate_predictive(failures: Numeric, exposure: Numeric, prior: PriorSet, future: Numeric, least: Numeric) -> Bounds:
    tail = Partial(_rate_tail, failures, exposure, future)
    return bound_over_strength(tail, prior.mean, prior.strength, _rate_knee(exposure, prior), (least, least))


def _probability_tail(
    failures: Numeric, demands: Numeric, counts: Array, mean: Array, strength: Array, least: Array
) -> jax.Array:
    pmf = special.beta_binomial_pmf(counts.size - 1, *beta_shapes(failures, demands, mean, strength))
    return jnp.sum(jnp.where(counts[:, None, None] >= least, pmf, 0.0), axis=0) / jnp.sum(pmf, axis=0)


def probability_predictive(failures: Numeric, demands: Numeric, prior: PriorSet, least: Numeric, future: int) -> Bounds:
    tail = Partial(_probability_tail, failures, demands, np.arange(future + 1))
    return bound_over_strength(tail, prior.mean, prior.strength, probability_knee(demands, prior), (least, least))


def in_conflict(count: Numeric, size: Numeric, prior: PriorSet) -> Array:
    """Half a count is allowed for, since a whole number of failures can come no nearer to what is expected."""
    return cast(Array, (count < size * prior.mean.lower - 0.5) | (count > size * prior.mean.upper + 0.5))
