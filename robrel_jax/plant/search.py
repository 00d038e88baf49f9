"""The search for the prior that makes a target least or greatest.

The mean is linear in each source's law, so nearly every coordinate ends on a wall, and their effects differ by many
decades. The steps therefore follow signs alone: all go to the best corner at once, and optax's Rprop shortens those
that turn back. A strength can have an extreme at both its ends, so there are several starts. Where two of them end
differently, each source's prior is tried from the other.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from robrel_jax.fault_tree.sets import LEVELS
from robrel_jax.numerics import draws
from robrel_jax.numerics.arrays import Array, Numeric, epsilon
from robrel_jax.numerics.stages import remembering, repeat, staged
from robrel_jax.optimise.descent import select
from robrel_jax.plant.expectation import Design, Target, with_slopes
from robrel_jax.plant.priors import Coordinates, Laws, corner, flat, split
from robrel_jax.plant.sample import Sample

_RPROP = optax.scale_by_rprop(1.0, min_step_size=0.0, max_step_size=1.0)
_MOST_STEPS, _MOST_IN_ALL = 100, 5000
_PILOTS = 2  # evaluations that only settle the chances of a sample
_REMEMBERED = 64  # points, since many starts climb through the same corners
_APART, _REACH = 0.02, 0.1
_LOOSE = 100  # times what ends a climb, below which one that ran out of steps has still converged


class _Seen(NamedTuple):
    point: jax.Array
    value: jax.Array  # with its sign, so that more is better
    settled: jax.Array


class _State(NamedTuple):
    point: jax.Array
    chances: jax.Array
    memory: optax.ScaleByRpropState
    steps: jax.Array  # of this climb
    end: _Seen  # the best of this climb
    best: _Seen
    other: jax.Array  # the last start's end, or the best that it displaced
    untried: jax.Array  # the coordinates that are still to be taken from it
    matters: jax.Array
    crossing: jax.Array  # whether this climb began with one of those
    start: jax.Array
    tried: jax.Array  # points, in all
    going: jax.Array


class Found(NamedTuple):
    point: Array
    chances: Array
    converged: Array


def _marks(laws: Laws, edges: Numeric, strengths: Numeric, alphas: Numeric, outputs: Numeric) -> jax.Array:
    sizes = len(laws.means), len(laws.means), (len(laws.leaders), LEVELS.size), len(laws.ranges)
    return flat(Coordinates(*map(jnp.full, sizes, (edges, strengths, alphas, outputs))))


@staged()
def first_point(laws: Laws, sign: Numeric) -> jax.Array:
    """Every mean at the end that a coherent tree needs, with the weakest priors."""
    return corner(laws, _marks(laws, sign, -1.0, sign * 10.0**LEVELS, sign))


def _move(laws: Laws, target: Target, point: Array, slopes: Array, sizes: jax.Array) -> jax.Array:
    """Towards the best corner. The alphas of a group keep their sum, so they move in step."""
    way = jnp.where(target.free & ((slopes != 0) | (_marks(laws, 0, 0, 1, 0) > 0)), corner(laws, slopes) - point, 0.0)
    alphas = split(laws.program, way).alphas * jnp.min(split(laws.program, sizes).alphas, axis=1, keepdims=True)
    return flat(split(laws.program, jnp.clip(way, -sizes, sizes))._replace(alphas=alphas))


@staged()
def shortfall(laws: Laws, target: Target, point: Array, slopes: Array) -> jax.Array:
    """What a short step from the point still promises."""
    return jnp.maximum(slopes @ _move(laws, target, point, slopes, jnp.full(point.shape, _REACH)), 0.0)


@staged()
def _begin(point: Array, chances: Array) -> _State:
    point, zero, no = jnp.asarray(point), jnp.asarray(0), jnp.asarray(False)
    nothing, none = _Seen(point, jnp.full((), -jnp.inf), ~no), jnp.zeros(point.shape, dtype=bool)
    memory = _RPROP.init(point)
    return _State(point, jnp.asarray(chances), memory, zero, nothing, nothing, point, none, none, no, zero, zero, ~no)


def _fresh_start(laws: Laws, best: jax.Array, opposite: jax.Array, start: jax.Array) -> jax.Array:
    """The best point with the strongest priors, then with the weakest, then its opposite, and then random corners."""
    scattered = corner(laws, draws.uniform(draws.stream(start, np.arange(best.size))) - 0.5)
    strengths = jnp.where(_marks(laws, 0, 1, 0, 0) > 0, 1.0 * (start == 1), best)
    return jnp.where(start <= 2, strengths, jnp.where(start == 3, opposite, scattered))


def _next_climb(state: _State, laws: Laws, target: Target, owners: Array) -> _State:
    better = state.end.value > state.best.value
    best, loser = select(better, (state.end, state.best), (state.best, state.end))
    opposite, other = corner(laws, 0.5 - best.point), jnp.where(state.crossing, state.other, loser.point)
    untried = jnp.where(state.crossing, state.untried, state.start > 0)
    untried &= state.matters & (jnp.abs(other - best.point) > _APART)
    start = state.start + ~untried.any()
    # Last, where an evaluation is cheap, each prior mean and strength is tried alone at its other end.
    singly = (start == target.starts) & (state.chances.size == 0)
    flips = opposite, state.matters & (_marks(laws, 1, 1, 0, 0) > 0)
    other, untried = select(singly & ~untried.any(), flips, (other, untried))
    first, crossing = jnp.argmax(untried), untried.any()
    taken = jnp.where(singly, np.arange(len(owners)) == first, owners == owners[first])
    fresh = jnp.where(target.free, _fresh_start(laws, best.point, opposite, start), best.point)
    point = jnp.where(crossing, jnp.where(taken, other, best.point), fresh)
    going = (unfinished := (start < target.starts) | crossing) & (state.tried < _MOST_IN_ALL)
    return _begin(point, state.chances)._replace(
        best=best._replace(settled=best.settled & (going | ~unfinished)),
        other=other,
        untried=untried & ~taken,
        matters=state.matters,
        crossing=crossing,
        start=start,
        tried=state.tried,
        going=going,
    )


@staged(hot=lambda laws, **_: laws.heavy)
def _turn(
    laws: Laws, state: _State, found: tuple[jax.Array, ...], target: Target, owners: Array, sign: Numeric
) -> _State:
    value, slopes, sampled = found[0] * sign, found[1] * sign, found[2].size > 0
    enough = (3e-4 if sampled else max(1e-8, 100 * epsilon())) * jnp.abs(value)
    in_group = _marks(laws, 0, 0, 1, 0) > 0
    signs = jnp.sign(jnp.where(in_group, corner(laws, slopes) - state.point, slopes))
    # optax forgets the sign after a turn, and would then need two steps for each halving.
    memory = _RPROP.update(signs, state.memory)[1]._replace(prev_updates=signs)
    move = _move(laws, target, state.point, slopes, memory.step_sizes)
    known = (jnp.max(jnp.abs(state.point - state.best.point) * state.matters) < _APART) & (state.start > 0)
    worse = state.crossing & (state.steps == 0) & (value < state.best.value - enough)
    settled = ~(slopes @ move > enough)
    end = select(value > state.end.value, state.end._replace(point=state.point, value=value), state.end)
    matters = state.matters | (target.free & (slopes != 0))
    on = state._replace(
        end=end._replace(settled=~(slopes @ move > _LOOSE * enough)), matters=matters, tried=state.tried + 1
    )
    over = settled | worse | (known & (value <= state.best.value)) | (state.steps >= _MOST_STEPS)
    climbing = on._replace(point=state.point + move, memory=memory, steps=state.steps + 1)
    on = select(over, _next_climb(on, laws, target, owners), climbing)
    return select(state.tried < _PILOTS * sampled, state._replace(chances=found[2], tried=state.tried + 1), on)


def with_chances(design: Design, chances: Array) -> Design:
    return design._replace(chances=chances) if isinstance(design, Sample) else design


def search(laws: Laws, target: Target, design: Design, owners: Array, sign: Numeric) -> Found:
    """`owners` gives the source of each coordinate. `sign` is 1 for the greatest mean and −1 for the least."""

    @remembering(_REMEMBERED)
    def evaluated(point: Array, chances: Array) -> tuple[jax.Array, ...]:
        return with_slopes(laws, target, with_chances(design, chances), point)

    def step(state: _State) -> _State:
        return _turn(laws, state, evaluated(state.point, state.chances), target, owners, sign)

    start = _begin(first_point(laws, sign), design.chances if isinstance(design, Sample) else np.zeros(0))
    state = repeat(step, start, lambda state: state.going)
    return Found(state.best.point, state.chances, state.best.settled)
