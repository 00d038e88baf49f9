"""Gates into binary decision diagrams, by OxiDD, and those into flat arrays."""

import functools
import operator
import tempfile
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from oxidd.bdd import BDDFunction, BDDManager
from oxidd.util import DDMemoryError

from robrel_jax.errors import InputError
from robrel_jax.structure.gates import Gate, gates_beneath, post_order

MAX_NODES = 8_000_000


class TooManyNodes(InputError):
    def __init__(self, limit: int) -> None:
        super().__init__(
            f"The decision diagram passes the limit of {limit:,} nodes. Analyse independent parts of the model apart."
        )


@dataclass(frozen=True)
class Diagram:
    """Node 0 is false and node 1 is true. Every other node tests the variable at its `level`; level 0 is on top."""

    level: np.ndarray
    low: np.ndarray
    high: np.ndarray
    roots: np.ndarray


def _at_least(manager: BDDManager, inputs: list[BDDFunction], most: int) -> list[BDDFunction]:
    """The functions "at least 0, 1, …, `most` of the inputs"."""
    reached = [manager.true()] + [manager.false()] * most
    for item in inputs:
        reached[1:] = [item.ite(reached[k], reached[k + 1]) for k in range(most)]
    return reached


def _apply(manager: BDDManager, gate: Gate, inputs: list[BDDFunction]) -> BDDFunction:
    if gate.kind == "imply":
        return inputs[0].imp(inputs[1])
    # Working upwards from the deepest input keeps a wide gate linear in its width.
    inputs = sorted(inputs, key=lambda function: -(function.node_level() or 0))
    if gate.kind == "atleast":
        return _at_least(manager, inputs, gate.least)[-1]
    if gate.kind == "cardinality":
        reached = _at_least(manager, inputs, min(gate.most, len(inputs)) + 1)
        return reached[gate.least] & ~reached[-1]
    if gate.kind in ("and", "nand"):
        result = functools.reduce(operator.and_, inputs, manager.true())
    else:
        result = functools.reduce(
            operator.xor if gate.kind in ("xor", "iff") else operator.or_, inputs, manager.false()
        )
    return ~result if gate.kind in ("not", "nand", "nor", "iff") else result


def build(tops: Sequence[Gate], levels: Mapping[Gate | str, int], limit: int = MAX_NODES) -> list[BDDFunction]:
    """The diagram of each top. Where a gate has a level of its own, the gates above it see it as a variable."""
    manager = BDDManager(limit, min(limit, 1 << 20), 1)
    manager.add_vars(len(levels))
    gates = gates_beneath(*tops)
    uses = Counter([*tops, *(item for gate in gates for item in gate.inputs)])
    built: dict[Gate | str, BDDFunction] = {}

    def evaluate(gate: Gate) -> BDDFunction:
        return _apply(manager, gate, [manager.var(levels[i]) if i in levels else built[i] for i in gate.inputs])

    for gate in gates:
        try:
            built[gate] = evaluate(gate)
        except DDMemoryError:
            # A collection that frees little would be followed by another at once, without end in sight.
            manager.gc()
            if manager.num_inner_nodes() > 0.75 * limit:
                raise TooManyNodes(limit) from None
            try:
                built[gate] = evaluate(gate)
            except DDMemoryError:
                raise TooManyNodes(limit) from None
        uses.subtract(gate.inputs)
        for item in gate.inputs:
            if not uses[item]:
                built.pop(item, None)
    return [built[top] for top in tops]


def flatten(functions: Sequence[BDDFunction]) -> Diagram:
    """Arrays of the nodes, read from OxiDD's export because a walk in Python is twenty times slower."""
    manager = functions[0].manager
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "diagram"
        manager.export_dddmp(path, functions, ascii=True)
        header, body = path.read_text().split(".nodes\n")
    fields = {name: values for name, *values in map(str.split, header.splitlines())}
    body = body.replace(".end", "").replace("T", "-1").replace("F", "-2")
    _, variable, high, low = np.fromstring(body, dtype=np.int64, sep=" ").reshape(-1, 4).T
    inner = variable >= 0
    # The export numbers nodes from 1, and variables by their place among those that occur.
    index = np.append(0, np.where(inner, 1 + np.cumsum(inner), variable + 2))
    occurring = np.array(fields[".ids"], dtype=np.int64)
    return Diagram(
        level=np.append([manager.num_vars()] * 2, occurring[variable[inner]]),
        low=np.append([0, 1], index[low[inner]]),
        high=np.append([0, 1], index[high[inner]]),
        roots=index[np.array(fields[".rootids"], dtype=np.int64)],
    )


def falling_level(function: BDDFunction) -> int | None:
    """The level of a variable in which the function is not increasing, if there is one."""
    for node in post_order([function], lambda node: node.cofactors() or ()):
        if (children := node.cofactors()) and not children[1].imp(children[0]).valid():
            return node.node_level()
    return None
