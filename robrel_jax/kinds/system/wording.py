"""The warnings, the answer and the assumptions of a system model."""

from collections.abc import Iterator

import numpy as np

from robrel_jax.errors import listing, warn
from robrel_jax.kinds.parts.wear_keys import OF_A_UNIT
from robrel_jax.kinds.system.problem import LOOSE, SolvedSystem, SystemProblem, telling_times
from robrel_jax.priors.sets import PriorSet
from robrel_jax.report.text import brief
from robrel_jax.study.wording import between

_ENDLESS = (
    "Under some priors the mean life of the system is infinite, so running to failure may cost nothing. "
    "A nonparametric type need never fail unless its prior falls to 0, and a Weibull type with a small shape "
    "needs more strength, or a learned shape a stronger prior."
)


def review(solved: SolvedSystem) -> None:
    """Warns of loose bounds, of doubtful times and costs, and of conflicts with the priors."""
    if solved.outcome.output.flags.get(LOOSE):
        warn(LOOSE)
    spec, times = solved.problem.spec, solved.problem.numbers.times
    if spec.state and (past := np.count_nonzero(times < spec.state.now)):
        warn(f"{past:,} of the times are before state.now. The times are ages of the system, so it has outlived those.")
    if spec.costs and spec.costs.planned >= spec.costs.failure:
        warn("costs.planned is not below costs.failure, so replacing early cannot pay. The second is the whole cost.")
    if spec.costs and solved.row("run_to_failure_cost_rate").lower == 0:
        warn(_ENDLESS)
    for name, conflict in zip(solved.problem.fixed.signature.types, solved.details.conflict.T, strict=True):
        if spec.types[name].weibull and conflict.any():
            warn(f"Prior-data conflict for {name}: its failures are improbable under every prior.")
        elif when := list(map(brief, np.sort(times[conflict]).tolist())):
            span = listing(when) if len(when) < 7 else f"{len(when)} times from {when[0]} to {when[-1]}"
            span = f"time {span}" if len(when) == 1 else span
            warn(f"Prior-data conflict for {name}, at {span}: the tests are improbable under every prior.")


def headline(solved: SolvedSystem) -> list[int]:
    """Chooses the reliability at a few telling times, and any best cost rate."""
    problem = solved.problem
    return [*(problem.place("reliability", time) for time in telling_times(solved)), *problem.places("best_cost_rate")]


def answer(solved: SolvedSystem) -> Iterator[str]:
    """Says how long the system and its Weibull types may last, and which type widens the bounds most."""
    unit = f" ({solved.problem.spec.unit})" if solved.problem.spec.unit else ""
    state, types = solved.problem.spec.state, solved.problem.fixed.signature.types
    which = f"the system, which works at time {brief(state.now)}," if state else "a new system"
    for row in sorted((solved.row("reliability", time) for time in telling_times(solved)), key=lambda row: row.at or 0):
        yield f"The predictive chance that {which} outlives time {brief(row.at)}{unit} is {between(row)}."
    for row in solved.rows("time_to_reliability"):
        yield f"The time at which that predictive chance falls to {brief(row.at)} is {between(row)}."
    for row in solved.rows("remaining_life"):
        yield f"The time from now until it falls to {brief(row.at)} is {between(row)}."
    for k, prior in list(solved.problem.slots.weibulls.items())[:5]:
        life, b10, shape = (between(solved.row(f"{name} {k}")) for name in OF_A_UNIT)
        yield (
            f"For a new {types[k]}, the predictive mean life is {life}. The predictive 10% quantile of its life (B10) "
            f"is {b10}, which is no credible interval."
        )
        if isinstance(prior.shape, PriorSet):
            yield f"The posterior mean of its shape is {shape}."
    shares = solved.rows("imprecision_share")
    chief = max(shares, key=lambda row: row.upper)
    if len(shares) > 1 and chief.upper > 0:
        yield f"Type {chief.of} causes the largest share of the imprecision, {chief.upper:.0%}."


def assumptions(problem: SystemProblem) -> Iterator[str]:
    """Says what is assumed of the structure, the types, the censoring and the decisions."""
    exchangeable = "Components of one type are exchangeable, and types are independent."
    yield f"The system is coherent and is not repaired. {exchangeable}"
    spec = problem.spec
    if weibulls := [name for name, type_spec in spec.types.items() if type_spec.weibull]:
        yield f"The lives of {listing(weibulls)} are Weibull, with any prior in the set."
        yield "For a Weibull type, censoring says nothing of how long a unit would have lasted."
    if any(isinstance(prior.shape, PriorSet) for prior in problem.slots.weibulls.values()):
        yield "With a learned shape, a mean life leaves out the smallest shapes, whose posterior weight is a millionth."
    if spec.state:
        yield "The system's own components count as data, and those that have not failed are as old as it is."
    if spec.spares:
        yield "A spare is of the same type and age as the others, and runs beside its component."
    if spec.costs:
        yield "A replacement renews the whole system at once. Costs are not discounted."
    if spec.costs and spec.state:
        yield (
            "The system's past age is sunk. Its cost rates are over its mean remaining life, in which new systems "
            "take over once it is replaced, each at its own best age under the same prior."
        )
    if len(weibulls) == len(spec.types):
        return
    whose = "each other type's" if weibulls else "a type's"
    yield f"At each time, {whose} chance of still working has any Beta prior in its set. The bounds hold time by time."
    if problem.fixed.independent:
        yield "Censoring says nothing of how long a unit would have lasted."
    else:
        yield "A censored unit may have failed at any later time, or never."
    if any(record.upper is not None for record in problem.fixed.records):
        yield "A unit that failed within an interval may have done so at any time in it, its ends included."


def decisions(solved: SolvedSystem) -> Iterator[str]:
    """Says where to put a spare and when to replace the system, if the model asks."""
    if solved.problem.fixed.wear is None:
        return
    from robrel_jax.kinds.parts.wear_words import of_replacement, of_spares

    yield from of_spares(solved)
    yield from of_replacement(solved, solved.problem.spec.state.now if solved.problem.spec.state else 0.0)
