"""Cost rates of a system with a nonparametric type, whose prior may differ from one time to the next.

They come from the bounds on reliability at each time, so they hold, and may be wider than the priors need.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.arrays import Array, Flag, Numeric, entry, tiny
from robrel_jax.bounds import Bounds
from robrel_jax.numerics.elementary import divide
from robrel_jax.numerics.rules import gauss_legendre
from robrel_jax.runtime import glue
from robrel_jax.runtime.loops import map_alike
from robrel_jax.runtime.stages import staged
from robrel_jax.runtime.tracers import without_gradient
from robrel_jax.wear.criteria import Costs, expected_cost, rate_of_running, rounded_down
from robrel_jax.wear.curves import reliability
from robrel_jax.wear.integrals import Bulk, Cycles, panels_for, with_power_tail
from robrel_jax.wear.search import Subject

_PANELS, _ORDER = 64, 3


class Enveloped(NamedTuple):
    """Holds outer bounds on cost rates."""

    at_ages: Bounds
    to_failure: Bounds
    safest_age: Array
    at_safest: Bounds


class _Marks(NamedTuple):
    """Holds the ages at which cycles may end, and a rule for the integral from each back to the one before it."""

    ages: Array  # those that were asked for, then those that are tried, then the steps, and last two in the tail
    nodes: Array  # [stretch, node], in order of time
    weights: Array
    end: Array  # of the tail, counted from now


class _Envelope(NamedTuple):
    ages: Array
    cycles: Cycles  # as [best or worst, age]
    converged: Array


def outer(lower: Array, upper: Array, converged: Flag) -> Bounds:
    """Gives bounds that are sure to hold, and may be too wide by as much as their width."""
    has_width = upper > lower
    width = without_gradient(glue.where(has_width, upper - glue.where(has_width, lower, 0.0), 0.0))
    return Bounds(lower, upper, None, None, width, width, converged, "outer")


@staged()
def _marks(now: Numeric, bulk: Bulk, ages: Array, steps: Array) -> _Marks:
    panels = panels_for(bulk, jnp.max(jnp.append(ages, steps)) - now, _PANELS)
    end = panels.time_at(panels.edges[-1])
    tried = rounded_down(lax.stop_gradient(jnp.append(now + panels.time_at(panels.edges), steps * (1 - 1e-6))))
    marks = jnp.concatenate([ages, tried, steps, now + end * np.exp([-1.0, 0.0])])
    marks = jnp.where(marks > now, marks, now)
    edges = jnp.append(0.0, jnp.sort(marks) - now)
    # The nodes are even in the logarithm, and their weights are exact for a constant.
    places, weights = gauss_legendre(_ORDER)
    log_starts = jnp.log(jnp.maximum(jnp.maximum(edges[:-1], 1e-9 * edges[1:]), tiny() ** 0.5))[:, None]
    log_ends = jnp.log(jnp.maximum(edges[1:], tiny() ** 0.5))[:, None]
    nodes = jnp.exp(log_starts + (log_ends - log_starts) * places)
    shares = nodes * weights / (nodes @ weights)[:, None]
    return _Marks(marks, now + nodes, shares * jnp.diff(edges)[:, None], end)


@staged()
def _cycles(marks: _Marks, works: Array, fails: Array) -> Cycles:
    """Integrates the chances of [best or worst, time], which are those at the marks and then at the nodes."""
    count = marks.ages.size
    areas = jnp.sum(works[:, count:].reshape(2, count, _ORDER) * marks.weights, axis=-1)
    lengths = jnp.cumsum(areas, axis=1)[:, jnp.argsort(jnp.argsort(marks.ages))]
    lived = jnp.maximum(lengths[:, -1], tiny() ** 0.5)
    inverse_life = with_power_tail(lived, marks.end, works[:, count - 2], works[:, count - 1])
    return Cycles(fails[:, :count], lengths, inverse_life)


def _envelope(subject: Subject, bulk: Bulk, ages: Array, steps: Array) -> _Envelope:
    marks = _marks(subject.starts[0], bulk, ages, steps)
    curve = reliability(subject, glue.append(marks.ages, marks.nodes))
    works = glue.stack([curve.reliability.upper, curve.reliability.lower])
    fails = glue.stack([curve.unreliability.lower, curve.unreliability.upper])
    return _Envelope(marks.ages, _cycles(marks, works, fails), glue.every(curve.unreliability.converged))


def _rates_of_new(costs: Costs, cycles: Cycles) -> jax.Array:
    return divide(jnp.sort(expected_cost(costs, cycles.fails), axis=0), cycles.length, otherwise=np.inf)


def _least_rate_of_new(costs: Costs, new: _Envelope) -> jax.Array:
    """Gives the ends of g. Between two marks, the cost is at least the less of theirs, and the length the later's."""
    order = jnp.argsort(new.ages)
    least_costs = jnp.min(expected_cost(costs, new.cycles.fails), axis=0)[order]
    lengths = jnp.maximum(new.cycles.length[0][order], tiny() ** 0.5)
    least = jnp.min(jnp.minimum(least_costs, jnp.append(costs.planned, least_costs[:-1])) / lengths)
    most = _rates_of_new(costs, new.cycles)[1].min()
    return jnp.minimum(jnp.stack([least, most]), costs.failure * new.cycles.inverse_life)


def _rates_of_running(costs: Costs, cycles: Cycles, least_rates_of_new: Array) -> jax.Array:
    """Encloses a running system's cost rates.

    The rate is monotone in the time up to the age and in the time after it, so its extremes are at their ends.
    """
    lengths, inverse_life = cycles.length, cycles.inverse_life[:, None]
    # This life has the time up to the age at one end, and the time after it at the other.
    with_other_start = 1 + (lengths[::-1] - lengths) * inverse_life
    crossed = (inverse_life / jnp.maximum(with_other_start, tiny() ** 0.5))[::-1]
    corners = jnp.stack(
        [
            rate_of_running(costs, Cycles(fails, lengths, inverse), of_new)
            for fails in cycles.fails
            for inverse in (inverse_life, crossed)
            for of_new in least_rates_of_new
        ]
    )
    return jnp.stack([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])


@staged()
def _rates(costs: Costs, present: _Envelope, new: _Envelope | None = None) -> jax.Array:
    if new is None:
        return _rates_of_new(costs, present.cycles)
    return _rates_of_running(costs, present.cycles, _least_rate_of_new(costs, new))


def enveloped(systems: list[Subject], bulks: Bulk, costs: Costs, ages: Array, steps: Array) -> Enveloped:
    """Bounds the cost rates of a new system, or of a running one that is followed by a new one. No age has passed."""
    cases = [(system, entry(bulks, index)) for index, system in enumerate(systems)]
    envelopes = map_alike(lambda case: _envelope(*case, ages, steps), cases)
    present = envelopes[0]
    rates = _rates(costs, *envelopes)
    converged = glue.every(glue.stack([envelope.converged for envelope in envelopes]))
    safest = rates[1, : -steps.size - 2].argmin()
    lower_rate, upper_rate = costs.failure * present.cycles.inverse_life
    return Enveloped(
        outer(rates[0, : ages.size], rates[1, : ages.size], converged),
        outer(lower_rate, upper_rate, converged),
        without_gradient(present.ages[safest]),
        outer(rates[0, safest], rates[1, safest], converged),
    )
