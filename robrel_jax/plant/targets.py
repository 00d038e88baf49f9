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
    logic: Gate
    factor: Expression | None = None
    initiator: Expression | None = None
    sign: float = 1.0


@pytree
class Targets:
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
    targets: Targets
    compiled: Compiled
    events: tuple[str, ...]
    places: dict[Expression, int]  # of the sources, in the padded program
    outputs: Mapping[Expression, int]  # of the initiators


class _Sum(NamedTuple):
    """How one target depends on the sources."""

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
    degrees = {one: n for one, n in layout.shared(outputs).items() if one.op != "interval"}
    free = layout.free(outputs, coherent)
    return _Sum(degrees, free, coherent, any(one.op not in SETS and free[layout.places[one]] for one in degrees))


def _like_shaped(schedules: Sequence[Schedule], events: int, capacity: int) -> list[Schedule]:
    largest = max(schedules, key=lambda one: one.blocks.size)
    width = 2 if largest.blocks.size < 768 else int(np.clip(largest.blocks.shape[2], 4, 16))
    laid = [relaid(one, events, capacity, width) for one in schedules]
    count = padded_size(max(len(one.blocks) for one in laid), 64)
    terms = padded_size(max(one.top.size for one in laid), 4)
    return [lengthened(one._replace(top=np.pad(one.top, (0, terms - one.top.size))), count) for one in laid]


def _target(
    schedule: Schedule, terms: Sequence[Term], outputs: Sequence[list[int]], own: _Sum, layout: Layout, most_starts: int
) -> Target:
    degrees = np.zeros(layout.count, dtype=int)
    for source, count in own.degrees.items():
        degrees[layout.places[source]] = 1 if source.op == "alpha-set" else count
    starts = 1 if not own.free.any() else _COHERENT_STARTS if own.coherent else most_starts
    factors, initiators = (pad_by_repeating(np.array(places), len(schedule.top)) for places in outputs)
    signs = pad_by_repeating(np.array([term.sign for term in terms]), len(schedule.top))
    return Target(schedule, factors, initiators, signs, degrees, own.free, np.asarray(starts))


def plan(
    sums: Sequence[Sequence[Term]],
    described: Mapping[str, Expression],
    initiators: Sequence[Expression],
    power: Expression | None,
    draws: int | None,
) -> Planned:
    """Each sum is a target. `draws` is for those that have to be sampled."""
    terms = [term for own in sums for term in own]
    one = number(1.0)
    events = {name: i for i, name in enumerate(variables(Gate("or", tuple(term.logic for term in terms))))}
    factors = {own: i for i, own in enumerate(dict.fromkeys(term.factor or one for term in terms), len(events))}
    first = len(events) + len(factors)
    starters = {own: i for i, own in enumerate(dict.fromkeys([*initiators, one]), first)}
    layout = Layout([*(described[name] for name in events), *factors, *starters], len(events), len(starters), power)
    program = layout.program
    outputs = [([factors[t.factor or one] for t in own], [starters[t.initiator or one] for t in own]) for own in sums]
    analysed = [_analysed(own, *places, events, layout) for own, places in zip(sums, outputs, strict=True)]

    formulas = [[term.logic for term in own] for own in sums]
    schedules = schedules_of_sums(formulas, [*events], _WORTH if program.sources else 1)
    work = sum(own.blocks.size // 3 + OUTPUT_COST * len(program.events) for own in schedules)
    schedules = _like_shaped(schedules, len(events), len(program.events))
    # A rule takes every time with each of its columns, and a sample one.
    work_in_time = work * max(program.time_order, 1)
    rules = rules_for([own.degrees for own in analysed], layout, work_in_time)
    effort = effort_for(rules, program.random, schedules[0].blocks.size // 3, work_in_time if rules else work, draws)
    starts = _SAMPLED_STARTS if rules is None else _HEAVY_STARTS if effort.heavy else _LIGHT_STARTS
    if any(term.sign < 0 for term in terms):
        # A difference has far more local extremes.
        starts = MOST_STARTS if starts == _LIGHT_STARTS else 2 * starts
    each = [_target(*own, layout, starts) for own in zip(schedules, sums, outputs, analysed, strict=True)]
    methods = tuple(
        "approximate" if own.unsure else "sampled" if rules is None else "optimised" if own.free.any() else "exact"
        for own in analysed
    )
    parts = layout.numbers, layout.leaders, layout.apart, layout.initiators, layout.owners()
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *each)
    directions = None if rules else layout.directions()
    targets = Targets(program, *parts, stacked, rules, directions, effort, methods)
    return Planned(targets, layout.compiled, tuple(events), layout.places, starters)
