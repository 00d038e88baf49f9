"""The rates of an availability model as a NumPyro model, which samples them from their records."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import numpyro

from robrel_jax.availability.rates import Alphas, Counted, Sources, Split
from robrel_jax.mcmc._twins import _categories, _rate
from robrel_jax.numerics.arrays import Array


def _split(name: str, split: Split, alphas: Alphas, totals: jax.Array) -> jax.Array:
    alpha = _categories(name, alphas.counts, alphas.prior.strength[:, None] * alphas.prior.mean)
    sizes = np.arange(1, split.size + 1)
    if split.unlike:
        common = (alpha[:, 1] / (alpha @ sizes) * jnp.sum(totals, axis=1))[:, None]
        return jnp.hstack([totals - common, common])
    shares = alpha if split.staggered else sizes * alpha / (alpha @ sizes)[:, None]
    return totals * shares / np.array([math.comb(split.size - 1, j - 1) for j in sizes])


def rates_model(sources: Sources, given: Array, counted: Counted, alphas: list[Alphas]) -> None:
    """Records `rates`, in the model's order. Each given rate and each prior is a single one."""
    declared = jnp.append(given, _rate("counted", *counted) if counted.counts.size else jnp.zeros(0))
    splits = enumerate(zip(sources.splits, alphas, strict=True))
    pool = [_split(f"alpha_{i}", split, own, declared[split.totals]).ravel() for i, (split, own) in splits]
    numpyro.deterministic("rates", jnp.concatenate([declared, *pool])[sources.order])
