"""How often a bound of `rr.mcmc.bound` lies within two stated errors of the truth, over many seeds."""

import warnings
from functools import partial

import numpy as np

import robrel_jax as rr
from benchmarks import known_posteriors as known
from benchmarks.timing import show

SEEDS = 200


def in_window(sites):
    return (sites["level"] > 0.5) & (sites["level"] < 1.5)


def pump_7(sites):
    return sites["rate"][6]


def normal_questions(seen, ranges):
    def truth(statistic):
        return known.extremes(lambda **prior: statistic(known.normal_posterior(seen, **prior)), ranges)

    credible = truth(lambda law: law.ppf(0.025))[0], truth(lambda law: law.ppf(0.975))[1]
    return {
        "mean": (lambda fit: fit.mean("level"), truth(lambda law: law.mean())),
        "credible interval": (lambda fit: fit.credible("level"), credible),
        "a chance that peaks inside": (lambda fit: fit.mean(in_window), truth(lambda law: law.cdf(1.5) - law.cdf(0.5))),
    }


def studies():
    """For each model, what fits it, and each question with its true bounds."""
    bound, ranges, wide = (
        partial(rr.mcmc.bound, progress=False),
        {"mean": (-1, 2), "scale": (0.5, 2)},
        {"mean": (-8, 8)},
    )
    yield "normal", partial(bound, known.normal, known.intervals(ranges), (1.0,)), normal_questions(1.0, ranges)
    questions = normal_questions(1.0, wide)
    del questions["a chance that peaks inside"]
    yield "normal, in conflict", partial(bound, known.normal, known.intervals(wide), (1.0,)), questions
    fit = partial(bound, known.pumps, known.intervals(known.PUMP_RANGES), (known.HOURS, known.FAILURES))
    questions = {
        "α": (lambda fit: fit.mean("alpha"), known.pump_bounds(0, known.PUMP_RANGES)),
        "pump 7": (lambda fit: fit.mean(pump_7), known.pump_bounds(8, known.PUMP_RANGES)),
    }
    yield "ten pumps", fit, questions


def errors_off(fit, questions, seeds):
    """[question, seed, side]."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The Monte Carlo error is over")
        first = fit()
        fits = (known.refitted(first, seed) for seed in range(seeds))
        return np.swapaxes([[known.errors_off(ask(own), truth) for ask, truth in questions] for own in fits], 0, 1)


def run():
    for model, fit, questions in studies():
        for question, off in zip(questions, errors_off(fit, questions.values(), SEEDS), strict=True):
            shares, (lower, upper) = 100 * np.mean(np.abs(off) <= 2, axis=0), off.mean(axis=0)
            detail = f"lower {shares[0]:g}%, upper {shares[1]:g}%; too narrow by {lower:.2f} and {upper:.2f} errors"
            show(f"{model}: {question}, the worse bound", shares.min(), "%", at_least=90, detail=detail)
