"""Weibull types, states, spares and costs in model files, and in every command."""

import copy
import dataclasses
import json

import jax
import numpy as np
import polars as pl
import pytest
from examples import example
from helpers import MODELS, compilations, python
from weibulls import moments, posterior

import robrel_jax as rr
from robrel_jax.kinds import load
from robrel_jax.kinds.parts.wear_charts import plotting_positions
from robrel_jax.study.check import check_study
from robrel_jax.study.job import compute
from robrel_jax.wear.records import records_of

WEIBULL = {"mean_life": [9, 11], "strength": [2, 5], "shape": 2}
PRIOR = {"mean": [0.8, 0.99], "strength": [2, 10]}
PAIR = {
    "kind": "system",
    "times": [6, 15],
    "structure": {"edges": [["s", "a"], ["s", "b"], ["a", "t"], ["b", "t"]]},
    "types": {"unit": {"components": ["a", "b"], "weibull": WEIBULL}},
}
ALONE = {"kind": "system", "times": [6], "types": {"fan": {"weibull": WEIBULL}}}
SERIES = {"kind": "system", "times": [6], "structure": {"edges": [["s", "a"], ["a", "b"], ["b", "t"]]}}


def with_unit(**keys):
    return PAIR | {"types": {"unit": {"components": ["a", "b"], **keys}}}


def decisions(model):
    found = rr.run(model)
    assert json.loads(found.to_json())["decisions"] == found.decisions
    return " ".join(found.decisions)


def test_one_component_with_one_table_needs_no_structure(write):
    table = write("lower,upper,count,entry\n3,3,1,0\n9,,4,0\n4,6,3,1\n12,12,1,5\n,2.5,1,0\n", "lives.csv")
    prior = {"mean_life": 10, "strength": 2, "shape": {"mean": 1.5, "strength": 4}}
    found = rr.run(ALONE | {"tests": table, "types": {"fan": {"weibull": prior, "lifetimes": [7]}}})
    data = [(3, 3, 1, 0), (9, np.inf, 4, 0), (4, 6, 3, 1), (12, 12, 1, 5), (0, 2.5, 1, 0), (7, 7, 1, 0)]
    own = {"mean_life": 10, "strength": 2, "shape.mean": 1.5, "shape.strength": 4}
    assert found.row("unreliability").upper == pytest.approx(moments(posterior(own, data), 6, 1)[0], rel=1e-6)
    assert found.row("prior_reliability", "fan").upper == pytest.approx(moments(posterior(own), 6, 1)[1], rel=1e-6)
    assert {row.quantity for row in found if row.of == "fan"} >= {"mean_life", "b10_life", "shape"}
    assert "entry from 'entry'" in found.provenance["read"][0] and not found.warnings


def test_entry_ages_serve_the_weibull_types_and_are_refused_for_the_others(write):
    table = write("type,time,failed,in_service\nA,9,1,4\nB,9,1,4\n", "lives.csv")
    types = {"A": {"components": ["a"], "weibull": WEIBULL}, "B": {"components": ["b"], "prior": PRIOR}}
    model = SERIES | {"tests": table, "types": types, "columns": {"entry": "in_service"}}
    with pytest.raises(rr.InputError, match="Units of B have entry ages"):
        rr.run(model)
    table.write_text("type,time,failed,in_service\nA,9,1,4\nA,7,1,\n")
    assert "1 row with an empty cell skipped" in rr.run(model | {"skip_empty": True}).warnings[0]
    table.write_text("type,time,failed,in_service\nA,9,1,4\nA,9,1,10\n")
    with pytest.raises(rr.InputError, match="row 3: the entry, 10, is after the time, 9"):
        rr.run(model)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (PAIR | {"state": {"now": 2, "failed": {"a": 3}}}, r"state\.failed\.a is 3, which is after state\.now, 2"),
        (PAIR | {"state": {"now": 2, "failed": {"a": 1, "b": 2}}}, r"state\.failed leaves the system down already"),
        (PAIR | {"state": {"now": 2, "failed": {"c": 1}}}, r"state\.failed\.c is not a component"),
        (PAIR | {"state": {"now": 2, "failed": {"a": 0}}}, r"state\.failed\.a is 0; it must be a time above 0"),
        (PAIR | {"state": {"now": -1}}, r"state\.now is -1"),
        (PAIR | {"costs": {"planned": 0, "failure": 1}}, r"costs\.planned is 0; it must be a finite number above 0"),
        (PAIR | {"costs": {"planned": 1, "failure": -1}}, r"costs\.failure is -1"),
        (PAIR | {"reliability_levels": [0]}, r"reliability_levels\.0 is 0"),
        (with_unit(weibull=WEIBULL | {"mean_life": [0, 3]}), r"types\.unit\.weibull\.mean_life\.0 is 0"),
        (with_unit(weibull=WEIBULL | {"shape": {"mean": 2}}), r"types\.unit\.weibull\.shape\.strength is missing"),
        (with_unit(weibull=WEIBULL, lifetimes=[3, 0]), r"types\.unit\.lifetimes\.1 is 0"),
        (with_unit(weibull=WEIBULL, prior=PRIOR), r"types\.unit has both prior and weibull"),
        (with_unit(), r"types\.unit\.prior is missing\. Add it, or weibull"),
        ({key: own for key, own in PAIR.items() if key != "structure"}, "structure is missing"),
    ],
)
def test_bad_files_name_the_key(model, message):
    with pytest.raises(rr.InputError, match=message):
        rr.run(model)


