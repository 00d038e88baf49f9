"""The commands, and results as text, JSON, CSV, plots and HTML."""

import csv
import json
import os
import shutil
import subprocess
from decimal import Decimal

import lxml.html
import numpy as np
import pytest
from conftest import MODELS, python
from examples import EXAMPLES, example
from hypothesis import given
from hypothesis import strategies as st

import robrel_jax as rr
from robrel_jax.report.charts import Band, Curves, ranges
from robrel_jax.report.plots import draw
from robrel_jax.report.text import interval, outward
from robrel_jax.study.run import load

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
def test_the_report_opens_in_a_browser(hostile, tmp_path):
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


def test_help_needs_no_jax():
    done = python("-X", "importtime", "-m", "robrel_jax", "--help")
    assert done.returncode == 0 and "sensitivity" in done.stdout
    assert "typer" in done.stderr and not [line for line in done.stderr.splitlines() if line.split()[-1] == "jax"]


def test_float32_is_kept_with_one_warning():
    script = "import robrel_jax as rr; print(rr.conjugate.failure_rate(7, 12, rr.PriorSet(0.4, 1)).upper.dtype)"
    done = python("-c", script, env=os.environ | {"JAX_ENABLE_X64": "0"})
    assert done.stdout.strip() == "float32" and done.stderr.count("Warning") == 1


def test_float32_for_one_call_is_a_warning_too():
    import jax

    with jax.enable_x64(False):
        with pytest.warns(rr.RobrelWarning, match="float32"):
            rr.conjugate.failure_rate(7, 12, rr.PriorSet(0.4, 1))
        assert "float32" in load(example("failure-rate")).notes[0]


def test_new_copies_and_never_overwrites(robrel, tmp_path):
    assert all(folder.name in robrel("new")[1] for folder in MODELS.iterdir())
    assert robrel("new", "bridge", tmp_path)[0] == 0 and (tmp_path / "prior-t3.csv").exists()
    (tmp_path / "model.toml").write_text("mine")
    assert robrel("new", "bridge", tmp_path)[0] == 2 and (tmp_path / "model.toml").read_text() == "mine"
    assert "Did you mean 'bridge'" in robrel("new", "brige")[2]


def test_results_go_to_output_and_the_rest_to_errors(robrel, write):
    code, out, errors = robrel("run", MODELS / "double-circuit/model.toml", "--json")
    assert code == 0 and json.loads(out)["warnings"][0] in errors
    code, out, errors = robrel("run", write('kind = "failure-rate"\nexposre = 1'))
    assert (code, out) == (2, "") and "model.toml: exposre is not a key" in errors


def test_risk_needs_no_model_file(robrel, write):
    table = write("loss\n" + "0\n" * 20, "t.csv")
    code, out, _ = robrel("risk", table, "--support", 0, 1, "--json")
    assert code == 0 and json.loads(out)["results"][0]["upper"] == pytest.approx(1 - 0.025 ** (1 / 20))
    assert "finite support" in robrel("risk", table, "--support", "-inf", "inf")[2]
    assert "t.csv, row 2 is 0, outside the support" in robrel("risk", table, "--support", 1, 2)[2]


def test_signature_prints_the_slides_table(robrel):
    rows = list(csv.DictReader(robrel("signature", MODELS / "bridge/model.toml", "--csv")[1].splitlines()))
    assert [float(row["Probability"]) for row in rows if (row["T2"], row["T3"]) == ("1", "1")] == [0, 0, 2 / 3, 1, 1]


@pytest.mark.slow
def test_sweep_plan_and_a_report_with_both_extras(robrel, tmp_path):
    model = MODELS / "double-circuit/model.toml"
    assert robrel("sweep", model, "alpha.counts.1", "--range", 0, 20, "--count", 3, "--out", tmp_path)[0] == 0
    assert (tmp_path / "sweep.png").stat().st_size and "more exposure" in robrel("plan", model, "--target", 0.1)[1]
    assert robrel("run", model, "--out", tmp_path, "--check", "--sensitivity")[0] == 0
    assert lxml.html.parse(tmp_path / "report.html").xpath("//h2/text()")[-2:] == ["MCMC check", "Sensitivities"]
    assert lxml.html.parse(tmp_path / "report.html").xpath("//img/@alt")[-1] == "MCMC minus the computed bound"


@pytest.mark.slow
def test_a_repeated_command_gives_the_same_from_its_cache_even_if_that_is_damaged(tmp_path):
    def run():
        environment = os.environ | {"ROBREL_CACHE": str(tmp_path), "JAX_LOG_COMPILES": "1"}
        done = python("-m", "robrel_jax", "run", MODELS / "double-circuit", "--json", env=environment)
        assert done.returncode == 0, done.stderr
        return done.stdout, "Finished tracing" in done.stderr

    first, traced = run()
    (kernel,) = tmp_path.glob("kernel-*")
    damaged = bytearray(kernel.read_bytes())
    damaged[len(damaged) // 2] ^= 1
    kernel.write_bytes(damaged)
    assert traced and [run(), run()] == [(first, True), (first, False)]


def test_an_input_is_never_overwritten(robrel, write, tmp_path):
    table = write("loss\n0\n", "results.csv")
    code, _, errors = robrel("risk", table, "--support", 0, 1, "--out", tmp_path)
    assert code == 2 and "is an input" in errors and table.read_text() == "loss\n0\n"


def test_a_sweep_never_overwrites_an_input(robrel, write, tmp_path):
    table = write("loss\n0\n", "sweep.csv")
    model = write('kind = "risk"\ndata = "sweep.csv"\nsupport = [0, 1]\nstatistics = ["exceedance(0.5)"]')
    code, _, errors = robrel("sweep", model, "support.1", "--range", 1, 2, "--count", 2, "--out", tmp_path)
    assert code == 2 and "is an input" in errors and table.read_text() == "loss\n0\n"


def test_kinds_whose_numbers_look_alike_do_not_share_a_cached_kernel(robrel, write):
    for kind, size in (("failure-rate", "exposure"), ("failure-probability", "demands")):
        model = write(
            f'kind = "{kind}"\nfailures = 7\n{size} = 12\nprior = {{ mean = [0.3, 0.45], strength = [1, 10] }}'
        )
        assert json.loads(robrel("run", model, "--json")[1])["results"][1]["upper"] == pytest.approx(
            rr.run(model).rows[1].upper
        )
