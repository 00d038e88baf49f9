"""Availability models as files: their rows, their words, their errors, and the commands."""

import dataclasses
import re
import tomllib

import numpy as np
import pytest
from examples import example
from helpers import MODELS
from repairs import System, by_linear_programs, random_system

import robrel_jax as rr
from robrel_jax.kinds import load
from robrel_jax.study.check import check_study
from robrel_jax.study.prove import proof_of

RECORDS = {"failures": 5, "exposure": 20, "prior": {"mean": [0.1, 0.4], "strength": [1, 10]}}
REPAIRS = {"repairs": 4, "downtime": 0.05, "prior": {"mean": [50, 100], "strength": [0, 0.02]}}
TWO = {"counts": [8, 3], "prior": {"mean": [0.8, 0.2], "strength": [1, 8]}}
THREE = {"counts": [30, 3, 1], "prior": {"mean": [[0.8, 1], [0, 0.1], [0, 0.1]], "strength": [1, 8]}}


def edges(*stages):
    stages = [["s"], *stages, ["t"]]
    return {"edges": [[a, b] for i in range(len(stages) - 1) for a in stages[i] for b in stages[i + 1]]}


def plant(**more):
    """Three like pumps, then an unlike pair of valves."""
    valves = {"P": {"failure_rate": [0.5, 0.6], "repair_rate": 200}}
    valves["Q"] = {"failure_rate": RECORDS | {"failures": 1}, "repair_rate": [100, 200]}
    return {
        "kind": "availability",
        "structure": edges("ABC", "PQ"),
        "components": {name: {"failure_rate": RECORDS, "repair_rate": REPAIRS} for name in "ABC"} | valves,
        "groups": {"pumps": {"members": list("ABC"), "alpha": THREE}, "valves": {"members": list("PQ"), "alpha": TWO}},
        **more,
    }


def words(result):
    return " ".join([*result._account.answer, *result._account.assumptions])


def test_the_case_study_goes_from_counts_to_hours():
    result = rr.run(tomllib.loads((MODELS / "outage-hours/model.toml").read_text()) | {"rates": "mean"})
    alone, common = [result.row("failure_rate", name)[3:5] for name in "AB"], result.row("common_rate")[3:5]
    assert common == pytest.approx((0.1960619, 0.2446617), rel=1e-6)
    expected = by_linear_programs(System([[0, 1]], np.array(alone), np.array([[730, 1460]] * 2), [([0, 1], common)]))
    for name, own in zip(("unavailability", "failure_frequency", "mean_time_to_failure"), expected, strict=True):
        assert result.row(name)[3:5] == pytest.approx(own, rel=1e-6)
    assert result.row("outage_hours")[3:5] == pytest.approx(8760 * np.array(expected[0]), rel=1e-6)
    assert [result.row(name, "A").method for name in ("failure_rate", "repair_rate")] == ["optimised", "exact"]
    assert 0 < result.row("unreliability", at=10).error < 1e-12
    for phrase in (
        "the system's downtime is between 0.588 and 1.47 hours a year",
        "due to the repair rate of B (38%), the repair rate of A (38%), the common rate of towers (25%)",
        "differently in each state and at each time",
        'With rates = "mean"',
        "leaves out the spread of each posterior",
    ):
        assert phrase in words(result)


@pytest.mark.parametrize(
    ("repair", "phrase"),
    [(9, "36.5 days a year"), (999, "8.76 hours"), (99_999, "5.256 minutes"), (1e7 - 1, "3.1536 seconds")],
)
def test_downtime_is_given_in_a_unit_that_suits_it(repair, phrase):
    components = {"a": {"failure_rate": 1, "repair_rate": repair}}
    assert phrase in words(rr.run({"kind": "availability", "structure": edges("a"), "components": components}))


