"""The warnings, the answer and the assumptions of a system model."""

from collections.abc import Iterator

import numpy as np

from robrel_jax.errors import listing, warn
from robrel_jax.kinds.system.problem import LOOSE, SolvedSystem, SystemProblem, telling_times
from robrel_jax.report.text import brief
from robrel_jax.study.wording import between


def review(solved: SolvedSystem) -> None:
    if solved.outcome.output.flags.get(LOOSE):
        warn(LOOSE)
    for name, conflict in zip(solved.problem.fixed.signature.types, solved.details.conflict.T, strict=True):
        if when := list(map(brief, np.sort(solved.problem.numbers.times[conflict]).tolist())):
            times = listing(when) if len(when) < 7 else f"{len(when)} times from {when[0]} to {when[-1]}"
            times = f"time {times}" if len(when) == 1 else times
            warn(f"Prior-data conflict for {name}, at {times}: the tests lie outside what the prior expects.")


def headline(solved: SolvedSystem) -> list[int]:
    return [solved.problem.place("reliability", time) for time in telling_times(solved)]


def answer(solved: SolvedSystem) -> Iterator[str]:
    unit = f" ({solved.problem.spec.unit})" if solved.problem.spec.unit else ""
    for row in sorted((solved.row("reliability", time) for time in telling_times(solved)), key=lambda row: row.at or 0):
        yield f"The chance that a new system outlives time {brief(row.at)}{unit} is {between(row)}."
    for row in solved.rows("time_to_reliability"):
        yield f"The time at which its reliability falls to {brief(row.at)} is {between(row)}."
    chief = max(shares := solved.rows("imprecision_share"), key=lambda row: row.upper)
    if len(shares) > 1 and chief.upper > 0:
        yield f"Type {chief.of} causes the largest share of the imprecision, {chief.upper:.0%}."


def assumptions(problem: SystemProblem) -> Iterator[str]:
    exchangeable = "Components of one type are exchangeable, and types are independent."
    yield f"The system is coherent and is not repaired. {exchangeable}"
    yield "At each time, a type's chance of still working has any Beta prior in its set. The bounds hold time by time."
    if problem.fixed.independent:
        yield "Censoring says nothing of how long a unit would have lasted."
    else:
        yield "A censored unit may have failed at any later time, or never."
    if any(one.upper is not None for one in problem.fixed.records):
        yield "A unit that failed within an interval may have done so at any time in it, its ends included."
