"""Weibull types and running systems, against brute force, mpmath and the published figures."""

import math

import mpmath
import numpy as np
import pytest
from scipy import integrate, optimize, special
from weibulls import as_tests, beta_moments, chance, extremes, moments, posterior

import robrel_jax as rr
from robrel_jax.wear import hazards
from robrel_jax.wear.law import FINE

Interval, Weibull, State, system = rr.Interval, rr.wear.Weibull, rr.wear.State, rr.system
UNITS = {"unit": ["a", "b", "c"]}
THREE = system.parallel(*UNITS["unit"])
PUBLISHED = {"unit": Weibull(Interval(9, 11), Interval(2, 5), 2)}
# Lower, upper, count and entry: exact, grouped, suspended and late; then in an interval, left-censored, and late.
EXACT = [(3, 3, 1, 0), (7.5, 7.5, 2, 0), (9, np.inf, 4, 0), (12, 12, 1, 5), (14, np.inf, 2, 8)]
INSPECTED = [*EXACT, (4, 6, 3, 0), (0, 2.5, 1, 0), (6, 11, 1, 2)]

pytestmark = pytest.mark.filterwarnings("error::robrel_jax.ConvergenceWarning")


def ends(bounds, *index):
    return [float(bounds.lower[index]), float(bounds.upper[index])]


@pytest.mark.parametrize(
    ("state", "time", "printed"),
    [(None, 15, [0.522, 0.752]), (State(2, {"a": 1, "b": 2}), 15, [0.864, 0.971]), (State(15), 20, [0.091, 0.210])],
)
def test_the_figures_of_walter_graham_and_coolen(state, time, printed):
    found = rr.wear.analyse(THREE, UNITS, [time], PUBLISHED, state=state)
    assert ends(found.unreliability, 0) == pytest.approx(printed, abs=5e-4)


@pytest.mark.parametrize("size", [1, 2, 5, 100])
def test_the_chances_keep_their_digits_where_the_alternating_sum_would_not(size):
    with mpmath.workdps(1200):
        for a, hazard in [(1.01, 1e-8), (1.01, 2), (3, 1e-3), (3, 1e4), (40, 0.5), (1e5, 6)]:
            survive = [(1 + mpmath.mpf(hazard / a) * count) ** -mpmath.mpf(a) for count in range(size + 1)]
            exact = [
                math.comb(size, up)
                * sum((-1) ** i * math.comb(size - up, i) * survive[up + i] for i in range(size - up + 1))
                for up in range(size + 1)
            ]
            found = hazards.chances_of_gamma(np.array(a), np.log(hazard / a), size, FINE)
            np.testing.assert_allclose(found, np.array(exact, dtype=float), rtol=1e-9, atol=1e-290)


@pytest.mark.parametrize("data", [[], EXACT, INSPECTED], ids=["none", "exact", "inspected"])
@pytest.mark.parametrize("shape", [{"shape": 1.7}, {"shape.mean": 1.7, "shape.strength": 5}], ids=["fixed", "learned"])
def test_every_sort_of_record_enters_by_its_likelihood(data, shape):
    prior = Weibull(10, 2.5, shape.get("shape") or rr.PriorSet(1.7, 5))
    tests, times = {"unit": as_tests(data)} if data else {}, [2e-4, 0.5, 8, 25]
    found = rr.wear.analyse(THREE, UNITS, times, {"unit": prior}, tests)
    k, _, weights = law = posterior({"mean_life": 10, "strength": 2.5, **shape}, data)
    expected = [moments(law, time, 3)[0] for time in times]
    np.testing.assert_allclose([found.unreliability.lower, found.unreliability.upper], [expected] * 2, rtol=2e-6)
    assert expected[0] < 1e-12 or "shape" not in shape
    assert ends(found.shape["unit"]) == pytest.approx([k @ weights] * 2, rel=1e-6)
    b10 = optimize.brentq(lambda time: moments(law, time, 1)[0] - 0.1, 1e-3, 50)
    assert ends(found.b10_life["unit"]) == pytest.approx([b10] * 2, rel=1e-6)
    assert ends(found.mean_life["unit"]) == pytest.approx([mean_life_without_the_smallest_shapes(law)] * 2, rel=1e-5)


def mean_life_without_the_smallest_shapes(law):
    """Those left out have a weight of 1e-6. Given the shape k, the mean is infinite where k (n + 1 + r) ≤ 1."""
    k, z, weights = law
    shapes, places = np.unique(k, return_inverse=True)
    of_shapes = np.bincount(places, weights)
    kept_share = np.clip(of_shapes.cumsum() - 1e-6 * (shapes.size > 1), 0, of_shapes) / of_shapes
    kept = kept_share[places] > 0
    # The weights fall as exp((n + 1 + r) z) for small z, and the lives grow as exp(−z / k).
    smallest = k == k[kept].min()
    growth = np.diff(np.log(weights[smallest][:2]) - z[smallest][:2] / k[kept].min())
    lives = np.exp(special.gammaln(1 + 1 / k[kept]) - z[kept] / k[kept])
    return np.inf if growth <= 0 else np.average(lives, weights=(weights * kept_share[places])[kept])


