"""Deviates whose parameters are uncertain. Each is its quantile function, at a uniform `rank` of its own."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri

from robrel_jax.numerics.elementary import clamp, divide
from robrel_jax.numerics.special import beta_quantile, gamma_quantile

Array = jax.Array


def _at_least_zero(parameter: Array) -> Array:
    """Moves a draw of a parameter that falls below its range to 0."""
    return clamp(parameter, 0.0, jnp.inf)


def _normal(rank: Array, centre: Array, spread: Array) -> Array:
    return centre + _at_least_zero(spread) * ndtri(rank)


def _bins(parameters: tuple[Array, ...]) -> tuple[Array, Array]:
    """Gives a histogram's ends and each bin's share, from the lowest value and then each bin's upper end and weight."""
    start, *rest = jnp.broadcast_arrays(*parameters)
    weights = _at_least_zero(jnp.stack(rest[1::2]))
    return jnp.stack([start, *rest[::2]]), weights / jnp.sum(weights, axis=0)


def _histogram(rank: Array, *parameters: Array) -> Array:
    ends, shares = _bins(parameters)
    past = rank - (jnp.cumsum(shares, axis=0) - shares)
    return ends[0] + jnp.sum(jnp.diff(ends, axis=0) * clamp(divide(past, shares, 1.0 * (past > 0)), 0.0, 1.0), axis=0)


def _histogram_mean(_: Array, *parameters: Array) -> Array:
    ends, shares = _bins(parameters)
    rising = jnp.all(jnp.diff(ends, axis=0) > 0, axis=0)
    return jnp.where(rising, jnp.sum(shares * (ends[1:] + ends[:-1]), axis=0) / 2, jnp.nan)


def _lognormal(rank: Array, centre: Array, spread: Array) -> Array:
    return jnp.exp(_normal(rank, centre, spread))


def _uniform(rank: Array, low: Array, high: Array) -> Array:
    return low * (1 - rank) + high * rank


def _gamma(rank: Array, shape: Array, scale: Array) -> Array:
    return gamma_quantile(_at_least_zero(shape), rank) * _at_least_zero(scale)


def _beta(rank: Array, a: Array, b: Array) -> Array:
    return beta_quantile(_at_least_zero(a), _at_least_zero(b), rank)


DRAWS: dict[str, Callable[..., Array]] = {
    "nested-normal": _normal,
    "nested-lognormal": _lognormal,
    "nested-uniform": _uniform,
    "nested-gamma": _gamma,
    "nested-beta": _beta,
    "nested-histogram": _histogram,
}
MEANS: dict[str, Callable[..., Array]] = {
    "nested-normal": lambda _, centre, spread: centre + 0 * spread,
    "nested-lognormal": lambda _, centre, spread: jnp.exp(centre + spread**2 / 2),
    "nested-uniform": lambda _, low, high: (low + high) / 2,
    "nested-gamma": lambda _, shape, scale: shape * scale,
    "nested-beta": lambda _, a, b: a / (a + b),
    "nested-histogram": _histogram_mean,
}
