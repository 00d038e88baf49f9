"""Model files of a released format still open, and give what that release gave. Their data are invented or
simulated, but for the coal mines', whose model file gives the source.

Nothing under released/ may be edited: each JSON file is the release's own output for the model beside it.
"""

import json
from pathlib import Path

import pytest

import robrel_jax as rr
from robrel_jax.fault_tree.measures import MEASURES
from robrel_jax.kinds import load

MODELS = sorted(Path(__file__).with_name("released").rglob("*.toml"))
each_model = pytest.mark.parametrize("model", MODELS, ids=lambda path: f"{path.parent.name}/{path.stem}")


def stored(model):
    return json.loads(model.with_suffix(".json").read_text())


def name(row):
    return row["quantity"], row["of"], row["at"]


def was_too_narrow(old, new):
    """Importance measures taken at two corners, and quantiles at a few strengths. Today's rows must hold them."""
    return (old["quantity"] in MEASURES and (old["method"], new["method"]) == ("approximate", "exact")) or (
        (old["method"], new["method"]) == ("sampled", "outer")
    )


@each_model
def test_it_opens_with_all_its_rows(model):
    assert set(map(name, stored(model)["results"])) <= {label[:3] for label in load(model).problem.labels}


@each_model
@pytest.mark.slow
def test_it_gives_the_released_result(model):
    then, now = stored(model), json.loads(rr.run(model).to_json())
    assert then.keys() <= now.keys() and then["provenance"].keys() <= now["provenance"].keys()
    rows = {name(row): row for row in now["results"]}
    for old in then["results"]:
        new = rows[name(old)]
        assert old.keys() <= new.keys() and new["unit"] == old["unit"]
        if was_too_narrow(old, new):
            lower, upper = (pytest.approx(float(old[side]), rel=1e-7) for side in ("lower", "upper"))
            assert float(new["lower"]) < lower.expected or float(new["lower"]) == lower, old
            assert float(new["upper"]) > upper.expected or float(new["upper"]) == upper, old
            continue
        assert new["method"] == old["method"]
        for side in ("lower", "upper"):
            assert float(new[side]) == pytest.approx(float(old[side]), rel=1e-7, abs=4 * float(old["error"] or 0)), old
