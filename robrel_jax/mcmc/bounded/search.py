"""The extremes of a pool's estimates over a box, with fits added until the noise in them misleads little."""

from typing import NamedTuple

import jax
import numpy as np

from robrel_jax.arrays import Array, entry
from robrel_jax.mcmc.bounded import weights
from robrel_jax.mcmc.bounded.goals import Goals, Reading
from robrel_jax.mcmc.bounded.pool import Pool, by_batch
from robrel_jax.mcmc.bounded.sampler import BATCHES
from robrel_jax.mcmc.bounded.space import Box
from robrel_jax.mcmc.bounded.work import Work
from robrel_jax.optimise.descent import Effort
from robrel_jax.optimise.search import Starts, descend
from robrel_jax.runtime.glue import stack_trees
from robrel_jax.runtime.padding import padded_size

_EFFORT = Effort(points=0, starts=1, max_steps=100, smooth=True, memory=6, tolerance=0.01)
_MOST_ROUNDS = 8
_MOST_REFINEMENTS = 3
_NEAR = 0.3  # of each range
_FAIR_WEIGHT = 2.0  # times that of a draw in a fit of the point's own
_TAIL_ERRORS = 6.0  # three, of draws that come in runs of about four
_SIGNS = np.array([[(-1) ** (i & j).bit_count() for i in range(BATCHES)] for j in range(1, BATCHES)])
_HALVES = 1.0 * np.vstack([_SIGNS > 0, _SIGNS < 0])  # of the batches, in ways that are as unlike as can be


class Extremes(NamedTuple):
    """Holds arrays that run over the goals first."""

    point: np.ndarray
    value: np.ndarray  # as the pool has it, so favoured by its noise
    error: np.ndarray
    regret: np.ndarray  # how far the true value there is expected to fall short of the true extreme
    rival: np.ndarray  # the point that most of that is owed to
    is_sure: np.ndarray  # false where a better point may have been missed


class _Table(NamedTuple):
    """Holds mean gains of [point, goal], and −inf where the pool does not reach."""

    points: np.ndarray
    whole: np.ndarray
    halves: np.ndarray  # [point, half, goal]
    tail_allowance: np.ndarray  # how much higher they may be, where a few heavy draws stand for the highest gains


def _tail_allowance(draw_weights: np.ndarray, gains: np.ndarray, goals: Goals) -> np.ndarray:
    """Estimates how much higher the mean gains may be.

    Good weights may yet be poor in the tail that a goal rests on. Batches then lack the draws to show it.
    """
    excess = draw_weights - _FAIR_WEIGHT / draw_weights.shape[1]
    heavy = excess > 0
    if not heavy.any():
        return np.zeros(len(goals))
    above = np.maximum(gains[heavy] - np.tensordot(draw_weights, gains, 2), 0.0)
    size = above.max(axis=0) + 1e-300
    seen = _TAIL_ERRORS * size * np.sqrt((draw_weights * excess)[heavy] @ (above / size) ** 2)
    never = np.all(gains == (np.minimum(goals.sign, 0.0) if goals.level is None else 0.0), axis=(0, 1))
    return np.asarray(np.where(never, _TAIL_ERRORS * excess.max(), seen))


def _tabulated(pool: Pool, goals: Goals, thresholds: np.ndarray, points: np.ndarray, least: float) -> _Table:
    sums = np.zeros((len(points), BATCHES, len(goals)))
    masses = np.ones((len(points), BATCHES, 1))
    gains = None
    reached = np.zeros(len(points), dtype=bool)
    tail_allowance = np.zeros((len(points), len(goals)))
    for i, draw_weights in enumerate(pool.weights_at(points)):
        if weights.effective_size(draw_weights) >= least:
            if gains is None or goals.columns.reader.direct:
                gains = goals.gains(goals.signed(pool, points[i], draw_weights), thresholds)
            sums[i] = by_batch(draw_weights[..., None], gains)[:, 0]
            reached[i] = True
            masses[i, :, 0] = draw_weights.reshape(len(draw_weights), BATCHES, -1).sum(axis=(0, 2))
            tail_allowance[i] = _tail_allowance(draw_weights, gains, goals)
    whole = np.where(reached[:, None], sums.sum(axis=1), -np.inf)
    halves = np.where(reached[:, None, None], _HALVES @ sums / (_HALVES @ masses), -np.inf)
    return _Table(points, whole, halves, tail_allowance)


