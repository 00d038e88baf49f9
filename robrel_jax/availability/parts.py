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
    """Parts of one size are stacked, and filled up with copies that belong to the last block, which never fails."""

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
    """As [state, time]."""
    if len(matrix) > 2:
        return chances_in_time(matrix, times).T
    failure, repair = matrix[0, 1], matrix[1, 0]
    exponent = -(failure + repair) * times
    return jnp.stack([repair + failure * jnp.exp(exponent), -failure * jnp.expm1(exponent)]) / (failure + repair)


def _by_part(parts: Parts, places: jax.Array) -> list[jax.Array]:
    """From [place, ...] to [part, state, ...] for each stack."""
    ends = np.cumsum([chain.down.size for chain in parts.chains])
    return [
        places[end - chain.down.size : end].reshape(*chain.down.shape, *places.shape[1:])
        for chain, end in zip(parts.chains, ends, strict=True)
    ]


def _summed(parts: Parts, amounts: list[jax.Array]) -> jax.Array:
    """Over the parts of each block."""
    return jax.ops.segment_sum(jnp.concatenate(amounts), jnp.concatenate(parts.blocks), len(parts.network.tops))


def _blocks(parts: Parts, failing: list[jax.Array], chances: list[jax.Array]) -> tuple[jax.Array, ...]:
    """From chances of [part, state, column]: each block's unavailability and frequency, and the slopes of the first."""
    flat = [own.reshape(-1, own.shape[-1]) for own in chances]
    down, slopes = sweep(parts.network, jnp.concatenate([*flat, jnp.zeros_like(flat[0][:1])]))
    rises = [
        jnp.sum(own * (matrix @ slope - jnp.sum(matrix, axis=-1, keepdims=True) * slope), axis=1)
        for own, matrix, slope in zip(chances, failing, _by_part(parts, slopes), strict=True)
    ]
    return jnp.minimum(down, 1.0), jnp.maximum(_summed(parts, rises), 0.0), slopes


def _corner(parts: Parts, times: jax.Array, rates: list[jax.Array]) -> _Corner:
    stacks = list(zip(parts.chains, rates, strict=True))
    owners = jnp.concatenate(parts.blocks)
    matrices = [jax.vmap(_matrix)(*stack) for stack in stacks]
    failing = [jnp.triu(matrix, 1) for matrix in matrices]
    down, frequency, slopes = _blocks(parts, failing, [jax.vmap(_long_run)(*stack)[..., None] for stack in stacks])

    # Within this time, on average, each component's own failure or repair comes due.
    due = [1 / jnp.sum(own[:, :, : chain.states.bit_length() - 1], axis=1) for chain, own in stacks]
    slowest = jnp.concatenate([jnp.max(own, axis=1) for own in due])
    members = _summed(parts, [jnp.full(len(own), 1.0 * own.shape[1]) for own in due])
    memory = jnp.zeros_like(members).at[owners].max(slowest) * (1 + jnp.log(jnp.maximum(members, 1.0)))
    totals = [jnp.sum(own[:, 0], axis=1) for own in rates]
    pace = jnp.max(jnp.concatenate([jnp.sum(own, axis=(1, 2)) for own in rates]))
    grid = jnp.append(0.0, jnp.geomspace(1e-4 / pace, 40 * jnp.max(slowest), _GRID))

    def at_times(some: jax.Array) -> tuple[jax.Array, jax.Array]:
        found = _blocks(parts, failing, [jax.vmap(partial(_in_time, some))(stack) for stack in matrices])
        return found[0].T, found[1].T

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
    left_out = sum(jnp.sum(jax.vmap(errors_in_time, (0, None))(own, times)[0], axis=0) for own in matrices)
    others = _others_up(down[:, 0])
    return _Corner(
        down[:, 0],
        frequency[:, 0],
        total,
        frequencies[0],
        [own * others[block][:, None] for own, block in zip(_by_part(parts, slopes[:, 0]), parts.blocks, strict=True)],
        jnp.stack([now, left_out + rounding() * without_gradient(now)]),
        life,
        unreliability.at[0].max(now * (1 - rounding())),
    )


def _frequency(found: _Corner) -> jax.Array:
    """The ends of its two bounds.

    Whatever the rates do, each part stays between its copies at the two corners. So a block fails at least as often as
    an event would bring down its best copy while its worst is up, and the other way round for the most.
    """
    down, frequency, total = found.down, found.frequency, found.total
    others = jax.vmap(_others_up)(down)
    slack = total * jnp.maximum(down[1] - down[0], 0.0)
    least = jnp.maximum(frequency[0] - slack[0], found.at_once[0] * (1 - down[1])) @ others[1]
    most = jnp.minimum(frequency[1] + slack[1], total[1] * (1 - down[0])) @ others[0]
    attained = jnp.sum(frequency * others, axis=1)
    doubt = rounding() * jnp.sum(total * down, axis=1)
    least = jnp.maximum(least * (1 - rounding()) - doubt[0], 0.0)
    most = most * (1 + rounding()) + doubt[1]
    return jnp.array([[least, jnp.min(attained + doubt)], [jnp.max(attained - doubt), most]])


def _widths(chain: Chain, rates: Array, reward: jax.Array) -> jax.Array:
    moves = moves_of(chain)
    tables = jax.vmap(moves.table)(rates)
    solved = jax.vmap(partial(eliminate, moves.to))(without_gradient(tables))
    values = jax.vmap(lambda own: own.relative_values(without_gradient(reward)))(solved)
    advantages = jax.vmap(lambda own: gather_rows(own, moves.to) - own)(values)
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
    found = lax.map(partial(_corner, parts, jnp.asarray(times)), [jnp.swapaxes(own, 0, 1) for own in rates])
    stacks = zip(parts.chains, rates, found.slopes, strict=True)
    widths: list[Array] = [jax.vmap(_widths)(chain, own, jnp.mean(slopes, axis=0)) for chain, own, slopes in stacks]
    return _Enclosed(
        _any_down(found.down.T), _frequency(found), found.life[::-1], found.in_time, found.unreliability, widths
    )


def parts_figures(parts: Parts, rates: Array, times: Array) -> Figures:
    """`rates` is [lower or upper, rate]."""
    count = times.size
    own = pad_by_repeating(times, padded_size(times.size)) if runs_in_stages(parts, rates, times) else times
    found = _enclosed(parts, [at_corners(chain, rates) for chain in parts.chains], own)
    widths = [by_rate(chain.slots, one, rates.shape[1]) for chain, one in zip(parts.chains, found.widths, strict=True)]
    return Figures(
        from_sides(found.down, np.zeros(2)),
        enclosing(found.frequency),
        enclosing(found.life),
        from_sides(found.in_time[:, 0, :count], found.in_time[:, 1, :count]),
        enclosing(found.unreliability[..., :count]),
        glue.stack(widths).sum(axis=0),
        None,
    )
