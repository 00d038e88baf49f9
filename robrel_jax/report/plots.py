"""Draws charts with Matplotlib, without pyplot, so that no display and no global state are needed."""

import io
import itertools
import textwrap
import warnings
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, Literal

import numpy as np
from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter
from matplotlib.transforms import ScaledTranslation
from numpy.typing import ArrayLike

from robrel_jax.report.charts import Band, Bars, Chart, Curves, Marks
from robrel_jax.report.text import printable, with_exponent

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_GREY = "#777777"
_LEGEND_DROP = 0.5  # inches under the axis
_LEGEND_LETTERS = 90  # in a line
_Handle = Artist | tuple[Artist, ...]
# With maths off, a name between dollar signs stays a name.
_STYLE: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": False,
}


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        return to_png(self)


def _label(text: str, width: int = 40) -> str:
    text = printable(text)
    return text if len(text) <= width else text[: width - 1] + "…"


def _tick(value: float, _: object) -> str:
    text = f"{value:g}" if value == 0 or 1e-3 <= abs(value) < 1e6 else with_exponent(Decimal(f"{value:.6g}"))
    return text.replace("-", "−")


def _finite(values: ArrayLike) -> np.ndarray:
    values = np.asarray(values, dtype=float)
    return np.where(np.isfinite(values), values, np.nan)


def _log_axis(axes: Axes, name: Literal["x", "y"] = "x") -> None:
    axes.set(**{f"{name}scale": "log"})
    axis = axes.xaxis if name == "x" else axes.yaxis
    low, high = axis.get_data_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if 0 < high < 300 * low else (1,)))
    axis.set_major_formatter(_tick)
    axis.set_minor_formatter(NullFormatter())


def _weibull_axis(axes: Axes) -> None:
    low, high = axes.yaxis.get_data_interval()
    low, high = np.clip(low, min(1e-4, high / 100) + 1e-300, 0.05), np.clip(high, low + 1e-299, 0.999)
    scale = (lambda p: np.log(-np.log1p(-np.clip(p, 1e-300, 1 - 1e-16))), lambda z: -np.expm1(-np.exp(z)))
    axes.set_yscale("function", functions=scale)
    ticks = [*10.0 ** np.arange(np.ceil(np.log10(low)), 0), 0.3, 0.632, 0.9, 0.999]
    axes.set_yticks(ticks, [f"{100 * tick:g}%" for tick in ticks])
    axes.set_ylim(0.8 * low, high)


def _shading(band: Band, colour: str) -> dict[str, Any]:
    return {"color": colour, "alpha": 0.13 if band.faint else 0.28, "linewidth": 0}


def _edges(axes: Axes, band: Band, colour: str) -> _Handle:
    style = "steps-post" if band.steps else "default"
    look: Any = {"color": colour, "drawstyle": style, "linewidth": 1.0 if band.faint else 1.5}
    look |= {"marker": "_", "markersize": 14} if len(band.x) == 1 else {}
    line, _ = axes.plot(band.x, _finite(band.lower), band.x, _finite(band.upper), **look)
    return line if np.array_equal(band.lower, band.upper) else (Patch(**_shading(band, colour)), line)


def _shade(axes: Axes, bands: list[tuple[Band, str]]) -> None:
    """Shades the bands.

    An infinite end is shaded to the frame, since its other end alone would pass for a precise value.
    """
    bottom, top = axes.get_ylim()
    for band, colour in bands:
        lower, upper = np.clip([band.lower, band.upper], bottom, top)
        axes.fill_between(band.x, lower, upper, step="post" if band.steps else None, **_shading(band, colour))
    axes.set_ylim(bottom, top)


def _name_points(axes: Axes, marks: Marks) -> None:
    """Writes the names of points towards the middle, so that they stay in the frame."""
    for i, name in enumerate(marks.names):
        right, top = (coordinates[i] > (min(coordinates) + max(coordinates)) / 2 for coordinates in (marks.x, marks.y))
        place: Any = {
            "ha": "right" if right else "left",
            "va": "top" if top else "bottom",
            "textcoords": "offset points",
        }
        axes.annotate(
            _label(name), (marks.x[i], marks.y[i]), (-5 if right else 5, -4 if top else 4), fontsize=9, **place
        )


def _curves(axes: Axes, chart: Curves) -> list[tuple[_Handle, str]]:
    colours = itertools.cycle(_COLOURS)
    legend = []
    spans = []
    bands = []
    for part in chart.parts:
        if isinstance(part, Band):
            colour = _GREY if part.faint else next(colours)
            bands.append((part, colour))
            label = f"{part.label} (unbounded)".strip() if np.isinf([part.lower, part.upper]).any() else part.label
            legend.append((_edges(axes, part, colour), label))
        elif isinstance(part, Marks):
            look: Any = {"color": "black", "linestyle": "", "markersize": 5, "clip_on": False}
            look |= {"marker": "o", "fillstyle": "none"} if part.hollow else {"marker": "x" if part.y is None else "o"}
            if part.y is None:
                look["transform"] = axes.get_xaxis_transform()
            height = np.zeros(len(part.x)) if part.y is None else part.y
            legend.append((axes.plot(part.x, height, **look)[0], part.label))
            _name_points(axes, part)
        else:
            spans.append(part)
    if chart.weibull_y:
        _weibull_axis(axes)
    elif chart.log_y:
        _log_axis(axes, "y")
    _shade(axes, bands)
    if chart.log_x:
        _log_axis(axes)
    left, right = axes.get_xlim()
    for span in spans:
        ends = np.clip([span.lower, span.upper], left, right)
        look = {"color": next(colours), "linewidth": 3, "transform": axes.get_xaxis_transform()}
        legend.append((axes.plot(ends, [0.5, 0.5], solid_capstyle="butt", **look)[0], span.label))
        for end, shown, arrow in zip((span.lower, span.upper), ends, "<>", strict=True):
            axes.plot(shown, 0.5, marker="|" if end == shown else arrow, markersize=11, clip_on=False, **look)
    axes.set(xlim=(left, right), ylabel=_label(chart.y_label, 50))
    return legend


