"""The gates of one module, down to the events and the modules within it, which are its variables."""

import operator
from collections import Counter
from collections.abc import Collection
from functools import cached_property, reduce

import numpy as np

from robrel_jax.structure.gates import Gate, post_order

Node = Gate | str
_CUTS = 48
_BITS_A_WIRE = 0.5  # less than 1, since an input that decides a gate makes the others moot


class Region:
    """Holds the gates of one module, its variables, and how often each is used."""

    def __init__(self, top: Gate, modules: Collection[Gate]) -> None:
        def is_gate(node: Node) -> bool:
            return isinstance(node, Gate) and (node is top or node not in modules)

        nodes = post_order(
            list[Node]([top]), lambda node: node.inputs if isinstance(node, Gate) and is_gate(node) else ()
        )
        self.top = top
        self.leaves = dict.fromkeys(node for node in nodes if not is_gate(node))
        self.gates = [node for node in nodes if isinstance(node, Gate) and node not in self.leaves]
        self.uses = Counter(item for gate in self.gates for item in gate.inputs)
        self.repeats = self.uses.total() - len(self.uses)

    @cached_property
    def support(self) -> dict[Node, int]:
        """These are the variables beneath each node, as bits."""
        support = {leaf: 1 << place for place, leaf in enumerate(self.leaves)}
        for gate in self.gates:
            support[gate] = reduce(operator.or_, map(support.__getitem__, gate.inputs), 0)
        return support

    @cached_property
    def weight(self) -> dict[Node, float]:
        """This is the number of paths from each node down to a variable."""
        weight = dict.fromkeys(self.leaves, 1.0)
        for gate in self.gates:
            weight[gate] = min(sum(map(weight.__getitem__, gate.inputs)), 1e300)
        return weight

    @cached_property
    def _wires(self) -> np.ndarray:
        """These are the ends of each wire, as [input or gate, wire].

        They are places among the variables and then the gates.
        """
        places = {node: place for place, node in enumerate([*self.leaves, *self.gates])}
        return np.array([(places[item], places[gate]) for gate in self.gates for item in gate.inputs]).T

    def crowding(self, order: list[Node]) -> float:
        """Guesses log2 of the diagram's width, which tells a hopeless order from a fair one in a millisecond.

        At each level, a diagram must remember what the finished inputs pass to the unfinished gates. The wires from
        one input count as one, and so do those to one gate.
        """
        finished = {leaf: level for level, leaf in enumerate(order)}
        for gate in self.gates:
            finished[gate] = max(map(finished.__getitem__, gate.inputs), default=0)
        levels = np.array([*map(finished.__getitem__, self.leaves), *map(finished.__getitem__, self.gates)])
        cuts = np.arange(_CUTS) * len(order) // _CUTS
        start, end = levels[self._wires][:, :, None]
        wire, cut = np.nonzero((start <= cuts) & (cuts < end))
        shares = np.maximum(*(np.bincount(ends)[ends] for ends in self._wires[:, wire] * _CUTS + cut))
        return float(np.logaddexp2.reduce(_BITS_A_WIRE * np.bincount(cut, 1 / shares, _CUTS)) - np.log2(_CUTS))
