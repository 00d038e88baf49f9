import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from oracles import assert_transforms
from scipy import stats

import robrel_jax as rr
from robrel_jax import bis
from robrel_jax.numerics import draws

TABLE_1 = [1.435, 0.276, 3.603, 0.211, 2.996, 7.289, 0.426, 0.124, 1.523, 4.603, 1.696, 0.620, 0.338, 6.351, 1.026]


def mean_exceeds(atoms, t):
    """The textbook alternating sum, in enough digits to survive its cancellation."""
    with mp.workdps(40 + 3 * len(atoms)):
        atoms = [mp.mpf(float(atom)) for atom in atoms]
        return float(mp.fsum(mp.fprod((x - t) / (x - y) for y in atoms if y != x) for x in atoms if x > t))


@pytest.mark.parametrize("size", [1, 2, 7, 300])
@pytest.mark.slow
def test_exact_mean_matches_mpmath(size):
    random = np.random.default_rng(size)
    shapes = [random.random(size), np.exp(3 * random.normal(size=size)), 1e6 - random.pareto(1.0, size)]
    for data, level in zip(shapes, [0.95, 1 - 1e-6, 0.2], strict=True):
        low, high = data.min() - 0.5, data.max() + 40
        found = bis.interval(data, support=(low, high), level=level)
        assert found.converged
        tail = (1 - level) / 2
        assert mean_exceeds([*data, high], float(found.upper)) == pytest.approx(tail, rel=1e-7)
        assert mean_exceeds([*-data, -low], -float(found.lower)) == pytest.approx(tail, rel=1e-7)


@pytest.mark.parametrize("prior_weight", [0, 0.01, 1, 2.5])
@pytest.mark.parametrize(("zeros", "ones"), [(1, 0), (20, 0), (3, 2), (999_996, 4), (1, 1e9)])
def test_two_point_data_give_beta_quantiles(prior_weight, zeros, ones):
    found = bis.intervals(
        [0, 1], ["mean", "exceedance(0)"], counts=[zeros, ones], support=(0, 1), prior_weight=prior_weight
    )
    lower = stats.beta.ppf(0.025, ones, zeros + prior_weight) if ones else 0
    upper = stats.beta.ppf(0.975, ones + prior_weight, zeros) if ones + prior_weight else 0
    for bounds in found:
        np.testing.assert_allclose([bounds.lower, bounds.upper], [lower, upper], rtol=1e-9)


def test_repeated_values_equal_counts():
    repeated = bis.interval(np.repeat([0, 0.2, 0.7], [296, 3, 1]), support=(0, 1))
    counted = bis.interval([0, 0.2, 0.7], counts=[296, 3, 1], support=(0, 1))
    np.testing.assert_allclose([repeated.lower, repeated.upper], [counted.lower, counted.upper], rtol=1e-10)


def test_quantiles_follow_the_binomial_law():
    atoms = np.array([0, *sorted(TABLE_1), np.inf])
    for p in (0.05, 0.5, 0.9):
        found = bis.interval(TABLE_1, bis.quantile(p), support=(0, np.inf), level=0.9)
        low, high = stats.binom.ppf([0.05, 0.95], 15, p).astype(int)
        assert (found.lower, found.upper) == (atoms[low], atoms[high + 1])


@pytest.mark.parametrize("statistics", [["mean", "exceedance(2)"], ["mean", "median"]], ids=["fused", "general"])
def test_the_two_routes_agree(statistics):
    options = {"support": (0, 20), "counts": [1, 3, 1, 40, *[1] * 11], "prior_weight": 0.6}
    exact = bis.intervals(TABLE_1, statistics, **options)
    sampled = bis.intervals(TABLE_1, statistics, method="sampled", draws=100_000, **options)
    for want, got in zip(exact, sampled, strict=True):
        assert abs(got.lower - want.lower) <= 4 * got.lower_error < 0.03 * want.lower
        assert abs(got.upper - want.upper) <= 4 * got.upper_error < 0.03 * want.upper


