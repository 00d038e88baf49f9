"""The warnings, the answer and the assumptions of a fault-tree model."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from robrel_jax.arrays import entry
from robrel_jax.bounds import Bounds
from robrel_jax.checks import shown
from robrel_jax.errors import listing, warn
from robrel_jax.fault_tree.kernels import FaultTreeBounds
from robrel_jax.kinds.fault_tree.problem import SolvedTree, TreeProblem
from robrel_jax.kinds.parts.priors import warn_of_conflict
from robrel_jax.plant import model
from robrel_jax.plant.negative import warn_of_negative
from robrel_jax.report.rows import Row
from robrel_jax.study.wording import between, percent

_TIE = 1e-9
_MOST_NAMED = 3
_NEARLY_EQUAL = 1.02


def _attains_infinity(bounds: Bounds) -> np.ndarray:
    return np.asarray(np.isinf(bounds.upper) & np.isfinite(bounds.upper_error))


def _warn_of_infinities(top_bounds: FaultTreeBounds, events: np.ndarray) -> None:
    reduction, achievement = top_bounds.risk_reduction, top_bounds.risk_achievement
    if needed := listing(events[np.isinf(reduction.lower)]):
        warn(f"risk_reduction is infinite for {needed}: without any one of these, the top event cannot occur.")
    if may_be := listing(events[_attains_infinity(reduction) & np.isfinite(reduction.lower)]):
        warn(f"risk_reduction is infinite for {may_be} under some priors, which make every other cause impossible.")
    if impossible := listing(events[_attains_infinity(achievement)]):
        warn(f"risk_achievement is infinite for {impossible}, because the top event's probability can be 0.")


def _review_groups(problem: TreeProblem) -> None:
    for name, group in problem.groups.items():
        alpha = problem.inputs.at(group.alpha)
        for j in range(1, alpha.counts.size):
            alpha.warn_of_conflict(f"groups.{name}, events of multiplicity {j + 1}", j)
        warn_of_negative(f"groups.{name}", group.left, problem.power, problem.value_of)


def _warn_of_drifting_tests(problem: TreeProblem) -> None:
    """Warns of test intervals that nearly agree.

    A year of 8,760 hours beside one of 8,766 is more likely a slip than a plan, and it changes the average.
    """
    paths, vector = problem.inputs.paths, problem.inputs.vector
    named = {float(vector[slot]): path for path, slot in paths.items() if path.endswith(".test_interval")}
    for shorter, longer in pairwise(sorted(named)):
        if longer < _NEARLY_EQUAL * shorter:
            warn(
                f"{named[shorter]} is {shown(shorter)} and {named[longer]} is {shown(longer)}, so their tests drift "
                "apart. If they are made together, give both one interval: channels that are tested together fail "
                "together more often."
            )


def review(solved: SolvedTree) -> None:
    """Refuses impossible values, and warns of infinities, of conflicts and of tests that drift apart."""
    problem, top_bounds = solved.problem, solved.details.bounds.top
    model.review(problem.prepared, solved.details)
    if problem.prepared.top and top_bounds:
        _warn_of_infinities(top_bounds, np.array(problem.prepared.top.tree.events, dtype=object))
    for i, path in enumerate(problem.records):
        warn_of_conflict(f"{path}.failures", *entry(problem.numbers.records or (), i))
    _review_groups(problem)
    _warn_of_drifting_tests(problem)


def likeliest(solved: SolvedTree) -> list[int]:
    """Gives the places of the sequences, by their frequencies if they have any."""
    problem = solved.problem
    places = problem.places(*problem.named("sequence_frequency") or problem.named("sequence_probability"))
    return sorted(places, key=lambda place: -solved.all_rows[place].upper)


def headline(solved: SolvedTree) -> list[int]:
    """Chooses the end states and the top event, or else the likeliest sequences."""
    places = solved.problem.places
    top = places("top_probability") + places("top_quantile")[-1:] + places("point_probability")
    return places("end_state_frequency") + top or likeliest(solved)[:_MOST_NAMED]


def _leaders(rows: list[Row]) -> Iterator[str]:
    """Says which events may contribute most. One is out of the running only if its whole range lies under another's."""
    floor = max((row.lower for row in rows), default=0.0)
    rivals = sorted((row for row in rows if row.upper >= floor - _TIE * abs(floor)), key=lambda row: -row.upper)
    if not rivals or rivals[0].upper <= 0:
        return
    names = listing(str(row.of) for row in rivals)
    if rivals[0].method == "approximate":
        yield f"The ranges are approximate, but suggest that what contributes most is among: {names}."
    elif len(rivals) == 1:
        yield f"The event that contributes most is {names}."
    elif all(floor - _TIE * abs(floor) <= row.lower and row.upper <= floor + _TIE * abs(floor) for row in rivals):
        yield f"These events share the lead: {names}."
    else:
        yield f"The ranges overlap, so any of these events may lead: {names}."


