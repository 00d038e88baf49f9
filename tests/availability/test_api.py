"""Rates from records, the checks of `rr.availability.analyse`, and JAX's transformations of it."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from repairs import FIGURES, ends, random_system
from scipy import stats

import robrel_jax as rr
from robrel_jax.availability import Component, Group, Records, analyse, layout

PRIOR = rr.PriorSet(rr.Interval(0.2, 0.5), rr.Interval(1, 10))
ALPHAS = rr.PriorSet(rr.Interval(np.array([0.8, 0, 0]), np.array([1, 0.1, 0.1])), rr.Interval(1, 8))
PAIR = Group("towers", ["A", "B"], counts=[24, 14], prior=rr.PriorSet([0.82, 0.18], rr.Interval(0, 15)))
BOTH = rr.system.parallel("A", "B")


def rates_of(found):
    return dict(zip(found.rate_names, ends(found.rates).T, strict=True))


@pytest.mark.slow
def test_a_pair_is_split_as_the_common_cause_analysis_splits_it():
    priors = [rr.PriorSet(mean, rr.Interval(0, 10)) for mean in (0.3856, 0.3279)]
    repair = Records(7, 0.011, rr.PriorSet(rr.Interval(365, 1460), rr.Interval(0.001, 0.005)))
    lines = [Component(name, Records(k, 12, one), repair) for name, k, one in zip("AB", (7, 4), priors, strict=True)]
    used = rates_of(analyse(BOTH, lines, groups=[PAIR]))
    pair = rr.common_cause.pair(PAIR.counts, PAIR.prior, [7, 4], 12, priors)
    assert used["common_rate of towers"] == pytest.approx([0.1960619, 0.2446617], rel=1e-6)
    np.testing.assert_allclose([used[f"failure_rate of {name}"] for name in "AB"], ends(pair.independent_rate).T)
    assert used["repair_rate of B"] == pytest.approx([(7 + 1.825) / 0.016, (7 + 7.3) / 0.016])


@pytest.mark.slow
@pytest.mark.parametrize("testing", ["non-staggered", "staggered"])
def test_a_like_group_has_an_event_for_each_set_of_members(testing):
    pumps, structure = [Component(name, Records(5, 20, PRIOR), 30) for name in "abc"], rr.system.k_out_of_n(2, *"abc")
    group = Group("g", ["a", "b", "c"], None, [30, 3, 1], ALPHAS, testing)
    found = analyse(structure, pumps, groups=[group], rates="mean")
    events = rr.common_cause.group([30, 3, 1], ALPHAS, 5, 20, PRIOR, testing=testing).event_rate
    alone, two, three = (rr.Interval(*own) for own in ends(events).T)
    sets = [Group(own, list(own), three if len(own) == 3 else two) for own in ("ab", "ac", "bc", "abc")]
    plain = analyse(structure, [Component(name, alone, 30) for name in "abc"], groups=sets)
    assert found.rate_names[-2:] == ("common_rate of g at 2", "common_rate of g at 3")
    for name in FIGURES[:3]:
        np.testing.assert_allclose(ends(getattr(found, name)), ends(getattr(plain, name)), rtol=1e-10)


def test_a_negative_independent_rate_is_raised_to_zero():
    with pytest.warns(rr.RobrelWarning, match="independent failure rate of B is -.*raised to 0"):
        found = analyse(BOTH, [Component("A", 1, 50), Component("B", rr.Interval(0.1, 1), 50)], groups=[PAIR])
    least, most = rates_of(found)["failure_rate of B"]
    assert least == 0 < most


@pytest.mark.slow
def test_credible_rates_hold_the_credible_interval_of_every_prior():
    records, rng = {"A": (9, 12), "B": (8, 15)}, np.random.default_rng(0)
    lines = [
        Component(name, Records(*own, PRIOR), Records(6, 0.1, rr.PriorSet(50, 0.02))) for name, own in records.items()
    ]
    with pytest.warns(rr.RobrelWarning, match="raised to 0"):
        used = rates_of(analyse(BOTH, lines, groups=[PAIR], rates="credible", level=0.9))
    assert used["repair_rate of A"] == pytest.approx(stats.gamma.ppf([0.05, 0.95], 7) / 0.12)
    limits = []
    for mean, strength, weight in [(0.2, 10, 15), (0.5, 1, 0), (0.5, 10, 15)]:
        a, b = (rng.gamma(k + strength * mean, 1 / (t + strength), 50_000) for k, t in records.values())
        double = rng.beta(14 + 0.18 * weight, 24 + 0.82 * weight, 50_000)
        common = double / (1 + double) * (a + b)
        limits.append(np.quantile([common, np.maximum(a - common, 0)], [0.05, 0.95], axis=1).T)
    for name, own in zip(("common_rate of towers", "failure_rate of A"), np.swapaxes(limits, 0, 1), strict=True):
        assert used[name][0] <= own.min() and own.max() <= used[name][1] < 2 * own.max()


def test_a_fault_tree_serves_as_the_structure():
    tree = rr.fault_tree.from_gates({"top": {"and": ["A", "B"]}})
    found = analyse(tree, [Component("A", 1, 9), Component("B", 1, 4)])
    assert ends(found.unavailability) == pytest.approx([1 / 50] * 2)


A, B = Component("A", 1, 2), Component("B", 1, 2)


@pytest.mark.parametrize(
    ("components", "options", "message"),
    [
        ([A, Component("B", 1, None)], {}, "components.B.repair_rate: It is missing"),
        ([A, Component("B", 1, 0)], {}, "components.B.repair_rate: it is 0; it must be a finite number above 0"),
        ([A, Component("B", 1, Records(0, 1, rr.PriorSet(1, 0)))], {}, "B.repair_rate: count is 0, and the prior"),
        ([A, Component("B", [1, 2], 2)], {}, "Write Interval(lower, upper)"),
        ([A, Component("B", rr.Interval(2, 1), 2)], {}, "components.B.failure_rate: it runs from 2 down to 1"),
        ([A, Component("B", Records(1, 0, PRIOR), 2)], {}, "count is 1 but time is 0"),
        ([A, Component("b", 1, 2)], {}, "components has no entry for 'B', which the structure has. Did you mean 'b'?"),
        ([A, B, A], {}, "components has two entries named 'A'"),
        ({"A": A, "B": B}, {}, "components must be a list of Components"),
        ([A, B], {"crews": 0}, "crews is 0"),
        ([A, B], {"rates": "median"}, "rates is 'median'"),
        ([A, B], {"times": [-1]}, "times[0] is -1"),
        ([A, B], {"times": np.ones(10_001)}, "times has 10,001 points"),
        ([A, B], {"groups": [Group("g", "AB", 1)]}, "groups.g.members must be a list"),
        ([A, B], {"groups": [Group("g", ["A", "B"])]}, "groups.g needs a rate, or else counts and a prior"),
        ([A, B], {"groups": [Group("g", ["A", "B"], None, [1, 2, 3], ALPHAS)]}, "groups.g: counts has 3 entries"),
    ],
)
def test_bad_arguments_are_named(components, options, message):
    with pytest.raises(rr.InputError, match=re.escape(message)):
        analyse(BOTH, components, **options)


def test_crews_cannot_be_traced():
    with pytest.raises(rr.InputError, match="crews shapes the chain"):
        jax.jit(lambda crews: analyse(BOTH, [A, B], crews=crews))(1)


def figures(found):
    bounds = [jnp.stack([getattr(found, name).lower, getattr(found, name).upper]).ravel() for name in FIGURES]
    return jnp.concatenate([*bounds, found.imprecision_share[:2]])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:With this many")
@pytest.mark.parametrize(("count", "crews"), [(3, 1), (9, 2), (3, None)], ids=["eliminated", "iterated", "in parts"])
def test_it_works_under_jit_vmap_and_grad(count, crews, monkeypatch):
    monkeypatch.setattr(layout, "MAX_JOINT", 16 if crews else 0)
    system = random_system(rng := np.random.default_rng(1), count, (-1, 0), (1.5, 2), crews, groups=0)
    start = system.failure, system.repair, np.array([0.01, 0.02]), np.array([0.02, 2.0])
    direction, weights = [own * rng.normal(size=own.shape) for own in start], rng.uniform(1, 2, 16)

    def of(numbers):
        own = system._replace(failure=numbers[0], repair=numbers[1], groups=[([0, 1], numbers[2])])
        return figures(own.analyse(times=numbers[3]))

    def summed(numbers):
        return jnp.log(found := of(numbers)) @ weights, found

    moved = [
        np.stack([own + step * way for step in (-1e-5, 0, 1e-5)]) for own, way in zip(start, direction, strict=True)
    ]
    (sums, found), slopes = jax.jit(jax.vmap(jax.value_and_grad(summed, has_aux=True)))(moved)
    np.testing.assert_allclose(found[1], of(start), rtol=1e-9)
    slope = sum(np.vdot(own[1], way) for own, way in zip(slopes, direction, strict=True))
    assert slope == pytest.approx(float(sums[2] - sums[0]) / 2e-5, rel=1e-6)


@pytest.mark.slow
def test_slopes_at_a_rate_of_zero_and_at_time_zero():
    """Components keep their order of precedence when they are the argument."""

    def of(components, times):
        found = analyse(rr.system.series("z", "a"), components, crews=1, times=times)
        return jnp.stack([found.unavailability.upper, found.failure_frequency.upper, found.unreliability_at.upper[0]])

    (z, a), times = jax.jit(jax.jacrev(of, (0, 1)))([Component("z", 0.0, 4.0), Component("a", 0.0, 5.0)], np.zeros(1))
    np.testing.assert_allclose([z.failure_rate, a.failure_rate], [[1 / 4, 1, 0], [1 / 5, 1, 0]], atol=1e-14)
    assert not np.any([z.repair_rate, a.repair_rate, times[:, 0]])


@pytest.mark.slow
def test_float32_after_float64():
    """JAX remembers a module's arrays in the precision in which it first traced them."""
    components = [Component("A", rr.Interval(1, 2), 30), B]
    double = jax.jit(lambda own: analyse(BOTH, own, times=[1.0]))(components)
    with jax.enable_x64(False), pytest.warns(rr.RobrelWarning, match="float32"):
        single = analyse(BOTH, components, times=[1.0])
    for name in FIGURES:
        np.testing.assert_allclose(ends(getattr(single, name)), ends(getattr(double, name)), rtol=1e-5)
