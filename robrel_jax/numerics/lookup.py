"""Looking up in sorted vectors. The functions of jax.numpy cannot be flattened, and are slow to trace."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.numerics.arrays import Array, Numeric, clamp, divide, gathered
from robrel_jax.numerics.tracing import scan


def ranks(rising: Array, x: Numeric) -> jax.Array:
    """How many entries are at most x."""
    rising, x = lax.stop_gradient((rising, x))

    def halve(found: jax.Array, step: jax.Array) -> tuple[jax.Array, None]:
        tried = lax.min(found + step, np.int32(len(rising)))
        return lax.select(gathered(rising, tried - 1) <= x, tried, found), None

    steps = jnp.asarray(2 ** np.arange(len(rising).bit_length(), dtype=np.int32)[::-1])
    return scan(halve, jnp.zeros(jnp.shape(x), dtype=jnp.int32), steps)[0]


def interpolated(x: Array, rising: Array, values: Array) -> jax.Array:
    """Linear between the entries, and constant beyond them."""
    right = lax.clamp(np.int32(1), ranks(rising, x), np.int32(len(rising) - 1))
    (start, first), (stop, last) = ((gathered(rising, at), gathered(values, at)) for at in (right - 1, right))
    return first + clamp(divide(x - start, stop - start, 1.0 * (x > stop)), 0.0, 1.0) * (last - first)
