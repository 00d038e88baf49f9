"""The cost rate of replacing a system at an age T or on failure, (planned R(T) + failure (1 − R(T))) / ∫₀ᵀ R.

One prior holds at all ages. R is tabulated on panels that every age shares, so an age only changes some weights.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from robrel_jax.numerics.arrays import Array, Numeric, entry, frozen, library_for, pytree, tiny
from robrel_jax.numerics.bounds import Bounds
from robrel_jax.numerics.either import iterated
from robrel_jax.numerics.rules import gauss_legendre
from robrel_jax.numerics.tape import taped
from robrel_jax.wear.curves import BOTH, SIDES, both_chances, bounds_of, still
from robrel_jax.wear.form import Form, entries, slopes
from robrel_jax.wear.law import FINE, Law
from robrel_jax.wear.search import Goal, Least, Search

BULK = (0.9, 0.1)  # the reliabilities between which the panels are narrowest
_ORDER = 8
_EARLY, _LATE = 20.0, 40.0  # how far the panels reach beyond that, in the logarithm of time
_TRIED, _ZOOMS = 25, 3


@pytree
class Costs:
    """Of replacing the system as `planned`, and after a `failure`."""

    planned: Any
    failure: Any


class Reach(NamedTuple):
    """Times are counted from now."""

    now: Numeric
    early: Numeric  # before which the system most likely works, under every prior
    late: Numeric  # after which it most likely does not
    horizon: Numeric | None  # at which a life is cut short, if it is
    panels: int


class Panels(NamedTuple):
    """Even in v, where the logarithm of the time from now is centre + width × sinh v."""

    centre: Array
    width: Array
    edges: Array

    def ahead(self, v: Array) -> Array:
        return cast(Array, library_for(self).exp(self.centre + self.width * library_for(self).sinh(v)))

    def place(self, ahead: Numeric) -> Array:
        xp = library_for(self, ahead)
        own = xp.arcsinh((xp.log(xp.maximum(ahead, tiny() ** 0.5)) - self.centre) / self.width)
        return cast(Array, xp.clip(own, self.edges[0], self.edges[-1]))

    @property
    def nodes(self) -> Array:
        return cast(Array, self.edges[:-1, None] + (self.edges[1] - self.edges[0]) * gauss_legendre(_ORDER)[0])


class Asked(NamedTuple):
    """For `at_age` × the cost rate + `to_failure` × the rate of failures."""

    ahead: Array
    at_age: Array
    to_failure: Array


def panels_for(reach: Reach, furthest: Numeric, count: int) -> Panels:
    xp = library_for(reach, furthest)
    early, late = xp.log(frozen(xp.stack([reach.early, reach.late])))
    last = late + _LATE if reach.horizon is None else xp.log(frozen(reach.horizon))
    last = xp.maximum(last, xp.log(xp.maximum(frozen(furthest), tiny()))) + 0.1
    late = xp.minimum(late, last)
    centre, width = (early + late) / 2, xp.maximum((late - early) / 2, 0.02)
    first, last = xp.arcsinh((xp.stack([early - _EARLY, last]) - centre) / width)
    return Panels(centre, width, first + (last - first) * np.linspace(0, 1, count + 1))


def power_tail(lived: Array, end: Numeric, before: Array, at_end: Array) -> Array:
    """1 / (lived + ∫ R from the end on), where R goes on falling as the power that it did since end / e."""
    xp = library_for(lived, end, before, at_end)
    matters = at_end * end > 1e-13 * lived
    excess = xp.maximum(xp.log(xp.where(matters, before, 9.0) / xp.where(matters, at_end, 1.0)) - 1, 0.0)
    return cast(Array, excess / (excess * lived + at_end * end))


class _Sums:
    """Of R and 1 − R at the panels' nodes and at two times in the tail."""

    def __init__(self, panels: Panels, reach: Reach) -> None:
        self.xp, self.panels, self.reach = library_for(panels), panels, reach
        self.end = panels.ahead(panels.edges[-1])
        self.ahead = self.xp.append(panels.ahead(panels.nodes), self.end * np.exp([-1.0, 0.0]))
        # In the first panels 1 − R is integrated, which spares following the growth of time itself.
        self.early = panels.edges[1:] < -1.5
        self.split = panels.ahead(panels.edges[self.early.sum()])

    def _weights(self, ahead: Array) -> tuple[Array, Array]:
        """For the value at each time and the integral up to it, as [problem, panel, node]."""
        xp, own, powers = self.xp, self.panels, np.arange(1, _ORDER + 1)
        step, basis = (
            own.edges[1] - own.edges[0],
            np.linalg.inv((2 * gauss_legendre(_ORDER)[0][:, None] - 1) ** (powers - 1)),
        )
        through = (own.place(ahead)[:, None] - own.edges[:-1]) / step
        x = xp.clip(2 * through - 1, -1.0, 1.0)[..., None]
        holds = np.arange(own.nodes.shape[0]) == xp.clip(xp.floor(through[:, :1]), 0, own.nodes.shape[0] - 1)
        stretch = own.ahead(own.nodes) * own.width * xp.cosh(own.nodes) * step / 2
        return holds[..., None] * (x ** (powers - 1) @ basis), (x**powers - (-1.0) ** powers) / powers @ basis * stretch

    def weights(self, ahead: Array) -> Array:
        """As [problem, sum, works or fails, time]: 1 − R, ∫ R to the age and to the end, and R in the tail."""
        xp, horizon = self.xp, self.end if self.reach.horizon is None else self.reach.horizon
        (value, area), early = self._weights(xp.append(ahead, horizon)), self.early[:, None]
        area = xp.stack([area * ~early, -area * early], axis=1)
        parts = xp.stack([0 * value, value], axis=1)[:-1], area[:-1], area[-1:] + 0 * area[:-1]
        flat = xp.pad(xp.stack(parts, axis=1).reshape(len(ahead), 3, 2, -1), [(0, 0)] * 3 + [(0, 2)])
        tail = np.eye(2 * self.ahead.size)[self.ahead.size - 2 : self.ahead.size].reshape(2, 2, -1)
        return cast(Array, xp.concatenate([flat, tail + 0 * flat[:, :2]], axis=1))

    def terms(self, asked: Asked, costs: Costs, sums: Array) -> tuple[Array, Array]:
        """From [problem, sum, prior]."""
        xp, (ahead, at_age, to_failure), now = self.xp, (part[:, None] for part in asked), self.reach.now
        fails, until, whole, *tail = xp.moveaxis(sums, 1, 0)
        cycle, life = now + xp.minimum(ahead, self.split) + until, now + self.split + whole
        rate = power_tail(life, self.end, *tail) if self.reach.horizon is None else 1 / life
        cost = (costs.planned + (costs.failure - costs.planned) * fails) / xp.where(now + ahead > 0, cycle, 1.0)
        return at_age * cost, to_failure * rate


