import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracles import assert_transforms
from scipy import stats

import robrel_jax as rr
from robrel_jax import Interval, PriorSet, system
from robrel_jax.system import PriorTable, Tests

ONE = system.signature("x", {"A": ["x"]})
NAMES = {"A": ["a", "b", "c", "d"], "B": ["e", "f", "g"]}


def working(m, survivors, tested, y, n):
    return stats.betabinom.pmf(
        np.arange(m + 1), m, (n * y + survivors)[:, None], (n * (1 - y) + tested - survivors)[:, None]
    )


@pytest.mark.filterwarnings("ignore::robrel_jax.RobrelWarning")
@pytest.mark.slow
def test_random_systems_match_a_dense_search():
    random, times, inside = np.random.default_rng(0), np.linspace(0.05, 1, 8), 0
    for _ in range(60):
        order = random.permutation([*"abcdefg"]).tolist()
        cuts = [*np.split(order, np.sort(random.choice(np.arange(1, 7), 2, replace=False))), random.choice(order, 3)]
        signature = system.signature((system.from_cut_sets, system.from_path_sets)[random.integers(2)](cuts), NAMES)
        means = {k: np.sort(random.uniform(0.02, 0.98, (2, 8)), axis=0) for k in NAMES}
        strengths = {k: (10 ** random.uniform(-1, 0.5), 10 ** random.uniform(1, 3)) for k in NAMES}
        tests = {k: random.random(random.integers(0, 5)) for k in NAMES}
        priors = {k: PriorSet(Interval(*means[k]), Interval(*strengths[k])) for k in NAMES}
        found = system.reliability(signature, times, priors, tests)
        assert found.reliability.converged.all()
        np.testing.assert_allclose(found.reliability.lower + found.unreliability.upper, 1)
        for i, t in enumerate(times):
            for side, bound in enumerate([found.reliability.lower[i], found.reliability.upper[i]]):
                a, b = (
                    working(
                        len(NAMES[k]),
                        np.sum(tests[k] > t),
                        len(tests[k]),
                        means[k][side, i],
                        np.geomspace(*strengths[k], 300),
                    )
                    for k in NAMES
                )
                dense = (1 - 2 * side) * a @ signature.probability @ b.T
                assert -1e-11 <= dense.min() - (1 - 2 * side) * float(bound) < 2e-5
                inside += dense.min() < dense[::299, ::299].min() - 1e-6
    assert inside > 10  # the cases do include extremes that the corners miss


@pytest.fixture(scope="module")
def two_of_four():
    return system.signature(system.k_out_of_n(2, *"abcd"), {"A": [*"abcd"]})


def test_an_extreme_inside_the_strength_interval(two_of_four):
    found = system.reliability(two_of_four, [1], {"A": PriorSet(0.85, Interval(1, 30))}, {"A": [2, 2]})
    assert found.unreliability.upper[0] == pytest.approx(0.02080593383, rel=1e-9)


def test_tiny_unreliability_keeps_its_digits(two_of_four):
    found = system.reliability(two_of_four, [1], {"A": PriorSet(0.5, 2)}, {"A": Tests([2], counts=1e8)})
    assert found.unreliability.upper[0] == pytest.approx(4 * 6 / 1e24, rel=1e-6)


@pytest.mark.parametrize("mean", [0.0, 0.3, 1.0])
def test_certain_means_and_no_strength_with_no_tests(two_of_four, mean):
    found = system.reliability(two_of_four, [1], {"A": PriorSet(mean, 0)}).reliability
    assert (found.lower[0], found.upper[0]) == pytest.approx((mean, mean))


RECORDS = Tests([3, 1, 2, 2, 5, 4], failed=[1, 1, 1, 0, 0, 1], counts=[1, 1, 2, 3, 2, 1])
TIMES = np.array([2.5, 0, 2, 4.5, 1, 6])


def test_worst_case_censoring_with_ties_and_unsorted_times():
    found = system.reliability(ONE, TIMES, {"A": PriorSet(0.5, 0)}, {"A": RECORDS})
    np.testing.assert_allclose(found.reliability.lower, [0.4, 1, 0.7, 0.2, 0.9, 0])
    np.testing.assert_allclose(found.reliability.upper, [0.7, 1, 0.7, 0.5, 0.9, 0.5])
    np.testing.assert_allclose(found.type_reliability.upper[:, 0], found.reliability.upper)


