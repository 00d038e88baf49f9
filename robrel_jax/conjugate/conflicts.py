"""Whether a count is improbable under the prior predictive of every prior in a set.

The chance of a count at least as far out is bounded from above, by Chernoff's inequality and by Markov's. Both bounds
are greatest at the prior mean that is nearest the data, and at the least strength, so one prior settles the set.
"""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax.arrays import Array, Flag, Numeric, tiny
from robrel_jax.priors.sets import PriorSet
from robrel_jax.runtime import glue
from robrel_jax.runtime.loops import map_chunks
from robrel_jax.runtime.stages import staged
from robrel_jax.runtime.tracers import without_gradient

IMPROBABLE = 0.05
_COUNTS_AT_ONCE = 1024


def _half_deviance(count: Numeric, size: Numeric, mean: Numeric, strength: Numeric) -> jax.Array:
    """Measures how far the data, and the prior's own count of strength × mean, lie from one pooled rate."""
    pooled_rate = (count + strength * mean) / (size + strength + tiny())

    def term(observed: Numeric, expected: Numeric) -> jax.Array:
        return (jnp.log(jnp.maximum(observed, tiny())) - jnp.log(jnp.maximum(expected, tiny()))) * observed

    return term(count, size * pooled_rate) + term(strength * mean, strength * pooled_rate)


def _is_far_out(count: Numeric, size: Numeric, mean: Numeric, strength: Numeric, binomial: Flag) -> jax.Array:
    """Applies Chernoff's bound, whose exponent is the half deviance."""
    of_successes = _half_deviance(jnp.maximum(size - count, 0.0), size, jnp.maximum(1 - mean, 0.0), strength)
    exponent = _half_deviance(count, size, mean, strength) + jnp.where(binomial, of_successes, 0.0)
    return exponent > -math.log(IMPROBABLE)


def is_too_many(count: Numeric, size: Numeric, mean: Numeric, strength: Numeric, binomial: Flag = False) -> jax.Array:
    """Says whether this count or more is improbable under one prior, and under any that is stronger."""
    by_markov = size * mean < IMPROBABLE * count
    by_chernoff = _is_far_out(count, size, mean, strength, binomial) & (count > size * mean)
    return by_chernoff | by_markov


def is_too_few(count: Numeric, size: Numeric, mean: Numeric, strength: Numeric, binomial: Flag = False) -> jax.Array:
    """Says whether this count or fewer is improbable under one prior, and under any that is stronger."""
    by_markov = binomial & (size * (1 - mean) < IMPROBABLE * (size - count))
    by_chernoff = _is_far_out(count, size, mean, strength, binomial) & (count < size * mean)
    return by_chernoff | by_markov


@staged()
def _conflicts(cases: tuple[Array, Array, PriorSet], binomial: Flag) -> jax.Array:
    counts, sizes, priors = cases
    too_many = is_too_many(counts, sizes, priors.mean.upper, priors.strength.lower, binomial)
    too_few = is_too_few(counts, sizes, priors.mean.lower, priors.strength.lower, binomial)
    return jnp.logical_and(too_many | too_few, priors.strength.upper > 0)


def in_conflict(count: Numeric, size: Numeric, prior: PriorSet, binomial: bool = False) -> Array:
    """Says for each count whether it conflicts with its set of priors. A prior of no strength expects nothing.

    `size` is an exposure, or if `binomial` a number of trials. The arguments broadcast.
    """
    cases = without_gradient((count, size, prior))
    shape = np.broadcast_shapes(*map(np.shape, jax.tree.leaves(cases)))
    flat_cases = jax.tree.map(lambda values: glue.broadcast_to(1.0 * values, shape).ravel(), cases)
    return map_chunks(partial(_conflicts, binomial=binomial), flat_cases, _COUNTS_AT_ONCE).reshape(shape)
