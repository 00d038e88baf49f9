"""The plots of a fault tree."""

import numpy as np

from robrel_jax.fault_tree.kernels import FaultTreeBounds
from robrel_jax.kinds.fault_tree.problem import CURVE, SolvedTree
from robrel_jax.kinds.fault_tree.wording import likeliest
from robrel_jax.report.charts import Band, Bars, Chart, Curves, Span, ranges, spans_decades
from robrel_jax.report.drawings import Drawing
from robrel_jax.report.rows import Row
from robrel_jax.structure.ccf import events_by_member

_MOST_EVENTS = 12
_MEASURES = {
    "fussell_vesely": ("The events that contribute most", "share of the top event's probability (Fussell-Vesely)"),
    "risk_achievement": ("The events that would matter most if they occurred", "factor by which the risk would rise"),
}


def _top_chart(top: str, latest: FaultTreeBounds, prior: FaultTreeBounds | None) -> Curves:
    """Plots the distribution of the top event's probability. With no `prior`, nothing was updated."""
    parts = {"prior": prior, "posterior": latest} if prior else {"prior": latest}
    curves = {
        label: (top_bounds.top_quantile.upper[-CURVE.size :], top_bounds.top_quantile.lower[-CURVE.size :])
        for label, top_bounds in parts.items()
    }
    x = np.unique(list(curves.values()))
    logarithmic = spans_decades(x)
    x = x[x > 1e-9 * x[-1]] if logarithmic else x
    bands = [
        Band(label, x, np.interp(x, late, CURVE, 0, 1), np.interp(x, early, CURVE, 0, 1), faint=parts[label] is prior)
        for label, (late, early) in curves.items()
    ]
    mean = Span("mean", latest.top_probability.lower, latest.top_probability.upper)
    return Curves(f"The probability of {top}", "probability", "cumulative probability", [*bands, mean], logarithmic)


def _attained(row: Row) -> float:
    """Gives what an event is known to reach, however wide its outer bound."""
    return float(np.nan_to_num(row.upper - (row.error or 0), nan=row.lower))


def _importance_chart(rows: list[Row], title: str, axis: str) -> Bars:
    rows = sorted(rows, key=_attained, reverse=True)[:_MOST_EVENTS]
    return ranges(title, axis, [str(row.of) for row in rows], [row.lower for row in rows], [row.upper for row in rows])


def _sequence_chart(solved: SolvedTree) -> Bars:
    problem = solved.problem
    frequencies = problem.named("sequence_frequency")
    rows = [solved.all_rows[place] for place in likeliest(solved)]
    rows = solved.rows("end_state_frequency")[:_MOST_EVENTS] + rows[:_MOST_EVENTS]
    names = [f"{row.of} after {row.at}" if row.at else f"{row.of} (end state)" for row in rows]
    axis = f"frequency {problem.spec.per_unit or ''}".strip() if frequencies else "probability"
    return ranges("The likeliest sequences", axis, names, *np.array([row[3:5] for row in rows]).T)


def _share_chart(title: str, rows: list[Row]) -> Bars:
    rows = sorted(rows, key=lambda row: -row.upper)[:_MOST_EVENTS]
    bars = [("", np.zeros(len(rows)), [row.upper for row in rows])]
    return Bars(title, "share of the imprecision", [str(row.of) for row in rows], bars)


def charts(solved: SolvedTree) -> list[Chart]:
    """Plots the top event, the chief events, the likeliest sequences and the shares of the width."""
    prepared = solved.problem.prepared
    top_bounds = solved.details.bounds.top
    made = list[Chart]()
    if prepared.top and top_bounds:
        tree = prepared.top.tree
        made += [_top_chart(tree.top, top_bounds, solved.details.prior)] if prepared.top.compiled.program.random else []
        made += [_importance_chart(solved.rows(name), *words) for name, words in _MEASURES.items()]
    made += [_sequence_chart(solved)] if prepared.plant.logic.accidents else []
    shares = [row for row in solved.rows("imprecision_share") if row.upper > 0]
    title = "Which records to collect" if prepared.shares else "Which priors widen the bounds"
    return [*made, _share_chart(title, shares)] if shares else made


def drawings(solved: SolvedTree) -> list[Drawing]:
    """Draws the event trees and the fault trees, shaded by importance."""
    from robrel_jax.kinds.parts.drawings import Annotations, of_plant

    problem, means = solved.problem, solved.details.means
    planned, logic = problem.prepared.planned, problem.prepared.plant.logic
    chances = dict(zip(planned.events, np.asarray(means.ranges).tolist(), strict=False)) if planned and means else {}
    chances |= {str(row.of): [row.lower, row.upper] for row in solved.rows("event_probability")}
    rows = solved.rows(*problem.named("sequence_probability"), *problem.named("sequence_frequency"))
    sequences = list({(row.of, row.at): row for row in rows}.values())
    annotations = Annotations(chances, solved.rows("fussell_vesely"), sequences)
    return of_plant(problem.spec, problem.outline, events_by_member(problem.causes), logic, annotations)
