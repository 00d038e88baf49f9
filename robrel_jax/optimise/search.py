"""The global search: survey the region, descend from the best basins, then probe along every axis."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import lax

from robrel_jax.numerics.arrays import entry, epsilon, tiny
from robrel_jax.optimise import design
from robrel_jax.optimise.descent import Descent, descend, resolution
from robrel_jax.optimise.region import Region

Objective = Callable[[jax.Array], jax.Array]


@dataclass(frozen=True)
class Effort:
    """How hard to look. An objective that is known to be `smooth` and well scaled needs far fewer points."""

    points: int
    starts: int
    max_steps: int
    smooth: bool
    rounds: int = 0  # of probing along the axes and descending again
    memory: int = 10
    optimiser: optax.GradientTransformation | None = None


class Minimum(NamedTuple):
    point: jax.Array
    error: jax.Array
    converged: jax.Array
    undefined: jax.Array  # the objective was NaN somewhere; `point` is then such a place, if one was surveyed


def _best_basins(values: jax.Array, neighbours: np.ndarray, count: int) -> jax.Array:
    """Indices of `count` starts: points that beat their neighbours first, and the best of them first."""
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
    """Points that differ from `unit` in one coordinate, as [coordinate, position, point]."""
    positions = jnp.tile(design.AXIS_POSITIONS if thorough else design.FEW_AXIS_POSITIONS, (unit.size, 1))
    if thorough:
        positions = jnp.concatenate([positions, unit[:, None] + design.AXIS_STEPS], axis=1)
    return jnp.where(np.eye(unit.size, dtype=bool)[:, None, :], positions[:, :, None], unit)


def _search(objective: Objective, region: Region, effort: Effort) -> tuple[Descent, jax.Array]:
    thorough = not effort.smooth

    def evaluate(units: jax.Array) -> tuple[jax.Array, jax.Array]:
        units = jax.vmap(region.project)(units)
        return units, jax.vmap(lambda unit: objective(region.point(unit)))(units)

    points, neighbours = design.survey(tuple(region.in_simplex), effort.points, thorough)
    units, values = evaluate(jnp.asarray(points, dtype=region.lower.dtype))
    finite = jnp.isfinite(values)
    spread = jnp.max(values, where=finite, initial=-jnp.inf) - jnp.min(values, where=finite, initial=jnp.inf)
    spread = jnp.maximum(spread, tiny())

    def descend_from(starts: jax.Array) -> Descent:
        def one(start: jax.Array) -> Descent:
            gap = jnp.minimum(start, 1 - start)
            hugs_wall = (gap > 0) & ~region.in_simplex & thorough
            scale = jnp.where(hugs_wall, jnp.clip(8 * gap, epsilon(), 1.0), 1.0)
            return descend(objective, region, start, scale, spread, effort.optimiser, effort.memory, effort.max_steps)

        ends = jax.vmap(one)(starts)
        # Among ends that tie, one that has converged speaks for all.
        least = jnp.min(ends.value)
        tied = ends.done & (ends.value <= least + resolution(least, spread))
        index = jnp.argmin(jnp.where(tied | ~jnp.any(tied), ends.value, jnp.inf))
        return entry(ends, index)._replace(undefined=jnp.any(ends.undefined))

    def with_undefined(best: Descent, units: jax.Array, values: jax.Array) -> Descent:
        found = jnp.any(jnp.isnan(values))
        unit = jnp.where(found, units[jnp.argmax(jnp.isnan(values))], best.unit)
        return best._replace(unit=unit, undefined=best.undefined | found)

    starts = units[_best_basins(values, neighbours, min(effort.starts, len(points)))]
    if effort.rounds == 0:
        best = with_undefined(descend_from(starts), units, values)
        return best, best.done

    def one_round(state: tuple[Any, ...]) -> tuple[Any, ...]:
        starts, _, _, count = state
        best = descend_from(starts)
        raw = _probes(best.unit, thorough)
        probes, probed = evaluate(raw.reshape(-1, best.unit.size))
        gain = jnp.nan_to_num(best.value - jnp.min(probed), nan=0.0, posinf=jnp.inf)
        improved = gain > 100 * resolution(best.value, spread) + epsilon() ** 2 * spread
        # Taking every coordinate's best position at once settles a separable objective in one round.
        by_axis, axes = probed.reshape(raw.shape[:2]), jnp.arange(best.unit.size)
        together = jnp.where(by_axis.min(axis=1) < best.value, raw[axes, by_axis.argmin(axis=1), axes], best.unit)
        order = jnp.argsort(probed) if len(starts) > 2 else jnp.argmin(probed)
        ranked = probes[jnp.resize(order, (len(starts),))]
        starts = ranked.at[-1].set(region.project(together)) if len(starts) > 1 else ranked
        best = best._replace(error=jnp.maximum(best.error, gain))
        return starts, with_undefined(best, probes, probed), improved, count + 1

    def unfinished(state: tuple[Any, ...]) -> jax.Array:
        _, best, improved, count = state
        return cast(jax.Array, improved & ~best.undefined & (count < effort.rounds))

    zero, no = jnp.zeros_like(spread), jnp.asarray(False)
    nothing = Descent(starts[0], zero, starts[0], zero, zero, no, no)
    _, best, improved, _ = lax.while_loop(unfinished, one_round, (starts, nothing, ~no, jnp.asarray(0)))
    # On a crease, neither the gradient nor an axis may lead down although some other direction does.
    creased = (best.steepness > 100 * epsilon() ** (1 / 3) * spread) & (jnp.sum(region.width > 0) > 1) & thorough
    return with_undefined(best, units, values), best.done & ~improved & ~creased


def minimise(objective: Objective, region: Region, effort: Effort) -> Minimum:
    """The minimiser of a scalar function of a flat vector.

    The search is hidden from differentiation. The objective, evaluated at the returned point, has the derivatives
    of the minimum by the envelope theorem: in whatever it closes over, and in the ends of the region.
    """
    closed, constants = jax.closure_convert(lambda point: objective(point), region.lower)
    constants = lax.stop_gradient(constants)
    best, converged = _search(lambda point: closed(point, *constants), lax.stop_gradient(region), effort)
    return Minimum(region.follow(best.unit, best.gradient), best.error, converged & ~best.undefined, best.undefined)
