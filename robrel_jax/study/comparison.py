"""Whether chains agree with a computed bound."""

from typing import Literal, NamedTuple

import numpy as np

from robrel_jax.arrays import epsilon
from robrel_jax.mcmc import estimates
from robrel_jax.mcmc.chains import Chains
from robrel_jax.study.trials import Probe

_MOST_R_HAT, _LEAST_ESS, _MOST_DIVERGING = 1.05, 400, 0.02


class Comparison(NamedTuple):
    """Holds what the chains gave for one bound, and the verdict."""

    computed: float  # for a prior inside the set, the nearer bound
    mcmc: float | None
    mcse: float | None
    r_hat: float
    ess: float
    verdict: Literal["agrees", "disagrees", "inconclusive"]


def _mean_fits(estimate: estimates.Estimate, probe: Probe, ends: np.ndarray, errors: np.ndarray, reach: float) -> bool:
    # A transform gives a probability, and an event too rare for any draw to show has this much error.
    error = estimate.error if probe.transform is None else max(estimate.error, 2 / estimate.ess)
    low, high = _widened(ends, reach * np.hypot(errors, error))
    return bool(low <= estimate.value <= high)


def _quantile_fits(draws: np.ndarray, weights: np.ndarray, p: float, ends: np.ndarray, reach: float) -> bool:
    """Compares a quantile by its probability, which also serves steps, infinities and quantiles in a flat tail."""
    under, within = (estimates.mean(1.0 * event, weights) for event in (draws < ends[0], draws <= ends[1]))
    least = np.sqrt(p * (1 - p) / draws.size)
    return bool(under.value - reach * max(under.error, least) <= p <= within.value + reach * max(within.error, least))


def _widened(ends: np.ndarray, margins: np.ndarray) -> np.ndarray:
    rounding = np.where(np.isinf(ends), 0.0, 1e4 * epsilon() * np.abs(ends) + 1e-290)
    return np.asarray(ends + np.array([-1, 1]) * (margins + rounding))


def compare(probe: Probe, chains: Chains, mixing: float, table: np.ndarray, reach: float) -> Comparison:
    """Judges whether the chains agree with a bound, to within `reach` standard errors.

    `mixing` is the worst R-hat of the chains' own coordinates.
    """
    draws = np.moveaxis(chains.sites[probe.site], (0, 1), (-2, -1))[probe.entry]
    draws = draws if probe.transform is None else probe.transform(draws)
    sides = (0, 1) if probe.side == "inside" else (int(probe.side == "upper"),) * 2
    ends, errors = table[sides, probe.row], table[2:][sides, probe.row]
    if probe.p is None:
        estimate = estimates.mean(draws, chains.weights)
        fits = _mean_fits(estimate, probe, ends, errors, reach)
    else:
        estimate = estimates.quantile(draws, chains.weights, probe.p)
        fits = _quantile_fits(draws, chains.weights, probe.p, _widened(ends, reach * errors), reach)

    low, high = ends
    nearer = float(low if estimate.value <= low or abs(estimate.value - low) < abs(estimate.value - high) else high)
    r_hat = max(estimate.r_hat, mixing)
    if np.isnan([estimate.value, estimate.error]).any():
        return Comparison(nearer, None, None, r_hat, estimate.ess, "inconclusive")
    smooth = chains.divergences <= _MOST_DIVERGING * chains.weights.size
    if not (smooth and r_hat < _MOST_R_HAT and estimate.ess >= _LEAST_ESS):
        return Comparison(nearer, estimate.value, estimate.error, r_hat, estimate.ess, "inconclusive")
    return Comparison(nearer, estimate.value, estimate.error, r_hat, estimate.ess, "agrees" if fits else "disagrees")
