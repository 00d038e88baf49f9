"""The commands, and the process that they run in."""

import csv
import json
import os
import random

import lxml.html
import pytest
from examples import example
from helpers import MODELS, python

import robrel_jax as rr
from robrel_jax.kinds import load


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
    kernel = max(tmp_path.glob("kernel-*"), key=lambda path: path.stat().st_size)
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


@pytest.mark.slow
def test_kinds_whose_numbers_look_alike_do_not_share_a_cached_kernel(robrel, write):
    for kind, size in (("failure-rate", "exposure"), ("failure-probability", "demands")):
        model = write(
            f'kind = "{kind}"\nfailures = 7\n{size} = 12\nprior = {{ mean = [0.3, 0.45], strength = [1, 10] }}'
        )
        assert json.loads(robrel("run", model, "--json")[1])["results"][1]["upper"] == pytest.approx(
            rr.run(model).rows[1].upper
        )


@pytest.mark.slow
def test_a_diagram_that_a_limited_address_space_cannot_hold_is_an_error(write):
    rng = random.Random(0)
    cut_sets = [[f"e{i}" for i in rng.sample(range(260), 3)] for _ in range(160)]
    gates = ", ".join(f"{{ and = {json.dumps(cut_set)} }}" for cut_set in cut_sets)
    events = "".join(f"events.{name} = 0.01\n" for name in sorted({name for cut_set in cut_sets for name in cut_set}))
    model = write(f'kind = "fault-tree"\ngates.top.or = [{gates}]\n{events}')
    done = python("-m", "robrel_jax", "run", model, limit=f"--as={3 << 30}")
    assert done.returncode == 2 and "memory" in done.stderr and "Traceback" not in done.stderr
