"""What is to be bounded, made ready for the kernel: its diagrams, what the theorems settle, and its rules."""

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from enum import Flag, auto
from typing import NamedTuple

import jax
import numpy as np

from robrel_jax.errors import InputError
from robrel_jax.fault_tree.operations import RISING
from robrel_jax.fault_tree.padding import padded_program
from robrel_jax.fault_tree.program import Compiled, Program, compile_events
from robrel_jax.fault_tree.sets import LEVELS
from robrel_jax.numerics.arrays import Array, pytree, static
from robrel_jax.numerics.gauss import MOST_ORDER
from robrel_jax.numerics.stages import filled, room_for
from robrel_jax.plant.expectation import REPLICATES, Target
from robrel_jax.plant.priors import Coordinates, rows_of
from robrel_jax.plant.product import Product
from robrel_jax.plant.sample import BITS, sobol_directions
from robrel_jax.structure.expressions import SETS, Expression, beneath, number
from robrel_jax.structure.gates import Gate, is_coherent, variables
from robrel_jax.structure.schedule import Schedule, lengthened, relaid, schedules_of_sums

_MOST_AXES, _MOST_ALPHA_ORDER = 8, 6
# Columns times the nodes of all the targets.
_LIGHT_WORK, _SEARCH_WORK, _FINAL_WORK = 2e6, 3e7, 2e9
_SEARCH_COLUMNS, _RULE_COLUMNS, _SAMPLE_COLUMNS = (256, 1024), (8192, 16384), (4096, 131072)
_VALUES_AT_ONCE = 1 << 23
_POLYNOMIAL = ("neg", "add", "sub", "mul")
_SMOOTH = (*_POLYNOMIAL, "div", "exp", "exponential", "tested", "repaired", "GLM", "periodic-test")


class Term(NamedTuple):
    logic: Gate
    factor: Expression | None = None
    initiator: Expression | None = None


class _Trait(Flag):
    """Of the ways from a source to the outputs."""

    BENT = auto()
    ROUGH = auto()
    FALLING = auto()


@pytree
class Targets:
    """The targets and their designs are stacked."""

    program: Program
    numbers: Array  # for each of the program's, its place among the model's
    leaders: Array
    apart: Array
    initiators: Array  # whether each output is one
    owners: Array  # the source of each coordinate
    each: Target
    rules: tuple[Product, Product, Product] | None  # for the search, for the result, and for its error
    directions: Array | None
    columns: tuple[int, int] = static()  # of a sample, for the search and for the result
    lanes: int = static()
    heavy: bool = static()
    methods: tuple[str, ...] = static()


class Planned(NamedTuple):
    targets: Targets
    compiled: Compiled
    events: tuple[str, ...]
    places: dict[Expression, int]  # of the sources, in the padded program
    outputs: Mapping[Expression | None, int]  # of the initiators


def _traits(outputs: Sequence[Expression]) -> dict[Expression, _Trait]:
    traits = dict.fromkeys(nodes := beneath(outputs), _Trait(0))
    for node in reversed(nodes):
        for place, argument in enumerate(node.arguments):
            linear = node.op in _POLYNOMIAL or (node.op, place) == ("div", 0)
            rising = node.op in RISING or (node.op, place) in (("div", 0), ("sub", 0))
            marks = (_Trait.BENT, not linear), (_Trait.ROUGH, node.op not in _SMOOTH), (_Trait.FALLING, not rising)
            traits[argument] |= traits[node] | _Trait(sum(mark.value for mark, holds in marks if holds))
    return traits


def _fitted(wanted: Mapping[Expression, int], columns: int) -> dict[Expression, int]:
    """The orders, cut down until their product fits. The alpha factors bend least, and give way first."""
    orders = dict(wanted)
    while math.prod(orders.values()) > columns:
        orders[max(orders, key=lambda one: (min(orders[one], 4), orders[one] * (1 + (one.op == "alpha-set"))))] -= 1
    return orders


def _orders(
    degrees: Mapping[Expression, int], traits: Mapping[Expression, _Trait], search: int, final: int
) -> list[dict[Expression, int]] | None:
    """Of the three rules, or None if the sources are too many, or too rough, for one."""
    if len(degrees) > _MOST_AXES or any(_Trait.ROUGH in traits[one] for one in degrees):
        return None
    exact = {
        one: degree // 2 + 1 if one.op in ("beta-set", "alpha-set") and _Trait.BENT not in traits[one] else math.inf
        for one, degree in degrees.items()
    }
    wanted = {one: int(min(exact[one], _MOST_ALPHA_ORDER if one.op == "alpha-set" else MOST_ORDER)) for one in degrees}
    fine = _fitted(wanted, final)
    rough = {
        one: order if order >= exact[one] else min(order - 1, math.ceil(2 * order / 3)) for one, order in fine.items()
    }
    return [_fitted({one: min(order, 8) for one, order in fine.items()}, search), fine, rough]


