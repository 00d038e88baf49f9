"""The plots of a power-law model."""

from typing import Any

import numpy as np
from scipy.special import gammaln

from robrel_jax.power_law._band import Band as Weights
from robrel_jax.power_law._band import Prior
from robrel_jax.power_law._kernels import Record
from robrel_jax.report.charts import Band, Chart, Curves, Marks
from robrel_jax.study.wording import percent


def _shape_cdfs(record: Record, prior: Prior, band: Weights, z: np.ndarray) -> list[np.ndarray]:
    """The distribution function of the shape at each edge, on a fine grid of its logarithm."""
    last, shape = record.ends.max(initial=1e-300), np.exp(z)
    ages = record.failures[record.failures > 0] / last
    exposure = sum((end / last) ** shape for end in record.ends)

    def part(a: float, b: float, coupling: float) -> np.ndarray:
        a, b = a + ages.size, b + ages.size
        return (
            b * z
            - (1 / prior.shape - np.log(ages).sum()) * shape
            + gammaln(a)
            - a * np.log(1 / prior.count + exposure + coupling * shape)
        )

    low, high = band.lower, band.upper
    edges = np.logaddexp(part(high.a + high.c, high.b, 0), part(high.a, high.b + high.c, 0)), part(low.a, low.b, low.c)
    running = [np.cumsum(np.exp(logs - logs.max())) for logs in edges]
    return [one / one[-1] for one in running]


def power_law_charts(
    record: Record,
    prior: Prior,
    band: Weights,
    horizons: np.ndarray,
    bounds: Any,
    tested: Any,
    origin: float,
    axis: str,
    level: float,
) -> list[Chart]:
    last = record.ends.max()
    ages = record.failures[record.failures > 0]
    _, shape, _, expected, predicted, *_ = bounds
    width = horizons[0] - last if horizons.size else last / 20
    edges = last - width * np.arange(min(int(last / width), 200) + 1)[::-1]
    watched = np.maximum(np.sum(record.ends >= ages[:, None], axis=1), 1)
    parts: list[Any] = []
    if horizons.size:
        steps = origin + np.append(last, horizons)
        for label, one in ((f"{percent(level)} predictive interval", predicted), ("expected", expected)):
            parts.append(
                Band(label, steps, np.append(one.lower, one.lower[-1]), np.append(one.upper, one.upper[-1]), steps=True)
            )
    if edges.size > 1:
        parts.append(
            Marks("observed", origin + edges[1:] - width / 2, np.histogram(ages, edges, weights=1 / watched)[0])
        )
    charts: list[Chart] = [Curves(f"Failures of one system in windows of {width:.4g}", axis, "failures", parts)]
    if tested is not None:
        x, table = origin + tested[0], tested[1]
        parts = [
            Band(f"{percent(level)} predictive interval", x, *table[..., 1]),
            Band("expected", x, *table[..., 0]),
            Marks("observed", x, table[0, :, 2]),
        ]
        charts.append(
            Curves("Back-test: each forecast beside what happened", f"end of the window, {axis}", "failures", parts)
        )
    z = np.log(shape.upper) + np.linspace(-25, 8, 16501)
    shown = np.flatnonzero(np.exp(z) < 3 * max(shape.upper, prior.shape))[::4]
    records = ("prior", Record(np.zeros(0), np.zeros(0))), ("posterior", record)
    cdfs = {label: _shape_cdfs(one, prior, band, z) for label, one in records}
    parts = [
        Band(key, np.exp(z[shown]), low[shown], high[shown], faint=key == "prior") for key, (low, high) in cdfs.items()
    ]
    return [*charts, Curves("Bands of priors and posteriors of the shape", "shape", "cumulative probability", parts)]
