"""Draws of the rates that come from records.

A draw fixes the level of each unknown in its own posterior. Its quantile at that level then spans an interval as the
prior moves through its set, so each draw is a model of interval rates like any other.
"""

from collections.abc import Sequence
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax.arrays import Array, tiny
from robrel_jax.availability.rates import Alphas, Counted, Numbers, Sources, marginals, shares_at_limits, split_rates
from robrel_jax.numerics.elementary import clamp
from robrel_jax.numerics.gamma_table import log_gamma_draws
from robrel_jax.priors.sets import Interval
from robrel_jax.runtime import glue
from robrel_jax.runtime.stages import staged

STRENGTHS = 5  # that are tried in each interval of them
_SLOWEST = 1e-12  # of its posterior mean, below which no rate is drawn, since every repair must end


def dimensions(numbers: Numbers) -> int:
    """Counts the Gamma variables of a draw. The alpha factors of a group are the shares of one for each."""
    return int(numbers.counted.counts.size + sum(alphas.counts.size for alphas in numbers.alphas))


def strengths_between(strength: Interval, data_size: Array, count: int) -> Array:
    """Gives strengths as [place, prior], spaced so that the weight of the data in the posterior is even."""
    places = np.linspace(0, 1, count)[:, None]
    least = strength.lower + data_size
    most = strength.upper + data_size
    share = places * least / (places * least + (1 - places) * most)
    return cast(Array, strength.lower * (1 - share) + strength.upper * share)


def strengths_to_try(numbers: Numbers) -> Array:
    """Gives them as [place, prior]. The priors are those of the counted rates, and then those of the groups."""
    of_rates = strengths_between(numbers.counted.prior.strength, numbers.counted.times, STRENGTHS)
    of_groups = [
        strengths_between(alphas.prior.strength, alphas.counts.sum(axis=1), STRENGTHS) for alphas in numbers.alphas
    ]
    return glue.concatenate([of_rates, *of_groups], axis=1)


def _shapes(counts: Array, means: Interval, strengths: jax.Array) -> jax.Array:
    """Gives the posterior shape of each Gamma variable, as [end, strength, variable]."""
    return jnp.asarray(counts) + strengths * jnp.stack([means.lower, means.upper])[:, None]


def _log_gammas(shapes: jax.Array, logits: jax.Array) -> jax.Array:
    return log_gamma_draws(clamp(shapes, tiny() ** 0.25, np.inf), logits)


def _widest(ends: jax.Array) -> jax.Array:
    """Goes from [end, strength, draw, ...] to [draw, end, ...]."""
    return jnp.stack([ends[0].min(axis=0), ends[1].max(axis=0)], axis=1)


def _counted_rates(counted: Counted, strengths: jax.Array, logits: jax.Array) -> jax.Array:
    shapes = _shapes(counted.counts, counted.prior.mean, strengths)
    gammas = jnp.where(shapes[:, :, None] > 0, jnp.exp(_log_gammas(shapes, logits)), 0.0)
    return _widest((gammas + _SLOWEST * shapes[:, :, None]) / (counted.times + strengths)[:, None])


def _alpha_factors(alphas: Alphas, strengths: jax.Array, logits: jax.Array) -> jax.Array:
    """Draws the alpha factors.

    A factor is at one end where its own variable is, and the others are at the opposite one.
    """
    groups, size = alphas.counts.shape
    means = jax.tree.map(jnp.ravel, jax.vmap(marginals)(alphas.prior).mean)
    logs = _log_gammas(_shapes(alphas.counts.ravel(), means, strengths.repeat(size, axis=1)), logits)
    logs = logs.reshape(*logs.shape[:3], groups, 1, size)
    shares = jax.nn.softmax(jnp.where(np.eye(size, dtype=bool), logs, logs[::-1]), axis=-1)
    return _widest(jnp.diagonal(shares, axis1=-2, axis2=-1))


def _pieces(array: jax.Array, sizes: Sequence[int]) -> list[jax.Array]:
    return jnp.split(array, np.cumsum(sizes)[:-1].tolist(), axis=1)


def _drawn_rates(sources: Sources, numbers: Numbers, strengths: jax.Array, logits: jax.Array) -> jax.Array:
    counts = [numbers.counted.counts, *(alphas.counts for alphas in numbers.alphas)]
    rate_strengths, *group_strengths = _pieces(strengths, [len(part) for part in counts])
    rate_logits, *group_logits = _pieces(logits, [part.size for part in counts])
    counted = _counted_rates(numbers.counted, rate_strengths, rate_logits)
    factors = list(map(_alpha_factors, numbers.alphas, group_strengths, group_logits))
    given = jnp.stack([numbers.given.lower, numbers.given.upper])

    def model_rates(counted: jax.Array, factors: list[jax.Array]) -> Array:
        shares = list(map(shares_at_limits, factors, sources.splits))
        return split_rates(sources, jnp.concatenate([given, counted], axis=1), shares)

    return clamp(jax.vmap(model_rates)(counted, factors), 0.0, np.inf)


@staged()
def drawn_rates(sources: Sources, numbers: Numbers, strengths: Array, logits: Array) -> jax.Array:
    """Gives the model's rates as [trial, draw, lower or upper, rate], with any negative one raised to 0.

    `strengths` is [trial, place, prior]. The intervals of a trial cover the strengths at all its places.
    """
    return jax.vmap(_drawn_rates, (None, None, 0, None))(sources, numbers, jnp.asarray(strengths), jnp.asarray(logits))
