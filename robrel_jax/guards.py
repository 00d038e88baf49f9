"""What becomes of a check that fails under jit, vmap or grad, where nothing can be raised.

The checks of a call are gathered, and if one fails, its bounds are NaN and `converged` is false.
"""

import dataclasses
from collections.abc import Callable
from functools import reduce, wraps
from typing import ParamSpec, cast

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax.arrays import Array, Flag, T
from robrel_jax.bounds import Bounds
from robrel_jax.runtime.deferred import collecting_checks

P = ParamSpec("P")


def nan_unless(is_valid: Flag, values: Array) -> jax.Array:
    """Makes the values NaN unless they are valid. It multiplies, so that their derivatives are NaN too."""
    return jnp.where(is_valid, 1.0, np.nan) * jnp.asarray(values)


def voided(result: T, is_valid: Flag) -> T:
    """Gives a pytree of results with NaN for its numbers, wherever the input was not valid."""

    def void(part: object) -> object:
        if isinstance(part, Bounds):
            lower = nan_unless(is_valid, part.lower)
            upper = nan_unless(is_valid, part.upper)
            return dataclasses.replace(part, lower=lower, upper=upper, converged=part.converged & is_valid)
        is_number = isinstance(part, jax.Array | np.ndarray) and jnp.issubdtype(part.dtype, jnp.floating)
        return nan_unless(is_valid, cast(Array, part)) if is_number else part

    return cast(T, jax.tree.map(void, result, is_leaf=lambda part: isinstance(part, Bounds)))


def guarded(
    function: Callable[P, T], void: Callable[[T, Flag], T] = voided, *, by_element: bool = False
) -> Callable[P, T]:
    """Decorates a public function, so that its result is void if a check of traced input fails."""

    @wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        with collecting_checks() as checks:
            result = function(*args, **kwargs)
        if not checks:
            return result
        return void(result, reduce(jnp.logical_and, checks if by_element else map(jnp.all, checks)))

    return call


def guarded_by_element(function: Callable[P, T]) -> Callable[P, T]:
    """Does the same where the arguments broadcast, and a bad element voids only its own result."""
    return guarded(function, by_element=True)
