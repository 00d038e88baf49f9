import copy
import dataclasses
import itertools
import json
import tomllib

import numpy as np
import pytest
from helpers import MODELS

import robrel_jax as rr
from robrel_jax import kinds
from robrel_jax.proof import one_strength
from robrel_jax.structure import chain
from robrel_jax.study.prove import proof_of

PRIOR = {"mean": [0.6, 0.9], "strength": [0.5, 40]}
SYSTEM = {
    "kind": "system",
    "times": [0.5, 2.0],
    "reliability_levels": [0.5],
    "structure": {"edges": [["s", "a"], ["s", "b"], ["a", "c"], ["b", "c"], ["c", "d"], ["d", "e"], ["e", "t"]]},
    "types": {
        "pump": {"components": ["a", "b"], "prior": PRIOR, "lifetimes": [1.0, 3.0, 4.0]},
        "pipe": {"components": ["c", "d", "e"], "prior": PRIOR, "lifetimes": [1.5, 2.5, 6.0, 7.0]},
    },
}


def case_study(name):
    return tomllib.loads((MODELS / name / "model.toml").read_text())


def narrowed(model, block, side, row=0, by=1e-3):
    """A study in which one bound has been moved inward."""
    study = kinds.load(model)
    table, place = np.array(study.solved.outcome.table), study.problem.places(block)[row]
    table[side, place] += (1 - 2 * side) * by * abs(table[side, place])
    study.__dict__["solved"] = dataclasses.replace(
        study.solved, outcome=dataclasses.replace(study.solved.outcome, table=table)
    )
    return study, place


def with_prior(model, prior):
    model = copy.deepcopy(model)
    for name in model.get("types", ()):
        model["types"][name]["prior"] = dict(model["types"][name]["prior"])
    for path, value in prior.items():
        *parents, last = (int(part) if part.isdigit() else part for part in path.split("."))
        table = model
        for part in parents:
            table = table[part]
        table[last] = value
    return model


@pytest.mark.parametrize(
    ("name", "block", "row"),
    [
        ("circuit", "credible", 0),
        ("circuit", "predictive", 0),
        pytest.param("standby-pump", "credible", 0, marks=pytest.mark.slow),
        pytest.param("standby-pump", "predictive", 0, marks=pytest.mark.slow),
        ("double-circuit", "common_rate", 0),
        ("double-circuit", "independent_rate", 1),
        pytest.param("pump-group", "event_rate", 1, marks=pytest.mark.slow),
        *(pytest.param(None, name, 1, marks=pytest.mark.slow) for name in ("reliability", "unreliability")),
        pytest.param(None, "prior_reliability", 0, marks=pytest.mark.slow),
    ],
)
def test_a_bound_that_is_too_narrow_is_caught_with_a_prior_that_shows_it(name, block, row):
    model = case_study(name) if name else SYSTEM
    sound = rr.prove(model)
    assert sound.proved and len(sound.rows) == sum(one.method == "optimised" for one in rr.run(model))
    for one in sound:
        assert one.lower - 1e-4 * abs(one.lower) <= one.outer_lower <= one.lower
        assert one.upper <= one.outer_upper <= one.upper + 1e-4 * abs(one.upper)
    for side, word in enumerate(("lower", "upper")):
        study, place = narrowed(model, block, side, row)
        proof = proof_of(study)
        (found,) = proof.counterexamples
        assert [one[:3] for one in proof if not one.proved] == [found[:3]] == [study.problem.labels[place][:3]]
        assert found.side == word and f"The {word} bound of {block}" in proof.warnings[-1]
        assert getattr(rr.run(with_prior(model, found.prior)).rows[place], word) == pytest.approx(found.value, rel=1e-8)


@pytest.mark.slow
def test_a_time_to_reliability_that_is_too_narrow_is_caught():
    for side in (0, 1):
        model = SYSTEM | {"reliability_levels": [0.1 + 0.6 * side]}
        study, place = narrowed(model, "time_to_reliability", side)
        (found,) = proof_of(study).counterexamples
        assert rr.run(with_prior(model, found.prior)).rows[place].lower == found.value


