"""The cost of replacing a system at an age T, or on failure if that comes first, for each unit of time.

Up to T the expected cost is c = planned R(T) + failure (1 − R(T)), and the expected time is A = ∫ R from now to T.

A new system is followed by like ones for ever, so its cost rate is c / A.

A running system is followed by new ones, whose least cost rate g, under the same prior, is what a further unit of time
is worth. Its past age is sunk, and its best age makes c − g A least. Over its mean remaining life M, which is the same
for every T, that comes to the rate (c + g (M − A)) / M.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, cast

import numpy as np

from robrel_jax.arrays import Array, pytree, tiny
from robrel_jax.numerics.peak import least_between
from robrel_jax.numerics.tape import taped
from robrel_jax.runtime.tracers import library_for, without_gradient
from robrel_jax.wear.curves import BOTH, both_chances
from robrel_jax.wear.form import Form, slopes
from robrel_jax.wear.integrals import SUMS, Cycles, Integrals, Reach, panels_for
from robrel_jax.wear.law import COORDINATES, ROUGH, Axes, Law
from robrel_jax.wear.weibull import WeibullLaw

_FEW_AGES, _MANY_AGES = 32, 129  # among which a new system's best is sought: in the search, and for its result
_MARGIN = 0.15  # in v, around the best ages under the corners of the set


@pytree
class Costs:
    """Of replacing the system as `planned`, and after a `failure`."""

    planned: Any
    failure: Any


def expected_cost(costs: Costs, fails: Array) -> Array:
    return cast(Array, costs.planned + (costs.failure - costs.planned) * fails)


class Subject(NamedTuple):
    """A system, as it is now or as it would be new."""

    laws: Sequence[Law]
    form: Form
    reach: Reach


class Criterion(Protocol):
    """Cost rates as functions of a few sums, each of which is linear in every type's chances at the `times`."""

    times: Array
    present: Integrals

    def weights(self, ahead: Array) -> Array:
        """Gives those of the sums, as [problem, sum, works or fails, time]."""

    def slopes(self, held: Sequence[Array], k: int) -> Array:
        """Gives the system's chances by those of type k, as [problem, works or fails, time, number]."""

    def rates(self, ahead: Array, costs: Costs, sums: Array) -> tuple[Array, Array]:
        """Gives the cost rate at each age and the rate of failures, from sums of [problem, sum, prior]."""


def chances_at(law: Law, axes: Axes, times: Array, fineness: int) -> Array:
    """Takes a negative time for that age of a new unit, so that one table serves a running system and a new one."""
    assert isinstance(law, WeibullLaw)
    xp = library_for(law, times)
    return law.chances_between(axes, xp.where(times < 0, 0.0, law.now), xp.abs(times), fineness)


def _both_slopes(form: Form, held: Sequence[Array], k: int) -> Array:
    return slopes(form, np.tile(BOTH, (len(held[0]), 1)), held, k)


def _rate_of_new(costs: Costs, cycles: Cycles) -> Array:
    return cast(Array, expected_cost(costs, cycles.fails) / library_for(cycles).maximum(cycles.length, tiny() ** 0.5))


def rate_of_running(costs: Costs, cycles: Cycles, least_rate_of_new: Array) -> Array:
    share_left = 1 - cycles.length * cycles.inverse_life
    return cast(Array, expected_cost(costs, cycles.fails) * cycles.inverse_life + least_rate_of_new * share_left)


class OfNew:
    def __init__(self, subject: Subject, present: Integrals) -> None:
        self.times, self.present, self._form = present.ahead, present, subject.form

    def weights(self, ahead: Array) -> Array:
        return self.present.weights(ahead)

    def slopes(self, held: Sequence[Array], k: int) -> Array:
        return _both_slopes(self._form, held, k)

    def rates(self, ahead: Array, costs: Costs, sums: Array) -> tuple[Array, Array]:
        cycles = self.present.cycles(ahead, sums)
        return _rate_of_new(costs, cycles), cycles.inverse_life


