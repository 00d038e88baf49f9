"""Bounds on the first time at which reliability is at or below a level.

Between the steps of the nonparametric types, each bound on reliability is continuous and falls. In the stretch where it
reaches the level, two things take turns until neither moves: finding when one prior's reliability crosses the level,
and searching for the extreme prior at that time.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.arrays import Array, Numeric, epsilon, tiny
from robrel_jax.bounds import Bounds
from robrel_jax.numerics.roots import newton
from robrel_jax.numerics.special import logit
from robrel_jax.optimise.grid import Minima
from robrel_jax.runtime import glue
from robrel_jax.runtime.loops import map_chunks, repeat_while
from robrel_jax.runtime.stages import staged
from robrel_jax.runtime.tracers import without_gradient
from robrel_jax.system.kernels import just_after
from robrel_jax.wear.curves import BOTH, extreme_odds, log_odds
from robrel_jax.wear.extremes import Priors, bounds_of, for_both_sides, signs_for
from robrel_jax.wear.law import COORDINATES, FINE, ROUGH
from robrel_jax.wear.search import Subject, chances_of_systems, chances_of_types, is_costly, lanes_for, priors_at

_MOST_TURNS = 12
_FOR_EVER = 5e21  # typical lives, after which a level that has not been reached never is


class Clock(NamedTuple):
    """Holds what is known of a system's time scale before any search."""

    typical_life: Numeric
    steps: Array  # the ages at which a nonparametric type's chances may jump


class Stretch(NamedTuple):
    """Says where a level is crossed. The arrays run over the crossings, and times are counted from now."""

    level: Array
    earliest: Array
    latest: Array
    guess: Array


class _Bracket(NamedTuple):
    stretch: Stretch
    is_smooth: Array  # whether reliability is continuous there
    jump: Array  # otherwise, the age of the step at which it passes the level; infinite if it never does
    extremes: Minima  # at the nearer end of the stretch


class _Turn(NamedTuple):
    ahead: Array
    extremes: Minima
    is_going: Array
    number: Array


def _gap(subject: Subject, points: Array, level: Array, fineness: int, log_ahead: jax.Array) -> jax.Array:
    """Gives log(−log R) less its value at the level. That is nearly linear in the logarithm of the time from now."""
    times = subject.starts[:, None] + jnp.exp(log_ahead)
    works, fails = chances_of_systems(subject.forms, chances_of_types(subject, points, times, fineness), BOTH)[0, :, 0]
    return jnp.log(jnp.logaddexp(0.0, -log_odds(works, fails))) - jnp.log(-jnp.log(level))


def _gap_and_slope(
    subject: Subject, points: Array, level: Array, fineness: int, log_ahead: jax.Array
) -> tuple[jax.Array, jax.Array]:
    gap, slope = jax.jvp(partial(_gap, subject, points, level, fineness), (log_ahead,), (jnp.ones_like(log_ahead),))
    return gap, jnp.maximum(slope, tiny() ** 0.5)


@staged("is_hot", hot=lambda is_hot, **_: is_hot, simple=True)
def _crossings_of_some(subject: Subject, is_hot: bool, cases: tuple[Array, Stretch]) -> tuple[jax.Array, jax.Array]:
    def crossing(points: Array, stretch: Stretch) -> tuple[jax.Array, jax.Array]:
        low, high, guess = jnp.log(jnp.stack([stretch.earliest, stretch.latest, stretch.guess]))
        gap_and_slope = partial(_gap_and_slope, subject, points, stretch.level, ROUGH)
        return jnp.exp(newton(gap_and_slope, jnp.clip(guess, low, high), low, high)), logit(stretch.level)

    return jax.vmap(crossing)(*cases)


def crossings_under(subject: Subject, points: Array, stretch: Stretch) -> tuple[Array, Array]:
    """Finds the time from now of each crossing under its own prior. It also gives the log odds of the levels."""
    work = 8 * subject.work(1)
    count = len(points)
    of_some = partial(_crossings_of_some, subject, is_costly(work, count))
    return map_chunks(of_some, (points, stretch), lanes_for(work, count), subject)


def whole_life(now: Numeric, levels: Array, clock: Clock) -> Stretch:
    """Gives the stretches from just after now until for ever."""
    ones = np.ones(levels.shape)
    earliest = just_after(glue.asarray(now)) - now
    return Stretch(levels, earliest * ones, _FOR_EVER * clock.typical_life * ones, clock.typical_life * ones)


@staged()
def _bracket_among(edges: Array, at_edges: Minima, levels: Array, now: Numeric, steps: Array) -> _Bracket:
    """Finds the first edge by which each level is reached. `levels` has each twice, for the lower and upper side."""
    edges, at_edges = jax.tree.map(jnp.asarray, (edges, at_edges))
    sides = np.arange(levels.size) % 2
    odds = (at_edges.value * signs_for(edges.size)).reshape(-1, 2)[:, sides]
    excess = odds - logit(levels)
    # A level may equal a step's reliability, but for rounding.
    is_reached = excess <= 1e3 * epsilon() * (1 + jnp.abs(odds))
    is_never = ~is_reached.any(axis=0)
    after = jnp.argmax(is_reached, axis=0)
    before = jnp.maximum(after - 1, 0)
    is_smooth = ~is_never & (edges[after] - edges[before] > 8 * epsilon() * edges[after])
    crossings = np.arange(levels.size)
    nearer = jnp.where(is_smooth & (excess[before, crossings] < -excess[after, crossings]), before, after)
    jumps = jnp.append(steps, now)
    jump = jnp.where(is_never, jnp.inf, jnp.max(jumps * (jumps <= edges[after, None]), axis=1))
    stretch = Stretch(levels, edges[before] - now, edges[after] - now, edges[nearer] - now)
    return _Bracket(stretch, is_smooth, jump, glue.rows_of(at_edges, 2 * nearer + sides))


