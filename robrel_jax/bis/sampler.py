"""The paper's sampler. Each draw gives every distinct value a Gamma weight, and both bounds use the same weights."""

import math
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.arrays import Array, Numeric, tiny
from robrel_jax.bis.statistics import Sample, Statistic, data_range
from robrel_jax.bounds import Bounds, from_sides
from robrel_jax.numerics import draws as random
from robrel_jax.numerics.elementary import divide
from robrel_jax.runtime import glue
from robrel_jax.runtime.glue import unsigned_zero
from robrel_jax.runtime.loops import map_chunks, map_items
from robrel_jax.runtime.padding import pad_by_repeating, pad_with, padded_size
from robrel_jax.runtime.stages import runs_in_stages, staged
from robrel_jax.runtime.tracers import is_traced

_WEIGHTS_AT_ONCE = 1 << 20
_WEIGHTS_IN_A_GRAPH = 1 << 17  # for sums, since a vmap over many samples multiplies the memory
_SHARES = 8
_WORTH_SHARING = 1 << 22  # weights in all
_GAMMA_COST = 80  # in weights
_BLOCK = 1024  # float32 sums stay this short, and float64 adds them up


class Atoms(NamedTuple):
    """Holds distinct values in ascending order, padded with counts of 0, and the places of the repeated ones."""

    values: Array
    counts: Array
    tied: Array


class Seed(NamedTuple):
    """Holds the user's seed, and the stratum that draws from it, if there are strata."""

    root: Numeric
    stratum: Numeric | None = None


def default_draws(level: float) -> int:
    """Gives a number of draws that leaves at least 100 outside an interval of this level."""
    return max(10_000, math.ceil(100 / (1 - level) - 1e-6))


def _merge_on_host(sample: Sample, least: tuple[int, int] | None = None) -> Atoms:
    """Merges ties in concrete data.

    `least` is the least capacity for distinct and for repeated values, if any is wanted.
    """
    values = np.asarray(sample.values)
    counts = np.asarray(sample.counts)
    distinct, group = np.unique(values[counts > 0], return_inverse=True)
    merged = np.bincount(group, counts[counts > 0])
    tied = np.flatnonzero(merged > 1)
    capacity = padded_size(max(distinct.size, least[0]), 64) if least else padded_size(distinct.size)
    ties = padded_size(max(tied.size, least[1]), 8) if least else tied.size and padded_size(tied.size)
    return Atoms(pad_by_repeating(distinct, capacity), pad_with(merged, capacity), pad_with(tied, ties, -1))


def sizes(sample: Sample) -> tuple[int, int]:
    """Gives the capacity that a concrete sample needs for its distinct and for its repeated values."""
    atoms = _merge_on_host(sample)
    return atoms.values.size, atoms.tied.size


def merge(sample: Sample, sizes: tuple[int, int] | None, coarse: bool) -> Atoms:
    """Merges equal values into one atom. `sizes`, if known, bounds the numbers of distinct and of repeated values."""
    if not is_traced(sample.values, sample.counts):
        return _merge_on_host(sample, (sizes or (0, 0)) if coarse else None)
    distinct, tied = sizes or (sample.values.size,) * 2
    order = jnp.argsort(jnp.where(sample.counts > 0, sample.values, jnp.inf))
    counts = jnp.asarray(sample.counts)[order]
    top = lax.stop_gradient(jnp.nan_to_num(data_range(sample)[1], neginf=0.0))
    values = jnp.where(counts > 0, jnp.asarray(sample.values)[order], top)
    group = jnp.append(0, jnp.cumsum(values[1:] != values[:-1]))
    merged = jnp.zeros(distinct).at[group].add(counts)
    fixed = lax.stop_gradient(values)
    # Equal values share their atom's derivative.
    change = divide(jnp.zeros(distinct).at[group].add(counts * (values - fixed)), merged)
    places = jnp.nonzero(merged > 1, size=tied, fill_value=-1)[0]
    return Atoms(jnp.full(distinct, top).at[group].set(fixed) + change, lax.stop_gradient(merged), places)


def pool_below_tail(sample: Sample, p: Numeric) -> Sample:
    """Raises every value that cannot reach the top 1 − p of the weight to a common floor, so that they merge."""
    order = glue.argsort(sample.values)
    total = sample.counts.sum() + sample.prior_weight
    # Ten standard deviations and forty counts: the chance of a draw reaching below is under 1e-17.
    rank = total * p - 10 * (total * p * (1 - p)) ** 0.5 - 40 - sample.prior_weight
    safe = sample.counts[order].cumsum() <= rank
    floor = glue.where(safe & (sample.counts[order] > 0), sample.values[order], -np.inf).max()
    return sample._replace(values=glue.where(sample.values < floor, floor, sample.values))


def _linear_sums(key: jax.Array, terms: jax.Array) -> jax.Array:
    """Sums exponential weight × term over the atoms, for each row of `terms`.

    It works a block at a time, which many draws then share.
    """
    size = terms.shape[1]
    block = min(size, _BLOCK)
    blocks = jnp.pad(terms, ((0, 0), (0, -size % block))).astype(jnp.float32).reshape(len(terms), -1, block)

    @jax.checkpoint
    def add(total: jax.Array, index: jax.Array) -> tuple[jax.Array, None]:
        weights = random.exponential(random.stream(key, index * block + jnp.arange(block, dtype=jnp.int32)))
        # XLA fuses this sum with the logarithms, as it would not a matrix product.
        return total + jnp.sum(blocks[:, index] * weights, axis=1).astype(float), None

    return lax.scan(add, jnp.zeros(len(terms)), np.arange(blocks.shape[1], dtype=np.int32))[0]


