"""A plant from the keys of a model file, and from the Open-PSA files and the table that it names."""

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple

from robrel_jax.arguments import as_scalar
from robrel_jax.checks import NON_NEGATIVE
from robrel_jax.errors import InputError, listing, located, suggest, warn
from robrel_jax.fault_tree.model import in_order
from robrel_jax.kinds.parts.events import Event, EventReader, EventSpec, refuse_unsharing
from robrel_jax.kinds.parts.groups import Group, GroupSpec, read_group
from robrel_jax.plant.model import Logic, Plant, refuse_overlap, with_groups
from robrel_jax.structure.ccf import Causes
from robrel_jax.structure.expressions import Expression, beneath, described, events_of, mission, read_gates, root_names
from robrel_jax.structure.gates import Gate, link, variables
from robrel_jax.structure.outline import Outline
from robrel_jax.structure.sequences import Accident, from_lists, gathered, top_among
from robrel_jax.study import Ledger, Source
from robrel_jax.study.schema import ColumnsSpec, Name, Number, Section, Sheet, Span, TableSpec, listed, validate

if TYPE_CHECKING:
    from robrel_jax.readers.open_psa import Files


class SequenceSpec(Section):
    """Holds a sequence: its initiator, the gates that failed and those that worked."""

    initiator: Name
    failed: list[Name] = []
    worked: list[Name] = []


class ParameterColumns(ColumnsSpec):
    """Names the columns of a table of parameters."""

    name: Name | None = None
    failures: Name | None = None
    demands: Name | None = None
    exposure: Name | None = None
    mean: Name | None = None
    mean_lower: Name | None = None
    mean_upper: Name | None = None
    strength: Name | None = None
    strength_lower: Name | None = None
    strength_upper: Name | None = None
    value: Name | None = None
    value_lower: Name | None = None
    value_upper: Name | None = None
    error_factor: Name | None = None
    p05: Name | None = None
    p95: Name | None = None
    source: Name | None = None


class _Parameters(Section):
    parameters: dict[str, EventSpec | Span]


class PlantSpec(TableSpec):
    """Holds the keys that describe a fault tree or a plant."""

    top: str | None = None
    gates: dict[str, object] | None = None
    tree: str | list[str] | None = None
    events: dict[str, EventSpec | Span] = {}
    mission_time: Number | None = None
    histogram: Literal["scram", "standard"] | None = None
    parameters: str | Sheet | dict[str, EventSpec | Span] = {}
    columns: ParameterColumns = ParameterColumns()
    groups: dict[str, GroupSpec] = {}
    initiators: dict[str, EventSpec | Span] = {}
    sequences: dict[str, SequenceSpec] = {}
    end_states: dict[str, list[Name]] = {}

    @property
    def has_records(self) -> bool:
        """This says whether it is more than a fault tree whose events stand alone."""
        specs = [event for event in self.events.values() if isinstance(event, EventSpec)]
        parts = self.parameters, self.groups, self.initiators, self.sequences, self.end_states
        return any(parts) or any(event.parameter or event.exposure is not None or event.times for event in specs)


class Read(NamedTuple):
    """Holds a plant that has been read, and what is needed to name and draw its parts."""

    plant: Plant
    reader: EventReader
    groups: Mapping[str, Group]
    given: Mapping[str, Event]  # the model file's own events, of those that are needed
    parameters: Mapping[str, Expression]
    outline: Outline
    causes: Sequence[Causes]


class _Given(NamedTuple):
    """Holds the model's parameters, with what a table says of them beyond their keys."""

    specs: Mapping[str, Event]
    faults: Mapping[str, str] = {}
    rates: Collection[str] = ()


