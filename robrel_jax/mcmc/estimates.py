"""Estimates from weighted draws of [chain, draw], with errors that allow for autocorrelation."""

from typing import NamedTuple

import numpy as np
from numpyro.diagnostics import effective_sample_size, split_gelman_rubin


class Estimate(NamedTuple):
    """Holds an estimate, its standard error, and how well the chains mixed for it."""

    value: float
    error: float
    r_hat: float
    ess: float


def mean(draws: np.ndarray, weights: np.ndarray) -> Estimate:
    """Estimates a weighted mean."""
    weights = weights / np.mean(weights)
    if not np.isfinite(draws).all() or draws.min() == draws.max():
        return Estimate(
            float(draws.flat[0] if np.isfinite(draws).all() else np.mean(draws)), 0.0, 1.0, float(draws.size)
        )
    value = np.mean(weights * draws)
    influence = weights * (draws - value)
    scale = max(np.max(np.abs(influence)), 1e-300)  # keeps the squares of tiny values from underflowing
    with np.errstate(all="ignore"):
        ess = effective_sample_size(influence / scale)
        r_hat = split_gelman_rubin(influence / scale)
    ess = float(np.clip(np.nan_to_num(ess, nan=1.0), 1, 2 * draws.size))
    return Estimate(
        float(value),
        float(scale * np.std(influence / scale) / np.sqrt(ess)),
        float(np.nan_to_num(r_hat, nan=np.inf)),
        ess,
    )


def quantile(draws: np.ndarray, weights: np.ndarray, p: float) -> Estimate:
    """Estimates a weighted quantile, with an error from that of the chance of lying below it."""
    order = np.argsort(draws, axis=None)
    ordered = draws.ravel()[order]
    mass = np.cumsum(weights.ravel()[order]) / np.sum(weights)

    def at(p: float) -> float:
        return float(ordered[min(np.searchsorted(mass, p), mass.size - 1)])

    below = mean(1.0 * (draws <= at(p)), weights)
    low = at(p - 2 * below.error)
    high = at(p + 2 * below.error)
    return below._replace(value=at(p), error=0.0 if low == high else (high - low) / 4)


def worst_r_hat(draws: np.ndarray) -> float:
    """Gives the greatest split R-hat over the last axis of [chain, draw, coordinate]."""
    with np.errstate(all="ignore"):
        return float(np.max(np.nan_to_num(split_gelman_rubin(draws), nan=np.inf), initial=1.0))
