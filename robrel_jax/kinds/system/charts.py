"""The plots of a system model."""

from types import EllipsisType
from typing import cast

import numpy as np

from robrel_jax.kinds.parts.structure import Structure
from robrel_jax.kinds.system.problem import SolvedSystem, analysis_of, telling_times, tests_of
from robrel_jax.report.charts import Band, Chart, Curves, Marks, spans_decades
from robrel_jax.report.drawings import Drawing
from robrel_jax.report.text import brief
from robrel_jax.runtime.stages import solving_model

_MOST_TYPES = 8


def charts(solved: SolvedSystem) -> list[Chart]:
    """Plots the system's curves, its decisions, and the curve of each type."""
    from robrel_jax.kinds.parts.wear_charts import cost_charts, probability_plot, spare_chart
    from robrel_jax.wear.weibull import WeibullLaw

    problem, times, axis = solved.problem, solved.problem.numbers.times, solved.problem.spec.time_axis
    order = np.argsort(times)
    steps = order.size > 40 and not problem.slots.weibulls

    def bands(name: str, column: int | EllipsisType = ...) -> list[Band]:
        both, places = {"prior": solved.bounds[f"prior_{name}"], "posterior": solved.bounds[name]}, (order, column)
        return [
            Band(label, times[order], bounds.lower[places], bounds.upper[places], steps, faint=label == "prior")
            for label, bounds in both.items()
        ]

    plots: list[Chart] = [Curves("Reliability of the system", axis, "reliability", bands("reliability"))]
    down = solved.bounds["unreliability"]
    ends = [down.lower[order], down.upper[order]]
    if spans_decades(ends):
        band = Band("", times[order], ends[0], ends[1], steps)
        plots.append(Curves("The chance that the system has failed", axis, "unreliability", [band], log_y=True))
    with solving_model():
        analyses = [
            analysis_of(problem.numbers, problem.fixed, tested) for tested in (True, False) if problem.fixed.wear
        ]
    if costs := problem.numbers.costs:
        plots += cost_charts(solved, analyses[0], costs, float(times.max()))
    if problem.spec.spares:
        plots.append(spare_chart(solved, telling_times(solved)[0]))
    for i, tests in enumerate(tests_of(problem.numbers, problem.fixed)[:_MOST_TYPES]):
        if i in problem.slots.weibulls:
            posterior, prior = (cast(WeibullLaw, analysis.laws[i]) for analysis in analyses)
            life = solved.row(f"b10_life {i}")
            plots.append(probability_plot(str(life.of), axis, posterior, prior, (life.lower, life.upper)))
            continue
        latest = np.asarray(tests.times if tests.upper is None else tests.upper)
        shown = (latest >= times.min()) & (latest <= times.max()) & (tests.counts > 0)
        sorts = ("failed", 1, latest == tests.times), ("found failed", 1, latest > tests.times), ("censored", 0, True)
        marks = [
            Marks(label, np.unique(latest[shown & (tests.failed == flag) & has_sort]), hollow=not flag)
            for label, flag, has_sort in sorts
        ]
        parts: list[Band | Marks] = [*bands("type_reliability", i), *(mark for mark in marks if mark.x.size)]
        plots.append(Curves(f"Reliability of one {problem.fixed.signature.types[i]}", axis, "reliability", parts))
    return plots


def drawings(solved: SolvedSystem) -> list[Drawing]:
    """Draws the structure, shaded by each component's share of the chance of failure."""
    problem = solved.problem
    time = telling_times(solved)[0]
    if not isinstance(problem.structure, Structure):
        return []
    from robrel_jax.kinds.parts.drawings import of_system

    chances = dict(zip(problem.fixed.signature.types, 1 - solved.bounds["type_reliability"].lower[time], strict=True))
    types = {name: kind for kind, members in problem.members.items() for name in members}
    lost = problem.spec.state.failed if problem.spec.state else {}
    failed = {name: 1.0 if name in lost else float(chances[kind]) for name, kind in types.items()}
    what = (
        f"the chance of failure by time {brief(float(problem.numbers.times[time]))}, with each at its least reliability"
    )
    return [of_system(problem.structure, failed, types | dict.fromkeys(lost, "has failed"), what)]