def test_a_long_curve_leaves_the_long_run_in_the_table():
    result = rr.run(example("availability", {"times": {"start": 0, "stop": 1, "count": 60}}))
    shown = [line.split()[1] for line in str(result).splitlines() if line.startswith("unavailability")]
    assert shown[0].startswith("[") and (shown[1], shown[-1]) == ("0", "1")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"components.B": {"failure_rate": 1}}, "components.B.repair_rate is missing"),
        ({"components.B.repair_rate": [0, 5]}, "components.B.repair_rate.0 is 0; it must be a finite number above 0"),
        (
            {"components.B.repair_rate": REPAIRS | {"repairs": 0}},
            "components.B.repair_rate.repairs is 0, and the prior",
        ),
        ({"components.B.repair_rate": REPAIRS | {"downtime": 0}}, "repairs is 4 but components.B.repair_rate.downtime"),
        ({"components.B.repair_rate": RECORDS}, "components.B.repair_rate.failures is not a key of this model"),
        ({"components.B.failure_rate": -1}, "components.B.failure_rate is -1"),
        ({"components.B.failure_rate": "often"}, "it must be a number or [lower, upper], or a table of keys"),
        ({"components": {}}, "components has no entry for 'A', 'B'"),
        ({"groups.both.members": ["A", "b"]}, "groups.both.members has 'b', which is not under components. Did you"),
        ({"groups.both.members": ["A", "A"]}, "groups.both.members lists 'A' twice"),
        ({"groups.both.members": ["A"]}, "groups.both.members lists 1"),
        ({"groups.both": {"members": ["A", "B"]}}, "groups.both has neither rate nor alpha"),
        ({"groups.both.alpha": TWO}, "groups.both has both rate and alpha"),
        ({"groups.both.testing": "staggered"}, "groups.both.testing is for alpha factors"),
        ({"groups.both": {"members": ["A", "B"], "alpha": THREE}}, "groups.both.alpha.counts has 3 entries"),
        (
            {"groups": {name: {"members": ["A", "B"], "alpha": TWO} for name in "gh"}},
            "alpha factors of g split already",
        ),
        (
            {"groups.both": {"members": ["A", "B"], "alpha": TWO, "testing": "staggered"}},
            "components.B.failure_rate differs from that of A",
        ),
        ({"crews": 0}, "crews is 0; it must be a whole number of 1 or more"),
        ({"crews": 1.5}, "crews is 1.5"),
        ({"rates": "median"}, "rates is 'median'"),
        ({"times": {"start": 0, "stop": 1, "count": 10_001}}, "times has 10,001 points"),
        ({"structure": {}}, "structure has nothing"),
        ({"structure.signature": "s.csv"}, "structure.signature is not a key"),
        ({"structure.edges": [["s", "A"], ["B", "t"]]}, "structure.edges: The terminals 's' and 't' can never connect"),
    ],
)
def test_bad_files_name_the_key(changes, message):
    with pytest.raises(rr.InputError, match=re.escape(message)):
        load(example("availability", changes))


def with_tree(write, gates, more=""):
    path = write(f'kind = "fault-tree"\ngates.top = {gates}\n{more}', "tree.toml")
    return example("availability", {"structure": {"fault_tree": str(path)}})


@pytest.mark.parametrize(
    ("gates", "message"),
    [
        ('{ nand = ["A", "B"] }', "structure: The system is down while every component works"),
        ('{ or = ["A", "B", { not = ["B"] }] }', "structure: The system is down while every component works"),
        ('{ xor = ["A", "B"] }', "structure: The structure is not coherent: the failure of '.' can make it work"),
    ],
)
def test_a_tree_that_is_not_coherent_is_refused(gates, message, write):
    with pytest.raises(rr.InputError, match=message):
        load(with_tree(write, gates))


def test_a_fault_tree_gives_what_its_edges_do_and_its_groups_are_not_dropped_in_silence(write):
    assert rr.run(with_tree(write, '{ and = ["A", "B"] }', "")).rows == rr.run(example("availability")).rows
    model = with_tree(write, '{ and = ["A", "B"] }', 'groups.g.members = ["A", "B"]')
    with pytest.raises(rr.InputError, match="common-cause group 'g', without which A, B would fail independently"):
        rr.run(model | {"groups": {}})
    assert rr.run(model | {"groups": {"towers": {"members": ["A", "B"], "rate": 0.1}}}).rows


def test_what_the_structure_leaves_out_still_takes_the_crew():
    spare = {"X": {"failure_rate": 5, "repair_rate": 20}}
    model = example("availability")
    busy = rr.run(model | {"components": spare | model["components"]})
    assert busy.row("unavailability").lower > rr.run(model).row("unavailability").lower * 1.2
    assert "The system never depends on 'X'. Check the structure." in busy.warnings
    assert "1 is mended at once, in this order of precedence: X, A, B" in words(busy)


def test_what_it_cannot_be_asked_is_said_in_good_english():
    with pytest.raises(rr.InputError, match="An availability model cannot be planned for"):
        rr.plan(example("availability"), 0.1)


def test_like_members_have_one_total():
    paths = load(plant()).problem.inputs.paths
    assert [name for name in "ABCQ" if f"components.{name}.failure_rate.exposure" in paths] == ["A", "Q"]


@pytest.mark.slow
def test_a_credible_repair_rate_that_reaches_zero_is_refused():
    faint = {"repairs": 0, "downtime": 1, "prior": {"mean": 1, "strength": 1e-4}}
    with pytest.raises(rr.InputError, match=r"credible interval of components\.B\.repair_rate reaches 0"):
        rr.run(example("availability", {"components.B.repair_rate": faint, "rates": "credible"}))


@pytest.mark.slow
@pytest.mark.parametrize("rates", ["posterior", "mean", "credible"])
def test_every_sort_of_rate_is_checked_and_proved(rates):
    study = load(plant(rates=rates))
    assert any("independent failure rate of Q" in warning for warning in study.warnings)
    proof = proof_of(study)
    assert proof.proved and len(proof.rows) == {"posterior": 8, "mean": 8, "credible": 11}[rates]
    checked = check_study(study, 500, iter)
    assert checked.agrees, checked
    assert {row.quantity for row in checked} == {row.quantity for row in study.solved.all_rows} - {"imprecision_share"}
    with pytest.raises(rr.InputError, match="come from a simulation"):
        checked.fit(checked.rows[0].prior)