def _starts(box: Box, table: _Table) -> np.ndarray:
    """Gives and the best that is far from it, as [start, goal, coordinate], for each goal the best point."""
    units = box.units(table.points)
    best = np.argmax(table.whole, axis=0)
    far = np.stack([np.abs(units - units[i]).max(axis=1) > _NEAR for i in best], axis=1) & np.isfinite(table.whole)
    second = np.where(far.any(axis=0), np.argmax(np.where(far, table.whole, -np.inf), axis=0), best)
    return np.asarray(units[np.stack([best, second])])


def _climbed(
    pool: Pool, box: Box, goals: Goals, thresholds: np.ndarray, starts: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Gives the best end of each goal's local searches, and whether it came to rest."""
    owner = np.tile(np.arange(len(goals)), len(starts))
    region = box.warped

    def evaluate(walks: Array, warped: Array, is_going: Array) -> tuple[np.ndarray, np.ndarray]:
        values = np.zeros(len(walks))
        gradients = np.zeros(warped.shape)
        going = np.flatnonzero(is_going)
        points, point_of_walk = np.unique(box.from_warped(np.asarray(warped)[going]), axis=0, return_inverse=True)
        for index, point in enumerate(points):
            at_point = going[point_of_walk == index]
            asked = owner[walks[at_point]]
            means, slopes = goals[asked].slopes(pool, point, thresholds[asked])
            values[at_point] = -means / noise[asked]
            gradients[at_point] = -slopes.mean(axis=0) * box.stretch(point) / noise[asked, None]
        return values, gradients

    count = len(owner)
    regions = jax.tree.map(lambda end: np.tile(end, (count, 1)), region)
    first_points = Starts(regions, starts.reshape(count, -1), np.ones(count), np.ones(count, dtype=bool))
    ends = descend(evaluate, first_points, _EFFORT, padded_size(count, 64))
    best = np.argmin(ends.value.reshape(len(starts), -1), axis=0) * len(goals) + np.arange(len(goals))
    return box.points(np.asarray(ends.unit, dtype=float)[best]), np.asarray(ends.done)[best]


def _regret(table: _Table, goal: int, here: int, rivals: np.ndarray) -> tuple[float, int]:
    """Estimates what it costs to choose among these points by half the draws, which err from all as all do from the
    truth.
    """
    rows = np.append(here, rivals)
    chosen = rows[np.argmax(table.halves[rows, :, goal], axis=0)]
    losses = np.maximum(table.whole[here, goal] - table.whole[chosen, goal], 0.0)
    return float(losses.mean()), int(chosen[np.argmax(losses)])


def _threats(table: _Table, units: np.ndarray, goal: int, here: int) -> np.ndarray:
    """Gives what each point may gain over the chosen one. Points near it err as it does, so their allowances cancel."""
    nearness = np.maximum(1 - np.abs(units - units[here]).max(axis=1) / _NEAR, 0.0)
    whole, tail_allowance = table.whole[:, goal], table.tail_allowance[:, goal]
    return np.asarray((whole + tail_allowance - whole[here] - nearness * tail_allowance[here]) / 2)


def _highest_gains(
    pool: Pool, box: Box, goals: Goals, thresholds: np.ndarray, noise: np.ndarray, known: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Gives the regret, the rival, and whether the search ended, for each goal the point."""
    table = _tabulated(pool, goals, thresholds, np.vstack([box.survey(), known]), pool.least)
    for _ in range(_MOST_ROUNDS):
        points, rested = _climbed(pool, box, goals, thresholds, _starts(box, table), noise)
        ends, places = np.unique(points, axis=0, return_inverse=True)
        axes = np.stack([box.axes_through(end) for end in ends])
        here = len(table.points) + places
        along = len(table.points) + len(ends) + np.arange(axes[..., 0].size).reshape(axes.shape[:-1])[places]
        probed = _tabulated(pool, goals, thresholds, np.vstack([ends, axes.reshape(-1, ends.shape[1])]), pool.least / 2)
        table = _Table(*map(np.concatenate, zip(table, probed, strict=True)))
        beaten = table.whole.max(axis=0) > table.whole[here, np.arange(len(goals))] + 0.1 * noise
        if not beaten.any():
            break
    regrets = np.zeros(len(goals))
    rivals = np.zeros(len(goals), dtype=int)
    units = box.units(table.points)
    for goal in range(len(goals)):
        # A survey of many coordinates is too sparse to show that each of them can be wrong at once.
        anywhere, rivals[goal] = _regret(table, goal, here[goal], np.arange(len(table.points)))
        regrets[goal] = max(anywhere, sum(_regret(table, goal, here[goal], axis)[0] for axis in along[goal]))
        threats = _threats(table, units, goal, here[goal])
        if threats.max() > regrets[goal]:
            regrets[goal] = threats.max()
            rivals[goal] = np.argmax(threats)
    return points, regrets, table.points[rivals], rested & ~beaten


def _readings(pool: Pool, goals: Goals, points: np.ndarray) -> Reading:
    """Reads each goal at its own point."""
    distinct, places = np.unique(points, axis=0, return_inverse=True)
    fields = np.zeros((len(Reading._fields), len(goals)))
    for place, point in enumerate(distinct):
        fields[:, places == place] = goals[places == place].read(pool, point)
    return Reading(*fields)


def _searched(pool: Pool, box: Box, goals: Goals, precision: float) -> tuple[Extremes, np.ndarray]:
    """Searches one pool. It also gives the regret that can be borne at each extreme.

    That is little beside the error of a fresh fit, or beside the error that is allowed.
    """
    known = np.array([fit.point for fit in pool.fits if box.holds(fit.point)] or [box.centre])
    readings = stack_trees([goals.read(pool, point) for point in known])
    first = np.argmax(readings.value, axis=0)
    every = np.arange(len(goals))
    points = known[first]
    best = Reading(*(part[first, every] for part in readings))
    per_fit = np.sqrt(2 * pool.mixture.shape[1])
    regrets = np.zeros(len(goals))
    rivals = points.copy()
    has_ended = np.ones(len(goals), dtype=bool)
    going = every[: len(goals) * box.free.any()]
    for _ in range(_MOST_ROUNDS):
        if not going.size:
            break
        open_goals = goals[going]
        old = entry(best, going)
        noise = np.where(old.deviation > 0, old.deviation, readings.deviation.max(axis=0)[going]) / per_fit
        noise = np.maximum(noise, 1e-10 * np.abs(old.value) * (goals.level is None) + 1e-100)
        ends, regrets[going], rivals[going], has_ended[going] = _highest_gains(
            pool, box, open_goals, old.value, noise, np.vstack([known, points[going]])
        )
        new = _readings(pool, open_goals, ends)
        better = new.value >= old.value
        points[going[better]] = ends[better]
        for kept, fresh in zip(best, new, strict=True):
            kept[going[better]] = fresh[better]
        # A quantile that has risen sets a new threshold.
        going = going[(new.value > old.value + noise * new.scale) & (goals.level is not None)]
    has_ended[going] = False
    extremes = Extremes(points, best.value, best.error, regrets * best.scale, rivals, has_ended)
    noise = best.scale * best.deviation / per_fit
    width = best.value - readings.value.min(axis=0)
    return extremes, np.clip(0.3 * precision * width, noise / 20, noise / 2)


def search(work: Work, pool: Pool, box: Box, goals: Goals) -> Extremes:
    """Finds the extremes over a box, and adds fits where the pool is too poor or too noisy to be trusted."""
    extremes, borne = _searched(pool, box, goals, work.precision)
    for turn in range(_MOST_ROUNDS + 1):
        poor = np.array(
            [not weights.suffice(draw_weights, pool.least) for draw_weights in pool.weights_at(extremes.point)]
        )
        misled = (extremes.regret > borne) & (turn < _MOST_REFINEMENTS)
        wanted = np.unique(np.vstack([extremes.point[poor | misled], extremes.rival[misled]]), axis=0)
        if turn == _MOST_ROUNDS or not (fits := work.more(wanted, pool.fits, 2**turn if misled.any() else 1)):
            break
        pool = pool.joined(fits)
        again = np.flatnonzero(poor | misled)
        better, borne[again] = _searched(pool, box, goals[again], work.precision)
        for kept, fresh in zip(extremes, better, strict=True):
            kept[again] = fresh
    return extremes._replace(is_sure=extremes.is_sure & ~poor)
