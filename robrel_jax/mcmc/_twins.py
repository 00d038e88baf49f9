"""The analyses as NumPyro models. Each states a prior and a likelihood, and uses no formula for a posterior.

Priors are PriorSets of plain numbers. They enter as factors, because one of strength 0 is improper.
"""

import math
from collections.abc import Sequence
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
import numpyro

from robrel_jax.arrays import Array, Numeric
from robrel_jax.labels import by_label
from robrel_jax.mcmc import _coordinates
from robrel_jax.numerics.special import binomial_coefficients
from robrel_jax.power_law.band import Band, Prior
from robrel_jax.priors.sets import PriorSet
from robrel_jax.structure.chain import Chain
from robrel_jax.structure.signature import Signature
from robrel_jax.system.chained import chances


def _recorded(name: str, value: jax.Array) -> jax.Array:
    return cast(jax.Array, numpyro.deterministic(name, value))


def _rate(name: str, failures: Numeric, exposure: Numeric, prior: PriorSet) -> jax.Array:
    mean, strength, failures, exposure = map(jnp.asarray, (prior.mean, prior.strength, failures, exposure))

    def log_density(log_rate: jax.Array) -> jax.Array:
        gamma_prior = strength * (mean * log_rate - jnp.exp(log_rate))
        poisson = failures * log_rate - exposure * jnp.exp(log_rate)
        return gamma_prior + poisson

    log_rate = _coordinates.positive(name, failures + strength * mean, exposure + strength, log_density)
    return _recorded(name, jnp.exp(log_rate))


def _probability(name: str, hits: Numeric, misses: Numeric, prior: PriorSet) -> tuple[jax.Array, jax.Array]:
    mean, strength, hits, misses = map(jnp.asarray, (prior.mean, prior.strength, hits, misses))

    def log_density(log_p: jax.Array, log_q: jax.Array) -> jax.Array:
        beta_prior = strength * (mean * log_p + (1 - mean) * log_q)
        binomial = hits * log_p + misses * log_q
        return beta_prior + binomial

    p, q = _coordinates.unit(name, hits + strength * mean, misses + strength * (1 - mean), log_density, mean)
    return numpyro.deterministic(name, p), q


def _categories(name: str, counts: Numeric, concentration: Numeric) -> jax.Array:
    counts = jnp.asarray(counts)

    def log_density(logs: jax.Array) -> jax.Array:
        dirichlet_prior = jnp.sum(concentration * logs, axis=-1)
        multinomial = jnp.sum(counts * logs, axis=-1)
        return dirichlet_prior + multinomial

    return _coordinates.simplex(name, counts + concentration, log_density)


def _alpha(counts: Numeric, prior: PriorSet) -> jax.Array:
    return _recorded("alpha", _categories("alpha", counts, prior.strength * jnp.asarray(prior.mean)))


@by_label()
def failure_rate(failures: Numeric, exposure: Numeric, prior: PriorSet) -> jax.Array:
    """Models a Poisson count with a Gamma prior. It records and returns `rate`."""
    return _rate("rate", failures, exposure, prior)


@by_label()
def failure_probability(failures: Numeric, demands: Numeric, prior: PriorSet) -> jax.Array:
    """Models a binomial count with a Beta prior. It records and returns `probability`."""
    return _probability("probability", failures, jnp.subtract(demands, failures), prior)[0]


@by_label("counts alpha_prior", "failures exposures prior")
def common_cause_pair(
    counts: Numeric, alpha_prior: PriorSet, failures: Numeric, exposures: Numeric, prior: PriorSet
) -> jax.Array:
    """Records `alpha`, `total_rate`, `independent_rate` and (returned) `common_rate`. `prior` holds pairs."""
    alpha = _alpha(counts, alpha_prior)
    totals = _rate("total_rate", failures, exposures, prior)
    common = alpha[1] / (alpha[0] + 2 * alpha[1]) * jnp.sum(totals)
    numpyro.deterministic("independent_rate", totals - common)
    return _recorded("common_rate", common)


