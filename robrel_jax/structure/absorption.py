"""Takes an event out of the gates below one that it decides.

In `a or G`, G matters only while a is false, so a is false all through G. A diagram is built from the bottom up and
cannot know that, so G alone may be far larger than the whole tree.
"""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple, cast

from robrel_jax.structure.gates import MONOTONE, Gate, gates_beneath

_MOST_FOLLOWED = 10_000  # repeated events, since a gate keeps a bit for each

Input = Gate | str | bool


class _Known(NamedTuple):
    """Events, as bits, that have this value wherever a gate matters."""

    false: int
    true: int


def _folded(gate: Gate, inputs: list[Input]) -> Gate | bool:
    """The gate over these inputs, of which some may be constants."""
    if gate.kind not in MONOTONE:
        return Gate(gate.kind, tuple(map(_as_node, inputs)), gate.least, gate.most)
    left = tuple(item for item in inputs if not isinstance(item, bool))
    needed = {"or": 1, "and": len(inputs)}.get(gate.kind, gate.least) - inputs.count(True)
    if not 0 < needed <= len(left):
        return needed <= 0
    kind = "or" if needed == 1 else "and" if needed == len(left) else "atleast"
    return Gate(kind, left, needed if kind == "atleast" else 0)


def _as_node(item: Input) -> Gate | str:
    """Each constant is a gate of its own, since a shared one would tie modules together."""
    return Gate("and" if item else "or", ()) if isinstance(item, bool) else item


def _reduced(gates: list[Gate], places: Mapping[Gate | str, int]) -> dict[Gate, Gate | bool]:
    """Each gate that still matters, from the top down, without those of its own events whose values are known."""
    known, reduced = {gates[0]: _Known(0, 0)}, dict[Gate, Gate | bool]()
    for gate in gates:
        if gate not in known:
            continue
        false, true = known.pop(gate)
        bits = {item: 1 << places[item] for item in gate.inputs if item in places and gate.kind in MONOTONE}
        values = {item: bool(bit & true) for item, bit in bits.items() if bit & (false | true)}
        reduced[gate] = left = _folded(gate, [values.get(item, item) for item in gate.inputs]) if values else gate
        if isinstance(left, bool):
            continue
        own = sum(bits.values()) & ~(false | true)
        below = _Known(false | own * (left.kind == "or"), true | own * (left.kind == "and"))
        for item in left.inputs:
            if isinstance(item, Gate):
                # A shared gate knows only what all the gates above it agree on.
                other = known.get(item, below)
                known[item] = _Known(below.false & other.false, below.true & other.true)
    return reduced


def absorbed(top: Gate) -> Gate | None:
    """The same function with fewer repeated events, or None if there is none to take out."""
    gates = gates_beneath(top)[::-1]
    uses = Counter[Gate | str](item for gate in gates for item in gate.inputs if isinstance(item, str))
    repeated = [name for name, count in uses.items() if count > 1][:_MOST_FOLLOWED]
    reduced = _reduced(gates, {name: place for place, name in enumerate(repeated)})
    if all(left is gate for gate, left in reduced.items()):
        return None
    made = dict[Gate | str, Input]()
    for gate, left in reversed(reduced.items()):
        made[gate] = left if isinstance(left, bool) else _folded(left, [made.get(item, item) for item in left.inputs])
    return cast(Gate, _as_node(made[top]))
