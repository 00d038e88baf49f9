"""A group of like components, any number of which can fail together."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from robrel_jax.arrays import Array, entry, pytree, static
from robrel_jax.common_cause.group_kernels import MAX_GROUP, group_bounds
from robrel_jax.conjugate.conflicts import in_conflict
from robrel_jax.kinds.parts import one_count
from robrel_jax.kinds.parts.alpha import Alpha, AlphaSpec, read_alpha
from robrel_jax.kinds.parts.counts import Observed, RateSpec, read_rate
from robrel_jax.kinds.parts.priors import CONFLICT, INSIDE_TRIALS, random_prior, strength_chart, warn_of_conflict
from robrel_jax.priors.sets import PriorSet
from robrel_jax.proof.branching import Enclosed
from robrel_jax.proof.common_cause import event_rates
from robrel_jax.report.charts import Chart, ranges
from robrel_jax.runtime.stages import staged
from robrel_jax.study import SIDES, Block, Growth, Kind, Ledger, Output, Problem, Solved, Source, Trial, Trials, Twin
from robrel_jax.study.schema import Spec
from robrel_jax.study.trials import probes
from robrel_jax.study.wording import between


class Schema(Spec):
    """Holds the keys of a common-cause group."""

    alpha: AlphaSpec
    total: RateSpec
    testing: Literal["non-staggered", "staggered"] = "non-staggered"


class Numbers(NamedTuple):
    """Holds the counts of events and the records of the total rate, with their priors."""

    alpha: Alpha
    total: Observed


@pytree
class Fixed:
    """Says how the group is tested."""

    staggered: bool = static()


GroupProblem = Problem[Schema, Numbers, Fixed]
SolvedGroup = Solved[GroupProblem, None]


def read(spec: Schema, source: Source, capacity: int | None) -> GroupProblem:
    """Reads a common-cause group."""
    ledger = Ledger()
    sizes = range(1, len(spec.alpha.counts) + 1)
    unit = spec.per_unit
    slots = Numbers(read_alpha(ledger, spec.alpha, MAX_GROUP), total := read_rate(ledger, "total.", spec.total))
    blocks = [Block("event_rate", at=sizes, unit=unit), Block("alpha", at=sizes), Block("total_rate", unit=unit)]
    growth = Growth(total.size, total.failures, ("event_rate", "total_rate"), "exposure")
    fixed = Fixed(spec.testing == "staggered")
    return Problem(spec, ledger.checked(), slots, fixed, blocks, cost=len(sizes) ** 2, growth=growth)


@staged()
def kernel(numbers: Numbers, fixed: Fixed, seed: Array) -> Output[None]:
    """Bounds the rate of each event, the alpha factors and the total rate."""
    analysed = group_bounds(numbers.alpha.counts, numbers.alpha.prior, *numbers.total, fixed.staggered)
    bounds = {"event_rate": analysed.event_rate, "alpha": analysed.alpha, "total_rate": analysed.total_rate}
    return Output(bounds, {CONFLICT: in_conflict(*numbers.total) | numbers.alpha.conflicts().any()}, None)


def review(solved: SolvedGroup) -> None:
    """Warns of counts that conflict with their priors."""
    alpha, total = solved.problem.numbers
    warn_of_conflict("total.failures", *total)
    for j in range(alpha.counts.size):
        alpha.warn_of_conflict(f"events of multiplicity {j + 1}", j)


def headline(solved: SolvedGroup) -> list[int]:
    """Chooses the rate at which all fail, and that at which one fails alone."""
    return [solved.problem.place("event_rate", at) for at in (-1, 0)]


def answer(solved: SolvedGroup) -> Iterator[str]:
    """Says how often all the components fail together, and how often one fails alone."""
    every = solved.row("event_rate", -1)
    yield f"The posterior mean of the rate at which all {every.at} components fail together is {between(every)}."
    yield f"That of one given component alone is {between(solved.row('event_rate'))}."


def assumptions(problem: GroupProblem) -> Iterator[str]:
    """Says that the components are alike, and which priors they may have."""
    yield f"The {len(problem.spec.alpha.counts)} components are alike, and their testing is {problem.spec.testing}."
    yield "Each fails at a constant total rate, with any Gamma prior in the stated set."
    yield "The alpha factors have any Dirichlet prior in their set, independent of the rate."


def charts(solved: SolvedGroup) -> list[Chart]:
    """Plots the event rates, and how the strength of the alpha prior moves them."""
    problem = solved.problem
    rates = solved.bounds["event_rate"]
    rows = solved.rows("event_rate")
    title = "The rate at which a given set of components fails"
    names = [f"{row.at} of {len(rows)}" for row in rows]
    bars = ranges(title, f"rate {problem.spec.per_unit or ''}".strip(), names, rates.lower, rates.upper)
    strength = problem.slots.alpha.prior.strength
    every = [problem.place("event_rate", -1)]
    return [bars, strength_chart(solved, strength, "the prior of the alpha factors", "rate", every)]


def trials(solved: SolvedGroup, rng: np.random.Generator) -> Trials:
    """Plans NUTS at the priors that attain each bound, and at some inside the set."""
    from robrel_jax import mcmc

    problem = solved.problem
    bounds = solved.bounds
    alpha, total = solved.problem.numbers

    def trial(alphas: PriorSet, rate: PriorSet, side: str, **entries: int | None) -> Trial:
        return Trial((alpha.counts, alphas, total.failures, total.size, rate), probes(problem, side, entries))

    every = dict.fromkeys(problem.grids)
    planned = [
        trial(random_prior(alpha.prior, rng, simplex=True), random_prior(total.prior, rng), "inside", **every)
        for _ in range(INSIDE_TRIALS)
    ]
    for j in np.roll(range(alpha.counts.size), 1).tolist():
        for side, attained in SIDES:
            at = entry(getattr(bounds["event_rate"], attained), j)
            planned.append(trial(at["alpha"], at["total"], side, event_rate=j))
            extreme = alpha.extreme(j, side, getattr(bounds["alpha"], attained).strength[j])
            once = {} if j else {"total_rate": None}
            planned.append(trial(extreme, getattr(bounds["total_rate"], attained), side, alpha=j, **once))
    return Trials(Twin(mcmc.common_cause_group, (("testing", problem.spec.testing),)), planned)


def prove(problem: GroupProblem, tolerance: float) -> dict[str, Enclosed]:
    """Encloses the event rates."""
    alpha, total = problem.numbers
    return {"event_rate": event_rates(*alpha, one_count.mean(*total), tolerance)}


KIND = Kind(Schema, read, kernel, review, headline, answer, assumptions, charts, trials, prove=prove)
