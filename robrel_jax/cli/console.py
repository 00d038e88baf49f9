"""Progress, warnings and errors to standard error."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from robrel_jax.report.text import printable

T = TypeVar("T")


def tell(label: str, message: object) -> None:
    """Prints a labelled line to standard error."""
    print(f"{label}: {printable(message)}", file=sys.stderr)


@contextmanager
def progress(label: str) -> Iterator[Callable[[int, int], None]]:
    """Gives a function of the steps done and in all. A log gets a line for each tenth in place of the bar."""
    if not sys.stderr.isatty():
        tenths = {0}

        def log(done: int, total: int) -> None:
            if 10 * done // total not in tenths:
                tenths.add(10 * done // total)
                print(f"{label}: {done:,} of {total:,}", file=sys.stderr, flush=True)

        yield log
        return
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    columns = *Progress.get_default_columns(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def tracker(report: Callable[[int, int], None]) -> Callable[[list[T]], Iterable[T]]:
    """Gives a function that goes through a list and reports its progress."""

    def track(items: list[T]) -> Iterator[T]:
        for done, item in enumerate(items, 1):
            yield item
            report(done, len(items))

    return track
