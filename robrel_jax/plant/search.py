"""The search for the prior that makes a target least or greatest.

The mean is linear in each source's law, so nearly every coordinate ends on a wall, and their effects differ by many
decades. The steps therefore follow signs alone: all go to the best corner at once, and optax's Rprop shortens those
that turn back. A strength can have an extreme at both its ends, so there are several starts. Where two of them end
differently, each source's prior is tried from the other.

A step is a few operations on one short vector, so NumPy runs it when the numbers are concrete.
"""

from collections.abc import Callable
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax.arrays import Array, Flag, Numeric, epsilon
from robrel_jax.plant.box import MOST_STARTS, Box, corner, first_point, step_along
from robrel_jax.plant.expectation import Design, Target, with_slopes
from robrel_jax.plant.priors import Laws
from robrel_jax.plant.sample import Sample
from robrel_jax.runtime import glue
from robrel_jax.runtime.glue import unsigned_zero
from robrel_jax.runtime.loops import branch, repeat_while
from robrel_jax.runtime.stages import memoised, staged

_MOST_STEPS, _MOST_IN_ALL = 100, 5000
_PILOTS = 2  # evaluations that only settle the chances of a sample
_REMEMBERED = 64  # points, since many starts climb through the same corners
_APART, _REACH = 0.02, 0.1
_LOOSE = 100  # times what ends a climb, below which one that ran out of steps has still converged


class _Seen(NamedTuple):
    point: Array
    value: Array  # with its sign, so that more is better
    settled: Flag


class _Climb(NamedTuple):
    point: Array
    sizes: Array  # the most that each coordinate may move in a step
    signs: Array  # of the last slopes
    steps: Array
    end: _Seen  # the best so far
    crossing: Flag  # whether it began with a coordinate from another climb's end


class _State(NamedTuple):
    climb: _Climb
    chances: Array
    best: _Seen
    other: Array  # the last start's end, or the best that it displaced
    untried: Array  # the coordinates that are still to be taken from it
    matters: Array
    start: Array
    tried: Array  # points, in all
    going: Flag


class SearchResult(NamedTuple):
    """Holds the best prior that a search found."""

    point: Array
    chances: Array
    converged: Array


@staged()
def _step_sizes(sizes: Array, agreement: Array) -> jax.Array:
    """Gives Rprop's next step sizes, from each slope's sign times its last.

    optax would forget that product after a turn, and take two steps to halve.
    """
    import optax

    rprop = optax.scale_by_rprop(1.0, min_step_size=0.0, max_step_size=1.0)
    return cast(jax.Array, rprop.update(agreement, optax.ScaleByRpropState(sizes, jnp.ones_like(sizes)))[1].step_sizes)


def _free_way(box: Box, target: Target, way: Array, slopes: Array) -> Array:
    return glue.where(target.free & ((slopes != 0) | box.marks(box.alphas)), way, 0.0)


def shortfall(box: Box, target: Target, point: Array, slopes: Array) -> Array:
    """Gives what a short step from the point still promises."""
    move = step_along(box, _free_way(box, target, corner(box, slopes) - point, slopes), np.full(box.size, _REACH))
    return glue.maximum(slopes @ move, 0.0)


def _climb_from(point: Array, crossing: Flag) -> _Climb:
    nothing = _Seen(point, np.full((), -np.inf), np.True_)
    return _Climb(point, np.ones(point.shape), np.zeros(point.shape), np.asarray(0), nothing, crossing)


def _fresh_start(box: Box, best: Array, opposite: Array, start: Array) -> Array:
    """Chooses a start: the best point with the strongest priors, then with the weakest, then its opposite, then random
    corners.
    """

    def far_off() -> Array:
        scattered = corner(box, glue.rows_of(box.scattered, glue.minimum(start, MOST_STARTS - 1)))
        return glue.where(start == 3, opposite, scattered)

    return branch(start <= 2, lambda: glue.where(box.marks(box.strengths), 1.0 * (start == 1), best), far_off)


