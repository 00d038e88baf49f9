"""How much posterior probability the independent priors put on a negative independent rate."""

import numpy as np
from scipy import special

from robrel_jax.arrays import Array, Numeric
from robrel_jax.numerics.rules import gauss_legendre
from robrel_jax.priors.sets import PriorSet

_STRENGTHS = 7
_NEARLY_ZERO = 1e-12


def _grid(low: float, high: float, size: Numeric) -> np.ndarray:
    """Gives strengths from low to high, evenly spread in the weight that they give the prior."""
    size = size + low
    weights = np.linspace(low / (low + size), high / (high + size), _STRENGTHS)
    return np.unique(np.clip(size * weights / np.maximum(1 - weights, 1e-300), low, high))


def greatest_probability(
    counts: Array,
    alpha_prior: PriorSet,
    failures: Array,
    exposures: Array,
    prior: PriorSet,
    shared: bool,
) -> np.ndarray:
    """Gives the greatest P(q_own < α2 q_other) over a grid of strengths that includes the ends, for each component.

    The probability rises with α2 and with the other's rate and falls with its own, which settles the prior means.
    """
    nodes, weights = gauss_legendre(48)
    mean = min(alpha_prior.mean.upper[1], 1 - alpha_prior.mean.lower[0])
    strengths = _grid(alpha_prior.strength.lower, alpha_prior.strength.upper, counts.sum())[:, None]
    shapes = counts[1] + strengths * mean, counts[0] + strengths * (1 - mean)
    alpha = special.betaincinv(*(np.maximum(shape, _NEARLY_ZERO) for shape in shapes), nodes)[:, None, None, :]

    def of(component: int, other: int) -> float:
        mine = _grid(prior.strength.lower[component], prior.strength.upper[component], exposures[component])[
            :, None, None
        ]
        theirs = mine if shared else _grid(prior.strength.lower[other], prior.strength.upper[other], exposures[other])
        theirs = theirs if shared else theirs[:, None]
        own_shape = failures[component] + mine * prior.mean.lower[component]
        other_shape = failures[other] + theirs * prior.mean.upper[other]
        odds = alpha * (exposures[component] + mine) / (exposures[other] + theirs)
        below = special.betainc(np.maximum(own_shape, _NEARLY_ZERO), np.maximum(other_shape, 1e-300), odds / (1 + odds))
        return float(np.max(np.where((other_shape > 0) & (shapes[0][:, :, None, None] > 0), below, 0.0) @ weights))

    return np.array([of(0, 1), of(1, 0)])
