"""Bounds on the first time at which reliability is at or below a level.

Between the steps of the nonparametric types, each bound on reliability is continuous and falls. In the stretch where it
reaches the level, the crossing of one prior and the search at that crossing take turns until neither moves.
"""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from robrel_jax.arrays import Array, Numeric, epsilon, tiny
from robrel_jax.bounds import Bounds
from robrel_jax.numerics.either import settled
from robrel_jax.numerics.tape import taped
from robrel_jax.runtime.tracers import library_for, without_gradient
from robrel_jax.system.kernels import just_after
from robrel_jax.wear.curves import SIDES, both_chances, bounds_of, log_odds, still, worst_priors
from robrel_jax.wear.form import Form
from robrel_jax.wear.law import FINE, Law
from robrel_jax.wear.search import Least

_MOST_TURNS, _MOST_STEPS = 12, 80


class Clock(NamedTuple):
    now: Numeric
    scale: Numeric  # some typical life
    steps: Array  # the times at which a nonparametric type's chances jump


class _Root(NamedTuple):
    """In the logarithm of the time from now."""

    at: Array
    low: Array
    high: Array
    going: Array


class _Turn(NamedTuple):
    at: Array
    found: Least
    going: Array


def _log_hazard(odds: Array) -> Array:
    """Nearly linear in the logarithm of time."""
    xp = library_for(odds)
    return cast(Array, xp.log(xp.logaddexp(0.0, -odds)))


def _gap_and_slope(
    laws: Sequence[Law], form: Form, now: Numeric, points: Array, at: Array, wanted: Array, fineness: int = 1
) -> tuple[Array, Array]:
    nudge = epsilon() ** 0.35 * np.array([-1.0, 1.0])
    works, fails = both_chances(laws, form, points, now + library_for(at).exp(at[:, None] + nudge), fineness).swapaxes(
        0, 1
    )
    own = _log_hazard(log_odds(works, fails))
    return own.mean(axis=1) - wanted, without_gradient(own[:, 1] - own[:, 0]) / (2 * nudge[1])


@taped
def _located(laws: Sequence[Law], form: Form, wanted: Array, clock: Clock) -> tuple[Array, Array, Least]:
    """For each level and side: the time from now, whether reliability is continuous there, and the prior."""
    xp, count, signs = library_for(laws, wanted), wanted.size, np.tile(SIDES, wanted.size // 2)
    (now, scale, steps), close = clock, epsilon() ** 0.5
    spread = xp.maximum(scale * np.exp([-50.0, -3.0, 0.0, 2.0, 50.0]), 1e3 * epsilon() * now)
    edges = xp.concatenate([now + spread, steps * (1 - 2 * epsilon()), just_after(steps)])
    edges = xp.sort(xp.maximum(edges, just_after(xp.asarray(now))))
    rows = np.arange(edges.size).repeat(2)
    known = worst_priors(laws, form, edges, rows, np.tile(SIDES, edges.size))

    side, logs = np.arange(count) % 2, xp.log(edges - now)
    gaps = _log_hazard(known.value.reshape(-1, 2) * SIDES)[:, side] - wanted
    # A level may equal a step's reliability, but for rounding.
    never, last = ~(reached := gaps >= -1e3 * epsilon()).any(axis=0), xp.argmax(reached, axis=0)
    before = xp.maximum(last - 1, 0)
    smooth = ~never & (edges[last] - edges[before] > 8 * epsilon() * edges[last])
    nearer = xp.where(smooth & (-gaps[before, np.arange(count)] < gaps[last, np.arange(count)]), before, last)
    first = _Turn(logs[nearer], Least(*(part[2 * nearer + side] for part in known)), smooth)

    def newton(given: tuple[Array, Array], root: _Root) -> _Root:
        gap, slope = _gap_and_slope(laws, form, now, given[0], root.at, given[1])
        low, high = xp.where(gap < 0, root.at, root.low), xp.where(gap < 0, root.high, root.at)
        trial = root.at - gap / xp.maximum(slope, tiny() ** 0.5)
        near = xp.abs(gap) < close
        at = xp.where((trial > low) & (trial < high), trial, xp.where(near, root.at, (low + high) / 2))
        return _Root(at, low, high, ~near & (high - low > close))

    def turn(given: tuple[Array, ...], state: _Turn) -> _Turn:
        signs, wanted, low, high = given
        start = _Root(xp.clip(state.at, low + 0.01 * (high - low) * close**0.3, high), low, high, state.going)
        at = settled(newton, (state.found.points, wanted), start, lambda own: own.going, _MOST_STEPS).at
        found = worst_priors(laws, form, now + xp.exp(at), np.arange(len(at)), signs)
        return _Turn(at, found, xp.abs(_log_hazard(signs * found.value) - wanted) > 10 * close)

    given = xp.asarray(signs), wanted, logs[before], logs[last]
    at, found, going = settled(turn, given, first, lambda own: own.going, _MOST_TURNS)
    jumps = xp.append(steps, now)
    jump = xp.where(never, np.inf, xp.max(jumps * (jumps <= edges[last, None]), axis=1) - now)
    return xp.where(smooth, xp.exp(at), jump), smooth, found._replace(converged=found.converged & ~going)


def crossings(laws: Sequence[Law], form: Form, levels: Array, clock: Clock) -> Bounds:
    """The times are counted from now. Each level is strictly between 0 and 1."""
    xp = library_for(laws, levels)
    wanted = xp.log(-xp.log(xp.asarray(levels))).repeat(2)
    ahead, smooth, found = _located(without_gradient(laws), still(form), *without_gradient((wanted, clock)))
    # A last step of Newton's, by the finer rules, carries the derivative.
    start = xp.where(smooth, ahead, without_gradient(clock.scale))
    gap, slope = _gap_and_slope(laws, form, clock.now, found.points, xp.log(start), wanted, FINE)
    step = xp.where(smooth, xp.clip(gap / xp.maximum(slope, tiny() ** 0.5), -1.0, 1.0), 0.0)
    values = xp.where(smooth, start * xp.exp(-step), ahead + (ahead > 0) * (without_gradient(clock.now) - clock.now))
    errors, sizes = (xp.where(smooth, start * own, 0.0).reshape(-1, 2) for own in (xp.abs(step) + found.error, 1.0))
    return bounds_of(
        laws, found, values.reshape(-1, 2), errors, clock.now + xp.where(ahead < np.inf, ahead, start), sizes
    )
