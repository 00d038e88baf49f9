"""Failures in some exposure or in some demands, with the prior set of their rate or probability."""

from typing import NamedTuple

import numpy as np

from robrel_jax import rules
from robrel_jax.arrays import Array
from robrel_jax.checks import NON_NEGATIVE, PROBABILITY
from robrel_jax.kinds.parts.priors import ConjugatePrior, SourceSpec, read_prior, read_sources, require_information
from robrel_jax.priors.sets import Interval, PriorSet
from robrel_jax.study import Ledger
from robrel_jax.study.schema import Number, Section, Span


class Observed(NamedTuple):
    """Holds failures in an exposure or in demands, and their set of priors."""

    failures: Array
    size: Array  # the exposure, or the demands
    prior: PriorSet


class RateSpec(Section):
    """Holds the records of a failure rate."""

    failures: Number
    exposure: Number
    prior: ConjugatePrior


class RepairsSpec(Section):
    """Holds the records of a repair rate."""

    repairs: Number
    downtime: Number
    prior: ConjugatePrior


class SharingPrior(Section):
    """Holds a set of priors whose strength may be given elsewhere."""

    mean: Span
    strength: Span | None = None


class SharingRateSpec(Section):
    """Holds the records of a rate whose strength may be that of other rates too."""

    failures: Number
    exposure: Number
    prior: SharingPrior | list[SourceSpec]


class DemandsSpec(Section):
    """Holds failures in demands."""

    failures: Number
    demands: Number


def read_rate(
    ledger: Ledger, prefix: str, spec: RateSpec | SharingRateSpec | RepairsSpec, shared: Interval | None = None
) -> Observed:
    """Enters the records and the priors of a rate, and gives their slots. `shared` is a strength given elsewhere."""
    keys = ("repairs", "downtime") if isinstance(spec, RepairsSpec) else ("failures", "exposure")
    count, time = (ledger.add(prefix + key, getattr(spec, key), NON_NEGATIVE) for key in keys)
    given, path = spec.prior, f"{prefix}prior.strength"
    if isinstance(given, list):
        prior = read_sources(ledger, f"{prefix}prior", given, beta=False)
    else:
        mean = ledger.span(f"{prefix}prior.mean", given.mean, NON_NEGATIVE)
        prior = PriorSet(mean, shared if given.strength is None else ledger.span(path, given.strength, NON_NEGATIVE))
    ledger.keep(rules.FAILURES_HAVE_EXPOSURE, (prefix + keys[0], count), (prefix + keys[1], time))
    require_information(ledger, prefix + keys[1], time, "shared_strength" if shared else path, prior.strength)
    return Observed(np.asarray(count), np.asarray(time), prior)


def read_demands(ledger: Ledger, prefix: str, failures: float, demands: float) -> tuple[int, int]:
    """Enters the failures and the demands, and gives their slots."""
    failures_slot = ledger.add(f"{prefix}failures", failures, NON_NEGATIVE)
    demands_slot = ledger.add(f"{prefix}demands", demands, NON_NEGATIVE)
    ledger.keep(rules.FAILURES_WITHIN_DEMANDS, (f"{prefix}failures", failures_slot), (f"{prefix}demands", demands_slot))
    return failures_slot, demands_slot


def read_probability_prior(ledger: Ledger, prefix: str, spec: ConjugatePrior, demands: int) -> PriorSet:
    """Enters the priors of a probability, and gives their slots. `demands` is the slot of its demands."""
    if isinstance(spec, list):
        return read_sources(ledger, f"{prefix}prior", spec, beta=True)
    prior = read_prior(ledger, f"{prefix}prior", spec, PROBABILITY)
    require_information(ledger, f"{prefix}demands", demands, f"{prefix}prior.strength", prior.strength)
    return prior
