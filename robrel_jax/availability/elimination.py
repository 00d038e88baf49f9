"""The long run of a small chain, by Grassmann, Taksar and Heyman's elimination, which never subtracts."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.availability.chain import as_matrix


class Eliminated(NamedTuple):
    """Holds a chain's long-run distribution, and the mean times that its relative values follow from."""

    distribution: jax.Array
    sojourns: jax.Array  # from each state, the mean time spent in each before the chain reaches the last one left

    def relative_values(self, reward: jax.Array) -> jax.Array:
        """Gives how much more is earned in all by starting from each state than from the last one left."""
        return jnp.sum(self.sojourns * (reward - jnp.sum(self.distribution * reward)), axis=1)


def eliminate(to: jax.Array, table: jax.Array) -> Eliminated:
    """Solves the chain by removing one state at a time.

    The state that is left soonest goes first, so the last is a likely one and the sojourns stay small. Once a state is
    gone, its column holds the time spent there, and its row where the chain goes on to.
    """
    states = np.arange(to.shape[1])

    def remove(_: jax.Array, state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        matrix, left = state
        leaving = jnp.sum(jnp.where(left & (states[:, None] != states), matrix, 0.0), axis=1)
        pivot = jnp.argmax(jnp.where(left, leaving, -1.0))
        is_pivot = states == pivot
        row = jnp.where(is_pivot, 1.0, matrix[pivot]) / leaving[pivot]
        column = jnp.where(is_pivot, 1.0, matrix[:, pivot])
        return jnp.where(is_pivot[:, None] | is_pivot, 0.0, matrix) + column[:, None] * row, left & ~is_pivot

    matrix, last = lax.fori_loop(1, states.size, remove, (as_matrix(to, table), jnp.ones(states.size, bool)))
    times = jnp.where(last, 1.0, matrix[jnp.argmax(last)])
    return Eliminated(times / jnp.sum(times), jnp.where(last[:, None] | last, 0.0, matrix))
