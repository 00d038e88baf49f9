"""Extremes in a set that is too large for reweighting to reach all of it.

Where a goal moves one way with a hyperparameter at every fit, its extreme is on that wall of the set. What is left is
a smaller face, which fits can cover or which can be narrowed in turn.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from robrel_jax.arrays import entry
from robrel_jax.mcmc.bounded.goals import Goals, Reading
from robrel_jax.mcmc.bounded.pool import Pool, error_of
from robrel_jax.mcmc.bounded.sampler import Fit
from robrel_jax.mcmc.bounded.search import Extremes, search
from robrel_jax.mcmc.bounded.space import Box
from robrel_jax.mcmc.bounded.work import Cover, Work
from robrel_jax.priors.sets import Simplex, fill_in_order
from robrel_jax.runtime.glue import stack_trees

_ATTEMPTS = 3


class _Evidence(NamedTuple):
    """Holds what the draws of each fit alone say of one goal."""

    readings: Reading  # [fit]
    slopes: np.ndarray  # [batch, fit, coordinate], by the warped coordinates


def _evidence(pool: Pool, fits: Sequence[Fit], box: Box, goal: Goals) -> _Evidence:
    readings, slopes = [], []
    for fit in fits:
        alone = Pool.of(pool.moving, [fit])
        reading = goal.read(alone, fit.point)
        readings.append(reading)
        slopes.append(goal.slopes(alone, fit.point, reading.value)[1][:, 0] * reading.scale * box.stretch(fit.point))
    return _Evidence(Reading(*(part[:, 0] for part in stack_trees(readings))), np.stack(slopes, axis=1))


def _scores(slopes: np.ndarray) -> np.ndarray:
    """Gives each slope in its standard errors."""
    mean = slopes.mean(axis=0)
    return np.asarray(np.nan_to_num(mean / (error_of(slopes) + 1e-3 * np.abs(mean) + 1e-300)))


def _is_rising(slopes: np.ndarray) -> np.ndarray:
    """Says whether some fit shows a rise. For slopes of 0 the sum passes the limit about once in a thousand times."""
    count = slopes.shape[1]
    return np.asarray(np.sum(np.maximum(_scores(slopes), 0.0) ** 2, axis=0) > 0.6 * count + 4 * np.sqrt(count) + 12)


def _exits(box: Box, corner: np.ndarray, slopes: np.ndarray) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Gives for each part of the box its coordinates, the slopes along its edges from the corner, and their lengths."""
    parts = []
    place = np.arange(corner.size)
    for i in np.flatnonzero(box.free & ~box.plain.in_simplex):
        inward = 1.0 if corner[i] == box.lower[i] else -1.0
        parts.append((place == i, inward * slopes[..., [i]], np.asarray(box.warped.width)[[i]]))
    for start, stop in box.simplices:
        run = (place >= start) & (place < stop)
        capacity = np.minimum.outer((box.upper - corner) * run, (corner - box.lower) * run)
        takers, givers = np.nonzero((capacity > 1e-12) & ~np.eye(corner.size, dtype=bool))
        parts.append((run, slopes[..., takers] - slopes[..., givers], capacity[takers, givers]))
    return parts


def _corner(box: Box, slopes: np.ndarray) -> np.ndarray:
    """Gives the corner that the slopes point to."""
    is_increasing = _is_rising(slopes)
    falls = _is_rising(-slopes)
    corner = np.where(
        np.where(is_increasing != falls, is_increasing, _scores(slopes).sum(axis=0) > 0), box.upper, box.lower
    )
    for start, stop in box.simplices:
        run = slice(start, stop)
        rank = np.argsort(np.argsort(-slopes[..., run].mean(axis=(0, 1))))
        corner[run] = fill_in_order(Simplex(box.lower[run], box.upper[run]), rank)
    return corner


def _pinned(box: Box, corner: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Gives the coordinates in which no fit gains by leaving the corner."""
    pinned = np.zeros(corner.size, dtype=bool)
    for part, outward, _ in _exits(box, corner, slopes):
        pinned |= part & ~_is_rising(outward).any()
    return np.asarray(pinned & box.free)


def _regret(box: Box, corner: np.ndarray, pinned: np.ndarray, slopes: np.ndarray, there: np.ndarray) -> float:
    """Estimates what is lost where slopes too slight to be told from 0 chose the wrong wall.

    `there` are those on the face.
    """
    total, count = 0.0, slopes.shape[1]
    for (part, outward, lengths), (_, on_face, _) in zip(
        _exits(box, corner, slopes), _exits(box, corner, there), strict=True
    ):
        if np.any(part & pinned):
            sure = np.abs(_scores(outward).sum(axis=0)) / np.sqrt(count)
            total += np.sum(lengths * error_of(on_face).mean(axis=0) / np.sqrt(count) * sure * ndtr(-sure))
    return total


def _narrowed(work: Work, cover: Cover, box: Box, goal: Goals) -> Extremes | None:
    """Finds a goal's extreme on a face. It gives None if the slopes lead to no face, or to one that some fit beats."""
    fits = list(cover.pool.fits)
    for _ in range(_ATTEMPTS):
        readings, slopes = _evidence(cover.pool, fits, box, goal)
        corner = _corner(box, slopes)
        pinned = _pinned(box, corner, slopes)
        # A chance of 0 at every fit says nothing of what lies between them.
        if not slopes.any() or not pinned.any() or not (face := work.cover(box.fixing(pinned, corner), True)):
            return None
        there = _evidence(cover.pool, face.pool.fits, box, goal).slopes
        if np.all(_pinned(box, corner, there)[pinned]):
            extreme = entry(locate(work, face, face.box, goal), 0)
            rivals = [box.holds(fit.point) for fit in fits]
            if np.any((readings.value - extreme.value > 4 * np.hypot(readings.error, extreme.error))[rivals]):
                return None
            return extreme._replace(regret=extreme.regret + _regret(box, corner, pinned, slopes, there))
        fits = list(dict.fromkeys([*fits, *face.pool.fits]))
    return None


def _unnarrowed(work: Work, cover: Cover, box: Box, goals: Goals) -> Extremes:
    """Searches as much of the box as the budget reaches."""
    wider = work.cover(box) or cover
    extremes = search(work, wider.pool, box, goals)
    return extremes._replace(is_sure=extremes.is_sure & (wider.reached == 1))


def locate(work: Work, cover: Cover, box: Box, goals: Goals) -> Extremes:
    """Gives the extremes over a box that lies within the cover's."""
    if cover.reached == 1:
        return search(work, cover.pool, box, goals)
    by_goal = {i: narrowed for i in range(len(goals)) if (narrowed := _narrowed(work, cover, box, goals[[i]]))}
    if rest := [i for i in range(len(goals)) if i not in by_goal]:
        others = _unnarrowed(work, cover, box, goals[rest])
        by_goal |= {i: entry(others, place) for place, i in enumerate(rest)}
    return stack_trees([by_goal[i] for i in range(len(goals))])
