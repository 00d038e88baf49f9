"""Reading and writing the rows of an array, at indices that are known to lie within it.

Plain indexing first wraps negative indices and clamps the others, which slows tracing, compiling and running.
"""

import jax
import jax.numpy as jnp
from jax import lax

from robrel_jax.arrays import Array


def gather_rows(values: Array, indices: Array) -> jax.Array:
    """Gives `values[indices]`."""
    row_shape = values.shape[1:]
    row_axes = tuple(range(indices.ndim, indices.ndim + len(row_shape)))
    axes = lax.GatherDimensionNumbers(row_axes, collapsed_slice_dims=(0,), start_index_map=(0,))
    return lax.gather(values, lax.expand_dims(indices, [indices.ndim]), axes, (1, *row_shape), mode="promise_in_bounds")


def row_at(values: Array, index: jax.Array) -> jax.Array:
    """Gives `values[index]`, for a single index such as the counter of a loop."""
    return jnp.asarray(lax.dynamic_index_in_dim(values, index, keepdims=False, allow_negative_indices=False))


def store_rows(values: jax.Array, new_rows: jax.Array, first: Array | int) -> jax.Array:
    """Gives the values with `new_rows` in place of the rows from `first` on."""
    return jnp.asarray(lax.dynamic_update_slice_in_dim(values, new_rows, first, 0, allow_negative_indices=False))
