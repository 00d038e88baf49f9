"""Sends each statistic down the exact route or the sampled one."""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.arrays import Array, Numeric
from robrel_jax.bis import _exact, sampler
from robrel_jax.bis.statistics import Sample, Statistic
from robrel_jax.bounds import Bounds
from robrel_jax.runtime import glue
from robrel_jax.runtime.padding import pad_with, padded_size
from robrel_jax.runtime.stages import staged
from robrel_jax.runtime.tracers import is_traced

METHODS = ("auto", "exact", "sampled")
SIDES = ("both", "lower", "upper")


class RoutePlan(NamedTuple):
    """Holds what must be known of a route before it is traced."""

    method: str
    draws: int
    sizes: tuple[int, int] | None = None  # at most this many distinct and repeated values, if known
    coarse: bool = False  # whether concrete data are padded generously, so that more of them need no compiling


def is_sampled(statistic: Statistic, method: str) -> bool:
    """Says whether the statistic goes down the sampled route."""
    return method == "sampled" or statistic.name not in _exact.NAMES


def sampled_part(sample: Sample, statistics: Sequence[Statistic]) -> Sample:
    """Gives the sample as the sampler needs it: conditional values at risk need separate weights for the tail only."""
    if all(statistic.name == "cvar" for statistic in statistics):
        levels = [statistic.argument for statistic in statistics]
        return sampler.pool_below_tail(sample, glue.stack(levels).min())
    return sample


def sample_statistics(sample: Sample, statistics: tuple[Statistic, ...], seed: sampler.Seed, plan: RoutePlan) -> Array:
    """Draws the statistics, as [statistic, lower or upper process, draw]."""
    atoms = sampler.merge(sampled_part(sample, statistics), plan.sizes, plan.coarse)

    def draw(atoms: sampler.Atoms) -> Array:
        return sampler.draw_statistics(atoms, sample, statistics, seed, plan.draws)

    if plan.sizes is None and is_traced(atoms.tied):
        # Allowing for ties costs Gamma draws, which data with none can skip.
        branches = draw, lambda atoms: draw(atoms._replace(tied=atoms.tied[:0]))
        return cast(jax.Array, lax.cond(atoms.tied[0] >= 0, *branches, atoms))
    return draw(atoms)


def widened(sample: Sample, size: int) -> Sample:
    """Pads the sample to this size, with counts of 0."""
    return sample._replace(values=pad_with(sample.values, size), counts=pad_with(sample.counts, size))


def process_quantiles(
    sample: Sample, statistics: Sequence[Statistic], below: Numeric, above: Numeric, seed: Numeric, plan: RoutePlan
) -> list[Bounds]:
    """Gives for each statistic the quantiles of its lower and its upper process, each by its own route."""
    exact_sample = (
        widened(sample, padded_size(sample.values.size, 64)) if plan.coarse and not is_traced(sample) else sample
    )
    # The exact route comes first, since it takes longest to compile.
    unsampled = [statistic for statistic in statistics if not is_sampled(statistic, plan.method)]
    exact = iter([_exact.exact_bounds(exact_sample, statistic, below, above) for statistic in unsampled])
    sampled = tuple(statistic for statistic in statistics if is_sampled(statistic, plan.method))
    draws = iter(sample_statistics(sample, sampled, sampler.Seed(seed), plan) if sampled else ())
    return [
        sampler.bounds_from_draws(next(draws), below, above) if is_sampled(statistic, plan.method) else next(exact)
        for statistic in statistics
    ]


def tail_probability(level: Numeric, sides: str) -> Array:
    """Gives the probability that an interval of this level leaves out on one side."""
    return ((1 - level) / 2 if sides == "both" else 1 - level) * np.ones(1)


@staged()
def extremes(statistic: Statistic, low: Numeric, high: Numeric) -> jax.Array:
    """Gives the statistic of all the weight at each end of the support."""
    return jax.vmap(statistic, (0, None))(jnp.stack([low, high])[:, None], jnp.ones(1))


def as_interval(bounds: Bounds, statistic: Statistic, low: Numeric, high: Numeric, sides: str) -> Bounds:
    """Gives scalar bounds, with the side that was not asked for left at the end of the statistic's range."""
    fields: dict[str, Any] = vars(jax.tree.map(lambda leaf: glue.asarray(leaf).ravel()[0], bounds))
    if sides != "both":
        side = int(sides == "lower")
        name = ("lower", "upper")[side]
        fields |= {name: extremes(statistic, low, high)[side], f"{name}_error": np.zeros(())}
    return Bounds(**fields)


def interval_bounds(
    sample: Sample, statistics: Sequence[Statistic], level: Numeric, seed: Numeric, sides: str, plan: RoutePlan
) -> list[Bounds]:
    """Gives the credible interval of each statistic."""
    tail = tail_probability(level, sides)
    bounds = process_quantiles(sample, statistics, tail, tail, seed, plan)
    return [as_interval(*pair, sample.low, sample.high, sides) for pair in zip(bounds, statistics, strict=True)]
