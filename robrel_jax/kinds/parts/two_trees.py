"""Two fault trees or plants as one, in which what has the same name is one and the same unknown."""

from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from robrel_jax.arrays import epsilon
from robrel_jax.checks import shown
from robrel_jax.errors import InputError, listing, warn
from robrel_jax.plant.difference import differences_of
from robrel_jax.plant.model import Plant
from robrel_jax.plant.targets import Term
from robrel_jax.report.rows import Row
from robrel_jax.structure.expressions import CONVERSIONS, DISTRIBUTIONS, SOURCES, Expression, beneath, number
from robrel_jax.structure.gates import Gate, substitution
from robrel_jax.study.kind import Difference, Differences
from robrel_jax.study.wording import SAME_NAME

_TIMES = (*CONVERSIONS, "test_offset", "mission_time")  # which are choices of a design, and neither data nor priors
_ROUNDING = 64  # of the two terms, within which their difference is 0


class Tree(NamedTuple):
    """Holds one of the two designs."""

    plant: Plant
    parameters: Mapping[str, Expression]
    power: Expression | None
    numbers: Callable[[Expression], tuple[str | None, float]]  # the path and the value of each
    unit: str | None  # of a frequency


class _Merger:
    """Gives one object for expressions that are alike down to the paths of their numbers."""

    def __init__(self, timeless: bool) -> None:
        self._known = dict[Hashable, Expression]()
        self._timeless = timeless

    def merged(self, tree: Tree) -> dict[Expression, Expression]:
        """Gives the merged expression for each of a design's own."""
        plant = tree.plant
        merged_nodes = dict[Expression, Expression]()
        seen = Counter[Hashable]()
        factors = [way.factor for accident in plant.logic.accidents for way in accident.ways if way.factor]
        roots = [*tree.parameters.values(), *plant.events.values(), *plant.initiators.values(), *factors]
        for node in beneath(roots, tree.power):
            key: Hashable
            if node.op == "number":
                key = path, value = tree.numbers(node)
                key = "time" if self._timeless and _is_time(path) else key
                new = number(value, path)
            else:
                power = (node.power or tree.power) if node.op in DISTRIBUTIONS else None
                new = replace(
                    node,
                    arguments=tuple(map(merged_nodes.__getitem__, node.arguments)),
                    power=power and merged_nodes[power],
                    limits=(),
                )
                # An offset that a design leaves out has no path to show that it is a time.
                arguments = new.arguments[:1] if self._timeless and node.op == "tested" else new.arguments
                key = new.op, arguments, new.power, new.path if node.op in SOURCES else None
                # Two sources of one model stay two, however alike.
                seen[key] += node.op in SOURCES
                key = key, seen[key]
            merged_nodes[node] = self._known.setdefault(key, new)
        return merged_nodes


def _is_time(path: str | None) -> bool:
    return (path or "").rpartition(".")[2] in _TIMES


def _named(tree: Tree) -> dict[str, Expression]:
    """Gives all that has a name. The events of a group are left out, since they follow from members that may differ."""
    events = {name: expression for name, expression in tree.plant.events.items() if not name.startswith("[")}
    parts = {"parameters": tree.parameters, "events": events, "initiators": tree.plant.initiators}
    return {f"{key}.{name}": expression for key, part in parts.items() for name, expression in part.items()}


def _refuse_unlike(trees: Sequence[Tree]) -> None:
    merger = _Merger(timeless=True)
    alike = list(map(merger.merged, trees))
    first, second = (
        dict(tree.numbers(node) for node in nodes if node.op == "number")
        for tree, nodes in zip(trees, alike, strict=True)
    )
    for path in (
        path for path in first if path and not _is_time(path) and first[path] != second.get(path, first[path])
    ):
        raise InputError(
            f"{path} is {shown(first[path])} in the first and {shown(second[path])} in the second. {SAME_NAME}"
        )
    named, others = map(_named, trees)
    for name in (name for name in named if name in others and alike[0][named[name]] is not alike[1][others[name]]):
        raise InputError(f"{name} is defined in two different ways. {SAME_NAME}")
    if not (
        set(alike[0].values())
        & set(alike[1].values())
        & {node for node in alike[0].values() if node.op in SOURCES or node.name}
    ):
        warn("The two have no event or parameter in common, so nothing cancels between them.")


def _sums(
    tree: Tree, merged: Mapping[Expression, Expression], events: dict[str, Expression], sign: float
) -> dict[tuple[str, str | None, str | None], list[Term]]:
    """Gives the terms of each row, by its name.

    The design's events join `events`, under other names where those are taken.
    """
    top, accidents, end_states = tree.plant.logic
    renamed = {}
    for name, expression in tree.plant.events.items():
        new = name
        while events.setdefault(new, merged[expression]) is not merged[expression]:
            new = f"{new}′"
            renamed[name] = Gate("or", (new,))
    logic = substitution(renamed)
    initiators = {name: merged[frequency] for name, frequency in tree.plant.initiators.items()}
    terms = [
        [
            Term(logic(way.logic), way.factor and merged[way.factor], initiators.get(accident.initiator), sign)
            for way in accident.ways
        ]
        for accident in accidents
    ]
    sums: dict[tuple[str, str | None, str | None], list[Term]] = {
        ("end_state_frequency", name, None): [term for i in places for term in terms[i]]
        for name, places in end_states.items()
    }
    for accident, own_terms in zip(accidents, terms, strict=True):
        quantity = "sequence_frequency" if accident.initiator in initiators else "sequence_probability"
        sums[quantity, accident.name, accident.initiator] = own_terms
    return sums | ({("top_probability", None, None): [Term(logic(top[1]), sign=sign)]} if top else {})


def differences(first: Tree, second: Tree, draws: int | None, seed: int) -> Differences:
    """Prepares to bound the difference between two trees, in each row that both have."""
    _refuse_unlike([first, second])
    merger = _Merger(timeless=False)
    events = dict[str, Expression]()
    of_first, others = (_sums(tree, merger.merged(tree), events, sign) for tree, sign in ((first, 1.0), (second, -1.0)))
    labels = [label for label in of_first if label in others]
    if not labels:
        raise InputError("They have no row in common. Give each a top event, or give their end states the same names.")
    if lone := [label[1] or "the top event" for label in of_first | others if label not in labels]:
        warn(f"Only one of the two has {listing(dict.fromkeys(lone))}, so that is not compared.")
    sums = [of_first[label] + others[label] for label in labels]
    initiators = dict.fromkeys(term.initiator for terms in sums for term in terms if term.initiator)
    search = differences_of(sums, events, list(initiators), draws, seed)
    chief = [label for label in labels if not label[0].startswith("sequence")]

    def compute(rows: Sequence[Row]) -> list[Difference]:
        compared = []
        for label, signed in zip(labels, search(), strict=True):
            rounding = _ROUNDING * epsilon() * sum(row.upper for row in rows if row[:3] == label)
            lower, upper = np.where(np.abs(signed.values) > rounding, signed.values, 0.0).tolist()
            errors = (signed.errors + rounding).tolist()
            unit = first.unit if label[0].endswith("frequency") else None
            row = Row(
                *label, lower, upper, signed.method, None if signed.method == "exact" else max(errors) or None, unit
            )
            compared.append(Difference(row, errors, signed.converged, False, signed.priors, label in (chief or labels)))
        return compared

    return compute
