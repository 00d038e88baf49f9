"""Runs OxiDD, which recurses once for each variable, on a thread that has the stack for it."""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from typing import TypeVar

from robrel_jax.errors import InputError
from robrel_jax.structure.memory import TooLittleMemory

T = TypeVar("T")

_MEBIBYTE = 1 << 20
_BYTES_A_LEVEL = 2048
_STARTING = threading.Lock()  # the size of new stacks is a setting of the whole process
_of_thread = threading.local()


def stop_if_abandoned() -> None:
    """Ends the work of this thread once nobody waits for it."""
    abandoned = getattr(_of_thread, "abandoned", None)
    if abandoned and abandoned.is_set():
        raise CancelledError


def on_deep_stack(work: Callable[[], T], levels: int) -> T:
    """Runs `work` and gives its result.

    The caller only waits, so Ctrl-C reaches it at once, even during a long operation.
    """
    result = Future[T]()
    abandoned = threading.Event()
    done = threading.Event()

    def run() -> None:
        _of_thread.abandoned = abandoned
        try:
            result.set_result(work())
        except MemoryError:
            result.set_exception(TooLittleMemory())
        except BaseException as error:
            result.set_exception(error)
        done.set()

    try:
        with _STARTING:
            usual = threading.stack_size((16 + levels * _BYTES_A_LEVEL // _MEBIBYTE) * _MEBIBYTE)
            try:
                threading.Thread(target=run, name="robrel-diagram", daemon=True).start()
            except RuntimeError:
                raise InputError(f"There is too little memory for a diagram of {levels:,} variables.") from None
            finally:
                threading.stack_size(usual)
        # On Windows, a wait with no time limit cannot be interrupted.
        while not done.wait(0.2):
            pass
    finally:
        abandoned.set()
    return result.result()
