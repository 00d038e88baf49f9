"""Priors that list their sources, in model files and in tables of parameters."""

import lxml.html
import numpy as np
import pytest
from examples import bounds, example, value_at

import robrel_jax as rr
from robrel_jax.kinds import load
from robrel_jax.report.text import interval

SOURCES = [{"name": "A", "mean": 0.2, "error_factor": 3}, {"p05": 0.02, "p95": 0.6}, {"mean": 0.1, "error_factor": 2}]
TREE = {"kind": "fault-tree", "gates": {"top": {"and": ["a", "b"]}}, "mission_time": 2}


def written_out(sources, of):
    prior = rr.conjugate.prior_from_sources(sources, of)
    return {key: [float(own.lower), float(own.upper)] for key, own in vars(prior).items()}


def numbers(model):
    inputs = load(model).problem.inputs
    return {path: inputs.vector[slot] for slot, path in inputs.names.items()}


def unshared_pair(prior):
    model = example("common-cause-pair", {"components.A.prior": prior, "components.B.prior.strength": 2})
    del model["shared_strength"]
    return model


@pytest.mark.parametrize(
    ("model", "of"),
    [
        (lambda prior: example("failure-rate", {"prior": prior}), "rate"),
        (lambda prior: example("failure-probability", {"prior": prior}), "probability"),
        (lambda prior: example("common-cause-group", {"total.prior": prior}), "rate"),
        (unshared_pair, "rate"),
        (
            lambda prior: example(
                "availability", {"components.B.repair_rate": {"repairs": 0, "downtime": 0, "prior": prior}}
            ),
            "rate",
        ),
        (lambda prior: example("fault-tree", {"events.a": {"prior": prior}}), "probability"),
        (lambda prior: TREE | {"events": {"a": {"failures": 1, "exposure": 9, "prior": prior}, "b": 0.1}}, "rate"),
    ],
)
def test_every_rate_and_probability_takes_sources(model, of):
    cited, expected = numbers(model(SOURCES)), numbers(model(written_out(SOURCES, of)))
    assert {path: cited[path] for path in expected} == pytest.approx(expected, rel=1e-12)


def test_priors_of_both_families_and_of_unlike_lengths_keep_their_own_sources():
    priors = {"a": (SOURCES[:1], "probability"), "b": (SOURCES, "rate"), "c": (SOURCES[1:], "probability")}
    model = TREE | {"gates": {"top": {"or": list(priors)}}}
    records = {"rate": {"failures": 1, "exposure": 9}, "probability": {}}
    cited, expected = (
        numbers(
            model | {"events": {name: {"prior": form(own, of)} | records[of] for name, (own, of) in priors.items()}}
        )
        for form in (lambda own, _: own, written_out)
    )
    assert {path: cited[path] for path in expected} == pytest.approx(expected, rel=1e-12)


@pytest.mark.slow
def test_the_bounds_are_those_of_the_set_and_the_set_is_shown(tmp_path):
    result, used = rr.run(example("failure-rate", {"prior": SOURCES})), written_out(SOURCES, "rate")
    np.testing.assert_allclose(bounds(result), bounds(rr.run(example("failure-rate", {"prior": used}))), rtol=1e-9)
    (line,) = result.provenance["read"]
    mean, strength = (interval(*own) for own in used.values())
    assert line.startswith(f"prior: mean = {mean} and strength = {strength}") and line.endswith("A, source 2, source 3")
    result.save(tmp_path)
    page = lxml.html.parse(tmp_path / "report.html")
    assert page.xpath("//*[@id='priors']//tr[last()]/td/text()")[-2:] == [mean, strength]
    assert "The prior, from its sources" in page.xpath("//img/@alt")


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_sweep_a_batch_and_a_sensitivity_reach_the_figures():
    def model(changes=None):
        return example("failure-rate", {"prior": [dict(own) for own in SOURCES], **(changes or {})})

    path, values = "prior.1.p95", [0.1, 0.6, 2.0]
    single = np.concatenate([bounds(rr.run(model({path: value}))) for value in values])
    np.testing.assert_allclose([row[5:7] for row in rr.sweep(model(), path, values)], single, rtol=1e-7)
    frame = rr.run_batch(model(), {"id": list("abcd"), path: [*values, 0.01]})
    np.testing.assert_allclose(frame.select("lower", "upper").to_numpy()[:-1], single, rtol=1e-7)
    assert "prior.1.p95 is 0.01; it must be from 1.02" in frame["problem"][-1]
    slopes = [row for row in rr.sensitivity(model()) if row.quantity == "mean" and row.input.startswith("prior.")]
    for row in slopes:
        value = value_at(model(), row.input)
        up, down = (bounds(rr.run(model({row.input: value * (1 + step)})))[0] for step in (1e-6, -1e-6))
        np.testing.assert_allclose([row.lower, row.upper], (up - down) / (2e-6 * value), rtol=1e-5, atol=1e-8)
    assert len(slopes) == 6 and sum(bool(row.lower or row.upper) for row in slopes) >= 4
    tied = rr.sensitivity(model({"prior.0.mean": 0.1}))
    assert "tie" in next(row.note for row in tied if (row.quantity, row.input) == ("mean", "prior.0.mean"))


