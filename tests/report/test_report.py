"""Results as text, JSON, CSV, plots and HTML."""

import csv
import json
import os
import shutil
import subprocess
from decimal import Decimal

import lxml.html
import numpy as np
import pytest
from examples import EXAMPLES, example
from hypothesis import given
from hypothesis import strategies as st

import robrel_jax as rr
from robrel_jax.report.charts import Band, Curves, ranges
from robrel_jax.report.plots import draw
from robrel_jax.report.text import interval, outward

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
        "plots",
        "warnings",
        "assumptions",
        "results",
        *["cut-sets"] * (kind == "fault-tree"),
        "inputs",
        "provenance",
    ]
    assert "between" in page.xpath("string(//*[@id='answer'])")
    sources = page.xpath("//@src")
    assert len(sources) == len(list(tmp_path.glob("plot-*.png"))) > 0 and all(
        source.startswith("data:") for source in sources
    )


def test_an_infinite_bound_is_shaded_to_the_frame():
    (axes,) = draw([Curves("", "", "", [Band("", [1e-5, 2e-5], [1.0, 2.0], [3.0, float("inf")])])]).axes
    assert axes.collections[0].get_paths()[0].vertices[:, 1].max() == axes.get_ylim()[1] > 3
    assert axes.get_legend().texts[0].get_text() == "(unbounded)"
    assert "2e−05" in [tick.get_text() for tick in axes.get_xticklabels()]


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
    assert label.get_text().startswith("per =$\\bad{$<img") and not label.get_parse_math()
    with (folder / "results.csv").open(newline="") as file:
        assert f"'{HOSTILE}" in {row["of"] for row in csv.DictReader(file)}
    assert HOSTILE in {row["of"] for row in json.loads((folder / "results.json").read_text())["results"]}


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_the_report_opens_in_a_browser(hostile, tmp_path, monkeypatch):
    monkeypatch.delenv("LD_PRELOAD", raising=False)  # Chromium has an allocator of its own
    quiet = [
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
    ]
    command = ["chromium", "--headless", *quiet, f"--user-data-dir={tmp_path}", *["--no-sandbox"] * (os.geteuid() == 0)]
    done = subprocess.run(
        [*command, "--dump-dom", (hostile[1] / "report.html").as_uri()], capture_output=True, text=True, timeout=120
    )
    page = lxml.html.fromstring(done.stdout)
    assert "<img src=x" in page.findtext(".//title") and "<img src=x" in page.findtext(".//h1")
    assert len(page.xpath("//img")) == 2 and not page.xpath("//*[@onerror] | //script")
