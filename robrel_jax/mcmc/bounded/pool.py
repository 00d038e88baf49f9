"""The draws of several fits, weighted to stand for the posterior at any point. Arrays are [slab, draw, ...]."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import cast

import jax
import numpy as np
from jax import lax
from jax.tree_util import Partial

from robrel_jax.arrays import T
from robrel_jax.mcmc.bounded import weights
from robrel_jax.mcmc.bounded.sampler import BATCHES, Fit
from robrel_jax.runtime.closures import staged_for_closure
from robrel_jax.runtime.padding import pad_by_repeating

_POINTS_AT_ONCE = 16
_REACHED = 0.1  # of one slab's draws, the share that must stay effective


def over_slab(function: Callable[[jax.Array], T], slab: jax.Array) -> T:
    """Applies a function of one draw a batch at a time, since each draw of a large model needs much memory."""
    return cast(T, lax.map(function, slab, batch_size=min(len(slab) // BATCHES, 256)))


@staged_for_closure()
def _log_densities(moving: Partial, points: np.ndarray, slab: jax.Array) -> jax.Array:
    return over_slab(lambda draw: jax.vmap(moving, (None, 0))(draw, points), slab).T  # type: ignore[no-any-return]


@staged_for_closure()
def _with_scores(moving: Partial, point: np.ndarray, slab: jax.Array) -> tuple[jax.Array, jax.Array]:
    return over_slab(lambda draw: jax.value_and_grad(moving, 1)(draw, point), slab)


def _slabs_of(fits: Sequence[Fit]) -> list[jax.Array]:
    return [slab for fit in fits for slab in fit.slabs]


def _without_nan(logs: np.ndarray) -> np.ndarray:
    """Turns NaN into −inf. Far from where it was drawn, a draw's density may overflow to NaN on its way to 0."""
    return np.where(np.isnan(logs), -np.inf, logs)


def _in_pieces(moving: Partial, fits: Sequence[Fit], points: np.ndarray) -> Iterator[np.ndarray]:
    """Gives log densities of [point, slab, draw], for a few points at a time."""
    slabs = _slabs_of(fits)
    for first in range(0, len(points), _POINTS_AT_ONCE):
        piece = pad_by_repeating(points[first : first + _POINTS_AT_ONCE], _POINTS_AT_ONCE)
        logs = np.stack([_log_densities(moving, piece, slab) for slab in slabs], axis=1, dtype=float)
        yield _without_nan(logs)[: len(points) - first]


def log_densities(moving: Partial, fits: Sequence[Fit], points: np.ndarray) -> np.ndarray:
    """Gives the log density of the fits' draws under the prior at each point, as [point, slab, draw]."""
    return np.concatenate(list(_in_pieces(moving, fits, points)))


@dataclass(frozen=True, eq=False)
class Pool:
    """Holds the draws of several fits, as one sample from their mixture."""

    moving: Partial
    fits: tuple[Fit, ...]
    mixture: np.ndarray  # the log density that the draws have

    @staticmethod
    def of(moving: Partial, fits: Sequence[Fit]) -> "Pool":
        """Pools the fits."""
        logs = log_densities(moving, fits, np.array([fit.point for fit in fits]))
        counts = np.array([len(fit.slabs) * logs.shape[2] for fit in fits])
        mixture = weights.log_mixture(logs.reshape(len(fits), -1), counts)
        return Pool(moving, tuple(fits), mixture.reshape(logs.shape[1:]))

    def joined(self, fits: Sequence[Fit]) -> "Pool":
        """Gives the pool with more fits."""
        return Pool.of(self.moving, list(dict.fromkeys([*self.fits, *fits])))

    @property
    def slabs(self) -> list[jax.Array]:
        """These are the slabs of all its fits."""
        return _slabs_of(self.fits)

    @property
    def least(self) -> float:
        """This is the fewest effective draws that count as reaching a point."""
        return float(_REACHED * self.mixture.shape[1])

    def weights_at(self, points: np.ndarray) -> Iterator[np.ndarray]:
        """Yields for each point the weights that make the draws stand for its posterior."""
        for logs in _in_pieces(self.moving, self.fits, points):
            yield from weights.normalised(logs - self.mixture)

    def reaches(self, points: np.ndarray) -> np.ndarray:
        """Says for each point whether its weights can be trusted."""
        return np.array([weights.suffice(draw_weights, self.least) for draw_weights in self.weights_at(points)])

    def scored(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Gives the weights, and the gradient of the logarithm of each."""
        logs, scores = map(np.stack, zip(*(_with_scores(self.moving, point, slab) for slab in self.slabs), strict=True))
        draw_weights = weights.normalised(_without_nan(logs) - self.mixture)
        return draw_weights, np.where(draw_weights[..., None] > 0, scores, 0.0)


def by_batch(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Sums left[..., i] right[..., j] over each batch of draws, as [batch, i, j]."""
    left, right = (factor.reshape(len(factor), BATCHES, -1, factor.shape[-1]) for factor in (left, right))
    return np.asarray((left.swapaxes(-1, -2) @ right).sum(axis=0))


def error_of(batches: np.ndarray) -> np.ndarray:
    """Gives the standard error of the mean over the first axis."""
    size = np.max(np.abs(batches), axis=0) + 1e-300  # keeps the squares of tiny values from underflowing
    return np.asarray(size * np.std(batches / size, axis=0, ddof=1) / np.sqrt(len(batches)))
