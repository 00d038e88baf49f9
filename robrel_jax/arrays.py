"""The types of the arrays that kernels take, the records that hold them, and the precision of their floats."""

import dataclasses
from collections.abc import Sequence
from typing import Any, TypeVar, cast, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

Array = jax.Array | np.ndarray
Numeric = Array | float
Values = Numeric | ArrayLike | Sequence[Numeric]  # what a user may give, a data frame's column included
State = tuple[jax.Array, ...]  # of a loop
Flag = Array | np.bool_ | bool
T = TypeVar("T")


def static(default: Any = dataclasses.MISSING) -> Any:
    """Declares a field of a `pytree` class that is part of its structure, and so is never traced."""
    return dataclasses.field(default=default, metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def pytree(cls: type[T]) -> type[T]:
    """Makes a frozen dataclass that passes through jit, vmap and grad."""
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True)(cls))


def entry(tree: T, index: Numeric | slice) -> T:
    """Applies one index to the first axis of every array in a pytree. A single number holds for every index."""
    return cast(T, jax.tree.map(lambda leaf: leaf[index] if jnp.ndim(leaf) else leaf, tree))


def length_of(tree: object) -> int:
    """Gives the length of the first axis, which all the arrays of the pytree share."""
    return len(jax.tree.leaves(tree)[0])


def is_float64() -> bool:
    """Says whether JAX's 64-bit mode is on."""
    return bool(jax.dtypes.canonicalize_dtype(np.float64) == np.float64)


def epsilon() -> float:
    """Gives the spacing of the floats at 1, in the precision that is in use."""
    return float(jnp.finfo(jnp.result_type(float)).eps)


def tiny() -> float:
    """Gives the least positive normal float, in the precision that is in use."""
    return float(jnp.finfo(jnp.result_type(float)).tiny)
