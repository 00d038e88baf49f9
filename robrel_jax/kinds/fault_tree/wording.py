"""The warnings, the answer and the assumptions of a fault-tree model."""

from collections.abc import Iterator

import numpy as np

from robrel_jax.errors import listing, warn
from robrel_jax.fault_tree import model
from robrel_jax.kinds.fault_tree.problem import SolvedTree, TreeProblem
from robrel_jax.study.wording import between, percent

_LEADERS = {
    "fussell_vesely": "The event that contributes most is",
    "imprecision_share": "The prior most worth working on is that of",
}


def review(solved: SolvedTree) -> None:
    found, events = solved.details.found, np.array(solved.problem.prepared.tree.events, dtype=object)
    model.review(solved.problem.prepared, found, solved.details.validity)
    if needed := listing(events[np.isinf(found.risk_reduction.upper)]):
        warn(f"risk_reduction is infinite for {needed}: without any one of these, the top event cannot occur.")
    if impossible := listing(events[np.isinf(found.risk_achievement.upper)]):
        warn(f"risk_achievement is infinite for {impossible}, because the top event's probability can be 0.")


def headline(solved: SolvedTree) -> list[int]:
    places = solved.problem.places
    return places("top_probability") + places("top_quantile")[-1:] + places("point_probability")


def answer(solved: SolvedTree) -> Iterator[str]:
    random, top = solved.problem.fixed.program.random, solved.problem.prepared.tree.top
    yield f"The {'mean ' * random}probability of {top} is {between(solved.row('top_probability'))}."
    for row in solved.rows("top_quantile")[-1:] if random else ():
        yield f"Its {percent(float(row.at or 0))} quantile is {between(row)}."
    for quantity, phrase in _LEADERS.items():
        chief = max(solved.rows(quantity), key=lambda row: row.upper, default=None)
        if chief and chief.upper > 0:
            yield f"{phrase} {chief.of}."


def assumptions(problem: TreeProblem) -> Iterator[str]:
    yield (
        "Given their probabilities, the basic events are independent. Every combination counts; no cut set is left out."
    )
    yield "Uncertain inputs are independent of each other. Events that use the same parameter share its value."
    if problem.spec.band:
        surrounds = "The band surrounds each input that has one distribution."
        yield f"{surrounds} Numbers, intervals and prior sets stay as given."
    if "mission_time" in problem.inputs.paths:
        yield f"The mission time is {problem.inputs.vector[problem.inputs.paths['mission_time']]:g}."
    if problem.spec.top_data:
        yield "Data on the top event update its own rows. The point probability and the events' rows leave them out."
