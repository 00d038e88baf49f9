"""Basic events, their bands and the parameters that they share, as expressions whose numbers are the model's inputs."""

from collections import Counter
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from robrel_jax.checks import AT_LEAST_ONE, FRACTION, NON_NEGATIVE, POSITIVE, PROBABILITY, Domain
from robrel_jax.errors import InputError, listing, located, suggest
from robrel_jax.fault_tree.model import ERROR_FACTOR, KOLMOGOROV
from robrel_jax.kinds.parts.counts import Observed, RateSpec, read_demands, read_probability_prior, read_rate
from robrel_jax.kinds.parts.priors import ConjugatePrior, PriorSpec
from robrel_jax.priors.sets import PriorSet
from robrel_jax.structure import expressions
from robrel_jax.structure.expressions import (
    CONVERSIONS,
    NEEDS_INTERVAL,
    Expression,
    FaultTree,
    apply,
    beneath,
    described,
    is_uncertain,
    number,
    over_time,
    with_evidence,
)
from robrel_jax.study import Ledger
from robrel_jax.study.schema import Name, Number, Pair, Section, Span

if TYPE_CHECKING:
    from robrel_jax.readers.open_psa import Files


class BandSpec(Section):
    """Gives a band around a distribution, by its power or by its Kolmogorov distance."""

    power: Number | None = None
    kolmogorov: Number | None = None


class LogNormalSpec(Section):
    """Gives a lognormal by its mean and its error factor."""

    mean: Number
    error_factor: Number


class EventSpec(Section):
    """Holds the keys of an event or a parameter."""

    probability: Span | None = None
    beta: Pair | None = None
    lognormal: LogNormalSpec | None = None
    prior: ConjugatePrior | None = None
    failures: Number | None = None
    demands: Number | None = None
    band: BandSpec | None = None
    exposure: Number | None = None
    parameter: Name | None = None
    time: Number | None = None
    test_interval: Number | None = None
    test_offset: Number | None = None
    repair_time: Number | None = None

    @property
    def keys_of_an_event(self) -> list[str]:
        """These are the keys of an event that it has."""
        return [key for key in EventSpec.model_fields if getattr(self, key) is not None]

    @property
    def times(self) -> list[str]:
        """These are the keys that it has, of those that turn a rate into a probability."""
        return [key for key in self.keys_of_an_event if key in CONVERSIONS]

    @property
    def laws(self) -> list[str]:
        """These are the keys that it has, of those that say what the probability is."""
        return [
            key for key in self.keys_of_an_event if key in ("probability", "beta", "lognormal", "prior", "parameter")
        ]


Event = EventSpec | float | tuple[float, float]


class Value(NamedTuple):
    """Holds the expression of a parameter or an event, and whether it is a rate."""

    value: Expression
    is_rate: bool | None  # None where only a time would say so, as for a plain number


