"""The MCMC check agrees with what is right, and fails on what is wrong."""

import dataclasses
import tomllib

import jax
import numpy as np
import pytest
from examples import EXAMPLES, example
from helpers import MODELS

import robrel_jax as rr
from robrel_jax.kinds import load
from robrel_jax.study.check import check_study


def with_upper_scaled(study, row, factor):
    table = study.solved.outcome.table.copy()
    table[1, row] *= factor
    solved = dataclasses.replace(study.solved, outcome=dataclasses.replace(study.solved.outcome, table=table))
    vars(moved := dataclasses.replace(study))["solved"] = solved
    return moved


@pytest.mark.parametrize("kind", EXAMPLES)
@pytest.mark.slow
def test_agrees_and_catches_a_bound_moved_by_five_percent(kind):
    study = load(example(kind))
    sound = check_study(study, None, iter)
    assert sound.agrees, sound
    assert {row.side for row in sound} == {"lower", "upper", "inside"}

    def first_row_only(*arguments):
        twin, planned = study.kind.trials(*arguments)
        return twin, [one for one in planned if any((probe.row, probe.side) == (0, "upper") for probe in one.probes)]

    shorter = dataclasses.replace(study, kind=dataclasses.replace(study.kind, trials=first_row_only))
    moved = check_study(with_upper_scaled(shorter, 0, 0.95), None, iter)
    assert [row.verdict for row in moved if row[:4] == (*study.problem.labels[0][:3], "upper")] == ["disagrees"]
    assert not moved.agrees


@pytest.mark.slow
def test_catches_a_wrong_formula(monkeypatch):
    # The share of double failures at the mean of α2, in place of the mean of that share.
    monkeypatch.setattr(
        "robrel_jax.common_cause.pair_kernels.pair_share", lambda single, double: double / (single + 2 * double)
    )
    monkeypatch.setattr("robrel_jax.runtime.compiling._in_memory", {})  # or the stage of the right formula would run
    monkeypatch.setattr("robrel_jax.runtime.cache._current", None)
    model = example(
        "common-cause-pair", {"alpha.counts": [1, 1], "alpha.prior.strength": [0.5, 1], "shared_strength": 3}
    )
    try:
        jax.clear_caches()
        assert "disagrees" in {row.verdict for row in rr.check(model) if row.quantity == "common_rate"}
    finally:
        jax.clear_caches()


@pytest.mark.parametrize(
    "changes",
    [
        {"failures": 0, "prior.strength": [0, 10]},
        {"failures": 2, "exposure": 3e9, "prior.mean": [1e-10, 1e-9], "prior.strength": [0, 1e9]},
        {"failures": 0, "prior.mean": [1e-3, 0.01], "prior.strength": [0.1, 2]},
    ],
)
@pytest.mark.slow
def test_zero_strength_zero_counts_and_tiny_rates(changes):
    found = rr.check(example("failure-rate", changes))
    assert found.agrees, found


@pytest.mark.slow
def test_chains_that_have_not_mixed_are_inconclusive(robrel, write, monkeypatch):
    from robrel_jax.mcmc import chains

    run = chains.run_chains

    def stuck(*arguments):
        found = run(*arguments)
        return found._replace(
            free=found.free + 5.0 * (np.arange(len(found.free)) == 0).reshape(-1, *[1] * (found.free.ndim - 1))
        )

    monkeypatch.setattr(chains, "run_chains", stuck)
    model = write(
        'kind = "failure-rate"\nfailures = 7\nexposure = 12\nprior = { mean = [0.3, 0.45], strength = [1, 10] }'
    )
    code, out, _ = robrel("check", model, "--json")
    assert code == 1 and '"agrees": true' not in out and '"verdict": "inconclusive"' in out


@pytest.mark.slow
@pytest.mark.parametrize("model", sorted(MODELS.glob("*/model.toml")), ids=lambda path: path.parent.name)
def test_every_case_study_agrees(model):
    found = rr.check(model)
    assert found.agrees, found
    assert found.kind == tomllib.loads(model.read_text())["kind"]


