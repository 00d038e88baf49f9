"""Model files, and what every kind can do: run, differentiate, sweep, plan and batch."""

import dataclasses
import json
import re

import jax
import numpy as np
import polars as pl
import pytest
from conftest import MODELS
from examples import EXAMPLES, VARIED, example, value_at
from scipy import stats

import robrel_jax as rr
from robrel_jax.batch import kernel
from robrel_jax.study import kinds
from robrel_jax.study.base import Study
from robrel_jax.study.run import load


def bounds(result):
    return np.array([(row.lower, row.upper) for row in result])


def test_every_kind_has_an_example():
    assert sorted(EXAMPLES) == sorted(kinds.names())


def test_double_circuit_gives_the_published_answer():
    result = rr.run(MODELS / "double-circuit/model.toml")
    assert result.row("common_rate")[3:5] == pytest.approx((0.1960619, 0.2446617), rel=1e-6)
    assert "[0.196, 0.245]" in str(result)
    assert any("0.27" in warning and "of B" in warning for warning in result.warnings)
    document = json.loads(result.to_json())
    assert (document["format"], document["kind"], len(document["provenance"]["inputs"]["model.toml"])) == (
        1,
        "common-cause-pair",
        64,
    )


@pytest.mark.parametrize("kind", EXAMPLES)
@pytest.mark.slow
def test_derivatives_match_central_differences(kind):
    model = example(
        kind,
        {"level": EXAMPLES[kind].get("level", 0.95)}
        | {"risk": {"prior_weight": 1}, "power-law": {"start": -0.5}, "fault-tree": {"quantiles": [0.5]}}.get(kind, {}),
    )
    found, base, compared = rr.sensitivity(model), bounds(rr.run(model)), 0
    for path in dict.fromkeys(row.input for row in found):
        step = 1e-6 * (value := value_at(model, path))
        moved = [
            bounds(
                rr.run(
                    example(kind, {key: model[key] for key in model if key not in EXAMPLES[kind]} | {path: value + h})
                )
            )
            for h in (step, -step)
        ]
        elasticities = (moved[0] - moved[1]) / (2 * step) * value / np.where(base == 0, np.nan, base)
        for row, expected in zip((row for row in found if row.input == path), elasticities, strict=True):
            if row.note is None:
                assert row[6:8] == pytest.approx(tuple(expected), rel=1e-4, abs=1e-7), row
                compared += any(expected)
            else:
                assert "step" in row.note and (row.lower, row.upper) == (None, None)
    assert compared >= 8
    assert "elasticity" in str(found) and found.plot().axes


@pytest.mark.slow
def test_a_large_model_gets_the_same_derivatives_of_its_chief_rows(monkeypatch):
    every = {row[:4]: row[4:6] for row in rr.sensitivity(example("fault-tree"))}
    monkeypatch.setattr("robrel_jax.study.sensitivity._MOST_INPUTS", 2)
    chief = rr.sensitivity(example("fault-tree"))
    assert "only the headline rows" in chief.warnings[-1] and len(chief.rows) < len(every)
    np.testing.assert_allclose([row[4:6] for row in chief], [every[row[:4]] for row in chief], rtol=1e-7, atol=1e-14)


@pytest.mark.slow
def test_a_tie_is_named_and_a_fixed_strength_has_its_one_sided_slope():
    # The data agree with the prior's upper mean exactly, so every strength gives the same upper bound.
    found = rr.sensitivity(example("failure-rate", {"failures": 6, "prior.mean.1": 0.5}))
    (row,) = (row for row in found if (row.quantity, row.input) == ("mean", "failures"))
    assert row.upper is None and "tie" in row.note
    assert row.lower == pytest.approx(1 / 22)
    fixed = rr.sensitivity(example("failure-rate", {"prior.strength": [5, 5], "failures": 0}))
    slopes = {row.input: row.lower for row in fixed if row.quantity == "mean"}
    assert slopes["prior.strength.0"] == pytest.approx(0.3 * 12 / 17**2) and slopes["prior.strength.1"] == 0


