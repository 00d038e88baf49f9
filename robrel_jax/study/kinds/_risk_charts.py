"""The probability boxes of a risk model."""

from typing import Any

import jax
import numpy as np

from robrel_jax.bis._api import probability_box, statistic_box
from robrel_jax.bis._statistics import Sample, Statistic
from robrel_jax.report.charts import Band, Curves, Marks, Span

_HEIGHTS = np.linspace(0.002, 0.998, 125)
_MOST_STEPS = 2000


def _options(sample: Sample) -> dict[str, Any]:
    return {"support": (sample.low, sample.high), "counts": sample.counts, "prior_weight": sample.prior_weight}


def data_chart(sample: Sample, unit: str) -> Curves:
    seen = np.unique(sample.values[sample.counts > 0])
    margin = (np.ptp(seen) or 1.0) / 10
    seen = seen[np.unique(np.linspace(0, seen.size - 1, _MOST_STEPS).astype(int))]
    at = np.concatenate([[max(sample.low, seen[0] - margin)], seen, [min(sample.high, seen[-1] + margin)]])
    box = probability_box(sample.values, at, **_options(sample))
    parts = Band("posterior mean", at, box.lower, box.upper, steps=True), Marks("data", seen)
    return Curves("Probability box of the distribution", unit, "cumulative probability", parts)


def statistic_chart(
    sample: Sample, statistic: Statistic, seed: int, interval: Span, title: str, unit: str
) -> list[Curves]:
    """No chart where the statistic has only one finite value."""
    draws = int(np.clip(1e9 / sample.values.size, 1000, 10_000))
    box = statistic_box(
        sample.values, statistic, _HEIGHTS, method="sampled", draws=draws, seed=seed, **_options(sample)
    )
    lower, upper = jax.device_get((box.lower, box.upper))
    x = np.unique([*lower[np.isfinite(lower)], *upper[np.isfinite(upper)]])
    if x.size < 2:
        return []
    least, most = (np.searchsorted(end, x, side="right") / _HEIGHTS.size for end in (upper, lower))
    return [Curves(title, unit, "cumulative probability", [Band("posterior", x, least, most, steps=True), interval])]
