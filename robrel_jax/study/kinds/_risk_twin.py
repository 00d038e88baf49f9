"""The MCMC check of a risk model, with statistics written apart from the analysis's own."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro

from robrel_jax.mcmc import risk

_MOST_CELLS = 240
PLACES = ("lower", "upper", "inside")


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
    return np.where(
        np.diff(starts, append=values.size) == 1, values[starts], np.add.reduceat(values * counts, starts) / totals
    ), totals


def _statistic(name: str, argument: Any, atoms: Any, weights: Any) -> Any:
    order = jnp.argsort(atoms)
    atoms, weights = atoms[order], weights[order]
    reached = jnp.cumsum(weights)
    if name == "exceedance":
        return weights @ (atoms > argument)
    if name in ("median", "quantile"):
        return atoms[jnp.argmax(reached >= argument)]
    if name == "cvar":
        weights = jnp.diff(jnp.maximum(reached, argument), prepend=argument) / (1 - argument)
    return jnp.sum(jnp.where(weights > 0, weights * atoms, 0.0))


def model(parts: list[Any], arguments: Any, prior_weight: Any, *, names: tuple[str, ...]) -> None:
    """Each part is (values, counts, where the prior's weight goes in each of PLACES, probability)."""
    found = []
    for i, (values, counts, places, _) in enumerate(parts):
        weights = risk(counts, prior_weight, name=f"weights_{i}") if len(values) else jnp.ones(1)
        rows = [
            [_statistic(*one, jnp.append(values, place), weights) for one in zip(names, arguments, strict=True)]
            for place in places
        ]
        found.append(jnp.array(rows))
    each, shares = jnp.stack(found), jnp.array([part[3] for part in parts])[:, None, None]
    numpyro.deterministic("parts", each)
    numpyro.deterministic("total", jnp.sum(jnp.where(shares > 0, shares * each, 0.0), axis=0))
