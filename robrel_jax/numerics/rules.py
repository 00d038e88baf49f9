"""Fixed quadrature rules."""

import jax
import numpy as np

from robrel_jax.runtime.tracers import cached_arrays


@cached_arrays
def half_line(step: float = 0.125, start: float = -3.6, stop: float = 4.4) -> tuple[np.ndarray, np.ndarray]:
    """Gives nodes and weights on (0, ∞), for an integrand that decays at least exponentially on a scale near 1."""
    y = np.arange(start, stop, step)
    nodes = np.exp(y - np.exp(-y))
    return nodes, step * nodes * (1 + np.exp(-y))


@cached_arrays
def gauss_legendre(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Gives nodes and weights on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def panel_rule(left: jax.Array, right: jax.Array, order: int) -> tuple[jax.Array, jax.Array]:
    """Gives Gauss-Legendre nodes and weights of each panel, on a new last axis."""
    nodes, weights = gauss_legendre(order)
    width = (right - left)[..., None]
    return left[..., None] + width * nodes, width * weights
