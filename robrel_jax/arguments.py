"""The edge of the Python API, where users' values are checked and become arrays of floats.

A check of traced values cannot raise an error. It is deferred, and a `guarded` function voids its result if it fails.
"""

from typing import cast

import jax.numpy as jnp
import numpy as np

from robrel_jax.arrays import Array, Flag, Numeric, is_float64
from robrel_jax.checks import FINITE, Domain, shown
from robrel_jax.errors import InputError, warn
from robrel_jax.precision import FLOAT32, TURNED_OFF
from robrel_jax.rules import Rule, operands_of
from robrel_jax.runtime import glue
from robrel_jax.runtime.deferred import defer_check
from robrel_jax.runtime.tracers import fresh_view, is_traced


def warn_of_float32() -> None:
    """Warns that 64-bit mode is off, unless importing robrel has already done so."""
    if not TURNED_OFF and not is_float64():
        warn(FLOAT32)


def is_within(domain: Domain, values: Numeric) -> Array:
    """Says for each value whether it lies in the domain."""
    return domain.includes(cast(np.ndarray, glue.asarray(values)))


def as_floats(name: str, value: object, domain: Domain = FINITE) -> Array:
    """Makes an array of floats from a number, a list, an array or a data frame's column.

    Concrete values stay in NumPy, so that they remain concrete inside a caller's jit.
    """
    warn_of_float32()
    if is_traced(value):
        traced = jnp.asarray(value, dtype=float)
        defer_check(is_within(domain, traced))
        return traced
    try:
        array = fresh_view(np.asarray(value, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers only ({error}).") from None
    is_outside = ~domain.holds(array)
    if is_outside.any():
        index = tuple(int(i) for i in np.argwhere(is_outside)[0])
        place = f"{name}{list(index)}" if index else name
        offender = "missing (NaN)" if np.isnan(array[index]) else shown(array[index])
        raise InputError(f"{place} is {offender}; it must be {domain.wording}.")
    return array


def as_scalar(name: str, value: object, domain: Domain = FINITE) -> Array:
    """Checks that the value is a single number in the domain."""
    array = as_floats(name, value, domain)
    if array.ndim:
        raise InputError(f"{name} must be one number, not an array of shape {array.shape}. Use jax.vmap for many.")
    return array


def as_vector(name: str, value: object, domain: Domain = FINITE) -> Array:
    """Checks that the value is a flat list of numbers in the domain."""
    array = as_floats(name, value, domain)
    if array.ndim != 1:
        raise InputError(f"{name} must be a flat list of numbers, not of shape {array.shape}.")
    return array


def require(holds: Numeric | Flag, *parts: str | Numeric) -> None:
    """Raises a message of texts and numbers unless `holds` is true throughout. It shows the first that fail."""
    if is_traced(holds, parts):
        defer_check(holds)
        return
    if np.all(holds):
        return
    shape = np.broadcast_shapes(np.shape(holds), *(np.shape(part) for part in parts))
    first_failure = np.argmin(np.broadcast_to(holds, shape))
    texts = (
        part if isinstance(part, str) else shown(np.broadcast_to(part, shape).flat[first_failure]) for part in parts
    )
    raise InputError("".join(texts))


def keep(rule: Rule, *operands: Numeric | tuple[str, Numeric]) -> None:
    """Checks a rule that model files must keep too. Numbers that its message names come after their name."""
    message: list[str | Numeric] = rule.worded(operands)
    require(rule.holds(*operands_of(operands)), *message)


def choose(name: str, value: str, choices: tuple[str, ...]) -> str:
    """Checks that the value is one of the choices."""
    if value not in choices:
        raise InputError(f"{name} is {value!r}; it must be one of {', '.join(map(repr, choices))}.")
    return value
