"""Interval arithmetic, elementwise. It does not round outward."""

from typing import cast

import jax
import jax.numpy as jnp
from jax import lax

from robrel_jax.arrays import Array, Numeric, pytree


@pytree
class Ends:
    """The ends are arrays of their own, because XLA does not vectorise what picks them from a common axis."""

    low: jax.Array
    high: jax.Array

    def __add__(self, other: "Ends") -> "Ends":
        return Ends(self.low + other.low, self.high + other.high)

    def __sub__(self, other: "Ends") -> "Ends":
        return Ends(self.low - other.high, self.high - other.low)

    def __mul__(self, other: "Ends") -> "Ends":
        one, two = self.scaled(other.low), self.scaled(other.high)
        return Ends(jnp.minimum(one.low, two.low), jnp.maximum(one.high, two.high))

    def __and__(self, other: "Ends") -> "Ends":
        """Of two enclosures of one quantity."""
        return Ends(jnp.maximum(self.low, other.low), jnp.minimum(self.high, other.high))

    def scaled(self, factor: Numeric) -> "Ends":
        one, two = self.low * factor, self.high * factor
        return Ends(jnp.minimum(one, two), jnp.maximum(one, two))

    def taken_from(self, value: Numeric) -> "Ends":
        return Ends(-self.high + value, -self.low + value)

    def weighted(self, weight: "Ends") -> "Ends":
        """Times a weight of 0 or more."""
        low, high = self.low, self.high
        return Ends(
            jnp.minimum(low * weight.low, low * weight.high), jnp.maximum(high * weight.low, high * weight.high)
        )

    def where(self, condition: Array, otherwise: "Ends | float" = 0.0) -> "Ends":
        low, high = (otherwise.low, otherwise.high) if isinstance(otherwise, Ends) else (otherwise, otherwise)
        return Ends(jnp.where(condition, self.low, low), jnp.where(condition, self.high, high))

    def stacked(self) -> jax.Array:
        """As [..., end, column]."""
        return jnp.stack([self.low, self.high], axis=-2)


def unstacked(array: Array) -> Ends:
    """From [..., end, column]."""
    return Ends(jnp.asarray(array[..., 0, :]), jnp.asarray(array[..., -1, :]))


def side_by_side(*parts: Ends | jax.Array) -> jax.Array:
    """All their arrays, stacked before the last axis. Fused into the stacking, they would be computed one by one."""
    return jnp.stack(cast(list[jax.Array], lax.optimization_barrier(jax.tree.leaves(parts))), axis=-2)


def mixture(p: Ends, otherwise: Ends, then: Ends) -> Ends:
    """The exact range of p × then + (1 − p) × otherwise, for a probability p."""
    least, most = (
        jnp.where(then.low < otherwise.low, p.high, p.low),
        jnp.where(then.high < otherwise.high, p.low, p.high),
    )
    return Ends(least * then.low + (1 - least) * otherwise.low, most * then.high + (1 - most) * otherwise.high)
