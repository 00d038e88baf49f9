"""A failure rate, from a count and an exposure."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from jax.tree_util import Partial

from robrel_jax.arrays import Array
from robrel_jax.checks import COUNT, FRACTION, NON_NEGATIVE
from robrel_jax.conjugate.conflicts import in_conflict
from robrel_jax.conjugate.kernels import rate_credible, rate_predictive
from robrel_jax.conjugate.posteriors import rate_quantile, rate_tail
from robrel_jax.kinds.parts import one_count
from robrel_jax.kinds.parts.counts import RateSpec, read_rate
from robrel_jax.kinds.parts.one_count import Numbers, headline, is_step, review
from robrel_jax.kinds.parts.priors import CONFLICT
from robrel_jax.proof.branching import Enclosed
from robrel_jax.study import Kind, Ledger, Output, Problem, Solved, Source, Trials, Twin
from robrel_jax.study.schema import Number, Section, Spec, Whole


class Future(Section):
    """Asks for the chance of so many failures in a future exposure."""

    exposure: Number
    at_least: Whole = 1


class Schema(RateSpec, Spec):
    """Holds the keys of a model of one rate."""

    future: Future | None = None


RateProblem = Problem[Schema, Numbers, None]


def read(spec: Schema, source: Source, capacity: int | None) -> RateProblem:
    """Reads a model of one rate."""
    ledger = Ledger()
    future = spec.future
    observed = read_rate(ledger, "", spec)
    level = ledger.add("level", spec.level, FRACTION)
    least = ledger.add("future.at_least", future.at_least, COUNT) if future else None
    ahead = ledger.add("future.exposure", future.exposure, NON_NEGATIVE) if future else None
    slots = Numbers(observed, level, least, ahead)
    blocks = one_count.blocks(spec.per_unit, future.at_least if future else None, least)
    return Problem(spec, ledger.checked(), slots, None, blocks, growth=one_count.growth(observed, "exposure", False))


def kernel(numbers: Numbers, fixed: None, seed: Array) -> Output[None]:
    """Bounds the mean, the credible interval and the predictive chance of a Gamma posterior."""
    observed = numbers.observed
    bounds = {"mean": one_count.mean(*observed), "credible": rate_credible(*observed, numbers.level)}
    if numbers.future_exposure is not None and numbers.at_least is not None:
        bounds["predictive"] = rate_predictive(*observed, numbers.future_exposure, numbers.at_least)
    return Output(bounds, {CONFLICT: in_conflict(*observed)}, None)


def assumptions(problem: RateProblem) -> Iterator[str]:
    """States the Poisson model and its priors."""
    yield "Failures come as a Poisson process of constant rate."
    yield "The prior is a Gamma distribution, with any mean and strength in the stated ranges."


def trials(solved: Solved[RateProblem, None], rng: np.random.Generator) -> Trials:
    """Plans NUTS for the rate, with a Poisson tail for the exposure ahead."""
    from scipy.stats import poisson

    from robrel_jax import mcmc

    future = solved.problem.spec.future or Future(exposure=0)
    planned = one_count.trials(
        solved, rng, "rate", lambda rates: poisson.sf(future.at_least - 1, rates * future.exposure)
    )
    return Trials(Twin(mcmc.failure_rate), planned)


def prove(problem: RateProblem, tolerance: float) -> dict[str, Enclosed]:
    """Encloses the credible limits and the predictive chance."""
    data, future = problem.numbers.observed[:2], problem.numbers.future_exposure
    return one_count.proofs(
        problem.numbers, Partial(rate_quantile, *data), Partial(rate_tail, future, *data), tolerance
    )


answer = partial(one_count.answer, "failure rate")
charts = partial(one_count.charts, "failure rate")
KIND = Kind(Schema, read, kernel, review, headline, answer, assumptions, charts, trials, is_step, prove=prove)
