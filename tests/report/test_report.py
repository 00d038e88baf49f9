"""Results as text, JSON, CSV, plots and HTML."""

import base64
import csv
import json
import re
from decimal import Decimal

import lxml.html
import numpy as np
import pytest
from examples import EXAMPLES, example
from hypothesis import given
from hypothesis import strategies as st

import robrel_jax as rr
from robrel_jax.kinds import load
from robrel_jax.report.charts import Band, Curves, ranges
from robrel_jax.report.plots import draw
from robrel_jax.report.text import interval, outward
from robrel_jax.study.input_words import input_in_words

HOSTILE = '=$\\bad{$<img src=x onerror="document.title=1">[red]\x1b[2J'


@given(st.lists(st.floats(-1e30, 1e30, allow_subnormal=False), min_size=2, max_size=2))
def test_printed_bounds_are_rounded_outward(pair):
    lower, upper = sorted(pair)
    low, high = map(Decimal, outward(lower, upper))
    assert float(low) <= lower + 1e-14 * abs(lower) and float(high) >= upper - 1e-14 * abs(upper)


def test_rounding_keeps_what_matters():
    assert interval(0.1960619, 0.2446617) == "[0.196, 0.245]"
    assert interval(0.1 + 0.2, 0.1 + 0.2) == "[0.3, 0.3]"
    assert interval(0.5, 0.99999971234) == "[0.5, 0.99999972]"
    assert interval(1.234e-12, float("inf")) == "[1.23e-12, inf]"


def assert_legible(figure):
    """No legend lies on its data or its axis, and no label is a key of the file."""
    figure.draw_without_rendering()
    for axes in figure.axes:
        if legend := axes.get_legend():
            assert 0 <= legend.get_window_extent().y0 < legend.get_window_extent().y1 < axes.xaxis.get_tightbbox().y0
        labels = axes.get_title("left"), axes.get_xlabel(), axes.get_ylabel(), *(legend.texts if legend else ())
        assert not re.search(r"[a-z][._][a-z]", " ".join(map(str, labels)))


@pytest.mark.parametrize("kind", EXAMPLES)
@pytest.mark.slow
def test_every_kind_writes_its_report(kind, tmp_path):
    result = rr.run(example(kind))
    result.save(tmp_path)
    rows = json.loads((tmp_path / "results.json").read_text())["results"]
    with (tmp_path / "results.csv").open() as file:
        assert [float(row["upper"]) for row in csv.DictReader(file)] == [float(row["upper"]) for row in rows]
    page = lxml.html.parse(tmp_path / "report.html")
    assert page.xpath("//section/@id") == [
        "answer",
        *["structure"] * (kind in ("availability", "fault-tree", "system")),
        "plots",
        "warnings",
        "assumptions",
        "results",
        *["cut-sets"] * (kind == "fault-tree"),
        "inputs",
        "provenance",
    ]
    assert "between" in page.xpath("string(//*[@id='answer'])")
    assert_legible(result.plot())
    sources = page.xpath("//@src")
    assert len(sources) == len(list(tmp_path.glob("plot-*.png"))) > 0 and all(
        source.startswith("data:") for source in sources
    )


def test_an_infinite_bound_is_shaded_to_the_frame():
    (axes,) = draw([Curves("", "", "", [Band("", [1e-5, 2e-5], [1.0, 2.0], [3.0, float("inf")])])]).axes
    assert axes.collections[0].get_paths()[0].vertices[:, 1].max() == axes.get_ylim()[1] > 3
    assert axes.get_legend().texts[0].get_text() == "(unbounded)"
    assert "2e−5" in [tick.get_text() for tick in axes.get_xticklabels()]


