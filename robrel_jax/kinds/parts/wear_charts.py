"""The plots of Weibull types, of spares and of replacement."""

import numpy as np

from robrel_jax.report.charts import Band, Chart, Curves, Marks, ranges
from robrel_jax.runtime.stages import solving_model
from robrel_jax.study.kind import AnySolved
from robrel_jax.wear.criteria import Costs
from robrel_jax.wear.kernels import Analysis, unit_curve
from robrel_jax.wear.records import Records
from robrel_jax.wear.weibull import WeibullLaw

_MOST_MARKS, _AGES = 500, 31


def plotting_positions(records: Records) -> tuple[np.ndarray, np.ndarray]:
    """Gives the middle of each step of Kaplan and Meier's estimate, with a failure at the middle of its interval."""
    survived, failed, between = records
    middles = (between.starts + between.ends) / 2
    ages, group = np.unique(np.append(failed.ends, middles), return_inverse=True)
    counts = np.bincount(group, np.append(failed.counts, between.counts), ages.size)

    def passed(limits: np.ndarray, weights: np.ndarray) -> np.ndarray:
        order = np.argsort(limits)
        return np.append(0.0, np.cumsum(weights[order]))[np.searchsorted(limits[order], ages)]

    weights = np.append(survived.counts, between.counts)
    at_risk = passed(np.append(survived.starts, between.starts), weights) - passed(
        np.append(survived.ends, middles), weights
    )
    left = np.cumprod(1 - counts / np.maximum(at_risk, np.maximum(counts, 1e-300)))
    shares = 1 - (left + np.append(1.0, left[:-1])) / 2
    kept = (counts > 0) & (shares < 1)
    return ages[kept], shares[kept]


def probability_plot(name: str, axis: str, law: WeibullLaw, prior: WeibullLaw, lives: tuple[float, float]) -> Chart:
    """Plots a type's failures on Weibull paper. `lives` are the least and the greatest B10 life."""
    ages, shares = plotting_positions(law.records)
    seen = law.records.survived.ends[law.records.survived.ends > 0]
    times = np.geomspace(min([lives[0] / 2, *ages * 0.8]), max([min(4 * lives[1], 1e6 * lives[0]), *seen * 1.25]), 40)
    parts: list[Band | Marks] = []
    for label, labelled_law in (("prior", prior), ("posterior", law)):
        with solving_model():
            failed = unit_curve(labelled_law, 0.0, times).unreliability
        parts.append(Band(label, times, failed.lower, failed.upper, faint=label == "prior"))
    shown = np.unique(np.linspace(0, ages.size - 1, min(ages.size, _MOST_MARKS)).astype(int))
    parts += [Marks("failures", ages[shown], shares[shown])] if ages.size else []
    return Curves(f"Weibull plot of a new {name}", axis, "chance of having failed", parts, log_x=True, weibull_y=True)


def spare_chart(solved: AnySolved, time: int) -> Chart:
    """Plots what a spare adds beside each component, at one of the times."""
    rows = sorted(
        (solved.all_rows[place] for place in solved.problem.grids["spare_gain"][time]), key=lambda row: -row.upper
    )[:20]
    title = f"What a spare adds at time {rows[0].at:g}"
    names = [str(row.of) for row in rows]
    return ranges(title, "gain in reliability", names, [row.lower for row in rows], [row.upper for row in rows])


def cost_charts(solved: AnySolved, analysis: Analysis, costs: Costs, latest: float) -> list[Chart]:
    """Plots the cost rate and the saving, over ages that reach the best one and the `latest` time of the model."""
    spec = solved.problem.spec
    now = float(analysis.system.now)
    running, best, age = (solved.row(name) for name in ("run_to_failure_cost_rate", "best_cost_rate", "best_age"))
    last = max(latest, 1.5 * now, 2 * age.lower if age.lower < np.inf else 0.0) or 1.0
    ages = np.linspace(now, last, _AGES)[int(now == 0) :]
    with solving_model():
        replacement = analysis.replacement(costs, ages)
    # The cost of replacing very early would flatten all the rest.
    modest = replacement.cost_rate.upper <= 3 * max(running.upper, replacement.cost_rate.upper.min())
    x = ages[modest]
    rates, savings = (
        [bounds.lower[modest], bounds.upper[modest]] for bounds in (replacement.cost_rate, replacement.saving)
    )
    ones = np.ones(x.size)
    unit = f" ({spec.per_unit})" if spec.unit else ""
    parts: list[Band | Marks] = [
        Band("run to failure", x, running.lower * ones, running.upper * ones, faint=True),
        Band("replace at this age", x, rates[0], rates[1]),
    ]
    parts += [Marks("least worst case", [age.lower], [best.upper])] if age.lower < np.inf else []
    saved = [Band("", x, 0 * ones, 0 * ones, faint=True), Band("", x, savings[0], savings[1])]
    axis = spec.time_axis.replace("time", "age of replacement", 1)
    return [
        Curves("Cost rate of replacement", axis, f"cost{unit}", parts),
        Curves("Saving over running to failure, under one and the same prior", axis, f"saving{unit}", saved),
    ]