def test_sources_that_give_one_end_are_known_to_tie():
    for mean, ties in ((0.1, True), (0.15, False)):
        model = example("failure-rate", {"prior": [*SOURCES, {"mean": mean, "error_factor": 3}]})
        assert load(model).problem.inputs.matched[0].ties == ties


def test_designs_with_other_sources_under_one_name_are_not_compared():
    first, second = (
        TREE | {"mission_time": None, "events": {"a": {"prior": own}, "b": 0.1}} for own in (SOURCES, SOURCES[:2])
    )
    with pytest.raises(rr.InputError, match=r"events\.a\.prior\.mean\.0 is 0\.1 in the first and 0\.2"):
        rr.compare(first, second)


@pytest.mark.parametrize(
    ("kind", "path", "prior", "message"),
    [
        ("failure-rate", "prior", [], "prior lists no source"),
        ("failure-rate", "prior", [{"mean": 1}], r"prior\.0 has mean; a source needs mean and error_factor, or p05"),
        ("failure-rate", "prior", {"mean": 1, "error_factor": 3}, r"Write a list: prior = \[\{ error_factor"),
        ("failure-rate", "prior", [{"mean": 1, "eror_factor": 3}], "Did you mean 'error_factor'"),
        ("failure-rate", "prior", {"mean": 1, "strenght": 3}, "Did you mean 'strength'"),
        ("failure-rate", "prior", {"mean": 1}, r"prior\.strength is missing"),
        ("failure-rate", "prior", [SOURCES[0], {"p05": 3, "p95": 2}], r"prior\.1\.p95 is 2; it must be from 1\.02"),
        ("failure-rate", "prior", [{"mean": 1e-320, "error_factor": 3}], r"prior\.0 are too extreme"),
        ("failure-probability", "prior", [{"mean": 0.7, "error_factor": 3}], r"prior\.0\.mean is 0\.7"),
        ("common-cause-pair", "components.A.prior", SOURCES, "Remove shared_strength"),
        ("system", "types.A.prior", SOURCES, r"types\.A\.prior is .*it must be a table of keys"),
    ],
)
def test_bad_files_name_the_key(kind, path, prior, message):
    with pytest.raises(rr.InputError, match=message):
        load(example(kind, {path: prior}))


HEADER = "name,failures,demands,mean,EF,5th percentile,95th percentile,strength,Handbook\n"
ROWS = "p,1,9,0.2,3,,,,A\nq,0,4,0.3,,,,2,\np,,,,,0.02,0.6,,\np,1,9,0.1,2,,,,C\n"


def from_table(write, table):
    events = {"a": {"parameter": "p"}, "b": {"parameter": "q"}}
    return TREE | {"mission_time": None, "events": events, "parameters": str(write(table, "records.csv"))}


def test_a_table_has_a_row_for_each_source(write):
    model = from_table(write, HEADER + ROWS)
    keys = {
        "p": {"failures": 1, "demands": 9, "prior": SOURCES},
        "q": {"failures": 0, "demands": 4, "prior": {"mean": 0.3, "strength": 2}},
    }
    assert numbers(model) == numbers(model | {"parameters": keys})
    study = load(model)
    assert study.source.accounts[-1].endswith("the Beta match of each of A, row 4, C") and not study.notes


def test_a_column_of_error_factors_beside_strengths_is_still_only_a_remark(write):
    study = load(from_table(write, HEADER + "p,1,9,0.2,3,,,5,A\nq,0,4,0.3,high,,,2,\n"))
    assert not study.problem.inputs.matched and "not used: 'EF'" in study.source.accounts[0]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("p,2,9,0.1,2,,,,", "row 6, parameter 'p': its rows differ in failures"),
        ("p,,,0.1,2,0.01,0.3,,", "it has mean, error_factor, p05, p95. A source needs"),
        ("p,,,0.1,,,,4,", "it was in row 2 already"),
        ("P.,,,0.1,2,,,,", "row 2 has 'p'. Spell them alike"),
        ("q,,,0.1,2,,,,", "it was in row 3 already"),
        ("r,1,9,0.1,2,,,4,", "it has mean, strength, error_factor"),
        ("r,1,9,0.1,,,,,", "it needs a mean and a strength"),
    ],
)
def test_bad_tables_name_the_row(write, row, message):
    model = from_table(write, f"{HEADER}{ROWS}{row}\n")
    model["events"]["b"] = {"parameter": "r" if row.startswith("r") else "q"}
    with pytest.raises(rr.InputError, match=message):
        load(model)
