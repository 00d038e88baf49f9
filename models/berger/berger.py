"""Berger's normal against Cauchy: two priors with the same quartiles.

One observation x ~ Normal(θ, 1), and an expert who puts the quartiles of θ at −1 and 1 (Berger, 1985). The two
priors agree until the data leave the expert's range. Bands around each show how much the choice of tail matters.
"""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist

import robrel_jax as rr

PRIORS = {"normal": dist.Normal(0.0, np.sqrt(2.19)), "Cauchy": dist.Cauchy(0.0, 1.0)}
OBSERVATIONS = np.array([0, 1, 2, 4.5, 10])


def model(prior, x):
    theta = numpyro.sample("theta", prior)
    numpyro.sample("x", dist.Normal(theta, 1.0), obs=x)


@jax.jit
def posterior_means(prior, power):
    band = rr.DistortedBand(prior, power=power)
    return jax.vmap(lambda x: band.posterior(lambda theta: dist.Normal(theta, 1.0).log_prob(x)).mean())(OBSERVATIONS)


if __name__ == "__main__":
    for name, prior in PRIORS.items():
        single, band = posterior_means(prior, 1.0), posterior_means(prior, 1.3)
        print(f"{name} prior: the posterior mean, and its bounds over a band of power 1.3")
        for x, mean, low, high in zip(OBSERVATIONS, single.lower, band.lower, band.upper, strict=True):
            print(f"  x = {x:<4g} {mean:7.4f}  [{low:.4f}, {high:.4f}]")

    fit = rr.mcmc.bands(model, {"theta": rr.DistortedBand(power=1.3)}, args=(PRIORS["Cauchy"], 4.5))
    found = fit.mean("theta")
    print(f"By NUTS, for the Cauchy prior at x = 4.5: [{found.lower:.2f}, {found.upper:.2f}] ± {found.error:.2f}")