def _next_climb(state: _State, box: Box, target: Target, owners: Array) -> _State:
    """Keeps the better of this climb's end and the best so far, and begins the next climb."""
    end = state.climb.end
    crossed = state.climb.crossing
    best, loser = branch(end.value > state.best.value, lambda: (end, state.best), lambda: (state.best, end))
    opposite = corner(box, 0.5 - best.point)
    other = glue.where(crossed, state.other, loser.point)
    untried = (
        glue.where(crossed, state.untried, state.start > 0)
        & state.matters
        & (glue.absolute(other - best.point) > _APART)
    )
    start = state.start + ~untried.any()
    # Last, where an evaluation is cheap, each prior mean and strength is tried alone at its other end.
    singly = (start == target.starts) & (state.chances.size == 0)
    flips = opposite, state.matters & box.marks(slice(box.strengths.stop))
    kept = other, untried
    other, untried = branch(singly & ~untried.any(), lambda: flips, lambda: kept)
    first = untried.argmax()
    crossing = untried.any()
    taken = glue.where(singly, np.arange(box.size) == first, owners == glue.rows_of(owners, first))
    point = branch(
        crossing,
        lambda: glue.where(taken, other, best.point),
        lambda: glue.where(target.free, _fresh_start(box, best.point, opposite, start), best.point),
    )
    unfinished = (start < target.starts) | crossing
    going = unfinished & (state.tried < _MOST_IN_ALL)
    best = best._replace(settled=best.settled & (going | ~unfinished))
    climb = _climb_from(point, crossing)
    return state._replace(climb=climb, best=best, other=other, untried=untried & ~taken, start=start, going=going)


def _turn(
    state: _State,
    value: Array,
    slopes: Array,
    box: Box,
    target: Target,
    owners: Array,
    resized: Callable[[Array, Array], Array],
) -> _State:
    """Takes one step of a climb, or ends it. The value and its slopes have their sign, so that more is better."""
    climb = state.climb
    best = state.best
    enough = (3e-4 if state.chances.size else max(1e-8, 100 * epsilon())) * glue.absolute(value)
    way = corner(box, slopes) - climb.point
    headings = glue.where(box.marks(box.alphas), way, slopes)
    signs = 1.0 * (headings > 0) - 1.0 * (headings < 0)
    sizes = resized(climb.sizes, unsigned_zero(signs * climb.signs))  # −0 would be another key to remember
    move = step_along(box, _free_way(box, target, way, slopes), sizes)
    gain = slopes @ move
    known = ((glue.absolute(climb.point - best.point) * state.matters).max() < _APART) & (state.start > 0)
    worse = climb.crossing & (climb.steps == 0) & (value < best.value - enough)
    # A step that loses is halved. Going on from it could end at a strength of 0, where the prior mean has no slope.
    overshot = value < climb.end.value - enough
    at_rest = ~(gain > enough) | (known & (value <= best.value))
    over = (at_rest & ~overshot) | worse | (climb.steps >= _MOST_STEPS)
    end = climb.end._replace(settled=~(gain > _LOOSE * enough) & ~overshot)
    end = branch(value > end.value, lambda: _Seen(climb.point, value, end.settled), lambda: end)
    # The first step moves everything at once, so a slope that turns after it is no sign of overshooting.
    on = _Climb(climb.point + move, sizes, signs * (climb.steps > 0), climb.steps + 1, end, climb.crossing)
    back = on._replace(point=(climb.point + end.point) / 2, sizes=sizes / 2, signs=0 * signs)
    on = branch(overshot, lambda: back, lambda: on)
    state = state._replace(climb=on, matters=state.matters | (target.free & (slopes != 0)))
    return branch(over, lambda: _next_climb(state, box, target, owners), lambda: state)


def with_chances(design: Design, chances: Array) -> Design:
    """Gives a sample these chances. A product rule has none."""
    return design._replace(chances=chances) if isinstance(design, Sample) else design


def search(laws: Laws, box: Box, target: Target, design: Design, owners: Array, sign: Numeric) -> SearchResult:
    """Finds the prior at which a target is extreme.

    `owners` gives the source of each coordinate. `sign` is 1 for the greatest mean and −1 for the least.
    """

    def evaluate(point: Array, chances: Array) -> tuple[jax.Array, ...]:
        return with_slopes(laws, target, with_chances(design, chances), point)

    evaluated = memoised(_REMEMBERED)(evaluate)
    resized = memoised(_REMEMBERED)(_step_sizes)

    def step(before: _State) -> _State:
        value, slopes, chances = evaluated(before.climb.point, before.chances)
        state = before._replace(tried=before.tried + 1)
        return branch(
            before.tried < _PILOTS * isinstance(design, Sample),
            lambda: state._replace(chances=chances),
            lambda: _turn(state, value * sign, slopes * sign, box, target, owners, resized),
        )

    climb = _climb_from(first_point(box, sign), np.False_)
    none = np.zeros(box.size, dtype=bool)
    zero = np.asarray(0)
    chances = design.chances if isinstance(design, Sample) else np.zeros(0)
    start = _State(climb, chances, climb.end, climb.point, none, none, zero, zero, np.True_)
    state = repeat_while(lambda state: state.going, step, start, laws, box, target, design, sign)
    return SearchResult(state.best.point, state.chances, cast(Array, state.best.settled))
