"""Fault trees and their probabilities from the Open-PSA Model Exchange Format."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from robrel_jax.checks import NON_NEGATIVE, PROBABILITY
from robrel_jax.errors import InputError, located, suggest, warn
from robrel_jax.readers.open_psa_event_trees import Readers, read_accidents
from robrel_jax.readers.open_psa_expressions import HISTOGRAMS, REFERENCES, Reading, body, limits_on, truth
from robrel_jax.readers.open_psa_files import Folder, read_file
from robrel_jax.readers.open_psa_names import EVENT_TREES, EVENTS, Definition, Names
from robrel_jax.readers.open_psa_units import RATES, TIMES, Converter, Quantity, Use
from robrel_jax.readers.open_psa_uses import uses_of_parameters
from robrel_jax.readers.xml import Element, attribute, content, fault, only_child, place
from robrel_jax.structure import ccf
from robrel_jax.structure.expressions import Expression, FaultTree, apply, choose_top, mission, number
from robrel_jax.structure.gates import FALSE, KINDS, TRUE, Gate, checked_gate, link, post_order, substitution, variables
from robrel_jax.structure.outline import Outline
from robrel_jax.structure.sequences import Accident


def _whole(element: Element, name: str) -> int:
    text = attribute(element, name)
    if not text.isdecimal():
        raise fault(element, f"{name} is {text!r}; it must be a whole number.")
    return int(text)


def _formula(element: Element, names: Names, scope: str) -> Gate | str:
    if element.tag in ("event", *EVENTS):
        definition = names.resolve(element, scope)
        # A gate of its own, so that two house events in one vote stay two inputs.
        return Gate("and", (definition.name,)) if definition.kind == "house-event" else definition.name
    if element.tag == "constant":
        return Gate("and", (TRUE if truth(element) else FALSE,))
    if element.tag not in KINDS:
        raise fault(element, f"<{element.tag}> is not a formula. {suggest(element.tag, [*KINDS, *EVENTS])}")
    limits = [_whole(element, key) for key in {"atleast": ["min"], "cardinality": ["min", "max"]}.get(element.tag, [])]
    return checked_gate(
        place(element), element.tag, [_formula(child, names, scope) for child in content(element)], *limits
    )


def _in_unit(quantity: Quantity, element: Element) -> Quantity:
    """Gives the quantity the unit that an element states for it. If it has a unit already, the two must agree."""
    unit = (element.get("unit") or "").strip() or quantity.unit
    if quantity.unit not in (None, unit):
        raise fault(element, f"{quantity.name} has the unit {quantity.unit}, but here {unit}. Correct one of them.")
    return quantity._replace(unit=unit)


class Settings(NamedTuple):
    """Holds what a model says of how its files are to be read."""

    mission_time: Expression | None = None
    unit: str | None = None
    histogram: str | None = None
    note: Callable[[str], None] = lambda conversion: warn(f"In the Open-PSA files: {conversion}.")


class _Probabilities:
    """Reads the expressions that the chosen tree needs, and each parameter once, so that it is shared."""

    def __init__(self, names: Names, settings: Settings) -> None:
        self.names, self._settings = names, settings
        in_files = Quantity(number(0.0), "the mission time")
        references = [element for root in names.roots for element in root.iter("system-mission-time")]
        for element in references:
            in_files = _in_unit(in_files, element)
        self.converter = Converter(settings.unit, in_files.unit if in_files.unit in TIMES else None, settings.note)
        self.parameters: dict[Definition, Quantity] = {}
        defined = [definition for definition in names.definitions if definition.kind == "parameter"]
        self._has_parameters = bool(defined)
        if references and settings.mission_time and settings.unit:
            stated = [(self.named(definition, number(0.0)), self.uses[definition]) for definition in defined]
            self.converter.refuse_unclear_mission(stated)

    @cached_property
    def mission_time(self) -> Quantity:
        """This is the mission time, in the files' unit."""
        return self.converter.mission_time(self._settings.mission_time)

    @cached_property
    def uses(self) -> defaultdict[Definition, set[Use]]:
        """These are the uses that the files make of each parameter."""
        return uses_of_parameters(self.names)

    def named(self, parameter: Definition, value: Expression) -> Quantity:
        """Gives a value with the name and the unit of this parameter."""
        return _in_unit(Quantity(value, f"the parameter {parameter.name!r}"), parameter.element)

    def _reading(self, lookup: Callable[[Element], Quantity]) -> Reading:
        return Reading(lookup, self.converter, self._settings.histogram)

    def _needs(self, scope: str, element: Element) -> list[Definition]:
        used = [self.names.resolve(reference, scope) for reference in element.iter("parameter")]
        return [parameter for parameter in used if parameter not in self.parameters]

    def _lookup(self, scope: str, element: Element) -> Quantity:
        if element.tag != "parameter":
            return self.mission_time
        return _in_unit(self.parameters[self.names.resolve(element, scope)], element)

    def _parameter(self, definition: Definition) -> Quantity:
        lookup = partial(self._lookup, definition.scope)
        child = only_child(definition.element)
        if child.tag in REFERENCES:
            quantity = lookup(child)
        else:
            quantity = Quantity(body(definition.element, f"parameters.{definition.name}", self._reading(lookup)))
        return _in_unit(quantity, definition.element)._replace(name=f"the parameter {definition.name!r}")

    def load(self, parameters: list[Definition]) -> None:
        """Reads these parameters, each after those that it refers to."""
        new = [parameter for parameter in parameters if parameter not in self.parameters]
        for parameter in post_order(new, lambda parameter: self._needs(parameter.scope, parameter.element), _label):
            self.parameters[parameter] = self._parameter(parameter)

    def of(self, owner: Definition, element: Element, path: str) -> Expression:
        """Reads the probability that an element holds."""
        if self._has_parameters:
            self.load(self._needs(owner.scope, element))
        return body(element, path, self._reading(partial(self._lookup, owner.scope)), PROBABILITY)

    def collected(self, element: Element, path: str, tests: Mapping[Element, bool]) -> Expression:
        """Reads an expression that an event tree collects, given how the tests in it come out."""

        def lookup(reference: Element) -> Quantity:
            return Quantity(number(float(tests[reference]))) if reference in tests else self._lookup("", reference)

        self.load(self._needs("", element))
        child = only_child(element)
        if child.tag == "parameter" and lookup(child).unit in RATES:
            value = self.converter.into_model(lookup(child), (), place(child))
        else:
            value = body(element, path, self._reading(lookup), NON_NEGATIVE)
        limits = limits_on(value, NON_NEGATIVE, f"{place(element)}: this collected expression")
        return replace(apply("mul", value, 1.0), limits=limits) if limits else value

    def total(self, group: Definition) -> Expression:
        """Reads the total probability of each member of a common-cause group."""
        distribution = group.element.find("distribution")
        if distribution is None:
            raise fault(group.element, f"the group {group.name!r} needs a <distribution>.")
        return self.of(group, distribution, f"groups.{group.name}.probability")

    def group(self, group: Definition) -> ccf.Causes:
        """Reads a common-cause group, and expands it into its causes."""
        element, path = group.element, f"groups.{group.name}"
        total = self.total(group)
        distribution = element.find("distribution")
        factors = [
            (
                _whole(factor_element, "level") if factor_element.get("level") else None,
                self.of(group, factor_element, f"{path}.factors.{i}"),
            )
            for i, factor_element in enumerate(element.iter("factor"))
        ]
        model = attribute(element, "model")
        values = [factor.value for _, factor in factors]
        if model in ("alpha-factor", "phi-factor") and None not in values and abs(sum(values) - 1) > 1e-3:
            message = f"the factors of {group.name!r} sum to {sum(values):g}, not to 1. Check them."
            # Only the ratios of alpha factors matter, but phi factors scale the total.
            if model == "phi-factor":
                raise fault(element, message)
            warn(f"{place(element)}: {message}")
        with located(place(element)):
            events = ccf.expand(model, [member.name for member in self.names.members[group]], total, factors)
        parts = zip([total, *(factor for _, factor in factors)], [distribution, *element.iter("factor")], strict=True)
        limits = tuple(
            limit for value, part in parts for limit in limits_on(value, PROBABILITY, f"{place(part)}: this {part.tag}")
        )
        limited = {event: replace(event, limits=limits) for event in events.values()}
        return {failing: limited[event] for failing, event in events.items()}


