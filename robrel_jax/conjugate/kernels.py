"""Bounds for one count and one prior set.

Every posterior rises stochastically with the prior mean, so the mean's ends settle that coordinate. The posterior
mean is monotone in the strength as well. Quantiles and predictive tails are not, and there the strength is searched.
"""

from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from robrel_jax.arrays import Array, Numeric
from robrel_jax.bounds import Bounds
from robrel_jax.conjugate.posteriors import probability_quantile, probability_tail, rate_quantile, rate_tail
from robrel_jax.numerics.elementary import divide
from robrel_jax.optimise.strength import bound_over_strength
from robrel_jax.priors.sets import PriorSet, marginal_ranges, posterior_mean
from robrel_jax.runtime.stages import staged


def mean_bounds(count: Numeric, size: Numeric, prior: PriorSet) -> Bounds:
    """Bounds the posterior mean, in closed form.

    A strong prior pulls the posterior mean towards its own, so each bound takes the strength that pulls its way.
    """
    mean, strength = prior.mean, prior.strength
    low = PriorSet(mean.lower, jnp.where(mean.lower * size < count, strength.upper, strength.lower))
    high = PriorSet(mean.upper, jnp.where(mean.upper * size > count, strength.upper, strength.lower))
    lower, upper = (posterior_mean(count, size, end.mean, end.strength) for end in (low, high))
    return Bounds(lower, upper, low, high)


def marginal_priors(prior: PriorSet) -> PriorSet:
    """Gives the set of priors of each category alone. The marginal of a Dirichlet is a Beta of the same strength."""
    return PriorSet(marginal_ranges(prior.mean), prior.strength)


@staged()
def _rate_knee(exposure: Numeric, prior: PriorSet) -> jax.Array:
    # A strength matters once it rivals the exposure, or is worth a fair part of one failure.
    one_failure = divide(1.0, prior.mean.upper, exposure + prior.strength.lower)
    return 0.05 * jnp.minimum(exposure + prior.strength.lower, one_failure)


@staged()
def probability_knee(demands: Numeric, prior: PriorSet) -> jax.Array:
    """Gives the strength below which a prior hardly moves a probability's posterior. The search's grid bends there."""
    return 0.05 * jnp.minimum(demands + prior.strength.lower, 1.0)


def _at_one_strength(function: Partial, mean: Array, strength: Array, extra: Array) -> jax.Array:
    return cast(jax.Array, function(mean, extra, strength, strength))


def _searched(function: Partial, prior: PriorSet, knee: Array, extras: tuple[Numeric, Numeric]) -> Bounds:
    return bound_over_strength(Partial(_at_one_strength, function), prior.mean, prior.strength, knee, extras)


def rate_credible(failures: Numeric, exposure: Numeric, prior: PriorSet, level: Numeric) -> Bounds:
    """Bounds the limits of a rate's credible interval, by a search over the strength."""
    quantile = Partial(rate_quantile, failures, exposure)
    tails = (1 - level) / 2, (1 + level) / 2
    return _searched(quantile, prior, _rate_knee(exposure, prior), tails)


def probability_credible(failures: Numeric, demands: Numeric, prior: PriorSet, level: Numeric) -> Bounds:
    """Bounds the limits of a probability's credible interval, by a search over the strength."""
    quantile = Partial(probability_quantile, failures, demands)
    tails = (1 - level) / 2, (1 + level) / 2
    return _searched(quantile, prior, probability_knee(demands, prior), tails)


def rate_predictive(failures: Numeric, exposure: Numeric, prior: PriorSet, future: Numeric, least: Numeric) -> Bounds:
    """Bounds the chance of at least `least` failures in a future exposure."""
    return _searched(Partial(rate_tail, future, failures, exposure), prior, _rate_knee(exposure, prior), (least, least))


def probability_predictive(failures: Numeric, demands: Numeric, prior: PriorSet, least: Numeric, future: int) -> Bounds:
    """Bounds the chance of at least `least` failures in so many future demands."""
    tail = Partial(probability_tail, np.arange(future + 1), failures, demands)
    return _searched(tail, prior, probability_knee(demands, prior), (least, least))
