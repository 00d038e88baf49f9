"""From a fault tree to the diagrams of its modules, under the best variable order that is worth looking for."""

import heapq
import math
import random
from collections.abc import Iterable, Iterator
from itertools import islice, zip_longest
from typing import NamedTuple, cast

from robrel_jax.structure.deep_stack import on_deep_stack
from robrel_jax.structure.deferral import Building, Built, building
from robrel_jax.structure.gates import EACH, Gate, post_order, variables
from robrel_jax.structure.modules import Modular, modules_of
from robrel_jax.structure.orders import Order, can_vary, orders, varied
from robrel_jax.structure.region import Node, Region
from robrel_jax.structure.rewriting import gather_private_inputs, simplified
from robrel_jax.structure.workspace import TooManyNodes

MAX_NODES = 8_000_000
# Work is counted in pairs of nodes visited, never in seconds, so that the same tree always gets the same order.
_HEAD_START = 1_200_000  # of each order over the next
_PATIENCE, _LEAST_PATIENCE = 200, 20_000_000  # with one order: for each node of the limit, and in all
_LAST_ORDERS = 2  # tried again with one operation at a time, before a tree is refused
_SMALL_ENOUGH, _LEAST_TRIAL = 500, 30_000
# What trying an order costs, in units of one node evaluated for one draw: for each gate or event, and each pair.
_ITEM_COST, _PAIR_COST = 20_000, 100
_TURNS, _MOST_WORK = 80, 16_000_000  # of the search for a better order
_WORTH_A_CLIMB = 5  # nodes for each gate or event


class _Finished(NamedTuple):
    """Holds a finished diagram, its order of variables, and the work that it took."""

    built: Built
    order: Order
    work: int


class _Tree:
    """Holds a tree cut into its modules, and proposes and builds orders for it."""

    def __init__(self, top: Gate, limit: int, deferring: bool = True) -> None:
        tops = cast(tuple[Gate, ...], top.inputs if top.kind == EACH else (top,))
        modules = dict.fromkeys(gate for gate in modules_of(top) if gate not in tops)
        self._top, self._limit, self._deferring = top, limit, deferring
        self.roots = {gate: place for place, gate in enumerate([*tops, *modules])}
        self.regions = [Region(gate, modules) for gate in (top, *modules)]
        self.items = sum(len(region.uses) for region in self.regions)  # gates and events

    def nested(self, region_orders: Iterable[Order]) -> Order:
        """Joins an order for each region into one for the tree. The variables of a module come just after it."""
        backwards = {region.top: order[::-1] for region, order in zip(self.regions, region_orders, strict=True)}
        inner = post_order(list[Node]([self._top]), lambda node: backwards[node] if isinstance(node, Gate) else ())
        return inner[-2::-1]

    def candidates(self) -> Iterator[Order]:
        """Yields distinct orders for the whole tree, the most promising first."""
        first = list[Order]()
        seen = list[Order]()
        for region_orders in zip_longest(*map(orders, self.regions)):
            first = first or list(region_orders)
            order = self.nested(candidate or usual for candidate, usual in zip(region_orders, first, strict=True))
            if order not in seen:
                seen.append(order)
                yield order

    def varied(self, order: Order, generator: random.Random) -> Order | None:
        """Changes one region's part of the order, if any region can gain by that."""
        regions = list(filter(can_vary, self.regions))
        if not regions:
            return None
        (chosen,) = generator.choices(regions, [region.repeats**2 for region in regions])
        levels = {node: level for level, node in enumerate(order)}
        by_region = {region: sorted(region.leaves, key=levels.__getitem__) for region in self.regions}
        return self.nested((by_region | {chosen: varied(chosen, by_region[chosen], generator)}).values())

    def building(self, order: Order) -> Building:
        """Starts to build the diagrams under this order."""
        levels = {node: level for level, node in enumerate(order)}
        return building(list(self.roots), levels, self._limit, self._deferring)


def _raced(tree: _Tree, candidates: Iterator[Order], patience: float) -> tuple[_Finished | None, int]:
    """Gives the first order to finish, and the work of them all. They take turns, and later ones get fewer."""
    runners: list[tuple[int, int, int, Order, Building]] = []  # by when each is next due
    entered = total = 0
    while True:
        if (not runners or runners[0][0] > _HEAD_START * entered) and (order := next(candidates, None)) is not None:
            heapq.heappush(runners, (runners[0][0] if runners else 0, entered, 0, order, tree.building(order)))
            entered += 1
        if not runners:
            return None, total
        due, rank, work, order, runner = heapq.heappop(runners)
        try:
            step = next(runner)
        except StopIteration as end:
            if built := cast(Built | None, end.value):
                return _Finished(built, order, work), total
            continue
        total += step
        if work + step <= patience:
            heapq.heappush(runners, (due + step * (1 + 2 * rank**2), rank, work + step, order, runner))


def _improved(tree: _Tree, best: _Finished, candidates: Iterator[Order], draws: float) -> _Finished:
    """Looks for a smaller diagram, by trying the other candidates between the steps of a seeded hill climb.

    It stops once it has cost as much as the draws will, which at worst doubles the time.
    """
    generator = random.Random(0)
    items = tree.items
    work = 0
    for turn in range(_TURNS):
        size = best.built.size
        spent = _ITEM_COST * items * (turn + 1) + _PAIR_COST * (work + best.work)
        if size < max(_SMALL_ENOUGH, items) or spent > min(size * draws, _PAIR_COST * _MOST_WORK):
            break
        climbing = size >= _WORTH_A_CLIMB * items
        order = next(candidates, None) if turn < 3 or turn % 5 == 0 or not climbing else None
        order = order or (tree.varied(best.order, generator) if climbing else None)
        if order is None:
            break
        finished, spent = _raced(tree, iter([order]), max(_LEAST_TRIAL, 2 * best.work))
        best = finished if finished and finished.built.size <= size else best
        work = work + spent
    return best


def _decomposed(top: Gate, limit: int, draws: float, deferring: bool = True) -> Modular | None:
    tree = _Tree(top, limit, deferring)
    candidates = islice(tree.candidates(), None if deferring else _LAST_ORDERS)
    finished, _ = _raced(tree, candidates, max(_PATIENCE * limit, _LEAST_PATIENCE))
    if finished is None:
        return None
    built, order, _ = _improved(tree, finished, candidates, draws)
    return Modular(built.flattened(), [node if isinstance(node, str) else tree.roots[node] for node in order])


def decompose(top: Gate, limit: int = MAX_NODES, draws: float = math.inf) -> Modular:
    """Builds the diagrams of a tree's modules.

    `draws` is how often they will be evaluated, and so says what a better order is worth.
    """

    def work() -> Modular:
        simple = simplified(top)
        modular = _decomposed(simple, limit, draws)
        # Merged gates nearly always do better, but some of the largest trees need the grouping of their author.
        modular = modular or _decomposed(gather_private_inputs(top), limit, draws)
        # One operation at a time is slower than many at once, but may need far less memory.
        modular = modular or _decomposed(simple, limit, draws, deferring=False)
        if modular is None:
            raise TooManyNodes(limit)
        return modular

    return on_deep_stack(work, len(variables(top)))
