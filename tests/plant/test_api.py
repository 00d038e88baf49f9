"""A plant from Python, and the commands on one."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import MODELS
from plants import ends, moment, over_one_set, plant, records, shapes, takes
from scipy import stats

import robrel_jax as rr

STATION = MODELS / "station-blackout/model.toml"
ALPHAS = rr.PriorSet([rr.Interval(0.9, 0.98), rr.Interval(0.02, 0.1)], rr.Interval(2, 20))


def two_diesels(failures, exposure, doubles):
    run = rr.plant.rate(
        rr.PriorSet(rr.Interval(5e-4, 2e-3), rr.Interval(200, 2000)), failures=failures, exposure=exposure
    )
    group = rr.plant.Group(["a", "b"], rr.plant.from_rate(run, time=24), jnp.array([20.0, doubles]), ALPHAS)
    return rr.plant.analyse(
        {"both": {"and": ["a", "b"]}, "recovered": {"or": ["c"]}},
        {"c": rr.Interval(0.2, 0.4)},
        groups={"diesels": group},
        initiators={"loss": rr.Interval(0.02, 0.05)},
        sequences={"s": rr.plant.Sequence("loss", ["both"], ["recovered"])},
        end_states={"bad": ["s"]},
    ).end_state_frequency


@pytest.mark.slow
@pytest.mark.unoptimised
def test_it_works_under_jit_vmap_and_grad():
    point = np.array([2.0, 1500.0, 1.0])
    alone = two_diesels(*point)
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(lambda x: two_diesels(*x).upper[0])))(
        np.stack([point, 2 * point])
    )
    np.testing.assert_allclose(values, [alone.upper[0], two_diesels(*2 * point).upper[0]], rtol=1e-9)
    steps = np.diag(1e-4 * point)
    differences = [(two_diesels(*point + step).upper - two_diesels(*point - step).upper)[0] for step in steps]
    np.testing.assert_allclose(slopes[0], differences / (2e-4 * point), rtol=1e-5)
    alpha = {"counts": [20, 1], "prior": {"mean": [[0.9, 0.98], [0.02, 0.1]], "strength": [2, 20]}}
    groups = {"g": {"members": ["a", "b"], "alpha": alpha, **records(2, 1500, [5e-4, 2e-3], [200, 2000], "exposure")}}
    model = plant({"top": {"and": ["a", "b"]}}, {}, groups=groups, mission_time=24)
    np.testing.assert_allclose([alone.lower[0], alone.upper[0]], ends(rr.run(model)) * [0.012, 0.04], rtol=1e-9)


@pytest.mark.slow
def test_an_unlike_pair_warns_of_a_negative_probability():
    """With α2 above 0.02 or so, the common cause exceeds the smaller total."""
    pair = rr.plant.Group(["a", "b"], {"a": 0.05, "b": 0.001}, [20, 5], ALPHAS)
    gates, lost = {"both": {"and": ["a", "b"]}, "idle": {"or": ["a"]}}, rr.plant.Sequence("i", ["both"])
    with pytest.warns(rr.RobrelWarning, match="up to 1.00 on a negative independent probability of b"):
        rr.plant.analyse(gates, {}, groups={"g": pair}, initiators={"i": 1}, sequences={"s": lost}, draws=4096)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda rate: rr.plant.from_rate(rate), "exactly one of time"),
        (lambda rate: rr.plant.from_rate(rr.plant.from_rate(rate, time=1), time=1), "is a probability"),
        (lambda rate: rr.plant.rate(rr.PriorSet(1.0, 1.0), failures=1), "exposure is 0"),
        (lambda rate: rr.plant.analyse({"t": {"or": ["a"]}}, {"a": rate}), "events['a'] is a rate with no time"),
        (lambda rate: rr.fault_tree.analyse(rr.fault_tree.from_gates({"t": {"or": ["a"]}}), {"a": rate}), "no time"),
        (
            lambda _: rr.plant.analyse({"t": {"or": ["a"]}}, {}, groups={"g": rr.plant.Group("ab", 0.1, [1], ALPHAS)}),
            "groups['g']: A group needs 2 to 8 members, and as many counts",
        ),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(rr.InputError) as caught:
        call(rr.plant.rate(rr.PriorSet(1e-3, 100.0)))
    assert message in str(caught.value)


@pytest.mark.slow
def test_quantiles_of_a_rate_and_of_a_group_hold_every_prior():
    """With one total in the group, a double failure is nearly all that a short mission can show."""
    own = records(1, 2000, [2e-4, 3e-3], [100, 30_000], "exposure")
    alpha = {"counts": [9, 1], "prior": {"mean": [[0.7, 0.9], [0.1, 0.3]], "strength": [1, 30]}}
    groups = {"g": {"members": ["a", "b"], "alpha": alpha, "testing": "staggered", **own}}
    result = rr.run({"kind": "fault-tree", "gates": {"t": {"and": ["a", "b"]}}, "groups": groups, "mission_time": 1e-3})
    random, found = np.random.default_rng(0), []
    for mean, double in ((2e-4, 0.1), (3e-3, 0.3)):
        for strength, weight in np.ndindex(4, 3):
            a, b = shapes(own, mean, np.geomspace(100, 30_000, 4)[strength])
            n = (1, 6, 30)[weight]
            draws = 1e-3 * random.gamma(a, 1 / b, 200_000) * random.beta(1 + n * double, 9 + n * (1 - double), 200_000)
            found.append(np.quantile(draws, [0.05, 0.5, 0.95]))
    for p, low, high in zip((0.05, 0.5, 0.95), np.min(found, axis=0), np.max(found, axis=0), strict=True):
        row = result.row("top_quantile", at=p)
        assert 0.7 * low < row.lower < low and high < row.upper < 1.3 * high and row.method == "outer"
    prior = ends(result, "prior_top_probability")
    np.testing.assert_allclose(prior, [2e-7 * 0.1, 3e-6 * 0.3], rtol=1e-4)


def test_a_set_of_rates_has_tables_that_enclose_its_quantiles():
    from robrel_jax.fault_tree import sets
    from robrel_jax.fault_tree.tabulated import TABLE

    each = jax.jit(lambda own, upper: sets.outer_table("gamma-set", sets.Records(*own), upper))
    places = np.flatnonzero(np.abs(TABLE) < 5)[::16]
    for own in ([3e-3, 10.0, 1e5, 1.0, 1000.0], [1e-6, 1e5, 1e7, 0.0, 0.0], [2.0, 0.0, 8.0, 7.0, 3.0]):
        n = np.geomspace(own[1] + 1e-9, own[2], 3000)[:, None]
        truth = np.log(stats.gamma.ppf(1 / (1 + np.exp(-TABLE[places])), own[3] + n * own[0]) / (own[4] + n))
        low, high = (np.asarray(each(np.array(own), upper))[places] for upper in (False, True))
        slack = np.concatenate([truth.min(axis=0) - low, high - truth.max(axis=0)])
        assert slack.min() > -2e-3 and np.median(slack) < 0.02


@pytest.mark.slow
def test_the_case_study_is_reported_and_differentiated(robrel, tmp_path):
    code, _, errors = robrel("run", STATION, "--out", tmp_path, "--sensitivity")
    assert code == 0, errors
    page = (tmp_path / "report.html").read_text()
    assert "core_damage has 31 minimal cut sets" in page and "mean of the frequency of core_damage" in page
    rows = json.loads((tmp_path / "sensitivity.json").read_text())["derivatives"]
    slopes = {row["input"]: (row["lower"], row["upper"]) for row in rows if row["of"] == "core_damage"}
    counted = [path for path in slopes if path.endswith(("failures", "demands", "exposure")) or ".counts." in path]
    assert len(counted) == 20 and all(all(slopes[path]) for path in counted)
    model = rr.kinds.load(STATION).solved
    for path in ("parameters.grid_loss.exposure", "parameters.turbine_run.failures", "groups.diesels.alpha.counts.1"):
        value = model.problem.inputs.vector[slot := model.problem.inputs.paths[path]]
        below, above = (
            model.solve(one).table[:2, 0]
            for one in model.problem.inputs.varied([slot], value * np.array([0.999, 1.001]))
        )
        np.testing.assert_allclose(slopes[path], (above - below) / (0.002 * value), rtol=1e-4)


@pytest.mark.slow
def test_a_batch_runs_one_plant_over_many_sites():
    own = records(1, 300, [0.001, 0.01], [20, 200])
    model = plant(
        {"top": {"and": ["a", "b", "c"]}}, takes("p", "abc"), parameters={"p": own}, end_states={"bad": ["s"]}
    )
    sites = {"id": ["x", "y", "z"], "parameters.p.failures": [0, 30, 5], "parameters.p.demands": [500, 100, 4]}
    rows = {(row["id"], row["quantity"]): row for row in rr.run_batch(model, sites).to_dicts()}
    for site, failures, demands in (("x", 0, 500), ("y", 30, 100)):
        truth = over_one_set(own | {"failures": failures, "demands": demands}, lambda a, b: moment(a, b, 3))
        row = rows[site, "sequence_frequency"]
        assert (row["lower"], row["upper"]) == pytest.approx(truth, rel=1e-6) and (row["of"], row["at"]) == ("s", "i")
    assert "conflict" in rows["y", "end_state_frequency"]["warning"] and "is only 4" in rows["z", None]["problem"]
