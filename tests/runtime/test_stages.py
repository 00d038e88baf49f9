"""Running a model in padded stages changes no answer, and an edit compiles nothing."""

import os
import shutil
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from helpers import MODELS, compilations

import robrel_jax as rr
from benchmarks.startup import EDITS
from robrel_jax.kinds import load
from robrel_jax.runtime.compiling import _ONE_CORE, _QUICK, compile_with
from robrel_jax.runtime.padding import padded_size
from robrel_jax.runtime.stages import memoised
from robrel_jax.study.job import compute


def test_every_case_study_has_an_edit():
    assert set(EDITS) == {path.parent.name for path in MODELS.glob("*/model.toml")}


@pytest.mark.parametrize("name", EDITS)
def test_an_edit_compiles_nothing(name, tmp_path):
    folder = shutil.copytree(MODELS / name, tmp_path / name)
    before = rr.run(folder / "model.toml")
    for file, old, new in EDITS[name][1]:
        (folder / file).write_text((folder / file).read_text().replace(old, new, 1))
    with compilations() as names:
        after = rr.run(folder / "model.toml")
    assert after.rows != before.rows
    assert names == []


@pytest.mark.slow
@pytest.mark.unoptimised
@pytest.mark.parametrize("name", EDITS)
def test_padded_stages_give_the_answer_of_one_unpadded_graph(name):
    study = load(MODELS / name / "model.toml")
    with compilations() as names:
        whole = jax.jit(lambda job, vector: compute(job, vector))(study.job, study.problem.inputs.vector)
    assert len(names) == 1
    # The sampler of risk models adds up its weights in float32.
    tolerance = 1e-6 if study.problem.spec.kind == "risk" else 1e-9
    searched = np.array([label.quantity != "imprecision_share" for label in study.problem.labels])
    np.testing.assert_allclose(study.solved.outcome.table[:2, searched], whole.table[:2, searched], rtol=tolerance)
    np.testing.assert_allclose(study.solved.outcome.table[:2], whole.table[:2], rtol=1e-6)


@pytest.mark.parametrize("count", [1, 2, 3, 7])
@pytest.mark.parametrize("name", ["cooling", "blackout"])
def test_the_draws_do_not_depend_on_the_number_of_cores(name, count, monkeypatch):
    expected = rr.run(MODELS / name / "model.toml").rows
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(count), raising=False)
    assert rr.run(MODELS / name / "model.toml").rows == expected


def test_a_padded_size_is_never_short_and_seldom_changes():
    padded = [padded_size(size) for size in range(100_001)]
    assert all(size <= longer <= max(16, 2 * size) for size, longer in enumerate(padded))
    assert len({longer for longer in padded if longer <= 4096}) < 15
    assert all(longer <= 1.125 * size for size, longer in enumerate(padded) if size > 4096)


def test_only_the_last_results_are_remembered_and_never_traced_ones():
    calls = []
    square = memoised(2)(lambda x: calls.append(x) or x * x)
    assert [square(np.float64(x)) for x in (1, 2, 1, 3, 1, 2)] == [1, 4, 1, 9, 1, 4]
    assert calls == [1, 2, 3, 2] and jax.grad(square)(2.0) == 4


def test_xla_knows_our_options_and_one_that_it_lacks_costs_no_other():
    """An unknown option is given up in silence. Only that for the older emitters has gone from any XLA."""
    lowered = jax.jit(lambda x: x + 1).lower(1.0)
    tried = []

    def spied(options):
        tried.append(options)
        return lowered.compile(options)

    options = _QUICK | _ONE_CORE
    assert compile_with(SimpleNamespace(compile=spied), options | {"xla_no_such_option": 1})(1.0) == 2
    assert set(tried[-1]) | {"xla_cpu_use_fusion_emitters"} == set(options)
