"""Draws of the top event's probability, and what they say of its distribution."""

import math
from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.nn import softmax
from jax.scipy.special import xlog1py, xlogy

from robrel_jax.fault_tree.compact import Compact, top_in_little_room
from robrel_jax.fault_tree.diagram import top_probability
from robrel_jax.fault_tree.effort import Effort
from robrel_jax.fault_tree.operations import as_probability
from robrel_jax.fault_tree.program import Group, Program, event_values
from robrel_jax.fault_tree.sources import Posterior, draw
from robrel_jax.numerics import draws as random
from robrel_jax.numerics.arrays import Array, Numeric, State, Values, clamp, epsilon, gathered, tiny
from robrel_jax.numerics.loops import map_range, unfused
from robrel_jax.numerics.stages import in_shares, staged
from robrel_jax.numerics.tracing import flattened, mapped, searchsorted
from robrel_jax.structure.schedule import Schedule

_VALUES_AT_ONCE = 1 << 18  # what fits a processor's cache; but under 256 draws, starting each block costs more
_MOST_VALUES = 1 << 24
_CHUNKS_A_CALL = 64
_FEW_CHUNKS = 2  # which do not repay compiling well
_SOURCES_AT_ONCE = 16


class Plan(NamedTuple):
    """What must be known before tracing."""

    draws: int
    coherent: bool
    top_data: bool
    attained: bool  # whether one prior gives every draw of a side
    effort: Effort | None


class Request(NamedTuple):
    quantiles: Array
    cdf_at: Array
    top_data: Values  # failures and demands
    seed: Numeric
    updated: Numeric = 1.0  # 0 leaves out all data


class Sampler(NamedTuple):
    schedule: Schedule | Compact
    program: Program
    fixed: jax.Array
    posteriors: list[Posterior]
    streams: Array  # of random numbers, for each source
    seed: Numeric


class Summary(NamedTuple):
    """Values with their errors."""

    mean: State
    quantiles: State
    cdf: State
    size: jax.Array


