import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from oracles import assert_transforms
from scipy import integrate, stats

import robrel_jax as rr

BASES = {
    "Beta": (dist.Beta(0.5, 160.0), stats.beta(0.5, 160)),
    "Gamma": (dist.Gamma(2.5, 3.0), stats.gamma(2.5, scale=1 / 3)),
    "Normal": (dist.Normal(1.0, 2.0), stats.norm(1, 2)),
    "LogNormal": (dist.LogNormal(-3.0, 1.2), stats.lognorm(1.2, scale=np.exp(-3))),
    "Exponential": (dist.Exponential(4.0), stats.expon(scale=0.25)),
    "Weibull": (dist.Weibull(2.0, 0.7), stats.weibull_min(0.7, scale=2)),
    "Cauchy": (dist.Cauchy(1.0, 2.0), stats.cauchy(1, 2)),
    "Gumbel": (dist.Gumbel(1.0, 2.0), stats.gumbel_r(1, 2)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", BASES)
def test_power_edges_match_scipy_far_into_the_tails(name):
    base, peer = BASES[name]
    far = 1e-7 if name == "Gumbel" else 1e-40
    x = np.array([*peer.ppf([far, 1e-4, 0.3]), *peer.isf([0.3, 1e-4, far])])

    @jax.jit
    def edges(power):
        band = rr.DistortedBand(base, power=power)
        return [(edge.log_prob(x), edge.cdf(x), edge.icdf(edge.cdf(x[:4]))) for edge in (band.lower, band.upper)]

    below = np.log(peer.cdf(x))
    above = np.where(peer.cdf(x) < 0.5, np.log1p(-np.minimum(peer.cdf(x), 0.5)), np.log(peer.sf(x)))
    for (log_prob, cdf, back), tail, expected in zip(
        edges(1.7), (above, below), (-np.expm1(1.7 * above), np.exp(1.7 * below)), strict=True
    ):
        np.testing.assert_allclose(log_prob, peer.logpdf(x) + np.log(1.7) + 0.7 * tail, rtol=1e-8)
        np.testing.assert_allclose(cdf, expected, rtol=1e-8)
        np.testing.assert_allclose(back, x[:4], rtol=1e-8)


@pytest.mark.slow
def test_edges_sample_and_differentiate():
    edge = rr.DistortedBand(dist.Weibull(2.0, 1.5), power=3).upper
    assert (
        stats.kstest(
            jax.jit(lambda key: edge.sample(key, (4000,)))(jax.random.key(0)), stats.exponweib(3, 1.5, scale=2).cdf
        ).pvalue
        > 0.01
    )

    def values(p):
        edge = rr.DistortedBand(dist.Gamma(p[0], p[1]), power=p[2]).lower
        return jnp.stack([edge.log_prob(0.4), edge.cdf(0.4), edge.icdf(0.3)])

    assert_transforms(values, [2.5, 3.0, 1.4])


@pytest.mark.slow
def test_skew_edges_are_skew_normal():
    band = rr.DistortedBand(dist.Normal(1.0, 2.0), skew=(0.5, 4))
    x = np.array([-1.0, 0.5, 1.2, 6, 14])
    for edge, skew in ((band.lower, -0.5), (band.upper, 4)):
        log_prob, cdf, quantile = jax.jit(lambda edge: (edge.log_prob(x), edge.cdf(x), edge.icdf(0.2)))(edge)
        peer = stats.skewnorm(skew, 1, 2)
        np.testing.assert_allclose(
            np.hstack([log_prob, cdf, quantile]), [*peer.logpdf(x), *peer.cdf(x), peer.ppf(0.2)], rtol=1e-7
        )


@pytest.mark.slow
def test_a_users_own_distortions_are_checked_and_used():
    base = dist.Exponential(1.0)
    own = rr.DistortedBand(base, distortions=(lambda u: 1 - (1 - u) ** 2, lambda u: u**2))
    same = rr.DistortedBand(base, power=2)
    summary = jax.jit(lambda edge: jnp.stack([edge.log_prob(0.7), edge.cdf(1e-12), edge.icdf(0.9)]))
    np.testing.assert_allclose(
        [summary(own.lower), summary(own.upper)], [summary(same.lower), summary(same.upper)], rtol=1e-7
    )
    for pair, message in [
        ((jnp.square, jnp.square), "not concave"),
        ((jnp.sqrt, jnp.sqrt), "not convex"),
        ((lambda u: u / 2, jnp.square), r"h\(1\) = 1"),
    ]:
        with pytest.raises(rr.InputError, match=message):
            rr.DistortedBand(base, distortions=pair)
    with pytest.raises(rr.InputError, match="continuous"):
        rr.DistortedBand(dist.Poisson(2.0), power=2)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_bergers_table():
    x = np.array([0, 1, 2, 4.5, 10])

    def means(base):
        band = rr.DistortedBand(base, power=1)
        return jax.vmap(lambda x: band.posterior(lambda theta: -((x - theta) ** 2) / 2).mean().upper)(x)

    np.testing.assert_allclose(means(dist.Normal(0.0, np.sqrt(2.19))), [0, 0.69, 1.37, 3.09, 6.87], atol=5e-3)
    np.testing.assert_allclose(means(dist.Cauchy(0.0, 1.0)), [0, 0.5542, 1.2822, 4.0057, 9.7958], atol=5e-5)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_sharp_and_remote_likelihoods_match_mpmath():
    @jax.jit
    def summary(x, noise):
        posterior = rr.DistortedBand(dist.Normal(0.0, 1.0), power=1.5).posterior(
            lambda theta: -(((x - theta) / noise) ** 2) / 2
        )
        return posterior.mean(), posterior.credible(0.9), posterior.cdf(x)

    for x, noise in ((0.3, 1e-6), (40, 0.5), (-300, 0.01), (1, 2)):
        mean, credible, cdf = summary(float(x), float(noise))
        for side, sign in (("lower", -1), ("upper", 1)):

            def log_density(t, x=x, noise=noise, sign=sign):
                return -t * t / 2 + mpmath.log(mpmath.ncdf(sign * t)) / 2 - ((x - t) / noise) ** 2 / 2

            found = float(getattr(mean, side))
            points = found + min(noise, 1) * np.linspace(-12, 12, 9)

            def mass(function=lambda t: 1, up_to=np.inf, points=points, found=found, log_density=log_density):
                return mpmath.quad(
                    lambda t: function(t) * mpmath.exp(log_density(t) - log_density(mpmath.mpf(found))),
                    np.minimum(points, up_to).tolist(),
                )

            assert float(mass(lambda t, found=found: t - found) / mass()) == pytest.approx(0, abs=1e-6 * noise)
            assert float(mass(up_to=float(getattr(credible, side))) / mass()) == pytest.approx(
                0.5 + 0.45 * sign, abs=1e-6
            )
            assert float(mass(up_to=x) / mass()) == pytest.approx(float(cdf.lower if sign > 0 else cdf.upper), abs=1e-6)
        assert mean.converged and credible.converged


@pytest.mark.slow
def test_priors_inside_a_band_give_posteriors_inside_its_bounds():
    @jax.jit
    def bounds(power, count, exposure):
        posterior = rr.DistortedBand(dist.Weibull(1.0, 1.5), power=power).posterior(
            lambda x: count * jnp.log(x) - exposure * x
        )
        return posterior.mean(), posterior.mean(lambda x: (x - 1) ** 2), posterior.quantile(0.8)

    random, x = np.random.default_rng(0), np.linspace(1e-5, 8, 40_001)
    peer = stats.weibull_min(1.5)
    for _ in range(12):
        power = random.uniform(1.1, 4)
        count = float(random.integers(1, 6))
        exposure = random.uniform(0.5, 6)
        found = bounds(power, count, exposure)
        for _ in range(12):
            powers, mix = random.uniform(1, power, 2), random.dirichlet([0.3] * 3)
            prior = peer.pdf(x) * (
                mix[0] * powers[0] * peer.sf(x) ** (powers[0] - 1)
                + mix[1] * powers[1] * peer.cdf(x) ** (powers[1] - 1)
                + mix[2]
            )
            mass = prior * x**count * np.exp(-exposure * x)
            mass /= mass.sum()
            values = mass @ x, mass @ (x - 1) ** 2, np.interp(0.8, np.cumsum(mass) - mass / 2, x)
            assert all(one.lower - 1e-6 <= value <= one.upper + 1e-6 for one, value in zip(found, values, strict=True))


@pytest.mark.slow
def test_a_mean_that_does_not_exist_and_a_nan_likelihood_are_reported():
    with pytest.warns(rr.ConvergenceWarning):
        assert rr.DistortedBand(dist.Cauchy(), power=1.2).posterior().mean().upper == np.inf
    with pytest.raises(rr.InputError, match="NaN"):
        rr.DistortedBand(dist.Normal(), power=1.2).posterior(jnp.log).mean()


@pytest.mark.slow
@pytest.mark.unoptimised
def test_posterior_derivatives():
    def bounds(p):
        posterior = rr.DistortedBand(dist.LogNormal(p[0], 1.0), power=p[1]).posterior(
            lambda x: 3 * jnp.log(x) - p[2] * x
        )
        return jnp.stack([posterior.mean().lower, posterior.quantile(0.9).upper])

    assert_transforms(bounds, [0.4, 1.6, 2.0])


@pytest.mark.slow
@pytest.mark.unoptimised
def test_distances_and_calibration():
    band = rr.DistortedBand(dist.Exponential(2.0), power=1.2)
    np.testing.assert_allclose(band.distance("kolmogorov"), 0.2 / 1.2**6, rtol=1e-9)
    assert round(0.2 / 1.2**6, 5) == 0.06698
    np.testing.assert_allclose(band.distance("hellinger"), 1 - 2 * np.sqrt(1.2) / 2.2, rtol=1e-8)
    calibrated = rr.DistortedBand.at_distance(dist.Exponential(2.0), "kantorovich", 0.1)
    gaps = [
        integrate.quad(lambda x, cdf=cdf: abs(cdf(x) - stats.expon.cdf(2 * x)), 0, 20)[0]
        for cdf in (jax.jit(calibrated.lower.cdf), jax.jit(calibrated.upper.cdf))
    ]
    np.testing.assert_allclose(gaps, 0.1, rtol=1e-6)
    # The lower edge is Exponential(2.4), so both posteriors are Gamma.
    x = np.linspace(0, 5, 200_001)
    widest = np.max(stats.gamma.cdf(5.4 * x, 3) - stats.gamma.cdf(5 * x, 3))
    assert band.posterior(lambda x: 2 * jnp.log(x) - 3 * x).distance("kolmogorov")[0] == pytest.approx(widest, rel=1e-7)


def test_orders():
    low, high = dist.Normal(0.0, 1.0), dist.Normal(1.0, 1.0)
    assert rr.orders.is_stochastically_below(low, high) and not rr.orders.is_stochastically_below(high, low)
    assert rr.orders.is_below_in_likelihood_ratio(low, rr.DistortedBand(low, power=2).upper)
    assert not rr.orders.is_below_in_likelihood_ratio(dist.Cauchy(0.0, 1.0), dist.Cauchy(1.0, 1.0))
    points = np.random.default_rng(0).uniform(0.1, 0.9, (30, 2))
    assert rr.orders.is_mtp2(lambda p: -p[0] * 0.8 ** p[1], points)
    assert not rr.orders.is_mtp2(lambda p: jnp.log(1 - (1 - p[0]) * (1 - p[1])), points)


@pytest.mark.slow
def test_a_weighted_band_gives_ruggeris_distances_and_the_power_laws_bounds():
    band = rr.WeightedBand(
        [dist.Exponential(1 / 495.5), dist.Exponential(1 / 0.79)],
        lambda p: -0.2 * jnp.log(p[0]) - 0.6 * jnp.log(p[1]) - 0.17 * p[0] * p[1],
        lambda p: 2.8 * jnp.log(p[0]) + 2.4 * jnp.log(p[1]) + jnp.logaddexp(*(1.17 * jnp.log(p))),
        log=True,
    )
    np.testing.assert_allclose(band.distance("hellinger"), [0.7107, 0.7372], atol=5e-5)
    times = np.array([0.1, 0.35, 0.4, 0.8, 0.9])
    posterior = band.posterior(lambda p: jnp.sum(jnp.log(p[0] * p[1]) + (p[1] - 1) * np.log(times)) - p[0])
    weights = rr.power_law.Band(rr.power_law.Weight(0.8, 0.4, 0.17), rr.power_law.Weight(3.8, 3.4, 1.17))
    found = posterior.mean(1)
    expected = rr.power_law.analyse(times, 1, rr.power_law.Prior(495.5, 0.79), weights).shape
    np.testing.assert_allclose([found.lower, found.upper], [expected.lower, expected.upper], rtol=1e-7)
    assert found.method == "exact"


@pytest.mark.slow
def test_a_weighted_band_states_the_error_of_a_mean_with_a_kink():
    band = rr.WeightedBand([dist.Exponential()], lambda p: jnp.exp(-p.sum() / 5), lambda p: p.prod())
    posterior, limits = band.posterior(lambda p: jnp.sum(3 * jnp.log(p) - p)), np.linspace(1, 3, 60)
    found = jax.jit(jax.vmap(lambda limit: posterior.mean(lambda p: jnp.maximum(p[0] - limit, 0))))(limits)
    for bound, shape, rate in ((found.lower, 4, 2.2), (found.upper, 5, 2.0)):
        tails = [stats.gamma.sf(limits * rate, own) for own in (shape + 1, shape)]
        assert np.all(np.abs(bound - (shape / rate * tails[0] - limits * tails[1])) < found.error)
    assert np.max(found.error) < 1e-4


@pytest.mark.slow
def test_a_weighted_band_says_when_its_conditions_fail():
    band = rr.WeightedBand([dist.Normal(), dist.Normal()], lambda p: jnp.exp(-p.sum()), lambda p: jnp.exp(p.sum()))
    with pytest.warns(rr.RobrelWarning, match="not MTP2"):
        assert band.posterior(lambda p: -(p.sum() ** 2)).mean(0).method == "approximate"
    found = (
        rr.WeightedBand([dist.Normal()], band.lower, band.upper)
        .at_distance("kantorovich", 0.5)
        .posterior()
        .quantile(0, 0.9)
    )
    np.testing.assert_allclose([found.lower, found.upper], stats.norm.ppf(0.9) + np.array([-0.5, 0.5]), atol=1e-4)


def counts_model(exposure, count=None):
    rate = numpyro.sample("rate", dist.Exponential(2.0))
    numpyro.sample("count", dist.Poisson(rate * exposure), obs=count)


@pytest.mark.parametrize(
    ("base", "band", "x", "lower", "upper"),
    [
        (dist.Beta(1, 8), {"power": 2}, 0.0, 16, 0),
        (dist.Beta(3, 1), {"power": 2}, 1.0, 0, 6),
        (dist.Beta(1, 8), {"power": 1}, 0.0, 8, 8),
        (dist.Beta(0.5, 1), {"power": 2}, 0.0, np.inf, 1),
        (dist.Beta(0.5, 1), {"power": 3}, 0.0, np.inf, 0),
        (dist.Uniform(2, 6), {"skew": 0.1}, 6.0, 0, 0.5),
    ],
)
def test_an_edge_has_its_limit_at_the_ends_of_the_support(base, band, x, lower, upper):
    band = rr.DistortedBand(base, **band)
    densities = jax.jit(lambda x: jnp.exp(jnp.stack([band.lower.log_prob(x), band.upper.log_prob(x)])))(x)
    np.testing.assert_allclose(densities, [lower, upper], rtol=1e-9)