class EventReader:
    """Turns events and parameters into expressions, and enters their numbers in a ledger."""

    def __init__(
        self,
        ledger: Ledger,
        parameters: Mapping[str, Event],
        faults: Mapping[str, str],
        uncut: Collection[str],
        mission_time: Expression | None,
        files: "Files | None",
    ) -> None:
        """Takes the parameters. One with a fault is refused once it is used, and those that are `uncut` may pass 1."""
        self.ledger = ledger
        self.parameters = parameters
        self._mission_time = mission_time
        self._files = files
        self._faults = faults
        self._uncut_paths = {f"parameters.{name}" for name in uncut}
        self.slots: dict[Expression, int] = {}
        self.values: dict[str, Value] = {}  # of the parameters that have been read
        self.records: dict[str, Observed] = {}  # the slots of each prior set with data, by its path
        self.over_mission: dict[Expression, Expression] = {}  # for each rate, so that it is computed once
        self._open: list[str] = []

    def at(self, slot: int) -> Expression:
        """Makes the expression of the number in a slot."""
        self.slots[node := number(None)] = slot
        return node

    def _number(self, path: str, value: float, domain: Domain) -> Expression:
        return self.at(self.ledger.add(path, value, domain))

    def slot(self, node: Expression) -> int:
        """Gives the slot of any number, including those of an Open-PSA file."""
        if node not in self.slots and node.name:
            self.slots[node] = self.ledger.add(node.name, node.value, node.domain)
        elif node not in self.slots:
            self.slots[node] = self.ledger.constant(node.value)
        return self.slots[node]

    def band(self, path: str, spec: BandSpec | None) -> Expression | None:
        """Gives the power of a band, if there is one."""
        if spec is None:
            return None
        if spec.power is not None and spec.kolmogorov is None:
            return self._number(f"{path}.power", spec.power, AT_LEAST_ONE)
        if spec.kolmogorov is not None and spec.power is None:
            return apply("kolmogorov-power", self._number(f"{path}.kolmogorov", spec.kolmogorov, KOLMOGOROV))
        raise InputError(f"{path} needs exactly one of power and kolmogorov.")

    def _span(self, path: str, value: float | tuple[float, float], domain: Domain = PROBABILITY) -> Expression:
        ends = self.ledger.span(path, value, domain)
        lower = self.at(ends.lower)
        return apply("interval", lower, self.at(ends.upper)) if isinstance(value, tuple) else lower

    def parameter(self, path: str, name: str) -> Value:
        """Gives a parameter, which is read only once. `path` is the key that names it."""
        if name in self._faults:
            raise InputError(self._faults[name])
        if name in self._open:
            raise InputError(f"{path} is {name!r}, which leads back to itself. Remove the cycle.")
        if name in self.parameters and name not in self.values:
            self._open.append(name)
            self.values[name] = self._value(f"parameters.{name}", self.parameters[name], None, NON_NEGATIVE)
            self._open.pop()
        if name in self.values:
            return self.values[name]
        if self._files and (of_files := self._files.parameter(name, path)):
            return Value(*of_files)
        known = [*self.parameters, *(self._files.parameter_names() if self._files else ())]
        raise InputError(f"{path} is {name!r}, which is not a parameter. {suggest(name, known)}")

    def event(self, path: str, spec: Event, inherited: Expression | None) -> Expression:
        """Gives an event's probability.

        `inherited` is what an Open-PSA file says of it, to which data or a band may be added.
        """
        value, is_rate = self._value(path, spec, inherited, PROBABILITY)
        if not is_rate:
            self._refuse_rate_as_probability(path, value)
            return value
        if self._mission_time is None:
            raise InputError(f"{path} is a rate with no time. Give it {listing(CONVERSIONS)}, or set mission_time.")
        return self.over_mission.setdefault(value, over_time("time", value, self._mission_time))

    def _refuse_rate_as_probability(self, path: str, value: Expression) -> None:
        for name, parameter in self.values.items() if value.op == "lognormal" else ():
            if parameter.value is value:
                raise InputError(
                    f"{path} takes the lognormal {name!r} as a probability, but it is a rate elsewhere. Give it a "
                    "time, or a parameter of its own."
                )

    def frequency(self, path: str, spec: Event) -> Expression:
        """Gives an initiator's frequency."""
        value, is_rate = self._value(path, spec, None, NON_NEGATIVE)
        if is_rate is False or (value.op not in ("interval", "gamma-set") and is_uncertain(value)):
            raise InputError(
                f"{path} must be a frequency: a number, an interval, or failures, exposure and prior, given here or as "
                "a parameter."
            )
        return value

    def _value(self, path: str, spec: Event, inherited: Expression | None, domain: Domain) -> Value:
        if not isinstance(spec, EventSpec):
            return Value(self._span(path, spec, domain), None)
        if len(spec.laws) > 1 or not (spec.laws or inherited):
            raise InputError(
                f"{path} has {listing(spec.laws) or 'no probability'}; "
                "it needs one of probability, beta, lognormal and prior, or a parameter."
            )
        if spec.test_offset is not None and spec.test_interval is None:
            raise InputError(f"{path}.test_offset {NEEDS_INTERVAL}")
        rest = [key for key in spec.keys_of_an_event if key not in (*spec.times, "test_offset")]
        if spec.parameter is not None:
            if extra := [key for key in rest if key != "parameter"]:
                raise InputError(f"{path}.{extra[0]} stands beside a parameter. Give it to the parameter itself.")
            value = self.parameter(f"{path}.parameter", spec.parameter)
        elif spec.exposure is not None:
            if spec.failures is None or spec.prior is None or len(rest) > 3:
                raise InputError(f"{path} has {listing(rest)}; a rate needs just failures, exposure and prior.")
            rate = RateSpec(failures=spec.failures, exposure=spec.exposure, prior=spec.prior)
            self.records[path] = failures, exposure, prior = read_rate(self.ledger, f"{path}.", rate)
            value = Value(apply("gamma-set", *self._ends(prior), self.at(int(failures)), self.at(int(exposure))), True)
        else:
            value = Value(
                self._probability(path, spec, inherited), None if spec.lognormal and not spec.demands else False
            )
        if not spec.times:
            return value
        key, *more = spec.times
        if more:
            raise InputError(f"{path} has {listing(spec.times)}. Keep one of them.")
        if value.is_rate is False:
            raise InputError(f"{path}.{key} is given for a probability. Only a rate, with its exposure, takes a time.")
        time = self._number(f"{path}.{key}", getattr(spec, key), NON_NEGATIVE)
        given_offset = spec.test_offset
        offset = None if given_offset is None else self._number(f"{path}.test_offset", given_offset, NON_NEGATIVE)
        return Value(over_time(key, value.value, time, offset), False)

    def _ends(self, prior: PriorSet) -> list[Expression]:
        return [self.at(slot) for end in (prior.mean, prior.strength) for slot in (end.lower, end.upper)]

    def _probability(self, path: str, spec: EventSpec, inherited: Expression | None) -> Expression:
        if (spec.failures is None) != (spec.demands is None):
            raise InputError(f"{path} needs both failures and demands, or neither. A rate has exposure.")
        failures = spec.failures or 0
        demands = spec.demands
        slots = None if demands is None else read_demands(self.ledger, f"{path}.", failures, demands)
        data = (self.at(slots[0]), self.at(slots[1])) if slots else None
        nothing = number(0.0), number(0.0)
        power = self.band(f"{path}.band", spec.band)
        if spec.prior is not None and power is None:
            size = slots[1] if slots else self.ledger.constant(0.0)
            prior = read_probability_prior(self.ledger, f"{path}.", spec.prior, size)
            if slots:
                self.records[path] = Observed(np.asarray(slots[0]), np.asarray(slots[1]), prior)
            return apply("beta-set", *self._ends(prior), *(data or nothing))
        if spec.beta is not None:
            shapes = self.ledger.each(f"{path}.beta", spec.beta, POSITIVE).tolist()
            source = apply("beta", *map(self.at, shapes), *nothing)
        elif spec.lognormal is not None:
            uncut = not demands and (bool(spec.times) or path in self._uncut_paths)
            mean = self._number(f"{path}.lognormal.mean", spec.lognormal.mean, POSITIVE if uncut else FRACTION)
            factor = self._number(f"{path}.lognormal.error_factor", spec.lognormal.error_factor, ERROR_FACTOR)
            shape = expressions.lognormal_parameters(mean, factor, 0.95)
            data = None if uncut else data
            source = apply("lognormal", *shape) if uncut else apply("unit-lognormal", *shape, *nothing)
        elif spec.probability is not None:
            source = self._span(f"{path}.probability", spec.probability)
        else:
            source = inherited if inherited and not spec.laws else apply("beta-set")
        with located(path):
            return with_evidence(source, data, power) if data or power else source