def answer(solved: SolvedTree) -> Iterator[str]:
    """Says how likely the end states and the top event are, and what contributes most."""
    prepared = solved.problem.prepared
    mean_of = "posterior mean of the " if prepared.planned and prepared.planned.compiled.program.random else ""
    for row in solved.rows("end_state_frequency"):
        yield f"The {mean_of}frequency of {row.of} is {between(row)}."
    if prepared.top:
        random, top = prepared.top.compiled.program.random, prepared.top.tree.top
        probability = between(solved.row("top_probability"))
        yield f"The {'posterior mean of the ' * random}probability of {top} is {probability}."
        for row in solved.rows("top_quantile")[-1:] if random else ():
            level = percent(float(row.at or 0))
            yield f"Its {level} posterior quantile, a one-sided credible limit, is {between(row)}."
        yield from _leaders(solved.rows("fussell_vesely"))
    for row in (solved.all_rows[place] for place in likeliest(solved)[:1]):
        what = row.quantity.removeprefix("sequence_")
        yield (
            f"The sequence that may be likeliest is {row.of} after {row.at}. "
            f"The {mean_of}{what} of that sequence is {between(row)}."
        )
    chief = max(solved.rows("imprecision_share"), key=lambda row: row.upper, default=None)
    if chief and chief.upper > 0:
        yield f"The prior most worth working on is that of {chief.of}."


def assumptions(problem: TreeProblem) -> Iterator[str]:
    """Says what is independent, what is shared, and how time enters."""
    yield (
        "Given their probabilities, the basic events are independent. Every combination counts; no cut set is left out."
    )
    yield "Uncertain inputs are independent of each other. Events that use the same parameter share its value."
    if any(path in problem.inputs.paths for path in (f"{record}.exposure" for record in problem.records)):
        yield "Each rate is constant. Exposures and times are all in one unit."
    if any(path.endswith(".test_interval") for path in problem.inputs.paths):
        yield (
            "Each probability and frequency is an average over time. All tests run on one clock, from their offsets, "
            "and each finds and mends a failure at once."
        )
    for name in problem.groups:
        kind = "an unlike pair" if problem.groups[name].left else f"alike, and {problem.spec.groups[name].testing}"
        yield f"The members of {name} are {kind}. Their alpha factors are independent of their totals."
    if problem.spec.end_states:
        yield "An end state is the sum of its sequences, which must exclude each other, all under one prior."
    if problem.spec.band:
        surrounds = "The band surrounds each input that has one distribution."
        yield f"{surrounds} Numbers, intervals and prior sets stay as given."
    if "mission_time" in problem.inputs.paths:
        time = problem.inputs.vector[problem.inputs.paths["mission_time"]]
        yield f"The mission time is {time:g}{f' ({problem.spec.unit})' if problem.spec.unit else ''}."
    if problem.spec.top_data:
        yield "Data on the top event update its own rows. The point probability and the events' rows leave them out."
