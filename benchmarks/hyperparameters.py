"""`rr.mcmc.bound` against fresh NUTS fits on a grid, and its cost as the hyperparameters grow in number."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import jax
import numpy as np
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import NUTS

import robrel_jax as rr
from benchmarks import known_posteriors as known
from benchmarks.timing import compare, once, show, warm

DATA, CHAINS, WARMUP = (known.HOURS, known.FAILURES), 4, 500
RANGES = known.PUMP_RANGES | {"spread_shape": (0.5, 2.0), "scale_rate": (0.5, 2.0)}


@partial(jax.jit, static_argnames=("site", "draws"))
def chain(key, prior, site, draws):
    """NumPyro's own kernel, without the MCMC class, which would trace the model again for each prior."""
    kernel = NUTS(known.pumps)

    def step(state, _):
        state = kernel.sample(state, DATA, prior)
        return state, state.z[site]

    logs = jax.lax.scan(step, kernel.init(key, WARMUP, None, DATA, prior), length=WARMUP + draws)[1]
    return jax.numpy.exp(logs[WARMUP:]).reshape(draws, -1)


def on_a_grid(priors, site, draws):
    """The means and their errors, as [prior, entry]. The fits use every core."""

    def fit(seed, prior):
        own = np.stack([chain(key, prior, site, draws) for key in jax.random.split(jax.random.key(seed), CHAINS)])
        return own.mean(axis=(0, 1)), own.std(axis=(0, 1)) / np.sqrt(effective_sample_size(own))

    with ThreadPoolExecutor(os.cpu_count()) as threads:
        return np.swapaxes(list(threads.map(fit, range(len(priors)), priors)), 0, 1)


def bounded(model, over, quantity):
    """Times the fit and the question once compiled. Each new call of `rr.mcmc.bound` compiles again."""
    fit = partial(rr.mcmc.bound, model, over, DATA, warmup=WARMUP, chains=CHAINS, progress=False)
    first = once(lambda: (made := fit(), made.mean(quantity))[0])
    again = warm(lambda: known.refitted(first.value, 0).mean(quantity), 3)
    return again._replace(compiling=first.seconds - again.seconds)


def against_a_grid(what, site, columns):
    truth = np.transpose([known.pump_bounds(column, RANGES) for column in columns])
    ours = bounded(known.pumps, known.intervals(RANGES), site)
    assert np.all(ours.value.converged) and np.all(np.abs(known.errors_off(ours.value, truth)) < 4)
    priors, stated = known.grid(RANGES, 5), np.reshape([ours.value.lower_error, ours.value.upper_error], (2, -1))
    exact = np.array([known.pump_means(**prior)[columns] for prior in priors])
    places, entries = np.stack([exact.argmin(axis=0), exact.argmax(axis=0)]), np.arange(len(columns))
    pilot = on_a_grid([priors[i] for i in places.flat], site, 2000)[1].reshape(2, len(columns), -1)[:, entries, entries]
    draws = int(2000 * np.median(pilot / stated) ** 2)
    on_a_grid(priors[:1], site, draws)
    plain = once(lambda: on_a_grid(priors, site, draws))
    means, errors = plain.value[0], plain.value[1][places, entries]
    assert np.all(np.abs([means.min(axis=0), means.max(axis=0)] - truth) < 6 * errors)
    compare(f"{what}, 4 hyperparameters, against {len(priors)} fits", ours, plain, at_least=20)
    show("  the grid's error over ours", np.median(errors / stated), "×", detail=f"{draws:,} draws a chain")


def growth():
    for count in (2, 4, 8, 12, 16, 20):
        ours = bounded(known.separate_pumps, known.separate_pump_ranges(count), known.total_rate)
        assert ours.value.converged and np.all(np.abs(known.errors_off(ours.value, known.total_rate_bounds(count))) < 4)
        share = ours.value.error / (ours.value.upper - ours.value.lower)
        detail = f"error {share:.1%} of the width; compiling {ours.compiling:.1f} s"
        show(f"ten separate pumps, {count} hyperparameters", ours.seconds, " s", detail=detail)


def run():
    against_a_grid("α of the ten pumps", "alpha", [0])
    against_a_grid("all ten rates", "rate", list(range(2, 12)))
    growth()
