"""Spares, replacement and the choice between two designs. Each difference is taken under one and the same prior."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import jax
import numpy as np

from robrel_jax.arrays import Array, entry, pytree
from robrel_jax.bounds import Bounds
from robrel_jax.runtime.tracers import library_for, without_gradient
from robrel_jax.wear import renewal
from robrel_jax.wear.criteria import Costs, Subject
from robrel_jax.wear.crossing import Clock, crossings
from robrel_jax.wear.curves import BOTH, Asked, both_chances, sums
from robrel_jax.wear.envelope import enveloped, outer
from robrel_jax.wear.form import FIRST_SPARE, Form
from robrel_jax.wear.integrals import BULK
from robrel_jax.wear.law import COORDINATES, Law
from robrel_jax.wear.lifetime import for_means, reach_of
from robrel_jax.wear.renewal import Renewal, rounded_down
from robrel_jax.wear.weibull import WeibullLaw

WORTH = 1e-3  # of the worst cost rate, which an age must save to be chosen over running to failure


@pytree
class Replacement:
    """Costs for each unit of time. A running system's are over its mean remaining life, with new ones after it.

    Attributes:
        cost_rate: of replacing the system at each age, or on failure if that comes first.
        saving: what that saves over running to failure, under one and the same prior.
        run_to_failure_cost_rate: the cost rate of replacing only on failure.
        best_age: the age whose upper cost rate is least: one of those, or another of three digits.
            It is infinite for running to failure.
        best_cost_rate, best_saving: at that age.
    """

    cost_rate: Bounds
    saving: Bounds
    run_to_failure_cost_rate: Bounds
    best_age: Array
    best_cost_rate: Bounds
    best_saving: Bounds


def _shaped(bounds: Bounds, *shape: int) -> Bounds:
    return cast(Bounds, jax.tree.map(lambda leaf: leaf.reshape(shape), bounds))


def spare_gains(laws: Sequence[Law], form: Form, times: Array, levels: Sequence[int]) -> Bounds:
    """As [time, component]."""
    rows, targets = np.arange(times.size).repeat(len(levels)), FIRST_SPARE + np.tile(levels, times.size)[:, None]
    return _shaped(sums(laws, [form], times, rows, Asked(targets, np.ones(targets.shape))), times.size, len(levels))


def spare_leads(laws: Sequence[Law], form: Form, times: Array, levels: Sequence[int]) -> Bounds:
    """How much more each spare gains than the best of the others. Below 0, one other beats it under every prior."""
    xp, count, (first, second) = library_for(laws, times), len(levels), np.triu_indices(len(levels), 1)
    targets = FIRST_SPARE + np.tile(np.asarray(levels)[np.stack([first, second], axis=1)], (times.size, 1))
    asked = Asked(targets, np.tile([1.0, -1.0], (len(targets), 1)))
    found = _shaped(sums(laws, [form], times, np.arange(times.size).repeat(first.size), asked), times.size, -1)
    rivals = np.argsort(np.append(first, second), kind="stable").reshape(count, count - 1)
    # No spare is to be ruled out by an error.
    low, high = (
        found.lower - found.lower_error * (found.lower != 0),
        found.upper + found.upper_error * (found.upper != 0),
    )
    lower, upper = (
        xp.concatenate([own, -other], axis=1)[:, rivals].min(axis=2) for own, other in ((low, high), (high, low))
    )
    return replace(outer(lower, upper, xp.all(found.converged)), lower_error=0.0)


def difference(laws: Sequence[Law], forms: Sequence[Form], times: Array) -> Bounds:
    """The reliability of the first form less that of the second, from whichever chances are the smaller."""
    xp, middle = library_for(laws, times), np.full((times.size, len(laws), COORDINATES), 0.5)
    fails = sum(
        both_chances(without_gradient(laws), form, middle, without_gradient(times)[:, None])[:, 1] for form in forms
    )
    weights = xp.where(fails < 1, np.array([0.0, -1.0, 0.0, 1.0]), np.array([1.0, 0.0, -1.0, 0.0]))
    return sums(laws, forms, times, np.arange(times.size), Asked(np.tile(BOTH, (times.size, 1)), weights))


def _instead(never: Array, bounds: Bounds, value: Bounds | float) -> Bounds:
    """Where `never` holds, this value."""
    other = value if isinstance(value, Bounds) else Bounds(np.asarray(value), np.asarray(value))
    fields = ("lower", "upper", "lower_error", "upper_error")
    where = library_for(never, bounds, other).where
    return replace(bounds, **{name: where(never, getattr(other, name), getattr(bounds, name)) for name in fields})


def _of_one_prior(subject: Subject, new: Subject | None, costs: Costs, ages: Array) -> Replacement:
    xp, now, count = library_for(subject.laws, ages), subject.reach.now, ages.size
    own = Renewal(subject, new, costs, ages.max() - now)
    safest = xp.maximum(rounded_down(without_gradient(now) + own.safest()), without_gradient(now))
    tried, ones = xp.append(ages, safest), np.ones(count + 1)
    ahead = xp.where(tried > now, tried - now, 0.0)
    at_age, to_failure = np.concatenate([ones, -ones, [0.0]]), costs.failure * np.concatenate([0 * ones, ones, [1.0]])
    found = own.bounds(renewal.Asked(xp.concatenate([ahead, ahead, ahead[:1]]), at_age, to_failure))
    rates, savings = (entry(found, slice(first, first + count + 1)) for first in (0, count + 1))
    if new is None:
        rates, savings = _instead(ahead == 0, rates, np.inf), _instead(ahead == 0, savings, -np.inf)
    best, most = xp.argmin(rates.upper), slice(count)
    at_best = entry(jax.tree.map(xp.asarray, (without_gradient(tried), rates, savings)), best)
    return Replacement(entry(rates, most), entry(savings, most), entry(found, -1), *at_best)


def _time_by_time(subject: Subject, new: Subject | None, costs: Costs, ages: Array, steps: Array) -> Replacement:
    rates, running, age, best = enveloped(subject, new, costs, ages, steps)

    def saving(own: Bounds) -> Bounds:
        return outer(running.lower - own.upper, running.upper - own.lower, library_for(own).asarray(own.converged))

    return Replacement(rates, saving(rates), running, age, best, saving(best))


def _subject(laws: Sequence[Law], form: Form, clock: Clock) -> Subject:
    bulk = crossings(laws, form, np.array(BULK), clock)
    return Subject(for_means(laws), form, reach_of(laws, bulk, clock))


def replacement(
    laws: Sequence[Law], form: Form, new_form: Form | None, costs: Costs, ages: Array, clock: Clock
) -> Replacement:
    """A running system also has the form that it would have new. An age that has passed stands for now."""
    xp, subject, new = library_for(laws, ages), _subject(laws, form, clock), None
    if new_form is not None:
        new = _subject([law.from_new() for law in laws], new_form, clock._replace(now=0.0))
    ages, parametric = xp.where(ages < clock.now, clock.now, ages), all(isinstance(law, WeibullLaw) for law in laws)
    found = (
        _of_one_prior(subject, new, costs, ages)
        if parametric
        else _time_by_time(subject, new, costs, ages, clock.steps)
    )
    never = ~(found.best_cost_rate.upper < (1 - WORTH) * found.run_to_failure_cost_rate.upper)
    return replace(
        found,
        best_age=xp.where(never, np.inf, found.best_age),
        best_cost_rate=_instead(never, found.best_cost_rate, found.run_to_failure_cost_rate),
        best_saving=_instead(never, found.best_saving, 0.0),
    )
