"""Two unlike components that can fail together."""

from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from robrel_jax.arguments import as_scalar
from robrel_jax.arrays import Array, entry, pytree, static
from robrel_jax.checks import NON_NEGATIVE
from robrel_jax.common_cause.negative import greatest_probability
from robrel_jax.common_cause.pair_kernels import TAYLOR_ORDER, pair_bounds
from robrel_jax.conjugate.conflicts import in_conflict
from robrel_jax.errors import InputError, warn
from robrel_jax.kinds.parts import priors
from robrel_jax.kinds.parts.alpha import Alpha, AlphaSpec, read_alpha
from robrel_jax.kinds.parts.counts import Observed, SharingRateSpec, read_rate
from robrel_jax.priors.sets import PriorSet
from robrel_jax.proof.branching import Enclosed
from robrel_jax.proof.common_cause import pair_rates
from robrel_jax.report.charts import Chart
from robrel_jax.runtime.stages import staged
from robrel_jax.study import SIDES, Block, Growth, Kind, Ledger, Output, Problem, Solved, Source, Trial, Trials, Twin
from robrel_jax.study.schema import Span, Spec, Whole
from robrel_jax.study.trials import probes
from robrel_jax.study.wording import between


class Schema(Spec):
    """Holds the keys of a common-cause pair."""

    alpha: AlphaSpec
    components: dict[str, SharingRateSpec]
    shared_strength: Span | None = None
    taylor_order: Whole | None = None


class Numbers(NamedTuple):
    """Holds the counts of events and the records of both rates, with their priors."""

    alpha: Alpha
    rates: Observed  # arrays over the two components


@pytree
class Fixed:
    """Says whether the rate priors share a strength, and whether a Taylor series is used."""

    shared: bool = static()
    taylor_order: int | None = static()


PairProblem = Problem[Schema, Numbers, Fixed]
SolvedPair = Solved[PairProblem, None]


def read(spec: Schema, source: Source, capacity: int | None) -> PairProblem:
    """Reads a common-cause pair."""
    ledger = Ledger()
    names = list(spec.components)
    strength = spec.shared_strength
    unit = spec.per_unit
    if len(names) != 2:
        raise InputError(f"components has {len(names)} entries; a pair needs 2. For more, see common-cause-group.")
    for name, component in spec.components.items():
        if isinstance(component.prior, list):
            if strength is not None:
                raise InputError(
                    f"components.{name}.prior lists sources, which give its strength. Remove shared_strength."
                )
        elif strength is not None and component.prior.strength is not None:
            raise InputError(f"components.{name}.prior.strength is given beside shared_strength. Remove one.")
        elif strength is None and component.prior.strength is None:
            raise InputError(f"components.{name}.prior.strength is missing. Add it, or shared_strength.")
    alpha = read_alpha(ledger, spec.alpha, 2)
    shared = None if strength is None else ledger.span("shared_strength", strength, NON_NEGATIVE)
    rates = priors.stacked([read_rate(ledger, f"components.{name}.", spec.components[name], shared) for name in names])
    order = None if spec.taylor_order is None else int(as_scalar("taylor_order", spec.taylor_order, TAYLOR_ORDER))
    of_each = [Block(quantity, names, unit=unit) for quantity in ("independent_rate", "total_rate")]
    blocks = [Block("common_rate", unit=unit), *of_each, Block("alpha", at=[1, 2])]
    growth = Growth(rates.size, rates.failures, ("common_rate", "total_rate"), "exposure of each component")
    fixed = Fixed(shared is not None, order)
    cost = 0.25 if order is None else 4 + order / 8
    return Problem(spec, ledger.checked(), Numbers(alpha, rates), fixed, blocks, cost, growth=growth)


@staged()
def kernel(numbers: Numbers, fixed: Fixed, seed: Array) -> Output[None]:
    """Bounds the common, the independent and the total rates, and the alpha factors."""
    analysed = pair_bounds(numbers.alpha.counts, numbers.alpha.prior, *numbers.rates, fixed.shared, fixed.taylor_order)
    flags = {
        priors.CONFLICT: jnp.any(in_conflict(*numbers.rates) | numbers.alpha.conflicts()),
        "An independent rate can be negative.": jnp.any(analysed.independent_rate.lower < 0),
    }
    names = "common_rate", "independent_rate", "total_rate", "alpha"
    return Output({name: getattr(analysed, name) for name in names}, flags, None)


