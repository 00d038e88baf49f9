"""One chain over all the components, against closed forms and against peers that assume no monotonicity."""

import numpy as np
import pytest
from repairs import (
    FIGURES,
    System,
    assert_encloses,
    by_integration,
    by_linear_programs,
    ends,
    in_many_digits,
    random_system,
)

import robrel_jax as rr
from robrel_jax.availability import chain, implicit, joint, squaring, uniformisation

TIMES = [0, 0.05, 0.7, 5]


def precise(cuts, failure, repair, groups=(), crews=None):
    twice = [(members, (rate, rate)) for members, rate in groups]
    return System(cuts, *(np.column_stack([own, own]).astype(float) for own in (failure, repair)), twice, crews)


def test_the_double_circuit_of_troffaes_gledhill_skulj_and_blake():
    lines = np.array([[0.32, 0.37]] * 2), np.array([[730.0, 1460]] * 2)
    found = System([[0, 1]], *lines, [([0, 1], (0.19, 0.24))]).analyse()
    assert ends(found.unavailability) == pytest.approx([6.51265e-5, 1.64696e-4], rel=1e-5)
    assert found.unavailability.method == "exact"


def test_one_component_has_the_textbook_figures():
    failure, repair, times = 0.3, 7.0, np.array(TIMES)
    found, down = precise([[0]], [failure], [repair]).analyse(times=times), failure / (failure + repair)
    curves = -down * np.expm1(-(failure + repair) * times), -np.expm1(-failure * times)
    for name, expected in zip(FIGURES, (down, down * repair, 1 / failure, *curves), strict=True):
        np.testing.assert_allclose(ends(getattr(found, name)), [expected] * 2, rtol=1e-13)


@pytest.mark.parametrize("crews", [1, 2])
def test_two_in_parallel_have_the_textbook_figures(crews):
    failure, repair = 0.4, 9.0
    found, ratio = precise([[0, 1]], [failure] * 2, [repair] * 2, crews=crews).analyse(), failure / repair
    both = 2 * ratio**2 / crews
    down = both / (1 + 2 * ratio + both)
    for name, expected in zip(FIGURES, (down, down * crews * repair, (3 + 1 / ratio) / (2 * failure)), strict=False):
        assert ends(getattr(found, name)) == pytest.approx([expected] * 2, rel=1e-13)


def test_the_first_listed_is_mended_first():
    """So it never waits, and a system that needs it alone is as if it had a crew of its own."""
    with pytest.warns(rr.RobrelWarning, match="never depends on"):
        first, second = (precise([[i]], [1, 1], [4, 4], crews=1).analyse().unavailability.upper for i in (0, 1))
    assert first == pytest.approx(1 / 5) and second == pytest.approx(2 * (1 / 4 + 2 / 16) / (13 / 8) - 1 / 5)


