"""Takes an event or a gate out of the gates below one that it decides.

In `a or G`, G matters only while a is false, so a is false all through G. A diagram is built from the bottom up and
cannot know that, so G alone may be far larger than the whole tree. If a is a gate, what its being false implies holds
in G too.
"""

import operator
from collections import Counter
from functools import reduce
from typing import NamedTuple, cast

from robrel_jax.structure.gates import MONOTONE, Gate, gates_beneath

_MOST_FOLLOWED = 10_000  # repeated events and gates, since every gate keeps a bit for each

Input = Gate | str | bool


class _Known(NamedTuple):
    """Holds as bits the repeated events and gates that are sure to be false, and those that are sure to be true."""

    false: int
    true: int


_NOTHING = _Known(0, 0)


def _folded(gate: Gate, inputs: list[Input]) -> Gate | bool:
    """Gives the gate over these inputs, of which some may be constants."""
    if gate.kind not in MONOTONE:
        return Gate(gate.kind, tuple(map(_as_node, inputs)), gate.least, gate.most)
    left = tuple(item for item in inputs if not isinstance(item, bool))
    needed = {"or": 1, "and": len(inputs)}.get(gate.kind, gate.least) - inputs.count(True)
    if not 0 < needed <= len(left):
        return needed <= 0
    kind = "or" if needed == 1 else "and" if needed == len(left) else "atleast"
    return Gate(kind, left, needed if kind == "atleast" else 0)


def _as_node(item: Input) -> Gate | str:
    """Turns a constant into a gate. Each gets its own, since a shared one would tie modules together."""
    return Gate("and" if item else "or", ()) if isinstance(item, bool) else item


def _implications(gates: list[Gate]) -> dict[Gate | str, _Known]:
    """Finds what is false whenever a node is false, and what is true whenever it is true.

    A node that implies nothing is left out.
    """
    uses = Counter(item for gate in gates for item in gate.inputs)
    repeated = [node for node, count in uses.items() if count > 1][:_MOST_FOLLOWED]
    implied = {node: _Known(1 << place, 1 << place) for place, node in enumerate(repeated)}
    for gate in gates:
        if gate.kind in ("and", "or") and not implied.keys().isdisjoint(gate.inputs):
            falses, trues = zip(*(implied.get(item, _NOTHING) for item in gate.inputs), strict=True)
            of_false, of_true = (operator.or_, operator.and_) if gate.kind == "or" else (operator.and_, operator.or_)
            of_node = implied.get(gate, _NOTHING)
            implied[gate] = _Known(of_node.false | reduce(of_false, falses), of_node.true | reduce(of_true, trues))
    return implied


def _settled(
    gate: Gate, known: _Known, implied: dict[Gate | str, _Known], heights: dict[Gate | str, int]
) -> tuple[dict[Gate | str, bool], dict[Gate | str, _Known]]:
    """Gives the inputs whose values follow from what is known, and what is known wherever each other input matters.

    An input relies only on those before it, or else two might each leave an event to the other.
    """
    if gate.kind not in MONOTONE:
        return {}, dict.fromkeys(gate.inputs, known)
    values = dict[Gate | str, bool]()
    passed = dict[Gate | str, _Known]()
    for item in sorted(dict.fromkeys(gate.inputs), key=lambda item: heights.get(item, -1)):
        of_node = implied.get(item, _NOTHING)
        if of_node.true & known.false or of_node.false & known.true:
            values[item] = not of_node.true & known.false
            continue
        passed[item] = known
        if of_node.false and gate.kind == "or":
            known = _Known(known.false | of_node.false, known.true)
        elif of_node.true and gate.kind == "and":
            known = _Known(known.false, known.true | of_node.true)
    return values, passed


def _reduced(gates: list[Gate]) -> dict[Gate, Gate | bool]:
    """Gives each gate that still matters, from the top down, without those of its inputs whose values are known."""
    implied = _implications(gates)
    heights = dict[Gate | str, int](zip(gates, range(len(gates)), strict=True))
    known = {gates[-1]: _NOTHING}
    reduced = dict[Gate, Gate | bool]()
    for gate in reversed(gates):
        if gate not in known:
            continue
        values, passed = _settled(gate, known.pop(gate), implied, heights)
        reduced[gate] = left = _folded(gate, [values.get(item, item) for item in gate.inputs]) if values else gate
        for item in () if isinstance(left, bool) else left.inputs:
            if isinstance(item, Gate):
                # A shared gate knows only what all the gates above it agree on.
                here = passed[item]
                other = known.get(item)
                known[item] = here if other is None else _Known(here.false & other.false, here.true & other.true)
    return reduced


def absorbed(top: Gate) -> Gate | None:
    """Gives the same function with fewer repeated inputs, or None if there is none to take out."""
    reduced = _reduced(gates_beneath(top))
    if all(left is gate for gate, left in reduced.items()):
        return None
    made = dict[Gate | str, Input]()
    for gate, left in reversed(reduced.items()):
        made[gate] = left if isinstance(left, bool) else _folded(left, [made.get(item, item) for item in left.inputs])
    return cast(Gate, _as_node(made[top]))
