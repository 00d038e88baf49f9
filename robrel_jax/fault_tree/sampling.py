"""Draws of the top event's probability, and what they say of its distribution."""

import math
from functools import partial
from itertools import pairwise
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.nn import softmax
from jax.scipy.special import xlog1py, xlogy

from robrel_jax.arrays import Array, Numeric, State, Values, epsilon, tiny
from robrel_jax.fault_tree.compact import Compact, blank, swept
from robrel_jax.fault_tree.cycle import Cycle, averaged
from robrel_jax.fault_tree.diagram import top_probability
from robrel_jax.fault_tree.effort import Effort
from robrel_jax.fault_tree.operations import as_probability
from robrel_jax.fault_tree.program import Group, Program, event_values, step_values
from robrel_jax.fault_tree.sources import Posterior, draw
from robrel_jax.numerics import draws as random
from robrel_jax.numerics.elementary import clamp
from robrel_jax.numerics.indexing import gather_rows, row_at, store_rows
from robrel_jax.runtime.hints import unfused
from robrel_jax.runtime.loops import map_ranges
from robrel_jax.runtime.stages import staged
from robrel_jax.structure.schedule import Schedule

_VALUES_AT_ONCE = 1 << 18  # what fits a processor's cache; but under 256 draws, starting each block costs more
_MOST_VALUES = 1 << 24
_CHUNKS_A_CALL = 64
_FEW_CHUNKS = 2  # which do not repay compiling well
_SOURCES_AT_ONCE = 16


class DrawPlan(NamedTuple):
    """Holds what must be known before tracing."""

    draws: int
    coherent: bool
    top_data: bool
    attained: bool  # whether one prior gives every draw of a side
    effort: Effort | None


class Request(NamedTuple):
    """Holds what is asked of the top event's distribution."""

    quantiles: Array
    cdf_at: Array
    top_data: Values  # failures and demands
    seed: Numeric
    updated: Numeric = 1.0  # 0 leaves out all data


class Sampler(NamedTuple):
    """Holds all that drawing the top event's probability needs."""

    schedule: Schedule | Compact
    program: Program
    fixed: jax.Array
    posteriors: list[Posterior]
    streams: Array  # of random numbers, for each source
    seed: Numeric
    cycle: Cycle | None  # over which each draw is averaged


class Summary(NamedTuple):
    """Holds values with their errors."""

    mean: State
    quantiles: State
    cdf: State
    size: jax.Array


def _keys(seed: Numeric, chunk: Numeric, size: int) -> jax.Array:
    return random.stream(random.root_key(seed), chunk * size + jnp.arange(size))


def _uniforms(keys: jax.Array, streams: Array) -> jax.Array:
    return random.uniform(random.stream(keys, streams[:, None]))


def _groups(sampler: Sampler) -> list[tuple[Group, Posterior, Array]]:
    """Gives each group of sources with its posterior and its streams of random numbers."""
    starts = np.cumsum([0, *(len(posterior.mean) for posterior in sampler.posteriors)])
    streams = (sampler.streams[start:end] for start, end in pairwise(starts))
    return list(zip(sampler.program.sources, sampler.posteriors, streams, strict=True))


def _drawn(group: Group, posterior: Posterior, streams: Array, fixed: jax.Array, keys: jax.Array) -> jax.Array:
    return draw(group, fixed, posterior, jnp.arange(len(streams), dtype=jnp.int32), _uniforms(keys, streams))


