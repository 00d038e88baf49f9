import math

import jax.numpy as jnp
import numpy as np
import pytest
from oracles import assert_transforms
from scipy import integrate, stats

import robrel_jax as rr
from robrel_jax import Interval, PriorSet, common_cause
from robrel_jax.common_cause.expectations import group_share

CIRCUIT = ([24, 14], PriorSet([0.82, 0.18], Interval(0, 15)), [7, 4], 12, [0.3856, 0.3279])


def share(shapes, j):
    sizes = np.arange(1, shapes.shape[-1] + 1)
    z = np.arange(-45, 60, 0.2)[:, None]
    log_integrand = z - np.log1p(j * np.exp(z)) - np.log1p(sizes * np.exp(z)) @ np.atleast_2d(shapes).T
    return shapes[..., j - 1] * integrate.trapezoid(np.exp(log_integrand), dx=0.2, axis=0)


def test_published_example():
    found = common_cause.pair(*CIRCUIT, shared_strength=Interval(0, 10)).common_rate
    assert (found.lower, found.upper) == pytest.approx((0.1960619, 0.2446617), abs=1e-7)


@pytest.mark.parametrize(
    ("order", "published"), [(2, [0.212, 0.227, 0.057, 0.128, 0.260]), (6, [0.237, 0.266, 0.002, 0.194, 0.245])]
)
@pytest.mark.slow
def test_taylor_scheme_reproduces_the_paper(order, published):
    found = common_cause.pair(*CIRCUIT, shared_strength=Interval(0, 10), taylor_order=order)
    f, rate = found.common_share, found.common_rate
    assert [f.lower, f.upper, found.taylor_error, rate.lower, rate.upper] == pytest.approx(published, abs=1e-3)
    assert rate.lower < 0.1960619 < 0.2446617 < rate.upper


@pytest.mark.parametrize("shared", [True, False])
def test_pair_bounds_hold_and_are_attained(shared):
    random = np.random.default_rng(3)
    for _ in range(25):
        counts, failures = random.integers([1, 0], 12), random.integers(0, 40, 2)
        exposures = 10 ** random.uniform(0, 2, 2)
        ends = np.sort(random.random((2, 6)) ** 2 * [1, 50, 2, 2, 300, 300], axis=0)
        ends[:, 5] = ends[:, 4] if shared else ends[:, 5]
        t, s, *v, u0, u1 = (Interval(*pair) for pair in ends.T)
        priors = v if shared else [PriorSet(v[0], u0), PriorSet(v[1], u1)]
        alpha = PriorSet([Interval(0, 1), t], s)
        found = common_cause.pair(counts, alpha, failures, exposures, priors, shared_strength=u0 if shared else None)

        def rates(x, counts=counts, failures=failures, exposures=exposures):
            total = (failures + x[:, 4:] * x[:, 2:4]) / (exposures + x[:, 4:])
            common = share(counts + x[:, 1:2] * np.c_[1 - x[:, 0], x[:, 0]], 2) * total.sum(axis=1)
            return np.c_[common, total - common[:, None]]

        x = ends[0] + (ends[1] - ends[0]) * np.clip(random.uniform(-0.7, 1.7, (1500, 6)), 0, 1)
        x[:, 5] = x[:, 4] if shared else x[:, 5]
        inside = rates(x)
        for side, at, sign in [("lower", "argmin", 1), ("upper", "argmax", -1)]:
            bounds = np.append(getattr(found.common_rate, side), getattr(found.independent_rate, side))
            assert np.all(sign * (inside - bounds) >= -1e-10)
            points = [
                np.column_stack(
                    [np.atleast_2d(p["alpha"].mean)[:, 1], p["alpha"].strength]
                    + [np.atleast_2d(part) for part in (p["rates"].mean, p["rates"].strength)]
                )
                for p in (getattr(found.common_rate, at), getattr(found.independent_rate, at))
            ]
            points = np.vstack(points)
            assert np.all((points >= ends[0] - 1e-12) & (points <= ends[1] + 1e-12))
            np.testing.assert_allclose(np.diag(rates(points)), bounds, rtol=1e-9, atol=1e-12)


