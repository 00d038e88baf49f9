"""The least of a function of a few sums, each of which is linear in every type's features.

The features are tabulated once, on a grid of each type's priors. From several starts, each type in turn takes its best
prior on that grid. Newton's steps then go on from the best that was found, and from the best of any other basin.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Generic, NamedTuple, TypeVar, cast

import jax
import numpy as np

from robrel_jax.arrays import Array, entry, epsilon, tiny
from robrel_jax.numerics.either import HELD, chosen, once_each, piecewise, settled
from robrel_jax.numerics.tape import taped
from robrel_jax.runtime.tracers import cached_arrays, is_traced, library_for, without_gradient
from robrel_jax.wear.law import COORDINATES, ROUGH, Axes, Grid, Law, axes_of

Asked = TypeVar("Asked")
Features = Callable[[Law, Axes, Array, int], Array]  # as `Law.chances`

_MOST_SWEEPS, _MOST_STEPS = 12, 100
_CREEP = 1e-6  # of the value, under which steps that go on along a ridge have still converged
_RIVAL = 0.1  # of the range on the grid, within which another basin may hide a better prior


class Goal(NamedTuple, Generic[Asked]):
    # Given the types' features as [problem, time, number], the sums by one type's, as [problem, sum, time, number].
    slopes: Callable[[Asked, Sequence[Array], int], Array]
    score: Callable[[Asked, Array], Array]  # from [problem, sum, prior] to [problem, prior]
    weight: int  # how many numbers a problem's slopes need
    starts: int
    floor: float = 0.0  # a size of the score, below which its precision is absolute
    on_grid: bool = False  # whether the best of the grids will do


class Least(NamedTuple):
    points: Array  # [problem, type, coordinate]
    value: Array
    error: Array  # what a further step still promised
    converged: Array


class _Swept(NamedTuple):
    places: Array  # [problem, type], on the grids
    value: Array
    going: Array


class _Walk(NamedTuple):
    points: Array
    held: list[Array]
    value: Array
    reach: Array  # [problem, type]
    promised: Array
    going: Array


def chances(law: Law, axes: Axes, times: Array, fineness: int) -> Array:
    return law.chances(axes, times, fineness)


def evaluated(law: Law, axes: Axes, times: Array, fineness: int, features: Features = chances) -> Array:
    """In bounded memory. Either the axes or the times may be a single item, which all then share."""
    traced, count = is_traced(law, axes, times), max(len(axes[0]), len(times))
    size = HELD // law.work(tuple(own.shape[1] for own in axes), fineness)

    def some(own: tuple[Axes | None, Array | None]) -> Array:
        def at(columns: Array) -> Array:
            found = features(law, axes if own[0] is None else own[0], columns.T, fineness)
            return cast(Array, library_for(found).moveaxis(found, 2, 0))

        found = piecewise(at, (times if own[1] is None else own[1]).T, 4 * size, traced)
        return cast(Array, library_for(found).moveaxis(found, 0, 2))

    items = axes if len(axes[0]) == count else None, times if len(times) == count else None
    if count == 1 or items[0] is None:
        return piecewise(some, items, size // times.shape[1], traced)
    return once_each(partial(piecewise, some, size=size // times.shape[1], traced=traced), items, traced)


@cached_arrays
def _differences(count: int) -> tuple[np.ndarray, np.ndarray]:
    """What gives the gradient and the Hessian from values at −1, 0 and 1 along each of so many coordinates."""
    orders, unit = np.array([[0, 1, 0], [-0.5, 0, 0.5], [1, -2, 1]]), np.eye(count, dtype=int)

    def weights(own: np.ndarray) -> np.ndarray:
        return cast(np.ndarray, np.prod(list(itertools.product(*orders[own])), axis=1))

    return np.array(list(map(weights, unit))).T, np.array([weights(i + j) for i in unit for j in unit]).T


def _newton(point: Array, gradient: Array, hessian: Array, reach: Array) -> tuple[Array, Array]:
    """A step within the cube that is at most `reach` long, and what one of any length would gain."""
    xp = library_for(point, gradient, hessian)
    free = ~(((point <= 0) & (gradient > 0)) | ((point >= 1) & (gradient < 0)))
    gradient = xp.where(free, gradient, 0.0)
    steepness = xp.abs(gradient).max(axis=1, keepdims=True) + tiny()
    scaled = xp.clip(xp.nan_to_num(hessian / steepness[..., None]), -1e12, 1e12) * free[:, None] * free[..., None]
    curvatures, turns = (scaled[:, 0], xp.ones_like(scaled)) if point.shape[1] == 1 else xp.linalg.eigh(scaled)
    along = ((gradient / steepness)[:, None] @ turns)[:, 0]

    def step(length: Array | float) -> Array:
        return cast(Array, -(turns @ (along / xp.maximum(xp.abs(curvatures), 1 / length))[..., None])[..., 0])

    return xp.clip(point + step(reach[:, None]), 0.0, 1.0), -(gradient * step(1.0)).sum(axis=1)


def _basins(values: Array, grid: Grid) -> Array:
    """Which places beat their neighbours. Of several that tie, the first does."""
    xp, values = library_for(values), values.reshape(-1, *grid)
    best = xp.ones(values.shape, dtype=bool)
    for axis in (i + 1 for i, count in enumerate(grid) if count > 1):
        rises, edges = xp.diff(values, axis=axis) >= 0, np.eye(values.ndim, dtype=int)[axis]
        best &= xp.pad(rises, [(0, n) for n in edges], constant_values=True)
        best &= xp.pad(~rises, [(n, 0) for n in edges], constant_values=True)
    return cast(Array, best.reshape(len(best), -1))


def _starts(count: int, grids: Sequence[Grid]) -> np.ndarray:
    """Every type at its first place, then at its last, and then mixtures that differ in every pair of types."""
    pairs, types = np.arange(min(count, 2 ** len(grids)) if len(grids) > 1 else 1), np.arange(len(grids))
    masks = (pairs[:, None] >> 1) & types if len(grids) > 4 else (pairs[:, None] >> 1) << 1 & (1 << types)
    return cast(np.ndarray, (np.bitwise_count(masks) + pairs[:, None]) % 2 * (np.prod(grids, axis=1) - 1))


class Search:
    """Over the priors of these laws. Each problem looks at one row of the times.

    If its goals are `monotone` in the reliability of every unit, only the ends of a rising coordinate are tried.
    """

    def __init__(self, laws: Sequence[Law], times: Array, features: Features = chances, monotone: bool = False) -> None:
        self.xp = library_for(laws, times)
        self.laws, self.times, self.features = (
            without_gradient(laws),
            self.xp.asarray(without_gradient(times)),
            features,
        )
        ends = [np.isin(np.arange(COORDINATES), law.rising) & monotone for law in laws]
        self._grids = [
            tuple(np.where(own, np.minimum(law.grid, 2), law.grid)) for law, own in zip(laws, ends, strict=True)
        ]
        self._axes = [[np.linspace(0, 1, count) for count in grid] for grid in self._grids]

    @cached_property
    def tables(self) -> list[Array]:
        """As [row, prior, time, number]. A search that is replayed never needs them."""
        return [
            self.xp.asarray(evaluated(law, [own[None] for own in axes], self.times, ROUGH, self.features))
            for law, axes in zip(self.laws, self._axes, strict=True)
        ]

    @cached_property
    def _points(self) -> list[np.ndarray]:
        return [np.array(list(itertools.product(*axes))) for axes in self._axes]

    def _held(self, rows: Array, places: Array) -> list[Array]:
        return [table[rows, places[:, k]] for k, table in enumerate(self.tables)]

    def _scores(self, goal: Goal[Asked], asked: Asked, slopes: Array, features: Array) -> Array:
        slopes, features = (own.reshape(*own.shape[:2], -1) for own in (slopes, features))
        if len(features) > 1:
            return goal.score(asked, slopes @ features.swapaxes(1, 2))
        return goal.score(asked, (slopes.reshape(-1, slopes.shape[2]) @ features[0].T).reshape(*slopes.shape[:2], -1))

    def _on_grid(self, goal: Goal[Asked], given: tuple[Array, Asked], held: Sequence[Array], k: int) -> Array:
        (rows, asked), table = given, self.tables[k]
        return self._scores(goal, asked, goal.slopes(asked, held, k), table if len(table) == 1 else table[rows])

    def _sweep(self, goal: Goal[Asked], given: tuple[Array, Asked], state: _Swept) -> _Swept:
        held, places = self._held(given[0], state.places), []
        for k, table in enumerate(self.tables):
            values = self._on_grid(goal, given, held, k)
            places.append(values.argmin(axis=1))
            held[k] = table[given[0], places[k]]
        found, value = self.xp.stack(places, axis=1), values.min(axis=1)
        return _Swept(found, value, (found[:, 1:] != state.places[:, 1:]).any(axis=1) & (value < state.value))

    def _surveyed(self, goal: Goal[Asked], given: tuple[Array, Asked]) -> tuple[Array, Array]:
        """The best places and their rival's, and whether that is near enough to matter."""
        xp, count, starts = self.xp, len(given[0]), _starts(goal.starts, self._grids)
        each, problems = np.arange(count).repeat(len(starts)), np.arange(count)
        zero = xp.zeros(each.size) * self.tables[0].ravel()[0]
        first = _Swept(xp.asarray(np.tile(starts, (count, 1))), zero + np.inf, zero == 0)
        ends = settled(partial(self._sweep, goal), entry(given, each), first, lambda own: own.going, _MOST_SWEEPS)
        places, values = ends.places.reshape(count, len(starts), -1), ends.value.reshape(count, -1)
        best, spread = places[problems, values.argmin(axis=1)], zero[:count]
        rivals, gaps = [places], [xp.where((places == best[:, None]).all(axis=2), np.inf, values)]
        held = self._held(given[0], best)
        for k, grid in enumerate(self._grids):
            own = self._on_grid(goal, given, held, k)
            spread = xp.maximum(spread, own.max(axis=1) - own.min(axis=1))
            own = xp.where(_basins(own, grid) & (np.arange(own.shape[1]) != best[:, k, None]), own, np.inf)
            rivals.append(xp.where(np.arange(len(self.laws)) == k, own.argmin(axis=1)[:, None], best)[:, None])
            gaps.append(own.min(axis=1, keepdims=True))
        gap = xp.concatenate(gaps, axis=1) - values.min(axis=1, keepdims=True)
        rival = xp.concatenate(rivals, axis=1)[problems, gap.argmin(axis=1)]
        return xp.stack([best, rival]), gap.min(axis=1) < _RIVAL * spread

    def _step(self, goal: Goal[Asked], given: tuple[Array, Asked], walk: _Walk) -> _Walk:
        xp, (rows, asked), nudge = self.xp, given, epsilon() ** 0.2
        times, held, value = self.times if len(self.times) == 1 else self.times[rows], list(walk.held), walk.value
        enough, steps = epsilon() ** 0.55 * (xp.abs(value) + goal.floor) + tiny(), []
        for k, law in enumerate(self.laws):
            point, reach, ranged = walk.points[:, k], walk.reach[:, k], np.flatnonzero(np.array(self._grids[k]) > 2)
            if not ranged.size:
                steps.append((point, reach, 0 * reach))
                continue
            score = partial(self._scores, goal, asked, goal.slopes(asked, held, k))
            centre, (first, second) = xp.clip(point, nudge, 1 - nudge), _differences(ranged.size)
            around = [
                centre[:, [i]] + nudge * np.arange(-1, 2) if i in ranged else point[:, [i]] for i in range(COORDINATES)
            ]
            values = score(evaluated(law, around, times, ROUGH, self.features))
            values = values - values[:, values.shape[1] // 2, None]
            hessian = (values @ second).reshape(-1, ranged.size, ranged.size) / nudge**2
            gradient = values @ first / nudge + (hessian @ (point - centre)[:, ranged, None])[..., 0]
            moved, promised = _newton(point[:, ranged], gradient, hessian, reach)
            wanted = (promised > enough) & (reach > nudge**2)
            if xp is not np or wanted.any():
                placed = np.eye(COORDINATES)[ranged]
                trial = moved @ placed + point * (1 - placed.sum(axis=0))
                found = evaluated(law, axes_of(trial), times, ROUGH, self.features)
                better = wanted & ((own := score(found)[:, 0]) < value)
                length = xp.abs(trial - point).max(axis=1)
                reach = xp.where(better, xp.minimum(4 * reach, 1.0), xp.where(wanted, length / 4 + tiny(), reach))
                point, held[k], value = chosen(better, (trial, found[:, 0], own), (point, held[k], value))
            steps.append((point, reach, promised))
        points, reach, promised = (xp.stack(part, axis=1) for part in zip(*steps, strict=True))
        going = (((promised > enough[:, None]) & (reach > nudge**2)).any(axis=1)) | (value < walk.value)
        return _Walk(points, held, value, reach, promised.sum(axis=1), going)

    def _descended(self, goal: Goal[Asked], given: tuple[Array, Asked], places: Array, wanted: Array | None) -> Least:
        xp, held = self.xp, self._held(given[0], places)
        points = xp.stack([xp.asarray(own)[places[:, k]] for k, own in enumerate(self._points)], axis=1)
        value = self._scores(goal, given[1], goal.slopes(given[1], held, 0), held[0][:, None])[:, 0]
        if wanted is None:
            return Least(points, value, 0 * value, value == value)
        first = _Walk(points, held, value, xp.full(places.shape, 0.5), 0 * value, wanted)
        walk = settled(partial(self._step, goal), given, first, lambda own: own.going, _MOST_STEPS)
        return Least(
            walk.points, walk.value, walk.promised, ~walk.going | (walk.promised < _CREEP * xp.abs(walk.value))
        )

    def _least(self, goal: Goal[Asked], given: tuple[Array, Asked]) -> Least:
        given = jax.tree.map(self.xp.asarray, given)
        places, near = self._surveyed(goal, given)
        if goal.on_grid:
            return self._descended(goal, given, places[0], None)
        both = places, self.xp.stack([near | True, near])
        if self.xp is np:
            best, rival = (self._descended(goal, given, *own) for own in zip(*both, strict=True))
        else:
            found = jax.lax.map(lambda own: self._descended(goal, given, *own), both)
            best, rival = entry(found, 0), entry(found, 1)
        return chosen(rival.value < best.value, rival, best)

    @taped
    def least(self, goal: Goal[Asked], rows: Array, asked: Asked) -> Least:
        """The arrays of `asked` run over the problems. Nothing that is found has a derivative."""
        widest = max(math.prod(table.shape[1 : 2 if len(table) == 1 else None]) for table in self.tables)
        size = 8 * HELD // (goal.starts * (goal.weight + widest))
        return piecewise(partial(self._least, goal), (rows, without_gradient(asked)), size, self.xp is not np)
