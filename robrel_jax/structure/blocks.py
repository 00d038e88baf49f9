"""Systems put together from blocks. A block is a component's name or another system."""

from collections.abc import Iterable
from typing import cast

from robrel_jax.errors import InputError
from robrel_jax.structure.gates import Gate, checked_gate, gates_beneath, variables


def series(*blocks: Gate | str) -> Gate:
    """Gives the system that works while all of its blocks do."""
    return checked_gate("series", "and", blocks)


def parallel(*blocks: Gate | str) -> Gate:
    """Gives the system that works while any of its blocks does."""
    return checked_gate("parallel", "or", blocks)


def k_out_of_n(k: int, *blocks: Gate | str) -> Gate:
    """Gives the system that works while at least `k` of its blocks do."""
    return checked_gate("k_out_of_n", "atleast", blocks, k)


def _members(sets: Iterable[Iterable[str]]) -> list[list[str]]:
    sets = list(sets)
    if stray := [members for members in sets if isinstance(members, str)]:
        raise InputError(f"Each set must be a list of components; write [{stray[0]!r}], not {stray[0]!r}.")
    return [sorted(map(str, members)) for members in sets]


def from_cut_sets(cut_sets: Iterable[Iterable[str]]) -> Gate:
    """Gives the system that fails when all the components of any one set have."""
    return series(*(parallel(*members) for members in _members(cut_sets)))


def from_path_sets(path_sets: Iterable[Iterable[str]]) -> Gate:
    """Gives the system that works while all the components of any one set do."""
    return parallel(*(series(*members) for members in _members(path_sets)))


def from_failure_logic(top: Gate) -> Gate:
    """Gives the system that works until `top` occurs. Each variable is the failure of the component so named."""
    turned: dict[Gate | str, Gate] = {name: Gate("not", (name,)) for name in variables(top)}
    for gate in gates_beneath(top):
        turned[gate] = Gate(gate.kind, tuple(turned[item] for item in gate.inputs), gate.least, gate.most)
    return Gate("not", (turned[top],))


def to_failure_logic(works: Gate | str) -> Gate:
    """Gives the event that the system has failed, where each variable is the failure of the component of that name.

    It is the dual gate by gate, so a coherent system gives a tree with no negation.
    """
    top = Gate("and", (works,))
    duals: dict[Gate | str, Gate | str] = {name: name for name in variables(top)}
    for gate in gates_beneath(top):
        inputs = tuple(duals[item] for item in gate.inputs)
        if gate.kind in ("and", "or"):
            duals[gate] = Gate("or" if gate.kind == "and" else "and", inputs)
        elif gate.kind == "atleast":
            duals[gate] = Gate("atleast", inputs, len(inputs) - gate.least + 1)
        else:
            working = tuple(Gate("not", (item,)) for item in inputs)
            duals[gate] = Gate("not", (Gate(gate.kind, working, gate.least, gate.most),))
    return cast(Gate, duals[top])
