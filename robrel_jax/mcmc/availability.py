"""The rates of an availability model, sampled from their records: by NumPyro, or by NumPy's own generators."""

import math
from functools import partial
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
import numpyro

from robrel_jax.arrays import Array
from robrel_jax.availability.rates import Alphas, Counted, Sources, Split
from robrel_jax.mcmc._twins import _categories, _rate


def _split(split: Split, alpha: jax.Array, totals: jax.Array) -> jax.Array:
    sizes = np.arange(1, split.size + 1)
    if split.unlike:
        common = (alpha[:, 1] / (alpha @ sizes) * jnp.sum(totals, axis=1))[:, None]
        return jnp.hstack([totals - common, common])
    shares = alpha if split.staggered else sizes * alpha / (alpha @ sizes)[:, None]
    return totals * shares / np.array([math.comb(split.size - 1, j - 1) for j in sizes])


def _model_rates(sources: Sources, given: Array, counted: jax.Array, factors: list[jax.Array]) -> jax.Array:
    declared = jnp.append(given, counted)
    splits = zip(sources.splits, factors, strict=True)
    pool = [_split(split, alpha, declared[split.totals]).ravel() for split, alpha in splits]
    return jnp.concatenate([declared, *pool])[sources.order]


def _concentration(alphas: Alphas) -> Array:
    return cast(Array, alphas.prior.strength[:, None] * alphas.prior.mean)


def rates_model(sources: Sources, given: Array, counted: Counted, alphas: list[Alphas]) -> None:
    """Records `rates`, in the model's order. Each given rate and each prior is a single one."""
    rates = _rate("counted", *counted) if counted.counts.size else jnp.zeros(0)
    factors = [_categories(f"alpha_{i}", group.counts, _concentration(group)) for i, group in enumerate(alphas)]
    numpyro.deterministic("rates", _model_rates(sources, given, rates, factors))


def weighted_rates(
    sources: Sources, given: Array, counted: Counted, alphas: list[Alphas], draws: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Gives independent draws of the same rates, with any negative one raised to 0, and their weights.

    Each Gamma variable is drawn from a wider law with the same mean, since outages come from the tails.
    """
    prior = counted.prior
    shapes = [counted.counts + prior.strength * prior.mean, *(group.counts + _concentration(group) for group in alphas)]
    tempering = 1 / (1 + 3 / sum(part.size for part in shapes))
    log_gammas = []
    log_weights = np.zeros(draws)
    for part in shapes:
        shape = np.maximum(part, 1e-9)
        size = draws, *part.shape
        # Gamma(a) is Gamma(a + 1) × U ** (1 / a), whose logarithm does not underflow.
        logs = np.log(rng.gamma(tempering * shape + 1, 1 / tempering, size))
        logs -= rng.exponential(size=size) / (tempering * shape)
        log_weights += (1 - tempering) * (shape * logs - np.exp(logs)).reshape(draws, -1).sum(axis=1)
        log_gammas.append(logs)
    rates = (np.exp(log_gammas[0]) + 1e-12 * shapes[0]) / (counted.times + prior.strength)
    factors = [jax.nn.softmax(logs) for logs in log_gammas[1:]]
    weights = np.exp(log_weights - log_weights.max())
    return np.maximum(jax.vmap(partial(_model_rates, sources, given))(rates, factors), 0.0), weights / weights.mean()
