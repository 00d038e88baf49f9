"""The MCMC check of a risk model, with statistics written apart from the analysis's own."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro

from robrel_jax.mcmc import risk
from robrel_jax.study.trials import Twin

_MOST_CELLS = 240


class Part(NamedTuple):
    """A stratum, or the whole population."""

    values: Any
    counts: Any
    places: Any  # of the prior's weight: for the lower bound, for the upper, and inside the set
    share: Any


def pooled(values: np.ndarray, counts: np.ndarray, marks: np.ndarray, parts: int) -> tuple[np.ndarray, np.ndarray]:
    """Distinct values, or if they are many, narrow cells at their means. Values next to a mark stay on their own."""
    values, group = np.unique(values[counts > 0], return_inverse=True)
    counts = np.bincount(group, counts[counts > 0])
    most = max(_MOST_CELLS // parts, 24)
    if values.size <= most:
        return values, counts
    by_width = np.searchsorted(values, np.linspace(values[0], values[-1], most // 2))
    by_count = np.linspace(0, values.size, most // 3).astype(int)
    near = (np.searchsorted(values, marks)[:, None] + np.arange(-1, 3)).ravel()
    starts = np.unique(np.clip(np.concatenate([by_width, by_count, near]), 0, values.size - 1))
    totals = np.add.reduceat(counts, starts)
    alone = np.diff(starts, append=values.size) == 1
    return np.where(alone, values[starts], np.add.reduceat(values * counts, starts) / totals), totals


def _statistic(name: str, argument: Any, atoms: Any, weights: Any) -> Any:
    if name == "exceedance":
        return weights @ (atoms > argument)
    if name != "mean":
        order = jnp.argsort(atoms)
        atoms, weights = atoms[order], weights[order]
    reached = jnp.cumsum(weights)
    if name in ("median", "quantile"):
        return atoms[jnp.argmax(reached >= argument)]
    if name == "cvar":
        weights = jnp.diff(jnp.maximum(reached, argument), prepend=argument) / (1 - argument)
    return jnp.sum(jnp.where(weights > 0, weights * atoms, 0.0))


def _stacked(parts: list[Part]) -> Part:
    """Parts as rows of one table, so that any number of them costs the compiling of one."""
    width = max(part.values.size for part in parts)
    values, counts = np.zeros((2, len(parts), width))
    for i, part in enumerate(parts):
        values[i, : part.values.size], counts[i, : part.values.size] = part.values, part.counts
    return Part(values, counts, np.stack([part.places for part in parts]), np.array([part.share for part in parts]))


def model(parts: Part, arguments: Any, prior_weight: Any, *, names: tuple[str, ...], seen: tuple[int, ...]) -> None:
    """`seen` are the rows of `parts` that have data. The others have all their weight where the prior puts it."""
    weights = jnp.zeros((len(parts.share), parts.counts.shape[1] + 1)).at[:, -1].set(1.0)
    if seen:
        weights = weights.at[np.array(seen)].set(risk(parts.counts[np.array(seen)], prior_weight))

    def statistics(values: Any, weights: Any, place: Any) -> Any:
        atoms = jnp.append(values, place)
        return jnp.stack([_statistic(*one, atoms, weights) for one in zip(names, arguments, strict=True)])

    each = jax.vmap(jax.vmap(statistics, (None, None, 0)))(parts.values, weights, parts.places)
    shares = parts.share[:, None, None]
    numpyro.deterministic("parts", each)
    numpyro.deterministic("total", jnp.sum(jnp.where(shares > 0, shares * each, 0.0), axis=0))


def twin_of(parts: list[Part], statistics: list[Any], prior_weight: Any) -> tuple[Twin, tuple[Any, ...]]:
    """The twin and its arguments. Its sites are "parts", of [part, place, statistic], and their "total"."""
    names = tuple(one.name for one in statistics)
    seen = tuple(i for i, part in enumerate(parts) if part.values.size)
    arguments = _stacked(parts), np.array([float(one.argument) for one in statistics]), prior_weight
    return Twin(model, (("names", names), ("seen", seen)), emphasise=False), arguments
