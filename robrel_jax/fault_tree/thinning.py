"""Weights with which a few times stand for all those of a long cycle of tests.

A model depends on the time only through the phase of each clock, from 0 just after a test to 1 just before the next,
and is nearly a polynomial of low degree in those. The kernel exp(u · v) holds every product of phases, the lower
degrees most strongly. So weights that give each of its columns the right average serve any such model.
"""

import numpy as np

from robrel_jax.numerics.arrays import Array, epsilon, frozen, is_traced, library_for
from robrel_jax.numerics.either import iterated, piecewise

_ROUNDS = 8  # of leaving out the times whose weights came out negative
_PROBES, _PROBE_DEGREE = 32, 3


def _error_of_products(phases: Array, weights: Array, all_phases: Array, all_weights: Array, real: Array) -> Array:
    """Gives the greatest relative error of the weights on a fixed sample of products of phases."""
    places = np.random.default_rng(0).random((_PROBES, _PROBE_DEGREE))
    clocks = (places * real.sum()).astype(int)
    thinned, whole = weights @ phases[:, clocks].prod(axis=-1), all_weights @ all_phases[:, clocks].prod(axis=-1)
    return abs(thinned / whole - 1).max()


def thinned_weights(phases: Array, all_phases: Array, all_weights: Array, real: Array) -> tuple[Array, Array]:
    """Gives weights of 0 or more for the times with these `phases`, and an estimate of their relative error.

    Phases come as [time, clock], and the `real` clocks come first. The whole cycle has `all_phases` and `all_weights`.
    """
    xp, count = library_for(phases, all_phases, all_weights), len(phases)
    scale = real / xp.sqrt(real.sum())
    points, all_points = (phases - 0.5) * scale, (all_phases - 0.5) * scale
    kernel = xp.exp(points @ points.T)
    averages = piecewise(lambda some: xp.exp(some @ all_points.T) @ all_weights, points, 16, is_traced(points))
    ridge = epsilon() ** 0.45 * np.eye(count)

    def fitted(kept: Array, kernel: Array, averages: Array) -> Array:
        """Moves the kept times' weights as little from equal ones as will give the averages."""
        residuals = kept * (averages - kernel @ kept / count)
        change = xp.linalg.solve(kernel * kept * kept[:, None] + ridge, residuals)
        return kept * (1 / count + change)  # type: ignore[no-any-return]

    settled = frozen((kernel, averages))
    kept = iterated(lambda kept: 1.0 * (fitted(kept, *settled) > 0), xp.ones_like(settled[1]), _ROUNDS)
    weights = xp.maximum(fitted(kept, kernel, averages), 0.0)
    weights /= weights.sum()
    return weights, _error_of_products(*frozen((phases, weights, all_phases, all_weights)), real)