def test_a_shape_that_is_all_but_known_gives_the_mean_life_of_a_known_one():
    prior = {"fan": Weibull(6000, 0.5, rr.PriorSet(0.75, 1e8))}
    found = rr.wear.analyse("a", {"fan": ["a"]}, [1000], prior).mean_life["fan"]
    expected = 6000 * 0.5 ** (1 / 0.75) * special.gamma(1.5 - 1 / 0.75) / special.gamma(1.5)
    assert ends(found) == pytest.approx([expected] * 2, rel=1e-4)


def test_a_mean_life_follows_its_heavy_tail_and_is_infinite_where_that_is():
    def closed_form(strength, shape):
        return 10 * strength ** (1 / shape) * special.gamma(strength + 1 - 1 / shape) / special.gamma(strength + 1)

    for strength, shape in [(1.2, 0.5), (0.3, 1), (50, 20)]:
        found = rr.wear.analyse("a", {"unit": ["a"]}, [1], {"unit": Weibull(10, strength, shape)}).mean_life["unit"]
        assert ends(found) == pytest.approx([closed_form(strength, shape)] * 2, rel=1e-6)
    found = rr.wear.analyse("a", {"unit": ["a"]}, [1], {"unit": Weibull(10, Interval(0.5, 4), 0.5)}).mean_life["unit"]
    assert ends(found) == pytest.approx([closed_form(4, 0.5), np.inf], rel=1e-6)


def test_an_extreme_inside_an_interval_of_shapes_is_found():
    prior = Weibull(10, Interval(5, 30), Interval(0.5, 10))
    found = rr.wear.analyse(THREE, UNITS, [11.5], {"unit": prior}).unreliability

    def unreliability(point):
        return moments(posterior({"mean_life": 10, "strength": point[0], "shape": point[1]}), 11.5, 3)[0]

    assert ends(found, 0) == pytest.approx(extremes(unreliability, [(5, 30), (0.5, 10)]), rel=1e-7)
    assert 1 < found.argmin[0]["shape"][0] < 5


def test_weibull_and_nonparametric_types_mix_in_a_running_system():
    types = {"pump": ["p1", "p2", "p3"], "valve": ["v1", "v2"]}
    structure = system.parallel(system.series("p1", "v1"), system.series(system.parallel("p2", "p3"), "v2"))
    means = Interval(np.array([1, 0.8, 0.5]), np.array([1, 0.9, 0.7]))
    priors = {
        "pump": Weibull(Interval(8, 14), Interval(1, 9), 2),
        "valve": system.PriorTable([0, 2, 6], means, Interval(1, 12)),
    }
    tests = {"pump": as_tests(EXACT), "valve": [1, 2.5, 5, 6.5, 9, 11]}
    found = rr.wear.analyse(structure, types, [1, 4, 7], priors, tests, state=State(4, {"p2": 3.5}))

    def reliability(point):
        life, strength, weight, later, earlier = point
        law = posterior(
            {"mean_life": life, "strength": strength, "shape": 2}, [*EXACT, (3.5, 3.5, 1, 0), (4, np.inf, 2, 0)]
        )
        # Two valves outlived 7, and two failed between 4 and 7.
        each = {
            "pump": moments(law, 7, 2, now=4),
            "valve": beta_moments(2 + weight * later, 2 + weight * (earlier - later), 2),
        }
        return chance(lambda up: {"p1", "v1"} <= up or {"p3", "v2"} <= up, types | {"pump": ["p1", "p3"]}, each)

    expected = extremes(reliability, [(8, 14), (1, 9), (1, 12), (0.5, 0.7), (0.8, 0.9)])
    assert ends(found.reliability, 2) == pytest.approx(expected, rel=1e-7)
    assert ends(found.reliability, 0) == ends(found.reliability, 1) == pytest.approx([1, 1], abs=1e-15)


def test_a_running_nonparametric_unit_follows_a_simulated_dirichlet_process():
    random, cells = np.random.default_rng(0), np.array([0.1, 0.3, 0.6]) * 5 + [1, 2, 3]
    before, between, after = random.dirichlet(cells, 400_000).T
    prior, tests = system.PriorTable([0, 1, 3], np.array([1, 0.9, 0.6]), 5.0), [1.5, 2.5, 3.5, 5, 6, 7]
    found = rr.wear.analyse(THREE, UNITS, [4], {"unit": prior}, {"unit": tests}, state=State(2, {"a": 1}))
    # One unit failed before now and two outlived it, which weighs the draws.
    expected = np.average((between / (between + after)) ** 2, weights=before * (1 - before) ** 2)
    assert ends(found.unreliability, 0) == pytest.approx([expected] * 2, rel=0.01)