def _parameters(spec: PlantSpec, source: Source) -> _Given:
    if isinstance(spec.parameters, dict):
        if named := spec.columns.named():
            raise InputError(f"columns.{next(iter(named))} has no effect, since parameters names no table. Remove it.")
        return _Given(spec.parameters)
    from robrel_jax.readers.parameters import HEADERS, read_parameters

    columns = source.table(spec.parameters, spec, spec.columns.named(), spec.columns.unused, HEADERS)
    table = read_parameters(columns)
    source.account(table.account)
    if spec.tree and source.first_unit.differs_from("hours"):
        raise InputError(
            f"{columns.table.name} is in {source.first_unit.text}, and Open-PSA files are in hours. "
            'To have them converted, give the model the unit of its own times, as in unit = "hour".'
        )
    return _Given(validate(_Parameters, {"parameters": table.keys}).parameters, table.faults, table.rates)


def _open(spec: PlantSpec, source: Source, time: Expression | None) -> "Files | None":
    if (spec.gates is None) == (not spec.tree):
        raise InputError("A fault tree needs either gates, or tree for Open-PSA files.")
    if spec.gates is not None:
        if both := [name for name in spec.events if name in spec.gates]:
            raise InputError(f"{both[0]!r} is both a gate and an event. Rename one.")
        if spec.histogram:
            raise InputError("histogram has no effect without an Open-PSA tree. Remove it.")
        return None
    from robrel_jax.readers.open_psa import Files, Settings

    given = [*spec.events, *(member for group in spec.groups.values() for member in group.members or ())]
    paths = [source.file(name) for name in listed(spec.tree or [])]
    names = listing(path.name for path in paths)
    settings = Settings(time, spec.unit, spec.histogram, lambda conversion: source.account(f"{names}: {conversion}"))
    return Files(paths, source.for_includes(), given, settings)


def _users(spec: PlantSpec, parameters: Mapping[str, Event]) -> list[EventSpec]:
    """Gives all that can name a parameter."""
    users = *spec.events.values(), *spec.groups.values(), *spec.initiators.values(), *parameters.values()
    return [user for user in users if isinstance(user, EventSpec)]


def _uncut(spec: PlantSpec, parameters: Mapping[str, Event], files: "Files | None") -> set[str]:
    """Names the parameters that are used as rates, or in the files' arithmetic, and so may pass 1."""
    events = [event for event in (*spec.events.values(), *spec.groups.values()) if isinstance(event, EventSpec)]
    probabilities = {event.parameter for event in events if not event.times}
    names = {user.parameter for user in _users(spec, parameters) if user.times and user.parameter}
    names |= {name for name in parameters if files and name not in probabilities and files.may_pass_one(name)}
    aliases = {
        name: parameter.parameter
        for name, parameter in parameters.items()
        if isinstance(parameter, EventSpec) and parameter.parameter
    }
    while more := {aliases[name] for name in names & aliases.keys()} - names:
        names |= more
    return names


def _replace_parameters(spec: PlantSpec, given: _Given, reader: EventReader, files: "Files | None") -> None:
    """Puts the model's parameters in the place of the files', and accounts for those that nothing takes."""
    names = [*given.specs, *given.faults]
    taken = {user.parameter for user in _users(spec, given.specs)}
    for name in names:
        if files and files.has_parameter(name):
            value, is_rate = reader.parameter("parameters", name)
            with located(f"parameters.{name}"):
                files.replace_parameter(name, value, name in given.rates or is_rate)
            taken.add(name)
    spare = [name for name in names if name not in taken]
    if not spare:
        return
    if files and isinstance(spec.parameters, dict):
        hint = suggest(spare[0], files.parameter_names())
        raise InputError(f"parameters.{spare[0]} replaces no Open-PSA parameter, and nothing names it. {hint}")
    warn(f"These parameters are not used, since nothing has or takes their names: {listing(spare)}.")


