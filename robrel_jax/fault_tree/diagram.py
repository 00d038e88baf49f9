"""The probability of the top event, and its derivative by every event, by sweeps over a Schedule.

Probabilities come as [event, side, draw]. With two sides they are the lower and the upper ends of intervals.
"""

from collections.abc import Callable
from functools import partial
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.arrays import Array
from robrel_jax.numerics.indexing import gather_rows, row_at, store_rows
from robrel_jax.structure.schedule import Schedule

Rows = jax.Array  # for a block: [the variable or the low or the high child, node, ...]


def _blocks_used(schedule: Schedule) -> Array | int:
    """Gives the length of a sweep. A fixed one can be differentiated, and one that is data skips the padding."""
    return len(schedule.blocks) if schedule.used is None else schedule.used


def upwards(schedule: Schedule, known: jax.Array, node: Callable[[Rows, jax.Array], jax.Array]) -> jax.Array:
    """Sweeps forward, from the values of 0, 1 and the events to those of all places.

    `node` also gets the block's number.
    """
    steps = len(schedule.blocks)
    width = schedule.blocks.shape[2]
    # Every node is written before it is read, and clearing them all would cost as much as the sweep.
    empty = lax.empty((len(known) + steps * width, *known.shape[1:]), known.dtype)

    def step(index: jax.Array, values: jax.Array) -> jax.Array:
        node_values = node(gather_rows(values, row_at(schedule.blocks, index)), index)
        return store_rows(values, node_values, len(known) + width * index)

    return cast(jax.Array, lax.fori_loop(0, _blocks_used(schedule), step, store_rows(empty, known, 0)))


def downwards(
    schedule: Schedule, values: jax.Array, seed: jax.Array, passed: Callable[[jax.Array, Rows, jax.Array], Rows]
) -> jax.Array:
    """Sweeps in reverse, and sums at each place what the nodes above pass down.

    JAX's own would copy all at every block.
    """
    blocks, _, width = schedule.blocks.shape
    count = _blocks_used(schedule)

    def step(done: jax.Array, sums: jax.Array) -> jax.Array:
        index = count - 1 - done
        places = row_at(schedule.blocks, index)
        adjoint = lax.dynamic_slice_in_dim(sums, len(values) - width * (blocks - index), width)
        return sums.at[places].add(passed(adjoint, gather_rows(values, places), index), mode="promise_in_bounds")

    start = jnp.zeros((len(values), *seed.shape[np.ndim(schedule.top) :])).at[schedule.top].add(seed)
    return cast(jax.Array, lax.fori_loop(0, count, step, start))


def node_value(p: jax.Array, low: jax.Array, high: jax.Array, crossing: bool) -> jax.Array:
    """Gives p × high + (1 − p) × low.

    With `crossing`, each side takes the other end of p where the event's failure helps.
    """
    p = jnp.where(high < low, p[:, ::-1], p) if crossing else p
    return p * high + (1 - p) * low


def with_constants(events: jax.Array) -> jax.Array:
    """Puts the constants 0 and 1 before the events, as a schedule's places have them."""
    shape = 1, *events.shape[1:]
    return jnp.concatenate([jnp.zeros(shape), jnp.ones(shape), events])


def sweep_up(schedule: Schedule, events: jax.Array, crossing: bool) -> jax.Array:
    """Gives the probability at every place of the schedule."""
    return upwards(schedule, with_constants(events), lambda rows, _: node_value(rows[0], rows[1], rows[2], crossing))


def probability_and_slopes(
    schedule: Schedule, events: jax.Array, weights: jax.Array | None = None
) -> tuple[jax.Array, jax.Array]:
    """Gives the top's probability and its derivative by each event.

    With several tops, that is of their weighted sum.
    """

    def passed(adjoint: jax.Array, rows: Rows, _: jax.Array) -> jax.Array:
        p, low, high = rows
        return adjoint * jnp.stack([high - low, 1 - p, p])

    values = sweep_up(schedule, events, crossing=False)
    seed = jnp.ones(events.shape[1:]) if weights is None else weights
    return values[schedule.top], downwards(schedule, values, seed, passed)[2 : 2 + len(events)]


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def top_probability(schedule: Schedule, events: jax.Array, crossing: bool = False) -> jax.Array:
    """Gives the top's probability for each side on its own.

    With `crossing` it gives outer bounds, which hold for a tree that is not coherent.
    """
    return sweep_up(schedule, events, crossing)[schedule.top]


@top_probability.defjvp
def _top_probability_jvp(
    crossing: bool, primals: tuple[Schedule, jax.Array], tangents: tuple[object, jax.Array]
) -> tuple[jax.Array, jax.Array]:
    schedule, events = primals
    if crossing:
        return jax.jvp(lambda events: sweep_up(schedule, events, True)[schedule.top], (events,), (tangents[1],))
    top, slopes = probability_and_slopes(schedule, events)
    return top, jnp.sum(slopes * tangents[1], axis=0)
