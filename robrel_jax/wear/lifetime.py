"""The mean life, the B10 life and the shape of a new unit of a Weibull type."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from robrel_jax.arrays import Array, entry, epsilon, pytree
from robrel_jax.bounds import Bounds
from robrel_jax.runtime.tracers import library_for, without_gradient
from robrel_jax.wear.criteria import Costs, Subject
from robrel_jax.wear.crossing import Clock, crossings
from robrel_jax.wear.curves import SIDES, bounds_of, swapped
from robrel_jax.wear.form import one_unit
from robrel_jax.wear.integrals import BULK, Reach
from robrel_jax.wear.law import FINE, Axes, Law, axes_of
from robrel_jax.wear.model import clock_of
from robrel_jax.wear.renewal import Asked, Renewal
from robrel_jax.wear.search import Goal, Search
from robrel_jax.wear.weibull import WeibullLaw


@pytree
class Lifetime:
    mean_life: Bounds
    b10_life: Bounds
    shape: Bounds


def _panels(laws: Sequence[Law]) -> int:
    """More for a set whose curves lie far apart."""
    return (
        8
        + max([4, *(law.grid[0] + (0 if law.nodes else law.grid[2]) for law in laws if isinstance(law, WeibullLaw))])
        // 2
        * 2
    )


def reach_of(laws: Sequence[Law], bulk: Bounds, clock: Clock) -> Reach:
    """`bulk` holds the times from now at which reliability falls to the levels of BULK."""
    xp, parametric = library_for(laws, bulk), all(isinstance(law, WeibullLaw) for law in laws)
    # A nonparametric type may pass both levels at once, or neither.
    least, most = clock.scale * np.array([1e-30, 1e12] if parametric else [1e-3, 1e2])
    early, late = xp.clip(
        xp.stack([bulk.lower[0], bulk.upper[1]]), xp.maximum(least, 1e3 * epsilon() * clock.now), most
    )
    return Reach(clock.now, early, late, _panels(laws))


def for_means(laws: Sequence[Law]) -> list[Law]:
    """Leaves out the shapes of negligible weight, which would make every mean life with a learned shape infinite."""
    return [replace(law, for_means=True) if isinstance(law, WeibullLaw) else law for law in laws]


def new_unit(law: WeibullLaw) -> WeibullLaw:
    return replace(law, size=1, now=0.0)


def _mean_shapes(law: Law, axes: Axes, times: Array, fineness: int) -> Array:
    assert isinstance(law, WeibullLaw)
    return law.mean_shapes(axes, fineness)[..., None, None]


def _shape(law: WeibullLaw) -> Bounds:
    if not law.nodes:
        return Bounds(*law.ends[2])
    goal = Goal[Array](lambda signs, held, k: 1.0 * signs[:, None, None, None], lambda _, sums: sums[:, 0], 1, 1)
    found = Search([law], np.zeros((1, 1)), _mean_shapes).least(goal, np.zeros(2, dtype=int), SIDES)
    values = law.mean_shapes(axes_of(found.points[:, 0]), FINE)[:, 0]
    return bounds_of(
        [law], found, values, library_for(values).abs(values - SIDES * found.value) + found.error, np.zeros(2), values
    )


def _reciprocal(rates: Bounds) -> Bounds:
    xp, own = library_for(rates), swapped(rates)
    lower, upper = (xp.where(end <= 0, np.inf, 1 / xp.where(end <= 0, 1.0, end)) for end in (own.lower, own.upper))
    low, high = (
        error * without_gradient(xp.where(end < np.inf, end, 0.0)) ** 2
        for error, end in ((own.lower_error, lower), (own.upper_error, upper))
    )
    return replace(own, lower=lower, upper=upper, lower_error=low, upper_error=high)


def lifetime(law: WeibullLaw) -> Lifetime:
    laws, form = [law := new_unit(law)], one_unit()
    bulk = crossings(laws, form, np.array(BULK), clock := clock_of(laws, 0.0))
    unit = Subject(for_means(laws), form, reach_of(laws, bulk, clock))
    rates = Renewal(unit, None, Costs(1.0, 1.0), 0.0).bounds(Asked(np.ones(1), np.zeros(1), np.ones(1)))
    return Lifetime(_reciprocal(entry(rates, 0)), entry(bulk, 0), _shape(law))