@pytest.mark.filterwarnings("ignore:The system never depends")
@pytest.mark.parametrize("seed", range(12))
def test_random_systems_have_the_bounds_of_rates_that_vary_by_state_and_time(seed):
    rng = np.random.default_rng(seed)
    system = random_system(rng, 2 + seed % 3, crews=[None, 1, 2, 1][seed % 4], groups=seed // 4)
    system.failure[0, 0] *= seed % 5 > 0
    found = system.analyse(times=TIMES)
    with np.errstate(divide="ignore"):
        expected = *by_linear_programs(system), *by_integration(system, TIMES)
    for name, own in zip(FIGURES, expected, strict=True):
        np.testing.assert_allclose(ends(getattr(found, name)), own, rtol=1e-6, atol=1e-12)
        assert getattr(found, name).converged


def test_no_constant_rates_reach_the_greatest_frequency():
    system = System([[0, 1]], np.array([[1.0, 1.0]] * 2), np.array([[1.0, 4.0]] * 2))
    rates = np.linspace(1, 4, 301)
    constant = (rates[:, None] + rates) / ((1 + rates[:, None]) * (1 + rates))
    upper = system.analyse().failure_frequency.upper
    assert upper == pytest.approx(by_linear_programs(system)[1][1]) and upper > 1.2 * constant.max()


def test_policy_iteration_ends_where_two_choices_tie():
    """With B never failing on its own, it makes no difference whether A is down."""
    failure = np.array([[0.283132675, 0.317617633], [0.0, 0.0620266398]])
    system = System([[0, 1]], failure, np.array([[730.0, 1460]] * 2), [([0, 1], (0.0262520033, 0.0515385009))])
    assert system.analyse().failure_frequency.converged


@pytest.mark.parametrize(
    ("failure", "repair", "groups"),
    [((-0.3, 0), (5.7, 6), 0), ((-6, 2), (-4, 6), 1), ((1, 3), (-3, 0), 1), ((-12, -10), (2, 3), 1)],
    ids=["a million times faster", "every scale", "nearly always down", "nearly never"],
)
def test_stiff_chains_keep_their_digits_within_the_stated_error(failure, repair, groups):
    system = random_system(np.random.default_rng(3), 2 + groups, failure, repair, crews=1, groups=groups)
    found = system.analyse(times=(times := [1e-9, 40]))
    down, _, life, *curves = in_many_digits(system, times, worst=True)
    assert (found.unavailability.upper, found.mean_time_to_failure.lower) == pytest.approx((down, life), 1e-13, 0)
    for bounds, curve in zip((found.unavailability_at, found.unreliability_at), curves, strict=True):
        assert np.all(np.abs(bounds.upper - np.array(curve)) <= bounds.upper_error)
        assert np.all(bounds.upper_error < 1e-8 * bounds.upper)


def test_the_stated_error_covers_a_series_that_is_cut_short(monkeypatch):
    monkeypatch.setattr(squaring, "_TERMS", 2)
    monkeypatch.setattr(squaring, "_LEFT_OUT", squaring._JUMPS**3 / 6)
    matrix, times = np.array([[0.0, 1.0], [0.0, 0.0]]), np.array([0.05, 0.5, 3.0])
    errors = np.abs(squaring.chances_in_time(matrix, times)[:, 1] + np.expm1(-times))
    bound = squaring.errors_in_time(matrix, times)[0]
    assert np.all(errors <= bound) and np.all(errors > bound / 100)


def test_a_system_that_cannot_fail_lasts_for_ever():
    found = System([[0, 1]], np.array([[0.0, 0.0], [1.0, 2.0]]), np.ones((2, 2))).analyse(times=[1])
    assert [float(np.max(ends(getattr(found, name)))) for name in FIGURES] == [0, 0, np.inf, 0, 0]
    assert found.mean_time_to_failure.lower == np.inf and not found.imprecision_share.any()


def test_the_shares_are_those_of_moving_each_rate_first_or_last():
    found = System([[0]], np.array([[1.0, 2.0]]), np.array([[3.0, 9.0]])).analyse()
    failure = (2 / 11 - 1 / 10) + (2 / 5 - 1 / 4)
    assert found.rate_names == ("failure_rate of c0", "repair_rate of c0") and found.imprecision_share.sum() == 1
    assert found.imprecision_share[0] == pytest.approx(failure / (2 * (2 / 5 - 1 / 10)), rel=0.05)


def test_narrow_intervals_share_the_width_as_their_slopes_do():
    system = random_system(np.random.default_rng(5), 3, crews=1, groups=0)
    rates = np.vstack([system.failure, system.repair])[:, :1] * (1 + 1e-6 * np.outer(np.arange(1, 7), [0, 1]))

    def width(rates):
        return np.ptp(ends(system._replace(failure=rates[:3], repair=rates[3:]).analyse().unavailability))

    alone = [width(np.where(np.arange(6)[:, None] == i, rates, rates[:, :1])) for i in range(6)]
    shares = system._replace(failure=rates[:3], repair=rates[3:]).analyse().imprecision_share
    np.testing.assert_allclose(shares, np.array(alone) / width(rates), rtol=1e-4)


def by_iteration(monkeypatch, system, **options):
    with monkeypatch.context() as patch:
        for module in (chain, implicit, joint):
            patch.setattr(module, "MOST_DENSE", 2)
        return system.analyse(**options)


@pytest.mark.slow
@pytest.mark.parametrize("crews", [1, 2, None])
@pytest.mark.parametrize(
    "powers",
    [((-1, 0), (2, 3)), ((-1, 0), (5, 6)), ((0, 0.3), (0, 0.3)), ((-2, 1), (1, 3)), ((-12, -10), (2, 3))],
    ids=["reliable", "stiff", "overloaded", "mixed", "nearly never"],
)
def test_the_iterations_of_a_large_chain_enclose_the_elimination(powers, crews, monkeypatch):
    system = random_system(np.random.default_rng(crews or 0), 6, *powers, crews=crews)
    system.failure[:3, 0] *= crews != 2
    system = system._replace(cuts=[list(range(6))]) if crews == 1 else system
    exact, found = system.analyse(times=[0, 1e-4, 40]), by_iteration(monkeypatch, system, times=[0, 1e-4, 40])
    for name in FIGURES:
        assert_encloses(found, exact, name)
        np.testing.assert_allclose(ends(getattr(found, name)), ends(getattr(exact, name)), rtol=1e-8)
    np.testing.assert_allclose(found.imprecision_share, exact.imprecision_share, atol=1e-9)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The system never depends")
def test_when_the_jumps_run_out_the_bounds_still_hold(monkeypatch):
    monkeypatch.setattr(uniformisation, "_MOST_JUMPS", 300)
    system = random_system(np.random.default_rng(1), 5, (-3, 1), (-1, 4), crews=1)
    with pytest.warns(rr.RobrelWarning, match="the work ran out"):
        found = by_iteration(monkeypatch, system, times=[0.1, 3, 400])
    for name in FIGURES:
        assert_encloses(found, system.analyse(times=[0.1, 3, 400]), name)
    assert found.unreliability_at.method == "outer"


@pytest.mark.slow
def test_sixteen_like_components_and_one_crew_are_a_queue():
    """However the crew picks among them, the number failed is that of the machine-repair queue."""
    names, ratio = [f"c{i}" for i in range(16)], 1e-4
    components = [rr.availability.Component(name, 1.0, 1 / ratio) for name in names]
    found = rr.availability.analyse(rr.system.k_out_of_n(13, *names), components, crews=1)
    chances = np.cumprod(np.append(1, ratio * np.arange(16, 0, -1)))
    life = sum(chances[: k + 1].sum() / (chances[k] * (16 - k)) for k in range(4))
    expected = chances[4:].sum() / chances.sum(), 13 * chances[3] / chances.sum(), life
    assert expected[0] < 1e-11
    for name, value in zip(FIGURES, expected, strict=False):
        assert ends(getattr(found, name)) == pytest.approx([value] * 2, rel=1e-9, abs=0)
