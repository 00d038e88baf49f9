"""Checks of traced values, which cannot raise an error and are therefore collected for later."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import jax.numpy as jnp

from robrel_jax.arrays import Array, Flag, Numeric


class _Collector(NamedTuple):
    trace: object  # in which the collecting began
    outcomes: list[Array]


_collector: ContextVar[_Collector | None] = ContextVar("collector", default=None)


def _current_trace() -> object:
    from jax.extend.core import get_opaque_trace_state  # which the command line need not wait for

    return get_opaque_trace_state()


@contextmanager
def collecting_checks() -> Iterator[list[Array]]:
    """Gives a list that is filled with the outcome of each deferred check."""
    collector = _Collector(_current_trace(), [])
    token = _collector.set(collector)
    try:
        yield collector.outcomes
    finally:
        _collector.reset(token)


def defer_check(holds: Numeric | Flag) -> None:
    """Records the outcome of a check. One from an inner trace, such as a loop's, is dropped: it cannot leave that."""
    collector = _collector.get()
    if collector and collector.trace == _current_trace():
        collector.outcomes.append(jnp.asarray(holds))
