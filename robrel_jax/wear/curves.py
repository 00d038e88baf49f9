"""Bounds at each time on its own: on reliability, and on signed sums of targets."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from robrel_jax.arrays import Array, epsilon, tiny
from robrel_jax.bounds import Bounds
from robrel_jax.optimise.grid import Minima
from robrel_jax.runtime import glue
from robrel_jax.runtime.loops import map_chunks
from robrel_jax.runtime.stages import staged
from robrel_jax.runtime.tracers import without_gradient
from robrel_jax.wear.extremes import Priors, bounds_of, for_both_sides, signs_for, swapped
from robrel_jax.wear.form import FAILS, WORKS, Form, chance_of
from robrel_jax.wear.law import FINE
from robrel_jax.wear.search import (
    Problems,
    Search,
    Subject,
    chances_of_systems,
    chances_of_types,
    is_costly,
    lanes_for,
    priors_at,
)

BOTH = np.array([WORKS, FAILS], dtype=np.int32)
_STARTS_FOR_RELIABILITY, _STARTS_FOR_SUMS = 4, 16


class _Terms(NamedTuple):
    """A score is either the signed log odds of reliability, or a weighted sum. One compiled search serves both."""

    odds_sign: Array  # 0 for a sum
    weights: Array  # [system, target]


class _Attained(NamedTuple):
    """Holds what the fine rules give under the prior that a search has found."""

    chances: Array  # [system, target]
    score: Array
    priors: Priors
    of_types: Sequence[Array]  # each law's chances of each number working, in the first system


class Curve(NamedTuple):
    """Holds bounds on a system's chances at some times."""

    reliability: Bounds
    unreliability: Bounds
    of_types: list[Array]  # each law's chances at the two extremes, as [time, side, number]


def log_odds(works: Array, fails: Array) -> jax.Array:
    """Gives a score that rises with reliability, and keeps the digits of whichever chance is small."""
    # A chance of 0 has no slope, or a search would chase it for ever. The slope of a quotient could overflow.
    least_chance = tiny() ** 0.9
    return jnp.log(jnp.maximum(works, least_chance)) - jnp.log(jnp.maximum(fails, least_chance))


def _score(terms: _Terms, chances: jax.Array) -> jax.Array:
    is_odds = terms.odds_sign != 0
    works, fails = jnp.where(is_odds, chances[0, :, 0], 1.0)
    parts = terms.weights * chances[..., 0]
    # Parts that are equal but for rounding cancel exactly.
    total = jnp.where(jnp.abs(parts.sum()) > 16 * epsilon() * jnp.abs(parts).sum(), parts.sum(), 0.0)
    return jnp.where(is_odds, terms.odds_sign * log_odds(works, fails), total)


def _search(subject: Subject, times: Array) -> Search:
    return Search(subject, glue.tile(times[:, None, None], (1, len(subject.forms), 1)))


def _problems_of_odds(rows: np.ndarray, signs: np.ndarray) -> Problems[_Terms]:
    return Problems(rows, np.tile(BOTH, (rows.size, 1)), _Terms(signs, np.zeros((rows.size, 1, 2))))


def extreme_odds(subject: Subject, times: Array, rows: np.ndarray, signs: np.ndarray) -> Minima:
    """Finds the least log odds of reliability at `times[rows]`, or with a sign of −1 the least of their negative."""
    return _search(subject, times).least(Partial(_score), _problems_of_odds(rows, signs), _STARTS_FOR_RELIABILITY, 1.0)


@staged("is_hot", hot=lambda is_hot, **_: is_hot, simple=True)
def _attained_by_some(subject: Subject, is_hot: bool, cases: tuple[Problems[_Terms], Array, Array]) -> _Attained:
    def attained(problem: Problems[_Terms], time: Array, points: Array) -> _Attained:
        of_types = chances_of_types(subject, points, jnp.full((len(subject.forms), 1), time), FINE)
        chances = chances_of_systems(subject.forms, of_types, problem.targets)
        of_first = [by_system[0, 0] for by_system in of_types]
        return _Attained(chances[..., 0], _score(problem.terms, chances), priors_at(subject, points, time), of_first)

    return jax.vmap(attained)(*cases)


