"""Many draws through a diagram, in as little memory as will do."""

import jax
import jax.numpy as jnp
from jax import lax

from robrel_jax.arrays import Array, pytree, static
from robrel_jax.fault_tree.diagram import node_value
from robrel_jax.numerics.indexing import gather_rows, row_at, store_rows
from robrel_jax.structure.schedule import Schedule


@pytree
class Compact:
    """Holds a schedule whose blocks overwrite those that are no longer needed. It has no derivative."""

    schedule: Schedule  # its last block in use is padding
    homes: Array  # for each block, the first place of the one before it
    capacity: int = static()  # how many places there are


def blank(compact: Compact, shape: tuple[int, int]) -> jax.Array:
    """Gives the array of a schedule's places, for `swept`. The second holds the constant 1."""
    return jnp.broadcast_to(
        1.0 * (jnp.arange(compact.capacity) == 1)[:, None, None], (compact.capacity, *shape)
    ).astype(float)


def swept(compact: Compact, values: jax.Array, events: jax.Array, crossing: bool) -> jax.Array:
    """Sweeps upwards, and gives every place's last value. Those serve again as `values`, which spares clearing them."""
    blocks, _, used = compact.schedule
    width = blocks.shape[2]

    def rows(values: jax.Array, places: jax.Array) -> list[jax.Array]:
        if width > 1:
            return list(gather_rows(values, places))
        return [lax.dynamic_slice_in_dim(values, place, 1, allow_negative_indices=False) for place in places[:, 0]]

    # A block is stored by the step after its own. In one step, XLA would copy even a single node's rows to read them.
    def step(index: jax.Array, state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        values = store_rows(*state, row_at(compact.homes, index))
        p, low, high = rows(values, row_at(blocks, index))
        return values, node_value(p, low, high, crossing)

    start = store_rows(values, events, 2), jnp.zeros((width, *events.shape[1:]))
    return jnp.asarray(lax.fori_loop(0, used, step, start)[0])
