"""What the analyses need of a type. A new family of lives has only to provide this."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax.arrays import Array, Numeric
from robrel_jax.optimise.grid import Grid
from robrel_jax.runtime import glue

COORDINATES = 4
ROUGH, FINE = 1, 3  # how closely the search integrates, and how closely its result is then computed
_MOST_PLACES = 34

Point = Sequence[jax.Array] | jax.Array  # one prior of a type's set, as a point of a unit cube


class Resolution(NamedTuple):
    """Holds the static sizes of a law's arrays. A greater one changes no result, and only costs time."""

    grid: tuple[int, ...]
    shape_nodes: int = 0  # of the quadrature over a learned shape


class Law(Protocol):
    """A law gives the chances of a type's units under each of its priors, given its data. It is a pytree."""

    @property
    def size(self) -> int:
        """This is the number of units."""

    @property
    def grid(self) -> Grid:
        """These are the priors that a search surveys."""

    @property
    def rising(self) -> tuple[int, ...]:
        """These are the coordinates with which a unit's chance of working rises, in distribution."""

    @property
    def steps(self) -> list[Array]:
        """These are the ages at which the chances may jump. An infinite one is padding."""

    def chances(self, point: Point, start: Numeric, times: Array, fineness: int) -> jax.Array:
        """Gives the chances that 0, …, `size` units work, as [time, number], if all did at the age `start`."""

    def described(self, point: Point, start: Numeric, time: Numeric) -> dict[str, jax.Array]:
        """Gives the prior at a point, by the keys of a model file."""

    def work(self, fineness: int) -> int:
        """Estimates how many numbers `chances` goes through for each time."""

    def replaced(self, size: int, grid: Grid) -> Self:
        """Gives the same law for another number of units, or with another grid."""


AnyLaw = TypeVar("AnyLaw", bound=Law)


def place_counts(widths: Array) -> jax.Array:
    """Chooses how many places a grid takes along each coordinate. They are even, so that an edit seldom changes them.

    A width is a coordinate's range, in lengths over which a chance can turn from rising to falling.
    """
    counts = jnp.minimum(2 * jnp.ceil((3 + widths) / 2), _MOST_PLACES)
    return jnp.where(widths > 0, counts, 1).astype(int)


def widest(resolutions: Sequence[Resolution]) -> Resolution:
    """Gives the least resolution that serves wherever one of these does."""
    grids, shape_nodes = zip(*resolutions, strict=True)
    return Resolution(tuple(map(max, zip(*grids, strict=True))), max(shape_nodes))


def with_ends_only(law: AnyLaw) -> AnyLaw:
    """Thins the grid for an objective that is monotone in every unit's reliability, whose extremes are at the ends."""
    most_places = np.where(np.isin(np.arange(COORDINATES), law.rising), 2, _MOST_PLACES)
    shape = tuple(np.minimum(law.grid.shape, most_places).tolist())
    return law.replaced(law.size, replace(law.grid, counts=glue.minimum(law.grid.counts, most_places), shape=shape))


def of_one_unit(law: AnyLaw) -> AnyLaw:
    """Gives the law of a single unit, for bounds on its reliability and its life."""
    return with_ends_only(law.replaced(1, law.grid))
