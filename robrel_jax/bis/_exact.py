"""Quantiles of the lower and of the upper process, with no sampling.

The lower process puts the prior's weight on the support's lower end, and the upper process on its upper end.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.arrays import Array, Numeric, epsilon
from robrel_jax.bis._mean import upper_quantile
from robrel_jax.bis.statistics import Sample, Statistic
from robrel_jax.bounds import Bounds, from_sides
from robrel_jax.numerics.roots import first_true
from robrel_jax.numerics.special import beta_cdf, beta_quantile, logit
from robrel_jax.runtime.glue import unsigned_zero
from robrel_jax.runtime.stages import staged

NAMES = ("mean", "median", "quantile", "exceedance")


def _mean(sample: Sample, below: Numeric, above: Numeric) -> Bounds:
    """Gives the quantiles of the two processes of the mean. The lower one is the upper one of the negated values."""

    def side(sign: Numeric, end: Numeric, tail: Numeric) -> tuple[Array, jax.Array]:
        value, error = upper_quantile(
            *map(jnp.asarray, (sign * sample.values, sample.counts, sign * end, sample.prior_weight, tail))
        )
        return unsigned_zero(sign * value), error

    ends = jnp.stack([sample.low, sample.high])
    values, errors = jax.vmap(side)(np.array([-1.0, 1.0]), ends, jnp.stack([below, above]))
    size = jnp.abs(values) + jnp.max(jnp.where(sample.counts > 0, jnp.abs(sample.values), 0.0))
    converged = jnp.all(errors <= 100 * epsilon() ** 0.5 * size, axis=0)
    return from_sides(values, errors, converged)


def _quantile(sample: Sample, p: Numeric, below: Numeric, above: Numeric) -> Bounds:
    """Finds the two quantiles among the atoms, by bisection.

    The p quantile is at most an atom when the weight up to that atom, a Beta variable, reaches p.
    """
    order = jnp.argsort(jnp.where(sample.counts > 0, sample.values, jnp.inf))
    atoms = jnp.concatenate([jnp.ravel(sample.low), sample.values[order], jnp.ravel(sample.high)])
    counts, prior_weight, p = lax.stop_gradient((sample.counts[order], sample.prior_weight, p))
    running = jnp.cumsum(jnp.pad(counts, 1))
    prior_below = jnp.stack([jnp.ones(atoms.size), jnp.arange(atoms.size) == atoms.size - 1])
    up_to = running + prior_weight * prior_below
    beyond = running[-1] - running + prior_weight * (1 - prior_below)
    # Rounding must not move a bound inward when a probability equals its target exactly.
    targets = jnp.stack([below * (1 - 1e-11), 1 - above * (1 - 1e-11)])

    def reached(index: jax.Array) -> jax.Array:
        a = jnp.take_along_axis(up_to, index, axis=1)
        b = jnp.take_along_axis(beyond, index, axis=1)
        return (b == 0) | ((a > 0) & (beta_cdf(b, a, -logit(p)) >= targets))

    lower, upper = atoms[first_true(reached, jnp.zeros(targets.shape, dtype=int), atoms.size - 1)]
    return Bounds(lower, upper)


def _exceedance(sample: Sample, threshold: Numeric, below: Numeric, above: Numeric) -> Bounds:
    """Gives the quantiles of the weight above the threshold, which is a Beta variable."""
    exceeds = sample.values > threshold
    end_exceeds = (jnp.stack([sample.low, sample.high]) > threshold)[:, None]
    over = jnp.sum(jnp.where(exceeds, sample.counts, 0.0)) + jnp.where(end_exceeds, sample.prior_weight, 0.0)
    under = jnp.sum(jnp.where(exceeds, 0.0, sample.counts)) + jnp.where(end_exceeds, 0.0, sample.prior_weight)
    lower, upper = beta_quantile(over, under, jnp.stack([below, 1 - above]))
    return Bounds(lower, upper)


@staged()
def exact_bounds(sample: Sample, statistic: Statistic, below: Numeric, above: Numeric) -> Bounds:
    """Gives the lower process's quantiles with `below` beneath them, and the upper's with `above` beyond them."""
    if statistic.name == "mean":
        return _mean(sample, below, above)
    return (_exceedance if statistic.name == "exceedance" else _quantile)(sample, statistic.argument, below, above)
