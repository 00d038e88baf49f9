"""The value at each extreme, from draws that the search never saw, so that its choice cannot bias them."""

from functools import cache
from typing import NamedTuple

import numpy as np

from robrel_jax.mcmc import estimates
from robrel_jax.mcmc.bounded import weights
from robrel_jax.mcmc.bounded.goals import Goals
from robrel_jax.mcmc.bounded.pool import Pool
from robrel_jax.mcmc.bounded.search import Extremes
from robrel_jax.mcmc.bounded.work import Work

_FIRST_SLABS, _MOST_SLABS = 2, 32
_SHARED = 0.8  # a fresh fit serves a neighbouring extreme too, if this share of its draws stays effective there
_FEWEST_EFFECTIVE, _WORST_R_HAT = 100, 1.05


class Confirmed(NamedTuple):
    """Arrays of [side, entry]."""

    value: np.ndarray
    error: np.ndarray  # of the fit and of the search together
    point: np.ndarray
    mixed: np.ndarray  # whether the chains agree and have enough effective draws
    heavy: np.ndarray  # whether a mean rests on a few far draws
    needed: np.ndarray  # the `draws` that would give the precision, or 0 if it is met


def fresh_pools(work: Work, points: np.ndarray) -> list[Pool]:
    """For each point a pool of one fresh fit, there or very near."""
    posterior = work.sampler.posterior
    pools = list[Pool]()
    found = []
    for point in points:
        if pools:
            units = posterior.space.box.units(np.array([point, *(pool.fits[0].point for pool in pools)]))
            nearest = pools[np.argmin(np.sum((units[1:] - units[0]) ** 2, axis=1))]
            if weights.suffice(nearest.scored(point)[0], _SHARED * nearest.mixture.size):
                found.append(nearest)
                continue
        pools.append(Pool.of(posterior.moving, [work.fresh(point, _FIRST_SLABS)]))
        found.append(pools[-1])
    return found


def _error_of_chance(found: estimates.Estimate) -> float:
    """Half the way to the farther of Wilson's limits, since an event seen too seldom has too small an error as well."""
    return float(np.hypot(found.error, 1 / found.ess) + abs(1 - 2 * found.value) / found.ess)


def _estimated(pool: Pool, goal: Goals, point: np.ndarray) -> tuple[float, float, bool, bool]:
    own = pool.scored(point)[0]
    values, own = map(pool.fits[0].by_chain, (goal.signed(pool, point, own)[..., 0] * goal.sign[0], own))
    if goal.level is None:
        found = estimates.mean(values, own)
        heavy = weights.is_heavy(np.abs(values - np.median(values)))
        error = _error_of_chance(found) if np.isin(values, (0, 1)).all() else found.error
    else:
        level = goal.level[0] if goal.sign[0] > 0 else 1 - goal.level[0]
        found = estimates.quantile(values, own, level)
        error = found.error
        heavy = min(level, 1 - level) * values.size < 10
    mixed = found.r_hat < _WORST_R_HAT and found.ess > _FEWEST_EFFECTIVE
    return found.value + 0.0, error, mixed, heavy


def confirm(work: Work, goals: Goals, extremes: Extremes) -> Confirmed:
    """The chains run on until the errors are under the precision times the width, if that is in reach."""
    pools = fresh_pools(work, extremes.point)
    regret = extremes.regret.reshape(2, -1)
    slabs = np.full(regret.shape, _FIRST_SLABS)

    @cache
    def lengthened(pool: Pool, count: int) -> Pool:
        return Pool.of(pool.moving, [work.fresh(pool.fits[0].point, count)])

    @cache
    def estimated(goal: int, count: int) -> tuple[float, float, bool, bool]:
        return _estimated(lengthened(pools[goal], count), goals[[goal]], extremes.point[goal])

    while True:
        table = np.array([estimated(goal, int(count)) for goal, count in enumerate(slabs.flat)])
        value, error, mixed, heavy = table.T.reshape(-1, *slabs.shape)
        allowed = work.precision * np.abs(value[1] - value[0])
        with np.errstate(all="ignore"):
            wanted = np.where(error > 0, slabs * (error / np.maximum(allowed - regret, 0.0)) ** 2, 0.0)
        longer = ((wanted > slabs) & (wanted < 2 * _MOST_SLABS) | (mixed == 0) & (slabs < 8)) & (slabs < _MOST_SLABS)
        if not longer.any():
            break
        hosts = [pool for pool, short in zip(pools, longer.flat, strict=True) if short]
        slabs = np.where(np.reshape([pool in hosts for pool in pools], slabs.shape), 2 * slabs, slabs)
    with np.errstate(all="ignore"):
        first = error * np.sqrt(slabs / _MOST_SLABS) + regret  # at the greatest length that these `draws` allow
        needed = 2 * work.sampler.sizes.length * np.maximum(1.2 * (first / allowed) ** 2, 2)
    points = extremes.point.reshape(*slabs.shape, -1)
    found = Confirmed(
        value, error + regret, points, mixed > 0, heavy > 0, np.where(error + regret > allowed, needed, 0)
    )
    # Bounds that nearly coincide can cross by chance.
    return Confirmed(np.sort(value, axis=0), *found[1:])
