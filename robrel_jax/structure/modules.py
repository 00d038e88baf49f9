"""The independent modules of a fault tree, and their decision diagrams."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robrel_jax.structure.diagram import Diagram
from robrel_jax.structure.gates import MONOTONE, Gate, gates_beneath, polarities


@dataclass(frozen=True)
class Modular:
    """Holds diagrams for the top, first, or for each of its inputs, and then for each module.

    A module is a variable of the diagram above it. An event that cannot matter may have no level.
    """

    diagram: Diagram
    levels: list[str | int]  # an event's name, or the place of a module among the roots

    @cached_property
    def by_level(self) -> list[np.ndarray]:
        """These are the nodes of each level."""
        order = np.argsort(self.diagram.level, kind="stable")
        return np.split(order, np.searchsorted(self.diagram.level[order], np.arange(len(self.levels)) + 1))[:-1]

    def upwards(self) -> Iterator[tuple[int, str | int, np.ndarray]]:
        """Yields each level that has nodes, with its variable and those nodes.

        A module comes before the level that is it.
        """
        for level, nodes in reversed(list(enumerate(self.by_level))):
            if nodes.size:
                yield level, self.levels[level], nodes

    def probabilities(self, events: Mapping[str, np.ndarray]) -> np.ndarray:
        """Sweeps upwards, and gives each node's probability as [node, case]. Each event has one for each case."""
        diagram = self.diagram
        values = np.zeros((diagram.level.size, len(next(iter(events.values())))))
        values[1] = 1.0
        for _, variable, nodes in self.upwards():
            chance = events[variable] if isinstance(variable, str) else values[diagram.roots[variable]]
            values[nodes] = chance * values[diagram.high[nodes]] + (1 - chance) * values[diagram.low[nodes]]
        return values


def _walk(top: Gate) -> list[Gate | str]:
    """Gives every visit of a depth-first walk.

    A gate is opened on its first visit, and appears again when it closes.
    """
    visits: list[Gate | str] = []
    opened = set()
    stack = list[Gate | str]([top])
    while stack:
        node = stack.pop()
        visits.append(node)
        if isinstance(node, Gate) and node not in opened:
            opened.add(node)
            stack += [node, *node.inputs[::-1]]
    return visits


def modules_of(top: Gate) -> list[Gate]:
    """Gives gates whose descendants are visited only while the gate is open (Dutuit and Rauzy's test)."""
    visits: dict[Gate | str, list[int]] = {}
    for time, node in enumerate(_walk(top)):
        visits.setdefault(node, []).append(time)
    span = {node: (times[0], times[-1]) for node, times in visits.items()}
    signs = polarities(top)
    modules = []
    negating: set[Gate | str] = set()
    for gate in gates_beneath(top):
        if gate.kind not in MONOTONE or negating.intersection(gate.inputs):
            negating.add(gate)
        if not gate.inputs:
            continue
        first = min(span[item][0] for item in gate.inputs)
        last = max(span[item][1] for item in gate.inputs)
        # A module that negates is likely near 1, and its complement would lose its digits.
        precise = gate not in negating or signs[gate] == {1}
        if visits[gate][0] < first and last < visits[gate][1] and precise and gate is not top:
            modules.append(gate)
        span[gate] = (min(first, span[gate][0]), max(last, span[gate][1]))
    return modules
