"""The weights that turn draws from several priors into draws from any other, and how far they can be trusted."""

import numpy as np

_WORST_K = 0.7  # Vehtari, Simpson, Gelman, Yao and Gabry (2024)
_HARMLESS_WEIGHT = 0.003  # a tail cannot matter, whatever its shape, if no weight in it is larger


def _shares(logs: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The chance that each fit gave each draw, and the log density of their mixture."""
    shifted = logs + offsets[:, None]
    peak = shifted.max(axis=0)
    shares = np.exp(shifted - peak)
    total = shares.sum(axis=0)
    return shares / total, peak + np.log(total)


def log_mixture(logs: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The density that the pooled draws have, up to a constant, by Geyer's reverse logistic regression.

    `logs` is [fit, draw]: each fit's unnormalised log density at all the draws, which come fit after fit.
    """
    own = np.split(np.arange(logs.shape[1]), np.cumsum(counts)[:-1])
    finite = np.nan_to_num(logs, neginf=logs[np.isfinite(logs)].min())
    means = np.stack([finite[:, draws].mean(axis=1) for draws in own])  # [of the draws, of the density]
    # Between two near fits, the mean of the two one-way estimates of the log ratio is nearly right.
    onward = means - np.diag(means)[:, None]
    offsets, apart = np.zeros(len(logs)), np.abs(onward + onward.T)
    for fit in range(1, len(logs)):
        nearest = np.argmin(apart[fit, :fit])
        offsets[fit] = offsets[nearest] - (onward[nearest, fit] - onward[fit, nearest]) / 2
    offsets += np.log(counts)
    shares, mixture = _shares(logs, offsets)
    for _ in range(200):
        totals = shares.sum(axis=1)
        if np.max(np.abs(totals - counts)) < 0.01:
            break
        # Fits that do not overlap leave Newton's matrix singular, and then their ratio does not matter.
        step = np.linalg.solve(np.diag(totals + 1e-6) - shares @ shares.T, counts - totals)
        for _ in range(40):
            tried, next_mixture = _shares(logs, offsets + step)
            if np.sum(next_mixture - mixture) < counts @ step:
                break
            step /= 4
        else:
            break
        offsets, shares, mixture = offsets + step, tried, next_mixture
    return mixture


def normalised(logs: np.ndarray) -> np.ndarray:
    """Weights that sum to 1 over the last two axes, or are all NaN."""
    with np.errstate(invalid="ignore"):
        weights = np.exp(logs - logs.max(axis=(-2, -1), keepdims=True))
    return np.asarray(weights / weights.sum(axis=(-2, -1), keepdims=True))


def effective_size(weights: np.ndarray) -> float:
    return float(np.nan_to_num(1 / np.vdot(weights, weights)))


def pareto_k(values: np.ndarray) -> float:
    """The shape of the upper tail, by the method of Zhang and Stephens (2009). From 1/2 up there is no variance."""
    count = int(min(values.size / 5, 3 * np.sqrt(values.size)))
    top = np.sort(np.partition(values, -count - 1, axis=None)[-count - 1 :])
    excess = top[1:] - top[0]
    if not excess[count // 4] > 0:  # a tail of ties
        return 0.0
    excess = excess / excess[count // 4]
    rates = 1 / excess[-1] + (1 - np.sqrt(40 / (np.arange(40) + 0.5))) / 3
    shapes = np.log1p(-rates[:, None] * excess).mean(axis=1)
    fits = count * (np.log(-rates / shapes) - shapes)
    rate = np.average(rates, weights=np.exp(fits - fits.max()))
    return float(np.log1p(-rate * excess).mean())


def is_heavy(values: np.ndarray) -> bool:
    return pareto_k(values) > _WORST_K


def suffice(weights: np.ndarray, least: float) -> bool:
    """Whether they leave so many draws effective, and their tail is light enough for that figure to be believed."""
    return effective_size(weights) >= least and (weights.max() < _HARMLESS_WEIGHT or not is_heavy(weights))