@pytest.mark.slow
def test_a_tie_and_a_step_in_a_fault_tree_are_named(write):
    tree = write(
        '<opsa-mef><define-fault-tree name="t"><define-gate name="top"><or><event name="a"/><event name="b"/></or>'
        '</define-gate><define-basic-event name="a"/><define-basic-event name="b"><ite><lt><system-mission-time/>'
        '<float value="100"/></lt><float value="0.1"/><float value="0.2"/></ite></define-basic-event>'
        "</define-fault-tree></opsa-mef>",
        "t.xml",
    )
    tied = {"prior": {"mean": [0.05, 0.1], "strength": [2, 20]}, "failures": 1, "demands": 10}
    found = rr.sensitivity({"kind": "fault-tree", "tree": tree, "events": {"a": tied}, "draws": 1000})
    rows = {row.input: row for row in found if row.quantity == "top_probability"}
    assert rows["events.a.failures"].upper is None and "tie" in rows["events.a.failures"].note
    assert rows["events.a.failures"].lower == pytest.approx(0.8 / 30)
    assert rows["mission_time"].upper is None and "step" in rows["mission_time"].note
    assert rows["events.b.ite.2"].upper == pytest.approx(0.9)


@pytest.mark.parametrize("kind", EXAMPLES)
@pytest.mark.slow
def test_batch_rows_equal_single_runs_and_lower_for_a_gpu(kind, monkeypatch):
    path, calls, sharded = VARIED[kind], [], kernel.sharded
    monkeypatch.setattr(kernel, "sharded", lambda *arguments: calls.append(arguments) or sharded(*arguments))
    values = value_at(example(kind), path) * np.array([1.1, -1, 1.05])
    frame = rr.run_batch(example(kind), {"id": ["z", "bad", "a"], path: values})
    assert frame["id"].unique(maintain_order=True).to_list() == ["z", "bad", "a"]
    (bad,) = frame.filter(pl.col("problem").is_not_null()).rows(named=True)
    assert bad["id"] == "bad" and bad["lower"] is None and path.split(".")[0] in bad["problem"]
    for name, value in (("z", values[0]), ("a", values[2])):
        single, rows = rr.run(example(kind, {path: value})), frame.filter(pl.col("id") == name)
        assert rows.select("quantity", "of", "at", "method").rows() == [(*row[:3], row.method) for row in single]
        np.testing.assert_allclose(rows.select("lower", "upper").to_numpy(), bounds(single), rtol=1e-7)
    module = jax.export.export(sharded, platforms=["cuda"])(*calls[0]).mlir_module()
    assert "stablehlo" in module and "callback" not in module


def test_sweep_equals_single_runs():
    found = rr.sweep(example("common-cause-pair"), "shared_strength", [0, 5, 30])
    for value in (0, 5, 30):
        expected = bounds(rr.run(example("common-cause-pair", {"shared_strength": [value, value]})))
        np.testing.assert_allclose(bounds(row for row in found if row.value == value), expected, rtol=1e-9)
    assert found.plot().axes[0].get_xlabel() == "shared_strength"
    with pytest.raises(rr.InputError, match=r"components.A.failures is -1"):
        rr.sweep(example("common-cause-pair"), "components.A.failures", [1, -1])
    with pytest.raises(rr.InputError, match=r"Did you mean 'components.A.failures'"):
        rr.sweep(example("common-cause-pair"), "components.A.failure", [1])


def test_a_sweep_says_where_the_data_conflict():
    # The prior expects 3.6 to 5.4 failures, and half a count is allowed for.
    found = rr.sweep(example("failure-rate"), "failures", [9, 0, 3, 4, 5, 6])
    assert found.warnings == ["At 4 of the values, from 0 to 3 and from 6 to 9: The data conflict with the prior."]
    assert found.plot().axes[0].lines[-1].get_xdata() == [7]


def test_a_plan_that_is_out_of_reach_or_has_not_converged_says_so(monkeypatch):
    notes = rr.plan(example("failure-rate"), 1e-30).plot().axes[0].texts
    assert [note.get_text() for note in notes] == ["out of reach"] * 2
    assert not any("converge" in warning for warning in rr.plan(example("failure-rate"), 0.2).warnings)
    outcome = Study.outcome

    def unsettled(study, vector=None):
        found = outcome(study, vector)
        return dataclasses.replace(found, converged=found.converged & (vector is None))

    monkeypatch.setattr(Study, "outcome", unsettled)
    assert "More may be needed for credible" in rr.plan(example("failure-rate"), 0.2).warnings[-1]


