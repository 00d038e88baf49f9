"""Where the search looks first, in the unit cube. All of it is fixed before tracing."""

import itertools

import numpy as np

from robrel_jax.runtime.tracers import cached_arrays

# Distances from a wall, for features far smaller than the box, as when a rate's interval spans many decades.
_NEAR_WALL = 10.0 ** -np.arange(1.5, 15.5)
# Far enough outside the cube for a projection onto a simplex to land on a vertex.
OUTSIDE = 1e4

AXIS_POSITIONS = np.concatenate([np.linspace(0, 1, 25), _NEAR_WALL, 1 - _NEAR_WALL[::2], [-OUTSIDE, OUTSIDE]])
FEW_AXIS_POSITIONS = np.linspace(0, 1, 9)
AXIS_STEPS = np.outer([-1, 1], [1e-2, 1e-4, 1e-6]).ravel()


def _spread_evenly(count: int, dimension: int) -> np.ndarray:
    """Gives the additive recurrence of the generalised golden ratio, starting at the centre."""
    ratio = 2.0
    for _ in range(60):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    return (0.5 + np.outer(np.arange(count), ratio ** -np.arange(1.0, dimension + 1))) % 1


def _corners(most: int, dimension: int, random: np.random.Generator) -> np.ndarray:
    if 2**dimension <= most:
        return np.array(list(itertools.product([0.0, 1.0], repeat=dimension)))
    return np.vstack([np.zeros(dimension), np.ones(dimension), random.integers(0, 2, (most - 2, dimension))])


@cached_arrays
def survey(in_simplex: tuple[bool, ...], count: int, thorough: bool) -> tuple[np.ndarray, np.ndarray]:
    """Gives corners and about `count` other points, and for each the indices of its nearest neighbours."""
    dimension = len(in_simplex)
    random = np.random.default_rng(0)
    if dimension == 1:
        walls = [_NEAR_WALL, 3 * _NEAR_WALL, 1 - _NEAR_WALL] if thorough else []
        points = np.unique(np.concatenate([np.linspace(0, 1, count), *walls]))[:, None]
        index = np.arange(len(points))
        return points, np.stack([np.maximum(index - 1, 0), np.minimum(index + 1, index[-1])], axis=1)

    scatter = _spread_evenly if dimension <= 8 else lambda *shape: random.random(shape)
    parts = [_corners(max(count, 64), dimension, random), scatter(count, dimension)]
    if thorough:
        shape = (count // 2, dimension)
        parts.append(np.where(random.random(shape) < 0.5, random.integers(0, 2, shape), random.random(shape)))
        parts.append(10.0 ** (-14 * random.random(shape) ** 2))
    if any(in_simplex):
        vertices = np.vstack([np.eye(dimension), -np.eye(dimension), random.normal(size=(count // 2, dimension))])
        parts.append(np.where(in_simplex, OUTSIDE * vertices, random.integers(0, 2, vertices.shape)))
    points = np.vstack(parts)
    inside = np.clip(points, 0, 1)
    squares = np.sum(inside**2, axis=1)
    distances = squares[:, None] + squares - 2 * inside @ inside.T
    return points, np.argsort(distances, axis=1, kind="stable")[:, 1 : min(2 * dimension, 6) + 1]
