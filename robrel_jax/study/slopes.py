"""Derivatives of a model's rows by its named numbers, by automatic differentiation."""

from collections.abc import Callable
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax.arrays import Array
from robrel_jax.runtime.loops import map_chunks
from robrel_jax.runtime.stages import solving_model, staged
from robrel_jax.study.job import Job, compute
from robrel_jax.study.run import Study

_NUDGE = 1e-6


class Slopes(NamedTuple):
    """Holds arrays of [input, side, row]."""

    values: np.ndarray
    jumps: np.ndarray  # where two extremes tie: how far the slopes on either side differ, times the input


@staged("chunk", "shared", hot=True)
def _forward(job: Job, vector: Array, slots: Array, shifts: Array, chunk: int, shared: bool) -> jax.Array:
    """Gives derivatives as [input, side, row]. Each is taken with its own input shifted, unless all are `shared`."""

    def along(item: tuple[Array, Array]) -> jax.Array:
        direction = jnp.zeros_like(vector).at[item[0]].set(1.0)
        point = vector if shared else jnp.asarray(vector).at[item[0]].add(item[1])
        return cast(jax.Array, jax.jvp(lambda point: compute(job, point).table[:2], (point,), (direction,))[1])

    return map_chunks(jax.vmap(along), (slots, shifts), chunk)


@staged("places", hot=True)
def _reverse(job: Job, vector: Array, slots: Array, places: tuple[tuple[str, int], ...]) -> jax.Array:
    """Differentiates a few rows in reverse mode.

    They are picked from their blocks, and not from the table, so that the other blocks drop out of the graph.
    """

    def chosen(point: jax.Array) -> jax.Array:
        bounds = compute(job, point).output.bounds
        return jnp.array(
            [[jnp.ravel(getattr(bounds[name], side))[k] for name, k in places] for side in ("lower", "upper")]
        )

    table, pull = jax.vjp(chosen, vector)
    slopes = jax.lax.map(lambda unit: pull(unit.reshape(table.shape))[0][slots], jnp.eye(table.size))
    return cast(jax.Array, slopes.T.reshape(-1, *table.shape))


def _run(study: Study, stage: Callable[..., jax.Array], slots: np.ndarray, *arguments: object) -> np.ndarray:
    job = study.job_varying(slots)
    vector = study.problem.inputs.vector
    with solving_model():
        return np.asarray(stage(job, vector, slots, *arguments))


def _either_side(study: Study, slots: np.ndarray) -> Slopes:
    """Also differentiates just below and just above each input, which shows where two extremes tie."""
    vector = study.problem.inputs.vector
    sizes = np.where(np.isfinite(vector[slots]) & (vector[slots] != 0), np.abs(vector[slots]), 1e-3)
    shifts = np.array([[0.0], [-_NUDGE], [_NUDGE]]) * sizes
    for side, i in np.ndindex(2, slots.size):
        moved = vector.copy()
        moved[slots[i]] += shifts[1 + side, i]
        shifts[1 + side, i] *= study.problem.inputs.allows(moved[:, None])[0]
    slopes = _run(study, _forward, np.tile(slots, 3), shifts.ravel(), study.problem.at_once(64), False)
    centre, below, above = slopes.reshape(3, slots.size, *slopes.shape[1:])
    both = np.all(shifts[1:] != 0, axis=0)[:, None, None]
    # At the end of an input's range only one side exists, and the search may have settled on the other.
    inward = np.where((shifts[1] != 0)[:, None, None], below, above)
    with np.errstate(invalid="ignore"):
        outward = ~both & ~(np.abs(inward - centre) <= 0.01 * np.abs(inward))
        ties = both & (np.abs(above - below) > 0.01 * np.maximum(np.abs(above), np.abs(below)))
        return Slopes(
            np.where(outward, inward, centre), np.where(ties, np.abs(above - below) * sizes[:, None, None], 0.0)
        )


def of_every_row(study: Study, slots: np.ndarray) -> Slopes:
    """Differentiates every row, in forward mode."""
    if not slots.size:
        return Slopes(*np.zeros((2, 0, 2, len(study.problem.labels))))
    if study.problem.may_tie or any(matched_prior.ties for matched_prior in study.problem.inputs.matched):
        return _either_side(study, slots)
    chunk = max(study.problem.at_once(64), 8)
    values = _run(study, _forward, slots, np.zeros(slots.size), chunk, True)
    return Slopes(values, np.zeros(values.shape))


def of_a_few_rows(study: Study, slots: np.ndarray, rows: list[int]) -> Slopes:
    """Differentiates a few rows in reverse mode, which serves any number of inputs but cannot look for ties."""
    places = [(name, k) for name, grid in study.problem.grids.items() for k in range(grid.size)]
    values = _run(study, _reverse, slots, tuple(places[row] for row in rows))
    return Slopes(values, np.zeros(values.shape))
