"""Interval arithmetic on arrays of [..., end, column]. It does not round outward."""

import jax
import jax.numpy as jnp

from robrel_jax.numerics.arrays import Numeric


def ends(lower: jax.Array, upper: jax.Array) -> jax.Array:
    return jnp.stack([lower, upper], axis=-2)


def low(interval: jax.Array) -> jax.Array:
    return interval[..., 0, :]


def high(interval: jax.Array) -> jax.Array:
    return interval[..., 1, :]


def minus(first: Numeric, second: jax.Array) -> jax.Array:
    return first - second[..., ::-1, :]


def times(first: jax.Array, second: jax.Array) -> jax.Array:
    one, other = first * second, first * second[..., ::-1, :]
    least, most = jnp.minimum(one, other), jnp.maximum(one, other)
    return ends(jnp.minimum(low(least), high(least)), jnp.maximum(low(most), high(most)))


def meet(first: jax.Array, second: jax.Array) -> jax.Array:
    """Of two enclosures of one quantity."""
    return ends(jnp.maximum(low(first), low(second)), jnp.minimum(high(first), high(second)))


def mixture(p: jax.Array, otherwise: jax.Array, then: jax.Array) -> jax.Array:
    """The exact range of p × then + (1 − p) × otherwise, for a probability p."""
    p = jnp.where(then < otherwise, p[..., ::-1, :], p)
    return p * then + (1 - p) * otherwise