@pytest.mark.slow
def test_a_search_that_tries_only_the_ends_is_caught():
    model = {
        "kind": "failure-probability",
        "failures": 0,
        "demands": 10,
        "prior": {"mean": 0.3, "strength": [0.1, 1000]},
    }
    ends = max(rr.run(with_prior(model, {"prior.strength": n})).row("credible").upper for n in (0.1, 1000))
    study, _ = narrowed(model, "credible", 1, by=1 - ends / rr.run(model).row("credible").upper)
    (found,) = proof_of(study).counterexamples
    assert 5 < found.prior["prior.strength"] < 200 and found.value > 1.05 * ends


@pytest.mark.slow
def test_a_factored_system_is_proved_as_the_whole_one_is(monkeypatch):
    whole = rr.prove(SYSTEM, tolerance=1e-7)
    monkeypatch.setattr(chain.factor, "__defaults__", (0,))
    assert isinstance(kinds.load(SYSTEM).problem.fixed.signature, chain.Chain)
    factored = rr.prove(SYSTEM, tolerance=1e-7)
    assert whole.proved and factored.proved
    np.testing.assert_allclose([row[3:7] for row in factored], [row[3:7] for row in whole], rtol=1e-7)
    study, place = narrowed(SYSTEM, "reliability", 0)
    (found,) = proof_of(study).counterexamples
    assert rr.run(with_prior(SYSTEM, found.prior)).rows[place].lower == pytest.approx(found.value, rel=1e-9)


@pytest.mark.slow
def test_the_outer_bounds_of_a_pair_hold_over_a_grid_of_its_priors():
    model = case_study("double-circuit") | {"taylor_order": 2}
    model["components"]["B"] |= {"exposure": 60, "prior": {"mean": [0.01, 0.5]}}
    proof = rr.prove(model)
    assert proof.proved
    del model["taylor_order"]
    reached = []
    for alpha, shared, mean in itertools.product(
        np.linspace(*model["alpha"]["prior"]["strength"], 3), range(11), (0.01, 0.5)
    ):
        prior = {"alpha.prior.strength": alpha, "shared_strength": shared, "components.B.prior.mean": mean}
        reached += [[row[end] for row in rr.run(with_prior(model, prior)).rows[:3]] for end in (3, 4)]
    outer = np.array([row[5:7] for row in proof]).T
    assert np.all(outer[0] <= reached) and np.all(reached <= outer[1])
    np.testing.assert_allclose(outer, [np.min(reached, axis=0), np.max(reached, axis=0)], rtol=1e-3)


def test_when_the_work_runs_out_the_enclosure_still_holds(monkeypatch, robrel):
    monkeypatch.setattr(one_strength, "CELLS", one_strength.CELLS._replace(boxes=4))
    code, text, errors = robrel("prove", MODELS / "circuit/model.toml", "--json")
    document = json.loads(text)
    assert code == 1 and "The work ran out for credible" in errors and not document["counterexamples"]
    for row in document["proofs"]:
        assert not row["proved"] and row["outer_lower"] < row["lower"] < row["upper"] < row["outer_upper"]


def test_rows_that_cannot_be_treated_are_named():
    study = kinds.load(case_study("circuit"))
    proof = proof_of(dataclasses.replace(study, kind=dataclasses.replace(study.kind, prove=None)))
    assert not proof.proved and "no proof for credible, predictive" in proof.warnings[-1]
    tree = rr.prove({"kind": "fault-tree", "gates": {"top": {"or": ["a", "b"]}}, "events": {"a": [0, 0.1], "b": 0.1}})
    assert not tree.rows and "nothing to prove" in repr(tree) and "no proof: imprecision_share" in repr(tree)
    with pytest.raises(rr.InputError, match="nothing to plot"):
        tree.plot()


def test_the_command_and_the_report(robrel, tmp_path):
    model = MODELS / "circuit/model.toml"
    code, text, _ = robrel("prove", model, "--tolerance", "1e-6")
    assert code == 0 and "2 of 2 searched rows are proved to within 1e-06" in text and "allowing 1e-09" in text
    for arguments, words in ((("prove", model, "--tolerance", 0), "tolerance"), (("run", model, "--prove"), "--out")):
        code, _, errors = robrel(*arguments)
        assert code == 2 and words in errors
    assert robrel("run", model, "--out", tmp_path, "--prove")[0] == 0
    assert "<h2>Proof</h2>" in (tmp_path / "report.html").read_text()
    rows = json.loads((tmp_path / "proof.json").read_text())["proofs"]
    assert list(rows[0]) == ["quantity", "of", "at", "lower", "upper", "outer_lower", "outer_upper", "proved"]
