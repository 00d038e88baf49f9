"""The top event's probability and the importance measures, at given probabilities of the events."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.arrays import Array, Numeric, epsilon
from robrel_jax.fault_tree.cycle import averaged
from robrel_jax.fault_tree.diagram import probability_and_slopes, top_probability
from robrel_jax.fault_tree.space import Ties, events_at_edges
from robrel_jax.numerics.elementary import divide
from robrel_jax.runtime.stages import staged
from robrel_jax.structure.schedule import Schedule

MEASURES = ("birnbaum", "fussell_vesely", "risk_achievement", "risk_reduction")
_RECOMPUTED = 8


class Events(NamedTuple):
    """Holds probabilities as [event, side]."""

    means: Array
    errors: Array
    points: Array  # at the inputs' means


class Measured(NamedTuple):
    """Holds the top event's probability and the measures. The last axis runs over the sides."""

    tops: Array  # the top event at the events' means, and at their points
    errors: Array  # of those
    measures: Array  # [measure, event]
    defined: Array  # whether a measure is more than a convention for 0 / 0


class _Terms(NamedTuple):
    """Holds all that is linear in the top event's probability, and so can be averaged over time."""

    tops: jax.Array
    birnbaum: jax.Array
    contribution: jax.Array  # P − P₀
    without: jax.Array  # P₀


def _terms(schedule: Schedule, means: jax.Array, points: jax.Array) -> _Terms:
    tops = top_probability(schedule, jnp.stack([means, points], axis=-1)).T
    top, slopes = (part[..., 0] for part in probability_and_slopes(schedule, means[..., None]))
    without = top - means * slopes
    if len(means):
        # P₀ cancels to noise for the few events that nearly every failure needs, so theirs is computed afresh.
        needed = lax.top_k(jnp.max(divide(means * slopes, top), axis=1), min(len(means), _RECOMPUTED))[1]
        removed = jnp.where((jnp.arange(len(means))[:, None] == needed)[:, None], 0.0, means[..., None])
        without = jnp.where(without < 1e3 * epsilon() * top, 0.0, without)
        without = without.at[needed].set(top_probability(schedule, removed).T)
    return _Terms(tops, slopes, means * slopes, without)


@staged()
def measure(schedule: Schedule, events: Events, depth: Numeric, timed: Ties | None) -> Measured:
    """Computes the measures for each side on its own. `timed` gives the events that vary in time, if any do."""
    means, errors, points = map(jnp.asarray, events)

    def terms_at(time: jax.Array | None) -> _Terms:
        if timed is None:
            return _terms(schedule, means, points)
        now = events_at_edges(timed, time)
        rows = jnp.where(timed.program.in_time, np.arange(len(now)), len(means))
        return _terms(schedule, means.at[rows].set(now, mode="drop"), points.at[rows].set(now, mode="drop"))

    tops, slopes, contribution, without = averaged(terms_at, timed.cycle if timed else None)
    top = tops[0]
    given = jnp.maximum(without + slopes, 0.0)
    measures = [
        slopes,
        divide(contribution, top, jnp.where(without > 0, -jnp.inf, 0.0)),
        divide(given, top, jnp.where(given > 0, jnp.inf, 1.0)),
        divide(top, without, jnp.where(top > 0, jnp.inf, 1.0)),
    ]
    defined = jnp.stack([jnp.ones_like(given), top + without, top + given, top + without]) > 0
    rounding = (2 + jnp.sqrt(depth)) * epsilon() * tops
    carried = lax.stop_gradient(rounding.at[0].add(jnp.sum(jnp.abs(slopes) * errors, axis=0)))
    return Measured(tops, carried, jnp.stack(measures), defined)