@staged("draws", "alone", hot=True, simple=True)
def _some_draws(
    atoms: Atoms, sample: Sample, statistics: tuple[Statistic, ...], seed: Seed, first: Numeric, draws: int, alone: bool
) -> jax.Array:
    """Makes `draws` draws of the statistics, numbered from `first`."""
    key = (
        random.root_key(seed.root) if seed.stratum is None else random.stream(random.root_key(seed.root), seed.stratum)
    )
    seen = atoms.counts > 0
    size = atoms.values.size
    informative = sample.prior_weight > 0
    ends = jnp.where(informative, jnp.stack([sample.low, sample.high]), atoms.values[np.array([0, -1])])
    # A value seen c times weighs an exponential plus a Gamma(c − 1); the last shape is the prior's.
    shapes = jnp.append(jnp.where(atoms.tied >= 0, atoms.counts[atoms.tied] - 1, 0.0), sample.prior_weight)
    places = jnp.append(jnp.maximum(atoms.tied, 0) + 1, 0)

    def keys_and_extras(index: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        draw_key = random.stream(key, index)
        extras = random.gamma(random.stream(random.stream(draw_key, 1), places), shapes)
        return (
            random.stream(draw_key, 0),
            extras[:-1],
            jnp.where(informative, jnp.maximum(extras[-1], 1e9 * tiny()), 0.0),
        )

    def any_statistics(index: jax.Array) -> jax.Array:
        draw_key, extras, prior = keys_and_extras(index)
        weights = jnp.where(seen, random.exponential(random.stream(draw_key, jnp.arange(size))).astype(float), 0.0)
        weights = weights.at[atoms.tied].add(extras)
        total = jnp.sum(weights) + prior
        lower = jnp.append(ends[0], atoms.values), jnp.append(prior, weights) / total
        upper = jnp.append(atoms.values, ends[1]), jnp.append(weights, prior) / total
        processes = jax.tree.map(lambda *sides: jnp.stack(sides), lower, upper)
        return jnp.stack([jax.vmap(statistic)(*processes) for statistic in statistics])

    if any(statistic.name not in ("mean", "exceedance") for statistic in statistics):
        one_draw = any_statistics
        chunk = min(_WEIGHTS_AT_ONCE // size, 4096)
    else:
        at_once = _WEIGHTS_AT_ONCE if alone else _WEIGHTS_IN_A_GRAPH
        chunk = min(at_once // int(np.clip(size, 32, _BLOCK)), _WEIGHTS_AT_ONCE // shapes.size)
        points = jnp.append(atoms.values, ends)
        terms = jnp.stack(
            [points if statistic.name == "mean" else 1.0 * (points > statistic.argument) for statistic in statistics]
        )
        # Measured from the least and in units of the range, every term is positive and fits float32.
        origin = lax.stop_gradient(terms[:, :1])
        unit = lax.stop_gradient(jnp.maximum(jnp.max(terms[:, :size], axis=1, keepdims=True) - origin, tiny()))
        shifted = jnp.vstack([seen, jnp.where(seen, (terms[:, :size] - origin) / unit, 0.0)])
        finite_ends = jnp.where(jnp.isinf(terms[:, size:]), 0.0, terms[:, size:] - origin)
        infinite_ends = lax.stop_gradient(jnp.where(jnp.isinf(terms[:, size:]), terms[:, size:], 0.0))

        def one_draw(index: jax.Array) -> jax.Array:
            draw_key, extras, prior = keys_and_extras(index)
            sums = _linear_sums(draw_key, shifted) + shifted[:, atoms.tied] @ extras
            return origin + (unit * sums[1:, None] + prior * finite_ends) / (sums[0] + prior) + infinite_ends

    return cast(jax.Array, map_chunks(jax.vmap(jax.checkpoint(one_draw)), first + jnp.arange(draws), chunk))


def draw_statistics(atoms: Atoms, sample: Sample, statistics: tuple[Statistic, ...], seed: Seed, draws: int) -> Array:
    """Gives draws of [statistic, lower or upper process, draw].

    Only the support and prior weight of `sample` are read.
    """
    arguments = atoms, sample._replace(values=np.zeros(()), counts=np.zeros(())), statistics, seed
    work = draws * (atoms.values.size + _GAMMA_COST * (1 + atoms.tied.size))
    if work < _WORTH_SHARING or not runs_in_stages(arguments):
        return _some_draws(*arguments, 0, draws, not is_traced(arguments)).transpose(1, 2, 0)
    # The shares do not follow the number of cores, since their size decides how the sums in float32 are rounded.
    share = -(-draws // _SHARES)
    firsts = share * np.arange(_SHARES)
    shares = map_items(lambda first: _some_draws(*arguments, first, share, True), firsts, parallel=True)
    return shares.reshape(-1, *shares.shape[2:])[:draws].transpose(1, 2, 0)


def bounds_from_draws(draws: Array, below: Numeric, above: Numeric) -> Bounds:
    """Gives quantiles of the draws of one statistic, as [lower or upper process, draw]."""
    signs = np.array([[1.0], [-1.0]])
    values, errors = random.sample_quantiles(glue.stack([draws[0], -draws[1]]), glue.stack([below, above]))
    return from_sides(unsigned_zero(signs * values), glue.where(glue.isfinite(values), errors, 0.0), method="sampled")
