"""The statistics of a risk model's twin, written apart from the analysis's own."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro

from robrel_jax.arrays import Array, Numeric
from robrel_jax.mcmc._twins import risk


class Part(NamedTuple):
    """Holds a stratum, or the whole population."""

    values: Array
    counts: Array
    places: Array  # of the prior's weight: for the lower bound, for the upper, and inside the set
    share: Numeric


def _statistic(name: str, argument: Array, atoms: Array, weights: Array) -> Array:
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


def stacked(parts: list[Part]) -> Part:
    """Stacks parts as rows of one table, so that any number of them costs the compiling of one."""
    width = max(part.values.size for part in parts)
    values, counts = np.zeros((2, len(parts), width))
    for i, part in enumerate(parts):
        values[i, : part.values.size], counts[i, : part.values.size] = part.values, part.counts
    return Part(values, counts, np.stack([part.places for part in parts]), np.array([part.share for part in parts]))


def model(parts: Part, arguments: Array, prior_weight: Array, *, names: tuple[str, ...], seen: tuple[int, ...]) -> None:
    """Records "parts", of [part, place, statistic], and their "total". `seen` are the parts that have data."""
    weights = jnp.zeros((len(parts.counts), parts.counts.shape[1] + 1)).at[:, -1].set(1.0)
    if seen:
        weights = weights.at[np.array(seen)].set(risk(parts.counts[np.array(seen)], prior_weight))

    def statistics(values: Array, weights: Array, place: Array) -> Array:
        atoms = jnp.append(values, place)
        return jnp.stack([_statistic(*statistic, atoms, weights) for statistic in zip(names, arguments, strict=True)])

    each = jax.vmap(jax.vmap(statistics, (None, None, 0)))(parts.values, weights, parts.places)
    shares = jnp.asarray(parts.share)[:, None, None]
    numpyro.deterministic("parts", each)
    numpyro.deterministic("total", jnp.sum(jnp.where(shares > 0, shares * each, 0.0), axis=0))
