import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracles import assert_transforms
from scipy import integrate, stats

import robrel_jax as rr
from robrel_jax.fault_tree import analyse, beta, conjugate, from_gates, lognormal, probability
from robrel_jax.structure.decomposition import decompose
from robrel_jax.structure.workspace import TooManyNodes

TRUTH = {
    "and": lambda x: x.all(0),
    "or": lambda x: x.any(0),
    "atleast": lambda x: x.sum(0) >= 2,
    "nand": lambda x: ~x.all(0),
    "nor": lambda x: ~x.any(0),
    "xor": lambda x: x.sum(0) % 2 == 1,
    "cardinality": lambda x: (x.sum(0) >= 1) & (x.sum(0) <= 2),
    "not": lambda x: ~x[0],
    "imply": lambda x: ~x[0] | x[1],
    "iff": lambda x: x[0] == x[1],
}
THREE = {"X1": beta(1, 10), "X2": beta(2, 10), "X3": beta(3, 20)}


def ends(bounds):
    return np.array([bounds.lower, bounds.upper])


def random_tree(random, kinds):
    """A tree, and its probability by enumeration of the states."""
    states = np.array(list(itertools.product([False, True], repeat=8))).T
    values, gates = dict(zip("abcdefgh", states, strict=True)), {}
    for i in range(7):
        kind = random.choice(kinds)
        inputs = random.choice(
            list(values),
            {"not": 1, "imply": 2, "iff": 2}.get(kind, 3),
            replace=False,
            p=stats.zipfian.pmf(range(len(values), 0, -1), 0.6, len(values)),
        ).tolist()
        gates[f"g{i}"] = {
            str(kind): {"atleast": {"min": 2, "of": inputs}, "cardinality": {"min": 1, "max": 2, "of": inputs}}.get(
                kind, inputs
            )
        }
        values[f"g{i}"] = TRUTH[kind](np.array([values[name] for name in inputs]))

    def enumerated(events):
        p = np.array([events.get(name, 0.5) for name in "abcdefgh"])[:, None]
        return np.where(states, p, 1 - p).prod(axis=0) @ values["g6"]

    return from_gates(gates, "g6"), enumerated


@pytest.mark.parametrize("kinds", [["and", "or", "atleast"], list(TRUTH)], ids=["coherent", "any"])
def test_random_trees_match_enumeration(kinds):
    random = np.random.default_rng(0)
    for _ in range(40):
        tree, enumerated = random_tree(random, kinds)
        events = dict(zip(tree.events, 10 ** random.uniform(-6, 0, 8), strict=False))
        assert probability(tree, events) == pytest.approx(enumerated(events), rel=1e-9)


@pytest.mark.filterwarnings("ignore::robrel_jax.RobrelWarning")
@pytest.mark.parametrize("kinds", [["and", "or", "atleast"], list(TRUTH)], ids=["coherent", "any"])
@pytest.mark.slow
def test_interval_bounds_hold_at_every_corner(kinds):
    random = np.random.default_rng(1)
    for _ in range(4):
        tree, enumerated = random_tree(random, kinds)
        box = dict(zip(tree.events, np.sort(random.random((8, 2))), strict=False))
        low, high = ends(analyse(tree, {name: rr.Interval(*pair) for name, pair in box.items()}).top_probability)
        corners = [enumerated(dict(zip(box, corner, strict=True))) for corner in itertools.product(*box.values())]
        assert low <= min(corners) + 1e-14 and high >= max(corners) - 1e-14
        if len(kinds) == 3:
            np.testing.assert_allclose([low, high], [min(corners), max(corners)])


def test_importances_match_their_definitions():
    random = np.random.default_rng(2)
    for _ in range(3):
        inner, enumerated = random_tree(random, ["and", "or", "atleast"])
        events = dict(zip(inner.events, 10 ** random.uniform(-9, -1, 8), strict=False))
        found, top = analyse(inner, events), enumerated(events)
        given, without = (np.array([enumerated(events | {name: state}) for name in inner.events]) for state in (1, 0))
        np.testing.assert_allclose(found.birnbaum.upper, given - without, rtol=1e-6, atol=1e-14 * given.max())
        np.testing.assert_allclose(found.fussell_vesely.upper, 1 - without / top, rtol=1e-6, atol=1e-13)
        np.testing.assert_allclose(found.risk_achievement.upper, given / top, rtol=1e-9)
        np.testing.assert_allclose(1 / found.risk_reduction.upper, without / top, rtol=1e-9)


