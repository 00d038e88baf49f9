"""What a search maximises: means or quantiles of some entries of a quantity, each with a sign.

A quantile is highest where the chance of exceeding its highest value is, so it is searched as that chance. The search
then meets only weighted means, of *gains*: the signed values, or whether they pass a threshold.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from robrel_jax.errors import InputError
from robrel_jax.mcmc.bounded import weights
from robrel_jax.mcmc.bounded.pool import Pool, by_batch, error_of, over_slab
from robrel_jax.mcmc.bounded.posterior import Reader
from robrel_jax.mcmc.bounded.sampler import BATCHES
from robrel_jax.mcmc.bounded.space import Space
from robrel_jax.runtime.closures import staged_for_closure
from robrel_jax.runtime.padding import pad_by_repeating

ENTRIES_AT_ONCE = 16


@staged_for_closure()
def _entries(function: Partial, entries: np.ndarray, point: np.ndarray, slab: jax.Array) -> jax.Array:
    return over_slab(lambda draw: jnp.ravel(function(draw, point))[entries], slab)


class Columns:
    """Holds some entries of a quantity in the draws of a pool."""

    def __init__(self, reader: Reader, entries: np.ndarray, space: Space) -> None:
        self.reader, self.space = reader, space
        self._entries = pad_by_repeating(entries, min(ENTRIES_AT_ONCE, int(np.prod(reader.shape))))
        self._fixed = lru_cache(2)(lambda pool: self._read(pool, space.box.lower))

    def _read(self, pool: Pool, point: np.ndarray) -> np.ndarray:
        parts = [_entries(self.reader.function, self._entries, point, slab) for slab in pool.slabs]
        return np.stack(parts, dtype=float)

    def at(self, pool: Pool, point: np.ndarray) -> np.ndarray:
        """Gives the entries at a point, as [slab, draw, entry]."""
        return self._read(pool, point) if self.reader.direct else self._fixed(pool)


class Reading(NamedTuple):
    """Holds the signed statistic of each goal at a point."""

    value: np.ndarray
    scale: np.ndarray  # its derivative by the mean gain
    deviation: np.ndarray  # of the gains
    error: np.ndarray


@dataclass(frozen=True)
class Goals:
    """Holds the means or quantiles that are to be maximised, each with its sign."""

    columns: Columns = field(repr=False)
    column: np.ndarray
    sign: np.ndarray  # 1 for an upper bound and −1 for a lower
    level: np.ndarray | None  # of each quantile of the signed values; None for means

    @staticmethod
    def of(reader: Reader, entries: np.ndarray, levels: tuple[float, float] | None, space: Space) -> "Goals":
        """Gives the lower bounds of the entries, and then the upper."""
        count = len(entries)
        level = None if levels is None else np.repeat([1 - levels[0], levels[1]], count)
        return Goals(
            Columns(reader, entries, space), np.tile(np.arange(count), 2), np.repeat([-1.0, 1.0], count), level
        )

    def __len__(self) -> int:
        return len(self.sign)

    def __getitem__(self, which: Sequence[int] | np.ndarray) -> "Goals":
        level = None if self.level is None else self.level[which]
        return replace(self, column=self.column[which], sign=self.sign[which], level=level)

    def signed(self, pool: Pool, point: np.ndarray, draw_weights: np.ndarray) -> np.ndarray:
        """Gives the signed values as [slab, draw, goal]. Only draws that have weight need a value."""
        values = self.columns.at(pool, point)[..., self.column] * self.sign
        finite = np.isfinite(values)
        if not finite.all():
            if np.any(draw_weights[..., None] * ~finite > 1e-12):
                where = self.columns.space.described(point)
                raise InputError(f"The quantity is NaN or infinite in some draws at {where}.")
            values[~finite] = 0.0
        return np.asarray(values)

    def gains(self, values: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
        """Gives what is averaged: the values for a mean, and whether they pass the threshold for a quantile."""
        return values if self.level is None else np.where(np.isnan(values), np.nan, values > thresholds)

    def read(self, pool: Pool, point: np.ndarray) -> Reading:
        """Estimates each goal at a point, by reweighting the pool."""
        draw_weights = pool.scored(point)[0]
        values = self.signed(pool, point, draw_weights)
        if self.level is None:
            value = np.tensordot(draw_weights, values, 2)
            scale = np.ones(len(self))
        else:
            counts = draw_weights > 1e-12
            columns = zip(values[counts].T, self.level, strict=True)
            value, scale = np.transpose([_quantile(column, level, draw_weights[counts]) for column, level in columns])
        gains = self.gains(values, value)
        gains = gains - np.tensordot(draw_weights, gains, 2)
        size = np.abs(gains).max(axis=(0, 1)) + 1e-300
        deviation = size * np.sqrt(np.tensordot(draw_weights, (gains / size) ** 2, 2))
        return Reading(
            value, scale, deviation, scale * error_of(BATCHES * by_batch(draw_weights[..., None], gains)[:, 0])
        )

    def slopes(self, pool: Pool, point: np.ndarray, thresholds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Gives the mean gains, and each batch's estimate of their gradients, as [batch, goal, coordinate].

        Where the pool does not reach, the means are −inf.
        """
        draw_weights, scores = pool.scored(point)
        if weights.effective_size(draw_weights) < pool.least / 2:
            return np.full(len(self), -np.inf), np.zeros((BATCHES, len(self), point.size))
        gains = self.gains(self.signed(pool, point, draw_weights), thresholds)
        means = np.tensordot(draw_weights, gains, 2)
        scores = scores - np.tensordot(draw_weights, scores, 2)
        slopes = by_batch(draw_weights[..., None] * (gains - means), scores)
        if self.columns.reader.direct:
            steps = self._steps(point, np.sqrt(np.tensordot(draw_weights, scores**2, 2)))
            for axis, step in enumerate(steps):
                moved = self._differences(pool, point, step * (np.arange(point.size) == axis), thresholds, gains)
                slopes[..., axis] += by_batch(draw_weights[..., None], moved)[:, 0] / step
        return means, BATCHES * slopes

    def _steps(self, point: np.ndarray, spreads: np.ndarray) -> np.ndarray:
        """Chooses steps that are short beside the interval, and beside the scale on which the posterior changes."""
        box = self.columns.space.box
        size = np.where(box.free, box.upper - box.lower, np.where(point == 0, 1.0, np.abs(point)))
        size = np.where(box.lower * box.upper > 0, np.minimum(size, np.abs(point)), size)
        return np.asarray(np.fmin(0.01 * size, 0.1 / np.maximum(spreads, 1e-300)))

    def _differences(
        self, pool: Pool, point: np.ndarray, step: np.ndarray, thresholds: np.ndarray, gains: np.ndarray
    ) -> np.ndarray:
        """Says how each draw's gain changes over a step. A derivative would miss the draws that cross a threshold."""
        ahead, behind = (
            self.gains(self.columns.at(pool, point + way * step)[..., self.column] * self.sign, thresholds)
            for way in (1, -1)
        )
        # Past the wall of the set, the quantity need not be defined.
        ways = [(ahead - behind) / 2, ahead - gains, gains - behind]
        return np.asarray(np.select([np.isfinite(way) for way in ways], ways))

    def scale_error(self, draws: int) -> np.ndarray:
        """Gives the relative error of a reading's scale, which comes from the draws within a step of the quantile."""
        return np.zeros(len(self)) if self.level is None else 1 / np.sqrt(draws * _step(self.level))


def _step(level: np.ndarray) -> np.ndarray:
    return np.asarray(np.minimum(level, 1 - level) / 3)


def _quantile(values: np.ndarray, level: np.ndarray, draw_weights: np.ndarray) -> tuple[float, float]:
    """Gives a weighted quantile, and its derivative by the level."""
    order = np.argsort(values)
    step = _step(level)
    places = np.searchsorted(np.cumsum(draw_weights[order]), [level - step, level, level + step])
    low, middle, high = values[order[np.minimum(places, values.size - 1)]]
    return middle, (high - low) / (2 * step)