def _bracket(subject: Subject, levels: Array, clock: Clock) -> _Bracket:
    now, count = subject.starts[0], levels.size
    if not clock.steps.size:
        is_true = np.ones(count, dtype=bool)
        middle = Minima(
            np.full((count, len(subject.laws), COORDINATES), 0.5), np.zeros(count), np.zeros(count), is_true
        )
        return _Bracket(whole_life(now, levels, clock), is_true, np.full(count, np.inf), middle)
    lives = clock.typical_life * np.array([1 / _FOR_EVER, 0.05, 1.0, 8.0, _FOR_EVER])
    around_steps = [clock.steps * (1 - 2 * epsilon()), just_after(clock.steps)]
    edges = glue.concatenate([now + glue.maximum(lives, 1e3 * epsilon() * now), *around_steps])
    edges = glue.sort(glue.maximum(edges, just_after(glue.asarray(now))))
    at_edges = extreme_odds(subject, edges, for_both_sides(edges.size), signs_for(edges.size))
    return _bracket_among(edges, at_edges, levels, now, clock.steps)


def _located(subject: Subject, bracket: _Bracket) -> _Turn:
    """Takes turns until the extreme prior at each time is the one whose crossing that is."""
    count = len(bracket.is_smooth)
    signs = signs_for(count // 2)

    def turn(state: _Turn) -> _Turn:
        ahead, wanted_odds = crossings_under(
            subject, state.extremes.points, bracket.stretch._replace(guess=state.ahead)
        )
        extremes = extreme_odds(subject, subject.starts[0] + ahead, np.arange(count), signs)
        miss = glue.absolute(signs * extremes.value - wanted_odds)
        is_missed = miss > 10 * epsilon() ** 0.5 * (1 + glue.absolute(wanted_odds))
        # A time that no longer moves is at an end of its stretch, or as near as a float can be.
        has_moved = (state.number == 0) | (glue.absolute(ahead - state.ahead) > epsilon() ** 0.75 * ahead)
        moved_on = ahead, extremes, is_missed & has_moved
        both = jax.tree.map(lambda old, new: glue.concatenate([old, new]), tuple(state[:3]), moved_on)
        ahead, extremes, is_going = glue.rows_of(both, np.arange(count) + count * state.is_going)
        return _Turn(ahead, extremes, is_going, state.number + 1)

    first = _Turn(bracket.stretch.guess, bracket.extremes, bracket.is_smooth, np.asarray(0))
    return repeat_while(lambda state: state.is_going.any() & (state.number < _MOST_TURNS), turn, first, subject)


@staged()
def _corrected(subject: Subject, cases: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Priors]:
    """Takes one more step of Newton's, by the fine rules. It gives the error, and it carries the derivative."""

    def corrected(points: Array, level: Array, ahead: Array, age: Array) -> tuple[Array, Array, Priors]:
        gap, slope = _gap_and_slope(subject, points, level, FINE, jnp.log(ahead))
        step = jnp.clip(gap / lax.stop_gradient(slope), -1.0, 1.0)
        return ahead * jnp.exp(-step), jnp.abs(step), priors_at(subject, points, age)

    return jax.vmap(corrected)(*cases)


def crossings(subject: Subject, levels: Array, clock: Clock) -> Bounds:
    """Bounds the time from now to each level, which is strictly between 0 and 1."""
    levels = levels[for_both_sides(levels.size)]
    fixed_subject, fixed_levels, clock = without_gradient((subject, levels, clock))
    bracket = _bracket(fixed_subject, fixed_levels, clock)
    ahead, extremes, is_going, _ = _located(fixed_subject, bracket)
    is_beyond_reach = ahead > 0.99 * _FOR_EVER * clock.typical_life
    is_smooth = bracket.is_smooth & ~is_beyond_reach
    jump = glue.where(is_beyond_reach, np.inf, bracket.jump)

    now, fixed_now = subject.starts[0], fixed_subject.starts[0]
    ahead = glue.where(is_smooth, ahead, clock.typical_life)
    ages = glue.where(is_smooth | (jump == np.inf), fixed_now + ahead, jump)
    lanes = lanes_for(subject.work(2, FINE), levels.size)
    cases = extremes.points, levels, ahead, ages
    corrected, relative_errors, priors = map_chunks(partial(_corrected, subject), cases, lanes, subject)
    values = glue.where(is_smooth, corrected, glue.where(jump > fixed_now, jump - now, 0.0))
    sizes = glue.where(is_smooth, ahead, 0.0)
    errors = glue.where(is_smooth, ahead * (relative_errors + extremes.error), 0.0)
    return bounds_of(values, errors, sizes, extremes.converged & ~is_going, priors)