@by_label("counts alpha_prior")
def common_cause_group(
    counts: Numeric,
    alpha_prior: PriorSet,
    failures: Numeric,
    exposure: Numeric,
    prior: PriorSet,
    *,
    testing: str = "non-staggered",
) -> jax.Array:
    """Records `alpha`, `total_rate` and `event_rate`, and returns the last."""
    alpha = _alpha(counts, alpha_prior)
    total = _rate("total_rate", failures, exposure, prior)
    sizes = np.arange(1, alpha.size + 1)
    shares = alpha if testing == "staggered" else sizes * alpha / (sizes @ alpha)
    return _recorded("event_rate", total * shares / np.array([math.comb(alpha.size - 1, j - 1) for j in sizes]))


@by_label("survivors failures prior")
def system(signature: Signature | Chain, survivors: Numeric, failures: Numeric, prior: PriorSet) -> jax.Array:
    """Models a system at one time. The counts of tested units and the prior hold one entry for each of its types.

    Records `type_reliability`, `unreliability` and `reliability`, and returns the last.
    """
    works, fails = _probability("type_reliability", survivors, failures, prior)

    def binomial(size: int, types: Array | int) -> jax.Array:
        ways = binomial_coefficients(size)
        first = np.arange(size + 1) == 0
        rising, falling = (jnp.cumprod(jnp.where(first, 1.0, p[types][..., None]), axis=-1) for p in (works, fails))
        return cast(jax.Array, ways * rising * falling[..., ::-1])

    if isinstance(signature, Chain):
        pmfs = [[binomial(size, links.types[:, k]) for k, size in enumerate(links.sizes)] for links in signature.links]
        tables = chances(signature, pmfs)
    else:
        tables = jnp.stack([signature.probability, signature.complement])
        for k, size in reversed(list(enumerate(signature.sizes))):
            tables = tables @ binomial(size, k)
    numpyro.deterministic("unreliability", tables[1])
    return _recorded("reliability", tables[0])


def risk(counts: Numeric, prior_weight: Numeric = 1.0, *, name: str = "weights") -> jax.Array:
    """Models a Dirichlet process through `counts` of distinct values. A table of counts gives one for each row.

    Records and returns the weight of each value and, last, that of wherever the prior puts its own.
    """
    counts = jnp.asarray(counts, dtype=float)
    concentration = jnp.append(jnp.zeros(counts.shape[-1]), prior_weight)
    unseen = jnp.zeros((*counts.shape[:-1], 1))
    return _recorded(name, _categories(name, jnp.concatenate([counts, unseen], -1), concentration))


def power_law(
    failures: Numeric,
    ends: Numeric,
    prior: Prior,
    band: Band | None = None,
    edge: Numeric = 0.0,
    forecast: Sequence[float] | Numeric = (),
) -> tuple[jax.Array, jax.Array]:
    """Models a power-law process, whose times are ages.

    `edge` is −1 for the band's lower edge, 1 for its upper, and between those for a milder weight.

    Records and returns `count` and `shape`, and records `expected_failures` in each window.
    """
    last = jnp.max(jnp.asarray(ends))
    ages = jnp.asarray(failures) / last
    ends = jnp.ravel(jnp.asarray(ends)) / last
    log_count = _coordinates.positive("count", ages.size + 1, jnp.sum(ends) + 1 / prior.count, None)
    log_shape = _coordinates.positive("shape", ages.size + 1, 1 / prior.shape - jnp.sum(jnp.log(ages)), None)
    count = numpyro.deterministic("count", jnp.exp(log_count))
    shape = numpyro.deterministic("shape", jnp.exp(log_shape))
    numpyro.factor("prior", log_count - count / prior.count + log_shape - shape / prior.shape)
    if band is not None:
        low, high = band.lower, band.upper
        falling = (low.a - 1) * log_count + (low.b - 1) * log_shape - low.c * count * shape
        rising = (
            (high.a - 1) * log_count + (high.b - 1) * log_shape + jnp.logaddexp(high.c * log_count, high.c * log_shape)
        )
        numpyro.factor("weight", jnp.where(edge < 0, -edge * falling, edge * rising))
    intensities = ages.size * (log_count + log_shape) + (shape - 1) * jnp.sum(jnp.log(ages))
    numpyro.factor("likelihood", intensities - count * jnp.sum(ends**shape))
    numpyro.deterministic("expected_failures", count * jnp.diff(jnp.append(1.0, jnp.asarray(forecast) / last) ** shape))
    return count, shape
