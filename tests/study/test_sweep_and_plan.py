"""Sweeps and plans."""

import dataclasses

import numpy as np
import pytest
from examples import bounds, example
from scipy import stats

import robrel_jax as rr
from robrel_jax.kinds import load
from robrel_jax.study import run


@pytest.mark.slow
def test_sweep_equals_single_runs():
    found = rr.sweep(example("common-cause-pair"), "shared_strength", [0, 5, 30])
    for value in (0, 5, 30):
        expected = bounds(rr.run(example("common-cause-pair", {"shared_strength": [value, value]})))
        np.testing.assert_allclose(bounds(row for row in found if row.value == value), expected, rtol=1e-9)
    assert found.plot().axes[0].get_xlabel() == "shared strength"
    with pytest.raises(rr.InputError, match=r"components.A.failures is -1"):
        rr.sweep(example("common-cause-pair"), "components.A.failures", [1, -1])
    with pytest.raises(rr.InputError, match=r"Did you mean 'components.A.failures'"):
        rr.sweep(example("common-cause-pair"), "components.A.failure", [1])


@pytest.mark.slow
def test_a_sweep_says_where_the_data_conflict():
    # The prior expects 36 to 54 failures.
    model = example("failure-rate", {"exposure": 120, "prior.strength": [100, 200]})
    sweep_result = rr.sweep(model, "failures", [120, 0, 9, 30, 60, 100])
    assert sweep_result.warnings == [
        "At 4 of the values, from 0 to 9 and from 100 to 120: The data conflict with the prior."
    ]
    assert sweep_result.plot().axes[0].lines[-1].get_xdata() == [7]


@pytest.mark.slow
def test_a_plan_that_is_out_of_reach_or_has_not_converged_says_so(monkeypatch):
    notes = rr.plan(example("failure-rate"), 1e-30).plot().axes[0].texts
    assert [note.get_text() for note in notes] == ["out of reach"] * 2
    assert not any("converge" in warning for warning in rr.plan(example("failure-rate"), 0.2).warnings)
    evaluate, own = run.evaluate, load(example("failure-rate")).problem.inputs.vector

    def unsettled(job, vector):
        found = evaluate(job, vector)
        return dataclasses.replace(found, converged=found.converged & np.array_equal(vector, own))

    monkeypatch.setattr(run, "evaluate", unsettled)
    assert "More may be needed for credible" in rr.plan(example("failure-rate"), 0.2).warnings[-1]


@pytest.mark.slow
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
