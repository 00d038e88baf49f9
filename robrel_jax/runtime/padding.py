"""Padding arrays to a few sizes, so that models of similar size share their compiled stages."""

from typing import cast

import jax
import numpy as np

from robrel_jax.arrays import Array, Numeric, T
from robrel_jax.runtime import glue
from robrel_jax.runtime.stages import runs_in_stages


def padded_size(size: int, least: int = 16) -> int:
    """Rounds a size up to the next one on a ladder, which starts at `least`.

    Padding costs more time as arrays grow, so the ladder has one rung for each doubling up to 128, two up to 4,096,
    and eight from there on.
    """
    power_of_two = 1 << max(size - 1, 0).bit_length()
    rungs = 1 if size <= 128 else 2 if size <= 4096 else 8
    step = max(power_of_two // (2 * rungs), 1)
    return max(least, -(-size // step) * step)


def pad_with(array: Array, size: int, fill: Numeric = 0) -> Array:
    """Lengthens the first axis to `size`, with a value that the kernel ignores."""
    padding = np.full((size - len(array), *array.shape[1:]), fill, array.dtype)
    return glue.concatenate([array, padding])


def padded(array: Array, fill: Numeric = 0) -> Array:
    """Lengthens the first axis to its `padded_size`, with a value that the kernel ignores."""
    return pad_with(array, padded_size(len(array)), fill)


def pad_by_repeating(array: Array, size: int, axis: int = 0) -> np.ndarray:
    """Lengthens a concrete array by repeating its last entry, which is as valid as the others. An empty one gets 0."""
    array = np.asarray(array)
    length = array.shape[axis]
    if not length:
        shape = list(array.shape)
        shape[axis] = size
        return np.zeros_like(array, shape=shape)
    return np.asarray(array.take(np.minimum(np.arange(size), length - 1), axis))


def padded_in_stages(tree: T, *closed_over: object) -> T:
    """Repeats the last entry of each array up to its `padded_size`, but only for a run in stages."""
    if not runs_in_stages(tree, closed_over):
        return tree
    return cast(T, jax.tree.map(lambda leaf: pad_by_repeating(leaf, padded_size(len(leaf))), tree))
