"""Enclosures over boxes of the events' probabilities, which come as [event, end, column].

Every importance measure is bounded through W = s P₀ + w B, where P₀ is the top event's probability without one chosen
event and B is that event's Birnbaum measure. Each node takes the end of its variable that suits it best, so the bound
is attained whenever the nodes of a variable agree, as they do in a tree with no repeated event.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from robrel_jax.arrays import Array
from robrel_jax.fault_tree.diagram import Rows, downwards, sweep_up, upwards
from robrel_jax.numerics.indexing import row_at
from robrel_jax.numerics.intervals import Ends, mixture, side_by_side, unstacked
from robrel_jax.structure.schedule import Schedule


class Enclosure(NamedTuple):
    """Holds the intervals that `enclose` gives."""

    probability: Ends  # of the top event
    weighted: Ends  # W
    slopes: Ends  # of W by each event; in the chosen event's row, by w


class _Node(NamedTuple):
    probability: Ends
    weighted: Ends
    holds: jax.Array  # 1 if the chosen event lies beneath it


def _node(packed: jax.Array) -> _Node:
    return _Node(unstacked(packed[..., :2, :]), unstacked(packed[..., 2:4, :]), packed[..., -1, :])


def _difference(differences: Array, rows: Rows, index: jax.Array) -> Ends:
    """Encloses the high child less the low one, both from the last two rows and from the given `differences`."""
    lost, gained = map(unstacked, rows[-2:, :, :2])
    return (gained - lost) & Ends(*row_at(differences, index)[..., None])


def birnbaum_enclosures(schedule: Schedule, differences: Array, events: jax.Array) -> tuple[Ends, Ends]:
    """Encloses the top event's probability and every event's Birnbaum measure, in one sweep up and one down."""
    values = sweep_up(schedule, events, crossing=True)

    def passed(adjoint: jax.Array, rows: Rows, index: jax.Array) -> jax.Array:
        factors = _difference(differences, rows, index), unstacked(rows[0]).taken_from(1), unstacked(rows[0])
        return jnp.zeros_like(rows).at[:3].set(jnp.stack([(unstacked(adjoint) * by).stacked() for by in factors]))

    slopes = downwards(schedule, values, jnp.ones(events.shape[1:]), passed)
    return unstacked(values[schedule.top]), unstacked(slopes[2 : 2 + len(events)])


def _leaves(false: jax.Array, true: jax.Array, events: jax.Array) -> jax.Array:
    return jnp.concatenate([false[None], true[None], events])


def enclose(
    schedule: Schedule, differences: Array, events: Ends, chosen: jax.Array, s: jax.Array, w: Ends
) -> Enclosure:
    """Encloses P, W and the slopes of W. `chosen` marks at most one event in each column, and with none W is s P."""
    zero = jnp.zeros_like(s)
    ones = jnp.ones_like(s)
    of_events = side_by_side(events, w.where(chosen), 1.0 * chosen)
    known = _leaves(jnp.stack([zero] * 5), jnp.stack([ones, ones, s, s, zero]), of_events)

    def node(rows: Rows, index: jax.Array) -> jax.Array:
        (p, weight, holds), low, high = map(_node, rows[:3])
        apart = weight.weighted(high.probability) + weight.taken_from(s).weighted(low.probability)
        at_chosen = apart & (low.probability.scaled(s) + weight * _difference(differences, rows, index))
        return side_by_side(
            mixture(p, low.probability, high.probability),
            at_chosen.where(holds > 0, mixture(p, low.weighted, high.weighted)),
            jnp.maximum(holds, jnp.maximum(low.holds, high.holds)),
        )

    def passed(adjoint: jax.Array, rows: Rows, index: jax.Array) -> jax.Array:
        """Passes a derivative to the variable and to each child: by its W if it holds the chosen event, and else by its
        P.
        """
        (p, weight, holds), low, high = map(_node, rows[:3])
        slope = unstacked(adjoint)
        at_chosen = holds > 0
        beneath = low.holds + high.holds > 0
        by_variable = (high.weighted - low.weighted).where(beneath, _difference(differences, rows, index))
        by_low, by_high = (
            share.scaled(jnp.where(beneath & (child.holds == 0), s, 1.0))
            for share, child in ((p.taken_from(1), low), (p, high))
        )
        if len(rows) == 3:
            factors = [weight.taken_from(s).where(at_chosen, by_low), weight.where(at_chosen, by_high)]
        else:
            factors = [Ends(s, s).where(at_chosen, by_low), by_high.where(~at_chosen)]
            factors += [weight.taken_from(0).where(at_chosen), weight.where(at_chosen)]
        passes = side_by_side(*(slope * by for by in (by_variable, *factors)))
        return jnp.moveaxis(passes.reshape(-1, len(rows), *adjoint.shape[1:]), 1, 0)

    values = upwards(schedule, known, node)
    top = _node(values[schedule.top])
    seed = jnp.where(top.holds > 0, 1.0, jnp.stack([s, s]))
    return Enclosure(
        top.probability, top.weighted, unstacked(downwards(schedule, values, seed, passed)[2 : 2 + len(chosen)])
    )


def without_and_birnbaum(schedule: Schedule, events: jax.Array, chosen: jax.Array) -> jax.Array:
    """Gives P₀ and B at points of [event, column]. Neither is a difference from P, so both keep their digits."""
    zero = jnp.zeros(events.shape[1])
    of_events = jnp.stack([jnp.where(chosen, 0.0, events), 1.0 * chosen], axis=1)

    def node(rows: Rows, _: jax.Array) -> jax.Array:
        variable, low, high = rows[:3]
        lost, gained = rows[-2:, :, 0]
        without, birnbaum = (variable[:, 0] * high[:, k] + (1 - variable[:, 0]) * low[:, k] for k in (0, 1))
        return side_by_side(without, birnbaum + variable[:, 1] * (gained - lost))

    return upwards(schedule, _leaves(jnp.stack([zero, zero]), jnp.stack([zero + 1, zero]), of_events), node)[
        schedule.top
    ]
