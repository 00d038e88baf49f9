"""How many of a type's units fail, given its shape.

A unit survives with probability exp(−G x), where G is Gamma(a, 1) and x is its scaled exposure. The closed form for
several failures is an alternating sum, which loses its digits, so they are integrated over log G.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import gammaln

from robrel_jax.arrays import Array, tiny
from robrel_jax.numerics.roots import solve
from robrel_jax.numerics.special import binomial_coefficients


class Intervals(NamedTuple):
    """Holds the units that failed within intervals, which run over the last axis."""

    log_exposures: Array
    counts: Array


class Rule(NamedTuple):
    """Holds a quadrature rule for G, whose nodes run over the last axis."""

    log_nodes: jax.Array
    log_weights: jax.Array


def _bounded_exp(logs: Array) -> jax.Array:
    """Gives exp, within limits at which a product of two results can neither overflow nor underflow."""
    limit = -0.4 * math.log(tiny())
    return jnp.exp(jnp.clip(logs, -limit, limit))


def _gamma_rule(a: Array, peak: Array, scores: np.ndarray) -> Rule:
    """Gives a trapezoidal rule for ∫ G^(a − 1) exp(−G) dG, on even normal scores of a Gamma law with this peak."""
    width = peak[..., None] ** -0.5
    z = scores * width
    bend = jnp.exp(-z / 2)
    log_nodes = jnp.log(peak)[..., None] + z / 3 + 4 / 3 * (1 - bend)
    steps = (1 + 2 * bend) / 3 * width * (scores[1] - scores[0])
    return Rule(log_nodes, a[..., None] * log_nodes - jnp.exp(log_nodes) + jnp.log(steps))


def _all_fail(a: Array, log_exposures: Array, fineness: int) -> jax.Array:
    """Gives C(n, m) × the chance that m given units all fail, for m = n, …, 2. Their exposures are the last axis."""
    size = log_exposures.shape[-1] + 1
    # One rule spans the peaks of all the integrands, which lie from a to a + size.
    reach = 4.6 + 0.7 * fineness
    node_count = round((4 + 9 * fineness) * (0.3 + 0.68 * math.sqrt(size)))
    scores = np.linspace(-reach - 0.75 * math.sqrt(size), reach + 0.9 * math.sqrt(size), node_count)
    rule = _gamma_rule(a, jnp.sqrt(a * (a + size)), scores)
    log_weights = rule.log_weights - gammaln(a)
    one_fails = -jnp.expm1(-_bounded_exp(log_exposures)[..., None] * jnp.exp(rule.log_nodes))
    ways = binomial_coefficients(size)[:-2]
    # A few whole powers are products, which are much faster than a logarithm and an exponential.
    if size <= 4:
        powers = jnp.stack([one_fails[..., index, :] ** (size - index) for index in range(size - 1)], axis=-2)
        return ways * jnp.sum(powers * jnp.exp(log_weights), axis=-1)  # type: ignore[no-any-return]
    log_powers = np.arange(size, 1, -1)[:, None] * jnp.log(one_fails)
    return jnp.sum(jnp.exp(np.log(ways)[:, None] + log_powers + log_weights), axis=-1)


def chances_of_gamma(a: Array, log_exposure: Array, size: int, fineness: int) -> jax.Array:
    """Gives the chances that 0, …, `size` units work, on a new last axis. `a` is one number."""
    working = np.arange(size + 1)
    log_exposure = log_exposure[..., None]
    # The survivors only tilt the law of G: its rate becomes 1 + working × x.
    log_rates = jnp.where(working > 0, jnp.logaddexp(0.0, log_exposure + np.log(np.maximum(working, 1))), 0.0)
    tilted_exposures = log_exposure - log_rates
    one_fails = -jnp.expm1(-a * jnp.logaddexp(0.0, tilted_exposures[..., -2:-1]))
    several_fail = [_all_fail(a, tilted_exposures[..., :-2], fineness)] if size > 1 else []
    rest_fail = jnp.concatenate([*several_fail, size * one_fails, jnp.ones_like(one_fails)], axis=-1)
    chances = jnp.exp(-a * log_rates) * rest_fail
    if size == 1:
        return chances
    # Where all have most likely failed, their integrand is cut off far from its peak.
    some_work = chances[..., 1:].sum(axis=-1, keepdims=True)
    return jnp.where((working == 0) & (some_work < 0.5), 1 - some_work, chances)


def _peak_given(a: Array, intervals: Intervals) -> jax.Array:
    """Finds the G at which G^a exp(−G) Π (1 − exp(−G x))^count is greatest. It has no derivative."""
    a, intervals = lax.stop_gradient((a, intervals))
    exposures = _bounded_exp(intervals.log_exposures)
    highest = jnp.broadcast_to(a + intervals.counts.sum(), exposures.shape[:-1])

    def excess(peak: jax.Array, _: None) -> jax.Array:
        hazards = jnp.minimum(exposures * peak[..., None], 60.0)
        return (peak - a - jnp.sum(intervals.counts * hazards / jnp.expm1(hazards), axis=-1)) / highest

    start = jnp.maximum(a, highest / (1 + jnp.sum(intervals.counts * exposures, axis=-1) / 2))
    return solve(excess, None, start, 0.0, 2 * highest)


def rule_given(a: Array, intervals: Intervals, size: int, fineness: int) -> Rule:
    """Gives a rule for ∫ G^(a − 1) exp(−G) Π (1 − exp(−G x))^count dG, that can also serve `size` more units."""
    left = 5.5 + fineness
    right = 5 + 0.6 * fineness + 1.5 * math.sqrt(size)
    node_count = round((left + right) * (0.8 + fineness) * (0.8 + 0.25 * math.sqrt(size)))
    rule = _gamma_rule(a, _peak_given(a, intervals), np.linspace(-left, right, node_count))
    log_hazards = rule.log_nodes[..., None] + intervals.log_exposures[..., None, :]
    log_chances = jnp.where(log_hazards < -40, log_hazards, jnp.log(-jnp.expm1(-_bounded_exp(log_hazards))))
    return Rule(rule.log_nodes, rule.log_weights + jnp.sum(intervals.counts * log_chances, axis=-1))


def chances_of_rule(rule: Rule, log_exposure: Array, size: int) -> jax.Array:
    """Does as `chances_of_gamma`, for a law of G that is given by a rule whose weights add up to 1."""
    working = np.arange(size + 1)[:, None]
    hazards = (_bounded_exp(log_exposure)[..., None] * _bounded_exp(rule.log_nodes))[..., None, :]
    log_terms = rule.log_weights[..., None, :] - working * hazards + (size - working) * jnp.log(-jnp.expm1(-hazards))
    return binomial_coefficients(size) * jnp.sum(jnp.exp(log_terms), axis=-1)  # type: ignore[no-any-return]
