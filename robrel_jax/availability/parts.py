"""Bounds for a system whose parts fail and are mended independently. Each part has a small chain of its own.

The unavailability is exact. The other figures depend on the joint state, so they are enclosed.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.arrays import Array, pytree
from robrel_jax.availability import implicit
from robrel_jax.availability.chain import Chain, as_matrix, at_corners, moves_of
from robrel_jax.availability.elimination import eliminate
from robrel_jax.availability.figures import Figures, by_rate, enclosing
from robrel_jax.availability.first_failure import Blocks, enclose_first_failure, rounding
from robrel_jax.availability.long_run import widths_by_rate
from robrel_jax.availability.network import Network, sweep
from robrel_jax.availability.squaring import chances_in_time, errors_in_time
from robrel_jax.bounds import from_sides
from robrel_jax.numerics.indexing import gather_rows
from robrel_jax.runtime import glue
from robrel_jax.runtime.loops import map_chunks
from robrel_jax.runtime.padding import pad_by_repeating, padded_size
from robrel_jax.runtime.stages import runs_in_stages, staged
from robrel_jax.runtime.tracers import without_gradient

_GRID = 160
_AT_ONCE = 20_000_000  # numbers in a sweep


@pytree
class Parts:
    """Holds independent parts.

    Parts of one size are stacked, and filled up with copies that belong to the last block, which never fails.
    """

    chains: list[Chain]
    blocks: list[Array]
    network: Network  # its places run through the states of each part of each stack


class _Corner(NamedTuple):
    down: jax.Array  # of each block, in the long run
    frequency: jax.Array
    total: jax.Array
    at_once: jax.Array  # its frequency of failure while everything works
    slopes: list[jax.Array]  # of the system's unavailability, by the chance of [part, state]
    in_time: jax.Array  # that unavailability, and its error
    life: jax.Array
    unreliability: jax.Array


def _before(up: jax.Array) -> jax.Array:
    """Gives for each block the chance that all those before it are up."""
    return jnp.concatenate([jnp.ones_like(up[:1]), jnp.cumprod(up[:-1], axis=0)])


def _others_up(down: jax.Array) -> jax.Array:
    return _before(1 - down) * _before(1 - down[::-1])[::-1]


def _any_down(down: jax.Array) -> jax.Array:
    return jnp.minimum(jnp.sum(down * _before(1 - down), axis=0), 1.0)


def _matrix(chain: Chain, rates: jax.Array) -> jax.Array:
    moves = moves_of(chain)
    return as_matrix(moves.to, moves.table(rates))


def _long_run(chain: Chain, rates: jax.Array) -> jax.Array:
    moves = moves_of(chain)
    table = moves.table(rates)
    return implicit.distribution(eliminate(moves.to, without_gradient(table)).distribution, table, moves.to)


def _in_time(times: jax.Array, matrix: jax.Array) -> jax.Array:
    """Gives the chances of a part's states, as [state, time]."""
    if len(matrix) > 2:
        return chances_in_time(matrix, times).T
    failure, repair = matrix[0, 1], matrix[1, 0]
    exponent = -(failure + repair) * times
    return jnp.stack([repair + failure * jnp.exp(exponent), -failure * jnp.expm1(exponent)]) / (failure + repair)


def _by_part(parts: Parts, places: jax.Array) -> list[jax.Array]:
    """Splits an array of [place, ...] into one of [part, state, ...] for each stack."""
    ends = np.cumsum([chain.down.size for chain in parts.chains])
    return [
        places[end - chain.down.size : end].reshape(*chain.down.shape, *places.shape[1:])
        for chain, end in zip(parts.chains, ends, strict=True)
    ]


def _summed(parts: Parts, amounts: list[jax.Array]) -> jax.Array:
    """Sums over the parts of each block."""
    return jax.ops.segment_sum(jnp.concatenate(amounts), jnp.concatenate(parts.blocks), len(parts.network.tops))


def _blocks(parts: Parts, failing: list[jax.Array], chances: list[jax.Array]) -> tuple[jax.Array, ...]:
    """Gives each block's unavailability and frequency, and the slopes of the first.

    `chances` is [part, state, column].
    """
    flat = [stack_chances.reshape(-1, stack_chances.shape[-1]) for stack_chances in chances]
    down, slopes = sweep(parts.network, jnp.concatenate([*flat, jnp.zeros_like(flat[0][:1])]))
    failure_flows = [
        jnp.sum(stack_chances * (matrix @ slope - jnp.sum(matrix, axis=-1, keepdims=True) * slope), axis=1)
        for stack_chances, matrix, slope in zip(chances, failing, _by_part(parts, slopes), strict=True)
    ]
    return jnp.minimum(down, 1.0), jnp.maximum(_summed(parts, failure_flows), 0.0), slopes


