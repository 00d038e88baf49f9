"""What the searches of a kernel found, kept from a concrete run so that a graph of the same numbers need not hold them.

By the envelope theorem a bound has the derivatives of its value at the prior that attains it, so the search has none.
"""

from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from functools import wraps
from typing import cast

from robrel_jax.arrays import T
from robrel_jax.runtime.tracers import F

_tape: ContextVar[list[object] | Iterator[object] | None] = ContextVar("tape", default=None)


def _with(tape: list[object] | Iterator[object] | None, function: Callable[[], T]) -> T:
    token = _tape.set(tape)
    try:
        return function()
    finally:
        _tape.reset(token)


def taped(search: F) -> F:
    """For a function whose result has no derivative. Those that it calls are not recorded."""

    @wraps(search)
    def call(*given: object, **named: object) -> object:
        if isinstance(tape := _tape.get(), Iterator):
            return next(tape)
        found = _with(None, lambda: search(*given, **named))
        if tape is not None:
            tape.append(found)
        return found

    return cast(F, call)


def recorded(kernel: Callable[[], object]) -> list[object]:
    _with(tape := list[object](), kernel)
    return tape


def replayed(kernel: Callable[[], T], tape: Sequence[object] | None) -> T:
    return kernel() if tape is None else _with(iter(tape), kernel)
