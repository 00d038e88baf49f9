"""Table 2 of Tindemans and Strbac: how often 95% intervals for a heavy-tailed mean hold the truth.

Usage: python coverage_study.py [EXPERIMENTS]. The data are simulated.
"""

import sys

import jax
import numpy as np
from scipy import stats

import robrel_jax as rr

SIZE, LIMIT, RESAMPLES = 50, 50.0, 2000
LOGNORMAL = stats.lognorm(1.0)


def simulate(experiments, extreme, random):
    """Samples from a lognormal cut off at the limit, with a share of values at the limit itself; and their mean."""
    values = LOGNORMAL.ppf(random.uniform(0, LOGNORMAL.cdf(LIMIT), (experiments, SIZE)))
    mean = LOGNORMAL.expect(ub=LIMIT, conditional=True)
    return np.where(random.random(values.shape) < extreme, LIMIT, values), (1 - extreme) * mean + extreme * LIMIT


def student(samples, random):
    return stats.t.interval(0.95, SIZE - 1, samples.mean(axis=1), stats.sem(samples, axis=1))


def bootstrap(samples, random):
    def limits(block):
        return np.quantile(
            block @ random.multinomial(SIZE, [1 / SIZE] * SIZE, RESAMPLES).T / SIZE, [0.025, 0.975], axis=1
        )

    return np.hstack([limits(block) for block in np.array_split(samples, -(-len(samples) // 100))])


@jax.jit
def _intervals(samples):
    return jax.lax.map(lambda data: rr.bis.interval(data, "mean", support=(0, LIMIT)), samples, batch_size=50)


def interval_sampling(samples, random):
    found = _intervals(samples)
    return np.asarray(found.lower), np.asarray(found.upper)


def table(experiments):
    """The share of extreme events, the method, its coverage, and the medians of its limits."""
    random = np.random.default_rng(0)
    for extreme in (0.0, 0.01):
        samples, truth = simulate(experiments, extreme, random)
        for method in (student, bootstrap, interval_sampling):
            lower, upper = method(samples, random)
            yield (
                extreme,
                method.__name__,
                np.mean((lower <= truth) & (truth <= upper)),
                np.median(lower),
                np.median(upper),
            )


if __name__ == "__main__":
    print("extreme events  method             coverage  median interval")
    for row in table(int(sys.argv[1]) if sys.argv[1:] else 10_000):
        print("{:<14.0%}  {:<17}  {:<8.1%}  [{:.2f}, {:.2f}]".format(*row))
