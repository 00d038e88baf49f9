"""Bands on a user's own model."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import stats

import robrel_jax as rr


def counts_model(exposure, count=None):
    rate = numpyro.sample("rate", dist.Exponential(2.0))
    numpyro.sample("count", dist.Poisson(rate * exposure), obs=count)


@pytest.mark.slow
def test_bands_on_a_users_model_reweight_and_refit():
    # The lower edge is Exponential(2 × power). At power 12 it is too far away to reweight.
    fit = rr.mcmc.bands(counts_model, {"rate": rr.DistortedBand(power=(12, 1.5))}, args=(3.0,), kwargs={"count": 4})
    assert set(fit.fits) == {"base", "lower"} and fit.effective_sample_size[0] < 2000 < fit.effective_sample_size[1]
    expected = (
        rr.DistortedBand(dist.Exponential(2.0), power=1.5).posterior(lambda x: 4 * jnp.log(x) - 3 * x).mean().upper
    )
    mean, credible = fit.mean("rate"), fit.credible(lambda sites: 2 * sites["rate"])
    assert (
        abs(mean.lower - 5 / 27) < 4 * mean.lower_error < 0.01
        and abs(mean.upper - expected) < 4 * mean.upper_error < 0.05
    )
    assert abs(credible.lower - 2 * stats.gamma.ppf(0.025, 5) / 27) < 4 * credible.lower_error
    assert mean.method == fit.mean(lambda sites: sites["rate"] > 1).method == "sampled"
    with pytest.warns(rr.RobrelWarning, match="does not move one way"):
        assert fit.mean(lambda sites: (sites["rate"] - 1) ** 2).method == "approximate"
    with pytest.raises(rr.InputError, match="Did you mean 'rate'"):
        rr.mcmc.bands(counts_model, {"rat": rr.DistortedBand(power=2)}, args=(3.0, 4))


@pytest.mark.slow
def test_bands_on_a_model_that_is_not_mtp2_are_approximate():
    def either():
        p = numpyro.sample("p", dist.Exponential(5.0).expand([2]).to_event(1))
        numpyro.sample("failures", dist.Poisson(10 * p.sum()), obs=3)

    fit = rr.mcmc.bands(either, {"p": rr.DistortedBand(power=1.2)}, draws=500)
    with pytest.warns(rr.RobrelWarning, match="not MTP2 in p and p"):
        assert fit.mean("p").method == "approximate"


# NumPyro warns about the model that it is given, and charges that warning to its caller.
@pytest.mark.filterwarnings("ignore:Some algorithms will automatically enumerate:FutureWarning")
@pytest.mark.parametrize("law", [dist.Bernoulli(0.3), dist.Poisson(3.0)], ids=["enumerable", "not"])
def test_a_discrete_latent_site_is_refused_by_name(law):
    def model():
        rate = numpyro.sample("rate", dist.Exponential(1.0))
        numpyro.sample("seen", dist.Normal(rate + numpyro.sample("mode", law)), obs=1.0)

    with pytest.raises(rr.InputError, match="discrete latent site 'mode'"):
        rr.mcmc.bands(model, {"rate": rr.DistortedBand(power=1.2)})
    with pytest.raises(rr.InputError, match="discrete latent site 'mode'"):
        rr.mcmc.fit(model)