def _drawn_into(
    pool: jax.Array, first: int, group: Group, posterior: Posterior, streams: Array, fixed: jax.Array, keys: jax.Array
) -> jax.Array:
    """Draws a group's sources into the pool. A large group is drawn a few at a time, which stay in the cache."""
    if len(streams) % _SOURCES_AT_ONCE:
        return store_rows(pool, _drawn(group, posterior, streams, fixed, keys), first)
    few = _SOURCES_AT_ONCE
    last = jnp.argmax(streams)
    apart = unfused(last)

    def draw_few(index: jax.Array, pool: jax.Array) -> jax.Array:
        rows = (index * few + np.arange(few)).astype(jnp.int32)
        draws = draw(group, fixed, posterior, rows, apart(_uniforms, keys, gather_rows(streams, rows)), apart)
        return store_rows(pool, draws, first + index * few)

    return cast(jax.Array, lax.fori_loop(0, last // few + 1, draw_few, pool))


@staged("intervals", "crossing", "shape", hot=lambda shape, **_: shape[0] > _FEW_CHUNKS, simple=True)
def _chunks_in_place(
    sampler: Sampler, first: Numeric, used: Numeric, intervals: bool, crossing: bool, shape: tuple[int, int]
) -> jax.Array:
    """Draws `used` chunks from number `first` on, as [chunk, side, draw].

    `shape` is the most chunks, and their draws.

    All is written where it will be read. XLA would fuse a concatenation into each gather, which is slow in every way.
    """
    order = cast(Compact, sampler.schedule)
    program = sampler.program
    fixed = sampler.fixed
    sizes = [len(program.constants), *(group.places.shape[1] for group in (*program.sources, *program.steps))]
    starts = np.cumsum(sizes).tolist()
    each = program.sides, shape[1]

    def swept_at(pool: jax.Array, values: jax.Array, time: jax.Array | None) -> tuple[jax.Array, jax.Array]:
        for start, step in zip(starts[len(program.sources) :], program.steps, strict=False):
            pool = store_rows(pool, step_values(step, pool, intervals, time=time), start)
        return pool, swept(order, values, as_probability(gather_rows(pool, program.events)), crossing)

    def with_top(pool: jax.Array, values: jax.Array) -> State:
        cycle = sampler.cycle
        if cycle is None:
            pool, values = swept_at(pool, values, None)
            return pool, values, values[order.schedule.top]

        def add_time(index: jax.Array, state: State) -> State:
            pool, values = swept_at(state[0], state[1], row_at(cycle.times, index))
            return pool, values, state[2] + row_at(cycle.weights, index) * values[order.schedule.top]

        return cast(State, lax.fori_loop(0, cycle.used, add_time, (pool, values, jnp.zeros(each))))

    def add(index: jax.Array, state: State) -> State:
        pool, values, tops = state
        keys = _keys(sampler.seed, first + index, shape[1])
        for start, group in zip(starts, _groups(sampler), strict=False):
            pool = _drawn_into(pool, start, *group, fixed, keys)
        pool, values, top = with_top(pool, values)
        return pool, values, store_rows(tops, top[None], index)

    known = jnp.pad(gather_rows(fixed, program.constants), (0, starts[-1] - starts[0]))[:, None, None]
    state = jnp.broadcast_to(known, (len(known), *each)), blank(order, each), jnp.zeros((shape[0], *each))
    return cast(jax.Array, lax.fori_loop(0, used, add, state)[2])


@staged("intervals", "crossing", "shape")
def _chunks(sampler: Sampler, intervals: bool, crossing: bool, shape: tuple[int, int]) -> jax.Array:
    """Gives the same draws as `_chunks_in_place`, but with derivatives."""

    def of_chunk(index: jax.Array) -> jax.Array:
        keys = _keys(sampler.seed, index, shape[1])
        sources = jnp.concatenate([_drawn(*group, sampler.fixed, keys) for group in _groups(sampler)])

        def top_at(time: jax.Array | None) -> jax.Array:
            events = as_probability(event_values(sampler.program, sampler.fixed, sources, intervals, time))
            return top_probability(cast(Schedule, sampler.schedule), events, crossing)

        return averaged(top_at, sampler.cycle)

    return cast(jax.Array, lax.map(jax.checkpoint(of_chunk), jnp.arange(shape[0])))


def sorted_draws(sampler: Sampler, count: int, intervals: bool, crossing: bool) -> Array:
    """Draws the top event's probability, and sorts the draws. The result is [side, draw]."""
    order = sampler.schedule
    sides = sampler.program.sides
    events = len(sampler.program.events)
    if isinstance(order, Compact):
        chunk = int(np.clip(_MOST_VALUES // 4 // (sides * (order.capacity + 3 * events)) // 8 * 8, 8, 512))
        chunks = -(-count // chunk)
        most = _FEW_CHUNKS if chunks <= _FEW_CHUNKS else _CHUNKS_A_CALL
        of_chunks = partial(_chunks_in_place, sampler, intervals=intervals, crossing=crossing, shape=(most, chunk))
        return np.sort(np.moveaxis(map_ranges(of_chunks, chunks, most), 1, 0).reshape(sides, -1)[:, :count])
    held = sides * (order.blocks.size // 3 + 4 * events + 2)
    chunk = int(min(np.clip(_VALUES_AT_ONCE // held // 8 * 8, 256, 1024), max(1, _MOST_VALUES // held), count))
    draws = jnp.moveaxis(_chunks(sampler, intervals, crossing, (-(-count // chunk), chunk)), 1, 0)
    draws = draws.reshape(sides, -1)[:, :count]
    return jnp.take_along_axis(draws, jax.vmap(random.ascending_order)(draws), axis=1)


def _of_one_side(draws: jax.Array, request: Request, lean: jax.Array, weighted: bool) -> Summary:
    """Summarises one side's draws. Each figure is that of a distribution that lies `lean` standard errors higher."""
    count = draws.size
    if weighted:
        failures, demands = request.updated * jnp.asarray(request.top_data)
        safe = clamp(draws, tiny(), 1 - epsilon())
        weights = softmax(xlogy(failures, safe) + xlog1py(demands - failures, -safe))
        mass = jnp.cumsum(weights) - weights / 2
    else:
        weights = jnp.full(count, 1 / count)

    def with_error(values: jax.Array) -> tuple[jax.Array, jax.Array]:
        mean = weights @ values
        variance = jnp.sum((weights * (values - mean)) ** 2)
        return mean, jnp.where(variance > 0, jnp.sqrt(jnp.where(variance > 0, variance, 1.0)), 0.0)

    def share_below(x: jax.Array) -> tuple[jax.Array, jax.Array]:
        if weighted:
            return with_error(1.0 * (draws <= x))
        share = jnp.searchsorted(draws, x, side="right").astype(float) / count
        return share, jnp.sqrt(share * (1 - share) / count)

    def quantile(p: jax.Array) -> tuple[jax.Array, jax.Array]:
        # An average over the ranks within a standard error has a useful derivative; one draw's is mostly noise.
        if weighted:
            nearby, shares, masses = draws, weights, mass
            spread = jnp.sqrt(jnp.where(mass <= p, (1 - p) ** 2, p**2) @ weights**2) + jnp.max(weights)
            ends = jnp.searchsorted(mass, p + spread * np.array([-2, 2]), side="right")
        else:
            rank = jnp.floor(lax.stop_gradient(p) * count + 0.5)
            reach = min(count, math.isqrt(count) + 10)
            near = jnp.clip(rank.astype(int) - reach // 2, 0, count - reach) + np.arange(reach)
            nearby = gather_rows(draws, near)
            shares = weights[0]
            masses = (near + 0.5) / count
            spread = (jnp.sqrt(rank * (1 - p) ** 2 + (count - rank) * p**2) + 1) / count
            ends = jnp.ceil((p + spread * np.array([-2, 2])) * count - 0.5).astype(int)
        window = shares * jnp.maximum(1 - jnp.abs(masses - p) / spread, 0.0)
        below, above = lax.stop_gradient(gather_rows(draws, jnp.clip(ends, 0, count - 1)))
        return window @ nearby / jnp.sum(window), (above - below) / 4

    size = 1 / jnp.sum(weights**2) if weighted else jnp.asarray(float(count))
    mean, scatter = with_error(draws)
    p = request.quantiles
    cdf, error = lax.map(share_below, request.cdf_at)
    error = lax.stop_gradient(jnp.maximum(error, 1 / size))
    return Summary(
        (clamp(mean + lean * scatter, 0.0, 1.0), lax.stop_gradient(scatter)),
        lax.map(quantile, clamp(p + lean * jnp.sqrt(p * (1 - p) / count), 0.0, 1.0)),
        (clamp(cdf - lean * error, 0.0, 1.0), error),
        size,
    )


def summarise(draws: Array, request: Request, margin: Numeric, weighted: bool) -> Summary:
    """Summarises the sorted draws of each side. The sides are moved apart by `margin` standard errors each."""
    sides = draws, margin * np.array([-1.0, 1.0])[: len(draws)]
    return cast(Summary, lax.map(lambda side: _of_one_side(side[0], request, side[1], weighted), sides))
