"""The likeliest minimal cut sets with bounds on their probabilities, and the cut-set form of Fussell-Vesely."""

from collections.abc import Callable, Mapping
from itertools import islice
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax.arrays import Array, epsilon
from robrel_jax.bounds import Bounds, method_given
from robrel_jax.errors import InputError
from robrel_jax.fault_tree import model as tree_model
from robrel_jax.fault_tree.cycle import without_padding
from robrel_jax.fault_tree.diagram import probability_and_slopes
from robrel_jax.fault_tree.inputs import inputs_of
from robrel_jax.fault_tree.kernels import FaultTreeBounds
from robrel_jax.fault_tree.operations import as_probability
from robrel_jax.fault_tree.program import Program, pool_values
from robrel_jax.plant.kernels import Solution
from robrel_jax.plant.means import mean_bounds
from robrel_jax.plant.model import Prepared
from robrel_jax.plant.targets import Term, plan
from robrel_jax.runtime.stages import staged
from robrel_jax.structure import cut_sets
from robrel_jax.structure.expressions import Expression
from robrel_jax.structure.gates import Gate, is_coherent, variables
from robrel_jax.structure.modules import Modular
from robrel_jax.structure.schedule import modular_of
from robrel_jax.structure.sequences import either
from robrel_jax.structure.workspace import TooManyNodes

_WORTH = 20_000  # draws, which cost about as much as deriving the sets
_BRIEF_NODES, _BRIEF_WORK = 200_000, 5e6
_SPARE = 10  # further sets that are bounded, at least, in case sharing lifts them above others
_with_slopes = staged()(probability_and_slopes)


class CutSet(NamedTuple):
    """Holds one cut set, with bounds on its probability."""

    events: list[str]
    lower: float
    upper: float
    method: str
    error: float | None


class Importance(NamedTuple):
    """Holds bounds on one event's share of the top event, by the cut sets that it is in."""

    event: str
    lower: float
    upper: float
    method: str
    error: float | None


class Listed(NamedTuple):
    """Holds the likeliest cut sets of a top event, the count of them all, and the importance of each event."""

    top: str
    coherent: bool
    total: int
    sets: list[CutSet]
    importance: list[Importance]
    converged: bool


class Wanted(NamedTuple):
    """Says which cut sets are wanted."""

    first: int
    order: int | None
    brief: bool = False  # for a report, which leaves out the importance, and does not wait long


class Numbers(NamedTuple):
    """Holds what is needed to bound a further product of a model's events."""

    power: Expression | None
    value_of: Callable[[Expression], float]
    seed: int


def _jointly(sets: list[list[str]], events: Mapping[str, Expression], numbers: Numbers) -> tuple[list[CutSet], bool]:
    """Bounds each set under one prior, and says whether the searches converged.

    Sets of like events are bounded once.
    """
    kinds = [tuple(sorted(id(events[name]) for name in cut_set)) for cut_set in sets]
    distinct = dict(zip(kinds, sets, strict=True))
    planned = plan(
        [[Term(Gate("and", tuple(cut_set)))] for cut_set in distinct.values()], events, [], numbers.power, None
    )
    values = np.array([*map(numbers.value_of, planned.compiled.numbers)])
    places = {distinct_kind: i for i, distinct_kind in enumerate(distinct)}
    means = mean_bounds(planned.targets, values, [(i, True) for i in places.values()], None, numbers.seed)

    def row(cut_set: list[str], i: int) -> CutSet:
        lower, upper = np.minimum(means.values[i], 1.0).tolist()
        return CutSet(cut_set, lower, upper, planned.targets.methods[i], float(means.errors[i].max()) or None)

    return [row(cut_set, places[kind]) for cut_set, kind in zip(sets, kinds, strict=True)], bool(means.converged.all())


def _apart(cut_set: list[str], ranges: Mapping[str, np.ndarray], method: str) -> CutSet:
    lower, upper = np.prod([np.ones(2), *(ranges[name] for name in cut_set)], axis=0).tolist()
    return CutSet(cut_set, lower, upper, method, None)


def _ends(bounds: Bounds) -> np.ndarray:
    return np.stack([bounds.lower, bounds.upper], axis=-1)


def _events_in_time(
    top: tree_model.Prepared, top_bounds: FaultTreeBounds, numbers: Numbers
) -> tuple[np.ndarray, Array]:
    """Gives the ends of the events' probabilities as [event, end, time], and the weight of each time."""
    program = top.compiled.program
    constant = _ends(top_bounds.event_probability)[..., None]
    if not program.time_order:
        return constant, np.ones(1)
    inputs = inputs_of(program, np.array([*map(numbers.value_of, top.compiled.numbers)]), 1.0, drawn=False)
    assert inputs.cycle is not None
    cycle = without_padding(inputs.cycle)
    varying = _at_times(program, inputs.fixed, inputs.source_means, cycle.times)
    return np.where(program.in_time[:, None, None], varying, constant), cycle.weights


