"""Spares, replacement and differences, against brute force; and the Python functions' input and transformations."""

import jax
import numpy as np
import pytest
from scipy import integrate, optimize
from weibulls import beta_moments, chance, extremes, moments, posterior

import robrel_jax as rr

Interval, Weibull, State, Costs, system = rr.Interval, rr.wear.Weibull, rr.wear.State, rr.wear.Costs, rr.system
TYPES = {"pump": ["p1", "p2"], "valve": ["v"]}
SKID = system.series(system.parallel("p1", "p2"), "v")
PUMP = Weibull(Interval(5, 15), Interval(1, 8), 2.5)
VALVE = rr.PriorSet(Interval(0.3, 0.95), Interval(1, 10))
BOX = [(5, 15), (1, 8), (0.3, 0.95), (1, 10)]

pytestmark = pytest.mark.filterwarnings("error::robrel_jax.ConvergenceWarning")


def ends(bounds, *index):
    return [float(bounds.lower[index]), float(bounds.upper[index])]


def pump_law(point, data=()):
    return posterior({"mean_life": point[0], "strength": point[1], "shape": 2.5}, data)


def reliability(works, types, point, time=8):
    """Of the two tested valves, one outlived the time."""
    valves = beta_moments(1 + point[3] * point[2], 1 + point[3] * (1 - point[2]), len(types["valve"]))
    return chance(works, types, {"pump": moments(pump_law(point), time, len(types["pump"])), "valve": valves})


def skid(up):
    return bool(up & {"p1", "p2", "p3"}) and bool(up & {"v", "w"})


def test_a_spare_gains_what_the_doubled_system_does_even_where_that_peaks_inside_the_set():
    found = rr.wear.analyse(
        SKID, TYPES, [8], {"pump": PUMP, "valve": VALVE}, {"valve": [2, 20]}, spares=True
    ).spare_gain
    for place, doubled in ((0, {"pump": ["p1", "p2", "p3"]}), (2, {"valve": ["v", "w"]})):
        expected = extremes(lambda x, own=TYPES | doubled: reliability(skid, own, x) - reliability(skid, TYPES, x), BOX)
        assert ends(found, 0, place) == pytest.approx(expected, rel=1e-6)
    assert 5.1 < found.argmax[0]["mean_life"][0, 0] < 14.9 and 0.31 < found.argmax[1]["mean"][0, 2] < 0.94


def test_a_spare_beside_a_failed_component_takes_its_place():
    state, types = State(3, {"p1": 2}), {"pump": ["p1", "p2"]}
    found = rr.wear.analyse(
        system.parallel("p1", "p2"), types, [8], {"pump": PUMP}, state=state, spares=True
    ).spare_gain
    expected = extremes(lambda x: moments(pump_law(x, [(2, 2, 1, 0), (3, np.inf, 1, 0)]), 8, 2, now=3)[1], BOX[:2])
    assert ends(found, 0, 0) == ends(found, 0, 1) == pytest.approx(expected, rel=1e-6)


def test_a_difference_is_bounded_under_one_prior_and_is_not_monotone():
    other = system.parallel(system.series("p1", "v"), "w"), {"pump": ["p1"], "valve": ["v", "w"]}
    priors, tests = {"pump": PUMP, "valve": VALVE}, {"valve": [2, 20]}
    found = rr.wear.difference((SKID, TYPES), other, [8], priors, tests)

    def difference(point):
        return reliability(skid, TYPES, point) - reliability(lambda up: {"p1", "v"} <= up or "w" in up, other[1], point)

    assert ends(found, 0) == pytest.approx(extremes(difference, BOX), rel=1e-6)
    for value, (pump, valve) in ((found.lower, found.argmin), (found.upper, found.argmax)):
        point = [own[0] for own in (pump["mean_life"], pump["strength"], valve["mean"], valve["strength"])]
        assert difference(np.array(point)) == pytest.approx(float(value[0]), rel=1e-8)
    assert ends(rr.wear.difference((SKID, TYPES), (SKID, TYPES), [8], priors, tests), 0) == [0, 0]


