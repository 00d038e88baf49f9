"""Enclosures over boxes of the events' probabilities, which come as [event, end, column].

Every importance measure is bounded through W = s P₀ + w B, where P₀ is the top event's probability without one chosen
event and B is that event's Birnbaum measure. Each node takes the end of its variable that suits it best, so the bound
is attained whenever the nodes of a variable agree, as they do in a tree with no repeated event.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from robrel_jax.fault_tree.diagram import Rows, downwards, in_block, sweep_up, upwards
from robrel_jax.numerics.arrays import Array
from robrel_jax.numerics.intervals import meet, minus, mixture, times
from robrel_jax.structure.schedule import Schedule


class Enclosure(NamedTuple):
    probability: jax.Array  # of the top event
    weighted: jax.Array  # W
    by_event: jax.Array  # the derivative of W by each other event
    by_weight: jax.Array  # and by w, which is in the chosen event's row


def _rise(rises: Array, index: jax.Array, low: jax.Array, high: jax.Array) -> jax.Array:
    """`rises` holds what is known already of each node's high child less its low one, as [block, end, node]."""
    return meet(minus(high, low), in_block(rises, index).T[..., None])


def birnbaum_enclosures(schedule: Schedule, rises: Array, events: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The top event's probability and every event's Birnbaum measure, in one sweep up and one down."""
    values = sweep_up(schedule, events, crossing=True)

    def passed(own: jax.Array, rows: Rows, index: jax.Array) -> jax.Array:
        p, low, high = rows
        return times(own, jnp.stack([_rise(rises, index, low, high), minus(1.0, p), p]))

    return values[schedule.top], downwards(schedule, values, jnp.ones(events.shape[1:]), passed)[2 : 2 + len(events)]


def _leaves(false: jax.Array, true: jax.Array, events: jax.Array) -> jax.Array:
    return jnp.concatenate([false[None], true[None], events])


def enclose(
    schedule: Schedule, rises: Array, events: jax.Array, chosen: jax.Array, s: jax.Array, w: jax.Array
) -> Enclosure:
    """`chosen` marks at most one event in each column. With none, W is s P. The weight `w` is an interval."""
    zero, marks = jnp.zeros_like(w), jnp.broadcast_to(chosen[:, None], events.shape)
    # Each node holds its probability, its W, and whether the chosen event lies beneath it.
    own = jnp.stack([events, jnp.where(marks, w, 0.0), 1.0 * marks], axis=1)
    known = _leaves(jnp.stack([zero] * 3), jnp.stack([zero + 1, zero + s, zero]), own)

    def node(rows: Rows, index: jax.Array) -> jax.Array:
        (p, weight, holds), (low, low_w, low_holds), (high, high_w, high_holds) = jnp.moveaxis(rows, 2, 1)
        apart = times(weight, high) + times(minus(s, weight), low)
        at_chosen = meet(apart, times(zero + s, low) + times(weight, _rise(rises, index, low, high)))
        weighted = jnp.where(holds > 0, at_chosen, mixture(p, low_w, high_w))
        return jnp.stack([mixture(p, low, high), weighted, jnp.maximum(holds, jnp.maximum(low_holds, high_holds))], 1)

    def passed(own: jax.Array, rows: Rows, index: jax.Array) -> jax.Array:
        (p, weight, holds), (low, low_w, low_holds), (high, high_w, high_holds) = jnp.moveaxis(rows, 2, 1)
        rise = _rise(rises, index, low, high)
        plain = jnp.stack([rise, minus(1.0, p), p])
        rise_w = jnp.where(low_holds + high_holds > 0, minus(high_w, low_w), times(zero + s, rise))
        # To the variable and each child: by its probability, and by its W.
        by_value = jnp.where(holds > 0, jnp.stack([0 * p, minus(s, weight), weight]), jnp.stack([rise_w, 0 * p, 0 * p]))
        by_w = jnp.where((holds > 0) == (jnp.arange(3) == 0)[:, None, None, None], plain, 0.0)
        return jnp.stack([times(own[:, 0], plain) + times(own[:, 1], by_value), times(own[:, 1], by_w)], axis=2)

    values = upwards(schedule, known, node)
    slopes = downwards(schedule, values, jnp.stack([zero, zero + 1]), passed)[2 : 2 + len(events)]
    top = values[schedule.top]
    return Enclosure(top[0], top[1], slopes[:, 0], slopes[:, 1])


def without_and_birnbaum(schedule: Schedule, events: jax.Array, chosen: jax.Array) -> jax.Array:
    """P₀ and B at points of [event, column]. Neither is a difference from P, so both keep their digits."""
    zero = jnp.zeros(events.shape[1])
    own = jnp.stack([jnp.where(chosen, 0.0, events), 1.0 * chosen], axis=1)

    def node(rows: Rows, _: jax.Array) -> jax.Array:
        variable, low, high = rows
        mixed = variable[:, :1] * high + (1 - variable[:, :1]) * low
        return jnp.stack([mixed[:, 0], mixed[:, 1] + variable[:, 1] * (high[:, 0] - low[:, 0])], axis=1)

    return upwards(schedule, _leaves(jnp.stack([zero, zero]), jnp.stack([zero + 1, zero]), own), node)[schedule.top]