@pytest.mark.parametrize("censoring", ["worst-case", "independent"])
@pytest.mark.parametrize("seed", range(3))
def test_a_system_at_age_0_is_a_new_one(seed, censoring, write):
    random = np.random.default_rng(seed)
    lives = "".join(f"{time},{int(random.random() < 0.7)}\n" for time in random.exponential(4, 7))
    changes = {
        "types.A.prior": {"mean": np.sort(random.uniform(0.5, 1, 2)), "strength": [0.5, 40]},
        "times": [0, 0.5, 2, 6],
    }
    changes |= {"tests": write(f"time,failed\n{lives}", "lives.csv"), "reliability_levels": [0.9, 0.3, 0.02]}
    new, running = (
        rr.run(example("system", changes | own | {"censoring": censoring})) for own in ({}, {"state": {"now": 0}})
    )
    for row in new:
        own = running.row(*row[:3])
        assert own[3:5] == pytest.approx(row[3:5], rel=1e-7) and (own.method == "approximate") == (
            row.method == "approximate"
        )


def test_a_signature_serves_where_no_component_is_named(write):
    table = write("unit,Probability\n0,0\n1,1\n2,1\n", "signature.csv")
    asked, given = {"state": {"now": 3}, "costs": {"planned": 1, "failure": 5}}, {"structure": {"signature": table}}
    for one, other in zip(rr.run(PAIR | asked), rr.run(PAIR | asked | given), strict=True):
        assert one[:3] == other[:3] and one[3:5] == pytest.approx(other[3:5], rel=1e-9)
    for more, key in (({"spares": True}, "spares"), ({"state": {"now": 3, "failed": {"a": 1}}}, r"state\.failed")):
        with pytest.raises(rr.InputError, match=f"{key} .* a signature does not have"):
            rr.run(PAIR | given | more)


@pytest.mark.parametrize(
    ("model", "warning"),
    [
        (with_unit(weibull=WEIBULL, lifetimes=[1, 1.5, 2, 2]), "Prior-data conflict for unit"),
        (PAIR | {"state": {"now": 8}}, "1 of the times are before state.now"),
        (PAIR | {"costs": {"planned": 2, "failure": 1}}, "replacing early cannot pay"),
        (PAIR | {"censoring": "worst-case"}, "censoring is not used"),
        (
            with_unit(prior=PRIOR) | {"state": {"now": 1}, "costs": {"planned": 1, "failure": 3}},
            "mean life of the system is infinite",
        ),
    ],
)
def test_what_is_doubtful_is_said(model, warning):
    assert [warning in one for one in rr.run(model).warnings] == [True]


def test_a_spare_that_overlaps_another_is_still_left_out_if_it_is_beaten_under_every_prior():
    edges = [["s", "a"], ["s", "b"], ["a", "c"], ["b", "c"], ["c", "t"]]
    types = {"unit": {"components": ["a", "b", "c"], "weibull": WEIBULL | {"mean_life": [9, 90]}}}
    model = SERIES | {"structure": {"edges": edges}, "types": types, "spares": True}
    found = rr.run(model)
    assert found.row("spare_gain", "a").upper > found.row("spare_gain", "c").lower
    assert found.row("spare_lead", "a").upper < 0 < found.row("spare_lead", "c").lower
    assert decisions(model) == "At time 6, a spare helps most beside c, under every prior."
    rivals = {name.upper(): {"components": [name], "weibull": WEIBULL} for name in "ab"}
    assert decisions(SERIES | {"types": rivals, "spares": True}).endswith("may be any of a, b.")


