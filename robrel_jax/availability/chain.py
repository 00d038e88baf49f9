"""The Markov chain of some components. Bit i of a state is set while component i is failed.

A failure never helps, and under the crews' fixed precedence it never hastens another repair. So two copies of the
chain that start in order can be kept in order, and whatever rises with the state is greatest at the *worst corner*:
every failure rate high and every repair rate low, in all states and at all times.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.arrays import Array, pytree
from robrel_jax.numerics.indexing import gather_rows
from robrel_jax.runtime import glue
from robrel_jax.runtime.padding import padded_size

MOST_DENSE = 256  # states, up to which a joint chain is held as a matrix
ZERO, ONE = -2, -1  # the slots of two constant rates, which follow the model's own


@pytree
class Chain:
    """Holds a chain by its moves.

    A move is a component's own failure or its repair, or a common cause. The components' moves come first.
    """

    masks: Array  # the components of each move
    slots: Array  # [failure or repair, move], among the model's rates
    down: Array  # for each state
    crews: Array

    @property
    def states(self) -> int:
        """This is the number of states."""
        return self.down.shape[-1]


class Moves(NamedTuple):
    """Holds arrays of [move, state]. A move that is neither failing nor mending cannot happen."""

    to: jax.Array
    failing: jax.Array
    mending: jax.Array

    def table(self, rates: Array) -> jax.Array:
        """Gives the rate of each move in each state, from rates of [failure or repair, move]."""
        return jnp.where(self.failing, rates[0][:, None], jnp.where(self.mending, rates[1][:, None], 0.0))


def moves_of(chain: Chain) -> Moves:
    """Works out where each move leads from each state, and whether it is a failure or a repair there."""
    # Inside a caller's jit these are constants, and XLA would spend long folding the tables.
    masks, crews = lax.optimization_barrier((jnp.asarray(chain.masks)[:, None], jnp.asarray(chain.crews)))
    states = jnp.arange(chain.states, dtype=jnp.int32)
    failing = (states | masks) != states
    has_crew = lax.population_count(states & (masks - 1)) < crews
    return Moves(jnp.where(failing, states | masks, states & ~masks), failing, ~failing & has_crew)


def drift(to: jax.Array, table: jax.Array, values: jax.Array) -> jax.Array:
    """Gives the generator's product with the values, Q × values.

    Move by move, XLA does this ten times faster than at once.
    """

    def add(total: jax.Array, move: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, None]:
        return total + move[1] * (gather_rows(values, move[0]) - values), None

    return lax.scan(add, jnp.zeros_like(values), (to, table))[0]


def as_matrix(to: jax.Array, table: jax.Array) -> jax.Array:
    """Gives the rate from each state to each. Its diagonal holds only moves that lead nowhere."""
    return jnp.sum(jnp.where(to[..., None] == np.arange(to.shape[1]), table[..., None], 0.0), axis=0)


def reachable(chain: Chain, failure_rates: Array) -> jax.Array:
    """Gives the state in which all has failed that can."""
    return jnp.bitwise_or.reduce(jnp.where(failure_rates > 0, chain.masks, 0))


def at_corners(chain: Chain, rates: Array) -> Array:
    """Turns the model's rates, as [lower or upper, rate], into [..., best or worst, failure or repair, move]."""
    ends = glue.concatenate([rates, np.array([[0.0, 1.0]] * 2)], axis=1)
    corners = glue.stack([ends[:, chain.slots[..., 0, :]], ends[::-1][:, chain.slots[..., 1, :]]], axis=-2)
    return glue.moveaxis(corners, 0, -3)


def padded(chain: Chain) -> Chain:
    """Pads a small chain to one of a few shapes. The added components never fail, and wait behind all the others."""
    if chain.states > MOST_DENSE:
        return chain
    states = next(size for size in (16, 64, MOST_DENSE) if size >= chain.states)
    added = 1 << np.arange(chain.states.bit_length() - 1, states.bit_length() - 1)
    idle = padded_size(chain.masks.size + added.size) - chain.masks.size - added.size
    slots = np.array([[ZERO] * (added.size + idle), [ONE] * added.size + [ZERO] * idle], dtype=np.int32)
    masks = np.concatenate([chain.masks, added, np.zeros(idle)]).astype(np.int32)
    return Chain(masks, np.hstack([chain.slots, slots]), np.resize(chain.down, states), chain.crews)
