"""Numerical checks of the orders that the bands' theorems rest on. They can refute an order, but not prove it."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution

from robrel_jax.arguments import as_floats
from robrel_jax.arrays import Numeric, epsilon
from robrel_jax.errors import InputError
from robrel_jax.priors.families import Law, law_of, support_ends
from robrel_jax.runtime.closures import compile_and_call
from robrel_jax.runtime.tracers import fresh_view

_LOGITS = np.linspace(-16, 16, 257)


def _quantiles(law: Law) -> jax.Array:
    return law.value(law.quantile(fresh_view(_LOGITS)))


def _points(*distributions: Distribution) -> np.ndarray:
    laws = map(law_of, distributions)
    return np.unique(np.concatenate([compile_and_call(partial(_quantiles, law)) for law in laws]))


def _inside(distribution: Distribution, points: np.ndarray, method: str, below: float, above: float) -> np.ndarray:
    low, high = support_ends(distribution)
    under = points <= low
    over = points >= high
    values = compile_and_call(
        getattr(distribution, method), np.where(under | over, points[np.argmin(under | over)], points)
    )
    return np.where(under, below, np.where(over, above, values))


def is_stochastically_below(first: Distribution, second: Distribution) -> bool:
    """Says whether the first NumPyro distribution's cdf is nowhere under the second's, between their 1e-7 tails."""
    points = _points(first, second)
    low, high = (_inside(distribution, points, "cdf", 0.0, 1.0) for distribution in (first, second))
    return bool(np.all(low >= high - epsilon() ** 0.5 * np.minimum(high, 1 - high) - 8 * epsilon()))


def is_below_in_likelihood_ratio(first: Distribution, second: Distribution) -> bool:
    """Says whether the second NumPyro distribution's density over the first's never falls, between their 1e-7 tails."""
    points = _points(first, second)
    low, high = (_inside(distribution, points, "log_prob", -np.inf, -np.inf) for distribution in (first, second))
    either = np.isfinite(low) | np.isfinite(high)
    ratio = np.clip(high[either] - low[either], -1e300, 1e300)
    return bool(np.all(np.maximum.accumulate(ratio) - ratio <= epsilon() ** 0.5 * (1 + np.abs(ratio))))


def opposed_pair(log_function: Callable[[jax.Array], Numeric], points: Numeric) -> tuple[int, int] | None:
    """Gives two coordinates whose mixed derivative is negative, or undefined, at one of the points."""
    hessians = np.asarray(compile_and_call(partial(jax.lax.map, jax.hessian(log_function)), jnp.asarray(points)))
    scales = np.sqrt(np.abs(np.einsum("pii->pi", hessians)))
    fine = (hessians >= -(epsilon() ** 0.5) * scales[:, :, None] * scales[:, None, :]) | np.eye(
        scales.shape[1], dtype=bool
    )
    return None if fine.all() else tuple(np.argwhere(~fine.all(axis=0))[0].tolist())


def is_mtp2(log_function: Callable[[jax.Array], Numeric], points: Numeric) -> bool:
    """Says whether every mixed second derivative of a log density or log likelihood is 0 or more at each row of
    `points`.
    """
    points = as_floats("points", points)
    if points.ndim != 2 or not points.size:
        raise InputError("points must be a table, with one row for each point and one column for each parameter.")
    return opposed_pair(log_function, points) is None


def directions(function: Callable[[jax.Array], Numeric], points: Numeric) -> tuple[np.ndarray, np.ndarray]:
    """Says for each coordinate whether the function was seen to rise with it, and whether to fall.

    Each point borrows that coordinate from another, which sees steps too, where a derivative would be 0.
    """
    points = jnp.asarray(points)
    others = jnp.roll(points, 1, axis=0)

    def at(axis: jax.Array) -> jax.Array:
        moved = jnp.where(jnp.arange(points.shape[1]) == axis, others, points)
        return jax.vmap(lambda point: jnp.ravel(jnp.asarray(function(point), dtype=float)))(moved)

    values = np.asarray(compile_and_call(lambda: jax.lax.map(at, np.arange(-1, points.shape[1]))))
    change = (values[1:] - values[0]) * np.sign(np.asarray(others - points)).T[..., None]
    noise = 1e3 * epsilon() * np.abs(values[0])
    return ~np.all(change <= noise, axis=1), ~np.all(change >= -noise, axis=1)
