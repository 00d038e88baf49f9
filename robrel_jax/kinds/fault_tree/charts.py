"""The plots of a fault tree."""

from collections.abc import Sequence

import numpy as np

from robrel_jax.fault_tree.kernels import FaultTreeBounds
from robrel_jax.kinds.fault_tree.problem import CURVE, SolvedTree
from robrel_jax.kinds.fault_tree.wording import likeliest
from robrel_jax.report.charts import Band, Bars, Chart, Curves, Span, ranges
from robrel_jax.report.findings import Row

_MOST_EVENTS = 12


def _top_chart(top: str, found: FaultTreeBounds, prior: FaultTreeBounds | None) -> Curves:
    """With no `prior`, nothing was updated, and what was found is the prior."""
    parts = {"prior": prior, "posterior": found} if prior else {"prior": found}
    curves = {
        label: (one.top_quantile.upper[-CURVE.size :], one.top_quantile.lower[-CURVE.size :])
        for label, one in parts.items()
    }
    x = np.unique(list(curves.values()))
    logarithmic = bool(x[-1] > 30 * np.median(x[x <= np.quantile(x, 0.05)]) and x[-1] > 0)
    x = x[x > 1e-9 * x[-1]] if logarithmic else x
    bands = [
        Band(label, x, np.interp(x, late, CURVE, 0, 1), np.interp(x, early, CURVE, 0, 1), faint=parts[label] is prior)
        for label, (late, early) in curves.items()
    ]
    mean = Span("mean", found.top_probability.lower, found.top_probability.upper)
    return Curves(f"The probability of {top}", "probability", "cumulative probability", [*bands, mean], logarithmic)


def _importance_chart(events: Sequence[str], found: FaultTreeBounds, with_shares: bool) -> Bars:
    shares = found.fussell_vesely
    chief = np.argsort(-(shares.upper - shares.upper_error))[:_MOST_EVENTS]
    starts = shares.lower[chief] if np.any(shares.lower < shares.upper) else np.zeros(chief.size)
    series = [("Fussell-Vesely", starts, shares.upper[chief])]
    if with_shares and found.imprecision_share.any():
        series.append(("share of the imprecision", np.zeros(chief.size), found.imprecision_share[chief]))
    return Bars("The events that matter most", "share", [events[i] for i in chief], series)


def _sequence_chart(solved: SolvedTree) -> Bars:
    problem = solved.problem
    frequencies = problem.named("sequence_frequency")
    rows = [solved.all_rows[place] for place in likeliest(solved)]
    rows = solved.rows("end_state_frequency")[:_MOST_EVENTS] + rows[:_MOST_EVENTS]
    names = [f"{row.of} after {row.at}" if row.at else f"{row.of} (end state)" for row in rows]
    axis = f"frequency {problem.spec.per_unit or ''}".strip() if frequencies else "probability"
    return ranges("The likeliest sequences", axis, names, *np.array([row[3:5] for row in rows]).T)


def _share_chart(rows: list[Row]) -> Bars:
    rows = sorted(rows, key=lambda row: -row.upper)[:_MOST_EVENTS]
    bars = [("", np.zeros(len(rows)), [row.upper for row in rows])]
    return Bars("Which records to collect", "share of the imprecision", [str(row.of) for row in rows], bars)


def charts(solved: SolvedTree) -> list[Chart]:
    prepared, found, made = solved.problem.prepared, solved.details.found.top, list[Chart]()
    if prepared.top and found:
        tree = prepared.top.tree
        made += [_top_chart(tree.top, found, solved.details.prior)] if prepared.top.compiled.program.random else []
        made.append(_importance_chart(tree.events, found, prepared.plant.owners is None))
    made += [_sequence_chart(solved)] if prepared.plant.logic.accidents else []
    return [*made, _share_chart(solved.rows("imprecision_share"))] if prepared.shares else made
