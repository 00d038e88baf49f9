"""How often the bounds under each treatment of censoring hold the true reliability, on simulated records."""

import jax
import numpy as np
from scipy import stats

import robrel_jax as rr
from benchmarks.timing import show
from robrel_jax.system.evidence import gather, stack_tests

TRIALS, UNITS, TIMES = 2000, 50, np.array([0.4, 0.8, 1.2])
PRIOR = rr.PriorSet(rr.Interval(0.0, 1.0), rr.Interval(1.0, 1.0))


def run():
    random = np.random.default_rng(0)
    lives, truth = random.weibull(2, (TRIALS, UNITS)), np.exp(-(TIMES**2))
    unrelated = random.uniform(0, 1.8, lives.shape)
    # Half of the units show signs of failing, and are withdrawn just before they would.
    withdrawn = np.where(random.random(lives.shape) < 0.5, 0.9 * lives, np.inf)
    for cause, limits in (("unrelated", unrelated), ("informative", withdrawn)):
        for censoring in ("worst-case", "independent"):

            def evidence(times, failed, independent=censoring == "independent"):
                return gather(
                    TIMES, [PRIOR], stack_tests([rr.system.Tests(times, failed, np.ones(UNITS))]), independent
                )

            found = jax.tree.map(
                lambda leaf: np.asarray(leaf)[..., 0],
                jax.vmap(evidence)(np.minimum(lives, limits), 1.0 * (lives <= limits)),
            )
            low = np.nan_to_num(stats.beta.ppf(0.025, found.survivors.lower, found.failures.lower + 1), nan=0.0)
            high = np.nan_to_num(stats.beta.ppf(0.975, found.survivors.upper + 1, found.failures.upper), nan=1.0)
            held = np.mean((low <= truth) & (truth <= high), axis=0)
            width = np.mean(high - low, axis=0)
            detail = f"by time {np.round(100 * held, 1)}, mean width {np.round(width, 2)}"
            show(f"least coverage of 95% limits: {cause} censoring, {censoring}", 100 * held.min(), " %", detail=detail)
