"""The set of hyperparameters, and the points at which it is surveyed. A point is all of them in one vector."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax.arrays import Array
from robrel_jax.checks import shown
from robrel_jax.errors import InputError, listing, suggest
from robrel_jax.numerics.elementary import divide
from robrel_jax.optimise import design
from robrel_jax.optimise.over import Shapes, is_set, placed, region_of
from robrel_jax.optimise.region import Region
from robrel_jax.runtime.loops import map_chunks
from robrel_jax.runtime.stages import staged

_SURVEYED = 256
_AXIS_POSITIONS = np.linspace(0, 1, 5)


@staged()
def _projected(region: Region, units: Array) -> jax.Array:
    return jax.vmap(region.project)(jnp.asarray(units))


@dataclass(frozen=True)
class Box:
    """Holds the set or a face of it. Units run from 0 to 1, evenly in the logarithm of an interval that is above 0."""

    lower: np.ndarray
    upper: np.ndarray
    simplices: tuple[tuple[int, int], ...]

    @property
    def key(self) -> bytes:
        """This is equal for equal boxes."""
        return self.lower.tobytes() + self.upper.tobytes()

    @property
    def plain(self) -> Region:
        """This is the box as a region for the search."""
        return Region(self.lower, self.upper, self.simplices)  # type: ignore[arg-type]

    @property
    def free(self) -> np.ndarray:
        """This marks the coordinates that have a range."""
        return self.upper > self.lower

    @property
    def logarithmic(self) -> np.ndarray:
        """This marks the coordinates that are searched in their logarithms."""
        return cast(np.ndarray, (self.lower > 0) & ~self.plain.in_simplex)

    def _warped(self, points: np.ndarray) -> np.ndarray:
        return np.where(self.logarithmic, np.log(np.where(self.logarithmic, points, 1.0)), points)

    @property
    def warped(self) -> Region:
        """This is the region with those coordinates in their logarithms."""
        return Region(self._warped(self.lower), self._warped(self.upper), self.simplices)  # type: ignore[arg-type]

    def stretch(self, points: np.ndarray) -> np.ndarray:
        """Gives the derivative of each coordinate by its warped one."""
        return np.where(self.logarithmic, points, 1.0)

    def from_warped(self, warped: np.ndarray) -> np.ndarray:
        """Turns warped points into points of the set. One on a wall lands exactly on it."""
        inside = np.where(self.logarithmic, np.exp(np.where(self.logarithmic, warped, 0.0)), warped)
        walls = [warped <= self.warped.lower, warped >= self.warped.upper]
        return np.select(walls, [self.lower, self.upper], np.clip(inside, self.lower, self.upper))

    def units(self, points: np.ndarray) -> np.ndarray:
        """Gives the place of each point in the unit cube."""
        width = np.where(self.free, self.warped.width, np.inf)
        return np.asarray((self._warped(points) - self._warped(self.lower)) / width)

    def points(self, units: np.ndarray) -> np.ndarray:
        """Gives the nearest points of the set."""
        region = self.warped
        if self.simplices:
            units = np.asarray(map_chunks(lambda chunk: _projected(region, chunk), units, _SURVEYED))
        return self.from_warped(np.where(units >= 1, region.upper, region.lower + units * region.width))

    @property
    def centre(self) -> np.ndarray:
        """This is the middle of the box."""
        return np.asarray(self.points(np.full((1, self.lower.size), 0.5))[0])

    def holds(self, point: np.ndarray) -> bool:
        """Says whether the point lies in the box."""
        return bool(np.all((self.lower <= point) & (point <= self.upper)))

    def fixing(self, where: np.ndarray, values: np.ndarray | float) -> "Box":
        """Gives the face on which these coordinates have these values."""
        return Box(np.where(where, values, self.lower), np.where(where, values, self.upper), self.simplices)

    def survey(self) -> np.ndarray:
        """Gives corners and inner points. Half are spread evenly in the logarithm, and half in the number itself."""
        if not self.free.any():
            return self.lower[None]
        free_units = design.survey(tuple(self.plain.in_simplex[self.free]), _SURVEYED, False)[0]
        units = np.zeros((len(free_units), self.lower.size))
        units[:, self.free] = free_units
        points = self.points(units)
        inner = self.logarithmic & (units > 0) & (units < 1) & (np.arange(len(units)) % 2 == 1)[:, None]
        return np.unique(np.where(inner, self.lower + units * (self.upper - self.lower), points), axis=0)

    def axes_through(self, point: np.ndarray) -> np.ndarray:
        """Gives points that differ from this one in one coordinate, as [coordinate, position, point]."""
        moved = np.eye(point.size, dtype=bool)[self.free][:, None, :]
        units = np.where(moved, _AXIS_POSITIONS[:, None], self.units(point))
        return self.points(units.reshape(-1, point.size)).reshape(units.shape)


@dataclass(frozen=True)
class Space:
    """Holds the hyperparameters as the user gave them, and as one vector."""

    over: Mapping[str, object]
    shapes: Shapes
    box: Box
    names: tuple[str, ...]  # of the coordinates, such as "prior.mean[2]"
    keys: tuple[str, ...]  # the keyword argument that holds each

    @staticmethod
    def of(over: Mapping[str, object]) -> "Space":
        """Lays out the sets in `over` as one box."""
        over = dict(over)
        region, shapes = region_of(over)
        paths = [path for path, _ in jax.tree.leaves_with_path(over, is_leaf=is_set)]
        names, keys = [], []
        for position, shape in shapes.items():
            parts = [jax.tree_util.keystr((part,), simple=True) for part in paths[position]]
            for index in np.ndindex(shape):
                names.append(".".join(parts) + (str(list(index)) if index else ""))
                keys.append(parts[0])
        box = Box(np.asarray(region.lower, dtype=float), np.asarray(region.upper, dtype=float), region.simplices)
        return Space(over, shapes, box, tuple(names), tuple(keys))

    def arguments(self, points: Array) -> dict[str, object]:
        """Gives `over` at a point. With many, each set gains their axes in front of its own."""
        return cast(dict[str, object], placed(self.over, self.shapes, points))

    def point_of(self, arguments: object) -> np.ndarray:
        """Turns arguments back into a point."""
        try:
            leaves = jax.tree.structure(self.over, is_leaf=is_set).flatten_up_to(arguments)  # type: ignore[attr-defined]
            parts = [(np.asarray(leaves[i], dtype=float), len(shape)) for i, shape in self.shapes.items()]
            points = np.concatenate(
                [part.reshape(*part.shape[: part.ndim - rank], -1) for part, rank in parts], axis=-1
            )
            return points.reshape(*points.shape[:-1], len(self.names))
        except (TypeError, ValueError):
            raise InputError("Give a prior shaped like `over`, such as the argmin or argmax of some bounds.") from None

    def coordinate(self, name: str) -> int:
        """Gives the place of the hyperparameter with this name."""
        if name not in self.names:
            raise InputError(f"{name!r} is not a hyperparameter that has a range. {suggest(name, self.names)}")
        return self.names.index(name)

    def described(self, point: np.ndarray) -> str:
        """Names the hyperparameters at a point, for a message."""
        return listing(
            f"{name} = {shown(float(f'{value:.6g}'))}" for name, value in zip(self.names, point, strict=True)
        )


@staged()
def moved_by_ends(region: Region, point: np.ndarray, slopes: np.ndarray) -> tuple[jax.Array, jax.Array]:
    """Gives the derivatives of a maximum by the lower and the upper ends, for each of these estimates of its slope."""
    unit = divide(point - region.lower, region.width)

    def follow(lower: jax.Array, upper: jax.Array) -> jax.Array:
        return Region(lower, upper, region.simplices).follow(unit, -slopes.mean(axis=0))

    return cast(tuple[jax.Array, jax.Array], jax.vmap(jax.vjp(follow, region.lower, region.upper)[1])(slopes))
