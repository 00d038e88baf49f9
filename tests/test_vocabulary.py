"""What is made for one analysis serves the others, and results become frames."""

import itertools

import numpy as np
import pandas as pd
import pytest

import robrel_jax as rr
from robrel_jax.study.source import Source

PRIOR = rr.PriorSet(0.4, rr.Interval(1, 8))
WRITTEN = {"mean": 0.4, "strength": [1, 8]}
RATE = {"kind": "failure-rate", "failures": 7, "exposure": 12}
RECORDS = [rr.availability.Records(7, 12.0, PRIOR), rr.plant.rate(PRIOR, failures=7, exposure=12.0)]
MEANS = [(7 + 0.4 * strength) / (12 + strength) for strength in (8, 1)]


def ends(bounds):
    return [float(np.squeeze(bounds.lower)), float(np.squeeze(bounds.upper))]


def test_a_dict_takes_the_sets_of_the_python_functions():
    assert rr.run(RATE | {"prior": PRIOR}).rows == rr.run(RATE | {"prior": WRITTEN}).rows
    alpha = {"counts": [30, 2], "prior": {"mean": [[0.8, 0.95], [0.05, 0.2]], "strength": [1, 4]}}
    group = {"kind": "common-cause-group", "alpha": alpha, "failures": 7, "exposure": 12, "prior": WRITTEN}
    as_sets = alpha | {"prior": rr.PriorSet(rr.Simplex([0.8, 0.05], [0.95, 0.2]), rr.Interval(1, 4))}
    assert Source(group | {"alpha": as_sets, "prior": PRIOR}).document == group
    with pytest.raises(rr.InputError, match=r"prior\.strength runs from 8 down to 1"):
        rr.run(RATE | {"prior": rr.PriorSet(0.4, rr.Interval(8, 1))})


@pytest.mark.parametrize("records", RECORDS, ids=["availability", "plant"])
def test_the_records_of_a_rate_serve_every_analysis(records):
    assert ends(rr.conjugate.failure_rate(records)) == pytest.approx(MEANS)
    line = rr.availability.analyse("a", [rr.availability.Component("a", records, 100.0)], rates="mean")
    assert ends(line.unavailability) == pytest.approx([mean / (mean + 100) for mean in MEANS])
    written = {"failures": 7, "exposure": 12, "prior": WRITTEN}
    first, second = (
        {"kind": "availability", "rates": "mean", "structure": {"edges": [["s", "a"], ["a", "t"]]}}
        | {"components": {"a": {"failure_rate": rate, "repair_rate": 100}}}
        for rate in (records, written)
    )
    assert rr.run(first).rows == rr.run(second).rows


@pytest.mark.slow
@pytest.mark.parametrize("records", RECORDS, ids=["availability", "plant"])
def test_events_of_a_plant_that_are_given_one_object_share_its_rate(records):
    events = {name: rr.plant.from_rate(records, time=0.1) for name in "ab"}
    both = rr.plant.analyse(rr.system.parallel("a", "b"), events, quantiles=()).top.top_probability

    def both_fail(strength):
        shape, rate = 7 + 0.4 * strength, 12 + strength
        return 1 - 2 * (1 + 0.1 / rate) ** -shape + (1 + 0.2 / rate) ** -shape

    assert ends(both) == pytest.approx([both_fail(8), both_fail(1)], rel=1e-6)


def test_a_structure_is_a_fault_tree_of_its_components():
    structure = rr.system.series("a", rr.system.k_out_of_n(2, "b", "c", rr.system.parallel("d", "e"), "f"))
    chances = dict(zip("abcdef", [0.1, 0.2, 0.3, 0.4, 0.5, 0.6], strict=True))
    fails = 0.0
    for works in itertools.product([False, True], repeat=6):
        a, b, c, d, e, f = works
        chance = np.prod(np.where(works, 1 - np.array([*chances.values()]), [*chances.values()]))
        fails += chance * (not (a and b + c + (d or e) + f >= 2))
    assert rr.fault_tree.probability(structure, chances) == pytest.approx(fails, rel=1e-12)


def test_a_result_becomes_a_frame_with_the_columns_of_its_csv():
    result = rr.run(RATE | {"prior": PRIOR})
    assert result.to_polars().rows() == [tuple(row) for row in result]
    assert list(result.to_pandas().columns) == result.to_csv().splitlines()[0].split(",")
    assert result.to_pandas().set_index("quantity").loc["mean", "upper"] == pytest.approx(MEANS[1])


def test_bounds_become_a_frame_with_a_label_for_each_axis():
    bounds = rr.Bounds(np.arange(6.0).reshape(2, 3), np.arange(6.0).reshape(2, 3) + 1, lower_error=0.5)
    frame = bounds.to_polars(time=np.array([5.0, 9.0]), pump=pd.Index(["a", "b", "c"]))
    assert frame.columns == ["time", "pump", "lower", "upper", "method", "error", "converged"]
    assert frame.row(5) == (9.0, "c", 5.0, 6.0, "exact", 0.5, True)
    assert bounds.to_pandas()["index_1"].tolist() == [0, 1, 2] * 2
    assert len(rr.Bounds(np.zeros(()), np.ones(())).to_polars()) == 1
    with pytest.raises(rr.InputError, match=r"shape \(2, 3\), but the labels \(3,\)"):
        bounds.to_polars(pump="abc")
