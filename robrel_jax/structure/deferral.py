"""Builds diagrams in two parts. OxiDD combines the many small ones, and the few large ones wait for NumPy."""

import heapq
from collections.abc import Callable, Generator, Mapping, Sequence
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from robrel_jax.structure import diagram
from robrel_jax.structure.conjunctions import TRUE, Forest, conjunctions, from_diagram, to_diagram
from robrel_jax.structure.diagram import Algebra, Diagram
from robrel_jax.structure.gates import Gate
from robrel_jax.structure.workspace import FEW_NODES, Formula, Operation, TooManyNodes, Workspace

_TRIALS = (1 << 12, 2, 20), (1 << 16, 2, 20), (1 << 19, 2)  # the arguments of ever larger workspaces
_SMALL_TREE = 60  # levels, which need less time than setting up the second of those would
_TURN = 10_000  # nodes that OxiDD makes before another order may go on
_NODE_COST = 2  # of a node that OxiDD makes, in pairs that NumPy visits
_LARGE_PRODUCT, _LARGE_STEP = 1 << 20, 4000  # of two sizes, and the nodes that one operation made
_WIDE = 8  # nodes to a level, below which NumPy has too little to do at once
_MOST_ROUNDS = 300  # each copies every diagram that is still needed
_GROWTH = 4  # pairs in a round, for each node of the limit


class Built(NamedTuple):
    """Holds the size of a finished diagram, and a function that turns it into arrays."""

    size: int
    flattened: Callable[[], Diagram]


Building = Generator[int, None, Built | None]  # it yields its work as it goes, and ends with None if it passes a limit
Term = Formula | int  # 2n for the nth step, and 2n + 1 for its negation


class _Step(NamedTuple):
    """A step is the AND of two earlier terms. A step of round 0 is a formula."""

    round: int
    inputs: tuple[int, ...]


class _TooManyRounds(Exception):
    pass


class _Deferring:
    """Offers the operations of a workspace, except that one on large diagrams is only written down for later."""

    def __init__(self, space: Workspace) -> None:
        self._space = space
        self.steps = list[_Step]()
        self.formulas = dict[int, Formula]()
        self.true: Term = space.true
        self.false: Term = space.false

    def _add(self, step: _Step) -> int:
        if step.round > _MOST_ROUNDS:
            raise _TooManyRounds
        self.steps.append(step)
        return 2 * len(self.steps) - 2

    def _deferred(self, formula: Formula) -> int:
        self.formulas[len(self.steps)] = formula
        return self._add(_Step(0, ()))

    def _round(self, term: int) -> int:
        return self.steps[term >> 1].round

    def _and(self, *terms: int) -> int:
        """Writes down the AND of the terms.

        Those that are ready first are joined first, which takes the fewest rounds.
        """
        ready = [(self._round(term), term) for term in terms]
        heapq.heapify(ready)
        while len(ready) > 1:
            _, first = heapq.heappop(ready)
            after, second = heapq.heappop(ready)
            heapq.heappush(ready, (after + 1, self._add(_Step(after + 1, (first, second)))))
        return ready[0][1]

    def _join(self, operation: Operation, terms: list[int]) -> int:
        if operation != "xor":
            negated = operation == "or"
            return self._and(*(term ^ negated for term in terms)) ^ negated
        while len(terms) > 1:
            first, second, *rest = terms
            terms = [*rest, self._and(self._and(first, second) ^ 1, self._and(first ^ 1, second ^ 1) ^ 1)]
        return terms[0]

    def _is_large(self, item: Formula, rest: Formula, last_made: int) -> bool:
        if item.is_above(rest) or rest.is_above(item):
            return False
        size = item.function.node_count()
        levels = max(item.bottom, rest.bottom) - min(item.top, rest.top)
        if size <= FEW_NODES:
            return last_made > max(_LARGE_STEP, _WIDE * levels)
        other = rest.function.node_count()
        return size * other > _LARGE_PRODUCT and size + other > _WIDE * levels

    def variable(self, level: int) -> Term:
        """Gives the formula of one variable."""
        return self._space.variable(level)

    def negate(self, term: Term) -> Term:
        """Gives the negation of a term."""
        return term ^ 1 if isinstance(term, int) else self._space.negate(term)

    def upwards(self, terms: Sequence[Term]) -> list[Term]:
        """Sorts the terms into the order in which they are best combined."""
        formulas = self._space.upwards([term for term in terms if not isinstance(term, int)])
        return [*formulas, *sorted((term for term in terms if isinstance(term, int)), key=self._round)]

    def merge(self, operation: Operation, terms: Sequence[Term]) -> Term:
        """Combines the terms: small ones at once, and large ones as a step for later."""
        space = self._space
        parts = list[Formula]()
        last_made = 0
        for item in space.upwards([term for term in terms if not isinstance(term, int)]):
            if not parts or self._is_large(item, parts[-1], last_made):
                parts.append(item)
                last_made = 0
            else:
                before = space.work
                parts[-1] = space.combine(operation, item, parts[-1])
                last_made = space.work - before
        waiting = [term for term in terms if isinstance(term, int)]
        neutral = space.true if operation == "and" else space.false
        parts = [part for part in parts if part.function != neutral.function]
        if not waiting and len(parts) <= 1:
            return parts[0] if parts else neutral
        return self._join(operation, [*waiting, *map(self._deferred, parts)])

    def choose(self, condition: Term, then: Term, otherwise: Term) -> Term:
        """Gives if-then-else, where `otherwise` implies `then`."""
        if not isinstance(then, int) and not then.function.satisfiable():
            return otherwise
        at_hand = [term for term in (condition, then, otherwise) if not isinstance(term, int)]
        if len(at_hand) == 3 and all(map(at_hand[0].is_above, at_hand[1:])):
            return self._space.choose(*at_hand)
        return self.merge("or", [self.merge("and", [condition, then]), otherwise])


