"""Posterior means of a repaired system's figures, against closed forms and dense quadrature."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from repairs import FIGURES, System, at_constant_rates, ends, gamma_grid, over_posteriors
from scipy import special, stats

import robrel_jax as rr
from robrel_jax.availability import Component, Group, Records, analyse

Interval, PriorSet = rr.Interval, rr.PriorSet
BOTH = rr.system.parallel("A", "B")
PAIR = System([[0, 1]], np.zeros((2, 2)), np.zeros((2, 2)))
LINE_PRIOR = PriorSet(Interval(0.3, 0.6), Interval(1, 10))
FAILURES = Records(2, 10, PriorSet(Interval(0.1, 0.3), Interval(0.5, 2)))
REPAIRS = Records(2, 0.02, PriorSet(Interval(50, 150), Interval(0.001, 0.004)))

pytestmark = pytest.mark.filterwarnings("error::robrel_jax.ConvergenceWarning")


def table(found, names=FIGURES):
    return np.stack([ends(getattr(found, name)).ravel() for name in names], axis=1)


def assert_holds(found, exact, widest):
    """Sampled bounds may lie a little inside the exact ones, and at most `widest` outside."""
    outward = (found / exact - 1) * [[-1], [1]]
    assert np.all((outward > -1e-3) & (outward < widest)), outward


def test_one_component_has_the_posterior_means_of_its_closed_forms():
    def figures(failure, repair):
        down = failure / (failure + repair)
        curves = -down * np.expm1(-(failure + repair) * 0.01), -np.expm1(-failure * 0.01)
        return np.stack([down, down * repair, 1 / failure, *curves], axis=-1)

    found = analyse("A", [Component("A", FAILURES, REPAIRS)], times=[0.01])
    exact = over_posteriors(figures, [gamma_grid(FAILURES, 200), gamma_grid(REPAIRS, 200)])
    assert ends(found.unavailability) == pytest.approx([0.002723675369, 0.004246060573], rel=1e-6)
    assert_holds(table(found), exact, 5e-3)
    at_means = analyse("A", [Component("A", FAILURES, REPAIRS)], rates="mean")
    assert at_means.unavailability.upper < found.unavailability.lower


def test_two_lines_that_share_a_crew():
    unknowns = Records(7, 12, LINE_PRIOR), Records(5, 0.05, PriorSet(Interval(50, 150), Interval(0.005, 0.02)))
    unknowns += (Records(4, 12, LINE_PRIOR),)
    found = analyse(BOTH, [Component("A", *unknowns[:2]), Component("B", unknowns[2], 80)], crews=1)
    exact = over_posteriors(
        lambda a, mend, b: at_constant_rates(PAIR._replace(crews=1), [a, b], [mend, 80]),
        [gamma_grid(records, 50) for records in unknowns],
    )
    assert exact[:, 0] == pytest.approx([3.458794258e-05, 1.104597221e-04], rel=1e-3)
    assert_holds(table(found, FIGURES[:3]), exact, 5e-3)


@pytest.mark.slow
def test_a_rate_that_is_an_interval_keeps_its_bounds_within_each_draw():
    found = analyse(BOTH, [Component("A", FAILURES, Interval(20, 40)), Component("B", 0.5, 30)], crews=1)
    grid = [gamma_grid(FAILURES, 100)]
    best, worst = (
        over_posteriors(lambda a, mend=mend: at_constant_rates(PAIR._replace(crews=1), [a, 0.5], [mend, 30]), grid)
        for mend in (40, 20)
    )
    assert_holds(ends(found.unavailability)[:, None], np.array([[best[0, 0]], [worst[1, 0]]]), 5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("testing", ["non-staggered", "staggered"])
def test_alpha_factors_are_averaged_with_the_rates(testing):
    total, prior = Records(3, 12, LINE_PRIOR), PriorSet([0.9, 0.1], Interval(0, 15))
    group = Group("towers", ["A", "B"], None, [6, 1], prior, testing)
    # A non-staggered pair has a total for each member, and here the second is known.
    totals = [total, total if testing == "staggered" else 0.4]
    found = analyse(BOTH, [Component(name, rate, 50) for name, rate in zip("AB", totals, strict=True)], groups=[group])
    doubles, strengths = special.expit(np.linspace(-20, 5, 400)), np.linspace(0, 15, 9)[:, None]
    weights = stats.beta.pdf(doubles, 1 + 0.1 * strengths, 6 + 0.9 * strengths) * doubles * (1 - doubles)

    def figures(first, double):
        second = first if testing == "staggered" else 0.4
        common = double * first if testing == "staggered" else double / (1 + double) * (first + second)
        alone = [np.maximum(rate - common, 0) for rate in (first, second)]
        return at_constant_rates(PAIR._replace(groups=[([0, 1], None)]), alone, [50, 50], [common])[..., :2]

    exact = over_posteriors(figures, [gamma_grid(total, 80), (doubles, weights / weights.sum(axis=1, keepdims=True))])
    assert_holds(table(found, FIGURES[:2]), exact, 0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:With this many")
@pytest.mark.parametrize("pairs", [2, 20])
def test_many_independent_components_need_only_their_own_means(pairs):
    names = [[f"a{i}", f"b{i}"] for i in range(pairs)]
    failures, repairs = Records(4, 12, LINE_PRIOR), Records(5, 0.05, REPAIRS.prior)
    components = [Component(name, failures, repairs) for pair in names for name in pair]
    found = analyse(rr.system.series(*(rr.system.parallel(*pair) for pair in names)), components, times=[5])
    down, frequency = over_posteriors(
        lambda failure, repair: np.stack([failure, failure * repair], axis=-1) / (failure + repair)[..., None],
        [gamma_grid(failures, 100), gamma_grid(repairs, 100)],
    ).T
    assert ends(found.unavailability) == pytest.approx(1 - (1 - down**2) ** pairs, rel=1e-5)
    assert_holds(ends(found.unavailability_at), (1 - (1 - down**2) ** pairs)[:, None], 0.1)
    assert_holds(ends(found.failure_frequency)[:, None], 2 * pairs * (down * frequency)[:, None], 0.1)


@pytest.mark.parametrize(("failures", "is_finite"), [(0, False), (1, False), (2, True)])
def test_a_mean_life_is_infinite_where_the_records_leave_it_so(failures, is_finite):
    """E[1 / λ] is (exposure + n) / (failures + n y − 1), and 1 / E[λ] is never greater."""
    records = Records(failures, 10, PriorSet(0.2, Interval(0, 2)))
    life = analyse("A", [Component("A", records, REPAIRS)], times=[0.01]).mean_time_to_failure
    assert life.upper == (pytest.approx(10, rel=5e-3) if is_finite else np.inf)
    least = 12 / (failures - 0.6) if failures else np.inf
    assert 0.99 * min(12 / (failures + 0.4), 10) <= life.lower <= least * 1.001


def test_no_failure_under_a_prior_of_no_strength_gives_the_lower_bound_0():
    found = analyse("A", [Component("A", Records(0, 10, PriorSet(0.2, Interval(0, 2))), REPAIRS)], times=[0.01])
    assert found.unavailability.lower == found.failure_frequency.lower == found.unreliability_at.lower[0] == 0
    assert found.unreliability_at.upper[0] == pytest.approx(1 - (1 + 0.01 / 12) ** -0.4, rel=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("crews", [1, None])
def test_it_works_under_jit_vmap_and_grad(crews):
    def logs(numbers):
        count, strength, downtime, given = numbers
        failures = Records(count, 12.0, PriorSet(Interval(0.3, 0.6), Interval(1.0, strength)))
        components = [Component("A", failures, Records(5.0, downtime, REPAIRS.prior)), Component("B", given, 80.0)]
        found = analyse(BOTH, components, crews=crews, times=[0.02])
        return sum(jnp.log(getattr(found, name).lower * getattr(found, name).upper ** 2).sum() for name in FIGURES)

    fleet = np.array([[4.0, 10.0, 0.05, 0.4], [9.0, 3.0, 0.1, 0.1]])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(logs)))(fleet)
    np.testing.assert_allclose(values, list(map(logs, fleet)), rtol=1e-8)
    steps = 1e-5 * np.diag(fleet[0])
    differences = [(logs(fleet[0] + step) - logs(fleet[0] - step)) / (2 * step.sum()) for step in steps]
    np.testing.assert_allclose(slopes[0], differences, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("least", [0.0, 0.1])
def test_an_infinite_mean_life_leaves_the_other_slopes_finite(least):
    def upper_bounds(exposure):
        failures = Records(0, exposure, PriorSet(Interval(0.1, 0.2), Interval(0, 2)))
        availability_bounds = analyse(
            BOTH, [Component("A", failures, 50), Component("B", Interval(least, 1), REPAIRS)], crews=1
        )
        return jnp.stack(
            [
                availability_bounds.unavailability.upper,
                availability_bounds.mean_time_to_failure.lower,
                availability_bounds.mean_time_to_failure.upper,
            ]
        )

    differences = (upper_bounds(10 + 1e-4)[:2] - upper_bounds(10 - 1e-4)[:2]) / 2e-4
    assert upper_bounds(10.0)[2] == np.inf
    np.testing.assert_allclose(jax.jacrev(upper_bounds)(10.0)[:2], differences, rtol=1e-4)
