"""How far each node's probability rises when its variable fails, as diagrams of their own.

The rise is the probability that only the high child holds, less that of only the low one. Written as the difference of
the children, its enclosure would be as wide as both of theirs, though most of what they hold they share.
"""

import numpy as np

from robrel_jax.structure.diagram import Diagram


def with_rises(flat: Diagram, most: int) -> tuple[Diagram, np.ndarray] | None:
    """The diagram with at most `most` more nodes, and for each node the two whose difference is its rise.

    These come as [lost or gained, node]. For an added node, or one with a constant child, they are its children.
    """
    size, bottom = flat.level.size, int(flat.level.max()) + 1
    level = np.where(np.arange(size) < 2, bottom, flat.level)
    waiting: list[list[np.ndarray]] = [[] for _ in range(bottom)]

    def pairs(holds: np.ndarray, fails: np.ndarray) -> np.ndarray:
        """Keys of "this and not that". Where that is a node of the diagram already, the key is the node."""
        keys = np.where((holds == fails) | (holds == 0) | (fails == 1), 0, fails * size + holds)
        new = keys[keys >= size]
        levels = np.minimum(level[new % size], level[new // size])
        for one in np.unique(levels):
            waiting[one].append(new[levels == one])
        return keys

    children = np.stack([flat.low, flat.high])
    inner = children.min(axis=0) >= 2
    own, found, count = pairs(children[:, inner], children[::-1, inner]), list[np.ndarray](), 0
    for depth, lists in enumerate(waiting):
        if lists:
            keys = np.unique(np.concatenate(lists))
            if (count := count + keys.size) > most:
                return None
            both = np.stack([keys % size, keys // size])
            below = [pairs(*np.where(level[both] == depth, child[both], both)) for child in (flat.low, flat.high)]
            found.append(np.stack([keys, np.full(keys.size, depth), *below]))
            lists.clear()
    added = np.concatenate([np.zeros((4, 0), dtype=np.int64), *found], axis=1)
    keys, levels, low, high = added[:, np.argsort(added[0])]

    def nodes(some: np.ndarray) -> np.ndarray:
        return np.where(some < size, some, size + np.searchsorted(keys, some))

    rises = np.append(children, nodes(np.stack([low, high])), axis=1)
    larger = Diagram(np.append(flat.level, levels), rises[0].copy(), rises[1].copy(), flat.roots)
    rises[:, np.flatnonzero(inner)] = nodes(own)
    return larger, rises
