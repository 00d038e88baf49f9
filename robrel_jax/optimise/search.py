"""The global search: survey the region, descend from the best basins, then probe along every axis.

It solves many problems side by side, and every array here runs over them first. A vmap over the loops would trace them
again for each level. Where the numbers are concrete the loops run in Python, and the objective is compiled only once.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from robrel_jax.arrays import Array, entry, epsilon, tiny
from robrel_jax.numerics.elementary import select
from robrel_jax.optimise import descent, design
from robrel_jax.optimise.descent import Descent, Effort, Walk, resolution
from robrel_jax.optimise.region import Region
from robrel_jax.runtime import glue
from robrel_jax.runtime.loops import map_chunks, repeat_while
from robrel_jax.runtime.padding import pad_by_repeating
from robrel_jax.runtime.stages import inline, runs_in_stages, staged
from robrel_jax.runtime.tracers import fresh_view, is_traced, without_gradient

# From [problem, point, coordinate] to [problem, point]. It holds all that it may be differentiated by.
Objective = Partial
# From the indices of some searches, their points and whether each is still going, to values and gradients.
Evaluate = Callable[[Array, Array, Array], tuple[Array, Array]]


class Minimum(NamedTuple):
    """Holds the result of a search, for each problem."""

    point: Array
    value: Array  # with no derivative
    error: Array
    converged: Array
    undefined: Array  # the objective was NaN somewhere; `point` is then such a place, if one was surveyed


class _Round(NamedTuple):
    starts: jax.Array
    best: Descent
    improved: jax.Array  # by the last probes
    going: jax.Array
    number: jax.Array


class _Seen(NamedTuple):
    units: Array
    values: Array


def _best_basins(values: jax.Array, neighbours: np.ndarray, count: int) -> jax.Array:
    """Gives indices of `count` starts: points that beat their neighbours first, and the best of them first."""
    in_basin = jnp.all(values[:, None] <= values[neighbours], axis=1)
    if count > 4:
        return jnp.lexsort((values, ~in_basin))[:count]
    # A few passes beat a sort. Once the basins run out, the best start is used again, which costs no further steps.
    chosen = [jnp.argmin(values)]
    for _ in range(count - 1):
        in_basin &= jnp.arange(values.size) != chosen[-1]
        chosen.append(jnp.where(jnp.any(in_basin), jnp.argmin(jnp.where(in_basin, values, jnp.inf)), chosen[0]))
    return jnp.stack(chosen)


def _probes(unit: jax.Array, thorough: bool) -> jax.Array:
    """Gives points that differ from `unit` in one coordinate, as [coordinate, position, point]."""
    positions = jnp.tile(fresh_view(design.AXIS_POSITIONS if thorough else design.FEW_AXIS_POSITIONS), (unit.size, 1))
    if thorough:
        positions = jnp.concatenate([positions, unit[:, None] + fresh_view(design.AXIS_STEPS)], axis=1)
    return jnp.where(np.eye(unit.size, dtype=bool)[:, None, :], positions[:, :, None], unit)


def _placed(region: Region, units: Array) -> tuple[jax.Array, jax.Array]:
    """Gives the nearest points of one region, both in the unit cube and in its own coordinates."""
    units = jax.vmap(region.project)(jnp.asarray(units))
    return units, region.point(units)


def _design(regions: Region, effort: Effort) -> tuple[np.ndarray, np.ndarray]:
    return design.survey(tuple(regions.in_simplex), effort.points, not effort.smooth)


def _with_undefined(best: Descent, seen: _Seen) -> Descent:
    has_nan = jnp.any(jnp.isnan(seen.values))
    unit = jnp.where(has_nan, seen.units[jnp.argmax(jnp.isnan(seen.values))], best.unit)
    return best._replace(unit=unit, undefined=best.undefined | has_nan)


@staged()
def _with_gradients(objective: Objective, points: Array) -> tuple[jax.Array, jax.Array]:
    values, pull = jax.vjp(objective, points)
    return values, pull(jnp.ones_like(values))[0]


@staged("effort")
def _survey(regions: Region, effort: Effort) -> tuple[jax.Array, jax.Array]:
    return jax.vmap(_placed, (0, None))(regions, jnp.asarray(_design(regions, effort)[0], dtype=regions.lower.dtype))


@staged("effort")
def _first_round(regions: Region, surveyed: _Seen, effort: Effort) -> tuple[_Round, jax.Array]:
    """Chooses where each problem's local searches start. It also gives the range of each objective on the survey."""

    def of_problem(units: Array, values: Array) -> tuple[_Round, jax.Array]:
        finite = jnp.isfinite(values)
        neighbours = _design(regions, effort)[1]
        spread = jnp.max(values, where=finite, initial=-jnp.inf) - jnp.min(values, where=finite, initial=jnp.inf)
        starts = jnp.asarray(units)[_best_basins(jnp.asarray(values), neighbours, min(effort.starts, len(units)))]
        zero = jnp.zeros_like(spread)
        no = jnp.asarray(False)
        nothing = Descent(starts[0], zero, starts[0], zero, zero, no, no)
        return _Round(starts, nothing, no, ~no, jnp.asarray(0)), jnp.maximum(spread, tiny())

    return jax.vmap(of_problem)(*surveyed)


