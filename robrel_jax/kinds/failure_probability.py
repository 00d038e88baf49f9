"""A probability of failure on demand, from failures and demands."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from jax.tree_util import Partial

from robrel_jax.arguments import as_scalar
from robrel_jax.arrays import Array, pytree, static
from robrel_jax.checks import COUNT, FRACTION
from robrel_jax.conjugate.arguments import FUTURE_DEMANDS
from robrel_jax.conjugate.conflicts import in_conflict
from robrel_jax.conjugate.kernels import probability_credible, probability_predictive
from robrel_jax.conjugate.posteriors import probability_quantile, probability_tail
from robrel_jax.kinds.parts import one_count
from robrel_jax.kinds.parts.counts import DemandsSpec, Observed, read_demands, read_probability_prior
from robrel_jax.kinds.parts.one_count import Numbers, headline, is_step, review
from robrel_jax.kinds.parts.priors import CONFLICT, ConjugatePrior
from robrel_jax.proof.branching import Enclosed
from robrel_jax.study import Kind, Ledger, Output, Problem, Solved, Source, Trials, Twin
from robrel_jax.study.schema import Section, Spec, Whole


class Future(Section):
    """Asks for the chance of so many failures in future demands."""

    demands: Whole
    at_least: Whole = 1


class Schema(DemandsSpec, Spec):
    """Holds the keys of a model of one probability."""

    prior: ConjugatePrior
    future: Future | None = None


@pytree
class Fixed:
    """Holds the number of future demands, which sizes an array."""

    future_demands: int = static()


ProbabilityProblem = Problem[Schema, Numbers, Fixed]


def read(spec: Schema, source: Source, capacity: int | None) -> ProbabilityProblem:
    """Reads a model of one probability."""
    ledger = Ledger()
    future = spec.future
    failures, demands = read_demands(ledger, "", spec.failures, spec.demands)
    prior = read_probability_prior(ledger, "", spec.prior, demands)
    observed = Observed(np.asarray(failures), np.asarray(demands), prior)
    level = ledger.add("level", spec.level, FRACTION)
    ahead = int(as_scalar("future.demands", future.demands, FUTURE_DEMANDS)) if future else 0
    least = ledger.add("future.at_least", future.at_least, COUNT) if future else None
    slots = Numbers(observed, level, least)
    blocks = one_count.blocks(None, future.at_least if future else None, least)
    growth = one_count.growth(observed, "demands", whole=True)
    return Problem(spec, ledger.checked(), slots, Fixed(ahead), blocks, cost=1 + ahead / 64, growth=growth)


def kernel(numbers: Numbers, fixed: Fixed, seed: Array) -> Output[None]:
    """Bounds the mean, the credible interval and the predictive chance of a Beta posterior."""
    observed = numbers.observed
    bounds = {"mean": one_count.mean(*observed), "credible": probability_credible(*observed, numbers.level)}
    if numbers.at_least is not None:
        bounds["predictive"] = probability_predictive(*observed, numbers.at_least, fixed.future_demands)
    return Output(bounds, {CONFLICT: in_conflict(*observed, binomial=True)}, None)


def assumptions(problem: ProbabilityProblem) -> Iterator[str]:
    """States the binomial model and its priors."""
    yield "Demands fail independently, all with the same probability."
    yield "The prior is a Beta distribution, with any mean and strength in the stated ranges."


def trials(solved: Solved[ProbabilityProblem, None], rng: np.random.Generator) -> Trials:
    """Plans NUTS for the probability, with a binomial tail for the demands ahead."""
    from scipy.stats import binom

    from robrel_jax import mcmc

    future = solved.problem.spec.future or Future(demands=0)
    planned = one_count.trials(solved, rng, "probability", partial(binom.sf, future.at_least - 1, future.demands))
    return Trials(Twin(mcmc.failure_probability), planned)


def prove(problem: ProbabilityProblem, tolerance: float) -> dict[str, Enclosed]:
    """Encloses the credible limits and the predictive chance."""
    data = problem.numbers.observed[:2]
    counts = np.arange(problem.fixed.future_demands + 1)
    quantile = Partial(probability_quantile, *data)
    tail = Partial(probability_tail, counts, *data)
    return one_count.proofs(problem.numbers, quantile, tail, tolerance, counts.size)


answer = partial(one_count.answer, "probability of failure on demand")
charts = partial(one_count.charts, "probability of failure on demand")
KIND = Kind(Schema, read, kernel, review, headline, answer, assumptions, charts, trials, is_step, prove=prove)
