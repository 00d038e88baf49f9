"""Quicker tracing. Nearly every function of jax.numpy is a jit of its own, which costs more to trace than its work.

`jax.disable_jit` leaves those out, but it also unrolls every loop. So code that may be `flattened` takes its loops
from here, and ruff holds it to that.
"""

from collections.abc import Callable
from functools import wraps
from typing import cast

import jax
from jax import lax

from robrel_jax.numerics.arrays import F


def flattened(function: F) -> F:
    """For a function that is only ever traced. It gives the same graph in two thirds of the time."""

    @wraps(function)
    def flat(*given: object, **named: object) -> object:
        with jax.disable_jit():
            return function(*given, **named)

    return cast(F, flat)


def _is_flat() -> bool:
    return bool(jax.config.jax_disable_jit)  # type: ignore[attr-defined]


def _rolled(loop: F, *bodies: int) -> F:
    """A function of JAX's that loops, and which of its arguments are functions of ours."""

    def rolled(*given: Callable[..., object], **named: object) -> object:
        if not _is_flat():
            return loop(*given, **named)
        with jax.disable_jit(False):
            return loop(*(flattened(one) if place in bodies else one for place, one in enumerate(given)), **named)

    return cast(F, rolled)


def traced_once(function: F) -> F:
    """jax.jit, also inside a function that is flattened."""
    return cast(F, _rolled(jax.jit(flattened(function) if _is_flat() else function)))


scan, mapped = _rolled(lax.scan, 0), _rolled(lax.map, 0)
while_loop, fori_loop = _rolled(lax.while_loop, 0, 1), _rolled(lax.fori_loop, 2)
