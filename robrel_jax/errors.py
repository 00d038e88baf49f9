"""The error and the warnings that robrel raises."""

import difflib
import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class InputError(ValueError):
    """Bad input. The message names the cause and the fix."""


class RobrelWarning(UserWarning):
    """A result was computed, but something limits how far it can be trusted."""


class ConvergenceWarning(RobrelWarning):
    """A search or an integral stopped short, so a bound may be too narrow."""


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or else the choices."""
    choices = [str(name) for name in known]
    folded = {name.casefold(): name for name in choices}
    if nearest := difflib.get_close_matches(str(word).casefold(), folded, n=1):
        return f"Did you mean {folded[nearest[0]]!r}?"
    return f"Choose from {listing(choices)}." if choices else "There is none to choose from."


def listing(names: Iterable[object], most: int = 12) -> str:
    """Names joined for a message, cut short when there are many."""
    shown = [str(name) for name in names]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def warn_caller(message: str, category: type[RobrelWarning]) -> None:
    """Python shows a warning once for each line, so one placed in robrel would be silent for a second result."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("robrel_jax.", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn(message: str) -> None:
    """Add to the warnings of the result being made, or else raise a RobrelWarning."""
    if (messages := _collected.get()) is None:
        warn_caller(message, RobrelWarning)
    elif message not in messages:
        messages.append(message)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    token = _collected.set(messages := list[str]())
    try:
        yield messages
    finally:
        _collected.reset(token)


_listener: ContextVar[Callable[[str], object] | None] = ContextVar("listener", default=None)


def tell_of_reading(account: str) -> None:
    """Pass on what was taken from a table, if anyone is listening."""
    if listener := _listener.get():
        listener(account)


@contextmanager
def listening(listener: Callable[[str], object]) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def located(place: object) -> Iterator[None]:
    """Begin the message of any InputError with where it arose."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(str(place)) else f"{place}: {error}") from None
