"""A type with Weibull lives.

The coordinates of its set are the logarithms of the mean life, of its strength, of the shape or its prior mean, and of
the shape's strength.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.arrays import Array, Numeric, pytree, static, tiny
from robrel_jax.checks import Domain
from robrel_jax.conjugate.conflicts import is_too_few, is_too_many
from robrel_jax.numerics.roots import solve
from robrel_jax.optimise.grid import Grid
from robrel_jax.priors.sets import Interval, PriorSet
from robrel_jax.runtime import glue
from robrel_jax.runtime.stages import staged
from robrel_jax.runtime.tracers import is_traced
from robrel_jax.wear.law import COORDINATES, Point, Resolution, place_counts
from robrel_jax.wear.posterior import (
    Likelihood,
    Posterior,
    likelihood_at,
    log_scale,
    log_shape_weights,
    log_weighted_sum,
    prior_at,
    updated,
)
from robrel_jax.wear.records import Records, padded_records
from robrel_jax.wear.shapes import USUAL_NODES, shape_nodes, shape_range

SHAPE = Domain("a number from 0.1 to 50", low=0.1, high=50)
NEGLIGIBLE_SHAPES = 1e-6  # the posterior weight of the smallest shapes, which a mean life leaves out
_USUAL_PLACES = (8, 10, 6, 6)  # along each coordinate, for a set whose ends are traced


@pytree
class Weibull:
    """Holds a set of priors for Weibull lives. Each field is a number or an Interval.

    Attributes:
        mean_life: the life that is expected before the data.
        strength: the weight of that guess, in failures.
        shape: k, which is above 1 for wear-out. A PriorSet gives it a Gamma prior, which the data update.
    """

    mean_life: Numeric | Interval
    strength: Numeric | Interval
    shape: Numeric | Interval | PriorSet


@pytree
class WeibullLaw:
    """This is the `Law` of a Weibull type. Under one prior it is a mixture over its shapes, if it has several."""

    ends: Array  # [coordinate, end]
    records: Records
    shape_nodes: dict[int, Likelihood]  # by fineness; empty for a known shape
    grid: Grid
    size: int = static()
    without_smallest_shapes: bool = static(default=False)

    @property
    def is_shape_learned(self) -> bool:
        """This says whether the shape has a prior."""
        return bool(self.shape_nodes)

    @property
    def rising(self) -> tuple[int, ...]:
        """A longer mean life raises the reliability at every age, unless it also moves a learned shape."""
        return () if self.is_shape_learned else (0,)

    @property
    def steps(self) -> list[Array]:
        """A Weibull life has no jumps."""
        return []

    def _posterior(self, point: Point, fineness: int) -> tuple[Posterior, jax.Array]:
        """Gives the posterior at each shape, and the weights of the shapes."""
        mean_life, strength, shape, shape_strength = prior_at(self.ends, point)
        if not self.is_shape_learned:
            likelihood = likelihood_at(self.records, shape[None])
            return updated(mean_life, strength, self.records, likelihood, self.size, fineness), jnp.ones(1)
        posterior = updated(mean_life, strength, self.records, self.shape_nodes[fineness], self.size, fineness)
        weights = jnp.exp(log_shape_weights(posterior, shape, shape_strength))
        weights = weights / weights.sum()
        return posterior, _without_smallest(weights) if self.without_smallest_shapes else weights

    def chances(self, point: Point, start: Numeric, times: Array, fineness: int) -> jax.Array:
        """Gives the chances of each number working, averaged over the posterior of the scale and the shape."""
        posterior, weights = self._posterior(point, fineness)
        by_shape = posterior.chances(start, times, self.size, fineness)
        chances = jnp.tensordot(weights, by_shape, 1) if self.is_shape_learned else by_shape[0]
        all_work = np.arange(self.size + 1) == self.size
        return jnp.where((times > start)[:, None], chances, all_work)

    def lifetime(self, point: Point, fineness: int) -> jax.Array:
        """Gives three figures of a new unit: one over its mean life, its B10 life, and its mean shape."""
        posterior, weights = self._posterior(point, fineness)
        kept_weights = _without_smallest(weights) if self.is_shape_learned else weights
        log_means, is_finite = posterior.log_mean_lives(fineness)
        has_mean = jnp.all(is_finite | (kept_weights == 0))
        inverse_mean = jnp.where(has_mean, jnp.exp(-log_weighted_sum(log_means, kept_weights)), 0.0)
        b10_life = _quantile(0.1, posterior, weights, fineness)
        return jnp.stack([inverse_mean, b10_life, weights @ posterior.shapes])

    def described(self, point: Point, start: Numeric, time: Numeric) -> dict[str, jax.Array]:
        """Gives the prior at a point, which is the same at all times."""
        shape_keys = ("shape.mean", "shape.strength") if self.is_shape_learned else ("shape",)
        return dict(zip(("mean_life", "strength", *shape_keys), prior_at(self.ends, point), strict=False))

    def work(self, fineness: int) -> int:
        """Counts the nodes of the quadratures over the shape and the scale, for each unit."""
        shape_count = self.shape_nodes[fineness].shapes.size if self.is_shape_learned else 1
        has_closed_form = self.size == 1 and not self.records.between.counts.size
        node_count = 4 if has_closed_form else fineness * round(8 + 6 * math.sqrt(self.size))
        return shape_count * self.size * node_count

    def replaced(self, size: int, grid: Grid) -> Self:
        """Gives the same law for another number of units, or with another grid."""
        return replace(self, size=size, grid=grid)

    def for_means(self) -> Self:
        """Leaves out the shapes of negligible weight, which would make every mean life infinite."""
        return replace(self, without_smallest_shapes=self.is_shape_learned)

    def at(self, prior: Mapping[str, Numeric]) -> Self:
        """Narrows the set to one of its priors, as `described` gives it."""
        shape = [prior["shape.mean"], prior["shape.strength"]] if self.is_shape_learned else [prior["shape"], 1.0]
        numbers = np.array([prior["mean_life"], prior["strength"], *shape])
        one_place = Grid(np.ones(COORDINATES, dtype=int), (1,) * COORDINATES)
        return replace(self, ends=np.stack([numbers, numbers], axis=1), grid=one_place)


def _without_smallest(weights: jax.Array) -> jax.Array:
    """Leaves out the smallest shapes.

    Any Gamma prior leaves a little weight on shapes so small that the mean life is infinite.
    """
    beyond_negligible = weights.cumsum() - NEGLIGIBLE_SHAPES
    return jnp.clip(beyond_negligible, 0.0, weights) / (1 - NEGLIGIBLE_SHAPES)


def _quantile(fraction: float, posterior: Posterior, weights: jax.Array, fineness: int) -> jax.Array:
    """Finds the age by which a new unit has failed with this chance."""

    def gap(log_age: jax.Array, mixture: tuple[Posterior, jax.Array]) -> jax.Array:
        posterior, weights = mixture
        fails = posterior.chances(0.0, jnp.exp(log_age)[None], 1, fineness)[:, 0, 0]
        return jnp.log(weights @ fails / fraction + tiny())

    failure_count = posterior.a + posterior.intervals.counts.sum()
    log_ages = (posterior.log_b + jnp.log(fraction / failure_count)) / posterior.shapes
    return jnp.exp(solve(gap, (posterior, weights), log_ages[weights.argmax()]))


@staged()
def in_conflict(ends: Array, records: Records, least_shape: Numeric, most_shape: Numeric) -> jax.Array:
    """Says whether the failures are improbably many under every prior, or improbably few.

    Given the shape, they are a count in the exposure Σ t^k / y, whose rate has the prior Gamma(n + 1, n).
    """
    ends, records, least_shape, most_shape = lax.stop_gradient((ends, records, least_shape, most_shape))
    shapes = jnp.linspace(least_shape, most_shape, 5)
    strengths = jnp.geomspace(ends[1, 0], ends[1, 1], 5)[:, None]
    least_scales, most_scales = log_scale(ends[0][:, None], shapes)
    # A failure within an interval came at its start for the least exposure, and at its end for the most.
    latest = records._replace(survived=jax.tree.map(jnp.append, records.survived, records.between))
    least_exposure = jnp.exp(jnp.minimum(likelihood_at(records, shapes).log_exposure - most_scales, 40.0))
    most_exposure = jnp.exp(jnp.minimum(likelihood_at(latest, shapes).log_exposure - least_scales, 40.0))
    mean_rates = 1 + 1 / strengths
    too_many = is_too_many(records.failure_count, most_exposure, mean_rates, strengths)
    too_few = is_too_few(records.failure_count, least_exposure, mean_rates, strengths)
    return too_many.all() | too_few.all()


def _coordinates(prior: Weibull) -> list[Numeric | Interval]:
    shape = [prior.shape.mean, prior.shape.strength] if isinstance(prior.shape, PriorSet) else [prior.shape, 1.0]
    return [prior.mean_life, prior.strength, *shape]


def _ends_of(prior: Weibull) -> Array:
    ends = [(span.lower, span.upper) if isinstance(span, Interval) else (span, span) for span in _coordinates(prior)]
    return glue.asarray(ends, dtype=float)


@staged()
def _place_counts(ends: Array, size: Numeric, is_shape_learned: Array | bool) -> jax.Array:
    """Follows the widths of the set. The chances of many units turn more sharply."""
    ends = lax.stop_gradient(ends)
    log_widths = jnp.log(ends[:, 1] / ends[:, 0]) * (0.85 + 0.15 * jnp.sqrt(size))
    sharpness = jnp.stack([1.5 * ends[2, 1], 1.5, jnp.where(is_shape_learned, 2.0, 6.0), 1.0])
    return place_counts(sharpness * log_widths)


def weibull_resolution(prior: Weibull, records: Records, size: int) -> Resolution:
    """Gives the resolution that these numbers need. Traced ones cannot say, and get a usual one."""
    ends = _ends_of(prior)
    is_shape_learned = isinstance(prior.shape, PriorSet)
    if is_traced(ends):
        is_ranged = [isinstance(span, Interval) for span in _coordinates(prior)]
        grid = tuple(np.where(is_ranged, _USUAL_PLACES, 1).tolist())
    else:
        grid = tuple(_place_counts(ends, size, is_shape_learned).tolist())
    if not is_shape_learned or is_traced(ends, records):
        return Resolution(grid, 2 * USUAL_NODES * is_shape_learned)
    return Resolution(grid, int(shape_range(ends, padded_records(records), np.asarray(size)).node_count))


def weibull_law(prior: Weibull, records: Records, size: int, resolution: Resolution) -> WeibullLaw:
    """Makes the law of `size` units of a type."""
    ends = _ends_of(prior)
    records = padded_records(records)
    is_shape_learned = isinstance(prior.shape, PriorSet)
    counts = glue.minimum(_place_counts(ends, size, is_shape_learned), np.array(resolution.grid))
    nodes: dict[int, Likelihood] = {}
    if is_shape_learned:
        nodes = shape_nodes(shape_range(ends, records, np.asarray(size)), records, resolution.shape_nodes)
    return WeibullLaw(ends, records, nodes, Grid(counts, resolution.grid), size)
