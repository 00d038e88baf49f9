"""Branch and bound over boxes of strengths. It is told nothing of what a search has found."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from robrel_jax.arrays import Array, entry
from robrel_jax.priors.sets import Interval
from robrel_jax.runtime.loops import map_chunks

ALLOWANCE = 1e-9  # of a value, for rounding and quadrature
SIGNS = np.array([1.0, -1.0])  # the lower side is a least value, and the upper side the least of its negative

Prior = Mapping[str, float]  # by the paths of a model's numbers


class Seen(NamedTuple):
    """Holds what an enclosure shows of each box."""

    bound: Array  # the function is nowhere below this
    value: Array  # and is this
    point: Array  # here
    smear: Array  # how much of the difference each strength is to blame for


class Least(NamedTuple):
    """Holds for each problem a bound on its least value, the least value that was seen, and where."""

    outer: np.ndarray
    attained: np.ndarray
    point: np.ndarray


class Enclosed(NamedTuple):
    """Holds a block of rows, as arrays of [side, row], before the allowance."""

    outer: np.ndarray
    attained: np.ndarray
    prior: Callable[[int, int], Prior]  # that attains a side of a row

    def rows(self, start: int, stop: int) -> "Enclosed":
        """Gives a part of the rows."""
        parts = self.outer[:, start:stop], self.attained[:, start:stop]
        return Enclosed(*parts, lambda side, row: self.prior(side, start + row))


class Work(NamedTuple):
    """Limits the work of a branch and bound."""

    boxes: int  # the most that one problem may have
    at_once: int
    parts: int  # into which a box is cut


def _cut(boxes: Interval, offsets: np.ndarray, axes: np.ndarray, parts: int) -> Interval:
    """Cuts each box along its axis, evenly in the logarithm of strength + offset."""
    rows = np.arange(len(axes))
    low, high, offset = (part[rows, axes][:, None] for part in (boxes.lower, boxes.upper, offsets))
    inner = low + (low + offset) * np.expm1(np.log1p((high - low) / (low + offset)) * np.arange(1, parts) / parts)
    edges = np.hstack([low, np.clip(inner, low, high), high])
    lower, upper = (np.repeat(end[:, None], parts, axis=1) for end in (boxes.lower, boxes.upper))
    lower[rows, :, axes], upper[rows, :, axes] = edges[:, :-1], edges[:, 1:]
    return Interval(*(end.reshape(-1, end.shape[-1]) for end in (lower, upper)))


def least(
    enclose: Callable[[np.ndarray, Interval], Seen], boxes: Interval, offsets: np.ndarray, tolerance: float, work: Work
) -> Least:
    """Encloses the least value in each problem's box, which is [problem, strength].

    `enclose` takes the problems that some boxes belong to. Unless its work runs out, a problem's outer bound is within
    the relative tolerance of what it attains.
    """
    count = len(boxes.lower)
    owners = np.arange(count)
    used = np.zeros(count, dtype=int)
    minimum = Least(np.full(count, np.inf), np.full(count, np.inf), np.array(boxes.lower))
    while owners.size:
        seen = map_chunks(lambda chunk: enclose(*chunk), (owners, boxes), work.at_once)
        bounds = np.where(np.isnan(seen.bound), -np.inf, seen.bound)
        np.fmin.at(minimum.attained, owners, seen.value)
        best = seen.value == minimum.attained[owners]
        minimum.point[owners[best]] = seen.point[best]
        smear = np.where(boxes.upper > boxes.lower, np.nan_to_num(seen.smear), -np.inf)
        with np.errstate(invalid="ignore"):
            settled = bounds >= (minimum.attained - tolerance * np.abs(minimum.attained))[owners]
        open_ = ~settled & (smear.max(axis=1) > -np.inf)
        used += work.parts * np.bincount(owners[open_], minlength=count)
        open_ &= used[owners] <= work.boxes
        np.minimum.at(minimum.outer, owners[~open_], bounds[~open_])
        boxes = _cut(entry(boxes, open_), offsets[owners[open_]], smear[open_].argmax(axis=1), work.parts)
        owners = np.repeat(owners[open_], work.parts)
    return minimum._replace(outer=np.minimum(minimum.outer, minimum.attained))


def by_side(values: np.ndarray) -> np.ndarray:
    """Turns the least values of problems that run over [side, row] into lower and upper bounds."""
    return np.asarray(values.reshape(2, -1) * SIGNS[:, None])
