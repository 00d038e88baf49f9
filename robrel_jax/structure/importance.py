"""Fussell-Vesely importance at one point, in NumPy. It shades drawings, and bounds nothing."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from robrel_jax.structure.deep_stack import on_deep_stack
from robrel_jax.structure.diagram import Diagram, build, flatten
from robrel_jax.structure.gates import Gate
from robrel_jax.structure.modules import Modular
from robrel_jax.structure.workspace import Workspace

_MOST_NODES, _SPARE = 500_000, 2


def _diagram(tops: Sequence[Gate], order: Sequence[str]) -> Diagram:
    levels: dict[Gate | str, int] = {name: level for level, name in enumerate(order)}
    return flatten(build(Workspace(len(order), _MOST_NODES, _SPARE), tops, levels))


def fussell_vesely(tops: Sequence[Gate], chances: Mapping[str, float]) -> np.ndarray:
    """Gives the share of each top's probability that goes with each event, as [top, event].

    It may raise TooManyNodes.

    The events are independent, and `chances` has them in a good order for a diagram.
    """
    diagram = on_deep_stack(partial(_diagram, tops, list(chances)), len(chances))
    by_events = Modular(diagram, list(chances))
    values = by_events.probabilities({name: np.array([chance]) for name, chance in chances.items()})[:, 0]
    shares = np.zeros((len(tops), len(chances)))
    for top, root in enumerate(diagram.roots):
        # The adjoint sweep gives the chance of reaching each node, over the top's probability.
        adjoints = np.zeros(values.size)
        adjoints[root] = 1 / values[root] if values[root] > 0 else 0.0
        for level, (chance, nodes) in enumerate(zip(chances.values(), by_events.by_level, strict=True)):
            high, low = diagram.high[nodes], diagram.low[nodes]
            shares[top, level] = chance * adjoints[nodes] @ (values[high] - values[low])
            np.add.at(adjoints, high, chance * adjoints[nodes])
            np.add.at(adjoints, low, (1 - chance) * adjoints[nodes])
    return shares
