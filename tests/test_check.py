"""The MCMC check agrees with what is right, and fails on what is wrong."""

import dataclasses
import tomllib

import jax
import numpy as np
import numpyro
import pytest
from conftest import MODELS
from examples import EXAMPLES, example

import robrel_jax as rr
from robrel_jax.study.check import check_study
from robrel_jax.study.run import load


@pytest.mark.parametrize("kind", EXAMPLES)
@pytest.mark.slow
def test_agrees_and_catches_a_bound_moved_by_five_percent(kind):
    study = load(example(kind))
    outcome, trials = study.outcome(), study.trials
    sound = check_study(study, outcome, [], None, iter)
    assert sound.agrees, sound
    assert {row.side for row in sound} == {"lower", "upper", "inside"}

    def first_row_only(*arguments):
        twin, planned = trials(*arguments)
        return twin, [one for one in planned if any((probe.row, probe.side) == (0, "upper") for probe in one.probes)]

    study.trials, table = first_row_only, outcome.table.copy()
    table[1, 0] *= 0.95
    moved = check_study(study, dataclasses.replace(outcome, table=table), [], None, iter)
    assert [row.verdict for row in moved if row[:4] == (*study.labels[0][:3], "upper")] == ["disagrees"]
    assert not moved.agrees


@pytest.mark.slow
def test_catches_a_wrong_formula(monkeypatch):
    # The share of double failures at the mean of α2, in place of the mean of that share.
    monkeypatch.setattr(
        "robrel_jax.common_cause._pair.pair_share", lambda single, double: double / (single + 2 * double)
    )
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
    from robrel_jax.mcmc import _chains

    run = _chains.run_chains

    def stuck(*arguments):
        found = run(*arguments)
        return found._replace(free=found.free.at[0].add(5.0))

    monkeypatch.setattr(_chains, "run_chains", stuck)
    model = write(
        'kind = "failure-rate"\nfailures = 7\nexposure = 12\nprior = { mean = [0.3, 0.45], strength = [1, 10] }'
    )
    code, out, _ = robrel("check", model, "--json")
    assert code == 1 and '"agrees": true' not in out and '"verdict": "inconclusive"' in out


@pytest.mark.slow
def test_a_twin_can_be_extended():
    def with_a_second_plant():
        rate = rr.mcmc.failure_rate(7, 12.0, rr.PriorSet(0.4, 5.0))
        numpyro.sample("more", numpyro.distributions.Poisson(10 * rate), obs=1)

    mcmc = rr.mcmc.fit(with_a_second_plant)
    assert isinstance(mcmc, numpyro.infer.MCMC)
    assert np.mean(mcmc.get_samples()["rate"]) == pytest.approx(10 / 27, rel=0.03)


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
    found = rr.check({"kind": "fault-tree", "tree": tree, "band": {"power": 1.7}, "events": given, "cdf_at": [0.5]})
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
    study = load(example("failure-rate"))
    outcome = study.outcome()
    table = outcome.table.copy()
    table[1, 1] *= 1.1
    (axes,) = check_study(study, dataclasses.replace(outcome, table=table), [], None, iter).plot().axes
    assert axes.get_yticklabels()[0].get_text() == "credible, upper" and axes.texts[0].get_text() == "disagrees"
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


@pytest.mark.slow
def test_the_twin_of_a_tree_holds_at_vast_shapes():
    """Such a Beta is nearly normal, so at power 2 an edge's mean is that of the least or greatest of two normals."""
    tree, a, b = rr.fault_tree.from_gates({"top": {"or": ["x"]}}), 1e9, 3e9
    mcmc = rr.mcmc.fit(rr.mcmc.fault_tree, tree, {"x": rr.fault_tree.beta(a, b)}, edge=1.0, power=2.0)
    scores = (mcmc.get_samples()["top_probability"] - 0.25) / np.sqrt(0.25 * 0.75 / (a + b))
    assert scores.mean() == pytest.approx(1 / np.sqrt(np.pi), abs=0.06)
    assert scores.std() == pytest.approx(np.sqrt(1 - 1 / np.pi), abs=0.05)