@staged("effort")
def _begin(regions: Region, starts: Array, going: Array, effort: Effort) -> Walk:
    """Begins a walk from every start of every problem. They all lie on one axis."""
    count, each, size = starts.shape
    walk_regions, wanted = entry((regions, going), np.arange(count).repeat(each))
    return jax.vmap(partial(descent.begin, effort=effort))(
        walk_regions, jnp.reshape(starts, (-1, size)), jnp.asarray(wanted)
    )


@staged("effort")
def _turn(
    walks: Walk,
    values_and_gradients: tuple[Array, Array],
    regions: Region,
    spreads: Array,
    objective: Objective | None,
    effort: Effort,
) -> Walk:
    def of_problem(walk: Walk, value: Array, gradient: Array, region: Region, spread: Array, place: Array) -> Walk:
        def alone(point: jax.Array) -> jax.Array:
            assert objective is not None
            return cast(jax.Array, objective(jnp.broadcast_to(point, (len(spreads), 1, point.size)))[place, 0])

        return descent.turn(walk, jnp.asarray(value), jnp.asarray(gradient), region, jnp.asarray(spread), alone, effort)

    places = np.arange(len(spreads)).repeat(values_and_gradients[0].shape[1])
    values = values_and_gradients[0].ravel()
    gradients = values_and_gradients[1].reshape(walks.point.shape)
    return jax.vmap(of_problem)(walks, values, gradients, *entry((regions, spreads), places), places)


@staged("effort")
def _best_ends(ends: Descent, regions: Region, spreads: Array, effort: Effort) -> tuple[Descent, tuple[jax.Array, ...]]:
    """Picks the best of each problem's local searches. If the effort has rounds, it also gives probes around that."""

    def of_problem(ends: Descent, region: Region, spread: jax.Array) -> tuple[Descent, tuple[jax.Array, ...]]:
        # Among ends that tie, one that has converged speaks for all.
        least = jnp.min(ends.value)
        tied = ends.done & (ends.value <= least + resolution(least, spread))
        index = jnp.argmin(jnp.where(tied | ~jnp.any(tied), ends.value, jnp.inf))
        best = entry(ends, index)._replace(undefined=jnp.any(ends.undefined))
        if not effort.rounds:
            return best, ()
        return best, _placed(region, _probes(best.unit, not effort.smooth).reshape(-1, best.unit.size))

    by_problem = jax.tree.map(lambda leaf: leaf.reshape(len(spreads), -1, *leaf.shape[1:]), ends)
    return jax.vmap(of_problem)(by_problem, regions, jnp.asarray(spreads))


@staged("effort")
def _next_round(state: _Round, best: Descent, probed: _Seen, regions: Region, spreads: Array, effort: Effort) -> _Round:
    def of_problem(state: _Round, best: Descent, probed: _Seen, region: Region, spread: Array) -> _Round:
        raw = _probes(best.unit, not effort.smooth)
        count = len(state.starts)
        values = probed.values
        gain = jnp.nan_to_num(best.value - jnp.min(values), nan=0.0, posinf=jnp.inf)
        improved = gain > 100 * resolution(best.value, jnp.asarray(spread)) + epsilon() ** 2 * spread
        # Taking every coordinate's best position at once settles a separable objective in one round.
        by_axis = values.reshape(raw.shape[:2])
        axes = jnp.arange(best.unit.size)
        together = jnp.where(by_axis.min(axis=1) < best.value, raw[axes, by_axis.argmin(axis=1), axes], best.unit)
        order = jnp.argsort(values) if count > 2 else jnp.argmin(values)
        ranked = jnp.asarray(probed.units)[jnp.resize(order, (count,))]
        starts = ranked.at[-1].set(region.project(together)) if count > 1 else ranked
        best = _with_undefined(best._replace(error=jnp.maximum(best.error, gain)), probed)
        going = improved & ~best.undefined & (state.number + 1 < effort.rounds)
        return select(state.going, _Round(starts, best, improved, going, state.number + 1), state)

    return jax.vmap(of_problem)(state, best, probed, regions, spreads)