def test_planning():
    mean, credible = rr.plan(example("failure-rate"), 0.2, failures=1)
    assert mean.more == pytest.approx((8 + 10 * 0.45) / 0.2 - 22)
    strengths = np.linspace(1, 10, 200)
    assert stats.gamma.ppf(
        0.975, 8 + 0.45 * strengths, scale=1 / (12 + credible.more + strengths)
    ).max() == pytest.approx(0.2)
    assert [row.more for row in rr.plan(example("failure-rate"), 5)] == [0, 0]
    assert rr.plan(example("failure-probability"), 0.0451).rows[0].more == 167  # (6 + 6) / (40 + 60 + 167) < 0.0451
    more = rr.plan(example("common-cause-pair"), 0.1).rows[0].more
    grown = example("common-cause-pair", {"components.A.exposure": 12 + more, "components.B.exposure": 11 + more})
    assert rr.run(grown).row("common_rate").upper == pytest.approx(0.1)
    total = rr.plan(example("common-cause-group"), 0.1, failures=2).rows[-1]
    assert (total.quantity, total.more) == ("total_rate", pytest.approx((39 + 40 * 0.5) / 0.1 - 136))
    with pytest.raises(rr.InputError, match="cannot be planned"):
        rr.plan(example("risk"), 1)


@pytest.mark.parametrize(
    ("kind", "changes", "message"),
    [
        ("failure-rate", {"exposre": 1}, "exposre is not a key of this model. Did you mean 'exposure'?"),
        ("failure-rate", {"prior.strenght": 1}, "Did you mean 'strength'?"),
        ("failure-rate", {"kind": "failure-rat"}, "Did you mean 'failure-rate'?"),
        ("failure-rate", {"format": 2}, "format is 2"),
        ("failure-rate", {"failures": "7,5"}, "failures is '7,5'; it must be a number"),
        ("failure-rate", {"failures": True}, "failures is True"),
        ("failure-rate", {"failures": float("nan")}, "failures is nan"),
        ("failure-rate", {"prior.strength": [10, 1]}, "prior.strength runs from 10 down to 1"),
        ("failure-rate", {"prior.mean": [1, 2, 3]}, "prior.mean is [1, 2, 3]; it must be a number or [lower, upper]"),
        ("failure-rate", {"prior": {"mean": 1}}, "prior.strength is missing"),
        ("failure-rate", {"exposure": 0}, "failures is 7 but exposure is 0"),
        ("failure-rate", {"failures": 0, "exposure": 0, "prior.strength": 0}, "nothing is known"),
        ("failure-rate", {"level": 95}, "level is 95"),
        ("failure-rate", {"seed": -1}, "seed is -1"),
        ("failure-probability", {"failures": 50}, "failures is 50 but demands is only 40"),
        ("common-cause-pair", {"components.A.prior.strength": 1}, "beside shared_strength"),
        ("common-cause-pair", {"alpha.counts": [1, 2, 3]}, "alpha.counts has 3 entries"),
        ("common-cause-group", {"alpha.prior.mean": [0.5, 0.2]}, "must be able to sum to 1"),
        ("common-cause-group", {"testing": "often"}, "testing is 'often'"),
        ("system", {"types.A.components": ["a", "b"]}, "no type: 'c'"),
        ("system", {"types.A.prior": {"mean": 0.5, "strenth": 1}}, "types.A.prior.strenth is not a key"),
        ("system", {"times": {"start": 0, "stop": 1, "count": 10**9}}, "1,000,000,000 points"),
        ("system", {"types.A.lifetimes": [1, -2]}, "types.A.lifetimes.1 is -2"),
        ("risk", {"data.2": 12.5}, "data.2 is 12.5, outside the support [0.1, 10]"),
        ("risk", {"data": []}, "data is empty"),
        ("risk", {"data": "absent.csv"}, "absent.csv does not exist"),
        ("risk", {"statistics": ["quantile(95)"]}, "quantile(95)"),
        ("risk", {"statistics": ["cvar(0.9)"], "draws": 10**9}, "10,000,000"),
        ("power-law", {"data.2": 14.5}, "data.2 is a failure at 14.5, after end, 10"),
        ("power-law", {"forecast": [9]}, "forecast has 9"),
        ("power-law", {"band.lower.a": 2}, "band.lower.a is 2"),
        ("power-law", {"end": "2024-01-01"}, "numbers or dates"),
        ("fault-tree", {"gates.top": {"or": ["a", "b", "c", "d"]}}, "neither gates nor events with a probability: 'd'"),
        ("fault-tree", {"gates.c": {"or": ["a"]}}, "both a gate and an event"),
        ("fault-tree", {"gates.other": {"or": ["a"]}}, "Name the top event"),
        ("fault-tree", {"events.c.failures": 1, "events.c.demands": 2}, "events.c: Demand data"),
        ("fault-tree", {"events.a.betta": 1}, "Did you mean 'beta'?"),
        ("fault-tree", {"band.power": 0.5}, "band.power is 0.5"),
    ],
)
def test_bad_models_are_refused_by_name(kind, changes, message):
    with pytest.raises(rr.InputError, match=re.escape(message)):
        load(example(kind, changes))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_model_files_as_windows_saves_them(encoding, write):
    text = (
        'kind = "failure-rate"\r\ntitle = "Sémaphore"\r\nfailures = 7\r\nexposure = 12\r\n'
        "prior = { mean = [0.3, 0.45], strength = [1, 10] }\r\n"
    )
    result = rr.run(write(text.encode(encoding)))
    assert (result.title, result.rows) == ("Sémaphore", rr.run(example("failure-rate")).rows)


