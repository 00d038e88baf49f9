"""Cost rates of a system with a nonparametric type, whose prior may differ from one time to the next.

They come from the bounds on reliability at each time, so they hold, and may be wider than the priors need.
"""

from typing import NamedTuple, cast

import numpy as np

from robrel_jax.arrays import Array, tiny
from robrel_jax.bounds import Bounds
from robrel_jax.numerics.rules import gauss_legendre
from robrel_jax.runtime.tracers import library_for, without_gradient
from robrel_jax.wear.criteria import Costs, Subject, expected_cost, rate_of_running
from robrel_jax.wear.curves import reliability
from robrel_jax.wear.integrals import Cycles, panels_for, power_tail
from robrel_jax.wear.renewal import rounded_down

_EDGES, _ORDER = 64, 3


class Enveloped(NamedTuple):
    at_ages: Bounds
    to_failure: Bounds
    safest: Array
    at_safest: Bounds


def outer(lower: Array, upper: Array, converged: Array) -> Bounds:
    xp = library_for(lower, upper)
    width = without_gradient(xp.where(upper > lower, upper - xp.where(upper > lower, lower, 0.0), 0.0))
    return Bounds(lower, upper, None, None, width, width, converged, "outer")


class _Envelope(NamedTuple):
    """The bounds on a system's cycles, as [best or worst, age]."""

    marks: Array  # the ages that were asked for, then those that are tried, and then others
    tried: int  # how many there are of the first two sorts
    cycles: Cycles
    converged: Array


def _envelope(subject: Subject, ages: Array, steps: Array) -> _Envelope:
    """No age is before now."""
    (laws, form, reach), (places, weights) = subject, gauss_legendre(_ORDER)
    xp, now = library_for(laws, ages), reach.now
    panels = panels_for(reach, xp.max(xp.append(ages, steps)) - now, _EDGES)
    end = panels.ahead(panels.edges[-1])
    tried = xp.append(without_gradient(now) + panels.ahead(panels.edges), steps * (1 - 1e-6))
    tried = rounded_down(without_gradient(tried))
    marks = xp.concatenate([ages, tried, now + end * np.exp([-1.0, 0.0]), steps])
    marks = xp.where(marks > now, marks, now)
    order = xp.argsort(marks)
    edges = xp.append(0.0, marks[order] - now)
    # The nodes are even in the logarithm, and their weights are exact for a constant.
    logs = xp.log(xp.maximum(xp.stack([xp.maximum(edges[:-1], 1e-9 * edges[1:]), edges[1:]]), tiny() ** 0.5))
    nodes = xp.exp(logs[0, :, None] + (logs[1] - logs[0])[:, None] * places)
    shares = nodes * weights / (nodes @ weights)[:, None]
    curve = reliability(laws, form, xp.append(marks, now + nodes))
    works = xp.stack([curve.reliability.upper, curve.reliability.lower])
    fails = xp.stack([curve.unreliability.lower, curve.unreliability.upper])[:, : marks.size]
    areas = (works[:, marks.size :].reshape(2, -1, _ORDER) * shares).sum(axis=-1) * xp.diff(edges)
    lengths, last = xp.cumsum(areas, axis=1)[:, xp.argsort(order)], ages.size + tried.size + 1
    lived = xp.maximum(lengths[:, last], tiny() ** 0.5)
    inverse_life = power_tail(lived, end, works[:, last - 1], works[:, last])
    return _Envelope(marks, last - 1, Cycles(fails, lengths, inverse_life), xp.all(curve.unreliability.converged))


def _rates_of_new(costs: Costs, cycles: Cycles) -> Array:
    xp = library_for(costs, cycles)
    spent, has_length = xp.sort(expected_cost(costs, cycles.fails), axis=0), cycles.length > 0
    return cast(Array, xp.where(has_length, spent / xp.where(has_length, cycles.length, 1.0), np.inf))


def _least_rate_of_new(costs: Costs, new: _Envelope) -> Array:
    """Gives the ends of g. Between two marks, the cost is at least the less of theirs, and the length the later's."""
    xp, order = library_for(costs, new), library_for(new).argsort(new.marks)
    spent = xp.min(expected_cost(costs, new.cycles.fails), axis=0)[order]
    lengths = xp.maximum(new.cycles.length[0][order], tiny() ** 0.5)
    least = (xp.minimum(spent, xp.append(costs.planned, spent[:-1])) / lengths).min()
    most = _rates_of_new(costs, new.cycles)[1].min()
    return cast(Array, xp.minimum(xp.stack([least, most]), costs.failure * new.cycles.inverse_life))


def _rates_of_running(costs: Costs, cycles: Cycles, least_rate_of_new: Array) -> Array:
    """The rate is monotone in the time up to the age and in the time after it, so its extremes are at their ends."""
    xp, (fails, lengths, inverse_life) = library_for(costs, cycles), cycles
    inverse_life = inverse_life[:, None]
    # The life that has the time up to the age at one end, and the time after it at the other.
    with_other_start = 1 + (lengths[::-1] - lengths) * inverse_life
    crossed = (inverse_life / xp.maximum(with_other_start, tiny() ** 0.5))[::-1]
    corners = xp.stack(
        [
            rate_of_running(costs, Cycles(chance, lengths, inverse), rate)
            for chance in fails
            for inverse in (inverse_life, crossed)
            for rate in least_rate_of_new
        ]
    )
    return cast(Array, xp.stack([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))]))


def enveloped(subject: Subject, new: Subject | None, costs: Costs, ages: Array, steps: Array) -> Enveloped:
    """A running system comes with the `new` one that follows it. No age is before now."""
    xp, (marks, tried, cycles, converged) = library_for(subject.laws, costs, ages), _envelope(subject, ages, steps)
    if new is None:
        rates = _rates_of_new(costs, cycles)
    else:
        of_new = _envelope(new, ages[:1], steps)
        rates, converged = (
            _rates_of_running(costs, cycles, _least_rate_of_new(costs, of_new)),
            converged & of_new.converged,
        )
    best = xp.argmin(rates[1, :tried])
    ends = rates[:, : ages.size], costs.failure * cycles.inverse_life, rates[:, best]
    at_ages, running, at_safest = (outer(lower, upper, converged) for lower, upper in ends)
    return Enveloped(at_ages, running, without_gradient(marks[best]), at_safest)
