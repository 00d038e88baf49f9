"""Elementwise operations whose gradients are right at the points where those of jax.numpy are not."""

from functools import partial
from typing import cast

import jax
import jax.numpy as jnp

from robrel_jax.arrays import Flag, Numeric, T


def divide(numerator: Numeric, denominator: Numeric, otherwise: Numeric = 0.0) -> jax.Array:
    """Gives the quotient, or `otherwise` where the denominator is 0. No gradient is NaN there."""
    is_zero = denominator == 0
    return jnp.where(is_zero, otherwise, numerator / jnp.where(is_zero, 1.0, denominator))


def clamp(value: Numeric, low: Numeric, high: Numeric) -> jax.Array:
    """Limits the value as jnp.clip does, but keeps the whole gradient of one that lies exactly on a limit."""
    return jnp.where(value < low, low, jnp.where(value > high, high, value))


def select(condition: Flag, if_true: T, if_false: T) -> T:
    """Applies jnp.where to each pair of leaves of two pytrees."""
    return cast(T, jax.tree.map(partial(jnp.where, condition), if_true, if_false))
