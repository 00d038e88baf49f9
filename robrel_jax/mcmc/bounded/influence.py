"""How bounds depend on the set: their derivatives by its ends, and where their width comes from."""

from dataclasses import dataclass

import numpy as np

from robrel_jax.mcmc.bounded.confirm import fresh_pools
from robrel_jax.mcmc.bounded.faces import locate
from robrel_jax.mcmc.bounded.goals import Goals
from robrel_jax.mcmc.bounded.pool import error_of
from robrel_jax.mcmc.bounded.search import Extremes
from robrel_jax.mcmc.bounded.space import Box, moved_by_ends
from robrel_jax.mcmc.bounded.work import Cover, Work
from robrel_jax.priors.sets import Interval, Simplex, marginal_ranges
from robrel_jax.report.text import brief
from robrel_jax.report.view import View, view


@dataclass(frozen=True, repr=False)
class Influence:
    """Holds dicts by the name of each hyperparameter, of arrays shaped like the quantity.

    Attributes:
        lower, upper: each bound's derivatives by the two ends, so `upper["mean"].lower` is that of the upper bound by
            the lower end of `mean`.
        lower_error, upper_error: their Monte Carlo errors.
        share: the part of the width that is gone once the hyperparameter is fixed at the middle of its range.
    """

    lower: dict[str, Interval]
    upper: dict[str, Interval]
    lower_error: dict[str, Interval]
    upper_error: dict[str, Interval]
    share: dict[str, np.ndarray]

    def _view(self) -> View:
        cells = []
        for index in np.ndindex(next(iter(self.share.values())).shape):
            for name, share in sorted(self.share.items(), key=lambda item: -item[1][index]):
                ends = [
                    end for by_ends in (self.lower[name], self.upper[name]) for end in (by_ends.lower, by_ends.upper)
                ]
                entry = str(list(index)) if index else ""
                cells.append([entry, name, f"{share[index]:.0%}", *(brief(float(end[index]), 3) for end in ends)])
        header = ["entry", "hyperparameter", "share", "lower bound, by lower end", "by upper end"]
        return view("", [*header, "upper bound, by lower end", "by upper end"], cells)

    def __repr__(self) -> str:
        return str(self._view())

    def _repr_html_(self) -> str:
        return self._view().to_html()


def derivatives(work: Work, box: Box, goals: Goals, extremes: Extremes) -> np.ndarray:
    """Gives derivatives as [value or error, end, coordinate, goal], by the envelope theorem at the fresh fits."""
    by_goal = []
    for i, (pool, point) in enumerate(zip(fresh_pools(work, extremes.point), extremes.point, strict=True)):
        reading = goals[[i]].read(pool, point)
        slopes = goals[[i]].slopes(pool, point, reading.value)[1][:, 0] * reading.scale
        by_ends = np.stack(moved_by_ends(box.plain, point, slopes), axis=1)
        value = goals.sign[i] * by_ends.mean(axis=0) + 0.0
        by_goal.append([value, np.hypot(error_of(by_ends), value * goals.scale_error(pool.mixture.size)[i])])
    return np.moveaxis(np.array(by_goal), 0, -1)


def reach_of(box: Box, coordinate: int) -> tuple[float, float]:
    """Gives the range of one coordinate, which the rest of a simplex may cut short."""
    for start, stop in box.simplices:
        if start <= coordinate < stop:
            ranges = marginal_ranges(Simplex(box.lower[start:stop], box.upper[start:stop]))
            return float(ranges.lower[coordinate - start]), float(ranges.upper[coordinate - start])
    return box.lower[coordinate], box.upper[coordinate]


def with_one_fixed(work: Work, cover: Cover, goals: Goals, coordinate: int, value: float) -> Extremes:
    """Finds the extremes with one coordinate fixed at a value."""
    return locate(work, cover, cover.box.fixing(np.arange(cover.box.lower.size) == coordinate, value), goals)


def width_of(extremes: Extremes) -> np.ndarray:
    """Gives the width of each entry's bounds."""
    return np.asarray(extremes.value.reshape(2, -1).sum(axis=0))
