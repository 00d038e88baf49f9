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
from robrel_jax.numerics.intervals import Ends, mixture, side_by_side, unstacked
from robrel_jax.structure.schedule import Schedule


class Enclosure(NamedTuple):
    probability: Ends  # of the top event
    weighted: Ends  # W
    slopes: Ends  # of W by each event; in the chosen event's row, by w


class _Node(NamedTuple):
    probability: Ends
    weighted: Ends
    holds: jax.Array  # 1 if the chosen event lies beneath it


def _node(packed: jax.Array) -> _Node:
    return _Node(unstacked(packed[..., :2, :]), unstacked(packed[..., 2:4, :]), packed[..., -1, :])


def _rise(rises: Array, index: jax.Array, low: Ends, high: Ends) -> Ends:
    """`rises` holds what is known already of each node's high child less its low one, as [block, end, node]."""
    return (high - low) & Ends(*in_block(rises, index)[..., None])


def birnbaum_enclosures(schedule: Schedule, rises: Array, events: jax.Array) -> tuple[Ends, Ends]:
    """The top event's probability and every event's Birnbaum measure, in one sweep up and one down."""
    values = sweep_up(schedule, events, crossing=True)

    def passed(own: jax.Array, rows: Rows, index: jax.Array) -> jax.Array:
        p, low, high = map(unstacked, rows)
        return jnp.stack(
            [(unstacked(own) * by).stacked() for by in (_rise(rises, index, low, high), p.taken_from(1), p)]
        )

    slopes = downwards(schedule, values, jnp.ones(events.shape[1:]), passed)
    return unstacked(values[schedule.top]), unstacked(slopes[2 : 2 + len(events)])


def _leaves(false: jax.Array, true: jax.Array, events: jax.Array) -> jax.Array:
    return jnp.concatenate([false[None], true[None], events])


def enclose(schedule: Schedule, rises: Array, events: Ends, chosen: jax.Array, s: jax.Array, w: Ends) -> Enclosure:
    """`chosen` marks at most one event in each column. With none, W is s P."""
    zero, one = jnp.zeros_like(s), jnp.ones_like(s)
    own = side_by_side(events, w.where(chosen), 1.0 * chosen)
    known = _leaves(jnp.stack([zero] * 5), jnp.stack([one, one, s, s, zero]), own)

    def node(rows: Rows, index: jax.Array) -> jax.Array:
        (p, weight, holds), low, high = map(_node, rows)
        apart = weight.weighted(high.probability) + weight.taken_from(s).weighted(low.probability)
        at_chosen = apart & (
            low.probability.scaled(s) + weight * _rise(rises, index, low.probability, high.probability)
        )
        return side_by_side(
            mixture(p, low.probability, high.probability),
            at_chosen.where(holds > 0, mixture(p, low.weighted, high.weighted)),
            jnp.maximum(holds, jnp.maximum(low.holds, high.holds)),
        )

    def passed(own: jax.Array, rows: Rows, index: jax.Array) -> jax.Array:
        """To the variable and to each child: a derivative by its W if it holds the chosen event, and else by its P."""
        (p, weight, holds), low, high = map(_node, rows)
        slope, at_chosen, beneath = unstacked(own), holds > 0, low.holds + high.holds > 0
        by_variable = (high.weighted - low.weighted).where(
            beneath, _rise(rises, index, low.probability, high.probability)
        )
        by_low, by_high = (
            share.scaled(jnp.where(beneath & (child.holds == 0), s, 1.0))
            for share, child in ((p.taken_from(1), low), (p, high))
        )
        factors = by_variable, weight.taken_from(s).where(at_chosen, by_low), weight.where(at_chosen, by_high)
        return jnp.moveaxis(side_by_side(*(slope * by for by in factors)).reshape(-1, 3, *own.shape[1:]), 1, 0)

    values = upwards(schedule, known, node)
    top = _node(values[schedule.top])
    seed = jnp.where(top.holds > 0, 1.0, jnp.stack([s, s]))
    return Enclosure(
        top.probability, top.weighted, unstacked(downwards(schedule, values, seed, passed)[2 : 2 + len(chosen)])
    )


def without_and_birnbaum(schedule: Schedule, events: jax.Array, chosen: jax.Array) -> jax.Array:
    """P₀ and B at points of [event, column]. Neither is a difference from P, so both keep their digits."""
    zero = jnp.zeros(events.shape[1])
    own = jnp.stack([jnp.where(chosen, 0.0, events), 1.0 * chosen], axis=1)

    def node(rows: Rows, _: jax.Array) -> jax.Array:
        variable, low, high = rows
        without, birnbaum = (variable[:, 0] * high[:, k] + (1 - variable[:, 0]) * low[:, k] for k in (0, 1))
        return side_by_side(without, birnbaum + variable[:, 1] * (high[:, 0] - low[:, 0]))

    return upwards(schedule, _leaves(jnp.stack([zero, zero]), jnp.stack([zero + 1, zero]), own), node)[schedule.top]
