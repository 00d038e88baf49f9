"""Whether a count is improbable under the prior predictive of every prior in a set.

The chance of a count at least as far out is bounded from above, by Chernoff's inequality and by Markov's. Both bounds
are greatest at the prior mean that is nearest the data, and at the least strength, so one prior settles the set.
"""

import math
from typing import cast

from robrel_jax.numerics.arrays import Array, Flag, Numeric, frozen, library_for, tiny
from robrel_jax.priors.sets import PriorSet

IMPROBABLE = 0.05


def _half_deviance(count: Numeric, size: Numeric, mean: Numeric, strength: Numeric) -> Array:
    """Measures how far the data, and the prior's own count of strength × mean, lie from one pooled rate."""
    xp = library_for(count, size, mean, strength)
    pooled = (count + strength * mean) / (size + strength + tiny())

    def term(seen: Numeric, expected: Numeric) -> Array:
        return cast(Array, seen * (xp.log(xp.maximum(seen, tiny())) - xp.log(xp.maximum(expected, tiny()))))

    return term(count, size * pooled) + term(strength * mean, strength * pooled)


def _is_far_out(count: Numeric, size: Numeric, mean: Numeric, strength: Numeric, binomial: Flag) -> Array:
    xp = library_for(count, size, mean, strength, binomial)
    of_the_rest = _half_deviance(xp.maximum(size - count, 0.0), size, xp.maximum(1 - mean, 0.0), strength)
    exponent = _half_deviance(count, size, mean, strength) + xp.where(binomial, of_the_rest, 0.0)
    return cast(Array, exponent > -math.log(IMPROBABLE))


def is_too_many(count: Numeric, size: Numeric, mean: Numeric, strength: Numeric, binomial: Flag = False) -> Array:
    """Whether this count or more is improbable under one prior, and under any that is stronger."""
    by_markov = size * mean < IMPROBABLE * count
    return by_markov | ((count > size * mean) & _is_far_out(count, size, mean, strength, binomial))


def is_too_few(count: Numeric, size: Numeric, mean: Numeric, strength: Numeric, binomial: Flag = False) -> Array:
    """Whether this count or fewer is improbable under one prior, and under any that is stronger."""
    by_markov = binomial & (size * (1 - mean) < IMPROBABLE * (size - count))
    return by_markov | ((count < size * mean) & _is_far_out(count, size, mean, strength, binomial))


def in_conflict(count: Numeric, size: Numeric, prior: PriorSet, binomial: Flag = False) -> Array:
    """`size` is an exposure, or if `binomial` a number of trials. A prior of no strength expects nothing."""
    count, size, prior = frozen((count, size, prior))
    too_many = is_too_many(count, size, prior.mean.upper, prior.strength.lower, binomial)
    too_few = is_too_few(count, size, prior.mean.lower, prior.strength.lower, binomial)
    return cast(Array, (too_many | too_few) & (prior.strength.upper > 0))