def test_a_difference_of_1e_15_keeps_its_digits():
    two, three = ((system.parallel(*own), {"pump": own}) for own in (["a", "b"], ["a", "b", "c"]))
    found = rr.wear.difference(three, two, [0.01], {"pump": PUMP})
    expected = extremes(lambda x: moments(pump_law(x), 0.01, 3)[1], BOX[:2])
    assert ends(found, 0) == pytest.approx(expected, rel=1e-6, abs=0) and expected[0] < 1e-15


def cycle_of_a_pair(law, now, age):
    """The chance that two pumps in parallel fail before the age, and the time that they are expected to run."""
    (k, z, weights), end = law, min(age, 1e5)
    places, spans = np.polynomial.legendre.leggauss(80)
    times = now + np.expm1((places + 1) / 2 * np.log1p(end - now))
    fails = np.expm1(-np.exp(z) * (np.append(times, end)[:, None] ** k - now**k)) ** 2 @ weights
    return fails[-1], (1 - fails[:-1]) * (times - now + 1) @ spans * np.log1p(end - now) / 2


def rate_of_new_pair(law, age):
    fails, length = cycle_of_a_pair(law, 0, age)
    return (1 + 5 * fails) / length


def rate_of_pair_aged_3(law, age):
    least_rate_of_new = optimize.minimize_scalar(lambda age: rate_of_new_pair(law, age), bounds=(1, 30)).fun
    (fails, length), life = cycle_of_a_pair(law, 3, age), cycle_of_a_pair(law, 3, np.inf)[1]
    return (1 + 5 * fails + least_rate_of_new * (life - length)) / life


@pytest.mark.parametrize(
    ("now", "data", "rate"),
    [(0, [], rate_of_new_pair), (3, [(3, np.inf, 2, 0)], rate_of_pair_aged_3)],
    ids=["new", "running"],
)
def test_cost_rates_savings_and_the_best_age(now, data, rate):
    state, types = State(now) if now else None, {"pump": ["p1", "p2"]}
    found = rr.wear.analyse(
        system.parallel("p1", "p2"), types, [4, 9], {"pump": PUMP}, state=state, costs=Costs(1, 6)
    ).replacement

    def cost(point, age):
        return rate(pump_law(point, data), age)

    def bounded(function):
        return pytest.approx(extremes(function, BOX[:2], draws=4), rel=1e-6)

    assert ends(found.cost_rate, 1) == bounded(lambda x: cost(x, 9))
    assert ends(found.run_to_failure_cost_rate) == bounded(lambda x: cost(x, np.inf))
    assert ends(found.saving, 0) == bounded(lambda x: cost(x, np.inf) - cost(x, 4))
    assert ends(found.best_cost_rate) == bounded(lambda x: cost(x, float(found.best_age)))
    least = optimize.minimize_scalar(lambda age: max(cost((5, n), age) for n in (1, 2, 4, 8)), bounds=(now + 1e-3, 9))
    assert float(found.best_age) == pytest.approx(least.x, rel=0.01)
    assert float(found.best_cost_rate.upper) == pytest.approx(least.fun, rel=1e-3)


def test_the_past_age_of_units_that_do_not_wear_changes_no_advice():
    prior, types = {"unit": Weibull(100, 1e6, 1)}, {"unit": ["a", "b"]}
    rates = []
    for now in (5, 20):
        state = State(now, {"a": 4})
        found = rr.wear.analyse(system.parallel("a", "b"), types, [now + 30], prior, state=state, costs=Costs(1, 10))
        assert found.replacement.best_age == now
        rates.append(ends(found.replacement.cost_rate, 0))
    assert rates[0] == pytest.approx(rates[1], rel=1e-5)


