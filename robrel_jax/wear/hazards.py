"""How many of a type's units fail, given its shape.

A unit survives with probability exp(−G x), where G is Gamma(a, 1) and x is its scaled exposure. The closed form for
several failures is an alternating sum, which loses its digits, so they are integrated over log G.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from robrel_jax.arrays import Array, tiny
from robrel_jax.numerics.either import iterated, log_gamma
from robrel_jax.numerics.special import binomial_coefficients
from robrel_jax.runtime.tracers import library_for, without_gradient

_NEWTON_STEPS = 12
_AT_ONCE = 64  # intervals


class Between(NamedTuple):
    """Units that failed within intervals, on the last axis."""

    log_exposures: Array
    counts: Array


class Rule(NamedTuple):
    """For G, on the last axis."""

    nodes: Array
    log_weights: Array


def _exposures(logs: Array) -> Array:
    reach = -0.4 * math.log(tiny())
    return cast(Array, library_for(logs).exp(library_for(logs).clip(logs, -reach, reach)))


def _peak(a: Array, exposures: Array, counts: Array) -> Array:
    """Of G^a exp(−G) Π (1 − exp(−G x))^count. Newton's steps rise to it, since its equation is concave."""
    xp = library_for(a, exposures, counts)

    def step(peak: Array) -> Array:
        z = xp.minimum(exposures * peak[..., None], 60.0)
        pull = z / xp.expm1(z)
        slope = 1 + xp.sum(counts * pull * (z + pull - 1), axis=-1) / peak
        return cast(Array, peak + (a + xp.sum(counts * pull, axis=-1) - peak) / slope)

    start = (a + xp.sum(counts, axis=-1)) / (1 + xp.sum(counts * exposures, axis=-1) / 2)
    return cast(Array, iterated(step, xp.maximum(a, start), _NEWTON_STEPS))


def _rule(a: Array, peak: Array, scores: np.ndarray) -> Rule:
    """The trapezoidal rule in a variable in which a Gamma law with this peak is nearly normal."""
    xp = library_for(a, peak)
    width = peak[..., None] ** -0.5
    bend = xp.exp(-0.5 * (z := scores * width))
    logs = xp.log(peak)[..., None] + z / 3 + 4 / 3 * (1 - bend)
    nodes, steps = xp.exp(logs), (1 + 2 * bend) * (width * (scores[1] - scores[0]) / 3)
    return Rule(nodes, a[..., None] * logs - nodes + xp.log(steps) - log_gamma(a)[..., None])


def _powers(chances: Array, counts: np.ndarray) -> Array:
    """`counts` runs over the last axis but one."""
    xp = library_for(chances)
    return chances**2 if counts.size == 1 else xp.exp(counts[:, None] * xp.log(chances))


def of_gamma(a: Array, log_exposure: Array, size: int, fineness: int) -> Array:
    """The chances that 0, …, `size` units work, on a new last axis."""
    xp = library_for(a, log_exposure)
    a, log_exposure, working = a[..., None], log_exposure[..., None], np.arange(size + 1)
    # The survivors only tilt the law of G.
    tilt = xp.where(working > 0, xp.logaddexp(0.0, log_exposure + np.log(np.maximum(working, 1))), 0.0)
    left = log_exposure - tilt
    failing = [-xp.expm1(-a * xp.logaddexp(0.0, left[..., -2:-1])), xp.ones_like(a * left[..., -1:])]
    if size > 1:
        # One rule spans the peaks of all the integrands, which lie from a to a + size.
        reach, root = 4.6 + 0.7 * fineness, math.sqrt(size)
        count = round((4 + 9 * fineness) * (0.3 + 0.68 * root))
        rule = _rule(a, xp.sqrt(a * (a + size)), np.linspace(-reach - 0.75 * root, reach + 0.9 * root, count))
        each = -xp.expm1(-_exposures(left[..., :-2, None]) * rule.nodes)
        failing.insert(0, xp.vecdot(_powers(each, size - working[:-2]), xp.exp(rule.log_weights)))
    found = binomial_coefficients(size) * xp.exp(-a * tilt) * xp.concatenate(failing, axis=-1)
    # Where all have most likely failed, their integrand is cut off far from its peak.
    some = found[..., 1:].sum(axis=-1, keepdims=True)
    return cast(Array, xp.concatenate([xp.where(some < 0.5, 1 - some, found[..., :1]), found[..., 1:]], axis=-1))


def rule_given(a: Array, between: Between, size: int, fineness: int) -> Rule:
    """Its weights sum to the chance of the failures within their intervals."""
    xp, own = library_for(a, between), _exposures(between.log_exposures)
    peak = _peak(*without_gradient((a, own, between.counts)))
    left, right = 5.5 + fineness, 5 + 0.6 * fineness + 1.5 * math.sqrt(size)
    count = round((left + right) * (0.8 + fineness) * (0.8 + 0.25 * math.sqrt(size)))
    rule = _rule(a, peak, np.linspace(-left, right, count))
    parts = (slice(first, first + _AT_ONCE) for first in range(0, between.counts.size, _AT_ONCE))
    logs = (xp.log(-xp.expm1(-own[..., None, part] * rule.nodes[..., None])) @ between.counts[part] for part in parts)
    return Rule(rule.nodes, sum(logs, rule.log_weights))


def of_rule(rule: Rule, log_exposure: Array, size: int) -> Array:
    """As `of_gamma`, for a law that a rule with weights of sum 1 describes."""
    xp, working = library_for(rule, log_exposure), np.arange(size + 1)[:, None]
    hazard = (_exposures(log_exposure)[..., None] * rule.nodes)[..., None, :]
    logs = rule.log_weights[..., None, :] - working * hazard + (size - working) * xp.log(-xp.expm1(-hazard))
    return cast(Array, binomial_coefficients(size) * xp.sum(xp.exp(logs), axis=-1))
