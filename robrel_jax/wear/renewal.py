"""Bounds on the cost rates of replacing a system of Weibull types. One prior holds at all ages."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from robrel_jax.arrays import Array, Numeric, entry, tiny
from robrel_jax.bounds import Bounds
from robrel_jax.numerics.either import iterated
from robrel_jax.numerics.tape import taped
from robrel_jax.runtime.tracers import library_for, without_gradient
from robrel_jax.wear.criteria import (
    Costs,
    Criterion,
    OfNew,
    OfRunning,
    Subject,
    Successors,
    chances_at,
    likely_best_ages,
)
from robrel_jax.wear.curves import SIDES, both_chances, bounds_of, still
from robrel_jax.wear.form import entries
from robrel_jax.wear.integrals import SUMS, Integrals, Reach, panels_for
from robrel_jax.wear.law import FINE
from robrel_jax.wear.search import Goal, Least, Search

_TRIED, _ZOOMS = 9, 3


class Asked(NamedTuple):
    """For `at_age` × the cost rate + `to_failure` × the rate of failures."""

    ahead: Array
    at_age: Array
    to_failure: Array


def _without_derivatives(subject: Subject) -> Subject:
    return Subject(
        without_gradient(subject.laws),
        still(subject.form),
        Reach(*without_gradient(subject.reach[:3]), subject.reach.panels),
    )


class Renewal:
    """For ages that are at most `furthest` from now. A running system comes with the `new` one that follows it."""

    def __init__(self, subject: Subject, new: Subject | None, costs: Costs, furthest: Numeric) -> None:
        self.xp, self.subject, self.costs = library_for(subject.laws), subject, costs
        panels, held = subject.reach.panels, _without_derivatives(subject)
        rough, fine = (Integrals(panels_for(subject.reach, furthest, count)) for count in (panels, 2 * panels))
        self._rough: Criterion = OfNew(held, rough)
        self._fine: Criterion = OfNew(subject, fine)
        self._successors = new and Successors(new, 2 * panels)
        if new and self._successors:
            new = _without_derivatives(new)
            self._rough = OfRunning(held, rough, Successors(new, panels, likely_best_ages(new, costs)))
            self._fine = OfRunning(subject, fine, self._successors)
        self._search = Search(subject.laws, self._rough.times[None], chances_at)

    def _least(self, asked: Asked, on_grid: bool = False) -> Least:
        costs, criterion = without_gradient(self.costs), self._rough
        weights = criterion.weights(without_gradient(asked.ahead))

        def by_type(given: tuple[Asked, Array], held: Sequence[Array], k: int) -> Array:
            return cast(Array, self.xp.einsum("psct,pctn->pstn", given[1], criterion.slopes(held, k), optimize=True))

        def score(given: tuple[Asked, Array], sums: Array) -> Array:
            at_age, of_failures = criterion.rates(given[0].ahead, costs, sums)
            return given[0].at_age[:, None] * at_age + given[0].to_failure[:, None] * of_failures

        numbers = criterion.times.size * 2 * (entries(self.subject.form) + weights.shape[1])
        goal = Goal(by_type, score, numbers, 2 if on_grid else 8, on_grid=on_grid)
        return self._search.least(goal, np.zeros(len(asked.ahead), dtype=int), (asked, weights))

    def _fine_sums(self, ahead: Array, points: Array) -> Array:
        """Gives the sums under one prior for each problem. The chance of failure is taken at the very age."""
        xp, (laws, form, reach), present = self.xp, self.subject, self._fine.present
        curves = both_chances(laws, form, points, reach.now + present.ahead[None], FINE)
        fails = both_chances(laws, form, points, reach.now + ahead[:, None], FINE)[:, 1]
        integrals = (present.weights(ahead) * curves[:, None]).sum(axis=(2, 3))[:, 1:SUMS]
        of_new = [self._successors.sums_at(points, FINE)] if self._successors else []
        return cast(Array, xp.concatenate([fails[..., None], integrals[..., None], *of_new], axis=1))

    def bounds(self, asked: Asked) -> Bounds:
        xp, (laws, _, reach) = self.xp, self.subject
        asked, signs = entry(asked, np.arange(len(asked.ahead)).repeat(2)), np.tile(SIDES, len(asked.ahead))
        extreme = self._least(Asked(asked.ahead, asked.at_age * signs, asked.to_failure * signs))
        at_age, of_failures = self._fine.rates(asked.ahead, self.costs, self._fine_sums(asked.ahead, extreme.points))
        first, second = asked.at_age * at_age[:, 0], asked.to_failure * of_failures[:, 0]
        values, sizes = (first + second).reshape(-1, 2), (xp.abs(first) + xp.abs(second)).reshape(-1, 2)
        errors = xp.abs(values - (signs * extreme.value).reshape(-1, 2)) + extreme.error.reshape(-1, 2)
        return bounds_of(laws, extreme, values, errors, reach.now + asked.ahead, sizes)

    @taped
    def safest(self) -> Array:
        """The time from now whose worst cost rate is least, among the priors of the grids."""
        xp, present = self.xp, self._rough.present

        def zoomed(ends: Array, count: int) -> tuple[Array, Array]:
            places, ones = ends[0] + (ends[1] - ends[0]) * np.linspace(0, 1, count), np.ones(count)
            best = self._least(Asked(present.panels.ahead(places), -ones, 0 * ones), on_grid=True).value.argmax()
            return places[xp.clip(best + np.array([-1, 1]), 0, count - 1)], present.panels.ahead(places[best])

        # The first look is a close one, since the cost may have several dips.
        first = zoomed(present.ages_worth_trying(), 3 * _TRIED)
        return iterated(lambda state: zoomed(state[0], _TRIED), first, _ZOOMS)[1]


def rounded_down(ages: Array) -> Array:
    """To three digits."""
    xp = library_for(ages)
    power = xp.floor(xp.log10(xp.maximum(ages, tiny() ** 0.5))) - 2
    up, down = xp.round(10.0 ** xp.maximum(-power, 0)), xp.round(10.0 ** xp.maximum(power, 0))
    return cast(Array, xp.floor(ages * up / down) * down / up)
