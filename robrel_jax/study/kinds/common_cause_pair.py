"""Two unlike components that can fail together."""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np

from robrel_jax._checks import NON_NEGATIVE
from robrel_jax.common_cause._api import TAYLOR_ORDER
from robrel_jax.common_cause._negative import greatest_probability
from robrel_jax.common_cause._pair import pair_bounds
from robrel_jax.conjugate._kernels import in_conflict
from robrel_jax.errors import InputError, warn
from robrel_jax.numerics.arrays import as_scalar, entry
from robrel_jax.priors.sets import PriorSet
from robrel_jax.report.charts import Chart
from robrel_jax.report.result import Row
from robrel_jax.study import wording
from robrel_jax.study.base import Block, Growth, Study
from robrel_jax.study.job import Outcome, Output
from robrel_jax.study.kinds import _conjugate
from robrel_jax.study.kinds._conjugate import INSIDE_TRIALS, SIDES, AlphaSpec, random_prior
from robrel_jax.study.schema import Number, Section, Span, Spec, Whole
from robrel_jax.study.trials import Probe, Trial, Twin

_SITES = [("common_rate", ()), *((name, (i,)) for name in ("independent_rate", "total_rate", "alpha") for i in (0, 1))]


class RatePrior(Section):
    mean: Span
    strength: Span | None = None


class Component(Section):
    failures: Number
    exposure: Number
    prior: RatePrior


class Schema(Spec):
    alpha: AlphaSpec
    components: dict[str, Component]
    shared_strength: Span | None = None
    taylor_order: Whole | None = None


class Kind(Study):
    schema = Schema

    def prepare(self) -> None:
        spec, inputs = self.spec, self.inputs
        self.names, tied = list(spec.components), spec.shared_strength is not None
        if len(self.names) != 2:
            raise InputError(
                f"components has {len(self.names)} entries; a pair needs 2. For more, see common-cause-group."
            )
        for name, component in spec.components.items():
            if tied == (component.prior.strength is not None):
                fix = (
                    "is given beside shared_strength. Remove one."
                    if tied
                    else "is missing. Add it, or shared_strength."
                )
                raise InputError(f"components.{name}.prior.strength {fix}")
        alpha = _conjugate.alpha_inputs(inputs, spec.alpha, 2)
        shared = inputs.span("shared_strength", spec.shared_strength, NON_NEGATIVE) if tied else None
        rates = [
            _conjugate.rate_inputs(inputs, f"components.{name}.", spec.components[name], shared) for name in self.names
        ]
        order = None if spec.taylor_order is None else int(as_scalar("taylor_order", spec.taylor_order, TAYLOR_ORDER))
        self.slots, self.settings = (*alpha, *_conjugate.stacked(rates)), (tied, order)
        self.cost = 0.25 if order is None else 4 + order / 8
        self.growth = Growth(self.slots[3], self.slots[2], ("common_rate", "total_rate"), "exposure of each component")
        self.blocks = [
            Block("common_rate", unit=self.per_unit),
            Block("independent_rate", self.names, unit=self.per_unit),
            Block("total_rate", self.names, unit=self.per_unit),
            Block("alpha", at=[1, 2]),
        ]

    @staticmethod
    def kernel(settings: Any, numbers: Any, data: None, seed: Any) -> Output:
        found, (counts, alpha_prior, *rates) = pair_bounds(*numbers, *settings), numbers
        flags = {
            wording.CONFLICT: jnp.any(in_conflict(*rates) | in_conflict(counts, jnp.sum(counts), alpha_prior)),
            "An independent rate can be negative.": jnp.any(found.independent_rate.lower < 0),
        }
        return Output([found.common_rate, found.independent_rate, found.total_rate, found.alpha], flags)

    def review(self, outcome: Outcome) -> None:
        counts, alpha_prior, *rates = self.numbers
        _conjugate.warn_of_conflict(
            "double failures", counts[1], counts.sum(), PriorSet(entry(alpha_prior.mean, 1), None)
        )
        chances = greatest_probability(
            counts, alpha_prior, rates[0], rates[1], rates[2], self.spec.shared_strength is not None
        )
        for i, name in enumerate(self.names):
            _conjugate.warn_of_conflict(f"the failures of {name}", *entry(rates, i))
            if chances[i] > 0.05 or outcome.output.bounds[1].lower[i] < 0:
                warn(
                    f"The posterior puts a probability of up to {chances[i]:.2f} on a negative independent rate of "
                    f"{name}. "
                    "The priors let the common rate exceed that component's total rate; the bounds are not clipped."
                )

    def headline(self, outcome: Outcome) -> list[int]:
        return [0, 1, 2]

    def answer(self, rows: list[Row], outcome: Outcome) -> Iterator[str]:
        yield f"The mean rate at which {' and '.join(self.names)} fail together is {wording.between(rows[0])}."
        yield " ".join(f"That of {row.of} alone is {wording.between(row)}." for row in rows[1:3])

    def assumptions(self) -> Iterator[str]:
        yield "Each component fails at a constant rate, with any Gamma prior in its stated set."
        yield "The share of failures that are double has any Beta prior in its set, independent of the rates."
        if self.spec.shared_strength is not None:
            yield "The two rate priors have the same strength."
        if self.spec.taylor_order is not None:
            yield (
                f"A Taylor series of order {self.spec.taylor_order} is used, and the rates are widened by its error "
                "bound."
            )

    def charts(self, outcome: Outcome) -> list[Chart]:
        name = (
            "shared_strength" if self.spec.shared_strength is not None else f"components.{self.names[0]}.prior.strength"
        )
        return [_conjugate.strength_chart(self, path, [0, 1, 2]) for path in ("alpha.prior.strength", name)]

    def trials(self, outcome: Outcome, rng: np.random.Generator) -> tuple[Twin, list[Trial]]:
        from robrel_jax import mcmc

        counts, alpha_prior, failures, exposures, prior = self.numbers
        common, independent, total, alpha = outcome.output.bounds

        def trial(alpha: PriorSet, rates: PriorSet, rows: Any, side: str) -> Trial:
            return Trial((counts, alpha, failures, exposures, rates), [Probe(row, side, *_SITES[row]) for row in rows])

        shared = self.spec.shared_strength is not None
        trials = [
            trial(
                random_prior(alpha_prior, rng, simplex=True),
                random_prior(prior, rng, shared=shared),
                range(7),
                "inside",
            )
            for _ in range(INSIDE_TRIALS)
        ]
        for side, attained in SIDES:
            # A Taylor bound is widened by its error, so no prior attains it.
            for row, at in enumerate(
                [getattr(common, attained), *(entry(getattr(independent, attained), i) for i in (0, 1))]
            ):
                trials.append(
                    trial(at["alpha"], at["rates"], [row], side if self.spec.taylor_order is None else "inside")
                )
            for i in (0, 1):
                extreme = _conjugate.extreme_alpha(alpha_prior, i, side, getattr(alpha, attained).strength[i])
                trials.append(trial(extreme, getattr(total, attained), [3 + i, 5 + i], side))
        return Twin(mcmc.common_cause_pair), trials
