"""A failure rate, from a count and an exposure."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from robrel_jax._checks import COUNT, NON_NEGATIVE
from robrel_jax.conjugate._kernels import in_conflict, mean_bounds, rate_credible, rate_predictive
from robrel_jax.study import wording
from robrel_jax.study.base import Block, Growth
from robrel_jax.study.job import Output
from robrel_jax.study.kinds._conjugate import OneCount, RateSpec, rate_inputs
from robrel_jax.study.schema import Number, Section, Spec, Whole
from robrel_jax.study.trials import Twin


class Future(Section):
    exposure: Number
    at_least: Whole = 1


class Schema(RateSpec, Spec):
    future: Future | None = None


class Kind(OneCount):
    schema, noun, site = Schema, "failure rate", "rate"

    def prepare(self) -> None:
        data, future = rate_inputs(self.inputs, "", self.spec), self.spec.future
        self.slots = [data, self.level()]
        self.blocks = [Block("mean", unit=self.per_unit), Block("credible", unit=self.per_unit)]
        self.growth = Growth([data[1]], [data[0]], ("mean", "credible", "predictive"), "exposure")
        if future:
            least = self.inputs.add("future.at_least", future.at_least, COUNT)
            self.slots += [self.inputs.add("future.exposure", future.exposure, NON_NEGATIVE), least]
            self.blocks.append(Block("predictive", at=[future.at_least], slots=[least]))

    @staticmethod
    def kernel(settings: None, numbers: Any, data: None, seed: Any) -> Output:
        seen: tuple[Any, Any, Any] = numbers[0]
        level, *future = numbers[1:]
        bounds = [
            mean_bounds(*seen),
            rate_credible(*seen, level),
            *([rate_predictive(*seen, *future)] if future else []),
        ]
        return Output(bounds, {wording.CONFLICT: in_conflict(*seen)})

    def assumptions(self) -> Iterator[str]:
        yield "Failures come as a Poisson process of constant rate."
        yield "The prior is a Gamma distribution, with any mean and strength in the stated ranges."

    def twin(self) -> Twin:
        from robrel_jax import mcmc

        return Twin(mcmc.failure_rate)

    def chance_of_failures(self, draws: np.ndarray) -> np.ndarray:
        from scipy.stats import poisson

        return poisson.sf(self.spec.future.at_least - 1, draws * self.spec.future.exposure)
