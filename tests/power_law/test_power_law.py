import datetime

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import MODELS
from oracles import assert_transforms
from scipy import stats

import robrel_jax as rr
from robrel_jax.power_law import Band, Prior, Weight, analyse, back_test, hellinger

SLIDES = Band(Weight(0.8, 0.4, 0.17), Weight(3.8, 3.4, 1.17))


def ends(bounds):
    return np.array([bounds.lower, bounds.upper])


def test_coal_matches_independent_quadrature():
    result = rr.run(MODELS / "coal-mine/model.toml")
    assert result.row("count")[3:5] == pytest.approx((172.9579782, 194.670642), rel=1e-8)
    assert result.row("expected_failures", at=1973)[3:5] == pytest.approx((4.527926642, 5.732890976), rel=1e-8)
    assert result.row("predicted_failures", at=1968)[3:5] == (1, 11)
    years = np.loadtxt(MODELS / "coal-mine/coal.csv", skiprows=1)
    assert result.row("back_test_observed", "from 1900").upper == np.sum((years > 1900) & (years <= 1910))


@pytest.mark.parametrize("failures", [[], [3.0], [0.5, 2, 2, 6, 7.5, 9]])
def test_no_band_gives_the_conjugate_posterior(failures):
    found, n = analyse(failures, 10, Prior(4, 0.8), forecast=[11, 1e9]), len(failures)
    decay = 1 / 0.8 - np.sum(np.log(np.array(failures) / 10))
    expected = (n + 1) / 1.25, (n + 1) / decay, stats.gamma.sf(decay, n + 1)
    for bounds, value in zip((found.count, found.shape, found.deteriorating), expected, strict=True):
        np.testing.assert_allclose(ends(bounds), value, rtol=1e-8)
    growth = (1 - np.log(1.1) / decay) ** -(n + 1) - 1
    np.testing.assert_allclose(ends(found.expected_failures), [[expected[0] * growth, np.inf]] * 2, rtol=1e-8)


@pytest.mark.slow
def test_a_fleet_matches_a_grid_and_priors_inside_the_band_stay_inside():
    times = np.array([1, 2.5, 3, 6, 7, 9])
    limits = np.array([10, 4, 7.5])
    random = np.random.default_rng(0)
    found = analyse(times, limits, Prior(3, 1), SLIDES, forecast=[13, 15], level=0.9)
    m, b = np.meshgrid(np.exp(np.linspace(-5, 3.5, 400)), np.exp(np.linspace(-4, 2.5, 400)), sparse=True)
    base = (m * b) ** 7 * np.exp(
        -m / 3 - b + (b - 1) * np.log(times / 10).sum() - m * sum((end / 10) ** b for end in limits)
    )
    weights = m**-0.2 * b**-0.6 * np.exp(-0.17 * m * b), m**2.8 * b**2.4 * (m**1.17 + b**1.17)
    future = m * (1.5**b - 1.3**b)

    def summary(weight):
        mass = base * weight / np.sum(base * weight)
        return np.array([np.sum(mass * value) for value in (m, b, future)]), np.cumsum(
            [np.sum(mass * stats.poisson.pmf(k, future)) for k in range(25)]
        )

    (low, low_cdf), (high, high_cdf) = map(summary, weights)
    np.testing.assert_allclose(
        [ends(found.count), ends(found.shape), ends(found.expected_failures)[:, 1]],
        np.transpose([low, high]),
        rtol=1e-6,
    )
    assert ends(found.predicted_failures)[:, 1].tolist() == [np.argmax(low_cdf >= 0.05), np.argmax(high_cdf >= 0.95)]
    for _ in range(4):
        means = summary(sum(random.exponential() * weight ** random.random() for weight in weights))[0]
        assert np.all((low <= means) & (means <= high))


@pytest.mark.slow
def test_predictive_limits_far_beyond_the_walk():
    random, times = np.random.default_rng(0), np.linspace(0.01, 1, 6000)
    found = analyse(times, 1, Prior(5000, 1), forecast=[2])
    count = random.gamma(6001, 1 / 1.0002, 400_000)
    shape = random.gamma(6001, 1 / (1 - np.log(times).sum()), 400_000)
    np.testing.assert_allclose(
        ends(found.predicted_failures)[:, 0],
        np.quantile(random.poisson(count * (2**shape - 1)), [0.025, 0.975]),
        atol=4,
    )


@pytest.mark.slow
def test_hellinger_distances():
    np.testing.assert_allclose(hellinger(Prior(495.5, 0.79), SLIDES), [0.7107, 0.7372], atol=5e-5)
    for distance in (0.0, 0.01, 0.7):
        np.testing.assert_allclose(hellinger(Prior(20, 2), distance), distance, atol=1e-6)


@pytest.mark.slow
def test_dates_and_the_back_test():
    days, first = np.array([10, 25, 50, 61, 80, 95]), datetime.date(2020, 1, 1)
    dates = [first + datetime.timedelta(int(day)) for day in (*days, 100, 60)]
    tested = back_test(dates[:6], dates[6], Prior(5, 1), SLIDES, start=first, cutoffs=dates[7:], ahead=[20, 50])
    then = analyse(days[:3], 60, Prior(3, 1), SLIDES, forecast=[80, 110])
    np.testing.assert_allclose(ends(tested.expected_failures)[:, 0], ends(then.expected_failures))
    assert (tested.observed_failures[0, 0], tested.seen.tolist()) == (2, [[True, False]])


@pytest.mark.slow
def test_jit_vmap_and_gradients():
    def bounds(p):
        found = analyse(jnp.stack([p[0], 4.0, 7.0]), p[1], Prior(p[2], 1.0), p[3], forecast=[12.0])
        return jnp.stack([found.count.lower, found.deteriorating.upper, found.expected_failures.upper[0]])

    assert_transforms(bounds, [1.5, 10, 4, 0.2])


def test_bad_input():
    for arguments, message in [
        (([1, 14.5], 10), "14.5, after end"),
        (([0, 1], 10), "not after start"),
        (([1], datetime.date(2020, 1, 1)), "give start"),
    ]:
        with pytest.raises(rr.InputError, match=message):
            analyse(*arguments, Prior(3, 1))