@pytest.mark.slow
def test_every_kind_of_source_agrees(write):
    laws = {
        "gamma": '<gamma-deviate><float value="2"/><float value="0.05"/></gamma-deviate>',
        "normal": '<normal-deviate><float value="0.1"/><float value="0.02"/></normal-deviate>',
        "uniform": '<uniform-deviate><float value="0.1"/><float value="0.2"/></uniform-deviate>',
        "bins": (
            '<histogram><float value="0"/><bin><float value="0.1"/><float value="3"/></bin><bin><float value="0.5"/>'
            '<float value="1"/></bin></histogram>'
        ),
        "cut": "",
        "set": "",
    }
    events = "".join(f'<define-basic-event name="{name}">{law}</define-basic-event>' for name, law in laws.items())
    names = "".join(f'<event name="{name}"/>' for name in laws)
    tree = write(
        f'<opsa-mef><define-fault-tree name="t"><define-gate name="top"><or>{names}</or>'
        f"</define-gate>{events}</define-fault-tree></opsa-mef>",
        "t.xml",
    )
    given = {
        "cut": {"lognormal": {"mean": 0.2, "error_factor": 5}, "failures": 1, "demands": 4},
        "set": {"prior": {"mean": [0.05, 0.2], "strength": [1, 20]}, "failures": 0, "demands": 6},
    }
    model = {"kind": "fault-tree", "tree": tree, "band": {"power": 1.7}, "events": given, "histogram": "scram"}
    found = rr.check(model | {"cdf_at": [0.5]})
    assert found.agrees, found
    assert found.fit(0, draws=100, warmup=100).get_samples()["top_probability"].shape == (400,)


@pytest.mark.slow
def test_a_bound_whose_prior_was_not_run_is_not_counted_as_checked(monkeypatch):
    # The two priors inside the set touch every row, which leaves room for only two that attain bounds.
    monkeypatch.setattr("robrel_jax.study.check._MOST_PRIORS", 4)
    found = rr.check(example("common-cause-group", {"alpha.prior.mean": [[0.7, 0.9], [0.2, 0.3]]}))
    inside, lower, upper = ({row[:3] for row in found if row.side == side} for side in ("inside", "lower", "upper"))
    assert (len(inside), len(lower & upper)) == (5, 2)
    assert "covers 2 of 5 rows" in found.warnings[-1] and "total_rate" in found.warnings[-1]


@pytest.mark.slow
def test_the_plot_shows_the_tolerance_and_puts_a_disagreement_first(monkeypatch):
    monkeypatch.setattr("robrel_jax.study.check._MOST_BARS", 2)
    (axes,) = check_study(with_upper_scaled(load(example("failure-rate")), 1, 1.1), None, iter).plot().axes
    assert axes.get_yticklabels()[0].get_text() == "credible interval, upper"
    assert axes.texts[0].get_text() == "disagrees"
    assert "furthest 2 of 4" in axes.get_title("left") and axes.get_legend().texts[0].get_text() == "tolerance"


@pytest.mark.parametrize(
    "events", [{"a": [0.1, 0.2]}, {"a": {"beta": [2, 9], "band": {"power": 1.5}}}], ids=["fixed", "nuts"]
)
@pytest.mark.slow
def test_all_the_priors_share_one_compilation(events):
    compiled = []

    def listen(event, _, **more):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            compiled.append(more["fun_name"])

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        found = rr.check({"kind": "fault-tree", "gates": {"top": {"or": ["a"]}}, "events": events, "draws": 1000})
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert found.agrees and len({row.prior for row in found}) == 3
    assert sum("run_chains" in name or "recorded" in name for name in compiled) == 1


@pytest.mark.slow
def test_the_command_shows_its_progress(robrel):
    code, _, errors = robrel("check", MODELS / "or-tree")
    assert code == 0 and "MCMC, priors: 1 of" in errors
