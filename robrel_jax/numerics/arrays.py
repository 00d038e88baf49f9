"""The edge of the Python API: users' values become float arrays, and are checked unless they are being traced."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial, wraps
from types import ModuleType
from typing import Any, TypeVar, cast, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from robrel_jax.checks import FINITE, Domain, shown
from robrel_jax.errors import InputError, warn
from robrel_jax.precision import FLOAT32, TURNED_OFF

Array = jax.Array | np.ndarray
Numeric = Array | float
Values = Numeric | ArrayLike | Sequence[Numeric]  # what a user may give, a data frame's column included
State = tuple[jax.Array, ...]  # of a loop
Flag = Array | np.bool_ | bool
T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., object])


def static(default: Any = dataclasses.MISSING) -> Any:
    """A field of a `pytree` class that is part of its structure and not a leaf."""
    return dataclasses.field(default=default, metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def pytree(cls: type[T]) -> type[T]:
    """Make a frozen dataclass that passes through jit, vmap and grad."""
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True)(cls))


def jitted(*fixed: str) -> Callable[[F], F]:
    """jax.jit, with these arguments static. Unlike it, this keeps the function's type."""
    return partial(jax.jit, static_argnames=fixed)  # type: ignore[return-value]


def is_traced(*values: object) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def library_for(*values: object) -> ModuleType:
    """jax.numpy for traced values, and else NumPy, which keeps them concrete inside a caller's jit."""
    return jnp if is_traced(values) else np


def frozen(tree: T) -> T:
    """Without derivatives. Concrete values have none, and stay as they are."""
    return jax.lax.stop_gradient(tree) if is_traced(tree) else tree


def entry(tree: T, index: Numeric | slice) -> T:
    """The same index of every array in a pytree. Single numbers hold for every index, and stay."""
    return cast(T, jax.tree.map(lambda leaf: leaf[index] if jnp.ndim(leaf) else leaf, tree))


def fresh(array: np.ndarray) -> np.ndarray:
    """A lasting array, such as a module's constant, as it must go into a trace.

    JAX knows an array by its identity, and would keep it in the precision of the first trace that met it.
    """
    return array.view()


def cached_arrays(function: F) -> F:
    """As functools.cache, but each call gets `fresh` arrays."""
    once = cache(function)
    return cast(F, wraps(function)(lambda *arguments: jax.tree.map(fresh, once(*arguments))))


def is_float64() -> bool:
    return bool(jax.dtypes.canonicalize_dtype(np.float64) == np.float64)


def warn_of_float32() -> None:
    """Unless the import has already."""
    if not TURNED_OFF and not is_float64():
        warn(FLOAT32)


_gathered: ContextVar[tuple[object, list[Array]] | None] = ContextVar("gathered", default=None)


def _trace() -> object:
    from jax.extend.core import get_opaque_trace_state  # which the command line need not wait for

    return get_opaque_trace_state()


@contextmanager
def gathering_checks() -> Iterator[list[Array]]:
    """Gives a list that is filled with the outcome of each check of traced values."""
    checks: list[Array] = []
    token = _gathered.set((_trace(), checks))
    try:
        yield checks
    finally:
        _gathered.reset(token)


def _defer(holds: Numeric) -> None:
    """A value of some inner trace, such as a loop's, must not leave it."""
    if (gathered := _gathered.get()) and gathered[0] == _trace():
        gathered[1].append(jnp.asarray(holds))


def is_within(domain: Domain, values: Numeric) -> Array:
    return domain.includes(cast(np.ndarray, library_for(values).asarray(values)))