def _logic(spec: PlantSpec, files: "Files | None") -> tuple[Logic, Mapping[str, Gate]]:
    """Gives the plant's logic, and its gates, which refer to each other by name."""
    bodies = files.bodies if files else read_gates(spec.gates or {})
    accidents: list[Accident] = files.accidents() if files else []
    if files and files.event_trees and not accidents and not bodies:
        raise InputError(
            "No initiating event leads to an event tree, and there is no fault tree. Add one, as in "
            '<define-initiating-event name="trip" event-tree="NAME"/>.'
        )
    named = files.gate_name if files else str
    linked = {} if not accidents and not spec.sequences else files.gates if files else link(bodies)
    known = dict.fromkeys([*spec.initiators, *(accident.initiator for accident in accidents)])
    for name, sequence in spec.sequences.items():
        if sequence.initiator not in known:
            hint = suggest(sequence.initiator, known) if known else "Give it under initiators."
            raise InputError(f"sequences.{name}.initiator is {sequence.initiator!r}, which is not an initiator. {hint}")
        if any((name, sequence.initiator) == other[:2] for other in accidents):
            raise InputError(f"sequences.{name} is also a sequence of the Open-PSA files. Rename it.")
        accidents.append(
            from_lists(name, sequence.initiator, [*map(named, sequence.failed)], [*map(named, sequence.worked)], linked)
        )
    order = list(dict.fromkeys(accident.initiator for accident in accidents))
    accidents.sort(key=lambda accident: order.index(accident.initiator))
    states = gathered(spec.end_states, accidents)
    top = top_among(bodies, spec.top and named(spec.top), accidents, states, files.label if files else str)
    return Logic(top and (top[0], linked.get(top[0], top[1])), accidents, states), bodies


def _outline(spec: PlantSpec, files: "Files | None", logic: Logic, gates: Mapping[str, Gate]) -> Outline:
    """Gives the trees of the top event and of the sequences."""
    asked = [gate for sequence in spec.sequences.values() for gate in (*sequence.failed, *sequence.worked)]
    asked = [*(logic.top or ())[:1], *map(files.gate_name if files else str, asked)]
    asked += root_names(gates) if any(accident.trails for accident in logic.accidents) else []
    tops = [name for name in dict.fromkeys(asked) if name in gates]
    return files.outline(tops) if files else Outline(gates, tops, {})


def _members(spec: PlantSpec, files: "Files | None", gates: Mapping[str, Gate]) -> dict[str, list[str]]:
    """Gives the members of each of the model file's groups."""
    members_of = {name: files.members(name) for name in files.groups} if files else {}
    for name, group in spec.groups.items():
        if group.members is None and name not in members_of:
            raise InputError(f"groups.{name}.members is missing. Add it.")
        members_of[name] = members_of.pop(name) if group.members is None else group.members
    refuse_overlap(members_of, gates)
    return {name: members_of[name] for name in spec.groups}


def _totals(
    spec: PlantSpec, name: str, members: list[str], reader: EventReader, files: "Files | None"
) -> Expression | dict[str, Expression]:
    group, path = spec.groups[name], f"groups.{name}"
    apart = [member for member in members if member in spec.events]
    if group.has_total and apart:
        raise InputError(f"events.{apart[0]} is a member of {path}, which gives its total already. Remove one of them.")
    if group.has_total or (files and name in files.groups and not apart):
        return reader.event(path, group, None if group.has_total or not files else files.total(name))
    totals = files.events(members) if files else {}
    totals |= {member: reader.event(f"events.{member}", spec.events[member], totals.get(member)) for member in apart}
    if group.keys_of_an_event or len(totals) < len(members) or (len(members) > 2 and len(set(totals.values())) > 1):
        raise InputError(
            f"{path} needs each member's total: give it the keys of an event, such as parameter. Only an unlike pair "
            "takes its two from events."
        )
    return totals[members[0]] if len(set(totals.values())) == 1 else {member: totals[member] for member in members}


