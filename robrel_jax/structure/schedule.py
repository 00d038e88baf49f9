"""A fault tree's decision diagrams as blocks of nodes that can be evaluated together, from the bottom up."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from robrel_jax.structure.decomposition import decompose
from robrel_jax.structure.diagram import Diagram
from robrel_jax.structure.differences import with_differences
from robrel_jax.structure.gates import EACH, Gate, gates_beneath
from robrel_jax.structure.modules import Modular

_WIDTHS = 2 ** np.arange(0, 12)
_STEP_COST = 12  # what starting a block costs, in nodes
_MOST_DIFFERENCES = 2_000_000


class Schedule(NamedTuple):
    """Holds places in one array that holds 0, 1, the events and then the nodes, block by block. Padding points at 0."""

    blocks: np.ndarray  # [block, the variable or the low or the high child, node]
    top: np.ndarray
    used: np.ndarray | None = None  # how many of the blocks are not padding, if any are


class Differenced(NamedTuple):
    """Holds a larger schedule, whose nodes have two more rows: places whose difference is the high child less the low
    one.
    """

    schedule: Schedule
    places: np.ndarray  # those rows, for the blocks of the tree's own schedule


@dataclass(frozen=True)
class _Logic:
    """It is equal for trees of the same structure, such as those of a model that is read again with other numbers."""

    form: tuple[object, ...]
    top: Gate = field(compare=False)


def _logic(top: Gate) -> _Logic:
    places: dict[Gate | str, int] = {gate: place for place, gate in enumerate(gates_beneath(top))}
    gates = (gate for gate in places if isinstance(gate, Gate))
    form = tuple((gate.kind, gate.least, gate.most, *(places.get(i, i) for i in gate.inputs)) for gate in gates)
    return _Logic(form, top)


def schedule(top: Gate, events: Sequence[str], draws: float = math.inf) -> Schedule:
    """Lays the tree out in blocks.

    `draws` is how often it will be evaluated, which limits the search for a small one.
    """
    return _planned(_logic(top), tuple(events), draws).schedule


def modular_of(top: Gate, events: Sequence[str], draws: float) -> Modular:
    """Gives the diagrams behind the tree's schedule."""
    return _planned(_logic(top), tuple(events), draws).modular


def schedules_of_sums(sums: Sequence[Sequence[Gate]], events: Sequence[str], draws: float) -> list[Schedule]:
    """Puts all the formulas on one diagram, and gives for each sum the part that it needs.

    The `top` of each schedule has a place for each term.
    """
    places = {gate: place for place, gate in enumerate(dict.fromkeys(gate for terms in sums for gate in terms))}
    modular = modular_of(Gate(EACH, tuple(Gate("and", (gate,)) for gate in places)), events, draws)
    schedules = []
    for terms in sums:
        chosen = [places[gate] for gate in terms]
        part = _reached(modular, chosen)
        laid_out, _, nodes = _laid_out(part, tuple(events))
        schedules.append(laid_out._replace(top=nodes[part.diagram.roots[chosen]]))
    return schedules


def _reached(modular: Modular, roots: list[int]) -> Modular:
    """Keeps only the nodes that these roots need."""
    flat = modular.diagram
    kept = np.arange(flat.level.size) < 2
    kept[flat.roots[roots]] = True
    for variable, nodes in zip(modular.levels, modular.by_level, strict=True):
        nodes = nodes[kept[nodes]]
        if nodes.size:
            kept[flat.low[nodes]] = kept[flat.high[nodes]] = True
            kept[0 if isinstance(variable, str) else flat.roots[variable]] = True
    index = (np.cumsum(kept) - 1) * kept
    part = Diagram(flat.level[kept], index[flat.low[kept]], index[flat.high[kept]], index[flat.roots])
    return replace(modular, diagram=part)


def schedule_of_differences(top: Gate, events: Sequence[str], draws: float) -> Differenced | None:
    """Gives the schedule with the cofactor differences of its nodes, or None if that would be too large."""
    return _differences(_logic(top), tuple(events), draws)


def rewidened(blocks: np.ndarray, width: int) -> np.ndarray:
    """Gives an array of [block, row, node] in blocks of another width. Widths are powers of two."""
    count, rows, before = blocks.shape
    wide = np.pad(blocks, ((0, 0), (0, 0), (0, max(width - before, 0))))
    return wide.reshape(count, rows, -1, width).transpose(0, 2, 1, 3).reshape(-1, rows, width)


def relaid(plain: Schedule, events: int, capacity: int, width: int) -> Schedule:
    """Gives the same nodes in blocks of another width, with a `capacity` for more events."""
    before = plain.blocks.shape[2]

    def moved(places: np.ndarray) -> np.ndarray:
        node = places - (2 + events)
        spaced = node // before * max(width, before) + node % before
        return np.where(node < 0, places, 2 + capacity + spaced).astype(np.int32)

    return Schedule(rewidened(moved(plain.blocks), width), moved(plain.top))


