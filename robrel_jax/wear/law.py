"""What the search needs of a type: the chances of its units under each prior, as a point in a unit cube."""

from collections.abc import Sequence
from typing import Protocol, Self

import numpy as np

from robrel_jax.arrays import Array
from robrel_jax.runtime.tracers import is_traced

COORDINATES = 4
ROUGH, FINE = 1, 3  # how closely the search integrates, and the result

Axes = Sequence[Array]  # for each coordinate, [item, place]. An item's priors are all their combinations
Grid = tuple[int, ...]  # how many places the survey takes along each coordinate; 1 where it has no range


class Law(Protocol):
    @property
    def grid(self) -> Grid: ...

    @property
    def size(self) -> int: ...

    @property
    def rising(self) -> tuple[int, ...]:
        """The coordinates with which a unit's chance of working rises, in distribution."""

    def chances(self, axes: Axes, times: Array, fineness: int) -> Array:
        """That 0, …, `size` units work, as [item, prior, time, number]. `times` is [item, time]."""

    def work(self, places: Grid, fineness: int) -> int:
        """Roughly how many numbers it holds for each time of an item with so many places."""

    def described(self, points: Array, times: Array) -> dict[str, Array]:
        """The prior at each point, by the keys of a model file."""

    def of_one(self) -> Self:
        """The same for a single unit."""

    def from_new(self) -> Self:
        """The same for new units, with all that has been learned."""


def axes_of(points: Array) -> Axes:
    return [points[:, i : i + 1] for i in range(COORDINATES)]


def places_for(ranged: bool, width: Array | float, usual: int) -> int:
    """`width` is the range, in lengths over which a chance can turn. Where it is not known, `usual` must do."""
    return 1 if not ranged else usual if is_traced(width) else int(np.clip(3 + np.ceil(np.max(width)), 3, 33))