def test_a_bar_with_an_infinite_end_runs_to_the_frame():
    (axes,) = draw([ranges("", "", ["a", "b"], np.array([0.1, 1.0]), np.array([np.inf, 2.0]))]).axes
    bar, (left, right) = axes.patches[-1], axes.get_xlim()
    assert left < bar.get_x() == pytest.approx(0.1) and bar.get_x() + bar.get_width() == pytest.approx(right)
    assert [text.get_text() for text in axes.texts] == ["unbounded"]


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    model = example("common-cause-pair", {"title": HOSTILE, "unit": HOSTILE})
    model["components"][HOSTILE] = model["components"].pop("B")
    result, folder = rr.run(model), tmp_path_factory.mktemp("report")
    result.save(folder)
    return result, folder


def test_names_stay_text(hostile):
    result, folder = hostile
    assert "\x1b" not in str(result) and "[red]" in str(result)
    assert not lxml.html.fromstring(result._repr_html_()).xpath("//img")
    label = result.plot().axes[0].yaxis.label
    assert label.get_text().startswith("rate per =$\\bad{$<img") and not label.get_parse_math()
    with (folder / "results.csv").open(newline="") as file:
        assert "'" + HOSTILE.replace("\x1b", "\\x1b") in {row["of"] for row in csv.DictReader(file)}
    assert HOSTILE in {row["of"] for row in json.loads((folder / "results.json").read_text())["results"]}


def test_ranges_get_a_logarithmic_axis_if_they_span_decades():
    narrow, wide, signed = (
        ranges("", "", ["a", "b"], lower, [0.5, 0.9]) for lower in ([0, 0.2], [0, 1e-4], [-1, 1e-4])
    )
    assert [axes.get_xscale() for axes in draw([narrow, wide, signed]).axes] == ["linear", "log", "linear"]
    assert wide.names == ["a (from 0)", "b"] and narrow.names == ["a", "b"]


def test_a_band_from_zero_is_shaded_to_the_foot_of_a_logarithmic_axis():
    (axes,) = draw([Curves("", "", "", [Band("", [1, 2], [0, 1e-6], [1e-3, 0.1])], log_y=True)]).axes
    assert 0 < axes.collections[0].get_paths()[0].vertices[:, 1].min() == axes.get_ylim()[0] < 1e-6


@pytest.mark.slow
def test_the_importance_chart_has_both_ends_of_each_range():
    result = rr.run(example("fault-tree"))
    axes = next(axes for axes in result.plot().axes if "Fussell-Vesely" in axes.get_xlabel())
    for label, bar in zip(axes.get_yticklabels(), axes.patches, strict=True):
        row = result.row("fussell_vesely", label.get_text())
        assert [bar.get_x(), bar.get_x() + bar.get_width()] == pytest.approx([row.lower, row.upper]) and row.lower > 0


@pytest.mark.parametrize(
    ("kind", "path", "words"),
    [
        ("common-cause-pair", "alpha.prior.strength", "prior strength of the alpha factors"),
        ("common-cause-pair", "alpha.counts.1", "count of events in which 2 failed"),
        ("common-cause-pair", "components.A.prior.mean", "prior mean of A"),
        ("common-cause-group", "alpha.prior.mean.0.1", "greatest prior mean of alpha factor 1"),
        ("availability", "components.B.failure_rate.0", "least failure rate of B"),
        ("fault-tree", "events.c.probability.1", "greatest probability of c"),
        ("risk", "data.2", "value 3"),
    ],
)
def test_inputs_in_words(kind, path, words):
    assert input_in_words(path, load(example(kind)).problem.inputs.spans) == words


@pytest.mark.slow
def test_a_report_replaces_the_plots_of_the_last_one_and_no_other_file(tmp_path):
    rr.run(example("availability")).save(tmp_path)
    before = len(list(tmp_path.glob("plot-*.png")))
    (tmp_path / "plot-9.png").write_bytes(b"the analyst's own")
    rr.run(example("failure-rate")).save(tmp_path)
    page, plots = (tmp_path / "report.html").read_bytes(), sorted(tmp_path.glob("plot-*.png"))
    assert plots.pop().name == "plot-9.png" and 0 < len(plots) < before
    assert all(base64.b64encode(plot.read_bytes()) in page for plot in plots)
