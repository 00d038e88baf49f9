"""Cost rates of a system with a nonparametric type, whose prior may differ from one time to the next.

They come from the bounds on reliability at each time, so they hold, and may be wider than the priors need.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from robrel_jax.numerics.arrays import Array, frozen, library_for, tiny
from robrel_jax.numerics.bounds import Bounds
from robrel_jax.numerics.rules import gauss_legendre
from robrel_jax.wear.curves import reliability
from robrel_jax.wear.form import Form
from robrel_jax.wear.law import Law
from robrel_jax.wear.renewal import Costs, Reach, panels_for, power_tail, rounded_down

_EDGES, _ORDER = 64, 3


class Enveloped(NamedTuple):
    at_ages: Bounds
    to_failure: Bounds
    safest: Array
    at_safest: Bounds


def outer(lower: Array, upper: Array, converged: Array) -> Bounds:
    xp = library_for(lower, upper)
    width = frozen(xp.where(upper > lower, upper - xp.where(upper > lower, lower, 0.0), 0.0))
    return Bounds(lower, upper, None, None, width, width, converged, "outer")


def enveloped(laws: Sequence[Law], form: Form, costs: Costs, reach: Reach, ages: Array, steps: Array) -> Enveloped:
    """No age is before now."""
    xp, now, (places, weights) = library_for(laws, costs, ages), reach.now, gauss_legendre(_ORDER)
    panels = panels_for(reach, xp.max(xp.append(ages, steps)) - now, _EDGES)
    end = panels.ahead(panels.edges[-1]) if reach.horizon is None else reach.horizon
    tried = xp.append(frozen(now) + panels.ahead(panels.edges), steps * (1 - 1e-6))
    tried = rounded_down(frozen(tried))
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
    cycles, last = now + xp.cumsum(areas, axis=1)[:, xp.argsort(order)], ages.size + tried.size + 1
    spent = costs.planned + (costs.failure - costs.planned) * fails
    rates = xp.where(cycles > 0, xp.sort(spent, axis=0) / xp.where(cycles > 0, cycles, 1.0), np.inf)
    lived = xp.maximum(cycles[:, last], tiny() ** 0.5)
    rate = power_tail(lived, end, works[:, last - 1], works[:, last]) if reach.horizon is None else 1 / lived
    best, converged = xp.argmin(rates[1, : last - 1]), xp.all(curve.unreliability.converged)
    at_ages, running, at_safest = (
        outer(own[0], own[1], converged) for own in (rates[:, : ages.size], costs.failure * rate, rates[:, best])
    )
    return Enveloped(at_ages, running, frozen(marks[best]), at_safest)
