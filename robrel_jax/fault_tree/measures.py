"""The top event's probability and the importance measures, at given probabilities of the events."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from robrel_jax.fault_tree.diagram import probability_and_slopes, top_probability
from robrel_jax.numerics.arrays import Array, Numeric, divide, epsilon
from robrel_jax.numerics.stages import staged
from robrel_jax.numerics.tracing import flattened
from robrel_jax.structure.schedule import Schedule

MEASURES = ("birnbaum", "fussell_vesely", "risk_achievement", "risk_reduction")
_RECOMPUTED = 8


class Events(NamedTuple):
    """Probabilities as [event, side]."""

    means: Array
    errors: Array
    points: Array  # at the inputs' means


class Measured(NamedTuple):
    """The last axis runs over the sides."""

    tops: Array  # the top event at the events' means, and at their points
    errors: Array  # of those
    measures: Array  # [measure, event]
    defined: Array  # whether a measure is more than a convention for 0 / 0


@staged()
@flattened
def measure(schedule: Schedule, events: Events, depth: Numeric) -> Measured:
    """Each side on its own."""
    means, errors, points = map(jnp.asarray, events)
    tops = top_probability(schedule, jnp.stack([means, points], axis=-1)).T
    top, slopes = (part[..., 0] for part in probability_and_slopes(schedule, means[..., None]))
    without = top - means * slopes
    if len(means):
        # P₀ cancels to noise for the few events that nearly every failure needs, so theirs is computed afresh.
        needed = lax.top_k(jnp.max(divide(means * slopes, top), axis=1), min(len(means), _RECOMPUTED))[1]
        removed = jnp.where((jnp.arange(len(means))[:, None] == needed)[:, None], 0.0, means[..., None])
        without = jnp.where(without < 1e3 * epsilon() * top, 0.0, without)
        without = without.at[needed].set(top_probability(schedule, removed).T)
    given = jnp.maximum(without + slopes, 0.0)
    measures = [
        slopes,
        divide(means * slopes, top, jnp.where(without > 0, -jnp.inf, 0.0)),
        divide(given, top, jnp.where(given > 0, jnp.inf, 1.0)),
        divide(top, without, jnp.where(top > 0, jnp.inf, 1.0)),
    ]
    defined = jnp.stack([jnp.ones_like(given), top + without, top + given, top + without]) > 0
    rounding = (2 + jnp.sqrt(depth)) * epsilon() * tops
    carried = lax.stop_gradient(rounding.at[0].add(jnp.sum(jnp.abs(slopes) * errors, axis=0)))
    return Measured(tops, carried, jnp.stack(measures), defined)
