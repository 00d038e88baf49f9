import jax
import numpy as np
import pytest
from scipy import special

from robrel_jax.numerics import draws


def test_normal_quantiles_hold_as_far_as_a_draw_reaches():
    logits = np.linspace(-draws.MOST_LOGIT, draws.MOST_LOGIT, 20_001).astype(np.float32)
    exact = -np.sign(logits) * special.ndtri(special.expit(-np.abs(logits.astype(float))))
    np.testing.assert_allclose(draws.normal_at(logits), exact, rtol=0, atol=1e-5)


def test_the_quick_exponential_and_its_derivatives_have_thirteen_digits():
    x = np.concatenate([np.linspace(-700, 700, 20_001), np.log(2) * np.arange(-9.5, 10), [np.nan]])
    for function in (draws.quick_exp, jax.grad(draws.quick_exp), jax.grad(jax.grad(draws.quick_exp))):
        np.testing.assert_allclose(jax.jit(jax.vmap(function))(x), np.exp(x), rtol=1e-13)
    np.testing.assert_allclose(draws.quick_exp(np.float32([-70, 0, 70])), np.exp([-70, 0, 70]), rtol=1e-6)


@pytest.mark.parametrize("p", [0.001, 0.025, 0.5, 0.999])
def test_sample_quantiles_are_order_statistics(p):
    values = np.random.default_rng(0).normal(size=(2, 4000))
    found, errors = draws.sample_quantiles(values, np.array([[p], [p / 2]]))
    assert found[:, 0].tolist() == [np.quantile(values[i], p / (1 + i), method="inverted_cdf") for i in range(2)]
    assert (errors > 0).all()
