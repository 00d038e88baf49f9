import numpy as np
import pytest
from scipy import special

from robrel_jax.numerics import draws


def test_normal_quantiles_hold_as_far_as_a_draw_reaches():
    logits = np.linspace(-draws.MOST_LOGIT, draws.MOST_LOGIT, 20_001).astype(np.float32)
    exact = -np.sign(logits) * special.ndtri(special.expit(-np.abs(logits.astype(float))))
    np.testing.assert_allclose(draws.normal_at(logits), exact, rtol=0, atol=1e-5)


@pytest.mark.parametrize("p", [0.001, 0.025, 0.5, 0.999])
def test_sample_quantiles_are_order_statistics(p):
    values = np.random.default_rng(0).normal(size=(2, 4000))
    found, errors = draws.sample_quantiles(values, np.array([[p], [p / 2]]))
    assert found[:, 0].tolist() == [np.quantile(values[i], p / (1 + i), method="inverted_cdf") for i in range(2)]
    assert (errors > 0).all()
