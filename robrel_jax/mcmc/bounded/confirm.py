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
    """Holds arrays of [side, entry]."""

    value: np.ndarray
    error: np.ndarray  # of the fit and of the search together
    point: np.ndarray
    mixed: np.ndarray  # whether the chains agree and have enough effective draws
    heavy: np.ndarray  # whether a mean rests on a few far draws
    needed: np.ndarray  # the `draws` that would give the precision, or 0 if it is met


def fresh_pools(work: Work, points: np.ndarray) -> list[Pool]:
    """Gives for each point a pool of one fresh fit, there or very near."""
    posterior = work.sampler.posterior
    pools = list[Pool]()
    chosen = []
    for point in points:
        if pools:
            units = posterior.space.box.units(np.array([point, *(pool.fits[0].point for pool in pools)]))
            nearest = pools[np.argmin(np.sum((units[1:] - units[0]) ** 2, axis=1))]
            if weights.suffice(nearest.scored(point)[0], _SHARED * nearest.mixture.size):
                chosen.append(nearest)
                continue
        pools.append(Pool.of(posterior.moving, [work.fresh(point, _FIRST_SLABS)]))
        chosen.append(pools[-1])
    return chosen


def _error_of_chance(estimate: estimates.Estimate) -> float:
    """Gives half the way to the farther of Wilson's limits, since a rarely seen event has too small an error."""
    return float(np.hypot(estimate.error, 1 / estimate.ess) + abs(1 - 2 * estimate.value) / estimate.ess)


def _estimated(pool: Pool, goal: Goals, point: np.ndarray) -> tuple[float, float, bool, bool]:
    draw_weights = pool.scored(point)[0]
    values, draw_weights = map(
        pool.fits[0].by_chain, (goal.signed(pool, point, draw_weights)[..., 0] * goal.sign[0], draw_weights)
    )
    if goal.level is None:
        estimate = estimates.mean(values, draw_weights)
        heavy = weights.is_heavy(np.abs(values - np.median(values)))
        error = _error_of_chance(estimate) if np.isin(values, (0, 1)).all() else estimate.error
    else:
        level = goal.level[0] if goal.sign[0] > 0 else 1 - goal.level[0]
        estimate = estimates.quantile(values, draw_weights, level)
        error = estimate.error
        heavy = min(level, 1 - level) * values.size < 10
    mixed = estimate.r_hat < _WORST_R_HAT and estimate.ess > _FEWEST_EFFECTIVE
    return estimate.value + 0.0, error, mixed, heavy


def confirm(work: Work, goals: Goals, extremes: Extremes) -> Confirmed:
    """Estimates each extreme afresh.

    The chains run on until the errors are under the precision times the width, if they can.
    """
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
    confirmed = Confirmed(
        value, error + regret, points, mixed > 0, heavy > 0, np.where(error + regret > allowed, needed, 0)
    )
    # Bounds that nearly coincide can cross by chance.
    return Confirmed(np.sort(value, axis=0), *confirmed[1:])
