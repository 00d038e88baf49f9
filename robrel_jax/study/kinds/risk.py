"""Statistics of a small sample, by Bayesian Interval Sampling."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax._checks import NON_NEGATIVE
from robrel_jax.bis import _bounds, _sampler
from robrel_jax.bis._api import checked_plan
from robrel_jax.bis._statistics import ARGUMENTS, Sample, as_statistic
from robrel_jax.bis._strata import SUM_TOLERANCE, strata_bounds
from robrel_jax.errors import InputError, located, warn
from robrel_jax.report.charts import Chart, Span, ranges
from robrel_jax.report.result import Row
from robrel_jax.study import wording
from robrel_jax.study.base import Block, Label
from robrel_jax.study.job import Outcome, Output
from robrel_jax.study.kinds._risk_charts import data_chart, statistic_chart
from robrel_jax.study.kinds._risk_data import Data, Schema, WithSamples
from robrel_jax.study.trials import Probe, Trial, Twin

UNBOUNDED = "A bound is infinite because the support is. A finite support would bound it."
_NOUNS = {"quantile": "{} quantile", "cvar": "mean beyond the {} quantile", "exceedance": "probability of exceeding {}"}


def _sample(slots: Any, prior_weight: Any) -> Sample:
    values, counts, weights, ends = slots
    return Sample(values if weights is None else values * weights, counts, ends.lower, ends.upper, prior_weight)


class Kind(WithSamples):
    schema, data_columns = Schema, ("data", "value")

    def prepare(self) -> None:
        spec, inputs = self.spec, self.inputs
        with located("statistics"):
            found = {(one.name, float(one.argument)): one for one in map(as_statistic, spec.statistics)}
        if not found:
            raise InputError('statistics is empty. List at least one, such as "mean".')
        self.statistics, self.zero = list(found.values()), inputs.unnamed(0.0)[0]
        self.names = []
        support, level = self._ends("support", spec.support), self.level()
        parts, shares = ([self._part("", spec, support)], []) if spec.strata is None else self._strata(support)
        self.slots = parts, shares, support, level, inputs.add("prior_weight", spec.prior_weight, NON_NEGATIVE)
        self.check_inputs()
        plan = checked_plan(self.statistics, spec.method, spec.draws, spec.level, joint=bool(shares))
        sampled = bool(shares) or any(_bounds.is_sampled(one, spec.method) for one in self.statistics)
        if sampled and spec.draws is None:
            inputs.rule(
                lambda x: plan.draws * (1 - x[level]) > 99.99,
                "A level of ",
                level,
                " needs more draws. Set draws in the model.",
            )
        own = spec.strata.values() if isinstance(spec.strata, dict) else spec.strata or [spec]
        plans = [plan._replace(sizes=self._sizes(part, i) if sampled else None) for i, part in enumerate(own)]
        self.data, self.settings = self.statistics, (tuple(plans), spec.sides)
        size = sum(part[0].size for part in parts)
        self.cost = size / 4 + sampled * (plan.draws + min(size * 4096, 1 << 20)) / 1000
        self.blocks = [block for statistic in self.statistics for block in self._blocks(statistic)]

    def _blocks(self, statistic: Any) -> list[Block]:
        at = [float(statistic.argument) if statistic.name in ARGUMENTS else None]
        whole = Block(statistic.name, at=at, unit=None if statistic.name == "exceedance" else self.spec.unit)
        if not self.names:
            return [whole]
        summed = whole._replace(quantity=f"summed_{statistic.name}")
        return [whole, summed, *(whole._replace(of=[name]) for name in self.names)]

    def _samples(self) -> list[Sample]:
        return [_sample(part, self.numbers[4]) for part in self.numbers[0]]

    def _sizes(self, part: Data, index: int) -> tuple[int, int] | None:
        """How many distinct and repeated values the sampler must make room for, where no override can change that."""
        if self.room is not None or part.data is None or isinstance(part.data, list):
            return None
        distinct, tied = _sampler.sizes(_sample(jax.tree.map(self.inputs.vector.__getitem__, self.slots[0][index]), 0))
        # Pooling the values below a tail makes one more tie.
        return distinct, tied + any(one.name == "cvar" for one in self.statistics)

    @staticmethod
    def kernel(settings: Any, numbers: Any, statistics: Any, seed: Any) -> Output:
        (plans, sides), (parts, shares, support, level, prior_weight) = settings, numbers
        samples = [_sample(part, prior_weight) for part in parts]
        bounds = [] if shares else _bounds.interval_bounds(samples[0], statistics, level, seed, sides, plans[0])
        for statistic in statistics if shares else ():
            each, summed, joint = strata_bounds(
                samples, shares, (support.lower, support.upper), statistic, level, seed, sides, plans
            )
            bounds += [joint, summed, *each]
        asked = jnp.array(
            [getattr(one, side) for one in bounds for side in ("lower", "upper") if sides in ("both", side)]
        )
        return Output(bounds, {UNBOUNDED: jnp.any(jnp.isinf(asked))})

    def review(self, outcome: Outcome) -> None:
        if outcome.output.flags[UNBOUNDED]:
            warn(UNBOUNDED)
        if self.names and (missing := 1 - sum(self.numbers[1])) > SUM_TOLERANCE:
            warn(f"The strata leave out a probability of {missing:.3g}, which may lie anywhere in the support.")

    def headline(self, outcome: Outcome) -> list[int]:
        return list(range(0, len(self.labels), len(self.labels) // len(self.statistics)))

    def _noun(self, label: Any) -> str:
        return _NOUNS[label.quantity].format(f"{label.at:g}") if label.quantity in _NOUNS else label.quantity

    def answer(self, rows: list[Row], outcome: Outcome) -> Iterator[str]:
        for row in (rows[i] for i in self.headline(outcome)):
            yield (
                f"With at least {wording.percent(self.spec.level)} credibility, the {self._noun(row)} is "
                f"{wording.between(row)}."
            )

    def assumptions(self) -> Iterator[str]:
        within = " in each stratum" if self.names else ""
        yield f"The observations are independent draws from one distribution{within}, of any shape."
        yield "No value can lie outside [{:g}, {:g}].".format(*self.spec.support)
        yield f"The prior has the weight of {self.spec.prior_weight:g} observation(s), anywhere in that range."

    def charts(self, outcome: Outcome) -> list[Chart]:
        unit = self.spec.unit or "value"
        if self.names:
            shares, rows = np.array(self.numbers[1]), 2 + np.arange(len(self.names))
            lower, upper = (np.append(side[rows] * shares, side[:2]) for side in outcome.table[:2])
            names = [*self.names, "total, joint", "total, summed"]
            return [ranges(f"What each stratum adds to the {self._noun(self.labels[0])}", unit, names, lower, upper)]
        (sample,) = self._samples()
        interval = Span(f"{wording.percent(self.spec.level)} interval", *outcome.table[:2, 0])
        label = self.labels[0]
        axes = f"Probability box of the {self._noun(label)}", label.unit or label.quantity
        return [*statistic_chart(sample, self.statistics[0], self.spec.seed, interval, *axes), data_chart(sample, unit)]

    def is_step(self, label: Label, path: str) -> bool:
        position = path.startswith("support") or "data." in path or ".range." in path
        if label.quantity in ("median", "quantile"):
            return not position
        drawn = (
            label.quantity == "cvar"
            or self.spec.method == "sampled"
            or (bool(self.names) and label.of is None and "summed" not in label.quantity)
        )
        return (
            "counts." in path
            or (position and "exceedance" in label.quantity)
            or (drawn and path in ("level", "prior_weight"))
        )

    def trials(self, outcome: Outcome, rng: np.random.Generator) -> tuple[Twin, list[Trial]]:
        from robrel_jax.study.kinds._risk_twin import Part, pooled, twin_of

        arguments = np.array([float(one.argument) for one in self.statistics])
        shares, parts = self.numbers[1] or [1.0], []
        for sample, share in zip(self._samples(), shares, strict=True):
            marks = arguments if self.names else np.append(outcome.table[:2], arguments)
            values, counts = pooled(sample.values, sample.counts, marks, len(shares))
            middle = rng.choice(values) if values.size else np.clip(0.0, sample.low, sample.high)
            parts.append(Part(values, counts, np.array([sample.low, sample.high, middle]), share))
        if (missing := 1 - sum(shares)) > 1e-12:
            places = np.array([*self.spec.support, np.clip(0.0, *self.spec.support)])
            parts.append(Part(np.zeros(0), np.zeros(0), places, missing))
        tail = float(_bounds.tail_probability(self.spec.level, self.spec.sides)[0])
        probes, stride = [], len(self.labels) // len(self.statistics)
        for i in range(len(self.statistics)):
            for row, site, index in [(0, "total", ()), *((2 + k, "parts", (k,)) for k in range(len(self.names)))]:
                for place, (side, p) in enumerate((("lower", tail), ("upper", 1 - tail))):
                    if self.spec.sides in ("both", side):
                        probes += [
                            Probe(i * stride + row, one, site, (*index, at, i), p)
                            for one, at in ((side, place), ("inside", 2))
                        ]
        twin, given = twin_of(parts, self.statistics, self.numbers[4])
        return twin, [Trial(given, probes)]
