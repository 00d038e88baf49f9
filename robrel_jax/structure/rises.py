"""What each node of a monotone diagram gains when its variable fails, as a diagram of its own.

The gain is the probability that the high child holds and the low one does not. Written as a difference, its enclosure
would be as wide as the two children's together, though most of what they hold they share.
"""

import numpy as np

from robrel_jax.structure.diagram import Diagram


def with_rises(flat: Diagram, most: int) -> tuple[Diagram, np.ndarray] | None:
    """The diagram with more nodes, and for each of its own the one that is its gain. None if that takes over `most`."""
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

    own, found, count = pairs(flat.high, flat.low), list[np.ndarray](), 0
    for depth, lists in enumerate(waiting):
        if lists:
            keys = np.unique(np.concatenate(lists))
            if (count := count + keys.size) > most:
                return None
            both = np.stack([keys % size, keys // size])
            children = [pairs(*np.where(level[both] == depth, child[both], both)) for child in (flat.low, flat.high)]
            found.append(np.stack([keys, np.full(keys.size, depth), *children]))
            lists.clear()
    added = np.concatenate([np.zeros((4, 0), dtype=np.int64), *found], axis=1)
    keys, levels, low, high = added[:, np.argsort(added[0])]

    def nodes(some: np.ndarray) -> np.ndarray:
        return np.where(some < size, some, size + np.searchsorted(keys, some))

    parts = np.append(flat.level, levels), np.append(flat.low, nodes(low)), np.append(flat.high, nodes(high))
    return Diagram(*parts, flat.roots), nodes(own)
