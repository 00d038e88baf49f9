"""Fussell-Vesely importance at one point, in NumPy. It shades drawings, and bounds nothing."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from robrel_jax.structure.deep_stack import on_deep_stack
from robrel_jax.structure.diagram import Diagram, build, flatten
from robrel_jax.structure.gates import Gate
from robrel_jax.structure.workspace import Workspace

_MOST_NODES, _SPARE = 500_000, 2


def _diagram(tops: Sequence[Gate], order: Sequence[str]) -> Diagram:
    levels: dict[Gate | str, int] = {name: level for level, name in enumerate(order)}
    return flatten(build(Workspace(len(order), _MOST_NODES, _SPARE), tops, levels))


def fussell_vesely(tops: Sequence[Gate], chances: Mapping[str, float]) -> np.ndarray:
    """As [top, event]: the share of each top's probability that goes with the event. It may raise TooManyNodes.

    The events are independent, and `chances` has them in a good order for a diagram.
    """
    diagram, p = on_deep_stack(partial(_diagram, tops, list(chances)), len(chances)), np.array(list(chances.values()))
    inner = 2 + np.argsort(diagram.level[2:], kind="stable")
    layers = np.split(inner, np.searchsorted(diagram.level[inner], np.arange(1, p.size)))
    value = np.zeros(diagram.level.size)
    value[1] = 1.0
    for chance, nodes in zip(p[::-1], layers[::-1], strict=False):
        value[nodes] = chance * value[diagram.high[nodes]] + (1 - chance) * value[diagram.low[nodes]]
    shares = np.zeros((len(tops), p.size))
    for own, root in zip(shares, diagram.roots, strict=True):
        reach = np.zeros(value.size)
        reach[root] = 1 / value[root] if value[root] > 0 else 0.0
        for level, (chance, nodes) in enumerate(zip(p, layers, strict=False)):
            high, low = diagram.high[nodes], diagram.low[nodes]
            own[level] = chance * reach[nodes] @ (value[high] - value[low])
            np.add.at(reach, high, chance * reach[nodes])
            np.add.at(reach, low, (1 - chance) * reach[nodes])
    return shares
