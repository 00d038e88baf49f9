"""Quasi-random levels for an integral over independent variables, from a lattice rule that reaches into the tails."""

from typing import NamedTuple

import numpy as np

from robrel_jax.runtime.tracers import cached_arrays

REPLICATES = 8  # independent shifts of one lattice, whose spread gives the error


class Levels(NamedTuple):
    """Holds the points of a lattice rule, as logits of their levels, and their weights."""

    logits: np.ndarray  # [draw, variable], with the draws of one replicate side by side
    weights: np.ndarray  # which add up to 1


def _generator(size: int, dimensions: int) -> np.ndarray:
    """Chooses each component in turn to make the worst-case error least (Sloan and Reztsov, 2002).

    The size is a power of two. No multiplier is taken again before all have been.
    """
    multipliers = np.arange(1, size // 2, 2)
    places = multipliers[:, None] * np.arange(size) % size / size
    bernoulli = 2 * np.pi**2 * (places**2 - places + 1 / 6)
    products = np.ones(size)
    is_taken = np.zeros(multipliers.size, bool)
    chosen = []
    for _ in range(min(dimensions, multipliers.size)):
        best = np.argmin(np.where(is_taken, np.inf, bernoulli @ products))
        is_taken[best] = True
        products *= 1 + min(0.5, 2 / dimensions) * bernoulli[best]
        chosen.append(multipliers[best])
    return np.resize(chosen, dimensions)


@cached_arrays
def lattice_levels(draws: int, dimensions: int) -> Levels:
    """Gives the same levels on every call. The number of draws is a power of two, and at least 32.

    The logits are stretched and weighted back. That puts draws in both tails, and takes the integrand to 0 at the
    faces of the cube, as a lattice needs. In many dimensions the weights would vary too much, so the stretch is less.
    """
    size = draws // REPLICATES
    lattice = np.arange(size)[:, None] * _generator(size, dimensions) / size
    shifts = np.random.default_rng(0).random((REPLICATES, 1, dimensions))
    uniforms = ((lattice + shifts) % 1).reshape(draws, dimensions)
    logits = np.log(uniforms / (1 - uniforms))
    stretch = 1 + 3 / dimensions
    weights = np.prod(stretch * (np.cosh(logits / 2) / np.cosh(stretch * logits / 2)) ** 2, axis=1)
    return Levels(stretch * logits, weights / weights.sum())
