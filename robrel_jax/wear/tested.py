"""A nonparametric type, in a system that may have run until some age, its `start`.

With strength n and prior mean y(t), a unit that works at the start outlives t with a chance that is Beta(a, b). Here a
is n y(t) + the tested units that outlived t, and b is n (y(start) − y(t)) + those that failed in between. The
coordinates are y(t), n, the fate of the censored units, and how much of what failed by t had done so by the start.
"""

import math
from dataclasses import replace
from typing import Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.arrays import Array, Numeric, entry, pytree, static, tiny
from robrel_jax.numerics.special import beta_binomial_pmf
from robrel_jax.optimise.grid import Grid
from robrel_jax.priors.sets import Interval, PriorSet
from robrel_jax.runtime import glue
from robrel_jax.runtime.stages import staged
from robrel_jax.runtime.tracers import is_traced
from robrel_jax.system.evidence import Evidence, PriorTable, Tests, gather, stack_tests
from robrel_jax.wear.law import Point, Resolution, place_counts

_KNEE = 0.3  # the strength below which it hardly matters
_USUAL_STRENGTHS = 10  # places on the grid, for a set whose ends are traced


def _between(ends: Interval, share: Numeric) -> jax.Array:
    return cast(jax.Array, ends.lower * (1 - share) + ends.upper * share)


@pytree
class TestedLaw:
    """This is the `Law` of a nonparametric type."""

    __test__ = False  # pytest would take the name for a test class

    prior: PriorSet | PriorTable
    tests: Tests  # of this one type, as `stack_tests` gives them
    grid: Grid
    size: int = static()
    independent: bool = static()  # whether censoring is taken to be so

    @property
    def rising(self) -> tuple[int, ...]:
        """Every coordinate but the strength raises a unit's chance of working."""
        return 0, 2, 3

    @property
    def steps(self) -> list[Array]:
        """The chances jump at the times of the tests, and at the rows of a table of priors."""
        table_times = self.prior.times if isinstance(self.prior, PriorTable) else None
        return [times.ravel() for times in (self.tests.times, self.tests.upper, table_times) if times is not None]

    def evidence(self, start: Numeric, times: Array) -> Evidence:
        """Gives arrays over the times. The units that had surely failed by the start are left out."""
        tests = self.tests
        latest = tests.times if tests.upper is None else tests.upper
        is_gone = (tests.failed > 0) & (latest <= start) & (start > 0)
        evidence = gather(times, [self.prior], replace(tests, counts=tests.counts * ~is_gone), self.independent)
        return cast(Evidence, jax.tree.map(lambda by_type: by_type[:, 0], evidence))

    def _surely_lost(self, start: Numeric, times: Array, lost_by_then: Array) -> Array:
        """Counts the failures between the start and each time, without those whose intervals began before it."""
        tests = self.tests
        if tests.upper is None:
            return lost_by_then
        is_inside = (tests.failed > 0) & ((tests.times > start) | (start == 0)) & (tests.upper <= times[:, None])
        return jnp.sum(is_inside * tests.counts, axis=-1)

    def _posterior(self, point: Point, start: Numeric, times: Array) -> tuple[jax.Array, jax.Array, PriorSet]:
        """Gives a and b at each time, and the prior."""
        mean_share, strength_share, fate, past_share = point
        evidence = self.evidence(start, jnp.append(times, start))
        prior, survivors, failures = entry(evidence, slice(-1))
        at_start = entry(evidence, -1)
        mean_at_start = jax.tree.map(lambda end: jnp.where(start > 0, end, 1.0), at_start.prior.mean)
        unknown_at_start = jnp.where(start > 0, at_start.survivors.upper - at_start.survivors.lower, 0.0)

        mean = _between(prior.mean, mean_share)
        weakest, strongest = prior.strength.lower, prior.strength.upper
        log_width = jnp.log1p((strongest - weakest) / (weakest + _KNEE))
        strength = weakest + (weakest + _KNEE) * jnp.expm1(strength_share * log_width)
        most_lost = _between(failures, fate)
        least_lost = jnp.maximum(most_lost - unknown_at_start, self._surely_lost(start, times, failures.upper))
        most_drop = jnp.maximum(mean_at_start.upper - mean, 0.0)
        least_drop = jnp.maximum(mean_at_start.lower - mean, 0.0)
        drop = _between(Interval(most_drop, least_drop), past_share)
        a = _between(survivors, fate) + strength * mean
        b = _between(Interval(most_lost, least_lost), past_share) + strength * drop

        # With no weight on either side, the limit is that of the prior mean, or anything if that is 0 too.
        has_mean = mean + drop > 0
        limit_a = tiny() ** 0.25 * jnp.where(has_mean, mean, mean_share)
        limit_b = tiny() ** 0.25 * jnp.where(has_mean, drop, 1 - mean_share)
        return jnp.where(a + b == 0, limit_a, a), jnp.where(a + b == 0, limit_b, b), PriorSet(mean, strength)

    def chances(self, point: Point, start: Numeric, times: Array, fineness: int) -> jax.Array:
        """Gives the Beta-binomial chances of each number working."""
        a, b, _ = self._posterior(point, start, times)
        is_later = (times > start) | (start == 0)
        all_work = np.arange(self.size + 1) == self.size
        return jnp.where(is_later[:, None], beta_binomial_pmf(self.size, a, b).T, all_work)

    def described(self, point: Point, start: Numeric, time: Numeric) -> dict[str, jax.Array]:
        """Gives the prior at one time, with the two shapes of its posterior."""
        a, b, prior = entry(self._posterior(point, start, jnp.reshape(time, 1)), 0)
        return {"mean": prior.mean, "strength": prior.strength, "posterior.a": a, "posterior.b": b}

    def work(self, fineness: int) -> int:
        """Allows a few operations for each unit."""
        return 4 * self.size

    def replaced(self, size: int, grid: Grid) -> Self:
        """Gives the same law for another number of units, or with another grid."""
        return replace(self, size=size, grid=grid)


@staged()
def _strength_count(strength: Interval) -> jax.Array:
    weakest, strongest = lax.stop_gradient((strength.lower, strength.upper))
    return place_counts(1.5 * jnp.log(jnp.max((strongest + _KNEE) / (weakest + _KNEE))))


def tested_resolution(
    prior: PriorSet | PriorTable, tests: Tests, size: int, is_running: bool, independent: bool
) -> Resolution:
    """Gives the resolution that these numbers need. Traced ones cannot say, and get a usual one."""
    mean_count = 3 + 2 * round(math.sqrt(size))
    strength_count = _USUAL_STRENGTHS if is_traced(prior.strength) else int(_strength_count(prior.strength))
    is_censored = is_traced(tests.failed) or tests.upper is not None or not np.all(tests.failed)
    fate_count = mean_count if is_censored and not independent else 1
    return Resolution((mean_count, strength_count, fate_count, 3 if is_running else 1))


def tested_law(
    prior: PriorSet | PriorTable, tests: Tests, size: int, resolution: Resolution, independent: bool
) -> TestedLaw:
    """Makes the law of `size` units of a type."""
    mean_count, most_strengths, fate_count, past_count = resolution.grid
    strength_count = glue.minimum(_strength_count(prior.strength), most_strengths)
    counts = glue.asarray([mean_count, strength_count, fate_count, past_count])
    return TestedLaw(prior, stack_tests([tests]), Grid(counts, resolution.grid), size, independent)
