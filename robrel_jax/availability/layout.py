"""Which components depend on each other, and the chains that this calls for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from robrel_jax.availability.chain import ZERO, Chain
from robrel_jax.availability.network import network_of, outcomes
from robrel_jax.availability.parts import Parts
from robrel_jax.errors import InputError, listing, located
from robrel_jax.runtime.padding import pad_by_repeating, padded_size
from robrel_jax.structure.gates import Gate, variables
from robrel_jax.structure.signature import coherent_diagram

MAX_JOINT = 16  # components in one chain
MOST_DRAWN_JOINTLY = 6  # components in a chain that is solved for each draw, unless they depend on each other
MAX_LINKED = 10  # components in one part of a larger model
MAX_TRANSITIONS = 20_000_000


class Cause(NamedTuple):
    """A cause is an event that fails those of its members that still work."""

    members: tuple[int, ...]
    rate: int
    group: str


def _chain(members: Sequence[int], causes: Sequence[Cause], count: int, down: np.ndarray, crews: int) -> Chain:
    """Makes the chain of these members.

    The model's rates begin with the failure rates of its `count` components, and then their repair rates.
    """
    bits = {member: 1 << place for place, member in enumerate(members)}
    masks = [*bits.values(), *(sum(bits[member] for member in cause.members) for cause in causes)]
    failures = [*members, *(cause.rate for cause in causes)]
    repairs = [count + member for member in members] + [ZERO] * len(causes)
    return Chain(np.array(masks, np.int32), np.array([failures, repairs], np.int32), down, np.asarray(crews, np.int32))


def _linked(order: Sequence[int], causes: Sequence[Cause]) -> list[tuple[list[int], list[Cause]]]:
    """Gives the parts, each with its causes, in the order of their first members."""
    leaders = np.arange(len(order))
    for cause in causes:
        member_leaders = leaders[list(cause.members)]
        leaders[np.isin(leaders, member_leaders)] = member_leaders[0]
    parts: dict[int, tuple[list[int], list[Cause]]] = {}
    for member in order:
        parts.setdefault(leaders[member], ([], []))[0].append(member)
    for cause in causes:
        parts[leaders[cause.members[0]]][1].append(cause)
    return list(parts.values())


def _stacked(chains: list[Chain], capacity: int) -> Chain:
    moves = max(chain.masks.size for chain in chains)
    masks = np.zeros((len(chains), moves), np.int32)
    slots = np.full((len(chains), 2, moves), ZERO, np.int32)
    for i, chain in enumerate(chains):
        masks[i, : chain.masks.size], slots[i, :, : chain.masks.size] = chain.masks, chain.slots
    rest = np.zeros((capacity, chains[0].states), bool), np.full(capacity, chains[0].crews)
    return Chain(pad_by_repeating(masks, capacity), pad_by_repeating(slots, capacity), *rest)


def _in_parts(logic: Gate, names: Sequence[str], order: list[int], causes: Sequence[Cause]) -> Parts:
    """Takes a large model apart into independent parts, with a small chain for each."""
    linked = _linked(order, causes)
    for members, part_causes in linked:
        if len(members) > MAX_LINKED:
            groups = dict.fromkeys(cause.group for cause in part_causes)
            raise InputError(
                f"groups links {len(members)} components, through {listing(groups)}. "
                f"In a model of over {MAX_JOINT} components the limit is {MAX_LINKED}. Analyse that part on its own."
            )
    sizes = np.array([len(part) for part, _ in linked])
    places = np.zeros(len(linked), int)
    stacks = []
    place = 0
    for size in np.unique(sizes).tolist():
        chosen = np.flatnonzero(sizes == size)
        down = np.zeros(1 << size, bool)
        capacity = padded_size(chosen.size, max(1, 64 >> size))
        stacks.append((chosen, _stacked([_chain(*linked[i], len(names), down, size) for i in chosen], capacity)))
        places[chosen] = place + (np.arange(chosen.size) << size)
        place = place + (capacity << size)
    with located("structure"):
        flat = coherent_diagram(logic, [names[member] for members, _ in linked for member in members])
        network, owners = network_of(flat, sizes.tolist(), places.tolist(), place)
    last = len(network.tops) - 1
    blocks = [
        np.append(owners[chosen_parts], np.full(len(chain.masks) - chosen_parts.size, last))
        for chosen_parts, chain in stacks
    ]
    return Parts([chain for _, chain in stacks], [block.astype(np.int32) for block in blocks], network)


def _has_small_parts(order: Sequence[int], causes: Sequence[Cause]) -> bool:
    return all(len(members) <= MOST_DRAWN_JOINTLY for members, _ in _linked(order, causes))


def layout_of(logic: Gate, names: Sequence[str], causes: Sequence[Cause], crews: int, drawn: bool) -> Chain | Parts:
    """Chooses one joint chain, or independent parts.

    `logic` says when the system works, and `names` are in the crews' order of precedence. If the rates are `drawn`, the
    model is solved thousands of times, so it is taken apart sooner.
    """
    count = len(names)
    places = {name: place for place, name in enumerate(names)}
    order = [places[name] for name in dict.fromkeys([*variables(logic), *names])]
    if count > MAX_JOINT:
        if crews < count:
            raise InputError(
                f"crews is {crews}, which makes all {count:,} components depend on each other; the limit is "
                f"{MAX_JOINT}. Remove crews, or analyse what one crew serves on its own."
            )
        return _in_parts(logic, names, order, causes)
    if drawn and MOST_DRAWN_JOINTLY < count <= crews and _has_small_parts(order, causes):
        return _in_parts(logic, names, order, causes)
    transitions = count + len(causes) << count
    if transitions > MAX_TRANSITIONS:
        raise InputError(
            f"groups has {len(causes):,} common causes, which give the chain {transitions:,} transitions; the limit is "
            f"{MAX_TRANSITIONS:,}. Use smaller groups."
        )
    with located("structure"):
        flat = coherent_diagram(logic, [names[member] for member in order])
    return _chain(range(count), causes, count, outcomes(flat, flat.roots[:1], 0, order)[0] == 0, min(crews, count))
