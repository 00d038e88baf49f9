"""What a plot shows, as plain values. `plots` draws them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

Points = Any  # an array of JAX or NumPy, or a list; this package imports no JAX
_DECADES = 20  # the ratio from which the small values would be lost on a linear axis


@dataclass(frozen=True)
class Band:
    """A band is a region between two curves, or a line where they coincide."""

    label: str
    x: Points
    lower: Points
    upper: Points
    steps: bool = False
    faint: bool = False


@dataclass(frozen=True)
class Marks:
    """Marks are points or, with no `y`, ticks along the axis."""

    label: str
    x: Points
    y: Points = None
    hollow: bool = False
    names: Sequence[str] = ()  # written beside the points


@dataclass(frozen=True)
class Span:
    """A span is an interval that is drawn along the x axis."""

    label: str
    lower: Points
    upper: Points


@dataclass(frozen=True)
class Curves:
    """Holds a chart of bands, marks and spans."""

    title: str
    x_label: str
    y_label: str
    parts: Sequence[Band | Marks | Span]
    log_x: bool = False
    log_y: bool = False
    weibull_y: bool = False  # probabilities on the scale that makes a Weibull law a straight line


@dataclass(frozen=True)
class Bars:
    """Holds a chart with one horizontal bar for each name and series, from `starts` to `ends`."""

    title: str
    x_label: str
    names: Sequence[str]
    series: Sequence[tuple[str, Points, Points]]  # label, starts, ends
    log_x: bool = False
    notes: Sequence[str] = ()  # written at the right of each name's bars
    allowed: Span | None = None  # shaded behind them
    are_ranges: bool = False  # and not amounts from 0, so that both ends are marked


def spans_decades(values: Points) -> bool:
    """Says whether they belong on a logarithmic axis."""
    values = np.asarray(values, dtype=float)
    sizes = values[(values > 0) & np.isfinite(values)]
    return bool(sizes.size and not (values < 0).any() and sizes.max() > _DECADES * sizes.min())


def ranges(title: str, x_label: str, names: Sequence[str], lower: Points, upper: Points) -> Bars:
    """Makes a chart of intervals, on a logarithmic axis if they span decades."""
    lower, upper = ends = np.array([lower, upper], dtype=float)
    if wide := spans_decades(ends):
        names = [f"{name} (from 0)" if low == 0 else name for name, low in zip(names, lower, strict=True)]
        lower, upper = np.maximum(ends, ends[ends > 0].min() / 10)
    return Bars(title, x_label, names, [("", lower, upper)], wide, are_ranges=True)


Chart = Curves | Bars
