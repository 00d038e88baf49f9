"""The twins as NumPyro models."""

import numpy as np
import numpyro
import pytest

import robrel_jax as rr


@pytest.mark.slow
def test_a_twin_can_be_extended():
    def with_a_second_plant():
        rate = rr.mcmc.failure_rate(7, 12.0, rr.PriorSet(0.4, 5.0))
        numpyro.sample("more", numpyro.distributions.Poisson(10 * rate), obs=1)

    mcmc = rr.mcmc.fit(with_a_second_plant)
    assert isinstance(mcmc, numpyro.infer.MCMC)
    assert np.mean(mcmc.get_samples()["rate"]) == pytest.approx(10 / 27, rel=0.03)


@pytest.mark.slow
def test_the_twin_of_a_tree_holds_at_vast_shapes():
    """Such a Beta is nearly normal, so at power 2 an edge's mean is that of the least or greatest of two normals."""
    tree, a, b = rr.fault_tree.from_gates({"top": {"or": ["x"]}}), 1e9, 3e9
    mcmc = rr.mcmc.fit(rr.mcmc.fault_tree, tree, {"x": rr.fault_tree.beta(a, b)}, edge=1.0, power=2.0)
    scores = (mcmc.get_samples()["top_probability"] - 0.25) / np.sqrt(0.25 * 0.75 / (a + b))
    assert scores.mean() == pytest.approx(1 / np.sqrt(np.pi), abs=0.06)
    assert scores.std() == pytest.approx(np.sqrt(1 - 1 / np.pi), abs=0.05)