def test_an_infinite_measure_says_so():
    result = rr.run(
        {
            "kind": "fault-tree",
            "gates": {"top": {"and": ["a", {"or": ["b", "c"]}]}},
            "events": {"a": 0.1, "b": 0.2, "c": [0.1, 0.3]},
        }
    )
    assert result.row("risk_reduction", "a").upper == np.inf and "infinite for a" in result.warnings[0]
    assert [result.row("imprecision_share", name).upper for name in "abc"] == [0, 0, 1]
    assert '"upper": "inf"' in result.to_json()


@pytest.mark.slow
def test_the_slides_or_tree_matches_order_statistics():
    # At power 2, the edges are the least and the greatest of two draws.
    found = analyse(from_gates({"Y": {"or": list(THREE)}}), THREE, power=2, cdf_at=[0.3])
    np.testing.assert_allclose(ends(found.top_probability), [0.2305158189, 0.44100288], rtol=1e-8)
    draws = np.sort(np.random.default_rng(0).beta([1, 2, 3], [10, 10, 20], (2, 1_000_000, 3)), axis=0)
    top = 1 - (1 - draws).prod(axis=-1)
    assert np.all(
        np.abs(ends(found.top_quantile) - np.quantile(top, [0.05, 0.5, 0.95], axis=1).T) < 4 * found.top_quantile.error
    )
    assert np.all(np.abs(ends(found.top_cdf)[::-1, 0] - np.mean(top <= 0.3, axis=1)) < 4 * found.top_cdf.error)
    by_distance = analyse(from_gates({"Y": {"or": list(THREE)}}), THREE, kolmogorov=0.25, draws=100)
    np.testing.assert_allclose(ends(by_distance.top_probability), ends(found.top_probability), rtol=1e-9)


@pytest.mark.slow
def test_one_event_matches_quadrature_at_extreme_shapes():
    tree = from_gates({"top": {"or": ["a"]}})
    mean = jax.jit(
        lambda a, b, k, n: analyse(tree, {"a": beta(a, b, failures=k, demands=n, power=1.5)}, draws=100).top_probability
    )
    for a, b, k, n in [(0.02, 3, 0, 0), (0.5, 1e7, 0, 1e5), (2, 500, 30, 100), (4e3, 5e3, 0, 10)]:
        z = np.linspace(-90, 8, 400_001) if a > 0.1 else np.linspace(-700, 20, 800_001)
        x, prior = 1 / (1 + np.exp(-z)), stats.beta(a, b)
        logs = (a + k) * np.log(x) + (b + n - k) * np.log1p(-x)
        masses = [np.exp(logs - logs.max()) * np.sqrt(tail) for tail in (prior.sf(x), prior.cdf(x))]
        np.testing.assert_allclose(
            ends(mean(*map(float, (a, b, k, n)))), [mass @ x / mass.sum() for mass in masses], rtol=3e-6
        )


@pytest.mark.slow
def test_lognormals_and_prior_sets():
    events = {
        "a": lognormal(1e-3, 3),
        "b": conjugate(rr.PriorSet(rr.Interval(0, 0.02), rr.Interval(0, 60)), failures=0, demands=40),
    }
    found = analyse(from_gates({"top": {"or": ["a", "b"]}}), events)
    np.testing.assert_allclose(ends(found.event_probability), [[1e-3, 0], [1e-3, 0.012]], rtol=1e-9)
    sigma = np.log(3) / stats.norm.ppf(0.95)
    assert abs(found.top_quantile.lower[2] - 3e-3 * np.exp(-(sigma**2) / 2)) < 4 * found.top_quantile.lower_error[2]
    prior = rr.PriorSet(rr.Interval(0.1, 0.2), rr.Interval(0.5, 80))
    alone = analyse(from_gates({"top": {"or": ["b"]}}), {"b": conjugate(prior, failures=1, demands=9)}).top_quantile
    credible = rr.conjugate.failure_probability_credible(1, 9, prior, 0.9)
    assert (
        abs(alone.lower[0] - credible.lower) < 4 * alone.lower_error[0]
        and abs(alone.upper[2] - credible.upper) < 4 * alone.upper_error[2]
    )