def lengthened(plain: Schedule, count: int) -> Schedule:
    """Pads the schedule to this number of blocks."""
    blocks = np.zeros((count, *plain.blocks.shape[1:]), dtype=np.int32)
    blocks[: len(plain.blocks)] = plain.blocks
    return Schedule(blocks, plain.top, np.asarray(len(plain.blocks), dtype=np.int32))


class _Planned(NamedTuple):
    schedule: Schedule
    modular: Modular
    places: np.ndarray  # of the diagram's nodes


@lru_cache(maxsize=4)
def _planned(logic: _Logic, events: tuple[str, ...], draws: float) -> _Planned:
    return _laid_out(decompose(logic.top, draws=draws), events)


@lru_cache(maxsize=4)
def _differences(logic: _Logic, events: tuple[str, ...], draws: float) -> Differenced | None:
    plain, modular, places = _planned(logic, events, draws)
    extended = with_differences(modular.diagram, _MOST_DIFFERENCES)
    if extended is None:
        return None
    larger = _laid_out(replace(modular, diagram=extended[0]), events, *extended[1])
    blocks, _, width = plain.blocks.shape
    rows = np.zeros((blocks * width, 2), dtype=np.int32)
    rows[places[2:] - (2 + len(events))] = larger.places[extended[1][:, 2 : places.size].T]
    return Differenced(larger.schedule, rows.reshape(blocks, width, 2).transpose(0, 2, 1))


def cheapest_width(sizes: np.ndarray, widths: Iterable[int], step_cost: int) -> int:
    """Gives the width that costs least for layers of these sizes, each padded to whole steps.

    Starting a step costs as much as `step_cost` entries.
    """
    return int(min(widths, key=lambda width: np.sum(-(-sizes // width)) * (width + step_cost)))


def _laid_out(modular: Modular, events: tuple[str, ...], *more: np.ndarray) -> _Planned:
    """Groups the nodes into blocks by their height. `more` holds further nodes that each node reads."""
    flat = modular.diagram
    first = 2 + len(events)
    read = np.stack([flat.low, flat.high, *more])
    height = np.zeros(flat.level.size, dtype=np.int64)
    # A module's variables lie below its own level, so its root has a height by the time that it is needed.
    for _, variable, nodes in modular.upwards():
        floor = 0 if isinstance(variable, str) else height[flat.roots[variable]]
        height[nodes] = 1 + np.maximum(height[read[:, nodes]].max(axis=0), floor)

    sizes = np.bincount(height)[1:]
    width = cheapest_width(sizes, _WIDTHS, _STEP_COST)
    padded = -(-sizes // width) * width
    nodes = np.argsort(height, kind="stable")[2:]
    place = np.arange(height.size)
    place[nodes] = first + np.arange(nodes.size) + np.repeat(np.cumsum(padded - sizes) - (padded - sizes), sizes)
    index = {name: 2 + i for i, name in enumerate(events)}
    variables = np.array([index[v] if isinstance(v, str) else place[flat.roots[v]] for v in modular.levels], dtype=int)
    blocks = np.zeros((1 + len(read), max(padded.sum(), width)), dtype=np.int32)
    blocks[:, place[nodes] - first] = variables[flat.level[nodes]], *place[read[:, nodes]]
    plain = Schedule(blocks.reshape(len(blocks), -1, width).transpose(1, 0, 2).copy(), np.asarray(place[flat.roots[0]]))
    return _Planned(plain, modular, place)


def overwriting(plain: Schedule, events: int) -> tuple[Schedule, np.ndarray]:
    """Lets each block take the place of one that is no longer read, and also gives the first place of each block.

    That is the block which was read last, and so is still in the processor's cache. Blocks of padding are left out.
    """
    width = plain.blocks.shape[2]
    first = 2 + events
    kept = np.flatnonzero((plain.blocks[:, 1] != plain.blocks[:, 2]).any(axis=1))
    numbers = np.full(len(plain.blocks) + 1, -1)  # the last is for what is not a node
    count = kept.size
    numbers[kept] = np.arange(count)

    def sources(places: np.ndarray) -> np.ndarray:
        return np.asarray(numbers[np.maximum(places - first, -1) // width])

    blocks = plain.blocks[kept]
    last = np.arange(1, count + 2)
    np.maximum.at(last, sources(blocks).ravel(), np.arange(count).repeat(3 * width))
    last[sources(plain.top)] = count
    dying = np.argsort(last[:count], kind="stable").tolist()
    deaths = np.bincount(last, minlength=count)[:count]
    homes = list[int]()
    free = list[int]()
    held = 0
    gone = 0
    for freed in deaths.tolist():
        if freed:
            free += [homes[block] for block in dying[gone : gone + freed]]
            gone += freed
        homes.append(free.pop() if free else (held := held + 1) - 1)
    starts = first + width * np.array([*homes, 0], dtype=np.int32)

    def moved(old: np.ndarray) -> np.ndarray:
        return np.where(old < first, old, starts[sources(old)] + (old - first) % width).astype(np.int32)

    return Schedule(moved(blocks), moved(plain.top)), starts[:-1]
