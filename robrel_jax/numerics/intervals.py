"""Interval arithmetic, elementwise. It does not round outward."""

from typing import cast

import jax
import jax.numpy as jnp
from jax import lax

from robrel_jax.arrays import Array, Numeric, pytree


@pytree
class Ends:
    """Holds intervals. The ends are arrays of their own, because XLA does not vectorise picking them from one axis."""

    low: jax.Array
    high: jax.Array

    def __add__(self, other: "Ends") -> "Ends":
        return Ends(self.low + other.low, self.high + other.high)

    def __sub__(self, other: "Ends") -> "Ends":
        return Ends(self.low - other.high, self.high - other.low)

    def __mul__(self, other: "Ends") -> "Ends":
        first = self.scaled(other.low)
        second = self.scaled(other.high)
        return Ends(jnp.minimum(first.low, second.low), jnp.maximum(first.high, second.high))

    def __and__(self, other: "Ends") -> "Ends":
        """Intersects two enclosures of one quantity."""
        return Ends(jnp.maximum(self.low, other.low), jnp.minimum(self.high, other.high))

    def scaled(self, factor: Numeric) -> "Ends":
        """Multiplies by a number of either sign."""
        first = self.low * factor
        second = self.high * factor
        return Ends(jnp.minimum(first, second), jnp.maximum(first, second))

    def taken_from(self, value: Numeric) -> "Ends":
        """Gives the value less these intervals."""
        return Ends(-self.high + value, -self.low + value)

    def weighted(self, weight: "Ends") -> "Ends":
        """Multiplies by an interval of weights, which are 0 or more."""
        low, high = self.low, self.high
        return Ends(
            jnp.minimum(low * weight.low, low * weight.high), jnp.maximum(high * weight.low, high * weight.high)
        )

    def where(self, condition: Array, otherwise: "Ends | float" = 0.0) -> "Ends":
        """Keeps the intervals where the condition holds, and takes the others elsewhere."""
        low, high = (otherwise.low, otherwise.high) if isinstance(otherwise, Ends) else (otherwise, otherwise)
        return Ends(jnp.where(condition, self.low, low), jnp.where(condition, self.high, high))

    def stacked(self) -> jax.Array:
        """Gives one array of [..., end, column]."""
        return jnp.stack([self.low, self.high], axis=-2)


def unstacked(array: Array) -> Ends:
    """Makes intervals from an array of [..., end, column]."""
    return Ends(jnp.asarray(array[..., 0, :]), jnp.asarray(array[..., -1, :]))


def side_by_side(*parts: Ends | jax.Array) -> jax.Array:
    """Stacks all their arrays before the last axis. A barrier keeps XLA from computing them one element at a time."""
    return jnp.stack(cast(list[jax.Array], lax.optimization_barrier(jax.tree.leaves(parts))), axis=-2)


def mixture(p: Ends, otherwise: Ends, then: Ends) -> Ends:
    """Gives the exact range of p × then + (1 − p) × otherwise, for a probability p."""
    least = jnp.where(then.low < otherwise.low, p.high, p.low)
    most = jnp.where(then.high < otherwise.high, p.low, p.high)
    return Ends(least * then.low + (1 - least) * otherwise.low, most * then.high + (1 - most) * otherwise.high)
