"""Gamma quantiles from a table, for draws that must be quick and must move smoothly with the shape."""

from collections.abc import Sequence
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax.numerics.elementary import clamp
from robrel_jax.runtime.tracers import cached_arrays

LOGITS = np.linspace(-13, 25, 128)  # of the table's levels
LEVELS = 1 / (1 + np.exp(-LOGITS))
_LOG_SHAPES = np.arange(-18, 14, 0.125)
_NEIGHBOURS = (-1, 0, 1, 2)


@cached_arrays
def _gamma_scores() -> np.ndarray:
    """Gives log(quantile / a) × a / √(1 + a), as [shape, level]. It has a limit at both ends, and is smooth between."""
    from scipy import special

    a = np.exp(_LOG_SHAPES)[:, None]
    quantiles = special.gammainccinv(a, special.expit(-LOGITS))
    logs = np.where(
        quantiles > 1e-30, np.log(quantiles + 1e-300), (special.log_expit(LOGITS) + special.gammaln(a + 1)) / a
    )
    return np.asarray((logs - np.log(a)) * a / np.sqrt(1 + a))


def _cell_and_offset(values: jax.Array, grid: np.ndarray) -> tuple[jax.Array, jax.Array]:
    """Places the values on an even grid, far enough from its ends to have four neighbours."""
    place = (clamp(values, grid[1], grid[-3]) - grid[0]) / (grid[1] - grid[0])
    cell = jnp.maximum(place.astype(int), 1)
    return cell, place - cell


def _cubic(neighbours: Sequence[jax.Array], t: jax.Array) -> jax.Array:
    """Interpolates between the middle two of four evenly spaced values."""
    outer = t * (t - 1) * ((t + 1) * neighbours[3] - (t - 2) * neighbours[0]) / 6
    return outer + (t + 1) * (t - 2) * ((t - 1) * neighbours[1] - t * neighbours[2]) / 2


def log_gamma_quantiles(shapes: jax.Array) -> jax.Array:
    """Gives the logarithms of the quantiles at the table's levels, on a new last axis."""
    logs = jnp.log(shapes)[..., None]
    cell, offset = _cell_and_offset(logs, _LOG_SHAPES)
    scores = _cubic([jnp.asarray(_gamma_scores())[cell[..., 0] + step] for step in _NEIGHBOURS], offset)
    a = jnp.exp(clamp(logs, _LOG_SHAPES[1], jnp.inf))
    return logs + scores * jnp.sqrt(1 + a) / a


def log_gamma_draws(shapes: jax.Array, logits: jax.Array) -> jax.Array:
    """Gives the logarithms of the quantiles at any levels, from shapes of [..., law] and logits of [draw, law].

    The result is [..., draw, law]. Below the table the logarithm goes on in a straight line, as it does in the limit.
    """
    table = log_gamma_quantiles(shapes)
    laws = np.arange(shapes.shape[-1])
    cell, offset = _cell_and_offset(logits, LOGITS)
    within = _cubic([table[..., laws, cell + step] for step in _NEIGHBOURS], offset)
    slope = (table[..., None, :, 1] - table[..., None, :, 0]) / (LOGITS[1] - LOGITS[0])
    return cast(jax.Array, within + slope * jnp.minimum(logits - LOGITS[1], 0.0))