@pytest.mark.slow
def test_posterior_means_are_the_default_and_a_check_tells_them_from_figures_at_mean_rates():
    failures = {"failures": 2, "exposure": 10, "prior": {"mean": [0.1, 0.3], "strength": [0.5, 2]}}
    repairs = {"repairs": 2, "downtime": 0.02, "prior": {"mean": [50, 150], "strength": [0.001, 0.004]}}
    components = {"A": {"failure_rate": failures, "repair_rate": repairs}}
    model = {"kind": "availability", "unit": "year", "structure": edges(["A"]), "components": components}
    result, study = rr.run(model), load(model)
    assert "the posterior mean of the system's downtime is between 23.8 and 37.2 hours a year" in words(result)
    assert check_study(study, None, iter).agrees
    table = np.array(study.solved.outcome.table)
    table[:2, study.problem.place("unavailability")] = rr.run(model | {"rates": "mean"}).row("unavailability")[3:5]
    outcome = dataclasses.replace(study.solved.outcome, table=table)
    vars(study)["solved"] = dataclasses.replace(study.solved, outcome=outcome)
    assert {row.quantity for row in check_study(study, None, iter) if not row.agrees} == {"unavailability"}


@pytest.mark.slow
def test_a_rate_that_is_too_narrow_is_caught_with_the_priors_that_show_it():
    model = tomllib.loads((MODELS / "outage-hours/model.toml").read_text())
    study = load(model)
    table, row = np.array(study.solved.outcome.table), study.problem.rate_rows[1]
    table[0, row] *= 1.001
    vars(study)["solved"] = dataclasses.replace(
        study.solved, outcome=dataclasses.replace(study.solved.outcome, table=table)
    )
    (found,) = proof_of(study).counterexamples
    for name in "AB":
        prior = {key: found.prior[f"components.{name}.failure_rate.prior.{key}"] for key in ("mean", "strength")}
        model["components"][name]["failure_rate"]["prior"] = prior
    model["groups"]["towers"]["alpha"]["prior"]["strength"] = found.prior["groups.towers.alpha.prior.strength"]
    assert rr.run(model).row("failure_rate", "B")[3:5] == pytest.approx((found.value,) * 2, rel=1e-8)


def checked(count, powers, times, **options):
    system = random_system(np.random.default_rng(2), count, *powers, **options)
    stages = [[f"c{i}" for i in cut] for cut in system.cuts[:-1]]
    return rr.check(system.model(structure=edges(*stages), times=times))


@pytest.mark.slow
def test_the_simulation_reaches_an_unavailability_of_1e_12():
    found = checked(3, ((-0.5, 0), (4, 4.5)), [1e-5, 40], crews=1, groups=0)
    attained = [row for row in found if row.side != "inside"]
    assert found.agrees and found.rows[0].computed < 1e-12 and len(attained) == 16
    assert max(row.mcse / row.computed for row in attained) < 0.06


@pytest.mark.slow
def test_independent_parts_are_simulated():
    found = checked(18, ((-1, 0), (2, 3)), [0.002], groups=0)
    assert found.agrees, found
    exact = {(row.quantity, row.at) for row in found if row.side == "upper"}
    assert {("unavailability", None), ("unavailability", 0.002)} <= exact
    assert {"failure_frequency", "mean_time_to_failure", "unreliability"} < {row.quantity for row in found}


@pytest.mark.slow
def test_a_simulation_that_runs_out_of_work_is_inconclusive(monkeypatch):
    monkeypatch.setattr("robrel_jax.mcmc.simulation._MOST_STEPS", 3)
    found = checked(3, ((0, 0.3), (0, 0.3)), [], crews=1)
    assert {row.verdict for row in found} == {"inconclusive"}


@pytest.mark.slow
def test_a_batch_says_where_a_rate_was_raised_and_a_sweep_equals_it():
    model, path = tomllib.loads((MODELS / "outage-hours/model.toml").read_text()), "components.B.failure_rate.failures"
    frame = rr.run_batch(model | {"times": []}, {path: [0, 9]}).filter(quantity="outage_hours")
    assert ["raised to 0" in warning for warning in frame["warning"].fill_null("")] == [True, False]
    swept = [row[5:7] for row in rr.sweep(model | {"times": []}, path, [0, 9]) if row.quantity == "outage_hours"]
    np.testing.assert_allclose(swept, frame.select("lower", "upper").rows(), rtol=1e-12)


@pytest.mark.slow
def test_a_large_chain_has_the_sensitivities_of_its_chief_rows():
    system = random_system(np.random.default_rng(0), 13, (-1, 0), (2, 3), crews=1, groups=0)
    model = system.model(structure=edges(*([f"c{i}" for i in cut] for cut in system.cuts[:-1])))
    found = rr.sensitivity(model)
    # Doubling every rate only changes the unit of time.
    for name, power in (("unavailability", 0), ("failure_frequency", 1), ("mean_time_to_failure", -1)):
        elasticities = np.array([row[6:8] for row in found if row.quantity == name])
        assert elasticities.sum(axis=0) == pytest.approx([power] * 2, abs=1e-8) and np.abs(elasticities).max() > 0.1
    assert "only the headline rows" in found.warnings[-1]