def _product(orders: Sequence[Mapping[Expression, int]], places: Mapping[Expression, int], beyond: int) -> Product:
    room = room_for(max(map(len, orders)), 4)
    axes = [[places[one] for one in own] + [beyond] * (room - len(own)) for own in orders]
    return Product(np.array(axes), np.array([[*own.values()] + [1] * (room - len(own)) for own in orders]))


def _like_shaped(schedules: Sequence[Schedule], events: int, room: int) -> list[Schedule]:
    largest = max(schedules, key=lambda one: one.blocks.size)
    width = 2 if largest.blocks.size < 768 else int(np.clip(largest.blocks.shape[2], 4, 16))
    laid = [relaid(one, events, room, width) for one in schedules]
    count, terms = room_for(max(len(one.blocks) for one in laid), 128), room_for(max(one.top.size for one in laid), 4)
    return [lengthened(one._replace(top=np.pad(one.top, (0, terms - one.top.size))), count) for one in laid]


def _power_of_two(work: float, limits: tuple[int, int]) -> int:
    return int(np.clip(2 ** int(math.log2(max(work, 1))), *limits))


class _Layout:
    """Where each source and each output lies in the padded program, and in a point."""

    def __init__(self, outputs: list[Expression], events: int, initiators: int, power: Expression | None) -> None:
        self.compiled = compiled = compile_events(outputs, power)
        padded = padded_program(compiled.program, np.arange(len(compiled.numbers)))
        self.numbers, self.places = padded.numbers, dict(zip(compiled.sources, padded.sources.tolist(), strict=True))
        self.loose, self.traits = {compiled.sources[place] for place in compiled.loose}, _traits(outputs)
        program, index = padded.program, np.arange(len(padded.program.events))
        self.initiators = (index >= len(outputs) - initiators) & (index < len(outputs))
        solitary = np.asarray(program.solitary) & (index < events) & program.rigorous
        integrals = any(
            not program.direct[i] or outputs[i].op not in (*SETS, "interval") for i in np.flatnonzero(solitary)
        )
        self.program, self.apart = (
            replace(program, solitary=solitary, independent=integrals),
            solitary | self.initiators,
        )
        alpha = rows_of(program, "alpha-set")
        self.count, self.first_alpha, self.leaders = (
            alpha.size,
            int(np.argmax(np.append(alpha, True))),
            np.arange(alpha.sum()),
        )
        firsts: dict[tuple[Expression, ...], int] = {}
        for source, place in self.places.items():
            if source.op == "alpha-set":
                self.leaders[place - self.first_alpha] = firsts.setdefault(
                    source.arguments[1:], place - self.first_alpha
                )

    def _flat(self, parts: Coordinates) -> np.ndarray:
        return np.concatenate([np.ravel(part) for part in parts])

    def owners(self) -> np.ndarray:
        own, alphas = np.arange(self.count), self.first_alpha + np.arange(self.leaders.size).repeat(LEVELS.size)
        return self._flat(Coordinates(own, own, alphas, self.program.owners))

    def shared(self, outputs: Collection[int]) -> Counter[Expression]:
        """How often each source enters those of these outputs that do not enter by their means."""
        return sum((self.compiled.uses[i] for i in outputs if not self.apart[i]), Counter())

    def free(self, outputs: Collection[int], coherent: bool) -> np.ndarray:
        """In a coherent tree, the mean rises with every event's, and with the prior mean of a source that they rise with."""
        sizes = self.count, self.count, (self.leaders.size, LEVELS.size), self.apart.size
        free = Coordinates(*(np.zeros(size, dtype=bool) for size in sizes))
        edges, strengths, alphas, own = map(np.asarray, free)
        own[[i for i in outputs if self.apart[i] and self.loose.intersection(self.compiled.uses[i])]] = not coherent
        for source in self.loose.intersection(self.shared(outputs)):
            place = self.places[source]
            if source.op == "alpha-set":
                alphas[leader := self.leaders[place - self.first_alpha]] = strengths[self.first_alpha + leader] = True
            else:
                edges[place], strengths[place] = (
                    not coherent or _Trait.FALLING in self.traits[source],
                    source.op in SETS,
                )
        return self._flat(free)

    def directions(self) -> np.ndarray:
        """The first of Sobol's dimensions are the best, so they go to the first Gamma variables of what is shared."""
        shared = [self.places[one] for one in self.shared(range(len(self.compiled.uses)))]
        found = np.zeros((2, self.count, BITS), dtype=np.int32)
        found[:, shared] = sobol_directions(2 * len(shared)).reshape(2, -1, BITS)
        return found.swapaxes(0, 1)


