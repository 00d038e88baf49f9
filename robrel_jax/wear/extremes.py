"""From the two extremes of a search to Bounds."""

from collections.abc import Mapping, Sequence

import jax
import numpy as np

from robrel_jax.arrays import Array, epsilon, tiny
from robrel_jax.bounds import Bounds
from robrel_jax.runtime import glue
from robrel_jax.runtime.tracers import without_gradient

_MOST_ERROR = 1e-3  # as a share of the value, beyond which it has not converged

Priors = Sequence[Mapping[str, Array]]  # each type's, by the keys of a model file


def signs_for(count: int) -> np.ndarray:
    """Gives 1, −1, 1, −1, … for `count` quantities. An upper bound is the least of the negative."""
    return np.tile([1.0, -1.0], count)


def for_both_sides(count: int) -> np.ndarray:
    """Gives 0, 0, 1, 1, …, which is the quantity that each of those signs belongs to."""
    return np.arange(count).repeat(2)


def bounds_of(values: Array, errors: Array, sizes: Array, converged: Array, priors: Priors) -> Bounds:
    """Pairs up arrays that run over the lower and the upper side of each quantity in turn.

    An error is judged against its size.
    """
    sizes = without_gradient(sizes)
    errors = without_gradient(errors) + 16 * epsilon() * sizes
    converged = converged & (errors <= _MOST_ERROR * sizes + tiny() ** 0.5)
    lower, argmin, lower_error = jax.tree.map(lambda sides: sides[0::2], (values, priors, errors))
    upper, argmax, upper_error = jax.tree.map(lambda sides: sides[1::2], (values, priors, errors))
    both_converged = glue.every(converged.reshape(-1, 2), axis=1)
    return Bounds(lower, upper, argmin, argmax, lower_error, upper_error, both_converged, "optimised")


def swapped(bounds: Bounds) -> Bounds:
    """Exchanges the two sides, for a quantity that falls as the searched one rises."""
    priors = bounds.argmax, bounds.argmin
    errors = bounds.upper_error, bounds.lower_error
    return Bounds(bounds.upper, bounds.lower, *priors, *errors, bounds.converged, bounds.method)