class Renewal:
    """For ages that are at most `furthest` from now."""

    def __init__(self, laws: Sequence[Law], form: Form, costs: Costs, reach: Reach, furthest: Numeric) -> None:
        self.xp, self.laws, self.form, self.costs, self.reach = library_for(laws), laws, form, costs, reach
        still_reach = Reach(*frozen(reach[:4]), reach.panels)
        self._rough = _Sums(panels_for(reach, furthest, reach.panels), still_reach)
        self._fine = _Sums(panels_for(reach, furthest, 2 * reach.panels), reach)
        self._search = Search(laws, still_reach.now + self._rough.ahead[None])

    def _least(self, asked: Asked, on_grid: bool = False) -> Least:
        form, costs, own = still(self.form), frozen(self.costs), self._rough

        def by_type(given: tuple[Asked, Array], held: Sequence[Array], k: int) -> Array:
            found = slopes(form, np.tile(BOTH, (len(given[1]), 1)), held, k)
            return cast(Array, given[1][:, :, 0, :, None] * found[:, :1] + given[1][:, :, 1, :, None] * found[:, 1:])

        def score(given: tuple[Asked, Array], sums: Array) -> Array:
            first, second = own.terms(given[0], costs, sums)
            return first + second

        goal = Goal(by_type, score, own.ahead.size * (2 * entries(form) + 10), 2 if on_grid else 8, on_grid=on_grid)
        return self._search.least(
            goal, np.zeros(len(asked.ahead), dtype=int), (asked, own.weights(frozen(asked.ahead)))
        )

    def bounds(self, asked: Asked) -> Bounds:
        xp, now, own = self.xp, self.reach.now, self._fine
        asked, signs = entry(asked, np.arange(len(asked.ahead)).repeat(2)), np.tile(SIDES, len(asked.ahead))
        found = self._least(Asked(asked.ahead, asked.at_age * signs, asked.to_failure * signs))
        curves = both_chances(self.laws, self.form, found.points, now + own.ahead[None], FINE)
        fails = both_chances(self.laws, self.form, found.points, now + asked.ahead[:, None], FINE)[:, 1]
        sums = (own.weights(asked.ahead) * curves[:, None]).sum(axis=(2, 3))
        first, second = own.terms(asked, self.costs, xp.concatenate([fails, sums[:, 1:]], axis=1)[..., None])
        values, sizes = (first + second).reshape(-1, 2), (xp.abs(first) + xp.abs(second)).reshape(-1, 2)
        errors = xp.abs(values - (signs * found.value).reshape(-1, 2)) + found.error.reshape(-1, 2)
        return bounds_of(self.laws, found, values, errors, now + asked.ahead, sizes)

    @taped
    def safest(self) -> Array:
        """The time from now whose worst cost rate is least, among the priors of the grids."""
        xp, own, ones = self.xp, self._rough.panels, np.ones(_TRIED)
        # A low ratio of the costs puts it far below the bulk of the lives.
        ends = xp.stack([own.edges[0] * 0.85, xp.minimum(own.edges[-1], 2.5)])

        def zoom(state: tuple[Array, Array]) -> tuple[Array, Array]:
            places = state[0][0] + (state[0][1] - state[0][0]) * np.linspace(0, 1, _TRIED)
            best = self._least(Asked(own.ahead(places), -ones, 0 * ones), on_grid=True).value.argmax()
            return places[xp.clip(best + np.array([-1, 1]), 0, _TRIED - 1)], own.ahead(places[best])

        _ = self._search.tables  # outside the loop, which must not keep them to itself
        return cast(Array, iterated(zoom, (ends, ends[0]), _ZOOMS)[1])


def rounded_down(ages: Array) -> Array:
    """To three digits."""
    xp = library_for(ages)
    power = xp.floor(xp.log10(xp.maximum(ages, tiny() ** 0.5))) - 2
    up, down = xp.round(10.0 ** xp.maximum(-power, 0)), xp.round(10.0 ** xp.maximum(power, 0))
    return cast(Array, xp.floor(ages * up / down) * down / up)