def test_the_samplers_far_tails_match_the_exact_distribution():
    p = np.array([1e-4, 1e-3, 0.5, 1 - 1e-3, 1 - 1e-4])
    found = bis.statistic_box(TABLE_1, "mean", p, support=(0, 50), method="sampled", draws=1_000_000)
    for atoms, quantiles in [([0, *TABLE_1], found.lower), ([*TABLE_1, 50], found.upper)]:
        reached = np.array([1 - mean_exceeds(atoms, float(t)) for t in quantiles])
        assert np.all(np.abs(reached - p) < 4 * np.sqrt(p * (1 - p) / 1e6))


@pytest.mark.parametrize("shape", [0.05, 1.0, 3.5, 1e6])
def test_gamma_draws(shape):
    values = draws.gamma(draws.stream(draws.root_key(1), np.arange(200_000)), shape)
    assert stats.kstest(np.asarray(values), stats.gamma(shape).cdf).pvalue > 1e-3


def test_cvar_and_a_users_statistic_match_the_papers_sampler():
    data = np.sort(np.random.default_rng(1).lognormal(size=600))
    weights = np.random.default_rng(2).dirichlet(np.ones(601), 10_000)
    top = np.diff(np.maximum(np.cumsum(weights, axis=1), 0.9), prepend=0.9) / 0.1
    cvar = bis.interval(data, "cvar(0.9)", support=(0, 60))
    square = bis.interval(data, lambda atoms, weights: weights @ atoms**2, support=(0, 60))
    for found, shares, power in [(cvar, top, 1), (square, weights, 2)]:
        assert abs(found.lower - np.quantile(shares @ np.r_[0, data] ** power, 0.025)) < 6 * found.lower_error
        assert abs(found.upper - np.quantile(shares @ np.r_[data, 60] ** power, 0.975)) < 6 * found.upper_error


@pytest.mark.slow
def test_monte_carlo_error_is_calibrated_and_a_seed_fixes_the_result():
    def run(seed):
        return bis.interval(TABLE_1, support=(0, 50), method="sampled", draws=2000, seed=seed)

    found = jax.vmap(run)(np.arange(200))
    assert np.std(found.upper) == pytest.approx(float(np.mean(found.upper_error)), rel=0.2)
    assert run(7).upper == pytest.approx(float(found.upper[7]), rel=1e-6)


def test_infinite_supports_and_one_sided_intervals():
    for method in ("exact", "sampled"):
        found = bis.interval(TABLE_1, support=(-np.inf, np.inf), method=method)
        assert (found.lower, found.upper, found.error) == (-np.inf, np.inf, 0)
    one_sided = bis.interval(TABLE_1, support=(0, 50), level=0.95, sides="upper")
    assert one_sided.lower == 0
    assert one_sided.upper == pytest.approx(float(bis.interval(TABLE_1, support=(0, 50), level=0.9).upper))
    bootstrap = bis.interval(TABLE_1, support=(0, np.inf), prior_weight=0)
    assert mean_exceeds(TABLE_1, float(bootstrap.upper)) == pytest.approx(0.025)


def test_importance_weights_multiply_the_values():
    weighted = bis.interval(TABLE_1, weights=np.full(15, 0.5), support=(0, 25))
    assert 2 * weighted.upper == pytest.approx(float(bis.interval(TABLE_1, support=(0, 50)).upper))


@pytest.mark.slow
@pytest.mark.unoptimised
def test_data_sets_of_different_lengths_in_one_call():
    datasets = [TABLE_1, [3.0, 3.0, 1.0], TABLE_1[:9]]

    def run(data, counts=None):
        return jnp.stack([b.upper for b in bis.intervals(data, ["mean", "cvar(0.5)"], counts=counts, support=(0, 9))])

    np.testing.assert_allclose(jax.vmap(run)(*bis.pad(datasets)), [run(data) for data in datasets], rtol=1e-9)


def test_probability_boxes():
    at = np.array([-1, 0.2, 0.211, 1.0, 8.0, 10.0])
    box = bis.probability_box(TABLE_1, at, support=(0, 10))
    np.testing.assert_allclose(16 * np.array([box.lower, box.upper]), [[0, 1, 2, 6, 15, 16], [0, 2, 3, 7, 16, 16]])
    random = bis.probability_box_draws(TABLE_1, at, support=(0, 10), draws=5000)
    np.testing.assert_array_equal(random.upper[:, 1], random.lower[:, 2])  # the edges touch at each observation
    assert stats.kstest(np.asarray(random.lower[:, 3]), stats.beta(6, 10).cdf).pvalue > 1e-3


