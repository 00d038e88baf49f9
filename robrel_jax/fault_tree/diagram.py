"""The probability of the top event, and its derivative by every event, by sweeps over a Schedule.

Probabilities come as [event, side, draw]. With two sides they are the lower and the upper ends of intervals.
"""

from functools import partial
from typing import cast

import jax
import jax.numpy as jnp
from jax import lax

from robrel_jax.numerics.arrays import Array, pytree, static
from robrel_jax.structure.schedule import Schedule


@pytree
class Compact:
    """A schedule whose blocks overwrite those that are no longer needed. It has no derivative."""

    schedule: Schedule
    homes: Array  # where each block is written, counted in blocks
    room: int = static()  # how many are held at once


def _rows(values: jax.Array, places: Array) -> jax.Array:
    # Kept apart from the arithmetic, the gather copies whole rows; fused into it, XLA goes element by element.
    rows = values.at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)
    return cast(jax.Array, lax.optimization_barrier(rows))


def _blocks_used(schedule: Schedule) -> Array | int:
    """A loop of a fixed length can be differentiated, and one whose length is data skips the padding."""
    return len(schedule.blocks) if schedule.used is None else schedule.used


def _block(schedule: Schedule, index: jax.Array) -> jax.Array:
    return jnp.asarray(lax.dynamic_index_in_dim(schedule.blocks, index, keepdims=False, allow_negative_indices=False))


def _sweep_up(schedule: Schedule, events: jax.Array, crossing: bool, compact: Compact | None = None) -> jax.Array:
    steps, width = compact.room if compact else len(schedule.blocks), schedule.blocks.shape[2]
    shape = events.shape[1:]
    known = jnp.concatenate([jnp.zeros((1, *shape)), jnp.ones((1, *shape)), events])
    # Every node is written before it is read, and clearing them all would cost as much as the sweep.
    start = lax.dynamic_update_slice_in_dim(lax.empty((len(known) + steps * width, *shape), known.dtype), known, 0, 0)

    def step(index: jax.Array, values: jax.Array) -> jax.Array:
        p, low, high = _rows(values, _block(schedule, index))
        if crossing:
            # Where an event's failure helps, each bound takes the other end of its interval.
            p = jnp.where(high < low, p[:, ::-1], p)
        place = len(known) + width * (lax.dynamic_index_in_dim(compact.homes, index, 0, False) if compact else index)
        return lax.dynamic_update_slice_in_dim(values, p * high + (1 - p) * low, place, 0, allow_negative_indices=False)

    return cast(jax.Array, lax.fori_loop(0, _blocks_used(schedule), step, start))


def probability_and_slopes(schedule: Schedule, events: jax.Array) -> tuple[jax.Array, jax.Array]:
    """One sweep up and one down. JAX's own reverse pass would copy the whole diagram at every block."""
    values, count = _sweep_up(schedule, events, crossing=False), _blocks_used(schedule)
    width = schedule.blocks.shape[2]

    def step(done: jax.Array, slopes: jax.Array) -> jax.Array:
        places = _block(schedule, index := count - 1 - done)
        p, low, high = _rows(values, places)
        own = lax.dynamic_slice_in_dim(slopes, 2 + len(events) + width * index, width)
        return slopes.at[places].add(own * jnp.stack([high - low, 1 - p, p]), mode="promise_in_bounds")

    slopes = lax.fori_loop(0, count, step, jnp.zeros_like(values).at[schedule.top].set(1.0))
    return values[schedule.top], slopes[2 : 2 + len(events)]


def top_in_little_room(compact: Compact, events: jax.Array, crossing: bool) -> jax.Array:
    return _sweep_up(compact.schedule, events, crossing, compact)[compact.schedule.top]


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def top_probability(schedule: Schedule, events: jax.Array, crossing: bool = False) -> jax.Array:
    """With `crossing`, outer bounds that hold for a tree that is not coherent; else each side on its own."""
    return _sweep_up(schedule, events, crossing)[schedule.top]


@top_probability.defjvp
def _top_probability_jvp(
    crossing: bool, primals: tuple[Schedule, jax.Array], tangents: tuple[object, jax.Array]
) -> tuple[jax.Array, jax.Array]:
    schedule, events = primals
    if crossing:
        return jax.jvp(lambda events: _sweep_up(schedule, events, True)[schedule.top], (events,), (tangents[1],))
    top, slopes = probability_and_slopes(schedule, events)
    return top, jnp.sum(slopes * tangents[1], axis=0)
