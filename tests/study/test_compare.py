"""Two designs under one and the same prior."""

import itertools
import json

import numpy as np
import pytest
from examples import example
from helpers import MODELS
from weibulls import extremes

import robrel_jax as rr
from robrel_jax.errors import collecting_warnings
from robrel_jax.kinds import load

WEIBULL = {"mean_life": [5, 15], "strength": [1, 8], "shape": 2}
SET = {"failures": 1, "demands": 20, "prior": {"mean": [0.02, 0.3], "strength": [1, 30]}}


def units(edges, **changes):
    names = sorted({name for edge in edges for name in edge} - {"s", "t"})
    types = {"unit": {"components": names, "weibull": WEIBULL} | changes}
    return {"kind": "system", "times": [8], "structure": {"edges": [list(edge) for edge in edges]}, "types": types}


ONE, TWO = units(["sa", "at"]), units(["sa", "sb", "at", "bt"])
TWO_BY_TWO = units(["sa", "ab", "bt", "sc", "cd", "dt"])


def test_overlapping_bounds_can_still_be_ranked():
    assert rr.run(TWO).row("reliability", at=8).lower < rr.run(ONE).row("reliability", at=8).upper
    found = rr.compare(TWO, ONE)
    works, fails = found.rows
    assert works.lower > 0 and (fails.lower, fails.upper) == (-works.upper, -works.lower)
    assert [one.better for one in found.verdicts] == ["first"] * 2
    assert [one.better for one in rr.compare(ONE, TWO).verdicts] == ["second"] * 2
    assert [one.better for one in rr.compare(TWO, TWO | {"times": [0]}).verdicts] == ["equal"] * 4


def test_where_it_depends_each_prior_that_is_given_favours_its_design():
    verdict = rr.compare(TWO_BY_TWO, ONE).verdicts[0]
    assert verdict.better == "depends"
    for prior, sign in ((verdict.favours_first, 1), (verdict.favours_second, -1)):
        own = {path.removeprefix("types.unit.weibull."): value for path, value in prior.items()}
        models = (model | {"types": {"unit": model["types"]["unit"] | {"weibull": own}}} for model in (TWO_BY_TWO, ONE))
        first, second = (rr.run(model).row("reliability", at=8).lower for model in models)
        assert sign * (first - second) > 0.01


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (units(["sa", "at"], weibull=WEIBULL | {"shape": 3}), r"types\.unit has different priors"),
        (units(["sa", "at"], lifetimes=[4]), r"types\.unit has different data"),
        (ONE | {"state": {"now": 2}}, r"state\.now is 0 in the first and 2"),
        (example("failure-rate"), "a system model and a failure-rate model"),
        (ONE | {"unit": "day"}, "unit is 'hour' in the first model and 'day'"),
    ],
)
def test_systems_that_do_not_fit_are_refused(second, message):
    with pytest.raises(rr.InputError, match=message):
        rr.compare(TWO | {"unit": "hour"}, second)


def test_data_are_the_same_in_any_order_and_from_any_place(write):
    table = write("time,count\n4,2\n9,1\n", "lives.csv")
    first, second = units(["sa", "sb", "at", "bt"], lifetimes=[4, 9, 4]), ONE | {"tests": table}
    assert rr.compare(first, second).verdicts[0].better == "first"


def test_the_command(robrel, write, tmp_path):
    def file(name, edges):
        head = 'kind = "system"\ntimes = { start = 1, stop = 16, count = 6 }\n'
        own = units(edges)
        prior = "{ mean_life = [8, 10], strength = 4, shape = 2 }"
        types = f"types.unit = {{ components = {own['types']['unit']['components']}, weibull = {prior} }}"
        return write(f"{head}structure.edges = {own['structure']['edges']}\n{types}", name)

    files = file("trains.toml", ["sa", "ab", "bt", "sc", "cd", "dt"]), file("one.toml", ["sa", "at"])
    code, printed, _ = robrel("compare", *files, "--out", tmp_path / "out")
    assert code == 0 and "By reliability at 1 to 4, the first is better under every prior." in printed
    assert "the second is better under every prior" in printed and "depends on the prior" in printed
    document = json.loads((tmp_path / "out/compare.json").read_text())
    assert document == json.loads(robrel("compare", *files, "--json")[1]) and len(document["provenance"]["inputs"]) == 2
    assert len(document["results"]) == len(document["verdicts"]) == 12 and (tmp_path / "out/compare.png").exists()