def _bars(axes: Axes, chart: Bars) -> list[tuple[_Handle, str]]:
    places = np.arange(len(chart.names))
    height = 0.7 / len(chart.series)
    legend: list[tuple[_Handle, str]] = []
    endless = []
    for i, ((label, starts, ends), colour) in enumerate(zip(chart.series, _COLOURS, strict=False)):
        middles = places + (i - (len(chart.series) - 1) / 2) * height
        look: Any = {"height": height, "color": colour, "edgecolor": colour}
        if chart.are_ranges:
            look |= {"height": height / 2, "alpha": 0.45, "linewidth": 0}
            ticks = np.concatenate([_finite(starts), _finite(ends)]), np.tile(middles, 2)
            axes.plot(*ticks, "|", color=colour, markersize=13, markeredgewidth=2)
        legend.append((axes.barh(middles, _finite(ends) - _finite(starts), left=_finite(starts), **look), label))
        endless += [(*bar, look) for bar in zip(middles, starts, ends, strict=True) if np.isinf(bar[1:]).any()]
    axes.update_datalim([(end, y) for y, *ends, _ in endless for end in ends if np.isfinite(end)], updatey=False)
    if span := chart.allowed:
        shade = axes.axvspan(span.lower, span.upper, color=_GREY, alpha=0.15, linewidth=0, zorder=0)
        legend.append((shade, span.label))
    for place, note in enumerate(chart.notes):
        axes.text(1.01, place, _label(note), transform=axes.get_yaxis_transform(), verticalalignment="center")
    if not chart.names:
        axes.text(0.5, 0.5, "There is nothing to show.", transform=axes.transAxes, horizontalalignment="center")
    if not chart.log_x:
        axes.update_datalim([(0, 0)], updatey=False)
    axes.use_sticky_edges = False
    axes.set_yticks(places, [_label(name) for name in chart.names])
    axes.set_ylim(max(len(chart.names), 1) - 0.4, -0.6)
    if chart.log_x:
        _log_axis(axes)
    elif axes.get_xlim()[0] < 0:
        axes.axvline(0, color="black", linewidth=0.8)
    frame = axes.get_xlim()
    for middle, start, end, look in endless:
        left, right = np.clip([start, end], *frame)
        axes.barh(middle, right - left, left=left, **look | {"alpha": 0.3})
        axes.text(0.99, middle, "unbounded", transform=axes.get_yaxis_transform(), ha="right", va="center")
    axes.set_xlim(frame)
    return legend


def _legend_below(axes: Axes, entries: list[tuple[_Handle, str]]) -> None:
    """Puts the legend where it can cover no data."""
    handles, labels = zip(*entries, strict=True)
    columns = max(1, min(len(labels), _LEGEND_LETTERS // (max(map(len, labels)) + 8)))
    below = axes.transAxes + ScaledTranslation(0, -_LEGEND_DROP, axes.figure.dpi_scale_trans)
    place: Any = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below, "borderaxespad": 0}
    axes.legend(handles, labels, ncols=columns, fontsize=9, frameon=False, **place)


def draw(charts: Sequence[Chart]) -> Figure:
    """Draws one figure, with the charts one above the other."""
    heights = [
        4.0 if isinstance(chart, Curves) else 1.4 + 0.3 * (len(chart.names) + len(chart.series)) for chart in charts
    ]
    with rc_context(_STYLE):
        figure = _Figure(figsize=(7.5, sum(heights)), layout="constrained")
        panels = figure.subplots(len(charts), squeeze=False, height_ratios=heights)[:, 0]
        for axes, chart in zip(panels, charts, strict=True):
            legend = _curves(axes, chart) if isinstance(chart, Curves) else _bars(axes, chart)
            axes.set_title(textwrap.fill(_label(chart.title, 150), 64), loc="left", fontweight="bold", fontsize=11)
            axes.set_xlabel(_label(chart.x_label, 80))
            if max(np.abs(axes.get_xlim())) < 0.01:  # or the ticks' zeros would run together
                axes.xaxis.set_major_formatter(_tick)
            if isinstance(chart, Curves) and max(np.abs(axes.get_ylim())) < 0.01 and not chart.weibull_y:
                axes.yaxis.set_major_formatter(_tick)
            axes.set_axisbelow(True)
            axes.grid(axis="both" if isinstance(chart, Curves) else "x", color="#e6e6e6")
            if legend := [(handle, _label(label)) for handle, label in legend if label]:
                _legend_below(axes, legend)
    return figure


def to_png(figure: Figure) -> bytes:
    """Gives a figure as a PNG image."""
    image = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks shows as boxes; the tables beside the plot have it whole.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
    return image.getvalue()