def _carried_out(
    plan: _Deferring, tops: list[int], limit: int
) -> Generator[int, None, tuple[Forest, np.ndarray] | None]:
    """Carries out the deferred steps in NumPy, one round at a time."""
    steps = plan.steps
    rounds = max(plan.steps[top >> 1].round for top in tops)
    needed_until = {top >> 1: rounds + 1 for top in tops}
    due = [list[int]() for _ in range(rounds + 1)]
    for place, step in reversed(list(enumerate(steps))):
        if place in needed_until:
            due[step.round].append(place)
            needed_until |= {term >> 1: max(needed_until.get(term >> 1, 0), step.round) for term in step.inputs}
    forest, edges = from_diagram(diagram.flatten([plan.formulas[place] for place in due[0]]))
    held = dict(zip(due[0], edges.tolist(), strict=True))

    def edges_of(terms: Sequence[int]) -> list[int]:
        return [held[term >> 1] ^ term & 1 for term in terms]

    for number, places in enumerate(due[1:], 1):
        kept = {place: [edge, TRUE] for place, edge in held.items() if needed_until[place] > number}
        pairs = kept | {place: edges_of(steps[place].inputs) for place in places}
        first, second = np.array(list(pairs.values()), dtype=np.int64).T
        conjoined = yield from conjunctions(forest, first, second, _GROWTH * limit)
        if conjoined is None or conjoined[0].level.size > limit:
            return None
        forest = conjoined[0]
        held = dict(zip(pairs, conjoined[1].tolist(), strict=True))
    return forest, np.array(edges_of(tops))


def _side_by_side(formulas: list[Formula], large: Diagram, is_large: np.ndarray) -> Diagram:
    if not formulas:
        return large
    small = diagram.flatten(formulas)

    def moved(nodes: np.ndarray) -> np.ndarray:
        return np.where(nodes < 2, nodes, nodes + small.level.size - 2)

    roots = np.empty(is_large.size, dtype=np.int64)
    roots[~is_large] = small.roots
    roots[is_large] = moved(large.roots)
    low = np.append(small.low, moved(large.low[2:]))
    high = np.append(small.high, moved(large.high[2:]))
    return Diagram(np.append(small.level, large.level[2:]), low, high, roots)


def _finished(plan: _Deferring, terms: Sequence[Term], limit: int) -> Building:
    is_large = np.array([isinstance(term, int) for term in terms])
    formulas = [term for term in terms if not isinstance(term, int)]
    size = sum(formula.function.node_count() for formula in formulas)
    if not is_large.any():
        return Built(size, partial(diagram.flatten, formulas))
    conjoined = yield from _carried_out(plan, [term for term in terms if isinstance(term, int)], limit)
    if conjoined is None:
        return None
    large = to_diagram(*conjoined)
    return Built(size + large.level.size, partial(_side_by_side, formulas, large, is_large))


def _building_in(
    space: Workspace, tops: Sequence[Gate], levels: Mapping[Gate | str, int], limit: int, deferring: bool
) -> Building:
    plan = _Deferring(space)
    counted = 0
    for terms in diagram.gate_by_gate(plan if deferring else cast(Algebra[Term], space), tops, levels):
        work = space.work
        if work > counted + _TURN or terms:
            yield _NODE_COST * (work - counted)
            counted = work
    return (yield from _finished(plan, terms, limit))


def building(tops: Sequence[Gate], levels: Mapping[Gate | str, int], limit: int, deferring: bool = True) -> Building:
    """Builds the diagram of each top, of at most `limit` nodes in all.

    A small workspace is tried before a larger one.
    """
    capacities: list[tuple[int, ...]] = [
        capacity for capacity in _TRIALS[len(levels) >= _SMALL_TREE :] if capacity[0] < limit
    ]
    capacities.append((limit,))
    while capacities:
        try:
            built = yield from _building_in(Workspace(len(levels), *capacities[0]), tops, levels, limit, deferring)
            return built if built and built.size <= limit else None
        except _TooManyRounds:
            deferring, lost = False, 0
        except TooManyNodes:
            lost = capacities.pop(0)[0]
        yield _NODE_COST * lost
    return None
