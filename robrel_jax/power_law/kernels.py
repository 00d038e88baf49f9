"""Posterior bounds of the power-law process.

Given the shape β, the count M is Gamma under either edge, so each bound is one integral over β. The upper edge is
a mixture of two such parts. The likelihood is MTP2, so the edges bound whatever rises with both M and β.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.nn import log_sigmoid, logsumexp, softmax
from jax.scipy.special import gammaln

from robrel_jax.arrays import Array, Numeric, State, entry, epsilon, pytree
from robrel_jax.bounds import Bounds, from_sides
from robrel_jax.numerics.peak import peak_rule
from robrel_jax.numerics.roots import first_true
from robrel_jax.numerics.rules import panel_rule
from robrel_jax.numerics.special import beta_cdf, log1mexp
from robrel_jax.power_law.band import Band, Prior
from robrel_jax.runtime import glue
from robrel_jax.runtime.loops import map_items
from robrel_jax.runtime.padding import pad_by_repeating, pad_with, padded_size
from robrel_jax.runtime.stages import runs_in_stages, staged
from robrel_jax.runtime.tracers import fresh_view

_NODES = 192
_LONGEST_WALK = 2000
_MOST_FAILURES = 1e15
# Which of the three parts make up the lower and the upper edge.
_EDGES = np.array([[0.0, -np.inf, -np.inf], [-np.inf, 0.0, 0.0]])


@pytree
class PowerLawBounds:
    """Holds bounds on posterior means and probabilities.

    Forecasts are for one system, with one entry for each window.

    Attributes:
        count: the failures that one system is expected to have by the end of observation (M).
        shape: the power of time (β).
        deteriorating: the probability that the shape is above 1.
        expected_failures: the mean number of failures in each window, which may be infinite.
        predicted_failures: the outermost limits of the equal-tailed predictive intervals.
    """

    count: Bounds
    shape: Bounds
    deteriorating: Bounds
    expected_failures: Bounds
    predicted_failures: Bounds


@pytree
class BackTest:
    """Holds forecasts beside what happened, as [cut-off, window].

    `seen` is false for a window that runs past the record.
    """

    expected_failures: Bounds
    predicted_failures: Bounds
    observed_failures: Array
    seen: Array


class Record(NamedTuple):
    """Holds ages at the failures and at each system's end of observation. Padding is 0."""

    failures: Array
    ends: Array


class _Part(NamedTuple):
    """Holds the parameters of a density M^(count_power − 1) β^(shape_power − 1) exp(−M (… + coupling β) − …)."""

    count_power: jax.Array
    shape_power: jax.Array
    coupling: jax.Array


def _log_ages(ages: Array, last: jax.Array) -> jax.Array:
    return jnp.log(jnp.where(ages > 0, ages, last) / last)


def _least_count(mass: jax.Array, size: jax.Array, log_odds: jax.Array, p: jax.Array) -> jax.Array:
    """Gives the p quantile of a mixture of negative binomial laws. It walks up the counts, then bisects."""
    log_more = log_sigmoid(log_odds)

    def step(state: State) -> State:
        count, log_pmf, below = state
        log_pmf = log_pmf + jnp.log((size + count) / (count + 1)) + log_more
        return count + 1, log_pmf, below + jnp.sum(mass * jnp.exp(log_pmf))

    first = size * log_sigmoid(-log_odds)
    start: State = jnp.zeros(()), first, jnp.sum(mass * jnp.exp(first))
    count, _, below = lax.while_loop(lambda state: (state[2] < p) & (state[0] < _LONGEST_WALK), step, start)
    most = min(_MOST_FAILURES, 0.25 / epsilon())

    def reached(k: jax.Array) -> jax.Array:
        return jnp.sum(mass * beta_cdf(size, k + 1, -jnp.minimum(log_odds, 200.0))) >= p

    count = first_true(reached, count, jnp.where(below < p, most, count))
    return jnp.where(count >= most, jnp.inf, count)


def _edge_bounds(values: jax.Array, coarse: jax.Array) -> Bounds:
    errors = lax.stop_gradient(jnp.where(jnp.isinf(values), 0.0, jnp.abs(values - coarse) + epsilon() * values))
    return from_sides(values, errors, jnp.all(errors <= 1e-3 * values + 1e-12, axis=0))


