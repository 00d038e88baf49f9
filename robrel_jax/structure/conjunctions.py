"""The AND of many pairs of large diagrams at once, a level at a time, in NumPy.

OxiDD must make a node for each pair that it visits if its work is to be bounded (`workspace.py`), and must then write
its result out as text. Here the pairs of a level are counted before any is visited, and the result is arrays already.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from robrel_jax.structure.deep_stack import stop_if_abandoned
from robrel_jax.structure.diagram import Diagram

FALSE, TRUE = 0, 1
_SHIFT, _LOWER_HALF = 32, (1 << 32) - 1  # two edges make one key
_BOTH = 1 << _SHIFT | 1
_LEVEL_COST = 200  # what a level costs however few its pairs, in pairs


class Forest(NamedTuple):
    """Holds nodes from the deepest level up.

    Edge 2n leads to node n and edge 2n + 1 to its negation; node 0 is false.
    """

    level: np.ndarray  # [node]
    children: np.ndarray  # [low or high, edge]


class _Layer(NamedTuple):
    """Holds the pairs that one level visits, and the pairs beneath them."""

    level: int
    pairs: np.ndarray  # sorted keys
    below: np.ndarray  # [low or high, pair]: keys


def _forest(level: np.ndarray, low: np.ndarray, high: np.ndarray) -> Forest:
    children = np.stack([low, high]).repeat(2, axis=1)
    children[:, 1::2] ^= 1
    return Forest(level, children)


def _spans(forest: Forest) -> list[tuple[int, int, int]]:
    """Gives each level from the top down, with its first edge and the one after its last."""
    starts = np.flatnonzero(np.diff(forest.level)) + 1
    ends = np.append(starts[1:], forest.level.size)
    return list(zip(forest.level[starts].tolist(), (2 * starts).tolist(), (2 * ends).tolist(), strict=False))[::-1]


def from_diagram(flat: Diagram) -> tuple[Forest, np.ndarray]:
    """Turns a diagram into a forest, and gives the edge of each root."""
    nodes = np.append(0, 2 + np.argsort(-flat.level[2:], kind="stable"))
    edges = np.full(flat.level.size, TRUE, dtype=np.int64)
    edges[nodes] = 2 * np.arange(nodes.size)
    return _forest(flat.level[nodes], edges[flat.low[nodes]], edges[flat.high[nodes]]), edges[flat.roots]


def to_diagram(forest: Forest, roots: np.ndarray) -> Diagram:
    """Turns a forest into a diagram. Each edge gets a node, since a probability taken from 1 would lose its digits."""
    reached = np.zeros(2 * forest.level.size, dtype=bool)
    reached[roots] = reached[:2] = True
    for _, start, end in _spans(forest):
        reached[forest.children[:, start:end].compress(reached[start:end], axis=1)] = True
    edges = np.flatnonzero(reached)
    index = np.cumsum(reached) - 1
    low, high = index[forest.children[:, edges]]
    return Diagram(forest.level[edges >> 1], low, high, index[roots])


def _keys(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Makes a key of each pair of edges.

    Keys sort as the levels of their pairs do, and any pair with false has the key 0.
    """
    lesser = np.minimum(first, second)
    keys = np.maximum(first, second)
    keys <<= _SHIFT
    keys |= lesser
    keys *= lesser != FALSE
    return np.asarray(keys)


def _is_new(ascending: np.ndarray) -> np.ndarray:
    new = np.ones(ascending.size, dtype=bool)
    np.not_equal(ascending[1:], ascending[:-1], out=new[1:])
    return new


def _visited(forest: Forest, wanted: np.ndarray, capacity: int) -> Generator[int, None, list[_Layer] | None]:
    """Gives all the pairs beneath those wanted, from the top down."""
    # An edge that leads below the level in hand is its own child there.
    children = np.tile(np.arange(2 * forest.level.size, dtype=np.int64), (2, 1))
    waiting = np.unique(wanted)
    layers = []
    for level, start, end in _spans(forest):
        first = waiting.searchsorted(start << _SHIFT)
        if first == waiting.size:
            continue
        stop_if_abandoned()
        pairs = waiting[first:].copy()
        capacity = capacity - pairs.size
        if capacity < 0:
            return None
        yield pairs.size + _LEVEL_COST
        children[:, start:end] = forest.children[:, start:end]
        below = _keys(children.take(pairs >> _SHIFT, axis=1), children.take(pairs & _LOWER_HALF, axis=1))
        layers.append(_Layer(level, pairs, below))
        waiting = np.concatenate([waiting[:first], below.ravel()])
        waiting.sort()
        waiting = waiting.compress(_is_new(waiting))
    return layers


def _reduced(layers: list[_Layer], wanted: np.ndarray, bottom: int) -> tuple[Forest, np.ndarray]:
    """Reduces the pairs from the bottom up, with one node for all that come to the same function or to its negation."""
    pairs = np.concatenate([[FALSE, _BOTH], *(layer.pairs for layer in reversed(layers))])
    edges = np.empty(pairs.size, dtype=np.int64)
    done = 2
    edges[:done] = FALSE, TRUE
    made = [np.zeros(1, dtype=np.int64)]
    levels = [bottom]
    count = 1
    while layers:
        stop_if_abandoned()
        level, _, below = layers.pop()
        low, high = edges.take(pairs[:done].searchsorted(below))
        negated = low & 1
        (tests,) = (low != high).nonzero()
        keys = ((low << _SHIFT | high) ^ negated * _BOTH).take(tests)
        ascending = keys.argsort()
        keys = keys.take(ascending)
        tests = tests.take(ascending)
        new = _is_new(keys)
        low[tests] = 2 * (new.cumsum() + (count - 1)) + negated.take(tests)
        edges[done : done + low.size] = low
        made.append(keys.compress(new))
        levels.append(level)
        done = done + low.size
        count = count + made[-1].size
    nodes = np.concatenate(made)
    level_of = np.repeat(levels, [keys_of_level.size for keys_of_level in made])
    return _forest(level_of, nodes >> _SHIFT, nodes & _LOWER_HALF), edges[pairs.searchsorted(wanted)]


def conjunctions(
    forest: Forest, first: np.ndarray, second: np.ndarray, capacity: int
) -> Generator[int, None, tuple[Forest, np.ndarray] | None]:
    """Gives the AND of each pair of edges, as a forest of only the results and their edges in it.

    It yields its work as it goes, and gives None if more than `capacity` pairs are needed.
    """
    wanted = _keys(first, second)
    layers = yield from _visited(forest, wanted, capacity)
    return None if layers is None else _reduced(layers, wanted, int(forest.level[0]))
