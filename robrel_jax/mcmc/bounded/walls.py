"""Refuses a hyperparameter that moves an edge of the posterior which NumPyro does not map away.

Draws from one side of such a wall would have perfect weights, and know nothing of what lies beyond it.
"""

from typing import cast

import jax
import numpy as np
from jax.tree_util import Partial

from robrel_jax.errors import InputError, listing
from robrel_jax.mcmc.bounded.pool import log_densities
from robrel_jax.mcmc.bounded.posterior import Posterior
from robrel_jax.mcmc.bounded.sampler import Fit
from robrel_jax.runtime.closures import staged_for_closure

_UNDERFLOW = 300.0  # a log density that has fallen by this much before it ends has only run out of digits


@staged_for_closure()
def _applied(function: Partial, draw: np.ndarray, point: np.ndarray) -> jax.Array:
    return cast(jax.Array, function(draw, point))


def refuse_walls(posterior: Posterior, fit: Fit) -> None:
    """Follows the draws of a fit along each axis of the set."""
    space = posterior.space
    axes = space.box.axes_through(fit.point)[:, [0, -1]].reshape(-1, fit.point.size)
    coordinates = np.flatnonzero(space.box.free).repeat(2)
    for coordinate, outside, logs in zip(coordinates, axes, log_densities(posterior.moving, [fit], axes), strict=True):
        if np.isfinite(logs).all():
            continue
        draw = np.asarray(fit.slabs[0])[np.argmin(np.isfinite(logs[0]))]
        inside = fit.point
        for _ in range(40):
            middle = (inside + outside) / 2
            finite = np.isfinite(_applied(posterior.moving, draw, middle))
            inside, outside = (middle, outside) if finite else (inside, middle)
        if _applied(posterior.moving, draw, fit.point) - _applied(posterior.moving, draw, inside) < _UNDERFLOW:
            raise InputError(
                f"{space.names[coordinate]!r} moves the support of {listing(posterior.undefined(draw, outside))}: "
                f"at {space.described(outside)}, the density is 0 or undefined where it was not before. Only the "
                "declared support of a latent site may move, as in Uniform(0, top) or TruncatedNormal(high=top). "
                "Write it so, or narrow the set."
            )