@staged()
def _bounds(record: Record, prior: Prior, band: Band, horizons: Array, level: Numeric) -> PowerLawBounds:
    """Integrates over the shape under each edge of the band."""
    last = jnp.max(record.ends)
    failures = jnp.sum(record.failures > 0)
    decay = 1 / prior.shape - jnp.sum(_log_ages(record.failures, last))
    log_ends = _log_ages(record.ends, last)
    log_times = jnp.log(jnp.append(last, horizons) / last)
    low, high = band.lower, band.upper
    parts = _Part(
        failures + jnp.stack([low.a, high.a + high.c, high.a]),
        failures + jnp.stack([low.b, high.b, high.b + high.c]),
        jnp.stack([low.c, 0.0, 0.0]),
    )

    def log_rate(part: _Part, shape: jax.Array) -> jax.Array:
        exposure = jnp.sum(jnp.where(record.ends > 0, jnp.exp(shape[..., None] * log_ends), 0.0), axis=-1)
        return jnp.log(1 / prior.count + exposure + part.coupling * shape)

    def log_density(part: _Part, z: jax.Array) -> jax.Array:
        shape = jnp.exp(z)
        return (
            part.shape_power * z - decay * shape + gammaln(part.count_power) - part.count_power * log_rate(part, shape)
        )

    def log_growth(shape: jax.Array, start: jax.Array, end: jax.Array) -> jax.Array:
        """Gives log(t2^β − t1^β), from the logarithms of the times."""
        return shape * end + log1mexp(-jnp.maximum(shape, 1e-30) * (end - start))

    def rule_for(part: _Part, tilt: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Places the nodes for one integrand.

        A forecast's grows like t^β, which can move its peak far from the posterior's.
        """
        z, log_widths = peak_rule(lambda z: log_density(part, z) + tilt * jnp.exp(z), _NODES)
        return z[0], log_density(part, z[0]) + log_widths[0]

    finite = log_times[1:] < decay
    tilts = jnp.append(0.0, jnp.where(finite, log_times[1:], 0.0))
    z, log_mass = jax.vmap(jax.vmap(rule_for, (0, None)), (None, 0))(parts, tilts)  # [rule, part, node]
    shape = jnp.exp(z)
    log_rates = jax.vmap(log_rate, (0, 1), 1)(parts, shape)
    log_count = jnp.log(parts.count_power)[:, None] - log_rates
    growth = log_growth(shape[1:], log_times[:-1, None, None], log_times[1:, None, None])
    integrands = jnp.concatenate(
        [jnp.stack([0 * z[0], log_count[0], z[0]]) + log_mass[0], log_mass[1:] + log_count[1:] + growth]
    )

    def edge_totals(logs: jax.Array) -> jax.Array:
        each = logsumexp(logs, axis=-1)
        return jnp.stack([each[:, 0], jnp.logaddexp(each[:, 1], each[:, 2])])

    fine = edge_totals(integrands)
    coarse = edge_totals(integrands[..., ::2])
    infinite = jnp.append(np.zeros(2, dtype=bool), ~finite)
    means = _edge_bounds(
        *(jnp.where(infinite, jnp.inf, jnp.exp(totals[:, 1:] - totals[:, :1])) for totals in (fine, coarse))
    )

    def above_one(order: int) -> jax.Array:
        start = jnp.maximum(z[0, :, :1], 0.0)
        edges = start + jnp.maximum(z[0, :, -1:] - start, 1.0 / (1 + decay)) * np.linspace(0, 1, 13) ** 1.5
        nodes, widths = panel_rule(edges[:, :-1], edges[:, 1:], order)
        logs = (jax.vmap(log_density)(parts, nodes) + jnp.log(widths)).reshape(1, 3, -1)
        return jnp.minimum(jnp.exp(edge_totals(logs)[:, 0] - fine[:, 0]), 1.0)

    def predicted(edge: jax.Array, p: jax.Array, start: jax.Array, end: jax.Array) -> jax.Array:
        mass = softmax(log_mass[0] + edge[:, None], axis=None)
        odds = log_growth(shape[0], start, end) - log_rates[0]
        return _least_count(*lax.stop_gradient((mass, parts.count_power[:, None], odds, p)))

    tails = jnp.stack([1 - level, 1 + level]) / 2
    limits = jax.vmap(jax.vmap(predicted, (None, None, 0, 0)), (0, 0, None, None))(
        jnp.asarray(fresh_view(_EDGES)), tails, log_times[:-1], log_times[1:]
    )
    count = entry(means, 0)
    power = entry(means, 1)
    expected = entry(means, slice(2, None))
    forecast = Bounds(limits[0], limits[1], converged=power.converged)
    return PowerLawBounds(count, power, _edge_bounds(above_one(16), above_one(10)), expected, forecast)


def power_law_bounds(
    record: Record, prior: Prior, band: Band, horizons: Array, level: Numeric, capacity: int = 0
) -> PowerLawBounds:
    """Bounds the posterior of a power-law process, and its forecasts.

    `horizons` are the ages at which consecutive windows end. Given a `capacity`, concrete ones are padded to it.
    """
    if not capacity or not runs_in_stages(record, prior, band, horizons, level):
        return _bounds(record, prior, band, horizons, level)
    failures = pad_with(record.failures, padded_size(record.failures.size, 256))
    ends = record.ends
    padded_horizons = pad_by_repeating(
        horizons if horizons.size else np.max(ends, keepdims=True), padded_size(capacity, 8)
    )
    bounds = _bounds(Record(failures, pad_with(ends, padded_size(ends.size, 4))), prior, band, padded_horizons, level)
    expected, predicted = entry((bounds.expected_failures, bounds.predicted_failures), slice(horizons.size))
    return replace(bounds, expected_failures=expected, predicted_failures=predicted)


def back_test_bounds(
    record: Record, prior: Prior, band: Band, cutoffs: Array, horizons: Array, level: Numeric, capacity: int = 0
) -> BackTest:
    """Forecasts from each cut-off. `horizons` holds ages as [cut-off, window].

    For a fleet, the count observed is per system still observed.
    """
    alone = runs_in_stages(record, prior, band, cutoffs, horizons, level)
    last = record.ends.max()

    def at(item: tuple[Array, Array]) -> BackTest:
        cutoff, ends = item
        then = Record(glue.where(record.failures <= cutoff, record.failures, 0.0), glue.minimum(record.ends, cutoff))
        # The prior's count is for the whole record, so it shrinks with the span along the prior's own curve.
        earlier = Prior(prior.count * (cutoff / last) ** prior.shape, prior.shape)
        bounds = power_law_bounds(then, earlier, band, ends, level, capacity)
        watched = glue.maximum((record.ends >= record.failures[:, None]).sum(axis=1), 1)
        inside = (record.failures > glue.append(cutoff, ends[:-1])[:, None]) & (record.failures <= ends[:, None])
        return BackTest(bounds.expected_failures, bounds.predicted_failures, inside @ (1 / watched), ends <= last)

    return map_items(at, (cutoffs, horizons)) if alone and cutoffs.size else jax.vmap(at)((cutoffs, horizons))