@pytest.mark.slow
@pytest.mark.unoptimised
@pytest.mark.parametrize("size", [2, 5, 16])
def test_group_bounds_hold_and_are_attained(size):
    random = np.random.default_rng(size)
    centre = random.dirichlet(np.ones(size))
    counts = random.poisson(1.0, size) + np.eye(size)[0]
    low = centre / 2
    high = np.minimum(2 * centre, 1)
    found = common_cause.group(counts, PriorSet(Interval(low, high), Interval(0, 80)), 3, 2, PriorSet(1.5, 4))
    means = low + (1 - low.sum()) * random.dirichlet(30 * centre, 3000)
    means = means[np.all(means <= high, axis=1)]
    assert len(means) > 10
    shapes = counts + 80 * random.random((len(means), 1)) ** 3 * means
    for j in range(1, size + 1):
        factor, rate = 1.5 * j / math.comb(size - 1, j - 1), found.event_rate
        inside = factor * share(shapes, j)
        assert rate.lower[j - 1] - 1e-12 <= inside.min() <= inside.max() <= rate.upper[j - 1] + 1e-12
        at = rate.argmax["alpha"]
        assert at.mean[j - 1].sum() == pytest.approx(1)
        attained = factor * share(np.asarray(counts + at.strength[j - 1] * at.mean[j - 1]), j)
        assert attained[0] == pytest.approx(float(rate.upper[j - 1]), rel=1e-9)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_settling_the_means_agrees_with_a_search_of_the_whole_simplex():
    counts = np.array([3.0, 1, 0, 2])
    prior = PriorSet(rr.Simplex([0.3, 0.05, 0.02, 0.0], [0.9, 0.3, 0.2, 0.25]), Interval(0.5, 30))
    searched = rr.bound(lambda one: group_share(counts + one.strength * one.mean, 3), prior)
    settled = common_cause.group(counts, prior, 1, 1, PriorSet(1, 1)).event_rate
    np.testing.assert_allclose([searched.lower, searched.upper], [settled.lower[2], settled.upper[2]], rtol=1e-9)


@pytest.mark.parametrize("testing", ["staggered", "non-staggered"])
def test_event_rates_add_up_and_convert_back(testing):
    precise = common_cause.group([9, 2, 0.5], PriorSet([0.9, 0.07, 0.03], 5), 4, 8, PriorSet(0.5, 1), testing=testing)
    assert precise.event_rate.upper @ np.array([1, 2, 1]) == pytest.approx(0.5, rel=1e-10)
    rates = common_cause.event_rates(0.5, [0.9, 0.07, 0.03], testing=testing)
    assert rates[2] == pytest.approx(0.015 if testing == "staggered" else 0.045 / 1.13)
    total, alpha = common_cause.alpha_factors(rates, testing=testing)
    np.testing.assert_allclose([total, *alpha], [0.5, 0.9, 0.07, 0.03])


def test_point_example():
    independent, common = common_cause.pair_event_rates([3, 5], 0.15)
    assert [common, *independent] == pytest.approx([1.043, 1.957, 3.957], abs=5e-4)
    totals, alpha2 = common_cause.pair_alpha_factors(independent, common)
    assert [*totals, alpha2] == pytest.approx([3, 5, 0.15])


def test_probability_of_a_negative_rate_matches_simulation():
    found = common_cause.negative_rate_probability(
        [24, 14], PriorSet([0.82, 0.18], 0), [7, 4], 12, [1, 1], shared_strength=0
    )
    laws = [stats.beta(14, 24), stats.gamma(7), stats.gamma(4)]
    alpha, a, b = (law.rvs(400_000, random_state=seed) for seed, law in enumerate(laws))
    common = alpha / (1 + alpha) * (a + b)
    assert found == pytest.approx([np.mean(a < common), np.mean(b < common)], abs=3e-3)
    assert found[1] == pytest.approx(0.27, abs=5e-3)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_jit_vmap_and_gradients():
    def bounds(p):
        alpha = PriorSet([Interval(0.5, 1), Interval(p[2], p[3])], Interval(p[4], p[5]))
        means = [p[10], Interval(0.4, p[11])]
        pair = common_cause.pair(p[:2], alpha, p[6:8], p[8:10], means, shared_strength=Interval(0.1, p[12]))
        group = common_cause.group(p[:2], alpha, p[7], p[9], PriorSet(means[1], Interval(1, p[12])))
        parts = [pair.common_rate, pair.independent_rate, group.event_rate]
        return jnp.hstack([end for part in parts for end in (part.lower, part.upper)])

    assert_transforms(bounds, [9, 1, 0.05, 0.2, 1, 20, 0.5, 45, 2, 30, 0.9, 0.5, 60])


def test_bad_input():
    with pytest.raises(rr.InputError, match="2 to 16"):
        common_cause.group(np.ones(17), rr.conjugate.vacuous(), 1, 1, PriorSet(1, 1))
    with pytest.raises(rr.InputError, match="testing is 'stagered'"):
        common_cause.group([1, 1], rr.conjugate.vacuous(), 1, 1, PriorSet(1, 1), testing="stagered")
    with pytest.raises(rr.InputError, match="strength=None"):
        common_cause.pair(*CIRCUIT[:4], [PriorSet(1, 2)] * 2, shared_strength=3)
