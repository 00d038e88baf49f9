"""The power-law bounds against NUTS on the two edge priors."""

import jax
import numpy as np
from numpyro.infer import MCMC, NUTS

import robrel_jax as rr
from benchmarks.timing import MODELS, compare, warm
from robrel_jax.power_law import Band, Prior, Weight


def run():
    ages = np.loadtxt(MODELS / "coal-mine/coal.csv", skiprows=1) - 1851
    horizons = np.array([117.0, 122.0])
    prior, band = Prior(150.0, 1.0), Band(Weight(0.8, 0.4, 0.17), Weight(3.8, 3.4, 1.17))

    # Jitted whole, which is several times faster than a plain MCMC.run, as that compiles again at every call.
    @jax.jit
    def nuts(edge):
        mcmc = MCMC(
            NUTS(rr.mcmc.power_law),
            num_warmup=1000,
            num_samples=2000,
            num_chains=4,
            chain_method="vectorized",
            progress_bar=False,
        )
        mcmc.run(jax.random.key(0), ages, 112.0, prior, band, edge, horizons)
        return mcmc.get_samples()["expected_failures"].mean(axis=0)

    ours = warm(lambda: rr.power_law.analyse(ages, 112.0, prior, band, forecast=horizons), 21)
    sampled = warm(lambda: [nuts(edge) for edge in (-1.0, 1.0)], 3)
    np.testing.assert_allclose(
        sampled.value, [ours.value.expected_failures.lower, ours.value.expected_failures.upper], rtol=0.01
    )
    compare("coal-mine bounds, against NUTS with 4 × 2,000 draws an edge", ours, sampled, at_least=100)
