"""The weights of pooled draws, on laws that are known."""

import numpy as np
import pytest
from scipy import stats

from robrel_jax.mcmc.bounded import weights


def pooled(centres, counts, offsets):
    draws = np.random.default_rng(0).normal(np.repeat(centres, counts))
    logs = -((draws - np.c_[centres]) ** 2) / 2 + np.c_[offsets]
    return draws, weights.log_mixture(logs, np.array(counts))


def test_the_mixture_is_found_whatever_constant_each_density_lacks():
    centres, counts = [0.0, 4.0, 2.0], [2000, 6000, 4000]
    draws, mixture = pooled(centres, counts, [0.0, 900.0, -5000.0])
    truth = np.log(stats.norm.pdf(draws[:, None], centres) @ counts)
    assert np.ptp(mixture - truth) < 0.1


def test_fits_that_do_not_overlap_each_serve_their_own_neighbours():
    draws, mixture = pooled([0.0, 500.0], [4000, 4000], [0.0, 1e4])
    for centre in (0.3, 499.7):
        own = weights.normalised((-((draws - centre) ** 2) / 2 - mixture)[None])
        assert weights.suffice(own, 3000) and own[0] @ draws == pytest.approx(centre, abs=0.06)
    assert not weights.suffice(weights.normalised((-((draws - 250) ** 2) / 2 - mixture)[None]), 10)


@pytest.mark.parametrize("shape", [-0.3, 0.2, 0.9])
def test_the_shape_of_a_pareto_tail(shape):
    values = stats.genpareto.ppf((np.arange(40_000) + 0.5) / 40_000, shape)
    assert weights.pareto_k(values) == pytest.approx(shape, abs=0.02)


def test_no_weight_at_all_is_no_effective_draw():
    assert weights.effective_size(weights.normalised(np.full((2, 50), -np.inf))) == 0
