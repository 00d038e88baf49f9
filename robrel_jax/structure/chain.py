"""A large system as a chain of small signatures, one for each run of components that shares no type with the rest.

The decision diagram is cut between the runs. What has happened above a cut matters only through the node reached.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

import numpy as np

from robrel_jax.errors import InputError
from robrel_jax.structure import signature
from robrel_jax.structure.diagram import Diagram
from robrel_jax.structure.gates import Gate
from robrel_jax.structure.signature import MAX_CELLS, Signature

SMALL = 4096  # cells of a signature that is quick to work with whole
_MOST_ENTRIES = 20_000_000


class Links(NamedTuple):
    """Holds the runs whose types have the same numbers of components."""

    types: np.ndarray  # [run, place among the system's types]
    # [run, node above, node below, the number working of each type]: the chance of going from one to the other
    tables: np.ndarray

    @property
    def sizes(self) -> tuple[int, ...]:
        """These are the numbers of components of each type in one run."""
        return tuple(length - 1 for length in self.tables.shape[3:])


@dataclass(frozen=True, eq=False)
class Chain:
    """A chain serves wherever a Signature does, but has no table of the whole system.

    At the top there is node 0 alone. At the bottom, node 0 is failure and node 1 is success.
    """

    types: tuple[str, ...]
    sizes: tuple[int, ...]
    links: tuple[Links, ...]
    order: np.ndarray  # from the bottom up: [which links, which run of them]
    modular: bool  # whether each run that has a type of several components acts as one component

    @property
    def probability(self) -> NoReturn:
        """A chain has no such table, so asking for it is an error."""
        raise signature.too_many_cells(self.sizes)

    complement = probability


def _cells(axes: list[int]) -> int:
    return math.prod(axes.count(axis) + 1 for axis in set(axes))


def runs_of(axes: list[int]) -> list[range]:
    """Cuts the levels into the shortest runs that share no type."""
    last = {axis: level for level, axis in enumerate(axes)}
    runs = []
    start = 0
    reach = 0
    for level, axis in enumerate(axes):
        reach = max(reach, last[axis])
        if reach == level:
            runs.append(range(start, start := level + 1))
    return runs


def untangled(axes: list[int]) -> list[int]:
    """Gives an order of the levels in which a run that has too many cells is split, by bringing each type together."""
    order: list[int] = []
    for run in runs_of(axes):
        order += run if _cells(axes[run.start : run.stop]) <= SMALL else sorted(run, key=lambda i: axes.index(axes[i]))
    return order


def _is_module(table: np.ndarray) -> bool:
    """Says whether every chance in it is a linear function of one and the same signature."""
    rows = table.reshape(len(table) * table.shape[1], -1)
    rows = rows - rows[:, :1]
    widest = rows[np.argmax(np.abs(rows[:, -1]))]
    return not rows.any() or bool(
        widest[-1] and np.abs(rows - np.outer(rows[:, -1] / widest[-1], widest)).max() < 1e-14
    )


def _chain(flat: Diagram, axes: list[int], types: tuple[str, ...]) -> Chain:
    """Cuts the diagram between its runs, and counts a table for each."""
    moves = signature.moves_of(flat, len(axes))
    node_counts = [move.shape[1] for move in moves] + [2]
    runs, entries = [], 0
    for run in runs_of(axes):
        run_axes = axes[run.start : run.stop]
        run_types = sorted(dict.fromkeys(run_axes), key=axes.count)
        to_each_node = np.eye(node_counts[run.stop])
        table = signature.tables_of_run(moves[run.start : run.stop], list(map(run_types.index, run_axes)), to_each_node)
        runs.append((run_types, np.asarray(table)))
        entries += math.prod(table.shape[2:])
    width = max(table.shape[1] for _, table in runs)
    if entries * width**2 > _MOST_ENTRIES:
        raise InputError(
            f"The types are so interwoven that the system needs {entries * width**2:,} numbers; the limit is "
            f"{_MOST_ENTRIES:,}. Use fewer types, or split the system."
        )
    alike: dict[tuple[int, ...], list[tuple[list[int], np.ndarray]]] = {}
    order = []
    for type_places, table in reversed(runs):
        shape = table.shape[2:]
        others = alike.setdefault(shape, [])
        order.append((list(alike).index(shape), len(others)))
        others.append(
            (type_places, np.pad(table, [(0, width - n) for n in table.shape[:2]] + [(0, 0)] * len(type_places)))
        )
    links = tuple(Links(*map(np.array, zip(*group, strict=True))) for group in alike.values())
    modular = all(max(table.shape[2:]) == 2 or _is_module(table) for _, table in runs)
    return Chain(types, tuple(map(axes.count, range(len(types)))), links, np.array(order), modular)


def factor(structure: Gate | str, types: Mapping[str, Iterable[str | int]], whole_to: int = SMALL) -> Signature | Chain:
    """Gives a system's signature, whole or as a chain.

    It is whole if it has at most `whole_to` cells, or if it fits and a chain would give wider bounds.
    """
    gate, components, axes = signature.typed_components(structure, types)
    cells = _cells(axes)
    if cells > whole_to:
        order = untangled(axes)
        if cells > MAX_CELLS or order == sorted(order):
            components = [components[i] for i in order]
            axes = [axes[i] for i in order]
            flat = signature.coherent_diagram(gate, components)
            chain = _chain(flat, axes, tuple(types))
            if chain.modular or cells > MAX_CELLS:
                return chain
            return signature.counted(flat, axes, tuple(types))
    return signature.counted(signature.coherent_diagram(gate, components), axes, tuple(types))


def whole(factored: Signature | Chain) -> Signature:
    """Gives the table of the whole system, if it is not too large."""
    if isinstance(factored, Signature):
        return factored
    if math.prod(size + 1 for size in factored.sizes) > MAX_CELLS:
        raise signature.too_many_cells(factored.sizes)
    tables, axes = np.eye(factored.links[0].tables.shape[1], 2), list[int]()  # [node, each type so far, fails or works]
    for group, run in factored.order:
        tables = np.tensordot(factored.links[group].tables[run], tables, (1, 0))
        axes = factored.links[group].types[run].tolist() + axes
    fails, works = tables[0].transpose(len(axes), *np.argsort(axes))
    return Signature(factored.types, works, fails)


def cells(factored: Signature | Chain) -> int:
    """Counts the numbers that a signature or a chain holds."""
    return (
        factored.probability.size
        if isinstance(factored, Signature)
        else sum(links.tables.size for links in factored.links)
    )