def _corner(parts: Parts, times: jax.Array, rates: list[jax.Array]) -> _Corner:
    stacks = list(zip(parts.chains, rates, strict=True))
    owners = jnp.concatenate(parts.blocks)
    matrices = [jax.vmap(_matrix)(*stack) for stack in stacks]
    failing = [jnp.triu(matrix, 1) for matrix in matrices]
    down, frequency, slopes = _blocks(parts, failing, [jax.vmap(_long_run)(*stack)[..., None] for stack in stacks])

    # Within this time, on average, each component's own failure or repair comes due.
    due = [1 / jnp.sum(stack_rates[:, :, : chain.states.bit_length() - 1], axis=1) for chain, stack_rates in stacks]
    slowest = jnp.concatenate([jnp.max(stack_due, axis=1) for stack_due in due])
    members = _summed(parts, [jnp.full(len(stack_due), 1.0 * stack_due.shape[1]) for stack_due in due])
    memory = jnp.zeros_like(members).at[owners].max(slowest) * (1 + jnp.log(jnp.maximum(members, 1.0)))
    totals = [jnp.sum(stack_rates[:, 0], axis=1) for stack_rates in rates]
    pace = jnp.max(jnp.concatenate([jnp.sum(stack_rates, axis=(1, 2)) for stack_rates in rates]))
    grid = jnp.append(0.0, jnp.geomspace(1e-4 / pace, 40 * jnp.max(slowest), _GRID))

    def at_times(chunk_times: jax.Array) -> tuple[jax.Array, jax.Array]:
        at_chunk = _blocks(parts, failing, [jax.vmap(partial(_in_time, chunk_times))(stack) for stack in matrices])
        return at_chunk[0].T, at_chunk[1].T

    chunk = max(1, _AT_ONCE // (parts.network.nodes + len(slopes)))
    downs, frequencies = map_chunks(at_times, jnp.append(grid, times), chunk)
    total = _summed(parts, totals).at[-1].set(0.0)
    blocks = Blocks(
        grid,
        jnp.vstack([downs[: grid.size], down.T]),
        jnp.vstack([frequencies[: grid.size], frequency.T]),
        total,
        memory,
    )
    life, unreliability = enclose_first_failure(blocks, times)

    now = _any_down(downs[grid.size :].T)
    left_out = sum(
        jnp.sum(jax.vmap(errors_in_time, (0, None))(stack_matrices, times)[0], axis=0) for stack_matrices in matrices
    )
    others = _others_up(down[:, 0])
    return _Corner(
        down[:, 0],
        frequency[:, 0],
        total,
        frequencies[0],
        [
            slope * others[block][:, None]
            for slope, block in zip(_by_part(parts, slopes[:, 0]), parts.blocks, strict=True)
        ],
        jnp.stack([now, left_out + rounding() * without_gradient(now)]),
        life,
        unreliability.at[0].max(now * (1 - rounding())),
    )


def _frequency(corners: _Corner) -> jax.Array:
    """Encloses each of the two bounds on the frequency of failure.

    Whatever the rates do, each part stays between its copies at the two corners. So a block fails at least as often as
    an event would bring down its best copy while its worst is up, and the other way round for the most.
    """
    down, frequency, total = corners.down, corners.frequency, corners.total
    others = jax.vmap(_others_up)(down)
    slack = total * jnp.maximum(down[1] - down[0], 0.0)
    least = jnp.maximum(frequency[0] - slack[0], corners.at_once[0] * (1 - down[1])) @ others[1]
    most = jnp.minimum(frequency[1] + slack[1], total[1] * (1 - down[0])) @ others[0]
    attained = jnp.sum(frequency * others, axis=1)
    allowance = rounding() * jnp.sum(total * down, axis=1)
    least = jnp.maximum(least * (1 - rounding()) - allowance[0], 0.0)
    most = most * (1 + rounding()) + allowance[1]
    return jnp.array([[least, jnp.min(attained + allowance)], [jnp.max(attained - allowance), most]])


def _widths(chain: Chain, rates: Array, reward: jax.Array) -> jax.Array:
    moves = moves_of(chain)
    tables = jax.vmap(moves.table)(rates)
    solved = jax.vmap(partial(eliminate, moves.to))(without_gradient(tables))
    values = jax.vmap(lambda eliminated: eliminated.relative_values(without_gradient(reward)))(solved)
    advantages = jax.vmap(lambda corner_values: gather_rows(corner_values, moves.to) - corner_values)(values)
    return widths_by_rate(moves, tables, reward, solved.distribution, advantages)


class _Enclosed(NamedTuple):
    down: Array
    frequency: Array
    life: Array
    in_time: Array
    unreliability: Array
    widths: list[Array]


@staged(hot=True)
def _enclosed(parts: Parts, rates: list[Array], times: Array) -> _Enclosed:
    corners = lax.map(
        partial(_corner, parts, jnp.asarray(times)), [jnp.swapaxes(stack_rates, 0, 1) for stack_rates in rates]
    )
    stacks = zip(parts.chains, rates, corners.slopes, strict=True)
    widths: list[Array] = [
        jax.vmap(_widths)(chain, stack_rates, jnp.mean(slopes, axis=0)) for chain, stack_rates, slopes in stacks
    ]
    return _Enclosed(
        _any_down(corners.down.T),
        _frequency(corners),
        corners.life[::-1],
        corners.in_time,
        corners.unreliability,
        widths,
    )


def parts_figures(parts: Parts, rates: Array, times: Array) -> Figures:
    """Bounds the figures of independent parts. `rates` is [lower or upper, rate]."""
    count = times.size
    padded_times = pad_by_repeating(times, padded_size(times.size)) if runs_in_stages(parts, rates, times) else times
    enclosed = _enclosed(parts, [at_corners(chain, rates) for chain in parts.chains], padded_times)
    widths = [
        by_rate(chain.slots, stack_widths, rates.shape[1])
        for chain, stack_widths in zip(parts.chains, enclosed.widths, strict=True)
    ]
    return Figures(
        from_sides(enclosed.down, np.zeros(2)),
        enclosing(enclosed.frequency),
        enclosing(enclosed.life),
        from_sides(enclosed.in_time[:, 0, :count], enclosed.in_time[:, 1, :count]),
        enclosing(enclosed.unreliability[..., :count]),
        glue.stack(widths).sum(axis=0),
        None,
    )
