"""What a plot shows, as plain values. `plots` draws them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Band:
    """A region between two curves, or a line where they coincide."""

    label: str
    x: Any
    lower: Any
    upper: Any
    steps: bool = False
    faint: bool = False


@dataclass(frozen=True)
class Marks:
    """Points, or with no `y`, ticks along the axis."""

    label: str
    x: Any
    y: Any = None
    hollow: bool = False


@dataclass(frozen=True)
class Span:
    """An interval drawn along the x axis."""

    label: str
    lower: float
    upper: float


@dataclass(frozen=True)
class Curves:
    title: str
    x_label: str
    y_label: str
    parts: Sequence[Band | Marks | Span]
    log_x: bool = False


@dataclass(frozen=True)
class Bars:
    """One horizontal bar for each name and series, from `starts` to `ends`."""

    title: str
    x_label: str
    names: Sequence[str]
    series: Sequence[tuple[str, Any, Any]]  # label, starts, ends
    log_x: bool = False


Chart = Curves | Bars