def review(solved: SolvedPair) -> None:
    """Warns of conflicts with the priors, and of an independent rate that may be negative."""
    alpha, rates = solved.problem.numbers
    alpha.warn_of_conflict("double failures", 1)
    chances = greatest_probability(alpha.counts, alpha.prior, *rates, solved.problem.fixed.shared)
    for i, name in enumerate(solved.problem.spec.components):
        priors.warn_of_conflict(f"the failures of {name}", *entry(rates, i))
        if chances[i] > 0.05 or solved.bounds["independent_rate"].lower[i] < 0:
            warn(
                f"The posterior puts a probability of up to {chances[i]:.2f} on a negative independent rate of {name}. "
                "The priors let the common rate exceed that component's total rate; the bounds are not clipped."
            )


def headline(solved: SolvedPair) -> list[int]:
    """Chooses the common rate and the two independent ones."""
    return solved.problem.places("common_rate", "independent_rate")


def answer(solved: SolvedPair) -> Iterator[str]:
    """Says how often both fail together, and how often each fails alone."""
    both = " and ".join(solved.problem.spec.components)
    yield f"The posterior mean of the rate at which {both} fail together is {between(solved.row('common_rate'))}."
    yield " ".join(f"That of {row.of} alone is {between(row)}." for row in solved.rows("independent_rate"))


def assumptions(problem: PairProblem) -> Iterator[str]:
    """Says which priors the rates and the share of double failures may have."""
    yield "Each component fails at a constant rate, with any Gamma prior in its stated set."
    yield "The share of failures that are double has any Beta prior in its set, independent of the rates."
    if problem.fixed.shared:
        yield "The two rate priors have the same strength."
    if order := problem.fixed.taylor_order:
        yield f"A Taylor series of order {order} is used, and the rates are widened by its error bound."


def charts(solved: SolvedPair) -> list[Chart]:
    """Plots how the strength of each prior moves the chief rates."""
    alpha, rates = solved.problem.slots
    first = next(iter(solved.problem.spec.components))
    whose = "the priors of the rates" if solved.problem.fixed.shared else f"the prior of the rate of {first}"
    strengths = {"the prior on double failures": alpha.prior.strength, whose: entry(rates.prior.strength, 0)}
    return [priors.strength_chart(solved, slots, name, "rate", headline(solved)) for name, slots in strengths.items()]


def trials(solved: SolvedPair, rng: np.random.Generator) -> Trials:
    """Plans NUTS at the priors that attain each bound, and at some inside the set."""
    from robrel_jax import mcmc

    problem = solved.problem
    bounds = solved.bounds
    alpha, rates = solved.problem.numbers

    def trial(alphas: PriorSet, both: PriorSet, side: str, **entries: int | None) -> Trial:
        return Trial((alpha.counts, alphas, rates.failures, rates.size, both), probes(problem, side, entries))

    planned = []
    for _ in range(priors.INSIDE_TRIALS):
        alphas = priors.random_prior(alpha.prior, rng, simplex=True)
        both = priors.random_prior(rates.prior, rng, shared=problem.fixed.shared)
        planned.append(trial(alphas, both, "inside", **dict.fromkeys(problem.grids)))
    for side, attained in SIDES:
        # A Taylor bound is widened by its error, so no prior attains it.
        reached = "inside" if problem.fixed.taylor_order else side
        at = getattr(bounds["common_rate"], attained)
        planned.append(trial(at["alpha"], at["rates"], reached, common_rate=None))
        for i in (0, 1):
            at = entry(getattr(bounds["independent_rate"], attained), i)
            planned.append(trial(at["alpha"], at["rates"], reached, independent_rate=i))
        for i in (0, 1):
            extreme = alpha.extreme(i, side, getattr(bounds["alpha"], attained).strength[i])
            planned.append(trial(extreme, getattr(bounds["total_rate"], attained), side, total_rate=i, alpha=i))
    return Trials(Twin(mcmc.common_cause_pair), planned)


def prove(problem: PairProblem, tolerance: float) -> dict[str, Enclosed]:
    """Encloses the common and the independent rates."""
    alpha, rates = problem.numbers
    names = list(problem.spec.components)
    enclosed = pair_rates(
        alpha.counts, alpha.prior, rates.failures, rates.size, rates.prior, names, problem.fixed.shared, tolerance
    )
    return {"common_rate": enclosed.rows(0, 1), "independent_rate": enclosed.rows(1, 3)}


KIND = Kind(Schema, read, kernel, review, headline, answer, assumptions, charts, trials, prove=prove)