def _label(definition: Definition) -> str:
    return f"{definition.name} ({place(definition.element)})"


class Files:
    """Holds what some Open-PSA files define. Expressions are read only when they are asked for."""

    def __init__(self, paths: Sequence[Path], folder: Folder, given: Collection[str], settings: Settings) -> None:
        """Reads the files. `given` are the basic events that the model file describes."""
        self.names = Names([read_file(path, folder) for path in paths], given)
        self._given = given
        self._defined = {
            definition.name: definition for definition in self.names.definitions if definition.kind in EVENTS
        }
        self._probabilities = _Probabilities(self.names, settings)
        self._bodies = {
            name: Gate("and", (_formula(only_child(definition.element), self.names, definition.scope),))
            for name, definition in self._defined.items()
            if definition.kind == "gate"
        }
        self._settings: dict[frozenset[tuple[str, bool]], Callable[[Gate], Gate]] = {}
        self._collected: dict[Element, Gate] = {}
        self.groups = {group.name: group for group in self.names.members}

    def label(self, name: str) -> str:
        """Names a gate or an event, with its file and line."""
        return _label(self._defined[name])

    def gate_name(self, name: str) -> str:
        """Gives the name under which a gate is defined."""
        definition = self.names.lookup("event", name)
        return definition.name if definition else name

    @cached_property
    def _houses(self) -> dict[str, bool]:
        houses = (definition for definition in self._defined.values() if definition.kind == "house-event")
        return {
            definition.name: bool(content(definition.element)) and truth(only_child(definition.element))
            for definition in houses
        }

    def _with_houses(self, changed: Mapping[str, bool]) -> Callable[[Gate], Gate]:
        houses = self._houses | dict(changed)
        key = frozenset(houses.items())
        if key not in self._settings:
            self._settings[key] = substitution({name: TRUE if on else FALSE for name, on in houses.items()})
        return self._settings[key]

    @cached_property
    def bodies(self) -> dict[str, Gate]:
        """These are the gates, which refer to each other by name."""
        return dict(zip(self._bodies, map(self._with_houses({}), self._bodies.values()), strict=True))

    def outline(self, tops: Sequence[str]) -> Outline:
        """Gives the logic as it was written, to be drawn."""
        return Outline(self._bodies, tops, self._houses)

    @cached_property
    def _unset(self) -> dict[str, Gate]:
        return link(self._bodies, self.label)

    @cached_property
    def gates(self) -> dict[str, Gate]:
        """These are the gates, linked to each other and with the house events set."""
        return dict(zip(self._unset, map(self._with_houses({}), self._unset.values()), strict=True))

    def _collected_formula(self, element: Element, houses: Mapping[str, bool]) -> Gate:
        if element not in self._collected:
            self._collected[element] = substitution(self._unset)(Gate("and", (_formula(element, self.names, ""),)))
        return self._with_houses(houses)(self._collected[element])

    def accidents(self) -> list[Accident]:
        """Walks the event trees, and gives their sequences."""
        return read_accidents(self.names, Readers(self._collected_formula, self._probabilities.collected))

    @property
    def event_trees(self) -> list[Element]:
        """These are the event trees, with their initiating events and rules."""
        return [element for root in self.names.roots for element in root.iter(*EVENT_TREES)]

    def warn_of_event_trees(self, reason: str) -> None:
        """Warns, if there are event trees, that they are left out."""
        for element in self.event_trees[:1]:
            warn(f"{place(element)}: event trees are left out, and the results take no account of them. {reason}")

    def parameter_names(self) -> list[str]:
        """Lists the parameters that the files define."""
        return [definition.name for definition in self.names.definitions if definition.kind == "parameter"]

    @property
    def parameters_read(self) -> dict[str, Expression]:
        """These are the parameters that have been read so far."""
        return {definition.name: quantity.value for definition, quantity in self._probabilities.parameters.items()}

    def has_parameter(self, name: str) -> bool:
        """Says whether the files define a parameter of this name."""
        return self.names.lookup("parameter", name) is not None

    def may_pass_one(self, name: str) -> bool:
        """Says whether the files use a parameter of this name as anything but a probability."""
        parameter = self.names.lookup("parameter", name)
        if parameter is None:
            return False
        has_unit = self._probabilities.named(parameter, number(0.0)).is_measured
        return has_unit or bool(self._probabilities.uses[parameter] - {Use.PROBABILITY})

    def replace_parameter(self, name: str, value: Expression, is_rate: bool | None) -> None:
        """Puts a model's value in the place of a parameter.

        `is_rate` is None for a plain value, which may be anything.
        """
        probabilities = self._probabilities
        parameter = self.names.lookup("parameter", name)
        if parameter is not None:
            quantity = probabilities.named(parameter, value)
            uses = probabilities.uses[parameter]
            probabilities.parameters[parameter] = probabilities.converter.into_file(quantity, uses, is_rate)

    def parameter(self, name: str, path: str) -> tuple[Expression, bool | None] | None:
        """Gives it in the model's unit, for the key at `path`. Also says whether its unit makes it a rate."""
        probabilities = self._probabilities
        parameter = self.names.lookup("parameter", name)
        if parameter is None:
            return None
        probabilities.load([parameter])
        quantity, uses = probabilities.parameters[parameter], probabilities.uses[parameter]
        return probabilities.converter.into_model(quantity, uses, path), quantity.unit in RATES or None

    def members(self, group: str) -> list[str]:
        """Lists the members of a common-cause group."""
        return [member.name for member in self.names.members[self.groups[group]]]

    def total(self, group: str) -> Expression:
        """Gives the total probability of each member of a common-cause group."""
        return self._probabilities.total(self.groups[group])

    def causes(self, needed: Collection[str], replaced: Collection[str] = ()) -> list[ccf.Causes]:
        """Expands the groups that have a member among the `needed` events."""
        members_of = {name: self.members(name) for name in self.groups if name not in replaced}
        for name, members in members_of.items():
            if clash := [member for member in members if member in self._given]:
                raise InputError(
                    f"{clash[0]!r} is in the common-cause group {name!r}. Override its events, such as '[{clash[0]}]'."
                )
        return [
            self._probabilities.group(self.groups[name])
            for name in members_of
            if not set(members_of[name]).isdisjoint(needed)
        ]

    def events(self, needed: Collection[str]) -> dict[str, Expression]:
        """Gives those of the needed events that the files give a probability of their own."""
        events = {}
        for name, definition in self._defined.items():
            if definition.kind == "basic-event" and name in needed and content(definition.element):
                try:
                    events[name] = self._probabilities.of(definition, definition.element, f"events.{name}.probability")
                except InputError:
                    if name not in self._given:
                        raise
        return events

    def top(self, name: str | None) -> tuple[str, Gate]:
        """Gives the top gate of this name, or else the only root."""
        return choose_top(self.bodies, name and self.gate_name(name), self.label)


