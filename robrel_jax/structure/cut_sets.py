"""Minimal cut sets on a zero-suppressed diagram, one for each module. They are counted and ranked, never all listed."""

import heapq
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np
from oxidd.util import DDMemoryError
from oxidd.zbdd import ZBDDManager

from robrel_jax.structure.deep_stack import on_deep_stack, stop_if_abandoned
from robrel_jax.structure.diagram import Diagram, exported, flatten
from robrel_jax.structure.memory import require_memory
from robrel_jax.structure.modules import Modular
from robrel_jax.structure.workspace import Formula, TooManyNodes, Workspace

_GROWTH = 40  # for what is derived from a diagram, in multiples of its nodes
_LEAST_NODES, _MOST_NODES = 1 << 16, 1 << 24
MOST_WORK, _UNION_WORK, _OPERATION = 4e7, 5e6, 20  # in nodes made
_UNIT = 2.0**20  # of a logarithm, which is rounded so that equal probabilities tie exactly


def _node_limit(modular: Modular) -> int:
    return int(np.clip(_GROWTH * modular.diagram.level.size, _LEAST_NODES, _MOST_NODES))


class _Builder:
    """Builds monotone formulas, within a bound on their nodes and on the work."""

    def __init__(self, levels: int, nodes: int, work: float) -> None:
        self.space = Workspace(levels, nodes, 4)
        self._nodes = nodes
        self._left = work

    def above(self, level: int, high: Formula, low: Formula) -> Formula:
        """Builds the formula that holds if the variable and `high` both do, or if `low` does."""
        self._left -= _OPERATION
        if self.space.work > self._left:
            raise TooManyNodes(self._nodes)
        return self.space.choose(self.space.variable(level), self.space.by_pairs("or", high, low), low)


def _closure(modular: Modular, builder: _Builder) -> list[Formula]:
    """Builds for each node the formula that some of the failed events would make it true, if all others worked."""
    flat, space = modular.diagram, builder.space
    made = [space.false, space.true] + [space.false] * (flat.level.size - 2)
    for level, variable, nodes in modular.upwards():
        sure = not isinstance(variable, str) and made[flat.roots[variable]].function.valid()
        for node, low, high in np.stack([nodes, flat.low[nodes], flat.high[nodes]], axis=1).tolist():
            made[node] = made[high] if sure else builder.above(level, made[high], made[low])
    return made


def _minimal(modular: Modular) -> Modular:
    """Gives the minimal sets of a monotone function.

    A least set with the variable is one of the high child's that the low child lacks.
    """
    capacity = _node_limit(modular)
    require_memory(capacity, capacity)
    flat = modular.diagram
    manager = ZBDDManager(capacity, capacity, 1)
    manager.add_vars(len(modular.levels) + 1)
    made = [manager.empty(), manager.base()] + [manager.empty()] * (flat.level.size - 2)
    for level, variable, nodes in modular.upwards():
        stop_if_abandoned()
        singleton = manager.singleton(level)
        module = None if isinstance(variable, str) else made[flat.roots[variable]]
        constant = {made[0]: 0, made[1]: 1}.get(module) if module is not None else None
        for node, *children in np.stack([nodes, flat.low[nodes], flat.high[nodes]], axis=1).tolist():
            low, high = (made[child] for child in children)
            made[node] = singleton.make_node(low.imp_strict(high), low) if constant is None else (low, high)[constant]
    return replace(modular, diagram=exported([made[root] for root in flat.roots], "E", "B"))


