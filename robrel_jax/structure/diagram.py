"""Gates into binary decision diagrams, and those into flat arrays. Call these `on_deep_stack`."""

import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, TypeVar

import numpy as np
from oxidd.bdd import BDDFunction
from oxidd.zbdd import ZBDDFunction

from robrel_jax.structure.gates import Gate, gates_beneath
from robrel_jax.structure.workspace import Formula, Operation

Term = TypeVar("Term")
Function = TypeVar("Function", BDDFunction, ZBDDFunction)
_OPERATIONS: dict[str, Operation] = {"and": "and", "nand": "and", "xor": "xor", "iff": "xor"}


@dataclass(frozen=True)
class Diagram:
    """Holds a decision diagram as arrays.

    Node 0 is false and node 1 is true. Every other node tests the variable at its `level`, and level 0 is on top.
    """

    level: np.ndarray
    low: np.ndarray
    high: np.ndarray
    roots: np.ndarray


class Algebra(Protocol[Term]):
    """Describes what a Workspace does with formulas."""

    true: Term
    false: Term

    def variable(self, level: int, /) -> Term:
        """Gives the formula of one variable."""

    def negate(self, term: Term, /) -> Term:
        """Gives the negation of a term."""

    def upwards(self, terms: Sequence[Term], /) -> list[Term]:
        """Sorts the terms into the order in which they are best combined."""

    def merge(self, operation: Operation, terms: Sequence[Term], /) -> Term:
        """Combines all the terms by one operation."""

    def choose(self, condition: Term, then: Term, otherwise: Term, /) -> Term:
        """Gives if-then-else, where `otherwise` implies `then`."""


def _at_least(space: Algebra[Term], inputs: list[Term], most: int) -> list[Term]:
    """Gives the functions "at least 0, 1, …, `most` of the inputs"."""
    reached = [space.true] + [space.false] * most
    for item in space.upwards(inputs):
        reached[1:] = [space.choose(item, reached[k], reached[k + 1]) for k in range(most)]
    return reached


def _apply(space: Algebra[Term], gate: Gate, inputs: list[Term]) -> Term:
    if gate.kind == "imply":
        return space.merge("or", [space.negate(inputs[0]), inputs[1]])
    if gate.kind == "atleast":
        return _at_least(space, inputs, gate.least)[-1]
    if gate.kind == "cardinality":
        reached = _at_least(space, inputs, min(gate.most, len(inputs)) + 1)
        return space.merge("and", [reached[gate.least], space.negate(reached[-1])])
    result = space.merge(_OPERATIONS.get(gate.kind, "or"), inputs)
    # A chain of equivalences is their exclusive or, negated once for each link.
    negated = len(inputs) % 2 == 0 if gate.kind == "iff" else gate.kind in ("not", "nand", "nor")
    return space.negate(result) if negated else result


def gate_by_gate(space: Algebra[Term], tops: Sequence[Gate], levels: Mapping[Gate | str, int]) -> Iterator[list[Term]]:
    """Yields an empty list after each gate, and at last what `build` returns."""
    gates = gates_beneath(*tops)
    uses = Counter([*tops, *(item for gate in gates for item in gate.inputs)])
    built: dict[Gate | str, Term] = {}
    for gate in gates:
        built[gate] = _apply(space, gate, [space.variable(levels[i]) if i in levels else built[i] for i in gate.inputs])
        for item in gate.inputs:
            uses[item] -= 1
            if not uses[item]:
                built.pop(item, None)
        yield []
    yield [built[top] for top in tops]


def build(space: Algebra[Term], tops: Sequence[Gate], levels: Mapping[Gate | str, int]) -> list[Term]:
    """Gives the diagram of each top. Where a gate has a level of its own, the gates above it see it as a variable."""
    return next(filter(None, gate_by_gate(space, tops, levels)), [])


def flatten(formulas: Sequence[Formula]) -> Diagram:
    """Turns formulas into one diagram of flat arrays."""
    return exported([formula.function for formula in formulas], "F", "T")


def exported(functions: Sequence[Function], false: str, true: str) -> Diagram:
    """Gives arrays of the nodes. They are read from OxiDD's export, because a walk in Python is twenty times slower."""
    manager = functions[0].manager
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "diagram"
        manager.export_dddmp(path, functions, ascii=True)
        header, body = path.read_text().split(".nodes\n")
    fields = {name: values for name, *values in map(str.split, header.splitlines())}
    body = body.replace(".end", "").replace(true, "-1").replace(false, "-2")
    _, variable, high, low = np.fromstring(body, dtype=np.int64, sep=" ").reshape(-1, 4).T
    inner = variable >= 0
    # The export numbers nodes from 1, and variables by their place among those that occur.
    index = np.append(0, np.where(inner, 1 + np.cumsum(inner), variable + 2))
    occurring = np.array(fields[".ids"], dtype=np.int64)
    return Diagram(
        level=np.append([manager.num_vars() - 1] * 2, occurring[variable[inner]]),
        low=np.append([0, 1], index[low[inner]]),
        high=np.append([0, 1], index[high[inner]]),
        roots=index[np.array(fields[".rootids"], dtype=np.int64)],
    )
