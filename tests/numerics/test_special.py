import itertools

import jax
import mpmath as mp
import numpy as np
import pytest
from scipy import stats

from robrel_jax.common_cause.expectations import group_share, pair_share
from robrel_jax.numerics import special

SHAPES = [1e-6, 1e-3, 0.3, 1.0, 7.5, 16.0, 900.0, 1e7]
LOGITS = np.array([-25.0, -3.0, 0.1, 3.0, 25.0])
mp.mp.dps = 30


def log_tail(log_density, z, centre, width, lower):
    """The tail's integral in z, by mpmath, cut at every scale around both z and the density's bend."""
    steps = [width * 4**k for k in range(-1, 16)]
    cuts = {mp.mpf(c) + sign * step for c in (z, centre) for sign in (-1, 1) for step in steps}
    top = log_density(mp.mpf(z))
    cuts = sorted({mp.mpf(z), *(c for c in cuts if (c < z) == lower)}, reverse=bool(lower))
    total = 0
    for near, far in itertools.pairwise(cuts):
        total += abs(mp.quad(lambda t: mp.exp(log_density(t) - top), [near, far], method="gauss-legendre"))
        if log_density(far) - top < -60:
            break
    return float(top + mp.log(total))


def gamma_reference(a, z, lower):
    a = mp.mpf(a)
    if a < 1e3:
        ends = (0, mp.exp(z)) if lower else (mp.exp(z), mp.inf)
        return float(mp.log(mp.gammainc(a, *ends, regularized=True)))
    norm = mp.loggamma(a)
    return log_tail(lambda t: a * t - mp.exp(t) - norm, z, mp.log(a), 1 / mp.sqrt(a), lower)


def beta_reference(a, b, z, lower):
    a, b = mp.mpf(a), mp.mpf(b)
    norm = mp.log(mp.beta(a, b))
    width = mp.sqrt(1 / (a + 1) + 1 / (b + 1))
    centre = mp.log((a + 1) / (b + 1))
    return log_tail(lambda t: a * t - (a + b) * mp.log1p(mp.exp(t)) - norm, z, centre, width, lower)


@pytest.mark.parametrize("shape", SHAPES)
def test_gamma_tails_and_quantiles_match_mpmath(shape):
    z = special.gamma_log_quantile(shape, LOGITS)
    tails = special.gamma_log_tails(shape, z)
    for i, target in enumerate(LOGITS):
        expected = gamma_reference(shape, float(z[i]), target < 0)
        assert float(tails[int(target > 0)][i]) == pytest.approx(expected, abs=2e-9)
        assert expected == pytest.approx(-np.logaddexp(0, abs(target)), abs=2e-9)


@pytest.mark.parametrize(("a", "b"), list(itertools.combinations_with_replacement([1e-6, 0.3, 7.5, 900.0, 1e7], 2)))
def test_beta_tails_and_quantiles_match_mpmath(a, b):
    z = special.beta_logit_quantile(a, b, LOGITS)
    tails = special.beta_log_tails(a, b, z)
    np.testing.assert_allclose(special.beta_logit_quantile(b, a, -LOGITS), -z, rtol=1e-8, atol=1e-9)
    for i, target in enumerate(LOGITS):
        expected = beta_reference(a, b, float(z[i]), target < 0)
        assert float(tails[int(target > 0)][i]) == pytest.approx(expected, abs=1e-8)
        assert expected == pytest.approx(-np.logaddexp(0, abs(target)), abs=1e-8)


def test_quantiles_match_scipy_at_random_shapes():
    random = np.random.default_rng(0)
    a, b = 10 ** random.uniform(-1.5, 6, (2, 3000))
    p = random.uniform(1e-4, 1 - 1e-4, 3000)
    np.testing.assert_allclose(special.gamma_quantile(a, p), stats.gamma.ppf(p, a), rtol=1e-9)
    np.testing.assert_allclose(special.beta_quantile(a, b, p), stats.beta.ppf(p, a, b), rtol=1e-8)


@pytest.mark.slow
def test_quantiles_have_first_and_second_derivatives_in_the_shape():
    def reference(a):
        return mp.findroot(lambda x: mp.gammainc(a, 0, x, regularized=True) - mp.mpf("0.9"), 4.6)

    slope = jax.grad(special.gamma_quantile)
    assert slope(2.5, 0.9) == pytest.approx(float(mp.diff(reference, 2.5, h=1e-8)), rel=1e-9)
    assert jax.grad(slope)(2.5, 0.9) == pytest.approx(float(mp.diff(reference, 2.5, 2, h=1e-6)), rel=1e-7)


def test_zero_shapes_take_the_limit_in_values_and_gradients():
    assert jax.value_and_grad(special.gamma_quantile)(0.0, 0.9) == (0, 0)
    assert special.beta_quantile(0.0, 3.0, 0.9) == 0
    assert special.beta_quantile(3.0, 0.0, 0.1) == 1
    value, slope = jax.value_and_grad(special.beta_cdf, 1)(1.0, 0.0, 2.0)
    assert value == pytest.approx(0, abs=1e-15)
    assert slope == pytest.approx(np.logaddexp(0, 2.0))  # 1 − (1 − x)^b


@pytest.mark.parametrize("trials", [1, 4, 12, 13, 300])
@pytest.mark.parametrize(("a", "b"), [(1e-6, 2.0), (2.0, 8.0), (1e7, 0.5), (1e7, 1e7)])
def test_beta_binomial_matches_mpmath(trials, a, b):
    expected = [
        float(mp.binomial(trials, k) * mp.rf(a, k) * mp.rf(b, trials - k) / mp.rf(mp.mpf(a) + b, trials))
        for k in range(trials + 1)
    ]
    found = jax.jit(special.beta_binomial_pmf, static_argnums=0)(trials, a, b)
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-290)


@pytest.mark.parametrize("trials", [3, 20])
def test_beta_binomial_with_no_weight_is_all_or_nothing(trials):
    np.testing.assert_allclose(special.beta_binomial_pmf(trials, 0.0, 0.0, 0.3), [0.7] + [0] * (trials - 1) + [0.3])


@pytest.mark.slow
def test_common_cause_shares_match_mpmath():
    def expected(shapes, j):
        def log_density(z):
            x = mp.exp(z)
            return z - mp.log1p(j * x) - sum(a * mp.log1p(size * x) for size, a in enumerate(shapes, 1))

        bend = -mp.log(1 + sum(shapes))
        return shapes[j - 1] * sum(np.exp(log_tail(log_density, bend, 0, 1, lower)) for lower in (True, False))

    for a1, a2 in itertools.product([1e-6, 0.3, 24.0, 1e7], repeat=2):
        want = expected([a1, a2], 2)
        assert jax.jit(pair_share)(a1, a2) == pytest.approx(want, rel=1e-11)
        assert jax.jit(group_share)(np.array([a1, a2]), 2) == pytest.approx(want, rel=1e-10)
    assert pair_share(24.0, 14.0) == pytest.approx(14 / 38 * float(mp.hyp2f1(1, 15, 39, -1)), rel=1e-14)
    for scale in (1e-5, 1.0, 1e5):
        shapes = scale * np.random.default_rng(1).random(16)
        for j in (1, 16):
            assert jax.jit(group_share)(shapes, j) == pytest.approx(expected(list(shapes), j), rel=1e-10)