def tree(top, events, **keys):
    return {"kind": "fault-tree", "gates": {"top": top}, "events": events, **keys}


@pytest.mark.slow
@pytest.mark.unoptimised
def test_trees_of_intervals_have_the_difference_of_their_corners():
    names = list("abcdefghijkl")
    for seed in range(8):
        random = np.random.default_rng(seed)
        ends = dict(zip(names, np.sort(random.uniform(0, 0.9, (12, 2))).tolist(), strict=True))
        cuts = [random.permutation(names).reshape(6, 2).tolist() for _ in range(2)]
        found = rr.compare(*(tree({"or": [{"and": cut} for cut in own]}, ends) for own in cuts))
        corners = [dict(zip(names, own, strict=True)) for own in itertools.product(*ends.values())]
        first, second = (np.array([1 - np.prod([1 - p[a] * p[b] for a, b in own]) for p in corners]) for own in cuts)
        assert found.rows[0][3:5] == pytest.approx([min(first - second), max(first - second)], abs=1e-12)
        assert found.rows[0].method == "exact"
        for prior, sign in ((found.verdicts[0].favours_first, -1), (found.verdicts[0].favours_second, 1)):
            if prior:
                place = corners.index({name: prior[f"events.{name}"] for name in names})
                assert sign * (first - second)[place] > 0


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_shared_parameter_puts_the_extreme_of_a_difference_inside_its_set():
    prior = {"parameters": {"p": SET | {"prior": {"mean": [0.1, 0.9], "strength": [20, 200]}}}}
    one, other = {"parameter": "p"}, {"parameter": "p"}
    first, second = tree({"and": ["a", "b"]}, {"a": one, "b": other}, **prior), tree({"or": ["c"]}, {"c": one}, **prior)
    found = rr.compare(first, second)

    def difference(point):
        a, b = 1 + point[0] * point[1], 19 + (1 - point[0]) * point[1]
        return -a * b / (a + b) / (a + b + 1)

    assert found.rows[0][3:5] == pytest.approx(extremes(difference, [(0.1, 0.9), (20, 200)]), rel=1e-6)
    assert found.verdicts[0].better == "first"
    assert rr.compare(first, first).verdicts[0].better == "equal"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters": {"p": SET | {"demands": 30}}}, r"parameters\.p\.demands is 20 in the first and 30"),
        ({"parameters": {"p": [0.1, 0.2]}}, r"parameters\.p is defined in two different ways"),
        ({"events": {"a": 0.1, "b": {"parameter": "p"}}}, r"events\.a is defined in two different ways"),
        ({"top_data": {"failures": 0, "demands": 5}}, "top_data ties all the events"),
    ],
)
def test_trees_that_do_not_fit_are_refused(changes, message):
    first = tree({"and": ["a", "b"]}, {name: {"parameter": "p"} for name in "ab"}, parameters={"p": SET})
    with pytest.raises(rr.InputError, match=message):
        rr.compare(first, first | changes)


def test_open_psa_files_share_their_unknowns_by_name_and_not_by_place(write):
    text = (MODELS / "cooling/cooling.xml").read_text()
    moved, changed = (
        write(text.replace("\n", "\n\n"), "moved.xml"),
        write(text.replace('value="3"', 'value="4"', 1), "changed.xml"),
    )
    first = load(MODELS / "cooling/cooling.xml")
    with collecting_warnings() as notes:
        first.kind.compare(first.problem, load(moved).problem)
    assert not notes
    with pytest.raises(rr.InputError, match="is 3 in the first and 4 in the second"):
        rr.compare(moved, changed)


@pytest.mark.slow
def test_plants_may_differ_in_a_test_interval(write):
    text = (MODELS / "station-blackout/model.toml").read_text()
    write((MODELS / "station-blackout/records.csv").read_text(), "records.csv")
    first, second = write(text.replace("730", "365"), "often.toml"), write(text)
    found = rr.compare(first, second)
    own, other = (rr.run(model).row("end_state_frequency") for model in (first, second))
    assert own.upper > other.lower and found.verdicts[0][:4] == ("end_state_frequency", "core_damage", None, "first")
    # Both rise with every rate, so the priors of their bounds are nearly one, and lie within the set.
    assert (
        found.rows[0].lower <= (own.upper - other.upper) * 0.999
        and (own.lower - other.lower) * 1.001 <= found.rows[0].upper
    )