class Successors:
    """The new systems that follow a running one, each replaced at the best of some ages that are even in v."""

    def __init__(self, new: Subject, panels: int, ends: Array | None = None) -> None:
        """With no `ends` for v, many ages span all that may be best."""
        self.subject, self.integrals = new, Integrals(panels_for(new.reach, 0.0, panels))
        xp, count = self.integrals.xp, _MANY_AGES if ends is None else _FEW_AGES
        first, last = self.integrals.ages_worth_trying() if ends is None else ends
        self.places = first + (last - first) * np.linspace(0, 1, count)
        self._ages = self.integrals.panels.ahead(self.places)
        each = self.integrals.weights(self._ages)
        self.weights = xp.concatenate([each[:, 0], each[:, 1], each[0, 2:]])  # [sum, works or fails, time]

    def sums_at(self, points: Array, fineness: int) -> Array:
        """Gives the sums under these priors, as [problem, sum, 1]."""
        curves = both_chances(self.subject.laws, self.subject.form, points, self.integrals.ahead[None], fineness)
        sums = curves.reshape(len(curves), -1) @ self.weights.reshape(len(self.weights), -1).T
        return cast(Array, sums[..., None])

    def rates(self, costs: Costs, sums: Array) -> tuple[Array, Array]:
        """Gives the cost rates at the ages as [problem, age, prior], and that of running to failure."""
        xp, count = self.integrals.xp, self._ages.size
        lengths = xp.minimum(self._ages, self.integrals.split)[:, None] + sums[:, count : 2 * count]
        inverse_life = self.integrals.inverse_life(*xp.moveaxis(sums[:, 2 * count :], 1, 0))
        return _rate_of_new(costs, Cycles(sums[:, :count], lengths, inverse_life)), costs.failure * inverse_life

    def least_rate(self, costs: Costs, sums: Array) -> Array:
        """Gives g, as [problem, prior]."""
        xp, (rates, to_failure) = self.integrals.xp, self.rates(costs, sums)
        log_rates = xp.log(xp.maximum(xp.moveaxis(rates, 1, -1), tiny()))
        return cast(Array, xp.minimum(xp.exp(least_between(log_rates)), to_failure))


@taped
def likely_best_ages(new: Subject, costs: Costs) -> Array:
    """Gives a range of v that holds a new system's best ages under the corners of the set of priors."""
    successors = Successors(Subject(without_gradient(new.laws), new.form, new.reach), new.reach.panels)
    xp, places = successors.integrals.xp, successors.places
    corners = (np.arange(2**COORDINATES)[:, None] >> np.arange(COORDINATES) & 1) * 1.0
    points = np.repeat(corners[:, None], len(new.laws), axis=1)
    rates, to_failure = successors.rates(without_gradient(costs), successors.sums_at(points, ROUGH))
    # Where replacing early hardly pays, the best age moves far out and matters little.
    pays = rates.min(axis=1) < 0.999 * to_failure
    best = xp.where(pays, places[rates.argmin(axis=1)], xp.minimum(places[rates.argmin(axis=1)], 1.5))
    return cast(Array, without_gradient(xp.stack([best.min() - _MARGIN, best.max() + _MARGIN])))


class OfRunning:
    def __init__(self, subject: Subject, present: Integrals, successors: Successors) -> None:
        self.present, self._form, self._successors = present, subject.form, successors
        self.times = present.xp.append(subject.reach.now + present.ahead, -successors.integrals.ahead)

    def weights(self, ahead: Array) -> Array:
        xp, of_present, of_new = self.present.xp, self.present.weights(ahead), self._successors.weights
        of_present = xp.pad(of_present, [(0, 0)] * 3 + [(0, of_new.shape[-1])])
        of_new = xp.pad(of_new, [(0, 0)] * 2 + [(self.present.ahead.size, 0)])
        return cast(Array, xp.concatenate([of_present, xp.broadcast_to(of_new, (len(ahead), *of_new.shape))], axis=1))

    def slopes(self, held: Sequence[Array], k: int) -> Array:
        count = self.present.ahead.size
        of_present = _both_slopes(self._form, [chances[:, :count] for chances in held], k)
        of_new = _both_slopes(self._successors.subject.form, [chances[:, count:] for chances in held], k)
        return cast(Array, library_for(of_present, of_new).concatenate([of_present, of_new], axis=2))

    def rates(self, ahead: Array, costs: Costs, sums: Array) -> tuple[Array, Array]:
        cycles = self.present.cycles(ahead, sums[:, :SUMS])
        least_rate_of_new = self._successors.least_rate(costs, sums[:, SUMS:])
        return rate_of_running(costs, cycles, least_rate_of_new), cycles.inverse_life