def test_a_worn_pair_is_replaced_when_its_hazard_costs_as_much_as_new_pairs_do():
    prior, tests = {"pump": Weibull(40, 2, 2.5)}, {"pump": [22, 31, 38, 44, 57]}
    given = system.parallel("a", "b"), {"pump": ["a", "b"]}, [20], prior, tests
    found = rr.wear.analyse(*given, state=State(12, {"a": 10.5}), costs=Costs(60, 180)).replacement
    rows = [(age, age, 1, 0) for age in [*tests["pump"], 10.5]] + [(12, np.inf, 1, 0)]
    k, z, weights = law = posterior({"mean_life": 40, "strength": 2, "shape": 2.5}, rows)

    def rate_of_new(age):
        fails, length = cycle_of_a_pair(law, 0, age)
        return (60 + 120 * fails) / length

    def hazard(age):
        return np.average(np.exp(z) * k * age ** (k - 1), weights=weights * np.exp(-np.exp(z) * (age**k - 12**k)))

    least_rate_of_new = optimize.minimize_scalar(rate_of_new, bounds=(5, 80)).fun
    expected = optimize.brentq(lambda age: 120 * hazard(age) - least_rate_of_new, 12, 40)
    assert expected == pytest.approx(19.54, abs=0.01)
    assert float(found.best_age) == pytest.approx(expected, abs=0.1)


def test_a_short_lived_type_of_learned_shape_does_not_cut_the_life_of_a_lasting_one():
    priors = {"brief": Weibull(1, 5, rr.PriorSet(3, 20)), "lasting": Weibull(1e5, 4, 1)}
    types = {"brief": ["a"], "lasting": ["b"]}
    found = rr.wear.analyse(system.parallel("a", "b"), types, [1], priors, costs=Costs(1, 6)).replacement
    assert ends(found.run_to_failure_cost_rate) == pytest.approx([6 / 1e5] * 2, rel=1e-5)


def test_a_part_that_does_not_wear_is_run_to_failure():
    prior = {"fuse": Weibull(Interval(5, 9), Interval(3, 8), Interval(0.8, 1))}
    found = rr.wear.analyse("a", {"fuse": ["a"]}, [0, 4], prior, costs=Costs(1, 20)).replacement
    assert found.best_age == np.inf and ends(found.best_saving) == [0, 0] and found.saving.upper[1] < 0
    assert (
        ends(found.best_cost_rate) == ends(found.run_to_failure_cost_rate) and ends(found.cost_rate, 0) == [np.inf] * 2
    )


def test_with_a_nonparametric_type_the_cost_rates_are_those_of_the_envelopes():
    priors, tests = {"pump": PUMP, "valve": rr.PriorSet(Interval(0.9, 0.99), 4)}, {"valve": [2, 5, 30]}
    found = rr.wear.analyse(SKID, TYPES, [7], priors, tests, costs=Costs(1, 6)).replacement
    times = np.concatenate([np.linspace(start, stop - 1e-9, 41) for start, stop in ((0, 2), (2, 5), (5, 7))])
    curve = rr.wear.analyse(SKID, TYPES, times, priors, tests).reliability
    areas = [
        integrate.simpson(np.reshape(own, (3, -1)), x=times.reshape(3, -1)).sum() for own in (curve.upper, curve.lower)
    ]
    expected = [(6 - 5 * float(own[-1])) / area for own, area in zip((curve.upper, curve.lower), areas, strict=True)]
    assert ends(found.cost_rate, 0) == pytest.approx(expected, rel=1e-5) and found.cost_rate.method == "outer"
    assert found.best_cost_rate.upper <= found.cost_rate.upper[0]


