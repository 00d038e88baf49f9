"""Derivatives of a chain's long run, from the equations that it satisfies. Each function passes on a value that was
found without them, and gives it its first derivatives by the `table` of rates.
"""

from functools import partial

import jax
import jax.numpy as jnp

from robrel_jax.arrays import State
from robrel_jax.availability import krylov
from robrel_jax.availability.chain import MOST_DENSE
from robrel_jax.availability.elimination import eliminate
from robrel_jax.numerics.indexing import gather_rows


def _relative_values(to: jax.Array, table: jax.Array) -> krylov.Linear:
    if to.shape[1] <= MOST_DENSE:
        return eliminate(to, table).relative_values
    return partial(krylov.relative_values, to, table)


@jax.custom_jvp
def gain(value: jax.Array, table: jax.Array, distribution: jax.Array, advantage: jax.Array) -> jax.Array:
    """Passes on the mean reward. A move's `advantage` is all that making it now adds to the reward."""
    return value


@gain.defjvp
def _gain_jvp(primals: State, tangents: State) -> tuple[jax.Array, jax.Array]:
    value, _, distribution, advantage = primals
    return value, jnp.broadcast_to(jnp.sum(distribution * advantage * tangents[1]), value.shape)


@jax.custom_jvp
def distribution(value: jax.Array, table: jax.Array, to: jax.Array) -> jax.Array:
    """Passes on the long-run distribution."""
    return value


@distribution.defjvp
def _distribution_jvp(primals: State, tangents: State) -> tuple[jax.Array, jax.Array]:
    value, table, to = primals
    # The change of the distribution is that of the gain, taken as a linear function of the reward.
    values_of = _relative_values(to, table)
    flow = value * tangents[1]
    inflow = jnp.zeros_like(value).at[to].add(flow) - jnp.sum(flow, axis=0)
    return value, jax.vjp(values_of, value)[1](inflow)[0]


@jax.custom_jvp
def advantage(value: jax.Array, table: jax.Array, reward: jax.Array, to: jax.Array) -> jax.Array:
    """Passes on the advantage of each move, for a reward that depends on the state alone."""
    return value


@advantage.defjvp
def _advantage_jvp(primals: State, tangents: State) -> tuple[jax.Array, jax.Array]:
    value, table, _, to = primals
    change = _relative_values(to, table)(tangents[2] + jnp.sum(tangents[1] * value, axis=0))
    return value, gather_rows(change, to) - change
