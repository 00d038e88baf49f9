"""A type with Weibull lives: F(t) = 1 − exp(−t^k / λ), where λ is inverse-Gamma(n + 1, n y).

Its coordinates are the logarithms of the mean life, the strength, the shape or its prior mean, and the shape's
strength.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self, cast

import jax
import numpy as np

from robrel_jax.arrays import Array, Numeric, pytree, static
from robrel_jax.checks import Domain
from robrel_jax.conjugate.conflicts import is_too_few, is_too_many
from robrel_jax.numerics.either import HELD, iterated, log_gamma, log_sum, once_each, piecewise
from robrel_jax.numerics.tape import taped
from robrel_jax.priors.sets import Interval, PriorSet
from robrel_jax.runtime.tracers import is_traced, library_for, without_gradient
from robrel_jax.wear import hazards
from robrel_jax.wear.law import COORDINATES, FINE, ROUGH, Axes, Grid, axes_of, places_for
from robrel_jax.wear.records import Records, log_exposure

SHAPE = Domain("a number from 0.1 to 50", low=0.1, high=50)
NEGLIGIBLE_SHAPES = 1e-6  # the posterior weight of the smallest, which a mean life leaves out
_DROP = 45.0  # in the logarithm of a shape's density, beyond which it is left out
_FEW = 300  # numbers for each prior, which are not worth sharing
_USUAL_SHAPES, _MOST_SHAPES = 32, 512


@pytree
class Weibull:
    """A set of priors for Weibull lives. Each field is a number or an Interval.

    Attributes:
        mean_life: the life that is expected before the data.
        strength: the weight of that guess, in failures.
        shape: k, which is above 1 for wear-out. A PriorSet gives it a Gamma prior, which the data update.
    """

    mean_life: Any
    strength: Any
    shape: Any


class Effort(NamedTuple):
    grid: Grid
    shapes: int  # nodes for a learned shape, or 0


class _Seen(NamedTuple):
    """What the data say at each shape."""

    shapes: Array
    log_total: Array  # of the exposure
    log_widths: Array  # of the intervals, on a further axis
    log_density: Array  # all that no prior changes, with the width of the node


class _Posterior(NamedTuple):
    """Arrays of [item, mean life, strength, shape]."""

    a: Array
    log_b: Array
    rule: hazards.Rule | None
    log_density: Array  # of the shape, but for its prior


def _seen(records: Records, shapes: Array) -> _Seen:
    xp, column, (survived, failed, between) = library_for(records, shapes), shapes[..., None], records
    total = xp.full(shapes.shape, -1e30)
    if survived.counts.size:
        total = log_sum(log_exposure(column, survived.starts, survived.ends), survived.counts)
    ages = xp.log(xp.where(failed.counts > 0, failed.ends, 1.0))
    density = failed.counts.sum() * xp.log(shapes) + shapes * (failed.counts @ ages)
    return _Seen(shapes, total, log_exposure(column, between.starts, between.ends), density)


def _log_scale(mean_life: Numeric, shapes: Array) -> Array:
    return cast(Array, shapes * (library_for(mean_life).log(mean_life) - log_gamma(1 + 1 / shapes)))


@pytree
class WeibullLaw:
    ends: Array  # [coordinate, end]
    records: Records
    now: Numeric
    nodes: dict[int, _Seen]  # of a learned shape, by fineness
    size: int = static()
    effort: Effort = static()
    for_means: bool = static(default=False)  # whether the smallest shapes are left out, as a mean life needs

    @property
    def grid(self) -> Grid:
        return self.effort.grid

    @property
    def rising(self) -> tuple[int, ...]:
        """A longer mean life also moves a learned shape."""
        return () if self.nodes else (0,)

    def _values(self, axes: Axes) -> list[Array]:
        return [low * (high / low) ** own for (low, high), own in zip(self.ends, axes, strict=True)]

    def _posterior(self, lives: Array, strengths: Array, seen: _Seen, fineness: int) -> _Posterior:
        """`seen` runs over [item, shape]."""
        xp, failures = library_for(self, lives, strengths, seen), self.records.failed.counts.sum()
        shapes, log_total, log_widths, density = (part[:, None, None] for part in seen)
        n = strengths[:, None, :, None]
        log_prior = xp.log(n) + _log_scale(lives[:, :, None, None], shapes)
        gain = xp.logaddexp(0.0, log_total - log_prior)
        a, log_b = n + 1 + failures, log_prior + gain
        density = density - (n + 1) * gain - failures * log_b
        if not self.records.between.counts.size:
            return _Posterior(a, log_b, None, density)
        between = hazards.Between(log_widths - log_b[..., None], self.records.between.counts)
        nodes, logs = hazards.rule_given(a, between, self.size, fineness)
        chance = log_sum(logs, 1.0)
        return _Posterior(a, log_b, hazards.Rule(nodes, logs - chance[..., None]), density + chance)

    def _log_weights(self, axes: Axes, seen: _Seen, fineness: int) -> tuple[_Posterior, Array]:
        """Of a learned shape's nodes, as [item, mean life, strength, shape's prior, node], less the greatest."""
        xp, (lives, strengths, means, weights) = library_for(self, axes, seen), self._values(axes)
        own = self._posterior(lives, strengths, jax.tree.map(lambda leaf: leaf[None], seen), fineness)
        prior = weights[:, None, :, None] * (means[:, :, None, None] * xp.log(seen.shapes) - seen.shapes)
        logs = own.log_density[:, :, :, None] + prior.reshape(len(prior), 1, 1, -1, seen.shapes.size)
        return own, logs - without_gradient(logs.max(axis=-1, keepdims=True))

    def _weights(self, axes: Axes, fineness: int) -> tuple[_Posterior, Array]:
        own, logs = self._log_weights(axes, self.nodes[fineness], fineness)
        weights = library_for(logs).exp(logs)
        weights /= weights.sum(axis=-1, keepdims=True)
        if self.for_means:
            # Any Gamma prior leaves a little weight on shapes so small that the mean life is infinite.
            beyond_negligible = weights.cumsum(axis=-1) - NEGLIGIBLE_SHAPES
            weights = library_for(weights).clip(beyond_negligible, 0.0, weights) / (1 - NEGLIGIBLE_SHAPES)
        return own, weights

    def _updated(self, axes: Axes, fineness: int) -> tuple[_Posterior, Array]:
        """And the weights of a learned shape, or else the shapes. Many records are gone through once for each prior."""

        def some(axes: Axes) -> tuple[_Posterior, Array]:
            if self.nodes:
                return self._weights(axes, fineness)
            lives, strengths, shapes, _ = self._values(axes)
            return self._posterior(lives, strengths, _seen(self.records, shapes), fineness), shapes

        places, traced = tuple(own.shape[1] for own in axes), is_traced(self, axes)
        work = self.work(places, fineness) * self.records.between.counts.size // self.size
        work += 0 if self.nodes else places[2] * self.records.survived.counts.size
        return (
            some(axes)
            if work < _FEW
            else once_each(partial(piecewise, some, size=HELD // work, traced=traced), axes, traced)
        )

    def chances(self, axes: Axes, times: Array, fineness: int) -> Array:
        return self.chances_between(axes, self.now + library_for(times).zeros(times.shape), times, fineness)

    def chances_between(self, axes: Axes, starts: Array, times: Array, fineness: int) -> Array:
        """Gives the `chances` of units that work at the ages `starts`, which are shaped like the times."""
        xp, (own, weights) = library_for(self, axes, times), self._updated(axes, fineness)
        shapes = self.nodes[fineness].shapes[None] if self.nodes else weights
        exposure = (
            log_exposure(shapes[..., None], starts[:, None], times[:, None])[:, None, None] - own.log_b[..., None]
        )
        if own.rule is None:
            found = hazards.of_gamma(own.a[..., None], exposure, self.size, fineness)
        else:
            found = hazards.of_rule(jax.tree.map(lambda leaf: leaf[..., None, :], own.rule), exposure, self.size)
        if self.nodes:
            found = weights @ found.reshape(*found.shape[:4], -1)
        found = found.reshape(len(found), -1, times.shape[1], self.size + 1)
        return cast(
            Array, xp.where((times > starts)[:, None, :, None], found, 1.0 * (np.arange(self.size + 1) == self.size))
        )

    def mean_shapes(self, axes: Axes, fineness: int) -> Array:
        """Of a learned shape, as [item, prior]."""
        found = self._weights(axes, fineness)[1] @ self.nodes[fineness].shapes
        return found.reshape(len(found), -1)

    def work(self, places: Grid, fineness: int) -> int:
        shapes = self.nodes[fineness].shapes.size if self.nodes else places[2]
        return places[0] * places[1] * shapes * fineness * self.size * round(8 + 6 * math.sqrt(self.size))

    def described(self, points: Array, times: Array) -> dict[str, Array]:
        keys = ("mean_life", "strength", *(("shape.mean", "shape.strength") if self.nodes else ("shape",)))
        return {key: own[:, 0] for key, own in zip(keys, self._values(axes_of(points)), strict=False)}

    def at(self, prior: Mapping[str, Numeric]) -> Self:
        """Narrows the set to one of its priors, as `described` gives it."""
        values = np.array(
            [
                prior["mean_life"],
                prior["strength"],
                prior.get("shape") or prior["shape.mean"],
                prior.get("shape.strength", 1.0),
            ]
        )
        return replace(
            self, ends=np.stack([values, values], axis=1), effort=self.effort._replace(grid=(1,) * COORDINATES)
        )

    def of_one(self) -> Self:
        return replace(self, size=1)

    def from_new(self) -> Self:
        return replace(self, now=0.0)

    def in_conflict(self, least_shape: Numeric, most_shape: Numeric) -> Array:
        """Whether the failures are improbably many under every prior, or improbably few.

        Given the shape, they are a count in the exposure Σ t^k / y, whose rate has the prior Gamma(n + 1, n).
        """
        xp, (survived, failed, between), places = library_for(self), self.records, np.linspace(0, 1, 5)
        shapes = least_shape + (most_shape - least_shape) * places
        strengths = (self.ends[1, 0] * (self.ends[1, 1] / self.ends[1, 0]) ** places)[:, None]
        means, seen = 1 + 1 / strengths, failed.counts.sum() + between.counts.sum()
        # A failure within an interval came at its start for the least exposure, and at its end for the most.
        scales, at_end = _log_scale(self.ends[0][:, None], shapes), jax.tree.map(xp.append, survived, between)
        least = _seen(self.records, shapes).log_total - scales[1]
        most = _seen(self.records._replace(survived=at_end), shapes).log_total - scales[0]
        least, most = (xp.exp(xp.minimum(exposure, 40.0)) for exposure in (least, most))
        too_many, too_few = is_too_many(seen, most, means, strengths), is_too_few(seen, least, means, strengths)
        return cast(Array, too_many.all() | too_few.all())


@taped
def _likely_shapes(law: WeibullLaw) -> tuple[Array, Array, Array, Array]:
    """Of the logarithm: the range that any prior needs, the least of their peaks, and the narrowest of their ranges."""
    xp, law, places = library_for(law), without_gradient(law), np.linspace(0, 1, 65)
    corners = [np.linspace(0, 1, min(count, most))[None] for count, most in zip(law.grid, (3, 3, 2, 2), strict=True)]

    def zoom(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        grid = state[0] + (state[1] - state[0]) * places
        heights = law._log_weights(corners, _seen(law.records, xp.exp(xp.sinh(grid))), ROUGH)[1]
        kept, step = heights.reshape(-1, places.size) > -_DROP, grid[1] - grid[0]
        first = xp.maximum(xp.where(kept, grid, np.inf).min(axis=1) - step, grid[0])
        last = xp.minimum(xp.where(kept, grid, -np.inf).max(axis=1) + step, grid[-1])
        return first.min(), last.max(), grid[heights.argmax(axis=-1).min()], (xp.sinh(last) - xp.sinh(first)).min()

    zero = 0 * law.ends[0, 0]
    low, high, peak, narrowest = iterated(zoom, (zero - math.asinh(80), zero + math.asinh(7), zero, zero), 4)
    return xp.sinh(low), xp.sinh(high), xp.sinh(peak), narrowest


def _stretched(low: Array, high: Array, peak: Array) -> tuple[Array, Array]:
    """The range of s, where the logarithm of the shape is peak − 1 + s − exp(−s): even, but for a long left tail."""
    xp = library_for(low, high, peak)
    wanted = xp.stack([low, high]) - peak + 1

    def newton(s: Array) -> Array:
        return cast(Array, s - (s - xp.exp(-s) - wanted) / (1 + xp.exp(-s)))

    first, last = iterated(newton, xp.where(wanted < 0, -xp.log1p(xp.abs(wanted)), wanted), 6)
    return first, last


def _ends(prior: Weibull) -> tuple[Array, list[bool]]:
    shape = (prior.shape.mean, prior.shape.strength) if isinstance(prior.shape, PriorSet) else (prior.shape, 1.0)
    parts, xp = (prior.mean_life, prior.strength, *shape), library_for(prior)
    ends = [(one.lower, one.upper) if isinstance(one, Interval) else (one, one) for one in parts]
    return xp.asarray(ends, dtype=float), [isinstance(one, Interval) for one in parts]


def weibull_grid(prior: Weibull, size: int) -> Grid:
    """Follows the widths of the set, as far as they are concrete. Only its Intervals are searched."""
    (ends, ranged), learned = _ends(prior), isinstance(prior.shape, PriorSet)
    xp = library_for(ends)
    widths = xp.log(ends[:, 1] / ends[:, 0]) * (0.85 + 0.15 * math.sqrt(size))
    turns = 1.5 * ends[2, 1] * widths[0], 1.5 * widths[1], (2 if learned else 6) * widths[2], widths[3]
    return tuple(map(places_for, ranged, turns, (7, 7, 5, 5)))


def effort_for(prior: Weibull, records: Records, size: int) -> Effort:
    ends, grid, learned = _ends(prior)[0], weibull_grid(prior, size), isinstance(prior.shape, PriorSet)
    if not learned or is_traced(prior, records):
        return Effort(grid, _USUAL_SHAPES * learned)
    *ends_and_peak, narrowest = _likely_shapes(WeibullLaw(ends, records, 0.0, {}, size, Effort(grid, 0)))
    first, last = _stretched(*ends_and_peak)
    wanted = _USUAL_SHAPES * 1.1 * (last - first) / narrowest * (0.85 + 0.15 * math.sqrt(size))
    return Effort(grid, int(np.clip(8 * math.ceil(wanted / 8), _USUAL_SHAPES, _MOST_SHAPES)))


def weibull_law(prior: Weibull, records: Records, now: Numeric, size: int, effort: Effort) -> WeibullLaw:
    law = WeibullLaw(_ends(prior)[0], records, now, {}, size, effort)
    if not effort.shapes:
        return law
    xp, (low, high, peak, _) = library_for(law), _likely_shapes(law)
    first, last = _stretched(low, high, peak)

    def nodes(count: int) -> _Seen:
        s = first + (last - first) * np.linspace(0, 1, count)
        seen = _seen(records, xp.exp(peak - 1 + s - xp.exp(-s)))
        return seen._replace(log_density=seen.log_density + xp.log1p(xp.exp(-s)))

    return replace(law, nodes={ROUGH: nodes(effort.shapes), FINE: nodes(2 * effort.shapes)})