@pytest.mark.parametrize(
    ("shape", "planned", "words"),
    [
        (3, 0.2, "then pays under every prior"),
        ([1.2, 3], 0.5, "No age of replacement lowers"),
        ([1.6, 3], 0.3, "then does not pay"),
    ],
)
def test_the_answer_says_whether_replacing_pays(shape, planned, words):
    types = {"fan": {"weibull": {"mean_life": [7, 16], "strength": 9, "shape": shape}}}
    assert words in decisions(ALONE | {"types": types, "costs": {"planned": planned, "failure": 1}})


def test_a_batch_ranks_a_fleet_by_remaining_life(write, tmp_path):
    model = PAIR | {"state": {"now": 1, "failed": {"b": 0.5}}, "reliability_levels": [0.8]}
    table = write(
        "id,state.now,state.failed.a,state.failed.b\nw,2,,\nx,6,5,\ny,6,,\nz,6,7,\nd,6,1,2\nq,6,?,\nv,2,,\n",
        "fleet.csv",
    )
    found = rr.run_batch(model, table, chunk_size=2)
    assets = found.unique("id", maintain_order=True)
    assert assets["rank"].to_list() == [3, 1, 2, None, None, None, 3]
    for problem, words in zip(
        assets["problem"].drop_nulls(), ("after state.now", "down already", "is '?'"), strict=True
    ):
        assert words in problem
    alone = rr.run(model | {"state": {"now": 6, "failed": {"a": 5}}})
    assert found.filter(pl.col("id") == "x")["lower"].to_list() == pytest.approx([row.lower for row in alone])
    for name, read in (("out.csv", pl.read_csv), ("out.parquet", pl.read_parquet)):
        assert rr.write_batch(model, table, tmp_path / name, chunk_size=3) == 3
        assert read(tmp_path / name)["rank"].to_list() == found["rank"].to_list()


def test_a_sweep_is_the_runs():
    model = PAIR | {"costs": {"planned": 1, "failure": 4}}
    swept = [row for row in rr.sweep(model, "costs.failure", [2, 9]) if row.value == 9]
    alone = rr.run(model | {"costs": {"planned": 1, "failure": 9}})
    assert [(row.lower, row.upper) for row in swept] == [(row.lower, row.upper) for row in alone]


def test_the_failures_are_plotted_at_kaplan_and_meiers_estimate():
    tests = rr.system.Tests(
        *np.array([[1, 2, 3, 4, 6], [1, 0, 1, 1, 0], [1, 1, 2, 1, 1]], dtype=float), entry=np.array([0, 0, 0, 3.5, 0])
    )
    left = np.cumprod([1, 4 / 5, 1 / 3, 1 / 2])
    ages, shares = plotting_positions(records_of(tests))
    assert ages.tolist() == [1, 3, 4] and shares == pytest.approx(1 - (left[1:] + left[:-1]) / 2)


def test_the_case_study_ends_in_a_decision(robrel, tmp_path):
    code, printed, errors = robrel("run", MODELS / "worn-pumps", "--out", tmp_path)
    assert code == 0 and "warning" not in errors
    for text in (printed, (tmp_path / "report.html").read_text()):
        assert "Replacing at age 18.1" in text and "pays under every prior" in text and "any of pump_a, pump_b." in text
    for title in ("Weibull plot of a new pump", "Cost rate of replacement", "What a spare adds"):
        assert title in text


WHOLE = with_unit(weibull=WEIBULL | {"strength": [4, 9]}, lifetimes=[4, 8, 13]) | {
    "times": [7],
    "state": {"now": 3, "failed": {"a": 2}},
    "reliability_levels": [0.7],
    "costs": {"planned": 1, "failure": 4},
    "spares": True,
}


@pytest.mark.slow
@pytest.mark.unoptimised
def test_every_derivative_is_that_of_the_runs():
    found, paths = rr.sensitivity(WHOLE), load(WHOLE).problem.inputs.paths
    vector = load(WHOLE).problem.inputs.vector
    for path in (path for path in paths if path != "state.failed.b"):
        swept = rr.sweep(WHOLE, path, vector[paths[path]] + np.array([-1e-5, 1e-5]))
        below, above = np.array([(row.lower, row.upper) for row in swept]).reshape(2, -1, 2)
        own = [row for row in found if row.input == path]
        # The best age moves in steps, and the rows at it have their derivatives at a fixed age.
        moved = len({row.lower for row in swept if row.quantity == "best_age"}) > 1
        kept = [row.quantity != "best_age" and not (moved and row.quantity.startswith("best")) for row in own]
        slopes = np.array([(row.lower, row.upper) for row in own], dtype=float)
        np.testing.assert_allclose(slopes[kept], ((above - below) / 2e-5)[kept], rtol=1e-4, atol=1e-6, err_msg=path)