@staged("effort")
def _verdict(state: _Round, surveyed: _Seen, regions: Region, spreads: Array, effort: Effort) -> Minimum:
    def of_problem(state: _Round, surveyed: _Seen, region: Region, spread: Array) -> Minimum:
        best = _with_undefined(state.best, surveyed)
        # On a crease, neither the gradient nor an axis may lead down although some other direction does.
        steep = best.steepness > 100 * epsilon() ** (1 / 3) * spread
        creased = steep & (jnp.sum(region.width > 0) > 1) & (not effort.smooth and effort.rounds > 0)
        converged = best.done & ~state.improved & ~creased & ~best.undefined
        return Minimum(region.follow(best.unit, best.gradient), best.value, best.error, converged, best.undefined)

    return jax.vmap(of_problem)(state, surveyed, regions, spreads)


class Starts(NamedTuple):
    """Says where the local searches of `descend` begin. The arrays run over the searches."""

    regions: Region
    units: Array  # the first points, in the unit cube
    spreads: Array  # the size of each objective, against which its changes are judged
    is_wanted: Array


def descend(evaluate: Evaluate, starts: Starts, effort: Effort, lanes: int, *closed_over: object) -> Descent:
    """Runs the local searches alone, for a caller that has made its own survey.

    Each step is taken by `lanes` searches at once. Those that have ended give way to those that are still going.
    """
    count = len(starts.units)
    if not runs_in_stages(starts, closed_over):
        lanes = min(lanes, count)
    searches = np.minimum(np.arange(max(count, lanes)), count - 1)
    starts = glue.rows_of(starts, searches)
    starts = starts._replace(is_wanted=starts.is_wanted & (np.arange(searches.size) < count))

    def begin(chunk: Starts) -> Walk:
        return _begin(chunk.regions, chunk.units[:, None], chunk.is_wanted, effort)

    def step(walks: Walk) -> Walk:
        chosen = glue.argsort(~walks.going, stable=True)[:lanes]
        some_walks, some_starts = glue.rows_of((walks, starts), chosen)
        values, gradients = evaluate(glue.minimum(chosen, count - 1), some_walks.point, some_walks.going)
        turned = _turn(some_walks, (values[:, None], gradients), some_starts.regions, some_starts.spreads, None, effort)
        return glue.with_rows(walks, chosen, turned)

    first_walks = map_chunks(begin, starts, lanes, *closed_over)
    last_walks = repeat_while(lambda walks: walks.going.any(), step, first_walks, *closed_over)
    return entry(last_walks.at, slice(count))


def minimise(objective: Objective, regions: Region, effort: Effort) -> Minimum:
    """Finds the minimiser of each problem.

    The search is hidden from differentiation. The objective, evaluated at the returned point, has the derivatives
    of the minimum by the envelope theorem: in whatever it holds, and in the ends of the region.
    """
    objective, fixed = without_gradient((objective, regions))
    units, points = _survey(fixed, effort)
    in_graph = is_traced(objective, points)
    each = min(effort.starts, points.shape[1])

    def values_at(points: Array) -> Array:
        if in_graph:
            return cast(Array, objective(points))
        parts = (
            pad_by_repeating(points[:, first : first + each], each, 1) for first in range(0, points.shape[1], each)
        )
        return np.concatenate([_with_gradients(objective, part)[0] for part in parts], axis=1)[:, : points.shape[1]]

    def step(walks: Walk) -> Walk:
        evaluate = inline(_with_gradients) if in_graph else _with_gradients
        values_and_gradients = evaluate(objective, walks.point.reshape(len(spreads), each, -1))
        if effort.optimiser is None:
            return _turn(walks, values_and_gradients, fixed, spreads, None, effort)
        return inline(_turn)(walks, values_and_gradients, fixed, spreads, objective, effort)

    def one_round(state: _Round) -> _Round:
        walks = repeat_while(lambda walks: walks.going.any(), step, _begin(fixed, state.starts, state.going, effort))
        best, probes = _best_ends(walks.at, fixed, spreads, effort)
        if not effort.rounds:
            return state._replace(best=best)
        return _next_round(state, best, _Seen(probes[0], values_at(probes[1])), fixed, spreads, effort)

    surveyed = _Seen(units, values_at(points))
    state, spreads = _first_round(fixed, surveyed, effort)
    state = repeat_while(lambda state: state.going.any(), one_round, state) if effort.rounds else one_round(state)
    return _verdict(state, surveyed, regions, spreads, effort)