def test_independent_censoring_is_kaplan_meier_and_equals_the_default_when_nothing_is_censored():
    found = system.reliability(ONE, TIMES, {"A": PriorSet(0.5, 0)}, {"A": RECORDS}, censoring="independent")
    times = np.repeat(RECORDS.times, RECORDS.counts)
    failed = np.repeat(RECORDS.failed, RECORDS.counts)
    estimate = stats.ecdf(stats.CensoredData.right_censored(times, failed == 0)).sf.evaluate(TIMES)
    np.testing.assert_allclose(found.reliability.lower[:5], estimate[:5])
    assert found.reliability.method == "approximate"
    arguments = ONE, TIMES, {"A": PriorSet(Interval(0.2, 0.9), Interval(1, 5))}, {"A": RECORDS.times}
    default = system.reliability(*arguments)
    independent = system.reliability(*arguments, censoring="independent")
    np.testing.assert_array_equal(default.reliability.lower, independent.reliability.lower)
    np.testing.assert_array_equal(default.reliability.upper, independent.reliability.upper)


@pytest.mark.slow
def test_time_to_reliability_needs_no_grid():
    found = system.time_to_reliability(ONE, [0.95, 0.6, 0.1], {"A": PriorSet(0.5, 0)}, {"A": RECORDS})
    assert found.lower.tolist() == [1, 2, 5]
    assert found.upper.tolist() == [1, 3, np.inf]
    table = PriorTable([0, 7.5, 9], Interval([0.9, 0.4, 0.1], [1, 0.8, 0.3]), 2)
    found = system.time_to_reliability(ONE, 0.5, {"A": table})
    assert (found.lower, found.upper) == (7.5, 9)


def test_imprecision_and_conflict_name_the_right_type():
    signature = system.signature(system.series("a", "b"), {"A": ["a"], "B": ["b"]})
    priors = {"A": PriorSet(0.9, 4), "B": PriorSet(Interval(0.5, 0.8), 2)}
    found = system.reliability(signature, [1], priors, {"A": [0.1, 0.2, 0.3, 2]})
    np.testing.assert_allclose(found.imprecision[0], [0, 0.3 * 4.6 / 8], atol=1e-15)
    assert not found.conflict.any()
    assert system.reliability(signature, [1], priors, {"A": [0.1] * 8}).conflict.tolist() == [[True, False]]


def test_warns_when_a_prior_mean_rises():
    with pytest.warns(rr.RobrelWarning, match="rises at time 2"):
        system.reliability(ONE, TIMES, {"A": PriorSet(np.array([0.5, 0.9, 0.7, 0.4, 0.6, 0.1]), 1)})


@pytest.mark.slow
def test_jit_vmap_and_gradients(two_of_four):
    def bounds(p):
        priors = {"A": PriorSet(Interval(p[0], p[1]), Interval(p[2], p[3]))}
        found = system.reliability(two_of_four, [1], priors, {"A": Tests([2], counts=p[4])})
        return jnp.hstack([found.unreliability.upper, found.reliability.upper])

    assert_transforms(bounds, [0.85, 0.9, 1, 30, 2])


@pytest.mark.parametrize(
    ("priors", "tests", "message"),
    [
        ({}, {}, "nothing for type 'A'"),
        ({"A": PriorSet(0.5, 1)}, {"a": [1]}, "Did you mean 'A'"),
        ({"A": PriorSet(0.5, 1)}, {"A": [1, -2]}, r"times\[1\] is -2"),
        ({"A": PriorTable([2, 3], [0.9, 0.8], 1)}, {}, "starts at time 2"),
    ],
)
def test_bad_input(priors, tests, message):
    with pytest.raises(rr.InputError, match=message):
        system.reliability(ONE, [1], priors, tests)


def test_traced_and_concrete_records_mix():
    signature = system.signature(system.series("a", "b"), {"A": ["a"], "B": ["b"]})
    prior = PriorSet(0.5, 2.0)

    def upper(counts):
        tests = {"A": system.Tests([0.5, 2.0], counts=counts), "B": [3.0, 0.2]}
        return system.reliability(signature, [1.0], {"A": prior, "B": prior}, tests).reliability.upper[0]

    assert jax.jit(upper)(np.array([1.0, 3.0])) == pytest.approx(4 / 6 * 2 / 4)
