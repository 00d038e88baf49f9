"""The cofactor difference of each node, as diagrams of its own. It is what the node gains when its variable fails.

That is the probability that only the high child holds, less the probability that only the low one does. Written as the
difference of the children, its enclosure would be as wide as both of theirs, though they share most of what they hold.
"""

import numpy as np

from robrel_jax.structure.diagram import Diagram


def with_differences(flat: Diagram, most: int) -> tuple[Diagram, np.ndarray] | None:
    """Gives the diagram with at most `most` more nodes, and for each node the two that give its difference.

    These come as [lost or gained, node]. For an added node, or one with a constant child, they are its children.
    """
    size = flat.level.size
    bottom = int(flat.level.max()) + 1
    level = np.where(np.arange(size) < 2, bottom, flat.level)
    waiting: list[list[np.ndarray]] = [[] for _ in range(bottom)]

    def pairs(holds: np.ndarray, fails: np.ndarray) -> np.ndarray:
        """Gives keys of "this and not that". Where that is a node of the diagram already, the key is the node."""
        keys = np.where((holds == fails) | (holds == 0) | (fails == 1), 0, fails * size + holds)
        new = keys[keys >= size]
        levels = np.minimum(level[new % size], level[new // size])
        for top_level in np.unique(levels):
            waiting[top_level].append(new[levels == top_level])
        return keys

    children = np.stack([flat.low, flat.high])
    inner = children.min(axis=0) >= 2
    difference_keys = pairs(children[:, inner], children[::-1, inner])
    layers = list[np.ndarray]()
    count = 0
    for depth, lists in enumerate(waiting):
        if lists:
            keys = np.unique(np.concatenate(lists))
            count = count + keys.size
            if count > most:
                return None
            both = np.stack([keys % size, keys // size])
            below = [pairs(*np.where(level[both] == depth, child[both], both)) for child in (flat.low, flat.high)]
            layers.append(np.stack([keys, np.full(keys.size, depth), *below]))
            lists.clear()
    added = np.concatenate([np.zeros((4, 0), dtype=np.int64), *layers], axis=1)
    keys, levels, low, high = added[:, np.argsort(added[0])]

    def nodes(pair_keys: np.ndarray) -> np.ndarray:
        return np.where(pair_keys < size, pair_keys, size + np.searchsorted(keys, pair_keys))

    differences = np.append(children, nodes(np.stack([low, high])), axis=1)
    larger = Diagram(np.append(flat.level, levels), differences[0].copy(), differences[1].copy(), flat.roots)
    differences[:, np.flatnonzero(inner)] = nodes(difference_keys)
    return larger, differences
