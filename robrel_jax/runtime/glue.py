"""The array operations for the code between stages, which joins, reshapes, sorts and picks from arrays.

Each is a function of NumPy, or that of jax.numpy if an argument is traced. So glue compiles nothing when
a kernel runs in stages. Mathematics belongs in a stage, which is why there is no `exp` or `log` here.
"""

from collections.abc import Callable, Sequence
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax.arrays import Array, T
from robrel_jax.runtime.tracers import is_traced, library_for


def _operation(name: str) -> Callable[..., Array]:
    def apply(*arguments: object, **options: object) -> Array:
        library = library_for(arguments, list(options.values()))
        return cast(Array, getattr(library, name)(*arguments, **options))

    return apply


asarray = _operation("asarray")
stack = _operation("stack")
concatenate = _operation("concatenate")
append = _operation("append")
pad = _operation("pad")
broadcast_to = _operation("broadcast_to")
moveaxis = _operation("moveaxis")

take = _operation("take")
tile = _operation("tile")
take_along_axis = _operation("take_along_axis")
sort = _operation("sort")
argsort = _operation("argsort")
lexsort = _operation("lexsort")
searchsorted = _operation("searchsorted")

where = _operation("where")
minimum = _operation("minimum")
maximum = _operation("maximum")
clip = _operation("clip")
absolute = _operation("absolute")
every = _operation("all")
isfinite = _operation("isfinite")


def stack_trees(trees: Sequence[T]) -> T:
    """Stacks pytrees of one structure, leaf by leaf, along a new first axis."""
    return cast(T, jax.tree.map(lambda *leaves: stack(leaves), *trees))


def unsigned_zero(values: Array) -> Array:
    """Turns −0.0 into 0.0, and keeps its gradient. Adding 0 does that in NumPy, but XLA leaves the addition out."""
    if not is_traced(values):
        return values + 0.0
    return jnp.where(values == 0, values - jax.lax.stop_gradient(values), values)


def sum_by_index(indices: Array, amounts: Array, count: int) -> Array:
    """Adds each amount to the total at its index, among `count` totals."""
    if is_traced(indices, amounts):
        return jnp.zeros(count).at[indices].add(amounts)
    return np.bincount(np.ravel(indices), np.ravel(amounts), count)


def rows_of(tree: T, indices: Array | np.integer | tuple[Array, ...]) -> T:
    """Gives `array[indices]` for every array of a pytree. Plain indexing fails if only the indices are traced."""
    library = library_for(tree, indices)
    return cast(T, jax.tree.map(lambda leaf: library.asarray(leaf)[indices], tree))


def with_rows(tree: T, indices: Array, rows: T) -> T:
    """Gives a copy of a pytree in which `rows` take the place of each `array[indices]`."""
    if is_traced(tree, indices, rows):
        return cast(T, jax.tree.map(lambda leaf, new: jnp.asarray(leaf).at[indices].set(new), tree, rows))

    def changed(leaf: np.ndarray, new: np.ndarray) -> np.ndarray:
        copy = leaf.copy()
        copy[indices] = new
        return copy

    return cast(T, jax.tree.map(changed, tree, rows))
