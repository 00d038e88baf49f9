"""What the kinds with conjugate prior sets share."""

from collections.abc import Iterator
from functools import partial
from typing import Any, ClassVar

import jax
import numpy as np

from robrel_jax._checks import NON_NEGATIVE, PROBABILITY
from robrel_jax.conjugate._kernels import in_conflict
from robrel_jax.errors import InputError, warn
from robrel_jax.priors.sets import SUM_TOLERANCE, Interval, PriorSet
from robrel_jax.report.charts import Band, Chart, Curves
from robrel_jax.report.result import Row, row_name
from robrel_jax.study import wording
from robrel_jax.study.base import Study
from robrel_jax.study.inputs import Inputs
from robrel_jax.study.job import Outcome
from robrel_jax.study.schema import Number, PriorSpec, Section, Span
from robrel_jax.study.trials import Probe, Trial, Twin

SIDES = (("lower", "argmin"), ("upper", "argmax"))
INSIDE_TRIALS = 2


class RateSpec(Section):
    failures: Number
    exposure: Number
    prior: PriorSpec


class AlphaPriorSpec(Section):
    mean: list[Span]
    strength: Span


class AlphaSpec(Section):
    counts: list[Number]
    prior: AlphaPriorSpec


def rate_inputs(inputs: Inputs, prefix: str, spec: Any, shared: Interval | None = None) -> tuple[int, int, PriorSet]:
    failures = inputs.add(f"{prefix}failures", spec.failures, NON_NEGATIVE)
    exposure = inputs.add(f"{prefix}exposure", spec.exposure, NON_NEGATIVE)
    mean = inputs.span(f"{prefix}prior.mean", spec.prior.mean, NON_NEGATIVE)
    path = f"{prefix}prior.strength"
    strength = shared or inputs.span(path, spec.prior.strength, NON_NEGATIVE)
    seen = f"{prefix}failures is ", failures, f" but {prefix}exposure is 0; give the time observed."
    inputs.rule(lambda x: (x[exposure] > 0) | (x[failures] == 0), *seen)
    inputs.informative(f"{prefix}exposure", exposure, "shared_strength" if shared else path, strength)
    return failures, exposure, PriorSet(mean, strength)


def alpha_inputs(inputs: Inputs, spec: AlphaSpec, most: int) -> tuple[np.ndarray, PriorSet]:
    if not 2 <= len(spec.counts) <= most:
        wanted = "2" if most == 2 else f"2 to {most}"
        raise InputError(f"alpha.counts has {len(spec.counts)} entries; it needs {wanted}, one for each multiplicity.")
    if len(spec.prior.mean) != len(spec.counts):
        raise InputError(
            f"alpha.prior.mean has {len(spec.prior.mean)} entries; it needs {len(spec.counts)}, one for each count."
        )
    counts = inputs.each("alpha.counts", spec.counts, NON_NEGATIVE)
    mean = stacked([inputs.span(f"alpha.prior.mean.{i}", one, PROBABILITY) for i, one in enumerate(spec.prior.mean)])
    strength = inputs.span("alpha.prior.strength", spec.prior.strength, NON_NEGATIVE)
    least, most_mass = (lambda x, ends=ends: x[ends].sum(axis=0) for ends in (mean.lower, mean.upper))
    inputs.rule(
        lambda x: (least(x) <= 1 + SUM_TOLERANCE) & (most_mass(x) >= 1 - SUM_TOLERANCE),
        *(
            "alpha.prior.mean must be able to sum to 1, but its sum runs from ",
            least,
            " to ",
            most_mass,
            ". Widen or correct it.",
        ),
    )
    inputs.informative("The sum of alpha.counts", counts, "alpha.prior.strength", strength)
    return counts, PriorSet(mean, strength)