def test_quoted_numbers_and_a_fenced_model_file(write):
    text = (
        '```toml\nformat = "1"\nkind = "failure-rate"\nfailures = "7"\nexposure = " 1.2e1"\nseed = "3"\n'
        'prior = { mean = ["0.3", ".45"], strength = [1, "10"] }\n```\n'
    )
    assert rr.run(write(text)).rows == rr.run(example("failure-rate")).rows
    assert load(example("power-law", {"end": "10", "data.0": "1"})).spec == load(example("power-law")).spec


def test_deep_or_broken_files_are_refused(write):
    for text, message in [
        ("a = " + "[" * 5000 + "]" * 5000, "nested"),
        ('data = "C:\\users"', "Windows path"),
        ("", "kind is missing"),
    ]:
        with pytest.raises(rr.InputError, match=message):
            rr.run(write(text))


def test_system_reads_its_tables_and_a_fault_tree(write):
    expected = rr.run(example("system")).rows
    write("Type;Time;Status;Count\nA;0,5;failed;1\na;2;suspended;3\n", "tests.csv")
    write("time,mean_lower,mean_upper,strength_lower,strength_upper\n2,0.1,0.2,1,2\n0,0.6,0.9,1,20\n", "prior.csv")
    write('"","A","Probability"\n"1",0,0\n"2",1,0\n"3",2,0/3\n"4",3,1\n', "signature.csv")
    write('kind = "fault-tree"\ngates = { lost = { or = ["a", "b", "c"] } }', "tree.toml")
    for structure in ('signature = "signature.csv"', 'fault_tree = "tree.toml"'):
        text = (
            f'kind = "system"\ntimes = [1]\ntests = "tests.csv"\nstructure.{structure}\n'
            f'types.A = {{ components = ["a", "b", "c"], prior = "prior.csv" }}'
        )
        np.testing.assert_allclose(bounds(rr.run(write(text))), bounds(expected), rtol=1e-12)
    write("type,time\nA,1\nB,2\n", "tests.csv")
    with pytest.raises(rr.InputError, match=r"tests.csv, row 3: type is 'B'"):
        rr.run(write(text))


def test_a_fleet_table_with_dates_equals_the_same_ages(write):
    write(
        "unit,day,event\nx,03/01/2020,1\nx,21/01/2020,0\ny,05/01/2020,1\ny,09/01/2020,1\ny,11/01/2020,0\nz,16/01/2020,0\n",
        "fleet.csv",
    )
    text = (
        'kind = "power-law"\ndata = "fleet.csv"\nstart = 2020-01-01\nforecast = [2020-01-31]\n'
        "prior = { count = 2, shape = 1 }"
    )
    result = rr.run(write(text))
    found = rr.power_law.analyse([2, 4, 8], [20, 10, 15], rr.power_law.Prior(2, 1), forecast=[30])
    assert result.row("expected_failures", at="2020-01-31").upper == pytest.approx(
        float(found.expected_failures.upper[0])
    )
    with pytest.raises(rr.InputError, match=r"columns\.system"):
        write("day,event\n21/01/2020,0\n11/01/2020,0\n", "fleet.csv")
        rr.run(write(text + '\ncolumn = "day"'))


def test_strata_equal_the_python_function():
    strata = {
        "seen": {"probability": 0.9, "data": [0, 0.5], "counts": [50, 2]},
        "unseen": {"probability": 0.1, "range": [0.2, 1]},
    }
    result = rr.run({"kind": "risk", "support": [0, 1], "strata": strata})
    found = rr.bis.strata({name: rr.bis.Stratum(**part) for name, part in strata.items()}, support=(0, 1))
    for row, expected in ((result.row("mean"), found.joint), (result.row("summed_mean"), found.summed)):
        assert (row.lower, row.upper) == pytest.approx((float(expected.lower), float(expected.upper)), rel=1e-6)


def test_what_keys_a_cached_kernel_names_its_kind_and_no_address():
    forms = [str(jax.tree.structure(load(example(kind)).job)) for kind in EXAMPLES]
    assert all(repr(kind) in form and " at 0x" not in form for kind, form in zip(EXAMPLES, forms, strict=True))
