"""Boolean formulas over named variables: the one form that block diagrams and fault trees are both put in.

Nothing here recurses, so a formula may be as deep as it likes.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TypeVar, cast

from robrel_jax.errors import InputError, suggest

Node = TypeVar("Node", bound=Hashable)

EACH = "each"  # no formula, but several that are built together, one for each input
MONOTONE = ("and", "or", "atleast")
_NEGATING = ("not", "nand", "nor")
_ARITY = {"not": 1, "imply": 2}
KINDS = (*MONOTONE, *_NEGATING, "xor", "iff", "imply", "cardinality")


@dataclass(eq=False, repr=False, slots=True)  # never changed, but a frozen one is slow to make
class Gate:
    """A gate stands over other gates and the names of variables.

    An `and` of nothing is true, and an `or` of nothing false.
    """

    kind: str
    inputs: tuple["Gate | str", ...]
    least: int = 0
    most: int = 0
    order: tuple[str, ...] = ()  # a good order for the variables beneath, where the maker knows one

    def __repr__(self) -> str:
        return f"<{self.kind} gate over {len(variables(self))} variables>"


TRUE, FALSE = Gate("and", ()), Gate("or", ())


def checked_gate(label: str, kind: str, inputs: Iterable[Gate | str], least: int = 0, most: int = 0) -> Gate:
    """Makes a gate, after checking its kind, its inputs and its limits. `label` begins any message."""
    inputs = tuple(inputs)
    if kind not in KINDS:
        raise InputError(f"{label}: {kind!r} is not a kind of gate. {suggest(kind, KINDS)}")
    if not inputs or len(inputs) != _ARITY.get(kind, len(inputs)):
        raise InputError(f"{label}: {kind} has {len(inputs)} inputs; it needs {_ARITY.get(kind, 'at least 1')}.")
    if kind == "iff" and len(inputs) < 2:
        raise InputError(f"{label}: iff has 1 input; it needs at least 2.")
    if stray := [item for item in inputs if not isinstance(item, Gate | str)]:
        raise InputError(f"{label}: {stray[0]!r} is not a name. Write names as strings.")
    if kind in ("atleast", "cardinality"):
        if least != int(least) or not 0 <= least <= len(inputs):
            raise InputError(f"{label}: it asks for at least {least} of {len(inputs)} inputs.")
        if kind == "cardinality" and most < least:
            raise InputError(f"{label}: max is {most}, which is below min, {least}.")
    if kind in ("atleast", "cardinality", "xor") and len(set(inputs)) < len(inputs):
        repeated = next(item for item in inputs if inputs.count(item) > 1)
        raise InputError(f"{label}: {repeated!r} is listed twice, so it would be counted twice. Remove one.")
    return Gate(kind, inputs, int(least), int(most))


def post_order(
    roots: Iterable[Node], children: Callable[[Node], Iterable[Node]], label: Callable[[Node], str] = str
) -> list[Node]:
    """Gives every node beneath the roots, each after its children. A cycle is an error that names its members."""
    finished: dict[Node, None] = {}
    path: dict[Node, Iterator[Node]] = {}  # each open node, and its siblings that are still to come
    waiting = iter(roots)
    while True:
        for node in waiting:
            if node in finished:
                continue
            if node in path:
                members = list(path)
                cycle = " → ".join(label(member) for member in (*members[members.index(node) :], node))
                raise InputError(f"These refer to each other in a cycle: {cycle}. Remove one of the references.")
            if below := children(node):
                path[node] = waiting
                waiting = iter(below)
                break
            finished[node] = None
        else:
            if not path:
                return list(finished)
            node, waiting = path.popitem()
            finished[node] = None


def _inputs_of(node: Gate | str) -> tuple[Gate | str, ...]:
    return node.inputs if isinstance(node, Gate) else ()


def gates_beneath(*tops: Gate | str) -> list[Gate]:
    """Lists the gates at and beneath the tops, each after its inputs."""
    return [node for node in post_order(tops, _inputs_of) if isinstance(node, Gate)]


def variables(top: Gate) -> list[str]:
    """Gives the variables in depth-first order, or in the order that a gate recommends."""

    def children(node: Gate | str) -> tuple[Gate | str, ...]:
        return (node.order or node.inputs) if isinstance(node, Gate) else ()

    return [node for node in post_order(list[Gate | str]([top]), children) if isinstance(node, str)]


def link(definitions: Mapping[str, Gate], label: Callable[[str], str] = str) -> dict[str, Gate]:
    """Gives the gates, with each name that refers to another of them replaced by that gate."""

    def children(node: Gate | str) -> tuple[Gate | str, ...]:
        return node.inputs if isinstance(node, Gate) else (definitions[node],) if node in definitions else ()

    linked: dict[Gate | str, Gate | str] = {}
    for node in post_order(
        list[Gate | str](definitions), children, lambda node: label(node) if isinstance(node, str) else node.kind
    ):
        if isinstance(node, Gate):
            linked[node] = Gate(node.kind, tuple(map(linked.__getitem__, node.inputs)), node.least, node.most)
        else:
            linked[node] = linked[definitions[node]] if node in definitions else node
    return {name: gate for name in definitions if isinstance(gate := linked[name], Gate)}


def substitution(replacements: Mapping[str, Gate]) -> Callable[[Gate], Gate]:
    """Gives a function that puts these gates in place of their names. What holds none of them stays the same object."""
    if not replacements:
        return lambda top: top
    done = dict[Gate | str, Gate | str](replacements.items())

    def substituted(top: Gate) -> Gate:
        for node in post_order(list[Gate | str]([top]), lambda node: () if node in done else _inputs_of(node)):
            if isinstance(node, Gate) and node not in done:
                inputs = tuple(done.get(item, item) for item in node.inputs)
                done[node] = node if inputs == node.inputs else Gate(node.kind, inputs, node.least, node.most)
        return cast(Gate, done[top])

    return substituted


def holds_if_all_do(top: Gate) -> bool:
    """Says whether the formula is true while every variable is."""
    values: dict[Gate | str, bool] = {}
    for gate in gates_beneath(top):
        inputs = [values.get(item, True) for item in gate.inputs]
        true = sum(inputs)
        false = len(inputs) - sum(inputs)
        values[gate] = {
            "and": not false,
            "or": true > 0,
            "atleast": true >= gate.least,
            "cardinality": gate.least <= true <= gate.most,
            "nand": false > 0,
            "xor": true % 2 == 1,
            "iff": false % 2 == 0,
            "imply": inputs != [True, False],
        }.get(gate.kind, not true)
    return values[top]


def is_coherent(top: Gate) -> bool:
    """Says whether no variable reaches the top through a negation."""
    if all(gate.kind in MONOTONE for gate in gates_beneath(top)):
        return True
    return all(signs == {1} for node, signs in polarities(top).items() if isinstance(node, str))


def polarities(top: Gate) -> dict[Gate | str, set[int]]:
    """Gives each node's signs: +1 if it reaches the top through an even number of negations, and −1 if odd."""
    signs: dict[Gate | str, set[int]] = {top: {1}}
    for gate in reversed(gates_beneath(top)):
        for position, item in enumerate(gate.inputs):
            if gate.kind in (*MONOTONE, EACH) or (gate.kind, position) == ("imply", 1):
                passed = signs[gate]
            else:
                passed = {-sign for sign in signs[gate]} if gate.kind in (*_NEGATING, "imply") else {1, -1}
            signs.setdefault(item, set()).update(passed)
    return signs
