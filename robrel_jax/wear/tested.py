"""A nonparametric type, in a system that may have run until `now`.

With strength n and prior mean y(t), a unit that works now outlives t with a chance that is Beta(n y(t) + the tested
units that outlived t, n (y(now) − y(t)) + those that failed in between). The coordinates are y(t), n, the fate of the
censored units, and how much of what failed by t had done so by now.
"""

import math
from dataclasses import replace
from typing import Self, cast

import jax
import numpy as np

from robrel_jax.arrays import Array, Numeric, entry, pytree, static, tiny
from robrel_jax.numerics.special import binomial_coefficients
from robrel_jax.priors.sets import Interval, PriorSet
from robrel_jax.runtime.tracers import library_for
from robrel_jax.system.evidence import Evidence, PriorTable, Tests, gather, stack_tests
from robrel_jax.wear.law import Axes, Grid, axes_of, places_for

_KNEE = 0.3  # below which a strength hardly matters


def _beta_binomial(a: Array, b: Array, size: int) -> Array:
    xp, steps = library_for(a, b), np.arange(size)
    scale, one = (a + b + size / 3)[..., None], xp.ones((*a.shape, 1))
    works, fails = (xp.concatenate([one, xp.cumprod((own[..., None] + steps) / scale, -1)], -1) for own in (a, b))
    terms = binomial_coefficients(size) * works * fails[..., ::-1]
    return cast(Array, terms / terms.sum(axis=-1, keepdims=True))


@pytree
class TestedLaw:
    __test__ = False  # pytest would take the name for a test class

    prior: PriorSet | PriorTable
    tests: Tests  # of one type, stacked
    now: Numeric
    size: int = static()
    grid: Grid = static()
    independent: bool = static()

    @property
    def rising(self) -> tuple[int, ...]:
        return 0, 2, 3

    @property
    def steps(self) -> list[Array]:
        """Times at which its chances may jump. Padding is infinite."""
        own = self.tests.times, self.tests.upper, self.prior.times if isinstance(self.prior, PriorTable) else None
        return [times.ravel() for times in own if times is not None]

    def evidence(self, times: Array) -> Evidence:
        """Arrays shaped like the times, without the units that had surely failed by now."""
        own, latest = self.tests, self.tests.times if self.tests.upper is None else self.tests.upper
        gone = (own.failed > 0) & (latest <= self.now) & (self.now > 0)
        found = gather(times.ravel(), [self.prior], replace(own, counts=own.counts * ~gone), self.independent)
        return cast(Evidence, jax.tree.map(lambda leaf: leaf.reshape(times.shape), found))

    def _at_now(self) -> tuple[Interval, Array]:
        """The prior mean, and how many tested units may or may not have failed."""
        xp = library_for(self)
        known = entry(self.evidence(xp.asarray(self.now)[None]), 0)
        mean = jax.tree.map(lambda end: xp.where(self.now > 0, end, 1.0), known.prior.mean)
        return mean, xp.where(self.now > 0, known.survivors.upper - known.survivors.lower, 0.0)

    def _shapes(self, axes: Axes, times: Array) -> tuple[Array, Array, PriorSet]:
        """Of the Beta law, as [item, each coordinate, time]."""
        xp, (earlier, doubtful) = library_for(self, axes, times), self._at_now()
        prior, survivors, failures = self.evidence(times[:, None, None, None, None])
        edge, place, fate, past = (
            own.reshape(len(own), *(-1 if j == i else 1 for j in range(len(axes))), 1) for i, own in enumerate(axes)
        )
        mean = prior.mean.lower * (1 - edge) + prior.mean.upper * edge
        low, high = prior.strength.lower, prior.strength.upper
        strength = low + (low + _KNEE) * xp.expm1(place * xp.log1p((high - low) / (low + _KNEE)))
        lasted = survivors.lower * (1 - fate) + survivors.upper * fate
        lost = failures.lower * (1 - fate) + failures.upper * fate
        lost = lost * (1 - past) + xp.maximum(lost - doubtful, self._surely_lost(times, failures.upper)) * past
        drop = xp.maximum(earlier.upper - mean, 0.0) * (1 - past) + xp.maximum(earlier.lower - mean, 0.0) * past
        a, b = lasted + strength * mean, lost + strength * drop
        # With no weight on either side, the limit is that of the prior mean, or anything if that is 0 too.
        empty, scale = a + b == 0, tiny() ** 0.25
        odds = xp.where(mean + drop > 0, mean, edge), xp.where(mean + drop > 0, drop, 1 - edge)
        return xp.where(empty, scale * odds[0], a), xp.where(empty, scale * odds[1], b), PriorSet(mean, strength)

    def _surely_lost(self, times: Array, by_then: Array) -> Array:
        """Between now and each time. `by_then` also has those whose intervals began by now."""
        own = self.tests
        if own.upper is None:
            return by_then
        inside = (own.failed > 0) & ((own.times > self.now) | (self.now == 0)) & (own.upper <= times[..., None])
        return cast(Array, (inside * own.counts).sum(axis=-1).reshape(by_then.shape))

    def chances(self, axes: Axes, times: Array, fineness: int) -> Array:
        xp = library_for(self, axes, times)
        a, b = xp.broadcast_arrays(*self._shapes(axes, times)[:2])
        found = _beta_binomial(a, b, self.size)
        found = found.reshape(len(found), -1, times.shape[1], self.size + 1)
        later = (times[:, None, :, None] > self.now) | (self.now == 0)
        return cast(Array, xp.where(later, found, 1.0 * (np.arange(self.size + 1) == self.size)))

    def work(self, places: Grid, fineness: int) -> int:
        return math.prod(places) * self.size + self.tests.times.size * (self.tests.upper is not None)

    def described(self, points: Array, times: Array) -> dict[str, Array]:
        a, b, prior = jax.tree.map(lambda leaf: leaf.ravel(), self._shapes(axes_of(points), times[:, None]))
        return {"mean": prior.mean, "strength": prior.strength, "posterior.a": a, "posterior.b": b}

    def of_one(self) -> Self:
        return replace(self, size=1)

    def from_new(self) -> Self:
        return replace(self, now=0.0)


def grid_for(prior: PriorSet | PriorTable, tests: Tests, size: int, running: bool, independent: bool) -> Grid:
    xp, low, high = library_for(prior), prior.strength.lower, prior.strength.upper
    width = 1.5 * xp.log((high + _KNEE) / (low + _KNEE))
    ranged = library_for(tests) is not np or tests.upper is not None or not np.all(tests.failed)
    fates = 3 + 2 * round(math.sqrt(size)) if ranged and not independent else 1
    return 3 + 2 * round(math.sqrt(size)), places_for(True, width, 9), fates, 3 if running else 1


def tested_law(
    prior: PriorSet | PriorTable, tests: Tests, now: Numeric, size: int, grid: Grid, independent: bool
) -> TestedLaw:
    return TestedLaw(prior, stack_tests([tests]), now, size, grid, independent)