@pytest.mark.slow
def test_a_deviate_that_passes_one_has_its_mean_within_the_stated_error(write):
    means, factors = (part.ravel() for part in np.meshgrid([0.01, 0.05, 0.2, 0.5], [3.0, 5.0, 10.0, 30.0]))
    inputs = "".join(f'<basic-event name="e{i}"/>' for i in range(means.size))
    events = "".join(
        f'<define-basic-event name="e{i}"><lognormal-deviate><float value="{mean}"/><float value="{factor}"/>'
        '<float value="0.95"/></lognormal-deviate></define-basic-event>'
        for i, (mean, factor) in enumerate(zip(means, factors, strict=True))
    )
    gate = f'<define-gate name="top"><and>{inputs}</and></define-gate>'
    text = f'<opsa-mef><define-fault-tree name="t">{gate}{events}</define-fault-tree></opsa-mef>'
    found = analyse(rr.read_open_psa(write(text, "tree.xml")), draws=100).event_probability
    sigma = np.log(factors) / stats.norm.ppf(0.95)
    score = np.log(means) / sigma - sigma / 2
    truth = means * stats.norm.cdf(-score - sigma) + stats.norm.cdf(score)
    assert np.all(np.abs(found.upper - truth) <= found.upper_error + 1e-15 * truth)
    np.testing.assert_allclose(found.upper, truth, rtol=2e-4)


def test_a_shared_probability_is_not_treated_as_independent():
    shared = beta(2, 8)
    found = analyse(from_gates({"top": {"and": ["a", "b"]}}), {"a": shared, "b": shared})
    assert found.point_probability.upper == pytest.approx(0.04) and found.top_probability.method == "sampled"
    assert abs(found.top_probability.upper - 6 / 110) < 4 * found.top_probability.error < 1e-3


@pytest.mark.slow
def test_top_data():
    tree = from_gates({"top": {"or": ["a", "b"]}})
    found = analyse(tree, {"a": beta(1, 10), "b": 0.05}, top_data=(4, 10))
    moment = [
        integrate.quad(lambda p, k=k: (1 - p) ** 9 * (0.05 + 0.95 * p) ** k * (0.95 * (1 - p)) ** 6, 0, 1)[0]
        for k in (4, 5)
    ]
    assert abs(found.top_probability.upper - moment[1] / moment[0]) < 4 * found.top_probability.error
    assert 10_000 < found.effective_sample_size < 60_000
    with pytest.warns(rr.RobrelWarning) as caught:
        assert (
            analyse(tree, {"a": beta(1, 10, power=2), "b": 0.05}, top_data=(90, 100)).top_probability.method
            == "approximate"
        )
    assert "effective sample size" in str(caught[-1].message)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_jit_vmap_and_gradients():
    tree = from_gates({"top": {"or": ["c", {"and": ["a", "b"]}]}})

    def bounds(p):
        found = analyse(
            tree,
            {"a": lognormal(p[0], p[1], failures=1, demands=p[2]), "b": rr.Interval(0.1, p[3]), "c": 0.01},
            power=p[4],
            draws=100,
        )
        return jnp.stack([found.top_probability.upper, found.top_quantile.lower[1], found.fussell_vesely.upper[0]])

    assert_transforms(bounds, [0.05, 3, 20, 0.3, 1.4])


def test_a_deep_tree_and_the_node_limit():
    gates = {f"g{i}": {("or", "and")[i % 2]: [f"e{i}", f"g{i + 1}" if i < 4999 else "last"]} for i in range(5000)}
    tree = from_gates(gates)
    assert probability(tree, dict.fromkeys(tree.events, 0.5)) == pytest.approx(2 / 3)
    random = np.random.default_rng(0)
    hard = from_gates(
        {"top": {"or": [{"and": [f"e{j}" for j in random.choice(60, 3, replace=False)]} for _ in range(150)]}}
    )
    with pytest.raises(TooManyNodes, match="5,000 nodes"):
        decompose(hard.logic, 5000)
