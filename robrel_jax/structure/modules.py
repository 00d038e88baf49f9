"""Splits a fault tree into independent modules, and picks a variable order for their decision diagrams."""

import math
import operator
import random
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple, cast

import numpy as np

from robrel_jax.structure import diagram
from robrel_jax.structure.deep_stack import on_deep_stack
from robrel_jax.structure.diagram import Diagram
from robrel_jax.structure.gates import EACH, MONOTONE, Gate, gates_beneath, polarities, variables
from robrel_jax.structure.rewriting import gather_private_inputs, simplified
from robrel_jax.structure.workspace import FULL_SPARE, Formula, TooManyNodes, Workspace

MAX_NODES = 8_000_000
# Orders are compared under the first budget that one of them meets, so a bad order never costs much.
_BUDGETS = (1 << 16, 1 << 19)
_TRIAL_SPARE = 2  # an order that needs more room to work in is seldom a good one
_SMALL_TREE, _SMALL_BUDGET = 150, 1 << 12  # setting up a larger workspace would take longer than such a tree needs
_SMALL_ENOUGH = 500
# What trying an order costs, in units of one node evaluated for one draw: for each gate or event, and each node made.
_ITEM_COST, _NODE_COST = 20_000, 100
_IN_CACHE, _OUT_OF_CACHE = 50_000, 10  # nodes, past which making one costs so many times more
_SHUFFLES, _SHUFFLING_WORK = 80, 2_000_000
_SHUFFLING_NODES = 8_000_000  # made by all the shuffles together
_MOST_TRACKED = 30_000  # gates and events, each of which then keeps a bit for every variable
_MOST_RESORTED = 50  # inputs of a gate
_MUCH_ABSORBED = 0.75  # the share of the events' mentions that is left

Key = Callable[[Gate | str], float]  # the order in which a walk takes the inputs of a gate


class _Attempt(NamedTuple):
    size: int
    order: list[Gate | str]
    formulas: list[Formula]


@dataclass(frozen=True)
class Modular:
    """Diagrams for the top, first, or for each of its inputs, and then for each module.

    A module is a variable of the diagram above it. An event that cannot matter may have no level.
    """

    diagram: Diagram
    levels: list[str | int]  # an event's name, or the place of a module among the roots

    @cached_property
    def by_level(self) -> list[np.ndarray]:
        order = np.argsort(self.diagram.level, kind="stable")
        return np.split(order, np.searchsorted(self.diagram.level[order], np.arange(len(self.levels)) + 1))[:-1]

    def upwards(self) -> Iterator[tuple[int, str | int, np.ndarray]]:
        """Each level that has nodes, with its variable and those nodes. A module comes before the level that is it."""
        for level, nodes in reversed(list(enumerate(self.by_level))):
            if nodes.size:
                yield level, self.levels[level], nodes


def _walk(top: Gate, key: Key) -> list[Gate | str]:
    """Every visit of a depth-first walk. A gate is opened on its first visit, and appears again when it closes."""
    visits: list[Gate | str] = []
    opened, stack = set(), list[Gate | str]([top])
    while stack:
        visits.append(node := stack.pop())
        if isinstance(node, Gate) and node not in opened:
            opened.add(node)
            stack += [node, *sorted(node.inputs, key=key)[::-1]]
    return visits


def _modules(top: Gate) -> list[Gate]:
    """Gates whose descendants are visited only while the gate is open (Dutuit and Rauzy's test)."""
    visits: dict[Gate | str, list[int]] = {}
    for time, node in enumerate(_walk(top, lambda _: 0)):
        visits.setdefault(node, []).append(time)
    span = {node: (times[0], times[-1]) for node, times in visits.items()}
    signs, found = polarities(top), []
    negating: set[Gate | str] = set()
    for gate in gates_beneath(top):
        if gate.kind not in MONOTONE or negating.intersection(gate.inputs):
            negating.add(gate)
        if not gate.inputs:
            continue
        first = min(span[item][0] for item in gate.inputs)
        last = max(span[item][1] for item in gate.inputs)
        # A module that negates is likely near 1, and its complement would lose its digits.
        precise = gate not in negating or signs[gate] == {1}
        if visits[gate][0] < first and last < visits[gate][1] and precise and gate is not top:
            found.append(gate)
        span[gate] = (min(first, span[gate][0]), max(last, span[gate][1]))
    return found


def _fewest_new_first(gates: list[Gate], modules: Collection[Gate], uses: Mapping[Gate | str, int]) -> Key:
    """The order of a walk that always takes the input with the fewest variables that it has not yet met.

    What shares variables then lies together, which often makes a diagram several times smaller.
    """
    leaves = [node for node in uses if isinstance(node, str) or node in modules]
    support = {node: 1 << place for place, node in enumerate(leaves)}
    for gate in gates:
        support.setdefault(gate, reduce(operator.or_, map(support.__getitem__, gate.inputs), 0))
    ranks, unmet = dict[Gate | str, int](), (1 << len(leaves)) - 1

    def promise(node: Gate | str) -> tuple[int, int]:
        return -(support[node] & unmet).bit_count(), uses[node]

    def waiting(gate: Gate) -> list[Gate | str]:
        return sorted(gate.inputs, key=promise, reverse=True)[::-1]

    stack = [waiting(gates[-1])]
    while stack:
        if not (rest := stack[-1]):
            stack.pop()
            continue
        if len(rest) <= _MOST_RESORTED:
            rest.sort(key=promise)
        if (node := rest.pop()) not in ranks:
            ranks[node] = len(ranks)
            unmet &= ~support[node] if isinstance(node, str) or node in modules else -1
            stack.append(waiting(node) if isinstance(node, Gate) else [])
    return ranks.__getitem__