def refuse_unsharing(tree: FaultTree, given: dict[str, Event]) -> None:
    """Refuses data or a band for one event, where that would cut it loose from a parameter that it shares."""
    expressions_of = described(tree)
    amended = [name for name, event in given.items() if isinstance(event, EventSpec) and not event.laws]
    inherited = {
        name: expressions_of[name]
        for name in tree.events
        if name in expressions_of and (name in amended or name not in given)
    }
    if not amended:
        return
    uses = Counter(
        [*inherited.values(), *(argument for node in beneath(inherited.values()) for argument in node.arguments)]
    )
    for name in amended:
        if name in inherited and uses[inherited[name]] > 1:
            raise InputError(
                f"events.{name} shares its distribution with other events, so it cannot have data or a band of its "
                "own. Give it its own beta or lognormal."
            )


def data_meet_prior(event: Event) -> bool:
    """Says whether the data are just what an end of a prior set expects, so that all its strengths tie."""
    if not isinstance(event, EventSpec) or event.prior is None or event.demands is None:
        return False
    means = (
        event.prior.mean
        if isinstance(event.prior, PriorSpec)
        else [source.mean for source in event.prior if source.mean]
    )
    return bool(np.isclose(np.multiply(means, event.demands), event.failures or 0, 1e-5, 0).any())
