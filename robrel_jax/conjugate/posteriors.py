"""Quantiles and predictive tails of one conjugate posterior, elementwise.

Each takes the strength twice: `up` where it raises the result, and `down` where it lowers it. A search gives the same
to both, and a proof gives the two ends of a cell.
"""

import jax
import jax.numpy as jnp

from robrel_jax.arrays import Array, Numeric
from robrel_jax.numerics import special


def rate_quantile(failures: Numeric, exposure: Numeric, mean: Array, p: Array, up: Array, down: Array) -> jax.Array:
    """Gives the p quantile of a rate's Gamma posterior."""
    return special.gamma_quantile(failures + up * mean, p) / (exposure + down)


def rate_tail(
    future: Numeric, failures: Numeric, exposure: Numeric, mean: Array, fewest: Array, up: Array, down: Array
) -> jax.Array:
    """Gives the negative binomial chance of at least `fewest` failures in a future exposure."""
    log_odds = jnp.log(jnp.where(future > 0, future, 1.0) / (exposure + down))
    tail = jnp.maximum(special.beta_cdf(jnp.maximum(fewest, 1.0), failures + up * mean, log_odds), 0.0)
    return jnp.where(fewest == 0, 1.0, jnp.where(future > 0, tail, 0.0))


def probability_quantile(
    failures: Numeric, demands: Numeric, mean: Array, p: Array, up: Array, down: Array
) -> jax.Array:
    """Gives the p quantile of a probability's Beta posterior."""
    return special.beta_quantile(failures + up * mean, (demands - failures) + down * (1 - mean), p)


def probability_tail(
    counts: Array, failures: Numeric, demands: Numeric, mean: Array, fewest: Array, up: Array, down: Array
) -> jax.Array:
    """Gives the Beta-binomial chance of at least `fewest` failures. `counts` lists every number that is possible."""
    pmf = special.beta_binomial_pmf(counts.size - 1, failures + up * mean, (demands - failures) + down * (1 - mean))
    return jnp.sum(jnp.where(counts[:, None, None] >= fewest, pmf, 0.0), axis=0) / jnp.sum(pmf, axis=0)
