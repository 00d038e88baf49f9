"""What the kinds for one rate and for one probability share. Their rows are `mean`, `credible` and `predictive`."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from jax.tree_util import Partial

from robrel_jax.arrays import Numeric
from robrel_jax.conjugate.kernels import mean_bounds
from robrel_jax.kinds.parts.counts import Observed
from robrel_jax.kinds.parts.priors import INSIDE_TRIALS, random_prior, strength_chart, warn_of_conflict
from robrel_jax.proof.branching import Enclosed
from robrel_jax.proof.one_strength import of_one_count
from robrel_jax.report.charts import Chart
from robrel_jax.runtime.stages import staged
from robrel_jax.study import SIDES, Block, Growth, Label, Probe, Trial
from robrel_jax.study.kind import AnySolved
from robrel_jax.study.problem import AnyProblem
from robrel_jax.study.wording import between, percent

ROWS = ("mean", "credible", "predictive")
mean = staged()(mean_bounds)


class Numbers(NamedTuple):
    """Holds the records, the level and what is asked of the period ahead."""

    observed: Observed
    level: Numeric
    at_least: Numeric | None = None  # failures in the period ahead, if there is one
    future_exposure: Numeric | None = None


def blocks(unit: str | None, at_least: int | None, slot: int | None) -> list[Block]:
    """Names the rows. There is a predictive one only if `at_least` has a slot."""
    ahead = [] if slot is None else [Block("predictive", at=[at_least], slots=[slot])]
    return [Block("mean", unit=unit), Block("credible", unit=unit), *ahead]


def growth(observed: Observed, wording: str, whole: bool) -> Growth:
    """Says what further observation adds to."""
    return Growth(observed.size, observed.failures, ROWS, wording, whole)


def review(solved: AnySolved) -> None:
    """Warns if the failures conflict with the priors."""
    binomial = solved.problem.spec.kind == "failure-probability"
    failures, size, prior = solved.problem.numbers.observed
    warn_of_conflict("failures", failures, size, prior, binomial)


def headline(solved: AnySolved) -> list[int]:
    """Chooses all the rows."""
    return solved.problem.places(*ROWS)


def answer(noun: str, solved: AnySolved) -> Iterator[str]:
    """Puts the mean, the credible interval and the predictive chance in words."""
    yield f"The posterior mean of the {noun} is {between(solved.row('mean'))}."
    level = percent(solved.problem.spec.level)
    credible = between(solved.row("credible"))
    yield f"Under every prior in the set, the {level} credible interval of the {noun} lies {credible}."
    for row in solved.rows("predictive"):
        yield f"The predictive chance of {row.at:g} or more failures in the period ahead is {between(row)}."


def charts(noun: str, solved: AnySolved) -> list[Chart]:
    """Plots how the prior's strength moves the bounds."""
    strength = solved.problem.slots.observed.prior.strength
    rows = solved.problem.places("credible", "mean")
    return [strength_chart(solved, strength, "the prior", noun, rows)]


def is_step(_: AnyProblem, label: Label, path: str) -> bool:
    """Says whether a row moves with an input only in jumps, as a tail does with its count."""
    return label.quantity == "predictive" and path == "future.at_least"


def proofs(numbers: Numbers, quantile: Partial, tail: Partial, tolerance: float, cost: int = 1) -> dict[str, Enclosed]:
    """Encloses the credible limits and the predictive chance. `cost` is that of the tail."""
    _, size, prior = numbers.observed
    level = numbers.level
    fewest = numbers.at_least
    tails = (1 - level) / 2, (1 + level) / 2
    enclosed = {"credible": of_one_count(quantile, size, prior, tails, tolerance)}
    if fewest is not None:
        enclosed["predictive"] = of_one_count(tail, size, prior, (fewest,) * 2, tolerance, cost)
    return enclosed


def trials(
    solved: AnySolved, rng: np.random.Generator, site: str, chance: Callable[[np.ndarray], np.ndarray]
) -> list[Trial]:
    """Plans NUTS at the priors that attain each bound, and at some inside the set.

    `chance` turns draws of the twin's `site` into the probability of the failures ahead.
    """
    problem = solved.problem
    failures, size, prior = solved.problem.numbers.observed
    tails = {"lower": (1 - problem.spec.level) / 2, "upper": (1 + problem.spec.level) / 2}

    def probe(name: str, side: str, tail: str) -> Probe:
        made = partial(Probe, problem.place(name), side, site)
        return made(p=tails[tail]) if name == "credible" else made(transform=None if name == "mean" else chance)

    attaining = [
        Trial((failures, size, getattr(solved.bounds[name], attained)), [probe(name, side, side)])
        for name in problem.grids
        for side, attained in SIDES
    ]
    inside = [probe("credible", "inside", "upper"), *(probe(name, "inside", "lower") for name in problem.grids)]
    return attaining + [Trial((failures, size, random_prior(prior, rng)), inside) for _ in range(INSIDE_TRIALS)]
