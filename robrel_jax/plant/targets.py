"""What is to be bounded, made ready for the kernel: its diagrams, and what the theorems leave to the search."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import numpy as np

from robrel_jax.arrays import Array, pytree, static
from robrel_jax.fault_tree.program import Compiled, Program
from robrel_jax.plant.box import MOST_STARTS
from robrel_jax.plant.effort import Effort, Rules, effort_for, rules_for
from robrel_jax.plant.expectation import Target
from robrel_jax.plant.layout import Layout
from robrel_jax.plant.sample import Directions
from robrel_jax.runtime.padding import pad_by_repeating, padded_size
from robrel_jax.structure.expressions import SETS, Expression, number
from robrel_jax.structure.gates import Gate, is_coherent, variables
from robrel_jax.structure.schedule import Schedule, lengthened, relaid, schedules_of_sums

_WORTH = 100_000  # in draws, of a small diagram
OUTPUT_COST = 8  # in nodes
_COHERENT_STARTS, _SAMPLED_STARTS, _HEAVY_STARTS, _LIGHT_STARTS = 3, 4, 6, 12


class Term(NamedTuple):
    """A term is a formula's probability, times a factor, an initiator's frequency and a sign."""

    logic: Gate
    factor: Expression | None = None
    initiator: Expression | None = None
    sign: float = 1.0


@pytree
class Targets:
    """Holds the targets in the kernel's form."""

    program: Program
    numbers: Array  # for each of the program's, its place among the model's
    leaders: Array
    apart: Array
    initiators: Array  # whether each output is one
    owners: Array
    each: Target  # stacked
    rules: Rules | None
    directions: Directions | None  # of the sample, where there are no rules
    effort: Effort = static()
    methods: tuple[str, ...] = static()


class Planned(NamedTuple):
    """Holds the targets, and what is needed to name their results."""

    targets: Targets
    compiled: Compiled
    events: tuple[str, ...]
    places: dict[Expression, int]  # of the sources, in the padded program
    outputs: Mapping[Expression, int]  # of the initiators


class _Sum(NamedTuple):
    """Says how one target depends on the sources."""

    degrees: dict[Expression, int]  # how often each random one enters
    free: np.ndarray
    coherent: bool
    unsure: bool  # whether it may be extreme inside a band


def _analysed(
    terms: Sequence[Term], factors: list[int], initiators: list[int], events: Mapping[str, int], layout: Layout
) -> _Sum:
    logic = Gate("or", tuple(term.logic for term in terms))
    outputs = {*(events[name] for name in variables(logic)), *factors}
    if signed := any(term.sign < 0 for term in terms):
        outputs.update(initiators)
    coherent = is_coherent(logic) and not signed
    degrees = {source: n for source, n in layout.shared(outputs).items() if source.op != "interval"}
    free = layout.free(outputs, coherent)
    return _Sum(
        degrees, free, coherent, any(source.op not in SETS and free[layout.places[source]] for source in degrees)
    )


def _like_shaped(schedules: Sequence[Schedule], events: int, capacity: int) -> list[Schedule]:
    largest = max(schedules, key=lambda schedule: schedule.blocks.size)
    width = 2 if largest.blocks.size < 768 else int(np.clip(largest.blocks.shape[2], 4, 16))
    laid = [relaid(schedule, events, capacity, width) for schedule in schedules]
    count = padded_size(max(len(schedule.blocks) for schedule in laid), 64)
    terms = padded_size(max(schedule.top.size for schedule in laid), 4)
    return [
        lengthened(schedule._replace(top=np.pad(schedule.top, (0, terms - schedule.top.size))), count)
        for schedule in laid
    ]


def _target(
    schedule: Schedule,
    terms: Sequence[Term],
    outputs: Sequence[list[int]],
    analysed: _Sum,
    layout: Layout,
    most_starts: int,
) -> Target:
    degrees = np.zeros(layout.count, dtype=int)
    for source, count in analysed.degrees.items():
        degrees[layout.places[source]] = 1 if source.op == "alpha-set" else count
    starts = 1 if not analysed.free.any() else _COHERENT_STARTS if analysed.coherent else most_starts
    factors, initiators = (pad_by_repeating(np.array(places), len(schedule.top)) for places in outputs)
    signs = pad_by_repeating(np.array([term.sign for term in terms]), len(schedule.top))
    return Target(schedule, factors, initiators, signs, degrees, analysed.free, np.asarray(starts))


def plan(
    sums: Sequence[Sequence[Term]],
    described: Mapping[str, Expression],
    initiators: Sequence[Expression],
    power: Expression | None,
    draws: int | None,
) -> Planned:
    """Makes each sum a target. `draws` is for those that have to be sampled."""
    terms = [term for summed in sums for term in summed]
    unity = number(1.0)
    events = {name: i for i, name in enumerate(variables(Gate("or", tuple(term.logic for term in terms))))}
    factors = {factor: i for i, factor in enumerate(dict.fromkeys(term.factor or unity for term in terms), len(events))}
    first = len(events) + len(factors)
    starters = {starter: i for i, starter in enumerate(dict.fromkeys([*initiators, unity]), first)}
    layout = Layout([*(described[name] for name in events), *factors, *starters], len(events), len(starters), power)
    program = layout.program
    outputs = [
        ([factors[t.factor or unity] for t in summed], [starters[t.initiator or unity] for t in summed])
        for summed in sums
    ]
    analysed = [_analysed(summed, *places, events, layout) for summed, places in zip(sums, outputs, strict=True)]

    formulas = [[term.logic for term in summed] for summed in sums]
    schedules = schedules_of_sums(formulas, [*events], _WORTH if program.sources else 1)
    work = sum(schedule.blocks.size // 3 + OUTPUT_COST * len(program.events) for schedule in schedules)
    schedules = _like_shaped(schedules, len(events), len(program.events))
    # A rule takes every time with each of its columns, and a sample one.
    work_in_time = work * max(program.time_order, 1)
    rules = rules_for([analysis.degrees for analysis in analysed], layout, work_in_time)
    effort = effort_for(rules, program.random, schedules[0].blocks.size // 3, work_in_time if rules else work, draws)
    starts = _SAMPLED_STARTS if rules is None else _HEAVY_STARTS if effort.heavy else _LIGHT_STARTS
    if any(term.sign < 0 for term in terms):
        # A difference has far more local extremes.
        starts = MOST_STARTS if starts == _LIGHT_STARTS else 2 * starts
    each = [_target(*of_target, layout, starts) for of_target in zip(schedules, sums, outputs, analysed, strict=True)]
    methods = tuple(
        "approximate"
        if analysis.unsure
        else "sampled"
        if rules is None
        else "optimised"
        if analysis.free.any()
        else "exact"
        for analysis in analysed
    )
    parts = layout.numbers, layout.leaders, layout.apart, layout.initiators, layout.owners()
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *each)
    directions = None if rules else layout.directions()
    targets = Targets(program, *parts, stacked, rules, directions, effort, methods)
    return Planned(targets, layout.compiled, tuple(events), layout.places, starters)
