"""Many draws through a diagram, in as little memory as will do."""

import jax
import jax.numpy as jnp
from jax import lax

from robrel_jax.fault_tree.diagram import node_value, with_constants
from robrel_jax.numerics.arrays import Array, at_step, gathered, pytree, static
from robrel_jax.numerics.tracing import fori_loop
from robrel_jax.structure.schedule import Schedule


@pytree
class Compact:
    """A schedule whose blocks overwrite those that are no longer needed. It has no derivative."""

    schedule: Schedule  # its last block in use is padding
    homes: Array  # for each block, the first place of the one before it
    room: int = static()  # how many places there are


def top_in_little_room(compact: Compact, events: jax.Array, crossing: bool) -> jax.Array:
    blocks, top, used = compact.schedule
    width, (count, *shape) = blocks.shape[2], events.shape

    def rows(values: jax.Array, places: jax.Array) -> list[jax.Array]:
        if width > 1:
            return list(gathered(values, places))
        return [lax.dynamic_slice_in_dim(values, place, 1, allow_negative_indices=False) for place in places[:, 0]]

    # A block is stored by the step after its own. In one step, XLA would copy even a single node's rows to read them.
    def step(index: jax.Array, state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        values = lax.dynamic_update_slice_in_dim(*state, at_step(compact.homes, index), 0, allow_negative_indices=False)
        p, low, high = rows(values, at_step(blocks, index))
        return values, node_value(p, low, high, crossing)

    values = jnp.concatenate([with_constants(events), jnp.zeros((compact.room - 2 - count, *shape))])
    return jnp.asarray(fori_loop(0, used, step, (values, jnp.zeros((width, *shape))))[0][top])
