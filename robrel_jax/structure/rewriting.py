"""The same function with its gates regrouped, so that more of them are modules and the diagrams are smaller."""

from collections import Counter
from typing import cast

from robrel_jax.structure.absorption import absorbed
from robrel_jax.structure.gates import EACH, Gate, gates_beneath

_ROUNDS = 3  # each may free gates to merge, which lets more be absorbed


def _unwrapped(top: Gate) -> Gate:
    """Removes the gates that only pass one input on. They hide from each other the gates that could merge."""
    kept = {top, *(top.inputs if top.kind == EACH else ())}
    plain = dict[Gate | str, Gate | str]()
    for gate in gates_beneath(top):
        inputs = tuple(plain.get(item, item) for item in gate.inputs)
        passes = len(inputs) == 1 and gate.kind in ("and", "or") and gate not in kept
        plain[gate] = inputs[0] if passes else Gate(gate.kind, inputs, gate.least, gate.most)
    return cast(Gate, plain[top])


def gather_private_inputs(top: Gate) -> Gate:
    """Merges nested gates of one kind, and puts the inputs that nothing else uses under a gate of their own."""
    gates = gates_beneath(top)
    uses = Counter(item for gate in gates for item in gate.inputs)
    rebuilt: dict[Gate | str, Gate | str] = {}
    private: dict[Gate | str, bool] = {}
    for gate in gates:
        private_inputs: list[Gate | str] = []
        shared: list[Gate | str] = []
        for item in gate.inputs:
            new = rebuilt.get(item, item)
            alone = uses[item] == 1 and private.get(item, True)
            if gate.kind not in ("and", "or"):
                shared.append(new)
            elif not alone and uses[item] == 1 and isinstance(new, Gate) and new.kind == gate.kind:
                shared.extend(new.inputs if len(new.inputs) < 100 else [new])
            else:
                (private_inputs if alone else shared).append(new)
        private[gate] = all(uses[item] == 1 and private.get(item, True) for item in gate.inputs)
        inputs = (
            (Gate(gate.kind, tuple(private_inputs)), *shared)
            if len(private_inputs) > 1 and shared
            else (*private_inputs, *shared)
        )
        rebuilt[gate] = Gate(gate.kind, inputs, gate.least, gate.most)
    result = rebuilt[top]
    assert isinstance(result, Gate)
    return result


def simplified(top: Gate) -> Gate:
    """Rewrites the tree by merging gates and absorbing repeated inputs, in turn."""
    top = gather_private_inputs(_unwrapped(top))
    for _ in range(_ROUNDS):
        smaller = absorbed(top)
        if smaller is None:
            break
        top = gather_private_inputs(_unwrapped(smaller))
    return top
