"""A user's pytree of intervals, simplices and fixed values, as one region and back."""

import math
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax.arrays import Array
from robrel_jax.errors import InputError
from robrel_jax.optimise.region import Region
from robrel_jax.priors.sets import Interval, Simplex, as_interval, as_simplex, feasible

MAX_DIMENSION = 1000
Shapes = Mapping[int, tuple[int, ...]]


def is_set(node: object) -> bool:
    """Says whether a node of the user's pytree is to be searched."""
    return isinstance(node, Interval | Simplex)


def region_of(over: object) -> tuple[Region, Shapes]:
    """Gives the sets in `over` as one region, and the shape of each, by its place among the leaves."""
    lowers = [jnp.zeros(0)]
    uppers = [jnp.zeros(0)]
    simplices = []
    shapes = {}
    size = 0
    for position, (path, leaf) in enumerate(jax.tree.leaves_with_path(over, is_leaf=is_set)):
        if not is_set(leaf):
            continue
        name = "over" + jax.tree_util.keystr(path)
        ends = feasible(as_simplex(name, leaf)) if isinstance(leaf, Simplex) else as_interval(name, leaf)
        shapes[position] = ends.lower.shape
        if isinstance(leaf, Simplex):
            simplices.append((size, size + ends.lower.size))
        lowers.append(jnp.ravel(ends.lower))
        uppers.append(jnp.ravel(ends.upper))
        size += ends.lower.size
    if size > MAX_DIMENSION:
        raise InputError(f"over has {size:,} free numbers; the limit is {MAX_DIMENSION:,}. Fix some of them.")
    return Region(jnp.concatenate(lowers), jnp.concatenate(uppers), tuple(simplices)), shapes


def placed(over: object, shapes: Shapes, point: Array) -> object:
    """Gives `over`, with points of the region in place of its sets."""
    leaves, structure = jax.tree.flatten(over, is_leaf=is_set)
    ends = np.cumsum([math.prod(shape) for shape in shapes.values()], dtype=int)
    for (position, shape), end in zip(shapes.items(), ends, strict=True):
        leaves[position] = point[..., end - math.prod(shape) : end].reshape(point.shape[:-1] + shape)
    return jax.tree.unflatten(structure, leaves)
