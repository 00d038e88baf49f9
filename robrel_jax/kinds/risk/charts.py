"""The plots of a risk model."""

import jax
import numpy as np

from robrel_jax.bis import probability_box, statistic_box
from robrel_jax.bis.statistics import Sample
from robrel_jax.kinds.risk.problem import SolvedRisk, block_name
from robrel_jax.kinds.risk.wording import noun
from robrel_jax.report.charts import Band, Chart, Curves, Marks, Span, ranges
from robrel_jax.study.wording import percent

_HEIGHTS = np.linspace(0.002, 0.998, 125)
_MOST_STEPS = 2000


def _data_chart(sample: Sample, unit: str) -> Chart:
    values, counts, low, high, weight = sample
    seen = np.unique(values[counts > 0])
    margin = (np.ptp(seen) or 1.0) / 10
    seen = seen[np.unique(np.linspace(0, seen.size - 1, _MOST_STEPS).astype(int))]
    at = np.concatenate([[max(low, seen[0] - margin)], seen, [min(high, seen[-1] + margin)]])
    box = probability_box(values, at, support=(low, high), counts=counts, prior_weight=weight)
    parts = Band("posterior mean", at, box.lower, box.upper, steps=True), Marks("data", seen)
    return Curves("Probability box of the distribution", unit, "cumulative probability", parts)


def _statistic_chart(solved: SolvedRisk, sample: Sample) -> list[Chart]:
    """Plots the probability box of the first statistic, unless that has only one finite value."""
    values, counts, low, high, weight = sample
    spec = solved.problem.spec
    row = solved.row(block_name(0))
    draws = int(np.clip(1e9 / values.size, 1000, 10_000))
    statistic = solved.problem.fixed.statistics[0]
    box = statistic_box(
        values,
        statistic,
        _HEIGHTS,
        method="sampled",
        draws=draws,
        seed=spec.seed,
        support=(low, high),
        counts=counts,
        prior_weight=weight,
    )
    lower, upper = jax.device_get((box.lower, box.upper))
    x = np.unique([*lower[np.isfinite(lower)], *upper[np.isfinite(upper)]])
    if x.size < 2:
        return []
    least, most = (np.searchsorted(end, x, side="right") / _HEIGHTS.size for end in (upper, lower))
    parts = Band("posterior", x, least, most, steps=True), Span(f"{percent(spec.level)} interval", row.lower, row.upper)
    return [Curves(f"Probability box of the {noun(row)}", row.unit or noun(row), "cumulative probability", parts)]


def charts(solved: SolvedRisk) -> list[Chart]:
    """Plots the probability boxes, or what each stratum adds to the total."""
    problem = solved.problem
    unit = solved.problem.spec.unit or "value"
    if not problem.strata:
        (sample,) = problem.numbers.samples()
        return [*_statistic_chart(solved, sample), _data_chart(sample, unit)]
    each = (block_name(0, k) for k in range(len(problem.strata)))
    rows = problem.places(*each, block_name(0), block_name(0, "summed"))
    lower, upper = solved.outcome.table[:2, rows] * np.array([*problem.numbers.shares, 1, 1])
    names = [*problem.strata, "total, joint", "total, summed"]
    whole = solved.row(block_name(0))
    title = f"What each stratum adds to the {noun(whole)}"
    axis = f"part of the {noun(whole)}"
    return [ranges(title, f"{axis} ({whole.unit})" if whole.unit else axis, names, lower, upper)]
