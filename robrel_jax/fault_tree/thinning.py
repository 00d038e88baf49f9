"""Weights with which a few times stand for all those of a long cycle of tests.

A model depends on the time only through the phase of each clock, from 0 just after a test to 1 just before the next,
and is nearly a polynomial of low degree in those. The kernel exp(u · v) holds every product of phases, the lower
degrees most strongly. So weights that give each of its columns the right average serve any such model.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.arrays import Array, epsilon
from robrel_jax.runtime.loops import map_chunks

_ROUNDS = 8  # of leaving out the times whose weights came out negative
_PROBES, _PROBE_DEGREE = 32, 3


def _error_of_products(phases: Array, weights: Array, all_phases: Array, all_weights: Array, is_real: Array) -> Array:
    """Gives the greatest relative error of the weights on a fixed sample of products of phases."""
    uniforms = np.random.default_rng(0).random((_PROBES, _PROBE_DEGREE))
    clocks = (uniforms * is_real.sum()).astype(int)
    thinned_averages = weights @ phases[:, clocks].prod(axis=-1)
    true_averages = all_weights @ all_phases[:, clocks].prod(axis=-1)
    return jnp.abs(thinned_averages / true_averages - 1).max()


def _fitted_weights(is_kept: jax.Array, kernel: jax.Array, averages: jax.Array) -> jax.Array:
    """Moves the weights of the kept times as little from equal ones as will give the averages."""
    count = len(is_kept)
    kept = is_kept.astype(float)
    ridge = epsilon() ** 0.45 * np.eye(count)
    residuals = kept * (averages - kernel @ kept / count)
    change: jax.Array = jnp.linalg.solve(kernel * kept * kept[:, None] + ridge, residuals)
    return kept * (1 / count + change)


def thinned_weights(phases: Array, all_phases: Array, all_weights: Array, is_real: Array) -> tuple[Array, Array]:
    """Gives weights of 0 or more for the times with these `phases`, and an estimate of their relative error.

    Phases come as [time, clock], with the real clocks first. The whole cycle has `all_phases` and `all_weights`.
    """
    scale = is_real / jnp.sqrt(is_real.sum())
    points = (phases - 0.5) * scale
    all_points = (all_phases - 0.5) * scale
    kernel = jnp.exp(points @ points.T)
    averages = map_chunks(lambda chunk: jnp.exp(chunk @ all_points.T) @ all_weights, points, 16)

    def drop_negative(_: jax.Array, is_kept: jax.Array) -> jax.Array:
        return _fitted_weights(is_kept, *lax.stop_gradient((kernel, averages))) > 0

    is_kept = lax.fori_loop(0, _ROUNDS, drop_negative, jnp.ones(len(phases), dtype=bool))
    weights = jnp.maximum(_fitted_weights(is_kept, kernel, averages), 0.0)
    weights /= weights.sum()
    return weights, _error_of_products(*lax.stop_gradient((phases, weights, all_phases, all_weights)), is_real)
