"""A fault tree's decision diagrams as blocks of nodes that can be evaluated together, from the bottom up."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from robrel_jax.structure.gates import Gate
from robrel_jax.structure.modules import decompose

_WIDTHS = 2 ** np.arange(0, 12)
_STEP_COST = 12  # what starting a block costs, in nodes


class Schedule(NamedTuple):
    """Places in one array that holds 0, 1, the events and then the nodes, block by block. Padding points at 0."""

    blocks: np.ndarray  # [block, the variable or the low or the high child, node]
    top: np.ndarray


def schedule(top: Gate, events: Sequence[str]) -> Schedule:
    modular = decompose(top)
    flat, first = modular.diagram, 2 + len(events)
    order = np.argsort(flat.level, kind="stable")
    starts = np.searchsorted(flat.level[order], np.arange(len(modular.levels) + 1))
    height = np.zeros(flat.level.size, dtype=np.int64)
    # A module's variables lie below its own level, so its root has a height by the time that it is needed.
    for level, variable in reversed(list(enumerate(modular.levels))):
        nodes = order[starts[level] : starts[level + 1]]
        floor = 0 if isinstance(variable, str) else height[flat.roots[variable]]
        height[nodes] = 1 + np.maximum(np.maximum(height[flat.low[nodes]], height[flat.high[nodes]]), floor)

    sizes = np.bincount(height)[1:]
    width = int(min(_WIDTHS, key=lambda width: np.sum(-(-sizes // width)) * (width + _STEP_COST)))
    padded = -(-sizes // width) * width
    nodes = np.argsort(height, kind="stable")[2:]
    place = np.arange(height.size)
    place[nodes] = first + np.arange(nodes.size) + np.repeat(np.cumsum(padded - sizes) - (padded - sizes), sizes)
    index = {name: 2 + i for i, name in enumerate(events)}
    variables = np.array([index[v] if isinstance(v, str) else place[flat.roots[v]] for v in modular.levels], dtype=int)
    blocks = np.zeros((3, max(padded.sum(), width)), dtype=np.int32)
    blocks[:, place[nodes] - first] = variables[flat.level[nodes]], place[flat.low[nodes]], place[flat.high[nodes]]
    return Schedule(blocks.reshape(3, -1, width).transpose(1, 0, 2).copy(), np.asarray(place[flat.roots[0]]))
