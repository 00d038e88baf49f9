"""Basic events and their bands, as expressions whose numbers are the model's inputs."""

from collections import Counter

import numpy as np

from robrel_jax.checks import AT_LEAST_ONE, FRACTION, POSITIVE, PROBABILITY, Domain
from robrel_jax.errors import InputError, listing, located
from robrel_jax.fault_tree.model import ERROR_FACTOR, KOLMOGOROV
from robrel_jax.kinds.parts.counts import read_demands, read_probability_prior
from robrel_jax.kinds.parts.priors import PriorSpec
from robrel_jax.structure import expressions
from robrel_jax.structure.expressions import Expression, FaultTree, apply, beneath, described, number, with_evidence
from robrel_jax.study import Ledger
from robrel_jax.study.schema import Number, Pair, Section, Span


class BandSpec(Section):
    power: Number | None = None
    kolmogorov: Number | None = None


class LogNormalSpec(Section):
    mean: Number
    error_factor: Number


class EventSpec(Section):
    probability: Span | None = None
    beta: Pair | None = None
    lognormal: LogNormalSpec | None = None
    prior: PriorSpec | None = None
    failures: Number | None = None
    demands: Number | None = None
    band: BandSpec | None = None

    @property
    def laws(self) -> list[str]:
        """The keys that it has, of those that say what the probability is."""
        return [key for key in ("probability", "beta", "lognormal", "prior") if getattr(self, key) is not None]


Event = EventSpec | float | tuple[float, float]


class EventReader:
    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self.slots: dict[Expression, int] = {}

    def _at(self, slot: int) -> Expression:
        self.slots[node := number(None)] = slot
        return node

    def _number(self, path: str, value: float, domain: Domain) -> Expression:
        return self._at(self.ledger.add(path, value, domain))

    def slot(self, node: Expression) -> int:
        """Of any number, including those of an Open-PSA file."""
        if node in self.slots:
            return self.slots[node]
        if node.name:
            return self.ledger.add(node.name, node.value, node.domain)
        return int(self.ledger.unnamed(node.value)[0])

    def band(self, path: str, spec: BandSpec | None) -> Expression | None:
        if spec is None:
            return None
        if spec.power is not None and spec.kolmogorov is None:
            return self._number(f"{path}.power", spec.power, AT_LEAST_ONE)
        if spec.kolmogorov is not None and spec.power is None:
            return apply("kolmogorov-power", self._number(f"{path}.kolmogorov", spec.kolmogorov, KOLMOGOROV))
        raise InputError(f"{path} needs exactly one of power and kolmogorov.")

    def _probability(self, path: str, value: float | tuple[float, float]) -> Expression:
        ends = self.ledger.span(path, value, PROBABILITY)
        lower = self._at(ends.lower)
        return apply("interval", lower, self._at(ends.upper)) if isinstance(value, tuple) else lower

    def event(self, path: str, spec: Event, inherited: Expression | None) -> Expression:
        """`inherited` is what an Open-PSA file says of the event, to which data or a band may be added."""
        if not isinstance(spec, EventSpec):
            return self._probability(path, spec)
        given = spec.laws
        if len(given) > 1 or not (given or inherited):
            raise InputError(
                f"{path} has {listing(given) or 'no probability'}; "
                "it needs one of probability, beta, lognormal and prior."
            )
        if (spec.failures is None) != (spec.demands is None):
            raise InputError(f"{path} needs both failures and demands, or neither.")
        failures, demands = spec.failures or 0, spec.demands
        slots = None if demands is None else read_demands(self.ledger, f"{path}.", failures, demands)
        data = (self._at(slots[0]), self._at(slots[1])) if slots else None
        nothing, power = (number(0.0), number(0.0)), self.band(f"{path}.band", spec.band)
        if spec.prior is not None and power is None:
            size = slots[1] if slots else self.ledger.unnamed(0.0)[0]
            prior = read_probability_prior(self.ledger, f"{path}.", spec.prior, size)
            ends = prior.mean.lower, prior.mean.upper, prior.strength.lower, prior.strength.upper
            return apply("beta-set", *map(self._at, ends), *(data or nothing))
        if spec.beta is not None:
            shapes = self.ledger.each(f"{path}.beta", spec.beta, POSITIVE).tolist()
            source = apply("beta", *map(self._at, shapes), *nothing)
        elif spec.lognormal is not None:
            mean = self._number(f"{path}.lognormal.mean", spec.lognormal.mean, FRACTION)
            factor = self._number(f"{path}.lognormal.error_factor", spec.lognormal.error_factor, ERROR_FACTOR)
            source = apply("unit-lognormal", *expressions.lognormal_parameters(mean, factor, 0.95), *nothing)
        elif spec.probability is not None:
            source = self._probability(f"{path}.probability", spec.probability)
        else:
            source = inherited if inherited and not given else apply("beta-set")
        with located(path):
            return with_evidence(source, data, power) if data or power else source


def refuse_unsharing(tree: FaultTree, given: dict[str, Event]) -> None:
    """Data or a band for one event would cut it loose from a parameter that it shares with others."""
    own = described(tree)
    amended = [name for name, one in given.items() if isinstance(one, EventSpec) and not one.laws]
    inherited = {name: own[name] for name in tree.events if name in own and (name in amended or name not in given)}
    if not amended:
        return
    uses = Counter([*inherited.values(), *(one for node in beneath(inherited.values()) for one in node.arguments)])
    for name in amended:
        if name in inherited and uses[inherited[name]] > 1:
            raise InputError(
                f"events.{name} shares its distribution with other events, so it cannot have data or a band of its "
                "own. Give it its own beta or lognormal."
            )


def data_meet_prior(event: Event) -> bool:
    """Whether the data are just what an end of a prior set expects, so that all its strengths tie."""
    if not isinstance(event, EventSpec) or event.prior is None or event.demands is None:
        return False
    return bool(np.isclose(np.multiply(event.prior.mean, event.demands), event.failures or 0, 1e-5, 0).any())