@staged()
def _at_times(program: Program, fixed: jax.Array, means: Array, times: Array) -> jax.Array:
    sources = jnp.broadcast_to(means[..., None], (*means.shape, len(times)))
    return as_probability(pool_values(program, fixed, sources, True, True, jnp.asarray(times))[program.events])


def _importance(
    top: tree_model.Prepared, top_bounds: FaultTreeBounds, sets: Modular, numbers: Numbers
) -> list[Importance]:
    """Bounds the cut-set form of Fussell-Vesely importance.

    `fussell_vesely` lacks the chance that a cut set with the event and one without it both fail. That chance rises with
    every event.
    """
    events, plain = top.tree.events, top_bounds.fussell_vesely
    in_time, weights = _events_in_time(top, top_bounds, numbers)
    columns = in_time.reshape(len(events), -1)
    totals, slopes = _with_slopes(top.schedule, cast(jax.Array, columns))
    chief = [events[i] for i in np.argsort(-plain.upper, kind="stable")]
    unions = cut_sets.union_probabilities(sets, dict(zip(events, columns, strict=True)), chief)
    overlaps = np.maximum([unions.get(name, np.nan * totals) for name in events] - columns * slopes, 0.0)
    both = overlaps.reshape(in_time.shape) @ weights
    total = totals.reshape(2, -1) @ weights
    p = in_time.max(axis=-1)
    with np.errstate(all="ignore"):
        shares = np.stack(
            [np.nan_to_num(both[:, 0] / total[1]), np.fmin(both[:, 1] / total[0], p[:, 1] * (total[1] > 0))], axis=1
        )
    ends = np.minimum(_ends(plain) + shares, 1.0)
    errors = np.asarray(plain.error) + np.diff(shares)[:, 0]
    errors *= errors > 16 * epsilon()
    method = "approximate" if plain.method == "approximate" else "outer"
    rows = (
        Importance(name, event_ends[0], event_ends[1], method_given(method, error), error or None)
        for name, event_ends, error in zip(events, ends.tolist(), errors.tolist(), strict=True)
    )
    return sorted(rows, key=lambda row: -row.upper)


def _subject(prepared: Prepared) -> tuple[str, Gate]:
    top, accidents, end_states = prepared.plant.logic
    if top is None and not end_states:
        raise InputError("There is no top event. Name a gate or a sequence with `top`.")
    return top or (name := next(iter(end_states)), either(name, [accidents[i] for i in end_states[name]]))


def listed(prepared: Prepared, solution: Solution, numbers: Numbers, wanted: Wanted) -> Listed:
    """Lists the likeliest cut sets of the top event, or else of the first end state."""
    name, logic = _subject(prepared)
    top = prepared.top
    top_bounds = solution.bounds.top
    modular = modular_of(logic, variables(logic), _WORTH)
    coherent = is_coherent(logic)
    if wanted.brief and modular.diagram.level.size > _BRIEF_NODES:
        raise TooManyNodes(_BRIEF_NODES)
    sets = cut_sets.minimal_sets(modular, coherent, _BRIEF_WORK if wanted.brief else cut_sets.MOST_WORK)
    if top and top_bounds:
        ranges = dict(zip(top.tree.events, _ends(top_bounds.event_probability), strict=True))
    else:
        assert prepared.planned is not None and solution.means is not None
        ranges = dict(zip(prepared.planned.events, np.asarray(solution.means.ranges), strict=False))
    ranked = cut_sets.likeliest(sets, {event: event_range[-1] for event, event_range in ranges.items()}, wanted.order)
    independent = top is not None and top.compiled.program.independent and not top.compiled.program.time_order
    chosen = [
        sorted(cut_set) for cut_set in islice(ranked, wanted.first + (0 if independent else max(wanted.first, _SPARE)))
    ]
    if top_bounds and independent:
        rows = [_apart(cut_set, ranges, top_bounds.event_probability.method) for cut_set in chosen]
        converged = True
    else:
        rows, converged = _jointly(chosen, prepared.plant.events, numbers) if chosen else ([], True)
    rows = sorted(rows, key=lambda row: (-float(f"{row.upper:.12g}"), len(row.events), row.events))[: wanted.first]
    has_importance = coherent and not wanted.brief and bool(ranges)
    importance = _importance(top, top_bounds, sets, numbers) if top and top_bounds and has_importance else []
    return Listed(name, coherent, cut_sets.count_of(sets), rows, importance, converged)
