"""What `rr.mcmc.bound` refuses before it samples."""

import jax
import numpyro
import numpyro.distributions as dist
import pytest

import robrel_jax as rr
from benchmarks.known_posteriors import normal

SOME = rr.Interval(1, 2)


def with_a_mode(mean):
    numpyro.sample("seen", dist.Normal(mean + numpyro.sample("mode", dist.Bernoulli(0.3))), obs=1.0)


def with_a_branch(mean):
    numpyro.sample("level", dist.Normal(0.0 if mean > 1.5 else 1.0))


def with_any_keys(**keys):
    numpyro.sample("level", dist.Normal(keys.get("mean", 0.0)))


def with_nothing_latent(mean):
    numpyro.sample("seen", dist.Normal(mean), obs=1.0)


def with_a_subsample(mean):
    with numpyro.plate("unit", 4, subsample_size=2):
        numpyro.sample("level", dist.Normal(mean))


@pytest.mark.parametrize(
    ("model", "over", "rest", "message"),
    [
        (normal, {"scael": SOME}, {}, "takes no keyword argument 'scael'. Did you mean 'scale'"),
        (normal, {"mean": SOME}, {"args": ()}, "missing a required argument: 'seen'"),
        (normal, {"mean": SOME}, {"kwargs": {"mean": 1.0}}, "'mean' is in both"),
        (normal, {"mean": SOME}, {"kwargs": {"scale": SOME}}, "Put it in over"),
        (normal, {"mean": SOME}, {"args": 1.0}, r"args=\(data,\)"),
        (normal, {"mean": (1, 2)}, {}, "no Interval or Simplex"),
        (normal, [SOME], {}, "must be a dict"),
        (normal, {"mean": rr.Interval(2, 1)}, {}, r"over\['mean'\]"),
        (normal, {"scale": rr.Interval(0, 1)}, {}, "At scale = 0: .* invalid scale"),
        (normal, {"mean": SOME}, {"chains": 1}, "chains is 1"),
        (normal, {"mean": SOME}, {"precision": 0}, "precision is 0"),
        (normal, {"mean": SOME}, {"max_fits": 0}, "max_fits is 0"),
        ("normal", {"mean": SOME}, {}, "must be a NumPyro model"),
        (with_a_mode, {"mean": SOME}, {}, "discrete latent site 'mode'"),
        (with_a_branch, {"mean": SOME}, {}, "cannot trace the model with 'mean' left open"),
        (with_any_keys, {"meen": SOME}, {}, "'meen' only as one of its"),
        (with_nothing_latent, {"mean": SOME}, {}, "no latent site"),
        (with_a_subsample, {"mean": SOME}, {}, "plate 'unit' takes a subsample"),
    ],
)
def test_refusals(model, over, rest, message):
    with pytest.raises(rr.InputError, match=message):
        rr.mcmc.bound(model, over, **{"args": (1.0,) if model is normal else ()} | rest)


def test_it_says_why_it_cannot_be_traced():
    with pytest.raises(rr.InputError, match="`sensitivity` gives the derivatives"):
        jax.grad(lambda top: rr.mcmc.bound(normal, {"mean": rr.Interval(0.0, top)}, (1.0,)))(1.0)
