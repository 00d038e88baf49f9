"""The built-in statistics, and the sample that they are computed from."""

import re
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from robrel_jax.arguments import as_scalar
from robrel_jax.arrays import Array, Numeric, pytree, static
from robrel_jax.checks import FINITE, FRACTION
from robrel_jax.errors import InputError, suggest

ARGUMENTS = {"quantile": FRACTION, "cvar": FRACTION, "exceedance": FINITE}
_FORMS = ("mean", "median", "quantile(p)", "cvar(p)", "exceedance(x)")


class Sample(NamedTuple):
    """Holds values with their counts, which are 0 for padding; the support; and the prior's weight."""

    values: Array
    counts: Array
    low: Numeric
    high: Numeric
    prior_weight: Numeric


@pytree
class Statistic:
    """A statistic is one of the built-in ones with its argument, or else a function of the user's own."""

    argument: Numeric
    name: str = static()
    function: Callable[[jax.Array, jax.Array], Numeric] | None = static(default=None)

    def __call__(self, atoms: jax.Array, weights: jax.Array) -> jax.Array:
        """Gives the statistic of the distribution that puts `weights` on the ascending `atoms`."""
        if self.function is not None:
            return jnp.asarray(self.function(atoms, weights), dtype=float)
        if self.name == "exceedance":
            return jnp.sum(jnp.where(atoms > self.argument, weights, 0.0))
        if self.name in ("median", "quantile"):
            return jnp.max(jnp.where((jnp.cumsum(weights) - weights < self.argument) & (weights > 0), atoms, -jnp.inf))
        if self.name == "cvar":
            above = jnp.cumsum(weights[::-1])[::-1] - weights
            weights = jnp.clip(1 - self.argument - above, 0.0, weights) / (1 - self.argument)
        infinite = jnp.where(jnp.isinf(atoms) & (weights > 0), atoms, 0.0)
        return weights @ jnp.where(jnp.isinf(atoms), 0.0, atoms) + jnp.sum(jax.lax.stop_gradient(infinite))


StatisticLike = str | Callable[[jax.Array, jax.Array], Numeric]


def quantile(p: Numeric) -> Statistic:
    """Gives the least x with F(x) ≥ p."""
    return Statistic(as_scalar("The p of quantile(p)", p, FRACTION), "quantile")


def cvar(p: Numeric) -> Statistic:
    """Gives the mean of the top 1 − p of the probability."""
    return Statistic(as_scalar("The p of cvar(p)", p, FRACTION), "cvar")


def exceedance(x: Numeric) -> Statistic:
    """Gives P(X > x)."""
    return Statistic(as_scalar("The x of exceedance(x)", x), "exceedance")


def as_statistic(statistic: StatisticLike) -> Statistic:
    """Reads a statistic from its name or its function."""
    if isinstance(statistic, Statistic):
        # A traced argument could not be refused when the statistic was made.
        as_scalar(f"The argument of {statistic.name}", statistic.argument, ARGUMENTS.get(statistic.name, FINITE))
        return statistic
    if callable(statistic):
        return Statistic(0.0, "custom", statistic)
    text = str(statistic).strip().lower()
    if text in ("mean", "median"):
        return Statistic(0.5, text)
    match = re.fullmatch(r"(\w+)\s*\((.*)\)", text)
    if match and match[1] in ARGUMENTS:
        return Statistic(as_scalar(f"The argument of {statistic!r}", match[2], ARGUMENTS[match[1]]), match[1])
    raise InputError(f"{statistic!r} is not a statistic. {suggest(text, _FORMS)}")


def data_range(sample: Sample) -> tuple[jax.Array, jax.Array]:
    """Gives the least and the greatest value that was seen."""
    seen = sample.counts > 0
    return jnp.min(jnp.where(seen, sample.values, jnp.inf)), jnp.max(jnp.where(seen, sample.values, -jnp.inf))
