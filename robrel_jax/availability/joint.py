"""Bounds from one chain over all the components."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax.arrays import Array
from robrel_jax.availability.chain import MOST_DENSE, Chain, as_matrix, at_corners, moves_of, padded
from robrel_jax.availability.figures import Figures, by_rate, enclosing, reciprocal
from robrel_jax.availability.long_run import DOWN, FAILURES, RESTARTS, long_run
from robrel_jax.availability.squaring import chances_in_time, errors_in_time
from robrel_jax.availability.uniformisation import enclose_in_time
from robrel_jax.bounds import Bounds, from_sides
from robrel_jax.runtime import glue
from robrel_jax.runtime.loops import map_items
from robrel_jax.runtime.padding import pad_by_repeating, padded_size
from robrel_jax.runtime.stages import runs_in_stages, staged
from robrel_jax.runtime.tracers import without_gradient


class _Curve(NamedTuple):
    first_failure: Array
    corner: Array


_CURVES = _Curve(np.array([False, False, True, True]), np.array([0, 1, 0, 1], np.int32))


@staged(hot=lambda chain, **_: chain.states > 64)
def _squared(chain: Chain, rates: Array, times: Array) -> tuple[jax.Array, jax.Array]:
    """Gives the curves of a dense chain and their errors, by squaring its matrix."""
    moves = moves_of(chain)
    down = jnp.asarray(chain.down)

    def of_curve(curve: _Curve) -> tuple[jax.Array, jax.Array]:
        table = jnp.where(curve.first_failure & down, 0.0, moves.table(jnp.asarray(rates)[curve.corner]))
        matrix = as_matrix(moves.to, table)
        chance = jnp.sum(jnp.where(down, chances_in_time(matrix, jnp.asarray(times)), 0.0), axis=1)
        left_out, rounding = errors_in_time(matrix, jnp.asarray(times))
        return chance, left_out + rounding * without_gradient(chance)

    return jax.vmap(of_curve)(_CURVES)


def _in_time(chain: Chain, rates: Array, times: Array, gains: Array, alone: bool) -> tuple[Bounds, Bounds]:
    """Gives the unavailability and the unreliability."""
    count = times.size
    if not count:
        return Bounds(times, times), Bounds(times, times)
    padded_times = pad_by_repeating(times, padded_size(count)) if alone else times
    if chain.states <= MOST_DENSE:
        values, errors = (part[:, :count] for part in _squared(chain, rates, padded_times))
        chances = glue.minimum(values, 1.0)
        return from_sides(chances[:2], errors[:2]), from_sides(chances[2:], errors[2:])

    def of_curve(curve: _Curve) -> Array:
        return enclose_in_time(chain, curve.first_failure, glue.rows_of(rates, curve.corner), padded_times)

    if not alone:
        rates = jnp.asarray(rates)
    ends = map_items(of_curve, _CURVES, chain, rates, times, parallel=True)[..., :count].reshape(2, 2, 2, count)
    # Where the jumps ran out, the long run still caps both: unavailability rises, and new is better than used.
    caps = glue.stack([gains[DOWN, :, 1:] * np.ones(count), gains[RESTARTS, :, 1:] * times])
    ends = glue.minimum(glue.stack([ends[:, :, 0], glue.minimum(ends[:, :, 1], caps)], axis=2), 1.0)
    return enclosing(ends[0]), enclosing(ends[1])


def joint_figures(given: Chain, rates: Array, times: Array, most_eliminated: int | None = None) -> Figures:
    """Bounds the figures of one chain.

    `rates` is [lower or upper, rate]. By default the long run of any dense chain is found by elimination.
    """
    most_eliminated = most_eliminated or MOST_DENSE
    alone = runs_in_stages(given, rates, times)
    chain = padded(given) if alone else given
    corners = at_corners(chain, rates)
    settled = long_run(chain, corners, most_eliminated)
    gains = settled.gains
    method = "exact" if chain.states <= most_eliminated else "outer"
    return Figures(
        enclosing(glue.minimum(gains[DOWN], 1.0), settled.converged, method),
        enclosing(gains[FAILURES], settled.converged, method),
        enclosing(reciprocal(gains[RESTARTS])[::-1, ::-1], settled.converged, method),
        *_in_time(chain, corners, times, gains, alone),
        by_rate(chain.slots, settled.widths, rates.shape[1]),
        settled.policies[:, : given.masks.size, : given.states],
    )