def _attained(subject: Subject, times: Array, problems: Problems[_Terms], points: Array) -> _Attained:
    work = subject.work(1, FINE)
    count = len(points)
    cases = problems, glue.rows_of(times, problems.rows), points
    return map_chunks(
        partial(_attained_by_some, subject, is_costly(work, count)), cases, lanes_for(work, count), subject
    )


def chances_under(subject: Subject, times: Array, points: Array) -> Array:
    """Gives the chances that each system works and that it fails, as [time, system, which], under a prior for each."""
    terms = _Terms(np.zeros(times.size), np.zeros((times.size, len(subject.forms), 2)))
    problems = Problems(np.arange(times.size), np.tile(BOTH, (times.size, 1)), terms)
    return _attained(subject, times, problems, points).chances


def reliability(subject: Subject, times: Array) -> Curve:
    """Bounds the chances that one system outlives each time, and that it does not."""
    rows = for_both_sides(times.size)
    signs = signs_for(times.size)
    extremes = extreme_odds(subject, times, rows, signs)
    attained = _attained(subject, times, _problems_of_odds(rows, signs), extremes.points)
    works, fails = glue.clip(attained.chances[:, 0], 0.0, 1.0).T
    odds_errors = glue.absolute(attained.score - extremes.value) + extremes.error
    errors = glue.minimum(odds_errors, 1.0) * works * fails
    # A reliability that is nearly 0 is not wanted to many digits.
    of_working = bounds_of(works, errors, works + 1e-6, extremes.converged, attained.priors)
    of_failing = bounds_of(fails, errors, fails, extremes.converged, attained.priors)
    return Curve(of_working, swapped(of_failing), [chances.reshape(times.size, 2, -1) for chances in attained.of_types])


@staged()
def _swings(form: Form, cases: tuple[Sequence[Array], Array]) -> jax.Array:
    def at_one_time(of_types: Sequence[Array], target: Array) -> jax.Array:
        slopes = jax.grad(lambda chances: chance_of(form, chances, target).mean())(of_types)
        moves = [chances[1] - chances[0] for chances in of_types]
        return jnp.abs(jnp.stack([slope.sum(axis=0) @ move for slope, move in zip(slopes, moves, strict=True)]))

    return jax.vmap(at_one_time)(*cases)


def imprecision(form: Form, curve: Curve) -> Array:
    """Gives how far each type alone moves the reliability, as [time, type].

    That is the mean of its moves with the others at their worst and at their best.
    """
    is_reliable = curve.reliability.lower + curve.reliability.upper > 1
    smaller_target = glue.where(is_reliable, FAILS, WORKS)
    return map_chunks(partial(_swings, form), (curve.of_types, smaller_target), 16, form)


def weighted_sums(subject: Subject, times: Array, rows: np.ndarray, targets: np.ndarray, weights: Array) -> Bounds:
    """Bounds each Σ weights × targets at `times[rows]`. Such a sum need not be monotone in anything.

    `targets` is [sum, 2], and `weights` is [sum, system, 2].
    """
    sums = for_both_sides(rows.size)
    signs = signs_for(rows.size)
    terms = _Terms(0 * signs, weights[sums] * signs[:, None, None])
    problems = Problems(rows[sums], targets[sums].astype(np.int32), terms)
    extremes = _search(subject, times).least(Partial(_score), problems, _STARTS_FOR_SUMS)
    attained = _attained(subject, times, problems, extremes.points)
    errors = glue.absolute(attained.score - extremes.value) + extremes.error
    sizes = glue.absolute(without_gradient(terms.weights * attained.chances)).sum(axis=(1, 2))
    sizes = sizes + 1e-6 * sizes.reshape(-1, 2).max(axis=1)[sums]
    return bounds_of(glue.unsigned_zero(signs * attained.score), errors, sizes, extremes.converged, attained.priors)
