"""A group of like components, any number of which can fail together."""

from collections.abc import Iterator
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np

from robrel_jax.common_cause._group import MAX_GROUP, group_bounds
from robrel_jax.conjugate._kernels import in_conflict
from robrel_jax.numerics.arrays import entry
from robrel_jax.priors.sets import PriorSet
from robrel_jax.report.charts import Chart, ranges
from robrel_jax.report.result import Row
from robrel_jax.study import wording
from robrel_jax.study.base import Block, Growth, Study
from robrel_jax.study.job import Outcome, Output
from robrel_jax.study.kinds import _conjugate
from robrel_jax.study.kinds._conjugate import INSIDE_TRIALS, SIDES, AlphaSpec, RateSpec, random_prior
from robrel_jax.study.schema import Spec
from robrel_jax.study.trials import Probe, Trial, Twin


class Schema(Spec):
    alpha: AlphaSpec
    total: RateSpec
    testing: Literal["non-staggered", "staggered"] = "non-staggered"


class Kind(Study):
    schema = Schema

    def prepare(self) -> None:
        alpha = _conjugate.alpha_inputs(self.inputs, self.spec.alpha, MAX_GROUP)
        total = _conjugate.rate_inputs(self.inputs, "total.", self.spec.total)
        self.size = len(self.spec.alpha.counts)
        self.slots = (*alpha, *total)
        self.settings = self.spec.testing == "staggered"
        self.cost = self.size**2
        self.growth = Growth([total[1]], [total[0]], ("event_rate", "total_rate"), "exposure")
        sizes = range(1, self.size + 1)
        self.blocks = [
            Block("event_rate", at=sizes, unit=self.per_unit),
            Block("alpha", at=sizes),
            Block("total_rate", unit=self.per_unit),
        ]

    @staticmethod
    def kernel(staggered: Any, numbers: Any, data: None, seed: Any) -> Output:
        found, (counts, alpha_prior, *total) = group_bounds(*numbers, staggered), numbers
        conflict = in_conflict(*total) | jnp.any(in_conflict(counts, jnp.sum(counts), alpha_prior))
        return Output([found.event_rate, found.alpha, found.total_rate], {wording.CONFLICT: conflict})

    def review(self, outcome: Outcome) -> None:
        counts, alpha_prior, *total = self.numbers
        _conjugate.warn_of_conflict("total.failures", *total)
        for j, count in enumerate(counts):
            _conjugate.warn_of_conflict(
                f"events of multiplicity {j + 1}", count, counts.sum(), PriorSet(entry(alpha_prior.mean, j), None)
            )

    def headline(self, outcome: Outcome) -> list[int]:
        return [self.size - 1, 0]

    def answer(self, rows: list[Row], outcome: Outcome) -> Iterator[str]:
        yield (
            f"The mean rate at which all {self.size} components fail together is "
            f"{wording.between(rows[self.size - 1])}."
        )
        yield f"That of one given component alone is {wording.between(rows[0])}."

    def assumptions(self) -> Iterator[str]:
        yield f"The {self.size} components are alike, and their testing is {self.spec.testing}."
        yield "Each fails at a constant total rate, with any Gamma prior in the stated set."
        yield "The alpha factors have any Dirichlet prior in their set, independent of the rate."

    def charts(self, outcome: Outcome) -> list[Chart]:
        names = [f"{j} of {self.size}" for j in range(1, self.size + 1)]
        lower, upper = outcome.table[:2, : self.size]
        rates = ranges(
            "The rate at which a given set of components fails", self.per_unit or "rate", names, lower, upper
        )
        return [rates, _conjugate.strength_chart(self, "alpha.prior.strength", [self.size - 1])]

    def trials(self, outcome: Outcome, rng: np.random.Generator) -> tuple[Twin, list[Trial]]:
        from robrel_jax import mcmc

        counts, alpha_prior, failures, exposure, prior = self.numbers
        rates, alpha, total = outcome.output.bounds
        sites = [*((name, (j,)) for name in ("event_rate", "alpha") for j in range(self.size)), ("total_rate", ())]

        def trial(alpha: PriorSet, rate: PriorSet, rows: Any, side: str) -> Trial:
            return Trial((counts, alpha, failures, exposure, rate), [Probe(row, side, *sites[row]) for row in rows])

        trials = [
            trial(random_prior(alpha_prior, rng, simplex=True), random_prior(prior, rng), range(len(sites)), "inside")
            for _ in range(INSIDE_TRIALS)
        ]
        for j in [self.size - 1, *range(self.size - 1)]:
            for side, attained in SIDES:
                at = entry(getattr(rates, attained), j)
                extreme = _conjugate.extreme_alpha(alpha_prior, j, side, getattr(alpha, attained).strength[j])
                trials.append(trial(at["alpha"], at["total"], [j], side))
                rows = [self.size + j, 2 * self.size] if j == 0 else [self.size + j]  # the total rate, once
                trials.append(trial(extreme, getattr(total, attained), rows, side))
        return Twin(mcmc.common_cause_group, (("testing", self.spec.testing),)), trials