def stacked(items: list[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.array(leaves), *items)


def warn_of_conflict(what: str, count: float, size: float, prior: PriorSet) -> None:
    if in_conflict(count, size, prior):
        warn(wording.conflict(what, count, size * prior.mean.lower, size * prior.mean.upper))


def random_prior(prior: PriorSet, rng: np.random.Generator, *, simplex: bool = False, shared: bool = False) -> PriorSet:
    """One prior from inside a set."""
    low, high = prior.mean.lower, prior.mean.upper
    mean = rng.uniform(low, high)
    if simplex:
        room = high - mean if mean.sum() < 1 else mean - low
        mean = mean + (1 - mean.sum()) * room / room.sum() if room.sum() > 0 else mean / mean.sum()
    share = rng.uniform(size=() if shared else np.shape(prior.strength.lower)) ** 2
    return PriorSet(np.asarray(mean), prior.strength.lower + share * (prior.strength.upper - prior.strength.lower))


def extreme_alpha(prior: PriorSet, category: int, side: str, strength: Any) -> PriorSet:
    """A Dirichlet prior that gives one category as little, or as much, as the set allows."""
    mean, size = np.array(prior.mean.lower), prior.mean.lower.size
    others = [j for j in range(size) if j != category]
    for j in [*others, category] if side == "lower" else [category, *others]:
        mean[j] += np.clip(1 - mean.sum(), 0, prior.mean.upper[j] - mean[j])
    return PriorSet(mean / mean.sum(), strength)


def strength_chart(study: Study, name: str, rows: list[int]) -> Chart:
    """The bounds if the strength at this path were known, over its range."""
    vector, slots = study.inputs.vector, study.inputs.slots(name)
    first = Interval(slots[0], slots[-1])
    wide = vector[first.lower] < vector[first.upper]
    low, high = (vector[first.lower], vector[first.upper]) if wide else np.array([0.1, 3]) * (vector[first.lower] or 1)
    values, tables = np.linspace(low, high, 41), []
    for value in values:
        changed = vector.copy()
        changed[[first.lower, first.upper]] = value
        tables.append(study.outcome(changed).table)
    labels, table = [study.labels[row] for row in rows], np.stack(tables)
    parts = [
        Band(row_name(label), values, table[:, 0, row], table[:, 1, row])
        for label, row in zip(labels, rows, strict=True)
    ]
    return Curves(f"Bounds against {name}", name, labels[0].unit or "bounds", parts)


class OneCount(Study):
    """A rate or a probability. The numbers are (failures, size, prior), the level, and the future if there is one."""

    noun: ClassVar[str]
    site: ClassVar[str]

    def twin(self) -> Twin:
        raise NotImplementedError

    def chance_of_failures(self, draws: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def review(self, outcome: Outcome) -> None:
        warn_of_conflict("failures", *self.numbers[0])

    def headline(self, outcome: Outcome) -> list[int]:
        return list(range(len(self.labels)))

    def answer(self, rows: list[Row], outcome: Outcome) -> Iterator[str]:
        yield f"The mean {self.noun} is {wording.between(rows[0])}."
        yield (
            f"Under every prior in the set, its {wording.percent(self.spec.level)} credible interval lies "
            f"{wording.between(rows[1])}."
        )
        for row in rows[2:]:
            yield f"The chance of {row.at:g} or more failures in the period ahead is {wording.between(row)}."

    def charts(self, outcome: Outcome) -> list[Chart]:
        return [strength_chart(self, "prior.strength", [1, 0])]

    def is_step(self, label: Any, path: str) -> bool:
        return label.quantity == "predictive" and path == "future.at_least"

    def trials(self, outcome: Outcome, rng: np.random.Generator) -> tuple[Twin, list[Trial]]:
        failures, size, prior = self.numbers[0]
        tails = {"lower": (1 - self.spec.level) / 2, "upper": (1 + self.spec.level) / 2}

        def probe(row: int, side: str, tail: str) -> Probe:
            made = partial(Probe, row, side, self.site)
            return made(p=tails[tail]) if row == 1 else made(transform=self.chance_of_failures if row else None)

        trials = [
            Trial((failures, size, getattr(bounds, attained)), [probe(row, side, side)])
            for row, bounds in enumerate(outcome.output.bounds)
            for side, attained in SIDES
        ]
        inside = [probe(1, "inside", "upper"), *(probe(row, "inside", "lower") for row in range(len(self.labels)))]
        return self.twin(), trials + [
            Trial((failures, size, random_prior(prior, rng)), inside) for _ in range(INSIDE_TRIALS)
        ]