def _improved(
    best: _Attempt,
    attempt: Callable[[Key, Workspace], _Attempt | None],
    nodes: list[Gate | str],
    limit: int,
    draws: float,
) -> _Attempt:
    """A seeded hill climb over the order of each gate's inputs, which often shrinks a diagram severalfold.

    It stops once it has cost as much as the draws will, which at worst doubles the time.
    """
    generator, size, work = random.Random(0), math.inf, 0
    ranks = dict.fromkeys(nodes, 0.0)
    for turn in range(min(_SHUFFLES, _SHUFFLING_WORK // (best.size + 20 * len(nodes)))):
        budget = min(limit, max(_SMALL_BUDGET, 8 * best.size) if best.size < 8192 else max(_BUDGETS[0], 4 * best.size))
        making = _NODE_COST * (1 if best.size < _IN_CACHE else _OUT_OF_CACHE)
        spent = _ITEM_COST * len(nodes) * (turn + 1) + making * (work + best.size)
        if work + _TRIAL_SPARE * budget > _SHUFFLING_NODES or spent > best.size * draws:
            break
        share = 1.0 if turn < 30 or size == math.inf else 0.15
        tried = {node: generator.random() if generator.random() < share else rank for node, rank in ranks.items()}
        space = Workspace(len(best.order), budget, _TRIAL_SPARE)
        if (found := attempt(tried.__getitem__, space)) and found.size <= size:
            ranks, size, best = tried, found.size, min(best, found, key=lambda one: one.size)
        work += space.work
    return best


def _mentions(top: Gate) -> int:
    return sum(isinstance(item, str) for gate in gates_beneath(top) for item in gate.inputs)


def decompose(top: Gate, limit: int = MAX_NODES, draws: float = math.inf) -> Modular:
    """`draws` is how often the diagrams will be evaluated, and so what a better order is worth."""

    def work() -> Modular:
        found = _decompose(simple := simplified(top), limit, draws, trial=True)
        if found is None and _mentions(simple) <= _MUCH_ABSORBED * _mentions(top):
            found = _decompose(simple, limit, draws, trial=False)
        # Merged gates nearly always do better, but some of the largest trees need the grouping of their author.
        found = found or _decompose(gather_private_inputs(top), limit, draws, trial=False)
        if found is None:
            raise TooManyNodes(limit)
        return found

    return on_deep_stack(work, len(variables(top)))


def _decompose(top: Gate, limit: int, draws: float, trial: bool) -> Modular | None:
    tops = cast(tuple[Gate, ...], top.inputs if top.kind == EACH else (top,))
    modules = dict.fromkeys(gate for gate in _modules(top) if gate not in tops)
    roots = {gate: place for place, gate in enumerate([*tops, *modules])}
    gates = gates_beneath(top)
    uses = Counter(item for gate in gates for item in gate.inputs)
    weight: dict[Gate | str, float] = {}
    for gate in gates:
        weight[gate] = 1 if gate in roots else min(sum(weight.get(item, 1) for item in gate.inputs), 1e300)
    keys: list[Key] = [
        *([_fewest_new_first(gates, modules, uses)] if len(uses) <= _MOST_TRACKED else []),
        lambda node: -weight.get(node, 1),
        lambda node: 0,
        lambda node: weight.get(node, 1),
        lambda node: -uses[node],
    ]

    def attempt(key: Key, space: Workspace) -> _Attempt | None:
        order = [n for n in dict.fromkeys(_walk(top, key)[1:]) if isinstance(n, str) or n in modules]
        levels = {node: level for level, node in enumerate(order)}
        try:
            formulas = diagram.build(space, list(roots), levels)
        except TooManyNodes:
            return None
        size = sum(formula.function.node_count() for formula in formulas)
        return _Attempt(size, order, formulas) if size <= limit else None

    count = sum(isinstance(node, str) for node in uses) + len(modules)
    best, budgets = None, (_SMALL_BUDGET, *_BUDGETS) if len(uses) < _SMALL_TREE else _BUDGETS

    def will_do(size: int, for_each_item: int = 1) -> bool:
        small = size < max(_SMALL_ENOUGH, for_each_item * len(uses))
        return small or size * draws < _ITEM_COST * len(uses) + _NODE_COST * size

    spare = _TRIAL_SPARE if trial else FULL_SPARE
    for budget in [budget for budget in budgets if budget < limit] if trial else [limit]:
        for key in keys:
            if (found := attempt(key, Workspace(count, budget, spare))) and (best is None or found.size < best.size):
                best = found
            if best and (budget > _BUDGETS[-1] or will_do(best.size)):
                break
        if best:
            best = best if will_do(best.size, 5) else _improved(best, attempt, list(uses), limit, draws)
            levels: list[str | int] = [node if isinstance(node, str) else roots[node] for node in best.order]
            return Modular(diagram.flatten(best.formulas), levels)
    return None