def _owners(reader: EventReader, groups: Mapping[str, Group], plant: Plant) -> dict[str, list[Expression]]:
    """Gives those who may share the width, by name, or by key and name where two have one name."""
    parts = {
        "parameters": {name: [parameter.value] for name, parameter in reader.values.items()},
        "groups": {name: list(group.causes.values()) for name, group in groups.items()},
        "initiators": {name: [frequency] for name, frequency in plant.initiators.items()},
        "events": {name: [event] for name, event in plant.events.items()},
        "sequences": {
            accident.name: [way.factor for way in accident.ways if way.factor] for accident in plant.logic.accidents
        },
    }
    owners: dict[str, list[Expression]] = {}
    for key, part in parts.items():
        owners |= {f"{key}.{name}" if name in owners else name: expressions for name, expressions in part.items()}
    return owners


def _refuse_mistaken(events: Mapping[str, Expression], reader: EventReader) -> None:
    """Refuses a rate where an Open-PSA file takes a probability, and the reverse."""
    if not reader.values:
        return
    timed = {node.arguments[0] for node in beneath(events.values()) if node.op in ("exponential", "periodic-test")}
    plain = {event: name for name, event in events.items()}
    for name, (value, is_rate) in reader.values.items():
        if is_rate and value in plain:
            raise InputError(
                f"parameters.{name} is a rate with no time, but is the probability of {plain[value]!r}. "
                f"Give events.{plain[value]} that parameter and a time."
            )
        if value.op == "beta-set" and value in timed:
            raise InputError(f"parameters.{name} is a probability, but is used with a time. Give it an exposure.")


def _warn_of_strangers(members: Mapping[str, list[str]], known: Collection[str]) -> None:
    for name, of_group in members.items():
        if strangers := [member for member in of_group if member not in known]:
            warn(f"groups.{name}.members has {listing(map(repr, strangers))}, which no gate uses. Check the spelling.")


def read_plant(spec: PlantSpec, source: Source, ledger: Ledger) -> Read:
    """Reads a plant's logic, parameters, groups, events and initiators."""
    stated = spec.mission_time
    time = None if stated is None else mission(float(as_scalar("mission_time", stated, NON_NEGATIVE)))
    files = _open(spec, source, time)
    listed_parameters = _parameters(spec, source)
    uncut = _uncut(spec, listed_parameters.specs, files)
    reader = EventReader(ledger, listed_parameters.specs, listed_parameters.faults, uncut, time, files)
    _replace_parameters(spec, listed_parameters, reader, files)
    logic, gates = _logic(spec, files)
    members = _members(spec, files, gates)
    needed = set(variables(logic.whole))
    known = events_of(gates) | needed
    _warn_of_strangers(members, known)
    groups = {
        name: read_group(
            reader, f"groups.{name}", spec.groups[name], of_group, _totals(spec, name, of_group, reader, files)
        )
        for name, of_group in members.items()
        if needed.intersection(of_group)
    }
    grouped = {member for of_group in members.values() for member in of_group}
    causes = [*(files.causes(needed, spec.groups) if files else ()), *(group.causes for group in groups.values())]
    logic, whole = with_groups(logic, causes, files.events(needed - grouped) if files else {})
    elsewhere = known.difference(whole.events) | grouped
    inherited = described(whole)
    given = {name: event for name, event in spec.events.items() if name not in elsewhere}
    events = {name: reader.event(f"events.{name}", event, inherited.get(name)) for name, event in given.items()}
    refuse_unsharing(whole, given)
    events = dict(zip(whole.events, in_order(whole, events, inherited), strict=True))
    _refuse_mistaken(events, reader)
    if time and not files and not reader.over_mission:
        if not spec.has_records:
            raise InputError("mission_time has no effect without an Open-PSA tree or a rate. Remove it.")
        warn("mission_time is not used, since no event has a rate without a time of its own.")
    initiators = {
        name: reader.frequency(f"initiators.{name}", initiator) for name, initiator in spec.initiators.items()
    }
    plant = Plant(logic, events, initiators, None)
    owners = _owners(reader, groups, plant) if spec.has_records else None
    parameters = (files.parameters_read if files else {}) | {
        name: parameter.value for name, parameter in reader.values.items()
    }
    outline = _outline(spec, files, logic, gates)
    return Read(plant._replace(owners=owners), reader, groups, given, parameters, outline, causes)
