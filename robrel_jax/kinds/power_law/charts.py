"""The plots of a power-law model."""

import jax
import numpy as np

from robrel_jax.arrays import Numeric
from robrel_jax.kinds.power_law.problem import BACK_TEST_ROWS, Arguments, SolvedPowerLaw, arguments
from robrel_jax.power_law.band import Band as Weights
from robrel_jax.power_law.band import Prior
from robrel_jax.power_law.kernels import Record
from robrel_jax.report.charts import Band, Chart, Curves, Marks
from robrel_jax.report.text import day
from robrel_jax.study.wording import percent


def _shape_cdfs(record: Record, prior: Prior, band: Weights, z: np.ndarray) -> list[np.ndarray]:
    """Gives the distribution function of the shape at each edge, on a fine grid of its logarithm."""
    from scipy.special import gammaln

    last = record.ends.max(initial=1e-300)
    shape = np.exp(z)
    ages = record.failures[record.failures > 0] / last
    exposure = sum((end / last) ** shape for end in record.ends)

    def part(a: Numeric, b: Numeric, coupling: Numeric) -> np.ndarray:
        a = a + ages.size
        b = b + ages.size
        return np.asarray(
            b * z
            - (1 / prior.shape - np.log(ages).sum()) * shape
            + gammaln(a)
            - a * np.log(1 / prior.count + exposure + coupling * shape)
        )

    low, high = band.lower, band.upper
    edges = np.logaddexp(part(high.a + high.c, high.b, 0), part(high.a, high.b + high.c, 0)), part(low.a, low.b, low.c)
    running = [np.cumsum(np.exp(logs - logs.max())) for logs in edges]
    return [cumulative / cumulative[-1] for cumulative in running]


def _shape_chart(given: Arguments, greatest: float) -> Chart:
    z = np.log(greatest) + np.linspace(-25, 8, 16501)
    shown = np.flatnonzero(np.exp(z) < 3 * max(greatest, given.prior.shape))[::4]
    records = {"prior": Record(np.zeros(0), np.zeros(0)), "posterior": given.record}
    cdfs = {label: _shape_cdfs(record, given.prior, given.band, z) for label, record in records.items()}
    parts = [
        Band(key, np.exp(z[shown]), low[shown], high[shown], faint=key == "prior") for key, (low, high) in cdfs.items()
    ]
    return Curves("Bands of priors and posteriors of the shape", "shape", "cumulative probability", parts)


def charts(solved: SolvedPowerLaw) -> list[Chart]:
    """Plots the forecasts, any back-test, and the bands of the shape."""
    problem, numbers = solved.problem, solved.problem.numbers
    given: Arguments = jax.device_get(arguments(numbers, problem.fixed))
    origin = 0.0 if problem.dated else float(numbers.start)
    axis = f"days from {day(numbers.start)}" if problem.dated else problem.spec.time_axis
    interval = f"{percent(problem.spec.level)} predictive interval"
    horizons = given.horizons
    ends = given.record.ends
    last = ends.max()
    ages = given.record.failures[given.record.failures > 0]
    width = horizons[0] - last if horizons.size else last / 20
    edges = last - width * np.arange(min(int(last / width), 200) + 1)[::-1]
    parts: list[Band | Marks] = []
    for label, name in ((interval, "predicted_failures"), ("expected", "expected_failures")) if horizons.size else ():
        lower, upper = (np.append(end, end[-1]) for end in solved.outcome.table[:2, problem.places(name)])
        parts.append(Band(label, origin + np.append(last, horizons), lower, upper, steps=True))
    if edges.size > 1:
        shares = 1 / np.maximum(np.sum(ends >= ages[:, None], axis=1), 1)
        parts.append(Marks("observed", origin + edges[1:] - width / 2, np.histogram(ages, edges, weights=shares)[0]))
    plots: list[Chart] = [Curves(f"Failures of one system in windows of {width:.4g}", axis, "failures", parts)]
    if numbers.back_test is not None:
        cutoffs, ahead = numbers.back_test
        cut, far = problem.fixed.windows
        x = origin + (cutoffs[cut[far == 0]] + ahead[0] - numbers.start)
        first = np.flatnonzero(far == 0)
        expected, predicted, observed = (
            solved.outcome.table[:2, problem.places(*(f"{name}.{i}" for i in first))] for name in BACK_TEST_ROWS
        )
        parts = [Band(interval, x, *predicted), Band("expected", x, *expected), Marks("observed", x, observed[0])]
        plots.append(
            Curves("Back-test: each forecast beside what happened", f"end of the window, {axis}", "failures", parts)
        )
    return [*plots, _shape_chart(given, solved.row("shape").upper)]
