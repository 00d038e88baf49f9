"""The error and the warnings that robrel raises."""

import difflib
import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class InputError(ValueError):
    """The input is bad. The message names the cause and the fix."""


class RobrelWarning(UserWarning):
    """A result was computed, but something limits how far it can be trusted."""


class ConvergenceWarning(RobrelWarning):
    """A search or an integral stopped short, so a bound may be too narrow."""


def suggest(word: str, known: Iterable[str]) -> str:
    """Gives the end of a message about an unknown name: the nearest known one, or else the choices."""
    choices = [str(name) for name in known]
    folded = {name.casefold(): name for name in choices}
    if nearest := difflib.get_close_matches(str(word).casefold(), folded, n=1):
        return f"Did you mean {folded[nearest[0]]!r}?"
    return f"Choose from {listing(choices)}." if choices else "There is none to choose from."


def listing(names: Iterable[object], most: int = 12) -> str:
    """Gives names joined for a message, cut short when there are many."""
    shown = [str(name) for name in names]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def warn_caller(message: str, category: type[RobrelWarning]) -> None:
    """Warns at the caller's own line.

    Python shows a warning once for each line, so one placed in robrel would be silent for a second result.
    """
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(("robrel_jax.", "contextlib")):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)


def warn(message: str) -> None:
    """Adds to the warnings of the result that is being made, or else raises a RobrelWarning."""
    messages = _collected.get()
    if messages is None:
        warn_caller(message, RobrelWarning)
    elif message not in messages:
        messages.append(message)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Gives a list that takes the warnings from `warn`, in place of Python's own machinery."""
    messages = list[str]()
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


_listener: ContextVar[Callable[[str], object] | None] = ContextVar("listener", default=None)


def tell_of_reading(account: str) -> None:
    """Passes on what was taken from a table, if anyone is listening."""
    if listener := _listener.get():
        listener(account)


@contextmanager
def listening(listener: Callable[[str], object]) -> Iterator[None]:
    """Sends each account of a table to the listener as soon as the table is read."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def located(place: object) -> Iterator[None]:
    """Begins the message of any InputError with where it arose."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(str(place)) else f"{place}: {error}") from None
