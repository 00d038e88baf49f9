"""Model files of every kind."""

import json
import re

import jax
import numpy as np
import pytest
from examples import EXAMPLES, bounds, example
from helpers import MODELS

import robrel_jax as rr
from robrel_jax import kinds
from robrel_jax.kinds import load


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
    assert (
        load(example("power-law", {"end": "10", "data.0": "1"})).problem.spec == load(example("power-law")).problem.spec
    )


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


@pytest.mark.slow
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


@pytest.mark.slow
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


def test_no_prior_is_worth_working_on_where_the_width_is_only_rounding():
    agreeing = {"failures": 2, "demands": 30, "prior": {"mean": 2 / 30, "strength": [1, 13]}}
    tree = {"kind": "fault-tree", "gates": {"top": {"and": ["a", "b"]}}}
    shared = {"parameters": {"p": agreeing}, "events": {"a": {"parameter": "p"}, "b": 0.1}}
    for model in (tree | {"events": {"a": agreeing, "b": 0.1}}, tree | shared):
        result = rr.run(model)
        assert not any(row.upper for row in result if row.quantity == "imprecision_share")
        assert "worth working on" not in " ".join(result._account.answer)