def _drawn(
    group: Group, fixed: jax.Array, posterior: Posterior, streams: Array, keys: jax.Array, padded: bool
) -> Array:
    """A large padded group is drawn so few at a time that they stay in the cache, and its padding is left out."""

    def uniforms(own: Array) -> jax.Array:
        return random.uniform(random.stream(keys, own[:, None]))

    if (count := len(streams)) % _SOURCES_AT_ONCE or not padded:
        return draw(group, fixed, posterior, jnp.arange(count, dtype=jnp.int32), uniforms(streams))
    few, apart = _SOURCES_AT_ONCE, unfused(last := jnp.argmax(streams))

    def some(index: jax.Array) -> jax.Array:
        rows = (index * few + np.arange(few)).astype(jnp.int32)
        return draw(group, fixed, posterior, rows, apart(uniforms, gathered(streams, rows)), apart)

    return map_range(some, count // few, last // few + 1).reshape(count, -1, keys.size)


@staged("intervals", "crossing", "shape", hot=lambda shape, **_: shape[0] > _FEW_CHUNKS)
@flattened
def _chunks(
    sampler: Sampler, first: Numeric, used: Numeric | None, intervals: bool, crossing: bool, shape: tuple[int, int]
) -> jax.Array:
    """Draws as [chunk, side, draw], from chunk number `first`. `shape` is the chunks, and the draws in each."""
    schedule, program, fixed, posteriors, streams, seed = sampler
    starts, key = np.cumsum([0, *(len(posterior.mean) for posterior in posteriors)]), random.root_key(seed)

    def some(index: jax.Array) -> jax.Array:
        keys = random.stream(key, (first + index) * shape[1] + jnp.arange(shape[1]))
        sources = [
            _drawn(group, fixed, posterior, streams[start:end], keys, isinstance(schedule, Compact))
            for group, posterior, start, end in zip(program.sources, posteriors, starts, starts[1:], strict=False)
        ]
        events = as_probability(event_values(program, fixed, jnp.concatenate(sources), intervals))
        if isinstance(schedule, Compact):
            return top_in_little_room(schedule, events, crossing)
        return top_probability(schedule, events, crossing)

    return map_range(jax.checkpoint(some), shape[0], used)


def sorted_draws(sampler: Sampler, count: int, intervals: bool, crossing: bool) -> Array:
    """As [side, draw]."""
    order, sides, events = sampler.schedule, sampler.program.sides, len(sampler.program.events)
    some = partial(_chunks, sampler, intervals=intervals, crossing=crossing)
    if isinstance(order, Compact):
        chunk = int(np.clip(_MOST_VALUES // 4 // (sides * (order.room + 3 * events)) // 8 * 8, 8, 512))
        most = _FEW_CHUNKS if (chunks := -(-count // chunk)) <= _FEW_CHUNKS else _CHUNKS_A_CALL
        shares = in_shares(partial(some, shape=(most, chunk)), chunks, most)
        return np.sort(np.moveaxis(shares, 1, 0).reshape(sides, -1)[:, :count])
    held = sides * (order.blocks.size // 3 + 4 * events + 2)
    chunk = int(min(np.clip(_VALUES_AT_ONCE // held // 8 * 8, 256, 1024), max(1, _MOST_VALUES // held), count))
    draws = jnp.moveaxis(some(0, None, shape=(-(-count // chunk), chunk)), 1, 0)
    draws = draws.reshape(sides, -1)[:, :count]
    return jnp.take_along_axis(draws, jax.vmap(random.ascending_order)(draws), axis=1)


def _of_one_side(draws: jax.Array, request: Request, lean: jax.Array, weighted: bool) -> Summary:
    """Each figure is that of a distribution `lean` standard errors higher."""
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

    def quantile(p: jax.Array) -> tuple[jax.Array, jax.Array]:
        # An average over the ranks within a standard error has a useful derivative; one draw's is mostly noise.
        if weighted:
            own, shares, masses = draws, weights, mass
            spread = jnp.sqrt(jnp.where(mass <= p, (1 - p) ** 2, p**2) @ weights**2) + jnp.max(weights)
            ends = searchsorted(mass, p + spread * np.array([-2, 2]))
        else:
            rank, reach = jnp.floor(lax.stop_gradient(p) * count + 0.5), min(count, math.isqrt(count) + 10)
            near = jnp.clip(rank.astype(int) - reach // 2, 0, count - reach) + np.arange(reach)
            own, shares, masses = gathered(draws, near), weights[0], (near + 0.5) / count
            spread = (jnp.sqrt(rank * (1 - p) ** 2 + (count - rank) * p**2) + 1) / count
            ends = jnp.ceil((p + spread * np.array([-2, 2])) * count - 0.5).astype(int)
        window = shares * jnp.maximum(1 - jnp.abs(masses - p) / spread, 0.0)
        below, above = lax.stop_gradient(gathered(draws, jnp.clip(ends, 0, count - 1)))
        return window @ own / jnp.sum(window), (above - below) / 4

    size = 1 / jnp.sum(weights**2)
    (mean, scatter), p = with_error(draws), request.quantiles
    cdf, error = mapped(lambda x: with_error(1.0 * (draws <= x)), request.cdf_at)
    error = lax.stop_gradient(jnp.maximum(error, 1 / size))
    return Summary(
        (clamp(mean + lean * scatter, 0.0, 1.0), lax.stop_gradient(scatter)),
        mapped(quantile, clamp(p + lean * jnp.sqrt(p * (1 - p) / count), 0.0, 1.0)),
        (clamp(cdf - lean * error, 0.0, 1.0), error),
        size,
    )


def summarise(draws: Array, request: Request, margin: Numeric, weighted: bool) -> Summary:
    """Of sorted draws, for each side. The sides are moved apart by `margin` standard errors each."""
    sides = draws, margin * np.array([-1.0, 1.0])[: len(draws)]
    return cast(Summary, mapped(lambda side: _of_one_side(side[0], request, side[1], weighted), sides))
