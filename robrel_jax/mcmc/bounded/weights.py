"""The weights that turn draws from several priors into draws from any other, and how far they can be trusted."""

import numpy as np

_PAIRED_DRAWS, _MOST_STEPS = 256, 100
_WORST_K = 0.7  # Vehtari, Simpson, Gelman, Yao and Gabry (2024)
_HARMLESS_WEIGHT = 0.003  # a tail cannot matter, whatever its shape, if no weight in it is larger


def _exp(logs: np.ndarray) -> np.ndarray:
    """Exponentiates, with 0 in place of what is tiny, since arithmetic on subnormal numbers is very slow."""
    return np.asarray(np.maximum(np.exp(np.maximum(logs, -101.0)) - np.exp(-100.0), 0.0))


def _shares(logs: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gives the chance that each fit gave each draw, and the log density of their mixture."""
    shifted = logs + offsets[:, None]
    peak = shifted.max(axis=0)
    shares = _exp(shifted - peak)
    total = shares.sum(axis=0)
    return shares / total, peak + np.log(total)


def _first_offsets(logs: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Guesses the offsets from pairs of fits, the most overlapping first.

    At a pair's own offset, half of their draws favour each.
    """
    size = len(logs)
    taken = (np.cumsum(counts) - counts)[:, None] + np.arange(_PAIRED_DRAWS) * counts[:, None] // _PAIRED_DRAWS
    sampled = np.maximum(logs[:, taken], -1e100)  # [density, fit, draw]
    onward = sampled - sampled[np.arange(size), np.arange(size)]
    back = -onward.swapaxes(0, 1)
    ratios = np.median(np.concatenate([onward, back], axis=-1), axis=-1)  # log of the first index over the second
    apart = np.maximum(back.min(axis=-1) - onward.max(axis=-1), 0.0) - np.mean(onward > ratios[..., None], axis=-1)
    offsets = np.zeros(size)
    joined = np.arange(size) == 0
    while not joined.all():
        new, old = divmod(np.argmin(np.where(np.outer(~joined, joined), apart, np.inf)), size)
        offsets[new] = offsets[old] - np.clip(ratios[new, old], -1e12, 1e12)
        joined[new] = True
    return np.asarray(offsets + np.log(counts))


def log_mixture(logs: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Gives the density that the pooled draws have, up to a constant, by Geyer's reverse logistic regression.

    `logs` is [fit, draw]: each fit's unnormalised log density at all the draws, which come fit after fit.
    """
    offsets = _first_offsets(logs, counts)
    shares, mixture = _shares(logs, offsets)
    damping = 0.1  # Fits that do not overlap leave Newton's matrix singular. Their ratio then does not matter.
    for _ in range(_MOST_STEPS):
        totals = shares.sum(axis=1)
        if np.max(np.abs(totals - counts)) < 0.1:
            break
        step = np.linalg.solve(np.diag(totals + damping) - shares @ shares.T, counts - totals)
        tried, next_mixture = _shares(logs, offsets + step)
        if np.sum(next_mixture - mixture) < counts @ step:
            offsets = offsets + step
            shares = tried
            mixture = next_mixture
            damping = max(damping / 4, 1e-9)
        else:
            damping *= 10
    return mixture


def normalised(logs: np.ndarray) -> np.ndarray:
    """Gives weights that sum to 1 over the last two axes, or are all NaN."""
    with np.errstate(invalid="ignore"):
        weights = _exp(logs - logs.max(axis=(-2, -1), keepdims=True))
    return np.asarray(weights / weights.sum(axis=(-2, -1), keepdims=True))


def effective_size(weights: np.ndarray) -> float:
    """Gives the number of equally weighted draws that would be as precise."""
    return float(np.nan_to_num(1 / np.einsum("ij,ij", weights, weights)))


def pareto_k(values: np.ndarray) -> float:
    """Gives the shape of the upper tail, by the method of Zhang and Stephens (2009).

    From 1/2 up there is no variance.
    """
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
    """Says whether the upper tail is too heavy for a mean of the values to be trusted."""
    return pareto_k(values) > _WORST_K


def suffice(weights: np.ndarray, least: float) -> bool:
    """Says whether they leave so many draws effective, with a tail light enough for that figure to be believed."""
    return effective_size(weights) >= least and (weights.max() < _HARMLESS_WEIGHT or not is_heavy(weights))