def minimal_sets(modular: Modular, coherent: bool, patience: float = MOST_WORK) -> Modular:
    """Gives the minimal cut sets as a diagram. `patience` bounds the work on a tree with NOT.

    Each path to node 1 is a set, made of the variables at which the path goes high.
    """

    def work() -> Modular:
        if coherent:
            return _minimal(modular)
        made = _closure(modular, _Builder(len(modular.levels), _node_limit(modular) // 4, patience))
        return _minimal(replace(modular, diagram=flatten([made[root] for root in modular.diagram.roots])))

    try:
        return on_deep_stack(work, len(modular.levels))
    except DDMemoryError:
        raise TooManyNodes(_node_limit(modular)) from None


def count_of(sets: Modular) -> int:
    """Counts the cut sets without listing them."""
    flat = sets.diagram
    counts = np.minimum(np.arange(sets.diagram.level.size), 1).astype(object)
    for _, variable, nodes in sets.upwards():
        ways = 1 if isinstance(variable, str) else counts[flat.roots[variable]]
        counts[nodes] = counts[flat.low[nodes]] + ways * counts[flat.high[nodes]]
    return int(counts[flat.roots[0]])


def _together(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Gives the best score of two sets with at most k events in all, from those of each, over k on the last axis."""
    best = first[0] + second
    for k in range(1, len(first)):
        best[..., k:] = np.maximum(best[..., k:], first[k] + second[..., :-k])
    return np.asarray(best)


class _Waiting(NamedTuple):
    """Holds nodes from each of which a set is still to be taken."""

    node: int
    rest: "_Waiting | None"
    best: np.ndarray


def likeliest(sets: Modular, probabilities: Mapping[str, float], order: int | None) -> Iterator[list[str]]:
    """Gives the sets of at most `order` events, by the product of their probabilities. Each costs one walk down."""
    flat = sets.diagram
    cost = int(order is not None)
    scores = {name: round(_UNIT * np.log(max(value, 1e-300))) for name, value in probabilities.items()}
    sizes = np.arange(1 + cost * min(order or 0, len(scores)))
    best = np.zeros((flat.level.size, sizes.size))
    best[0] = -np.inf
    for _, variable, nodes in sets.upwards():
        of_variable = (
            np.where(sizes >= cost, scores[variable], -np.inf)
            if isinstance(variable, str)
            else best[flat.roots[variable]]
        )
        best[nodes] = np.maximum(best[flat.low[nodes]], _together(of_variable, best[flat.high[nodes]]))

    def before(node: int, rest: _Waiting | None) -> _Waiting | None:
        return rest if node == 1 else _Waiting(node, rest, _together(rest.best, best[node]) if rest else best[node])

    queue = list[tuple[float, int, float, tuple[str, ...], _Waiting | None]]()
    turn = count(0, -1)

    def offer(score: float, events: tuple[str, ...], waiting: _Waiting | None) -> None:
        left = sizes[-1] - cost * len(events)
        if left >= 0 and (bound := score + (waiting.best[left] if waiting else 0)) > -np.inf:
            heapq.heappush(queue, (-bound, next(turn), score, events, waiting))

    offer(0, (), before(flat.roots[0], None))
    while queue:
        *_, score, events, waiting = heapq.heappop(queue)
        if waiting is None:
            yield list(events)
            continue
        offer(score, events, before(flat.low[waiting.node], waiting.rest))
        variable = sets.levels[flat.level[waiting.node]]
        high = before(flat.high[waiting.node], waiting.rest)
        if isinstance(variable, str):
            offer(score + scores[variable], (*events, variable), high)
        else:
            offer(score, events, before(flat.roots[variable], high))


def _probabilities(flat: Diagram, levels: list[str | int], events: Mapping[str, np.ndarray]) -> np.ndarray:
    return np.asarray(Modular(flat, levels).probabilities(events)[flat.roots])


class _Unions:
    """Builds for a variable the formula that the rest of some cut set of its module that holds it has failed."""

    def __init__(self, sets: Modular) -> None:
        self.sets = sets
        self.builder = _Builder(len(sets.levels), min(_node_limit(sets), 1 << 20), _UNION_WORK)
        self.closure = _closure(sets, self.builder)
        self.made = dict[int, Formula]()
        flat = sets.diagram
        self.homes = np.zeros(flat.level.size, dtype=int)  # each node's module
        self.homes[flat.roots] = np.arange(flat.roots.size)
        for nodes in sets.by_level:
            self.homes[flat.low[nodes]] = self.homes[flat.high[nodes]] = self.homes[nodes]
        self.places = {variable: level for level, variable in enumerate(sets.levels)}

    def _make(self, variable_level: int, root: int) -> Formula:
        flat, false = self.sets.diagram, self.builder.space.false
        made: dict[int, Formula] = {
            node: self.closure[flat.high[node]] for node in self.sets.by_level[variable_level].tolist()
        }
        for level in range(variable_level - 1, flat.level[root] - 1, -1):
            for node in self.sets.by_level[level].tolist():
                high = made.get(flat.high[node], false)
                if high is not false:
                    made[node] = self.builder.above(level, high, made.get(flat.low[node], false))
                elif flat.low[node] in made:
                    made[node] = made[flat.low[node]]
        return made.get(root, false)

    def chain(self, variable: str | int) -> list[int] | None:
        """Gives the levels of an event and of the modules around it, or None if it is in no cut set."""
        levels = []
        while variable != 0:
            level = self.places.get(variable)
            if level is None or not (nodes := self.sets.by_level[level]).size:
                return None
            variable = int(self.homes[nodes[0]])
            if level not in self.made:
                self.made[level] = self._make(level, self.sets.diagram.roots[variable])
            levels.append(level)
        return levels


def union_probabilities(
    sets: Modular, events: Mapping[str, np.ndarray], wanted: Sequence[str]
) -> dict[str, np.ndarray]:
    """Gives the probability that some cut set which holds an event has failed, for each wanted event and each case.

    If the work runs out first, the remaining events are left out.
    """

    def work() -> dict[str, np.ndarray]:
        chains = dict[str, list[int] | None]()
        unions = None
        with suppress(TooManyNodes):
            unions = _Unions(sets)
            for name in wanted:
                chains[name] = unions.chain(name)
        if unions is None:
            return {}
        formulas = [*(unions.closure[root] for root in sets.diagram.roots), *unions.made.values()]
        by_level = dict(
            zip(
                unions.made,
                _probabilities(flatten(formulas), sets.levels, events)[sets.diagram.roots.size :],
                strict=True,
            )
        )
        return {
            name: 0 * events[name]
            if chain is None
            else events[name] * np.prod([by_level[level] for level in chain], axis=0)
            for name, chain in chains.items()
        }

    return on_deep_stack(work, len(sets.levels))
