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
    """Its coordinates are in the order of `Coordinates`."""

    means: Simplex  # of the alphas, as [alpha source, multiplicity]
    scattered: Array  # [start, coordinate]: slopes that lead to random corners
    sources: int = static()

    @property
    def size(self) -> int:
        return int(self.scattered.shape[-1])

    def marks(self, part: slice) -> np.ndarray:
        marked = np.zeros(self.size, dtype=bool)
        marked[part] = True
        return marked

    @property
    def strengths(self) -> slice:
        return slice(self.sources, 2 * self.sources)

    @property
    def alphas(self) -> slice:
        return slice(2 * self.sources, 2 * self.sources + self.means.lower.size)

    def alphas_of(self, point: Array) -> Array:
        return point[self.alphas].reshape(-1, LEVELS.size)

    def with_alphas(self, point: Array, alphas: Array) -> Array:
        parts = point[: self.alphas.start], alphas.ravel(), point[self.alphas.stop :]
        return glue.concatenate(parts)


def box_of(program: Program, fixed: jax.Array) -> Box:
    means = Simplex(*np.zeros((2, 0, LEVELS.size)))
    for group in program.sources:
        if group.op == "alpha-set":
            means = jax.vmap(lambda own: feasible(sets.counted(own).means), 1)(gather_rows(fixed, group.places))
    sources = sum(group.places.shape[1] for group in program.sources)
    coordinates = np.arange(2 * sources + means.lower.size + len(program.events))
    return Box(means, draws.uniform(draws.stream(np.arange(MOST_STARTS)[:, None], coordinates)) - 0.5, sources)


def _vertices(means: Simplex, slopes: Array) -> Array:
    """The spare mass goes first to the entries that gain most by it."""
    capacity = means.upper - means.lower
    safe = glue.where(capacity == 0, 1.0, capacity)
    gains = glue.where(capacity == 0, 0.0, slopes / safe)
    own, others = gains[:, :, None], gains[:, None]
    ahead = (others > own) | ((others == own) & (LEVELS[:, None] > LEVELS))
    spare = 1 - means.lower.sum(axis=1, keepdims=True) - (ahead * capacity[:, None]).sum(axis=2)
    return glue.where(spare <= 1e-15, 0.0, glue.minimum(spare, capacity) / safe)


def corner(box: Box, slopes: Array) -> Array:
    """The point at which a linear function with these slopes is greatest."""
    found = 1.0 * (slopes > 0)
    return box.with_alphas(found, _vertices(box.means, box.alphas_of(slopes))) if box.means.lower.size else found


def first_point(box: Box, sign: Numeric) -> Array:
    """Every mean at the end that a coherent tree needs, with the weakest priors."""
    rising = box.with_alphas(1.0 * ~box.marks(box.strengths), np.broadcast_to(10.0**LEVELS, box.means.lower.shape))
    return corner(box, sign * rising)


def step_along(box: Box, way: Array, sizes: Array) -> Array:
    """At most these sizes of the way. The alphas of a group keep their sum, so they move in step."""
    alphas = box.alphas_of(way) * box.alphas_of(sizes).min(axis=1, keepdims=True)
    return box.with_alphas(glue.minimum(glue.maximum(way, -sizes), sizes), alphas)