def test_censored_units_of_a_running_nonparametric_type_may_have_had_any_fate():
    # Suspended before now, suspended later, failed in an interval around now, failed in between, and one that lasted.
    tests = system.Tests([1, 3, 1.5, 2.5, 9], [0, 0, 1, 1, 1], upper=[1, 3, 3.5, 3, 9])
    prior = system.PriorTable([0, 1, 3], np.array([1, 0.9, 0.6]), 5.0)
    found = rr.wear.analyse("a", {"unit": ["a"]}, [4], {"unit": prior}, {"unit": tests}, state=State(2))
    assert ends(found.reliability, 0) == pytest.approx([(3 + 1) / (4.5 + 5), (3 + 3) / (4.5 + 4)], rel=1e-12)


def test_each_bound_on_reliability_reaches_its_level_at_the_time_given():
    types, structure = {"pump": ["a", "b"], "valve": ["v"]}, system.series(system.parallel("a", "b"), "v")
    priors = {
        "pump": Weibull(Interval(6, 12), Interval(1, 20), Interval(1, 3)),
        "valve": rr.PriorSet(Interval(0.97, 1), 30),
    }
    levels, options = (
        np.array([0.95, 0.8, 0.55, 0.2, 1e-4]),
        {"tests": {"valve": [3, 5, 5, 5, 5, 5, 9]}, "state": State(1)},
    )
    found = rr.wear.analyse(structure, types, [2], priors, levels=levels, **options)
    np.testing.assert_allclose(found.remaining_life.upper + 1, found.time_to_reliability.upper)
    for side in ("lower", "upper"):
        times = np.asarray(getattr(found.time_to_reliability, side))
        around = np.outer([1 - 1e-6, 1 + 1e-6], times).ravel()
        before, after = getattr(rr.wear.analyse(structure, types, around, priors, **options).reliability, side).reshape(
            2, -1
        )
        assert np.all((before > levels) | (times == 1)) and np.all(after <= levels)
    assert 5 in np.append(found.time_to_reliability.lower, found.time_to_reliability.upper)


def test_thirty_unlike_components_need_no_table_of_them_all():
    names, lives = [f"c{i}" for i in range(30)], np.linspace(20, 50, 30)
    structure = system.series(*(system.parallel(*names[i : i + 2]) for i in range(0, 30, 2)))
    priors = {name: Weibull(Interval(life, 2 * life), 3, 1) for name, life in zip(names, lives, strict=True)}
    found = rr.wear.analyse(structure, {name: [name] for name in names}, [4], priors).reliability
    expected = [np.prod(1 - (1 - (1 + 4 / (3 * own)) ** -4).reshape(-1, 2).prod(axis=1)) for own in (lives, 2 * lives)]
    assert ends(found, 0) == pytest.approx(expected, rel=1e-12)


def test_much_data_pin_a_learned_shape_to_its_likeliest_value():
    from scipy import stats

    lives = 3e5 * np.random.default_rng(1).weibull(3.2, 3000)
    prior = Weibull(Interval(1e5, 4e5), Interval(0.5, 1), rr.PriorSet(Interval(1, 2), 0.5))
    found = rr.wear.analyse("a", {"unit": ["a"]}, [1e5], {"unit": prior}, {"unit": lives})
    shape, _, scale = stats.weibull_min.fit(lives, floc=0)
    assert ends(found.shape["unit"]) == pytest.approx([shape] * 2, rel=0.015)
    mean = integrate.quad(stats.weibull_min(shape, scale=scale).sf, 0, 3e6)[0]
    assert ends(found.mean_life["unit"]) == pytest.approx([mean] * 2, rel=0.01)


def test_the_other_times_that_are_asked_for_change_no_result():
    """Many problems are computed in pieces of another size, and in other company."""
    prior, tests = {"unit": Weibull(Interval(8, 12), Interval(1, 5), 2)}, {"unit": as_tests(INSPECTED)}
    few, many = (
        rr.wear.analyse(THREE, UNITS, times, prior, tests, spares=True) for times in ([9], [*np.linspace(1, 12, 70), 9])
    )
    assert ends(many.spare_gain, -1, 0) == pytest.approx(ends(few.spare_gain, 0, 0), rel=1e-9)
    assert ends(many.unreliability, -1) == pytest.approx(ends(few.unreliability, 0), rel=1e-9)
