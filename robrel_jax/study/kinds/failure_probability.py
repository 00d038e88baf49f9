"""A probability of failure on demand, from failures and demands."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from robrel_jax._checks import COUNT, PROBABILITY
from robrel_jax.conjugate._api import FUTURE_DEMANDS
from robrel_jax.conjugate._kernels import in_conflict, mean_bounds, probability_credible, probability_predictive
from robrel_jax.numerics.arrays import as_scalar
from robrel_jax.study import wording
from robrel_jax.study.base import Block, Growth
from robrel_jax.study.job import Output
from robrel_jax.study.kinds._conjugate import OneCount
from robrel_jax.study.schema import Number, PriorSpec, Section, Spec, Whole
from robrel_jax.study.trials import Twin


class Future(Section):
    demands: Whole
    at_least: Whole = 1


class Schema(Spec):
    failures: Number
    demands: Number
    prior: PriorSpec
    future: Future | None = None


class Kind(OneCount):
    schema, noun, site = Schema, "probability of failure on demand", "probability"

    def prepare(self) -> None:
        inputs, future = self.inputs, self.spec.future
        failures, demands = inputs.demand_data("", self.spec.failures, self.spec.demands)
        prior = inputs.prior("prior", self.spec.prior, PROBABILITY)
        inputs.informative("demands", demands, "prior.strength", prior.strength)
        self.slots = [(failures, demands, prior), self.level()]
        self.blocks = [Block("mean"), Block("credible")]
        self.growth = Growth([demands], [failures], ("mean", "credible", "predictive"), "demands", whole=True)
        if future:
            self.settings = int(as_scalar("future.demands", future.demands, FUTURE_DEMANDS))
            self.slots.append(least := inputs.add("future.at_least", future.at_least, COUNT))
            self.blocks.append(Block("predictive", at=[future.at_least], slots=[least]))
            self.cost += future.demands / 64

    @staticmethod
    def kernel(future: Any, numbers: Any, data: None, seed: Any) -> Output:
        seen: tuple[Any, Any, Any] = numbers[0]
        level, *least = numbers[1:]
        bounds = [mean_bounds(*seen), probability_credible(*seen, level)]
        bounds += [probability_predictive(*seen, count, future) for count in least]
        return Output(bounds, {wording.CONFLICT: in_conflict(*seen)})

    def assumptions(self) -> Iterator[str]:
        yield "Demands fail independently, all with the same probability."
        yield "The prior is a Beta distribution, with any mean and strength in the stated ranges."

    def twin(self) -> Twin:
        from robrel_jax import mcmc

        return Twin(mcmc.failure_probability)

    def chance_of_failures(self, draws: np.ndarray) -> np.ndarray:
        from scipy.stats import binom

        return binom.sf(self.spec.future.at_least - 1, self.spec.future.demands, draws)