def as_floats(name: str, value: object, domain: Domain = FINITE) -> Array:
    """A float array from a number, a list, an array or a data-frame column.

    Concrete values stay in NumPy, so that they remain concrete inside a caller's jit.
    """
    warn_of_float32()
    if is_traced(value):
        _defer(is_within(domain, traced := jnp.asarray(value, dtype=float)))
        return traced
    try:
        array = fresh(np.asarray(value, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers only ({error}).") from None
    bad = ~domain.holds(array)
    if bad.any():
        index = tuple(int(i) for i in np.argwhere(bad)[0])
        place = f"{name}{list(index)}" if index else name
        found = "missing (NaN)" if np.isnan(array[index]) else shown(array[index])
        raise InputError(f"{place} is {found}; it must be {domain.wording}.")
    return array


def as_scalar(name: str, value: object, domain: Domain = FINITE) -> Array:
    array = as_floats(name, value, domain)
    if array.ndim:
        raise InputError(f"{name} must be one number, not an array of shape {array.shape}. Use jax.vmap for many.")
    return array


def as_vector(name: str, value: object, domain: Domain = FINITE) -> Array:
    array = as_floats(name, value, domain)
    if array.ndim != 1:
        raise InputError(f"{name} must be a flat list of numbers, not of shape {array.shape}.")
    return array


def require(holds: Numeric, message: str, *values: Numeric) -> None:
    """Raise `message`, filled with `values` at the first place where `holds` fails. A traced check is deferred."""
    if is_traced(holds, values):
        _defer(holds)
        return
    if np.all(holds):
        return
    holds, *columns = np.broadcast_arrays(holds, *values)
    first = np.argmin(holds)
    raise InputError(message.format(*(shown(column.flat[first]) for column in columns)))


def choose(name: str, value: str, choices: tuple[str, ...]) -> str:
    if value not in choices:
        raise InputError(f"{name} is {value!r}; it must be one of {', '.join(map(repr, choices))}.")
    return value


def divide(numerator: Numeric, denominator: Numeric, otherwise: Numeric = 0.0) -> jax.Array:
    """A quotient that is `otherwise` where the denominator is 0, with clean gradients there."""
    zero = denominator == 0
    return jnp.where(zero, otherwise, numerator / jnp.where(zero, 1.0, denominator))


def gathered(values: Array, places: Array) -> jax.Array:
    """`values[places]`, for places that are known to lie in it. It is quicker to trace, to compile and to run."""
    rank, (_, *rest) = places.ndim, values.shape
    axes = jax.lax.GatherDimensionNumbers(tuple(range(rank, rank + len(rest))), (0,), (0,))
    return jax.lax.gather(values, jax.lax.expand_dims(places, [rank]), axes, (1, *rest), mode="promise_in_bounds")


def at_step(array: Array, index: jax.Array) -> jax.Array:
    """`array[index]`, for the counter of a loop."""
    return jnp.asarray(jax.lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False))


def stored(rows: jax.Array, new: jax.Array, first: Array | int) -> jax.Array:
    """The rows, with `new` in place of those from `first` on."""
    return jnp.asarray(jax.lax.dynamic_update_slice_in_dim(rows, new, first, 0, allow_negative_indices=False))


def select(condition: Flag, chosen: T, other: T) -> T:
    """jnp.where, for every leaf."""
    return cast(T, jax.tree.map(partial(jnp.where, condition), chosen, other))


def clamp(value: Numeric, low: Numeric, high: Numeric) -> jax.Array:
    """Like jnp.clip, which halves the gradient of a value that lies exactly on a limit."""
    return jnp.where(value < low, low, jnp.where(value > high, high, value))


def unsigned_zero(value: Array) -> Array:
    """−0.0 as 0.0, with its gradient. Adding 0 would do, but XLA leaves that out."""
    return jnp.where(value == 0, value - frozen(value), value) if is_traced(value) else value + 0.0


def epsilon() -> float:
    return float(jnp.finfo(jnp.result_type(float)).eps)


def tiny() -> float:
    return float(jnp.finfo(jnp.result_type(float)).tiny)


def padded_size(size: int) -> int:
    """The next of a few sizes per octave, so that data of similar length share one compilation."""
    if size <= 8:
        return 8
    step = max(8, 1 << (size.bit_length() - 4))
    return -(-size // step) * step


def extended(array: Array, size: int, fill: Numeric = 0) -> Array:
    """Along its first axis."""
    more = np.full((size - len(array), *array.shape[1:]), fill, array.dtype)
    return cast(Array, library_for(array).concatenate([array, more]))


def padded(vector: Array, fill: Numeric = 0) -> Array:
    """A vector filled up to its `padded_size`."""
    return extended(vector, padded_size(vector.size), fill)
