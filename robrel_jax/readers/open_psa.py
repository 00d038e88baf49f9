"""Fault trees from the Open-PSA Model Exchange Format."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path

from robrel_jax.checks import NON_NEGATIVE, PROBABILITY
from robrel_jax.errors import InputError, located, suggest, warn
from robrel_jax.readers.open_psa_expressions import REFERENCES, body, limits_on, truth
from robrel_jax.readers.open_psa_files import Folder, read_file
from robrel_jax.readers.open_psa_names import EVENTS, Definition, Names
from robrel_jax.readers.open_psa_units import Quantity
from robrel_jax.readers.xml import Element, attribute, content, fault, only_child, place
from robrel_jax.structure import ccf
from robrel_jax.structure.expressions import Expression, FaultTree, choose_top, events_of, number
from robrel_jax.structure.gates import FALSE, KINDS, TRUE, Gate, checked_gate, link, post_order, variables

DEFAULT_MISSION_TIME = 8760.0


def _whole(element: Element, name: str) -> int:
    if not (text := attribute(element, name)).isdecimal():
        raise fault(element, f"{name} is {text!r}; it must be a whole number.")
    return int(text)


def _formula(element: Element, names: Names, scope: str) -> Gate | str:
    if element.tag in ("event", *EVENTS):
        found = names.resolve(element, scope)
        if found.kind != "house-event":
            return found.name
        # A gate of its own, so that two house events in one vote stay two inputs.
        return Gate("and", (TRUE if content(found.element) and truth(only_child(found.element)) else FALSE,))
    if element.tag == "constant":
        return Gate("and", (TRUE if truth(element) else FALSE,))
    if element.tag not in KINDS:
        raise fault(element, f"<{element.tag}> is not a formula. {suggest(element.tag, [*KINDS, *EVENTS])}")
    limits = [_whole(element, key) for key in {"atleast": ["min"], "cardinality": ["min", "max"]}.get(element.tag, [])]
    return checked_gate(
        place(element), element.tag, [_formula(child, names, scope) for child in content(element)], *limits
    )


def _in_unit(quantity: Quantity, element: Element) -> Quantity:
    """With the unit that an element states for it, which must be its own if it has one."""
    unit = (element.get("unit") or "").strip() or quantity.unit
    if quantity.unit not in (None, unit):
        raise fault(element, f"{quantity.name} has the unit {quantity.unit}, but here {unit}. Correct one of them.")
    return quantity._replace(unit=unit)


class _Probabilities:
    """Reads the expressions that the chosen tree needs, and each parameter once, so that it is shared."""

    def __init__(self, names: Names, mission_time: float) -> None:
        self.names = names
        self.mission_time = Quantity(number(mission_time, "mission_time", NON_NEGATIVE), "the mission time")
        for element in (one for root in names.roots for one in root.iter("system-mission-time")):
            self.mission_time = _in_unit(self.mission_time, element)
        self.parameters: dict[Definition, Quantity] = {}

    def _needs(self, definition: Definition) -> list[Definition]:
        used = [self.names.resolve(one, definition.scope) for one in definition.element.iter("parameter")]
        return [one for one in used if one not in self.parameters]

    def _lookup(self, scope: str, element: Element) -> Quantity:
        if element.tag != "parameter":
            return self.mission_time
        return _in_unit(self.parameters[self.names.resolve(element, scope)], element)

    def _parameter(self, definition: Definition) -> Quantity:
        lookup, child = partial(self._lookup, definition.scope), only_child(definition.element)
        if child.tag in REFERENCES:
            quantity = lookup(child)
        else:
            quantity = Quantity(body(definition.element, f"parameters.{definition.name}", lookup))
        return _in_unit(quantity, definition.element)._replace(name=f"the parameter {definition.name!r}")

    def of(self, owner: Definition, element: Element, path: str) -> Expression:
        for one in post_order(self._needs(owner), self._needs, _label):
            self.parameters[one] = self._parameter(one)
        return body(element, path, partial(self._lookup, owner.scope), PROBABILITY)

    def group(self, group: Definition) -> dict[tuple[str, ...], Expression]:
        element, path = group.element, f"groups.{group.name}"
        if (distribution := element.find("distribution")) is None:
            raise fault(element, f"the group {group.name!r} needs a <distribution>.")
        factors = [
            (_whole(one, "level") if one.get("level") else None, self.of(group, one, f"{path}.factors.{i}"))
            for i, one in enumerate(element.iter("factor"))
        ]
        total = self.of(group, distribution, f"{path}.probability")
        model = attribute(element, "model")
        values = [factor.value for _, factor in factors]
        if model in ("alpha-factor", "phi-factor") and None not in values and abs(sum(values) - 1) > 1e-3:
            warn(f"{place(element)}: the factors of {group.name!r} sum to {sum(values):g}, not to 1. Check them.")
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


def _gates(names: Names, top: str | None) -> tuple[dict[str, Gate], str, Gate]:
    defined = {one.name: one for one in names.definitions if one.kind in EVENTS}
    gates = {
        name: Gate("and", (_formula(only_child(one.element), names, one.scope),))
        for name, one in defined.items()
        if one.kind == "gate"
    }
    chosen = None if top is None else names.lookup("event", top)
    return gates, *choose_top(gates, chosen.name if chosen else top, lambda name: _label(defined[name]))


def read_logic(paths: Sequence[Path], top: str | None, components: Collection[str], folder: Folder) -> Gate:
    """The gates alone, over the basic events as they are named in the files."""
    names = Names([read_file(path, folder) for path in paths], components)
    if names.members:
        warn("The tree's common-cause groups are left out: a system's components fail independently.")
    return _gates(names, top)[2]


def read_tree(
    paths: Sequence[Path], top: str | None, mission_time: float, overridden: Collection[str], folder: Folder
) -> FaultTree:
    names = Names([read_file(path, folder) for path in paths], overridden)
    gates, top, logic = _gates(names, top)
    defined = {one.name: one for one in names.definitions if one.kind == "basic-event"}
    probabilities, needed = _Probabilities(names, mission_time), set(variables(logic))
    events: dict[str, Expression] = {}
    causes: dict[str, list[str]] = {}
    for group, members in names.members.items():
        if clash := [member.name for member in members if member.name in overridden]:
            raise InputError(
                f"{clash[0]!r} is in the common-cause group {group.name!r}. "
                f"Override its events, such as '[{clash[0]}]'."
            )
        if any(member.name in needed for member in members):
            for failing, probability in probabilities.group(group).items():
                events[name := f"[{' '.join(failing)}]"] = probability
                for member in failing:
                    causes.setdefault(member, []).append(name)
    for name, one in defined.items():
        if name in needed and name not in causes and content(one.element):
            try:
                events[name] = probabilities.of(one, one.element, f"events.{name}.probability")
            except InputError:
                if name not in overridden:
                    raise
    if causes:
        logic = link(gates | {member: Gate("or", tuple(own)) for member, own in causes.items()})[top]
    return FaultTree(top, logic, events, events_of(gates))


def read_open_psa(
    files: str | PathLike[str] | Sequence[str | PathLike[str]],
    *,
    top: str | None = None,
    mission_time: float = DEFAULT_MISSION_TIME,
) -> FaultTree:
    """A fault tree from one Open-PSA file or several. `top` may be left out where one gate is the only root.

    A common-cause group becomes basic events named like "[pump_a pump_b]".
    """
    if not NON_NEGATIVE.holds(mission_time):
        raise InputError(f"mission_time is {mission_time}; it must be {NON_NEGATIVE.wording}.")
    paths = [Path(files)] if isinstance(files, str | PathLike) else [Path(file) for file in files]
    return read_tree(paths, top, float(mission_time), (), Folder())
