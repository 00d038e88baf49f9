"""Single peaks: a quadrature rule that finds its own way to one, and the extreme between the entries of a table."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.arrays import Array, State, tiny
from robrel_jax.numerics.roots import newton
from robrel_jax.runtime import glue
from robrel_jax.runtime.tracers import fresh_view, without_gradient

_DROP = 50.0  # in the logarithm, beyond which the integrand is left out
_SURVEY = np.linspace(0, 1, 33)
_REACH = 26.0  # in asinh z: far enough for a Gamma shape of 1e-9
_MAX_ZOOMS = 16


class Rule(NamedTuple):
    """Holds a quadrature rule for each axis, as arrays of [axis, node]."""

    nodes: jax.Array
    log_widths: jax.Array


def zoomed(grid: Array, heights: Array, drop: float) -> tuple[Array, Array, Array]:
    """Takes one step of a search on even grids, which run along the last axis.

    It gives the range that holds every height within `drop` of the greatest, with one place to spare at each end, and
    the place of the greatest.
    """
    greatest = heights.max(axis=-1, keepdims=True)
    is_kept = heights >= greatest - drop
    step = grid[..., 1] - grid[..., 0]
    first = glue.maximum(glue.where(is_kept, grid, np.inf).min(axis=-1) - step, grid[..., 0])
    last = glue.minimum(glue.where(is_kept, grid, -np.inf).max(axis=-1) + step, grid[..., -1])
    return first, last, grid[..., 0] + step * heights.argmax(axis=-1)


def peak_rule(profile: Callable[[jax.Array], jax.Array], size: int, axes: int = 1, apart: bool = False) -> Rule:
    """Gives the trapezoidal rule in t, where z = centre + scale × sinh t. The nodes carry no derivative.

    `profile` maps points of [axis, point] to the log integrand, at its greatest over the other axes. With
    `apart`, each axis is an integral of its own. That is vmap's result, and traces the profile once and not four times.
    """

    def zoom(state: State) -> State:
        low, high, _, done, count = state
        grid = low[:, None] + (high - low)[:, None] * fresh_view(_SURVEY)
        heights = lax.stop_gradient(profile(jnp.sinh(grid)))
        heights = jnp.where(heights < jnp.inf, heights, -jnp.inf)
        first, last, top = map(jnp.asarray, zoomed(grid, heights, _DROP))
        wide = last - first > 0.6 * (high - low)
        if not apart:
            return first, last, top, jnp.broadcast_to(jnp.all(wide), axes), count + 1
        ends = jnp.where(done, jnp.stack(state[:3]), jnp.stack([first, last, top]))
        return *ends, done | wide, count + 1

    zeros = jnp.zeros(axes)
    start: State = zeros - _REACH, zeros + _REACH, zeros, zeros > 0, jnp.asarray(0)
    narrowed = lax.while_loop(lambda state: ~jnp.all(state[3]) & (state[4] < _MAX_ZOOMS), zoom, start)
    low, high, centre = jnp.sinh(lax.stop_gradient(jnp.stack(narrowed[:3])))[..., None]
    scale = jnp.clip(0.25 * jnp.minimum(centre - low, high - centre), 1e-14, 1.0)
    first = jnp.arcsinh((low - centre) / scale)
    last = jnp.arcsinh((high - centre) / scale)
    t = first + (last - first) * np.linspace(0, 1, size)
    return Rule(centre + scale * jnp.sinh(t), jnp.log(scale * jnp.cosh(t) * (last - first) / (size - 1)))


def error_of_sum(terms: jax.Array) -> jax.Array:
    """Estimates the error of the trapezoidal rule along the last axis, from how much the terms hold of two short waves.

    The first is what leaving out every other node would change. That vanishes for some places of a kink between two
    nodes. The second, of 2.5 nodes, exceeds the error of a kink or a jump wherever it lies.
    """
    angles = np.pi * np.arange(terms.shape[-1])
    waves = np.stack([np.cos(angles), np.cos(0.8 * angles), np.sin(0.8 * angles)], axis=1)
    # Squares of small probabilities would underflow.
    return jnp.sum(jnp.abs(lax.stop_gradient(terms) @ waves), axis=-1)


def average(weights: jax.Array, values: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Gives the weighted mean over the last axis, and its error."""
    terms = weights * jnp.where(weights > 0, values, 0.0)
    total = jnp.sum(weights, axis=-1)
    mean = jnp.sum(terms, axis=-1) / total
    return mean, error_of_sum((terms - weights * mean[..., None]) / total[..., None])


def cumulative_logit(weights: jax.Array) -> jax.Array:
    """Gives the logit of the mass below each node of a vector, with both tails summed from their own ends."""
    # The second term is Euler and Maclaurin's end correction, held back where the weights fall steeply.
    padded = jnp.pad(weights, 1)
    half = weights / 2 - jnp.clip((padded[2:] - padded[:-2]) / 24, -weights / 4, weights / 4)
    below = jnp.cumsum(padded[:-2]) + half
    above = lax.cumsum(padded[2:], reverse=True) + (weights - half)
    floor = tiny() ** 0.4
    return jnp.log(below + floor) - jnp.log(above + floor)


def least_between(values: Array) -> Array:
    """Gives the least of a smooth function that is tabulated on the last axis, from a quartic through five values."""
    offsets = np.arange(-2, 3)
    best = values.argmin(axis=-1)
    middle = jnp.clip(best, 2, values.shape[-1] - 3)
    nearby = jnp.take_along_axis(values, middle[..., None] + offsets, axis=-1)
    coefficients = jnp.moveaxis(nearby @ np.linalg.inv(np.vander(offsets, increasing=True)).T, -1, 0)
    _, linear, square, cubic, quartic = without_gradient(coefficients)

    def slope_and_bend(x: jax.Array) -> tuple[jax.Array, jax.Array]:
        slope = linear + x * (2 * square + x * (3 * cubic + x * 4 * quartic))
        return slope, 2 * square + x * (6 * cubic + x * 12 * quartic)

    # The steps are few, since they would otherwise bisect for long towards a least value at the end of the table.
    x = newton(slope_and_bend, 1.0 * (best - middle), -2.0, 2.0, tolerance=0.0, max_steps=3)
    between = sum(coefficient * x**power for power, coefficient in enumerate(coefficients))
    return jnp.minimum(between, values.min(axis=-1))