def test_the_envelopes_of_a_running_system_hold_the_cost_rates_of_one_prior():
    """The valve all but never fails, so the rates are those of the pumps alone."""
    state, costs = State(3), Costs(1, 6)
    priors = {"pump": Weibull(Interval(9, 10), 8, 2.5), "valve": rr.PriorSet(1 - 1e-12, 1e3)}
    outer = rr.wear.analyse(SKID, TYPES, [4, 9], priors, state=state, costs=costs).replacement
    pumps = system.parallel("p1", "p2"), {"pump": TYPES["pump"]}, [4, 9], {"pump": priors["pump"]}
    inner = rr.wear.analyse(*pumps, state=state, costs=costs).replacement
    assert outer.cost_rate.method == "outer"
    assert np.all(outer.cost_rate.lower <= inner.cost_rate.lower)
    assert np.all(outer.cost_rate.upper >= inner.cost_rate.upper)
    np.testing.assert_allclose(outer.cost_rate.lower, inner.cost_rate.lower, rtol=0.25)
    np.testing.assert_allclose(outer.cost_rate.upper, inner.cost_rate.upper, rtol=0.25)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"priors": {"pump": Weibull(0, 2, 2), "valve": VALVE}}, r"priors\['pump'\].mean_life is 0"),
        ({"priors": {"pump": Weibull([5, 9], 2, 2), "valve": VALVE}}, "mean_life is a list. Write Interval"),
        ({"priors": {"pump": Weibull(5, Interval(0, 2), 2), "valve": VALVE}}, "strength.lower is 0"),
        ({"priors": {"pump": Weibull(5, 2, rr.PriorSet(80, 2)), "valve": VALVE}}, "shape.mean is 80"),
        ({"priors": {"pump": PUMP}}, "nothing for type 'valve'"),
        ({"tests": {"pump": [0, 3]}}, "a failure at time 0"),
        ({"tests": {"pump": system.Tests([3], entry=[4])}}, "entry, 4, is after its time, 3"),
        ({"state": State(2, {"p1": 3})}, r"failed\['p1'\] is 3, which is after state.now, 2"),
        ({"state": State(2, {"p3": 1})}, "'p3', which is not a component"),
        ({"state": State(2, {"v": 1})}, "down already"),
        ({"costs": Costs(0, 1)}, "costs.planned is 0"),
        ({"levels": [1]}, "strictly between 0 and 1"),
    ],
)
def test_bad_arguments_name_their_cause(changes, message):
    with pytest.raises(rr.InputError, match=message):
        rr.wear.analyse(SKID, TYPES, [1], **({"priors": {"pump": PUMP, "valve": VALVE}} | changes))


def test_a_nonparametric_type_refuses_entry_ages():
    with pytest.raises(rr.InputError, match="Units of valve have entry ages"):
        rr.wear.analyse(SKID, TYPES, [1], {"pump": PUMP, "valve": VALVE}, {"valve": system.Tests([3], entry=[1])})


@pytest.mark.slow
@pytest.mark.unoptimised
def test_it_works_under_jit_vmap_and_grad():
    structure, types = system.parallel("p1", "p2"), {"pump": ["p1", "p2"]}
    tests = {"pump": system.Tests([2.0, 4.0, 9.0], [1, 1, 0], upper=[2.0, 6.0, 9.0])}

    def bounds(numbers):
        life, shape, now, failed = numbers
        priors = {"pump": Weibull(Interval(life, 12.0), 2.0, rr.PriorSet(shape, 6.0))}
        found = rr.wear.analyse(structure, types, [8.0], priors, tests, state=State(now, {"p1": failed}))
        gap = rr.wear.difference(
            (structure, types), ("p1", {"pump": ["p1"]}), [8.0], {"pump": Weibull(Interval(life, 12.0), 2.0, shape)}
        )
        return found.reliability.lower[0] + gap.upper[0]

    fleet = np.array([[5, 2, 3, 1], [6, 1.5, 4, np.inf]])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(bounds)))(fleet)
    np.testing.assert_allclose(values, list(map(bounds, fleet)), rtol=1e-7)
    differences = [[(bounds(own + step) - bounds(own - step)) / 2e-4 for step in 1e-4 * np.eye(4)] for own in fleet]
    np.testing.assert_allclose(slopes, differences, rtol=1e-4, atol=1e-7)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_the_costs_of_a_running_system_work_under_jit_vmap_and_grad():
    def worst_rate(numbers):
        life, now, failure = numbers
        priors = {"pump": Weibull(Interval(life, 12.0), 4.0, 2.5)}
        given = system.parallel("p1", "p2"), {"pump": ["p1", "p2"]}, [6.0], priors
        return rr.wear.analyse(*given, state=State(now), costs=Costs(1.0, failure)).replacement.cost_rate.upper[0]

    fleet = np.array([[8.0, 3.0, 6.0], [9.0, 2.0, 10.0]])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(worst_rate)))(fleet)
    np.testing.assert_allclose(values, list(map(worst_rate, fleet)), rtol=1e-7)
    steps = 1e-3 * np.eye(3)
    differences = [[(worst_rate(row + step) - worst_rate(row - step)) / 2e-3 for step in steps] for row in fleet]
    np.testing.assert_allclose(slopes, differences, rtol=1e-3)
