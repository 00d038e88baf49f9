"""The unit cube of a plant's priors, as its search sees it: its corners, and the steps towards them."""

import jax
import numpy as np

from robrel_jax.arrays import Array, Numeric, pytree, static
from robrel_jax.fault_tree import sets
from robrel_jax.fault_tree.program import Program
from robrel_jax.fault_tree.sets import LEVELS
from robrel_jax.numerics import draws
from robrel_jax.numerics.indexing import gather_rows
from robrel_jax.priors.sets import Simplex, feasible
from robrel_jax.runtime import glue

MOST_STARTS = 96


@pytree
class Box:
    """Describes the unit cube of the priors. Its coordinates are in the order of `Coordinates`."""

    means: Simplex  # of the alphas, as [alpha source, multiplicity]
    scattered: Array  # [start, coordinate]: slopes that lead to random corners
    sources: int = static()

    @property
    def size(self) -> int:
        """This is the number of coordinates."""
        return int(self.scattered.shape[-1])

    def marks(self, part: slice) -> np.ndarray:
        """Marks a part of the coordinates."""
        marked = np.zeros(self.size, dtype=bool)
        marked[part] = True
        return marked

    @property
    def strengths(self) -> slice:
        """This is where the strengths lie in a point."""
        return slice(self.sources, 2 * self.sources)

    @property
    def alphas(self) -> slice:
        """This is where the prior means of the alpha factors lie in a point."""
        return slice(2 * self.sources, 2 * self.sources + self.means.lower.size)

    def alphas_of(self, point: Array) -> Array:
        """Gives a point's alphas, as [alpha source, multiplicity]."""
        return point[self.alphas].reshape(-1, LEVELS.size)

    def with_alphas(self, point: Array, alphas: Array) -> Array:
        """Gives the point with other alphas."""
        parts = point[: self.alphas.start], alphas.ravel(), point[self.alphas.stop :]
        return glue.concatenate(parts)


def box_of(program: Program, fixed: jax.Array) -> Box:
    """Makes the cube of a program's priors."""
    means = Simplex(*np.zeros((2, 0, LEVELS.size)))
    for group in program.sources:
        if group.op == "alpha-set":
            means = jax.vmap(lambda parameters: feasible(sets.counted(parameters).means), 1)(
                gather_rows(fixed, group.places)
            )
    sources = sum(group.places.shape[1] for group in program.sources)
    coordinates = np.arange(2 * sources + means.lower.size + len(program.events))
    return Box(means, draws.uniform(draws.stream(np.arange(MOST_STARTS)[:, None], coordinates)) - 0.5, sources)


def _vertices(means: Simplex, slopes: Array) -> Array:
    """Gives each simplex's best vertex. The spare mass goes first to the entries that gain most by it."""
    capacity = means.upper - means.lower
    safe = glue.where(capacity == 0, 1.0, capacity)
    gains = glue.where(capacity == 0, 0.0, slopes / safe)
    gain, others = gains[:, :, None], gains[:, None]
    ahead = (others > gain) | ((others == gain) & (LEVELS[:, None] > LEVELS))
    spare = 1 - means.lower.sum(axis=1, keepdims=True) - (ahead * capacity[:, None]).sum(axis=2)
    return glue.where(spare <= 1e-15, 0.0, glue.minimum(spare, capacity) / safe)


def corner(box: Box, slopes: Array) -> Array:
    """Gives the point at which a linear function with these slopes is greatest."""
    point = 1.0 * (slopes > 0)
    return box.with_alphas(point, _vertices(box.means, box.alphas_of(slopes))) if box.means.lower.size else point


def first_point(box: Box, sign: Numeric) -> Array:
    """Gives the point with every mean at the end that a coherent tree needs, and the weakest priors."""
    rising = box.with_alphas(1.0 * ~box.marks(box.strengths), np.broadcast_to(10.0**LEVELS, box.means.lower.shape))
    return corner(box, sign * rising)


def step_along(box: Box, way: Array, sizes: Array) -> Array:
    """Goes along the way, but no further than `sizes`. The alphas of a group keep their sum, so they move in step."""
    alphas = box.alphas_of(way) * box.alphas_of(sizes).min(axis=1, keepdims=True)
    return box.with_alphas(glue.minimum(glue.maximum(way, -sizes), sizes), alphas)