def test_strata():
    parts = {
        "calm": bis.Stratum(0.9, range=(0, 0)),
        "wind": bis.Stratum(0.05, [0, 1], counts=[18, 2]),
        "ice": bis.Stratum(0.04, [0, 1], counts=[5, 5]),
    }
    found = bis.strata(parts, support=(0, 1))
    wind, ice = stats.beta(3, 18), stats.beta(6, 5)
    assert found.summed.upper == pytest.approx(0.05 * wind.ppf(0.975) + 0.04 * ice.ppf(0.975) + 0.01)
    total = 0.05 * wind.rvs(10**6, random_state=0) + 0.04 * ice.rvs(10**6, random_state=1) + 0.01
    assert abs(found.joint.upper - np.quantile(total, 0.975)) < 4 * found.joint.upper_error
    assert found.summed.lower < found.joint.lower < found.joint.upper < found.summed.upper


@pytest.mark.slow
@pytest.mark.unoptimised
def test_strata_of_unlike_sizes_under_jit_vmap_and_grad():
    rng = np.random.default_rng(0)
    data = {"few": rng.uniform(size=5), "many": rng.uniform(size=700), "some": rng.uniform(size=30).round(1)}

    def found(scale):
        parts = {name: bis.Stratum(1 / 3, scale * values) for name, values in data.items()}
        return bis.strata(parts, support=(0, 2), draws=2000)

    for name, own in found(1.0).strata.items():
        assert own.upper == pytest.approx(float(bis.interval(data[name], support=(0, 2)).upper), rel=1e-9)
    draws = [rng.dirichlet(np.ones(one.size + 1), 20_000) @ np.append(one, 2) for one in data.values()]
    joint = found(1.0).joint
    assert abs(joint.upper - np.quantile(sum(draws) / 3, 0.975)) < 4 * joint.upper_error

    summed = jax.jit(jax.vmap(jax.value_and_grad(lambda scale: found(scale).summed.upper)))
    values, slopes = summed(np.array([1 - 1e-5, 1, 1 + 1e-5]))
    assert values[1] == pytest.approx(float(found(1.0).summed.upper), rel=1e-9)
    assert slopes[1] == pytest.approx(float(values[2] - values[0]) / 2e-5, rel=1e-5)


def test_more_strata_do_not_add_loops_to_compile():
    def loops(count):
        def total(level):
            parts = {str(i): bis.Stratum(1 / count, np.linspace(0, 1, 5 + 20 * i)) for i in range(count)}
            return bis.strata(parts, support=(0, 1), level=level, draws=1000).joint.upper

        return jax.jit(total).lower(0.9).as_text().count("stablehlo.while")

    assert loops(6) == loops(2) > 0


@pytest.mark.parametrize("bulk", [0, 400])
@pytest.mark.slow
@pytest.mark.unoptimised
def test_jit_vmap_and_gradients(bulk):
    others = np.random.default_rng(0).uniform(1, 6, bulk)

    def bounds(p):
        found = bis.interval(jnp.append(p[:3], others), support=(p[3], p[4]), level=p[5], prior_weight=p[6])
        return jnp.stack([found.lower, found.upper])

    assert_transforms(bounds, [1.0, 3.4, 7.0, 0.5, 20.0, 0.9, 1.5])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([1, 2, 12.5], {}, r"data\[2\] is 12.5, outside the support"),
        ([1, None], {}, r"data\[1\] is missing"),
        ([], {}, "empty"),
        ([1], {"statistic": "quantile(95)"}, "strictly between 0 and 1"),
        ([1], {"statistic": "maen"}, "Did you mean 'mean'"),
        ([1], {"statistic": "cvar(0.9)", "method": "exact"}, "no exact route"),
        ([1], {"draws": 1e9}, "10,000,000"),
        ([1], {"counts": [0.5]}, "whole number"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises(rr.InputError, match=message):
        bis.interval(data, support=(0, 10), **options)
