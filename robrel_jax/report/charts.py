"""What a plot shows, as plain values. `plots` draws them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

Points = Any  # an array of JAX or NumPy, or a list; this package imports no JAX


@dataclass(frozen=True)
class Band:
    """A region between two curves, or a line where they coincide."""

    label: str
    x: Points
    lower: Points
    upper: Points
    steps: bool = False
    faint: bool = False


@dataclass(frozen=True)
class Marks:
    """Points, or with no `y`, ticks along the axis."""

    label: str
    x: Points
    y: Points = None
    hollow: bool = False


@dataclass(frozen=True)
class Span:
    """An interval drawn along the x axis."""

    label: str
    lower: Points
    upper: Points


@dataclass(frozen=True)
class Curves:
    title: str
    x_label: str
    y_label: str
    parts: Sequence[Band | Marks | Span]
    log_x: bool = False
    weibull_y: bool = False  # probabilities on the scale that makes a Weibull law a straight line


@dataclass(frozen=True)
class Bars:
    """One horizontal bar for each name and series, from `starts` to `ends`."""

    title: str
    x_label: str
    names: Sequence[str]
    series: Sequence[tuple[str, Points, Points]]  # label, starts, ends
    log_x: bool = False
    notes: Sequence[str] = ()  # written at the right of each name's bars
    allowed: Span | None = None  # shaded behind them


def ranges(title: str, x_label: str, names: Sequence[str], lower: Points, upper: Points) -> Bars:
    """Intervals that may differ by decades, so on a logarithmic axis unless one is negative."""
    if lower.min() < 0:
        return Bars(title, x_label, names, [("", lower, upper)])
    floor = np.min([*lower[lower > 0], *upper[upper > 0], 1.0]) / 10
    names = [f"{name} (from 0)" if low == 0 else name for name, low in zip(names, lower, strict=True)]
    return Bars(title, x_label, names, [("", np.maximum(lower, floor), np.maximum(upper, floor))], log_x=True)


Chart = Curves | Bars