def plan(
    sums: Sequence[Sequence[Term]],
    described: Mapping[str, Expression],
    initiators: Sequence[Expression],
    power: Expression | None,
    draws: int | None,
) -> Planned:
    """Each sum is a target. `draws` is for one that has to be sampled."""
    terms, one = [term for own in sums for term in own], number(1.0)
    events = tuple(variables(Gate("or", tuple(term.logic for term in terms))))
    factors = {own: len(events) + i for i, own in enumerate(dict.fromkeys(term.factor or one for term in terms))}
    first = len(events) + len(factors)
    starters = {own: first + i for i, own in enumerate(dict.fromkeys([*initiators, one]))}
    layout = _Layout([*(described[name] for name in events), *factors, *starters], len(events), len(starters), power)
    program, uses, index = layout.program, layout.compiled.uses, {name: i for i, name in enumerate(events)}
    if set().union(*uses[:first]) & set().union(*uses[first:]):
        raise InputError("An initiator shares its parameter with an event. Give it a parameter of its own.")

    worth = 1 if program.sides == 1 and not program.random else 100_000
    schedules = schedules_of_sums([[term.logic for term in own] for own in sums], events, worth)
    work = sum(own.blocks.size // 3 + 8 * len(program.events) for own in schedules)
    schedules = _like_shaped(schedules, len(events), len(program.events))
    lanes = _power_of_two(_VALUES_AT_ONCE / (schedules[0].blocks.size // 3), (4, 128)) if program.random else 1
    search = _power_of_two(_SEARCH_WORK / work, _SEARCH_COLUMNS)
    final = _power_of_two(
        2 * (draws - 1) if draws else _FINAL_WORK / work, (1, REPLICATES << BITS) if draws else _SAMPLE_COLUMNS
    )

    each, orders, methods = [], [], []
    for own, schedule in zip(sums, schedules, strict=True):
        logic, places = Gate("or", tuple(term.logic for term in own)), [factors[term.factor or one] for term in own]
        outputs = {*(index[name] for name in variables(logic)), *places}
        shared, free = layout.shared(outputs), layout.free(outputs, coherent := is_coherent(logic))
        random = {source: shared[source] for source in layout.places if source in shared and source.op != "interval"}
        banded = [source for source in random if source in layout.loose and source.op not in SETS]
        fits = not banded and all(source.op != "rank" for source in random)
        orders.append(
            _orders(random, layout.traits, search, _power_of_two(_FINAL_WORK / work, _RULE_COLUMNS)) if fits else None
        )
        unsure = any(free[layout.places[source]] for source in banded)
        methods.append("approximate" if unsure else "optimised" if free.any() else "exact")
        degrees = np.zeros(layout.count, dtype=int)
        degrees[[layout.places[source] for source in random]] = [
            1 if source.op == "alpha-set" else n for source, n in random.items()
        ]
        room, starts = len(schedule.top), 1 if not free.any() else 3 if coherent else 5
        begun = filled(np.array([starters[term.initiator or one] for term in own]), room)
        each.append(Target(schedule, filled(np.array(places), room), begun, degrees, free, np.asarray(starts)))

    stacked: Target = jax.tree.map(lambda *leaves: np.stack(leaves), *each)
    rules, directions = None, None
    if sampled := None in orders:
        directions, stacked = layout.directions(), stacked._replace(starts=np.minimum(stacked.starts, 3))
        methods = [method if method == "approximate" else "sampled" for method in methods]
    else:
        coarse, fine, rough = (
            _product([own[k] for own in orders if own], layout.places, layout.count) for k in range(3)
        )
        rules = coarse, fine, rough
    columns = (search, max(final, REPLICATES * lanes)) if sampled else (0, 0)
    heavy = rules is None or work * int(np.prod(rules[0].orders, axis=1).max() + lanes) > _LIGHT_WORK
    parts = layout.numbers, layout.leaders, layout.apart, layout.initiators, layout.owners()
    targets = Targets(program, *parts, stacked, rules, directions, columns, lanes, heavy, tuple(methods))
    return Planned(targets, layout.compiled, events, layout.places, {**starters})