def read_logic(
    paths: Sequence[Path], top: str | None, components: Collection[str], folder: Folder
) -> tuple[Gate, Outline, dict[str, list[str]]]:
    """Gives the gates alone, over the basic events as the files name them, and the members of each group."""
    files = Files(paths, folder, components, Settings())
    files.warn_of_event_trees("A system takes only the gates.")
    name, logic = files.top(top)
    return logic, files.outline([name]), {group: files.members(group) for group in files.groups}


def read_open_psa(
    files: str | PathLike[str] | Sequence[str | PathLike[str]],
    *,
    top: str | None = None,
    mission_time: float | None = None,
    histogram: str | None = None,
) -> FaultTree:
    """Reads a fault tree from one Open-PSA file or several. `top` may be left out where one gate is the only root.

    The mission time is in the files' unit, and is 8,760 hours by default. Files with a histogram need `histogram`,
    which is "scram" or "standard". A common-cause group becomes basic events named like "[pump_a pump_b]".
    """
    if mission_time is not None and not NON_NEGATIVE.holds(mission_time):
        raise InputError(f"mission_time is {mission_time}; it must be {NON_NEGATIVE.wording}.")
    if histogram not in (None, *HISTOGRAMS):
        raise InputError(f"histogram is {histogram!r}; it must be one of {', '.join(map(repr, HISTOGRAMS))}.")
    paths = [Path(files)] if isinstance(files, str | PathLike) else [Path(file) for file in files]
    time = None if mission_time is None else mission(float(mission_time))
    definitions = Files(paths, Folder(), (), Settings(time, histogram=histogram))
    definitions.warn_of_event_trees("rr.run solves them.")
    top, logic = definitions.top(top)
    needed = set(variables(logic))
    causes, expanded = ccf.as_events(definitions.causes(needed))
    return FaultTree(top, expanded(logic), causes | definitions.events(needed))
