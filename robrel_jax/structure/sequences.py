"""Accident sequences: what follows an initiating event, and the end states that gather them."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from robrel_jax.errors import InputError, listing, suggest
from robrel_jax.structure.expressions import Expression, choose_top, root_names
from robrel_jax.structure.gates import Gate

Trail = tuple[tuple[str, str], ...]  # each question along a path of an event tree, and how it came out


class Way(NamedTuple):
    """A way to a sequence has the probability of its logic, times its factor if it has one."""

    logic: Gate
    factor: Expression | None = None


class Accident(NamedTuple):
    """An accident is a sequence after one initiator. Its probability is the sum over its ways."""

    name: str
    initiator: str
    ways: tuple[Way, ...]
    trails: tuple[Trail, ...] = ()  # where it comes from an event tree


def from_lists(
    name: str, initiator: str, failed: Sequence[str], worked: Sequence[str], gates: Mapping[str, Gate]
) -> Accident:
    """Makes a sequence from the gates that failed in it and those that worked."""
    if not failed and not worked:
        raise InputError(f"sequences.{name} names no gate. List the gates that failed, or that worked.")
    for key, names in (("failed", failed), ("worked", worked)):
        if unknown := [gate_name for gate_name in names if gate_name not in gates]:
            raise InputError(
                f"sequences.{name}.{key} has {unknown[0]!r}, which is not a gate. {suggest(unknown[0], gates)}"
            )
    if both := [gate_name for gate_name in failed if gate_name in worked]:
        raise InputError(f"sequences.{name} has {both[0]!r} under both failed and worked. Remove one.")
    parts = *(gates[gate_name] for gate_name in failed), *(Gate("not", (gates[gate_name],)) for gate_name in worked)
    return Accident(name, initiator, (Way(Gate("and", parts)),))


def gathered(end_states: Mapping[str, Sequence[str]], accidents: Sequence[Accident]) -> dict[str, list[int]]:
    """Gives the places of each end state's accidents. A sequence that several initiators reach counts after each."""
    known = dict.fromkeys(accident.name for accident in accidents)
    for name, listed in end_states.items():
        if not listed:
            raise InputError(f"end_states.{name} is empty. List its sequences.")
        if unknown := [sequence for sequence in listed if sequence not in known]:
            raise InputError(
                f"end_states.{name} has {unknown[0]!r}, which is not a sequence. {suggest(unknown[0], known)}"
            )
        if twice := [sequence for sequence in listed if listed.count(sequence) > 1]:
            raise InputError(f"end_states.{name} lists {twice[0]!r} twice, so it would be counted twice. Remove one.")
    return {
        name: [i for i, accident in enumerate(accidents) if accident.name in members]
        for name, members in end_states.items()
    }


def either(top: str, accidents: Sequence[Accident]) -> Gate:
    """Gives the formula that any of these sequences occurs, given their one initiator."""
    initiators = dict.fromkeys(accident.initiator for accident in accidents)
    if len(initiators) > 1:
        raise InputError(
            f"{top!r} follows several initiators: {listing(initiators)}. Name another top event with `top`."
        )
    if any(way.factor for accident in accidents for way in accident.ways):
        raise InputError(f"{top!r} collects expressions, so it is no fault tree. Name a gate with `top`.")
    return Gate("or", tuple(way.logic for accident in accidents for way in accident.ways))


def top_among(
    gates: Mapping[str, Gate],
    top: str | None,
    accidents: Sequence[Accident],
    end_states: Mapping[str, Sequence[int]],
    label: Callable[[str], str] = str,
) -> tuple[str, Gate] | None:
    """Finds the top, which is a gate, a sequence or an end state. A model with sequences need not have one."""
    if top is None and accidents and len(root_names(gates)) != 1:
        return None
    if top is not None and top not in gates:
        if top in end_states:
            return top, either(top, [accidents[i] for i in end_states[top]])
        if named := [accident for accident in accidents if accident.name == top]:
            return top, either(top, named)
    return choose_top(gates, top, label)
