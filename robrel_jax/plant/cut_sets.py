"""The likeliest minimal cut sets with bounds on their probabilities, and the cut-set form of Fussell-Vesely."""

from collections.abc import Callable, Mapping
from itertools import islice
from typing import NamedTuple

import numpy as np

from robrel_jax.errors import InputError
from robrel_jax.fault_tree import model as tree_model
from robrel_jax.fault_tree.diagram import probability_and_slopes
from robrel_jax.fault_tree.kernels import FaultTreeBounds
from robrel_jax.numerics.arrays import epsilon
from robrel_jax.numerics.bounds import Bounds, method_given
from robrel_jax.numerics.stages import staged
from robrel_jax.plant.kernels import Solution
from robrel_jax.plant.means import Means, mean_bounds
from robrel_jax.plant.model import Prepared
from robrel_jax.plant.targets import Term, plan
from robrel_jax.structure import cut_sets
from robrel_jax.structure.expressions import Expression
from robrel_jax.structure.gates import Gate, is_coherent, variables
from robrel_jax.structure.modules import MAX_NODES, Modular
from robrel_jax.structure.schedule import modular_of
from robrel_jax.structure.sequences import either
from robrel_jax.structure.workspace import TooManyNodes

_WORTH = 20_000  # draws, which cost about as much as deriving the sets
_SPARE = 10  # further sets that are bounded, at least, in case sharing lifts them above others
_with_slopes = staged()(probability_and_slopes)


class CutSet(NamedTuple):
    events: list[str]
    lower: float
    upper: float
    method: str
    error: float | None


class Importance(NamedTuple):
    event: str
    lower: float
    upper: float
    method: str
    error: float | None


class Listed(NamedTuple):
    top: str
    coherent: bool
    total: int
    sets: list[CutSet]
    importance: list[Importance]
    converged: bool


class Wanted(NamedTuple):
    first: int
    order: int | None
    importance: bool = True
    most_nodes: int = MAX_NODES


# Bounds on the mean of each product of these events, and whether their search converged.
Bounding = Callable[[list[list[str]]], tuple[list[CutSet], bool]]


def jointly(
    events: Mapping[str, Expression],
    power: Expression | None,
    known: Callable[[Expression], float],
    seed: int,
    run: Callable[[Callable[[], Means]], Means],
) -> Bounding:
    def bounded(sets: list[list[str]]) -> tuple[list[CutSet], bool]:
        kinds = [tuple(sorted(id(events[name]) for name in own)) for own in sets]
        distinct = {kind: own for kind, own in zip(kinds, sets, strict=True)}
        planned = plan([[Term(Gate("and", tuple(own)))] for own in distinct.values()], events, [], power, None)
        numbers, rows = (
            np.array([known(node) for node in planned.compiled.numbers]),
            {kind: i for i, kind in enumerate(distinct)},
        )
        found = run(lambda: mean_bounds(planned.targets, numbers, [(i, True) for i in rows.values()], None, seed))
        places = (rows[kind] for kind in kinds)
        return [
            CutSet(own, *found.values[i].tolist(), planned.targets.methods[i], float(found.errors[i].max()) or None)
            for own, i in zip(sets, places, strict=True)
        ], bool(found.converged.all())

    return bounded


def _apart(sets: list[list[str]], ranges: Mapping[str, np.ndarray], method: str) -> list[CutSet]:
    return [
        CutSet(own, *np.prod([np.ones(2), *(ranges[name] for name in own)], axis=0).tolist(), method, None)
        for own in sets
    ]


def _ends(bounds: Bounds) -> np.ndarray:
    return np.stack([bounds.lower, bounds.upper], axis=-1)


def _importance(top: tree_model.Prepared, found: FaultTreeBounds, sets: Modular) -> list[Importance]:
    """`fussell_vesely` lacks the chance that such a cut set and another both fail. That rises with every event."""
    events, p, plain = top.tree.events, _ends(found.event_probability), found.fussell_vesely
    total, slopes = _with_slopes(top.schedule, p)
    chief = [events[i] for i in np.argsort(-plain.upper, kind="stable")]
    unions = cut_sets.union_probabilities(sets, dict(zip(events, p, strict=True)), chief)
    both = np.maximum([unions.get(name, np.full(2, np.nan)) for name in events] - p * slopes, 0.0)
    with np.errstate(all="ignore"):
        shares = np.stack(
            [np.nan_to_num(both[:, 0] / total[1]), np.fmin(both[:, 1] / total[0], p[:, 1] * (total[1] > 0))], axis=1
        )
    ends, errors = np.minimum(_ends(plain) + shares, 1.0), np.asarray(plain.error) + np.diff(shares)[:, 0]
    errors *= errors > 16 * epsilon()
    method = "approximate" if plain.method == "approximate" else "outer"
    rows = (
        Importance(name, *own, method_given(method, error), error or None)
        for name, own, error in zip(events, ends.tolist(), errors.tolist(), strict=True)
    )
    return sorted(rows, key=lambda row: -row.upper)


def _subject(prepared: Prepared) -> tuple[str, Gate]:
    top, accidents, end_states = prepared.plant.logic
    if top is None and not end_states:
        raise InputError("There is no top event. Name a gate or a sequence with `top`.")
    return top or (name := next(iter(end_states)), either(name, [accidents[i] for i in end_states[name]]))


def listed(prepared: Prepared, solution: Solution, bounding: Bounding, wanted: Wanted) -> Listed:
    """Of the top event, or else of the first end state."""
    (name, logic), top, found = _subject(prepared), prepared.top, solution.found.top
    modular, coherent = modular_of(logic, variables(logic), _WORTH), is_coherent(logic)
    if modular.diagram.level.size > wanted.most_nodes:
        raise TooManyNodes(wanted.most_nodes)
    sets = cut_sets.minimal_sets(modular, coherent)
    if top and found:
        ranges = dict(zip(top.tree.events, _ends(found.event_probability), strict=True))
    else:
        assert prepared.planned is not None and solution.means is not None
        ranges = dict(zip(prepared.planned.events, np.asarray(solution.means.ranges), strict=False))
    ranked = cut_sets.likeliest(sets, {event: own[-1] for event, own in ranges.items()}, wanted.order)
    independent = top is not None and top.compiled.program.independent
    chosen = [sorted(own) for own in islice(ranked, wanted.first + (0 if independent else max(wanted.first, _SPARE)))]
    if (found and independent) or not chosen:
        rows, converged = _apart(chosen, ranges, found.event_probability.method if found else "exact"), True
    else:
        rows, converged = bounding(chosen)
    rows = sorted(rows, key=lambda row: (-float(f"{row.upper:.12g}"), len(row.events), row.events))[: wanted.first]
    importance = _importance(top, found, sets) if top and found and coherent and wanted.importance and ranges else []
    return Listed(name, coherent, cut_sets.count_of(sets), rows, importance, converged)