@pytest.mark.slow
def test_a_mixed_system_can_be_one_graph():
    types = {
        "A": {"components": ["a"], "weibull": WEIBULL},
        "B": {"components": ["b"], "prior": PRIOR, "lifetimes": [4, 4, 9]},
    }
    study = load(SERIES | {"types": types, "state": {"now": 1}, "costs": {"planned": 1, "failure": 4}})
    vector = study.problem.inputs.vector
    np.testing.assert_allclose(jax.jit(compute)(study.job, vector).table[:2], study.solved.outcome.table[:2], rtol=1e-7)


@pytest.mark.slow
def test_mcmc_agrees_with_every_sort_of_row_and_not_with_a_wrong_one(write):
    model = copy.deepcopy(WHOLE) | {"tests": write("lower,upper,count,entry\n9,,4,2\n4,6,6,0\n", "lives.csv")}
    model["types"]["unit"]["weibull"]["shape"] = {"mean": 2, "strength": 20}
    found = check_study(study := load(model), None, iter)
    rows = {
        "reliability",
        "spare_gain",
        "remaining_life",
        "cost_rate",
        "run_to_failure_cost_rate",
        "b10_life",
        "mean_life",
        "shape",
    }
    assert found.agrees and {row.quantity for row in found} >= rows, found

    def kernel(numbers, fixed, seed):
        return study.kind.kernel(numbers._replace(costs=rr.wear.Costs(1.1, 4.4)), fixed, seed)

    def of_costs(*arguments):
        twin, planned = study.kind.trials(*arguments)
        return twin, [one for one in planned if one.probes[0].row == study.problem.place("cost_rate")]

    wrong = dataclasses.replace(study, kind=dataclasses.replace(study.kind, kernel=kernel, trials=of_costs))
    assert [row.verdict for row in check_study(wrong, None, iter)] == ["disagrees"] * 2


def test_a_system_without_these_keys_does_not_wait_for_their_modules():
    code = f"import sys, robrel_jax.kinds as k; k.load({example('system')}); print('robrel_jax.wear' in sys.modules)"
    assert python("-c", code).stdout == "False\n"


def test_a_sweep_to_a_far_wider_set_has_the_bounds_of_a_run_of_that_set():
    def model(highest_shape):
        weibull = {"mean_life": 10, "strength": [5, 30], "shape": [0.5, highest_shape]}
        edges = [[start, stop] for unit in "abc" for start, stop in (("s", unit), (unit, "t"))]
        types = {"unit": {"components": list("abc"), "weibull": weibull}}
        return {"kind": "system", "times": [11.5], "structure": {"edges": edges}, "types": types}

    swept = rr.sweep(model(0.51), "types.unit.weibull.shape.1", [40])
    (swept_row,) = (row for row in swept if row.quantity == "unreliability")
    assert (swept_row.lower, swept_row.upper) == pytest.approx(
        rr.run(model(40)).row("unreliability", at=11.5)[3:5], rel=1e-12
    )


@pytest.mark.slow
@pytest.mark.parametrize("shape", [[0.5, 0.51], {"mean": [0.5, 0.51], "strength": 3}], ids=["known", "learned"])
def test_a_large_batch_is_one_graph_whose_rows_are_the_single_runs_however_wide_their_sets(shape):
    def model(highest_shape):
        is_learned = isinstance(shape, dict)
        wider = shape | {"mean": [0.5, highest_shape]} if is_learned else [0.5, highest_shape]
        weibull = {"mean_life": 10, "strength": [5, 30], "shape": wider}
        return with_unit(weibull=weibull, lifetimes=[7, 12]) | {"times": [11.5]}

    path = "types.unit.weibull.shape." + ("mean.1" if isinstance(shape, dict) else "1")
    highest_shapes = np.geomspace(0.51, 40, 64)
    with compilations() as names:
        rows = rr.run_batch(model(0.51), {path: highest_shapes}).select("lower", "upper").to_numpy()
    assert sum("sharded" in name for name in names) == 1
    for asset in (0, 30, 63):
        alone = [row[3:5] for row in rr.run(model(highest_shapes[asset]))]
        np.testing.assert_allclose(rows.reshape(64, -1, 2)[asset], alone, rtol=1e-9)
