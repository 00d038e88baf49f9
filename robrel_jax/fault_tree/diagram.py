"""The probability of the top event, and its derivative by every event, by sweeps over a Schedule.

Probabilities come as [event, side, draw]. With two sides they are the lower and the upper ends of intervals.
"""

from functools import partial
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.numerics.arrays import Array
from robrel_jax.structure.schedule import Schedule


def _rows(values: jax.Array, places: Array) -> jax.Array:
    # Kept apart from the arithmetic, the gather copies whole rows; fused into it, XLA goes element by element.
    rows = values.at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)
    return cast(jax.Array, lax.optimization_barrier(rows))


def _sweep_up(schedule: Schedule, events: jax.Array, crossing: bool) -> jax.Array:
    steps, _, width = schedule.blocks.shape
    shape = events.shape[1:]
    known = jnp.concatenate([jnp.zeros((1, *shape)), jnp.ones((1, *shape)), events])
    # Every node is written before it is read, and clearing them all would cost as much as the sweep.
    start = lax.dynamic_update_slice_in_dim(lax.empty((len(known) + steps * width, *shape), known.dtype), known, 0, 0)

    def step(values: jax.Array, item: tuple[Array, Array]) -> tuple[jax.Array, None]:
        p, low, high = _rows(values, item[0])
        if crossing:
            # Where an event's failure helps, each bound takes the other end of its interval.
            p = jnp.where(high < low, p[:, ::-1], p)
        return lax.dynamic_update_slice_in_dim(
            values, p * high + (1 - p) * low, item[1], 0, allow_negative_indices=False
        ), None

    return lax.scan(step, start, (schedule.blocks, 2 + len(events) + width * np.arange(steps, dtype=np.int32)))[0]


def probability_and_slopes(schedule: Schedule, events: jax.Array) -> tuple[jax.Array, jax.Array]:
    """One sweep up and one down. JAX's own reverse pass would copy the whole diagram at every block."""
    values = _sweep_up(schedule, events, crossing=False)
    steps, _, width = schedule.blocks.shape

    def step(slopes: jax.Array, item: tuple[Array, Array]) -> tuple[jax.Array, None]:
        p, low, high = _rows(values, item[0])
        own = lax.dynamic_slice_in_dim(slopes, item[1], width)
        return slopes.at[item[0]].add(own * jnp.stack([high - low, 1 - p, p]), mode="promise_in_bounds"), None

    items = schedule.blocks, 2 + len(events) + width * np.arange(steps, dtype=np.int32)
    slopes = lax.scan(step, jnp.zeros_like(values).at[schedule.top].set(1.0), items, reverse=True)[0]
    return values[schedule.top], slopes[2 : 2 + len(events)]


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
