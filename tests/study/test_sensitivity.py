"""Derivatives of every kind."""

import pickle

import numpy as np
import pytest
from examples import EXAMPLES, bounds, example, value_at

import robrel_jax as rr


@pytest.mark.parametrize("kind", EXAMPLES)
@pytest.mark.slow
@pytest.mark.unoptimised
def test_derivatives_match_central_differences(kind):
    changes = {
        "risk": {"prior_weight": 1},
        "power-law": {"start": -0.5},
        "fault-tree": {"quantiles": [0.5]},
        "availability": {"rates": "mean"},  # of posterior means, only the long run is differentiated
    }
    model = example(kind, {"level": EXAMPLES[kind].get("level", 0.95)} | changes.get(kind, {}))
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
            if np.isnan(expected).all():  # a row that is 0, such as the share of a rate that is known
                assert row[4:] == (0, 0, None, None, None), row
            elif row.note is None:
                assert row[6:8] == pytest.approx(tuple(expected), rel=1e-4, abs=1e-7), row
                compared += any(expected)
            else:
                assert "step" in row.note and (row.lower, row.upper) == (None, None)
    assert compared >= 8
    assert "elasticity" in str(found) and found.plot().axes
    assert pickle.loads(pickle.dumps(found)).to_json() == found.to_json()


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_large_model_gets_the_same_derivatives_of_its_chief_rows():
    every = {row[:4]: row[4:6] for row in rr.sensitivity(example("fault-tree"))}
    large = rr.sensitivity(example("fault-tree") | {"cdf_at": np.linspace(0.001, 0.5, 101)})
    chief = [row for row in large if not row.input.startswith("cdf_at")]
    assert "only the headline rows" in large.warnings[-1] and 0 < len(chief) < len(every)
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
