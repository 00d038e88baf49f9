"""When to replace a system: its cost rates at some ages, what they save, and the age whose worst case is least."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from robrel_jax.arrays import Array, entry, epsilon, pytree
from robrel_jax.bounds import Bounds
from robrel_jax.runtime import glue
from robrel_jax.runtime.loops import map_alike
from robrel_jax.runtime.tracers import without_gradient
from robrel_jax.wear.criteria import Costs
from robrel_jax.wear.crossing import Clock, crossings_under, whole_life
from robrel_jax.wear.envelope import enveloped, outer
from robrel_jax.wear.integrals import BULK, Bulk
from robrel_jax.wear.law import COORDINATES, Law
from robrel_jax.wear.renewal import Questions, Renewal
from robrel_jax.wear.search import Subject
from robrel_jax.wear.weibull import WeibullLaw

WORTH = 1e-3  # the share of the worst cost rate that an age must save, to be chosen over running to failure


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


def _instead(condition: Array, bounds: Bounds, other: Bounds | float) -> Bounds:
    """Gives the other bounds, or a number, wherever the condition holds."""
    other = other if isinstance(other, Bounds) else Bounds(np.asarray(other), np.asarray(other))
    return replace(
        bounds,
        lower=glue.where(condition, other.lower, bounds.lower),
        upper=glue.where(condition, other.upper, bounds.upper),
        lower_error=glue.where(condition, other.lower_error, bounds.lower_error),
        upper_error=glue.where(condition, other.upper_error, bounds.upper_error),
    )


def _bulk(system: Subject, clock: Clock) -> Bulk:
    """Places the bulk by the corners of the set. It only places the panels, which reach far beyond it."""
    system, clock = without_gradient((system, clock))
    now = system.starts[0]
    corners = np.indices([2] * COORDINATES).reshape(COORDINATES, -1).T
    points = np.tile(1.0 * corners[:, None], (2, len(system.laws), 1))
    stretch = whole_life(now, np.repeat(BULK, len(corners)), clock)
    early_times, late_times = crossings_under(system, points, stretch)[0].reshape(2, -1)
    # A nonparametric type may pass both levels at once, or neither.
    least, most = clock.typical_life * np.array([1e-3, 1e2] if clock.steps.size else [1e-30, 1e12])
    least = glue.maximum(least, 1e3 * epsilon() * now)
    return Bulk(glue.clip(early_times.min(), least, most), glue.clip(late_times.max(), least, most))


def panel_count_for(laws: Sequence[Law]) -> int:
    """Gives more panels to a set whose curves lie far apart, as the places of its lives and known shapes show."""
    weibulls = [law for law in laws if isinstance(law, WeibullLaw)]
    spreads = [law.grid.shape[0] + (0 if law.is_shape_learned else law.grid.shape[2]) for law in weibulls]
    return 8 + max([4, *spreads]) // 2 * 2


def _under_one_prior(systems: list[Subject], bulks: Bulk, costs: Costs, ages: Array) -> Replacement:
    laws = [law.for_means() for law in systems[0].laws if isinstance(law, WeibullLaw)]
    starts = glue.concatenate([system.starts for system in systems])
    subject = Subject(laws, [system.forms[0] for system in systems], starts)
    now = starts[0]
    count = ages.size + 1
    renewal = Renewal(subject, bulks, costs, ages.max() - now, panel_count_for(laws))
    tried = glue.append(ages, renewal.safest_age())
    ahead = glue.where(tried > now, tried - now, 0.0)

    # The questions are the cost rate at each age, the saving at each age, and the cost rate of running to failure.
    lengths = [count, count, 1]
    of_rate = np.repeat([1.0, -1.0, 0.0], lengths)
    of_failures = costs.failure * np.repeat([0.0, 1.0, 1.0], lengths)
    answers = renewal.bounds(Questions(glue.concatenate([ahead, ahead, ahead[:1]]), of_rate, of_failures))
    rates = entry(answers, slice(count))
    savings = entry(answers, slice(count, -1))
    if len(systems) == 1:
        rates = _instead(ahead == 0, rates, np.inf)
        savings = _instead(ahead == 0, savings, -np.inf)
    at_best = glue.rows_of((without_gradient(tried), rates, savings), rates.upper.argmin())
    return Replacement(entry(rates, slice(-1)), entry(savings, slice(-1)), entry(answers, -1), *at_best)


def _time_by_time(systems: list[Subject], bulks: Bulk, costs: Costs, ages: Array, steps: Array) -> Replacement:
    rates, to_failure, safest_age, at_safest = enveloped(systems, bulks, costs, ages, steps)

    def saving(rate: Bounds) -> Bounds:
        return outer(to_failure.lower - rate.upper, to_failure.upper - rate.lower, rate.converged)

    return Replacement(rates, saving(rates), to_failure, safest_age, at_safest, saving(at_safest))


def replacement(systems: list[Subject], costs: Costs, ages: Array, clock: Clock) -> Replacement:
    """Weighs replacing a new system, or a running one that is followed by a new one.

    An age that has passed stands for now.
    """
    now = systems[0].starts[0]
    ages = glue.where(ages < now, now, ages)
    bulks = glue.stack_trees(map_alike(lambda system: _bulk(system, clock), systems))
    if clock.steps.size:
        result = _time_by_time(systems, bulks, costs, ages, clock.steps)
    else:
        result = _under_one_prior(systems, bulks, costs, ages)
    is_never = ~(result.best_cost_rate.upper < (1 - WORTH) * result.run_to_failure_cost_rate.upper)
    return replace(
        result,
        best_age=glue.where(is_never, np.inf, result.best_age),
        best_cost_rate=_instead(is_never, result.best_cost_rate, result.run_to_failure_cost_rate),
        best_saving=_instead(is_never, result.best_saving, 0.0),
    )
