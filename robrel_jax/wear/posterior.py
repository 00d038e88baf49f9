"""The posterior of a Weibull type under one prior, at each of a few shapes.

With shape k, F(t) = 1 − exp(−t^k / λ), and λ is inverse-Gamma(n + 1, n y) before the data. Survivals and exact failures
leave it inverse-Gamma(a, b), so that G = b / λ is Gamma(a, 1). Failures within intervals then weigh G further.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.nn import logsumexp
from jax.scipy.special import gammaln

from robrel_jax.arrays import Array, Numeric
from robrel_jax.wear import hazards
from robrel_jax.wear.law import Point
from robrel_jax.wear.records import LOG_OF_ZERO, Records, log_exposure


class Likelihood(NamedTuple):
    """Holds what the records say at each shape, which no prior changes. The arrays run over the shapes."""

    shapes: Array
    log_exposure: Array  # of Σ t^k over all the units
    log_interval_exposures: Array  # [shape, interval]
    log_density: Array  # of the exact failures, but for λ. It includes the width of a quadrature's node


class Posterior(NamedTuple):
    """Holds the law of λ at each shape, and how well each shape explains the data."""

    shapes: Array
    a: jax.Array
    log_b: jax.Array
    intervals: hazards.Intervals
    rule: hazards.Rule | None  # for G, where there are intervals. Its weights add up to 1
    log_integral: jax.Array | None  # what those weights added up to
    log_evidence: jax.Array  # up to a term that is the same for all shapes

    def chances(self, start: Numeric, times: Array, size: int, fineness: int) -> jax.Array:
        """Gives the chances that 0, …, `size` units work, as [shape, time, number]."""
        scaled_exposure = log_exposure(self.shapes[:, None], start, times) - self.log_b[:, None]
        if self.rule is None:
            return hazards.chances_of_gamma(self.a, scaled_exposure, size, fineness)
        rule = hazards.Rule(self.rule.log_nodes[:, None], self.rule.log_weights[:, None])
        return hazards.chances_of_rule(rule, scaled_exposure, size)

    def log_mean_lives(self, fineness: int) -> tuple[jax.Array, jax.Array]:
        """Gives log(Γ(1 + 1/k) b^(1/k) E[G^(−1/k)]) at each shape, and whether that mean life is finite."""
        is_finite = self.a + self.intervals.counts.sum() > 1 / self.shapes
        power = jnp.where(is_finite, 1 / self.shapes, 0.0)
        if self.log_integral is None:
            log_moment = gammaln(self.a - power) - gammaln(self.a)
        else:
            tilted = hazards.rule_given(self.a - power, self.intervals, 1, fineness)
            log_moment = logsumexp(tilted.log_weights, axis=-1) - self.log_integral
        return gammaln(1 + power) + power * self.log_b + log_moment, is_finite


def log_weighted_sum(logs: Array, weights: Array) -> jax.Array:
    """Gives log Σ weights × exp(logs) over the last axis. A sum of 0 gives about LOG_OF_ZERO, and no NaN derivative."""
    has_weight = weights > 0
    log_terms = jnp.where(has_weight, logs + jnp.log(jnp.where(has_weight, weights, 1.0)), LOG_OF_ZERO)
    return logsumexp(log_terms, axis=-1)


def likelihood_at(records: Records, shapes: Array) -> Likelihood:
    """Goes through the records once for each shape."""
    survived, failed, between = records
    log_total = log_weighted_sum(log_exposure(shapes[:, None], survived.starts, survived.ends), survived.counts)
    log_ages = jnp.log(jnp.where(failed.counts > 0, failed.ends, 1.0))
    log_density = failed.counts.sum() * jnp.log(shapes) + shapes * jnp.sum(failed.counts * log_ages)
    return Likelihood(shapes, log_total, log_exposure(shapes[:, None], between.starts, between.ends), log_density)


def log_scale(mean_life: Numeric, shapes: Array) -> jax.Array:
    """Gives log y, where y = (mean life / Γ(1 + 1/k))^k is the λ of a Weibull law with that mean."""
    return (jnp.log(mean_life) - gammaln(1 + 1 / shapes)) * shapes


def updated(
    mean_life: jax.Array, strength: jax.Array, records: Records, likelihood: Likelihood, size: int, fineness: int
) -> Posterior:
    """Updates one prior by the records. A quadrature that this needs is made to serve `size` units."""
    exact_failures = records.failed.counts.sum()
    log_prior_b = jnp.log(strength) + log_scale(mean_life, likelihood.shapes)
    log_growth = jnp.logaddexp(0.0, likelihood.log_exposure - log_prior_b)
    a = strength + 1 + exact_failures
    log_b = log_prior_b + log_growth
    log_evidence = likelihood.log_density - (strength + 1) * log_growth - exact_failures * log_b
    intervals = hazards.Intervals(likelihood.log_interval_exposures - log_b[:, None], records.between.counts)
    if not intervals.counts.size:
        return Posterior(likelihood.shapes, a, log_b, intervals, None, None, log_evidence)
    log_nodes, log_weights = hazards.rule_given(a, intervals, size, fineness)
    log_integral = logsumexp(log_weights, axis=-1)
    rule = hazards.Rule(log_nodes, log_weights - log_integral[:, None])
    return Posterior(likelihood.shapes, a, log_b, intervals, rule, log_integral, log_evidence + log_integral)


def log_shape_weights(posterior: Posterior, mean: Numeric, strength: Numeric) -> jax.Array:
    """Weighs shapes that are even in their logarithm by a Gamma(mean × strength, strength) prior and the data.

    The greatest weight is 1.
    """
    log_weights = posterior.log_evidence + strength * (mean * jnp.log(posterior.shapes) - posterior.shapes)
    return log_weights - lax.stop_gradient(log_weights.max())


def prior_at(ends: Array, point: Point) -> list[jax.Array]:
    """Gives the numbers of a prior. Each is even in its logarithm between its `ends`, which are [coordinate, end]."""
    return [ends[index, 0] * (ends[index, 1] / ends[index, 0]) ** point[index] for index in range(len(ends))]
