"""What is known of each type at each time: its prior set, and how many tested units outlived that time."""

from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from robrel_jax.arrays import Array, Numeric, pytree
from robrel_jax.checks import shown
from robrel_jax.errors import InputError
from robrel_jax.priors.sets import Interval, PriorSet
from robrel_jax.runtime import glue
from robrel_jax.runtime.loops import map_items
from robrel_jax.runtime.padding import padded_size
from robrel_jax.runtime.tracers import is_traced

CENSORING = ("worst-case", "independent")


@pytree
class Tests:
    """Holds test records of one type. `failed` is false for a unit still working at its time; `counts` groups units.

    With `upper`, a unit that failed did so at some time from its `times` to its `upper`. One that is left-censored has
    a time of 0. The `upper` of a unit that has not failed is not used. `entry` is the age from which a unit was
    watched, which only a Weibull type can allow for.
    """

    __test__ = False  # pytest would take the name for a test class

    times: Array
    failed: Numeric = True
    counts: Numeric = 1.0
    upper: Array | None = None
    entry: Numeric | None = None


@pytree
class PriorTable:
    """Holds a prior set that varies in time. Row i holds from `times[i]` until the next time.

    `mean`, the prior probability of still working, and `strength` are numbers, arrays or Intervals of arrays.
    """

    times: Array
    mean: Any
    strength: Any


class Evidence(NamedTuple):
    """Holds arrays of [time, type].

    Each Interval holds the value for the lower and for the upper bound on reliability.
    """

    prior: PriorSet
    survivors: Interval
    failures: Interval


def stack_tests(records: list[Tests]) -> Tests:
    """Stacks the records as [type, record].

    They are sorted by time with failures first, and padded with counts of 0.
    """
    length = padded_size(max(record.times.size for record in records))
    rows = []
    ranged = any(record.upper is not None for record in records)
    for record in records:
        order = glue.lexsort((-record.failed, record.times))
        fills = [(record.times, np.inf), (record.failed, 0.0), (record.counts, 0.0)]
        if ranged:
            fills.append((record.times if record.upper is None else record.upper, np.inf))
        rows.append(
            [
                glue.pad(glue.rows_of(column, order), (0, length - order.size), constant_values=fill)
                for column, fill in fills
            ]
        )
    return Tests(*map(glue.stack, zip(*rows, strict=True)))


def rising_mean(name: str, times: Array, mean: Interval) -> str | None:
    """Gives a warning if a prior probability of still working rises with time."""
    order = np.argsort(times)
    is_rising = np.any(
        [np.diff(np.broadcast_to(end, times.shape)[order]) > 0 for end in (mean.lower, mean.upper)], axis=0
    )
    if not is_rising.any():
        return None
    when = shown(times[order][1:][is_rising][0])
    return f"The prior mean of {name} rises at time {when}. It is a probability of still working, so it should not."


def distinct_times(parts: list[Array]) -> Array:
    """Joins arrays of times, with 0 for infinite padding. Under jit a shape is static, so equal times all stay."""
    times = glue.concatenate(parts)
    times = glue.where(times < np.inf, times, 0.0)
    return times if is_traced(times) else np.unique(times)


def step_times(priors: list[PriorSet | PriorTable], tests: Tests) -> Array:
    """Gives every time at which a bound can change: 0, the tests' times, and the rows of the prior tables."""
    parts = [np.zeros(1), tests.times.ravel(), *(prior.times for prior in priors if isinstance(prior, PriorTable))]
    return distinct_times(parts if tests.upper is None else [*parts, tests.upper.ravel()])


def require_exact_times(records: list[Tests], independent: bool) -> None:
    """Refuses failures that are known only to an interval, if censoring is taken as independent."""
    if independent and any(record.upper is not None for record in records):
        raise InputError('censoring = "independent" needs exact times of failure. For intervals, use "worst-case".')


def refuse_late_entry(name: str, tests: Tests) -> None:
    """Refuses units that were watched only from some age.

    They would count as having outlived all the ages before it.
    """
    if tests.entry is not None and (is_traced(tests.entry) or np.any(tests.entry)):
        raise InputError(
            f"Units of {name} have entry ages, but a nonparametric type takes every unit as watched from new. Make it "
            "a Weibull type, or leave out the units whose entry is above 0."
        )


def prior_at(table: PriorTable, times: Array) -> PriorSet:
    """Looks up the row of the table that holds at each time."""
    order = glue.argsort(table.times)
    rows_begun = glue.searchsorted(glue.sort(table.times), times, side="right")
    rows = glue.rows_of(order, glue.maximum(rows_begun - 1, 0))
    return glue.rows_of(PriorSet(table.mean, table.strength), rows)


def _outcomes(tests: Tests, times: Array, independent: bool) -> tuple[Interval, Interval]:
    """Gives survivors and failures of one type, whose records are in order of time, failures first."""

    def until(amounts: Array, side: str) -> Array:
        return glue.rows_of(glue.append(0.0, amounts.cumsum()), glue.searchsorted(tests.times, times, side=side))

    counts = glue.asarray(tests.counts)
    failing = counts * tests.failed
    leaving = counts * (1 - tests.failed)
    # A unit that failed at t has not outlived it; one censored at t has.
    failed = until(failing, "right")
    censored = until(leaving, "left")
    working = glue.maximum(counts.sum() - failed - censored, 0.0)
    if not independent:
        surely = failed
        if tests.upper is not None:
            order = glue.argsort(tests.upper)
            ended = glue.searchsorted(tests.upper[order], times, side="right")
            surely = glue.rows_of(glue.append(0.0, glue.rows_of(failing, order).cumsum()), ended)
        return Interval(working, working + censored + (failed - surely)), Interval(failed + censored, surely)

    # Peto's effective sample size, N = at risk / S, falls by 1 / S at each censoring. The survivors are those at
    # risk, and the failures are N (1 − S), for the Kaplan-Meier estimate S.
    at_risk = counts[::-1].cumsum()[::-1]
    hazard = glue.where(at_risk == 0, 0.0, failing / glue.where(at_risk == 0, 1.0, at_risk))
    survival = (1 - glue.where(hazard >= 1, 0.0, hazard)).cumprod()
    size = counts.sum() - until(leaving / survival, "left")
    # Summing the steps of S keeps the digits of a small share, which 1 − S would lose.
    steps_down = hazard * glue.append(1.0, survival[:-1])
    share_failed = glue.where(until(hazard >= 1, "right") > 0, 1.0, until(steps_down, "right"))
    size = glue.where((working == 0) & (share_failed < 1), 0.0, size)
    failures = glue.where(censored > 0, size * share_failed, failed)
    return Interval(working, working), Interval(failures, failures)


def gather(times: Array, priors: list[PriorSet | PriorTable], tests: Tests, independent: bool) -> Evidence:
    """Gathers the priors and the counts of each type at each time. `tests` holds padded arrays of [type, record]."""
    rows = [prior_at(prior, times) if isinstance(prior, PriorTable) else prior for prior in priors]
    prior = jax.tree.map(lambda *ends: glue.stack([glue.broadcast_to(end, times.shape) for end in ends], 1), *rows)
    of_type = partial(_outcomes, times=times, independent=independent)
    outcomes = map_items(of_type, tests, times)
    return Evidence(prior, *jax.tree.map(lambda by_type: by_type.T, outcomes))
