"""Interval sampling against SciPy's bootstrap and a NumPy loop."""

import sys

import numpy as np
from scipy import stats

import robrel_jax as rr
from benchmarks.timing import compare, once, process, show, warm

RESAMPLES, LIMIT = 10_000, 2.0
_MILLION = f"""
import numpy as np, robrel_jax as rr
for method in ("exact", "sampled"):
    float(rr.bis.interval(np.random.default_rng(0).random(10**6), support=(0, {LIMIT}), method=method).upper)
"""


def numpy_loop(data, draws):
    random, chunk = np.random.default_rng(0), max(1, 2**17 // data.size)
    columns = np.stack([np.append(data, 0), np.append(data, LIMIT), np.ones(data.size + 1)], axis=1)
    sums = np.vstack([random.standard_exponential((chunk, data.size + 1)) @ columns for _ in range(0, draws, chunk)])[
        :draws
    ]
    return np.quantile(sums[:, 0] / sums[:, 2], 0.025), np.quantile(sums[:, 1] / sums[:, 2], 0.975)


def bootstrap(data, draws):
    return stats.bootstrap(
        (data,), np.mean, n_resamples=draws, batch=max(1, 2**20 // data.size), method="percentile", rng=0
    )


def against_baselines(size):
    data, main = np.random.default_rng(0).random(size), size == 10_000
    # At a million values the baselines take minutes, so all who sample take fewer draws, and are scaled up.
    draws, repeats = (RESAMPLES, 41 if size == 100 else 5) if size < 10**6 else (400, 1)
    exact = warm(lambda: rr.bis.interval(data, support=(0, LIMIT)), repeats)
    timings = (
        warm(lambda: rr.bis.interval(data, support=(0, LIMIT), method="sampled", draws=draws), repeats),
        warm(lambda: numpy_loop(data, draws), repeats),
        warm(lambda: bootstrap(data, draws), 3) if size < 10**6 else once(lambda: bootstrap(data, draws)),
    )
    sampled, loop, peer = (one._replace(seconds=one.seconds * RESAMPLES / draws) for one in timings)
    for limits in ((sampled.value.lower, sampled.value.upper), loop.value):
        np.testing.assert_allclose(
            limits, (exact.value.lower, exact.value.upper), atol=15 * data.std() / np.sqrt(size * draws)
        )
    compare(f"exact mean of {size:,} values, against scipy.stats.bootstrap", exact, peer, at_least=30 if main else None)
    compare(f"sampler on {size:,} values, against a NumPy loop", sampled, loop, at_least=2 if main else 3)


def run():
    for size in (100, 10_000, 1_000_000):
        against_baselines(size)
    show(
        "memory for 1,000,000 values, both routes",
        process([sys.executable, "-c", _MILLION], 0).gigabytes,
        " GB",
        at_most=1,
    )
