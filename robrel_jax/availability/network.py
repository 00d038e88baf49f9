"""A structure over independent parts, as a decision diagram with one branch for each state of a part.

Wherever the structure is two blocks in series that share no part, it is cut, and each block has a top of its own.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.arrays import Array, pytree, static
from robrel_jax.errors import InputError
from robrel_jax.runtime.padding import padded_size
from robrel_jax.structure.diagram import Diagram
from robrel_jax.structure.schedule import cheapest_width

MAX_BRANCHES = 4_000_000
_FAILS, _WORKS = 0, 1  # the ends of a diagram, and of a network
_WIDTHS = (8, 64, 512)
_STEP_COST = 32  # what starting a step costs, in branches


@pytree
class Network:
    """Holds a diagram whose branches each have the chance of one *place*, which is a state of a part.

    Padding has the last place, whose chance is 0.
    """

    steps: Array  # [step, node or child or place, branch], from the tops down
    tops: Array
    nodes: int = static()


def outcomes(flat: Diagram, nodes: np.ndarray, first: int, bits: Sequence[int]) -> np.ndarray:
    """Gives where each node leads in each state, as [node, state].

    From level `first`, the components have these bits.
    """
    states = np.arange(1 << len(bits))
    reached = np.repeat(nodes[:, None], states.size, axis=1)
    for level, bit in enumerate(bits, first):
        onward = np.where(states >> bit & 1, flat.low[reached], flat.high[reached])
        reached = np.where(flat.level[reached] == level, onward, reached)
    return reached


def _in_steps(layers: list[np.ndarray], padding: int) -> np.ndarray:
    """Lays the layers out in steps of one width. No step holds branches of two layers."""
    sizes = np.array([layer.shape[1] for layer in layers])
    width = cheapest_width(sizes, _WIDTHS, _STEP_COST)
    starts = np.append(0, np.cumsum(-(-sizes // width))) * width
    steps = np.tile(
        np.array([[_WORKS], [_WORKS], [padding]], dtype=np.int32), padded_size(int(starts[-1]) // width) * width
    )
    for start, layer in zip(starts, layers, strict=False):
        steps[:, start : start + layer.shape[1]] = layer
    return steps.reshape(3, -1, width).transpose(1, 0, 2).copy()


def network_of(flat: Diagram, sizes: Sequence[int], places: Sequence[int], padding: int) -> tuple[Network, np.ndarray]:
    """Turns a diagram over components into a network over parts, and also gives the block of each part.

    The parts' components follow each other in the diagram's levels. `places` are those of the parts' first states.
    """
    numbers, count = np.arange(flat.level.size), 2  # of the diagram's nodes in the network
    layers = list[list[np.ndarray]]()
    blocks = list[int]()
    tops = [flat.roots[0]]
    waiting = flat.roots[:1]
    first = 0
    depth = 0
    branches = 0
    ended = False
    for size, place in zip(sizes, places, strict=True):
        blocks.append(len(tops) - 1)
        inside = flat.level[waiting] < first + size
        nodes = waiting[inside]
        first = first + size
        if not nodes.size:
            continue
        branches = branches + (nodes.size << size)
        if branches > MAX_BRANCHES:
            raise InputError(
                f"With the members of each group side by side, its diagram passes the limit of {MAX_BRANCHES:,} "
                "branches. Analyse independent parts of the model apart."
            )
        children = outcomes(flat, nodes, first - size, range(size))
        numbers[nodes] = count + np.arange(nodes.size)
        count = count + nodes.size
        waiting = np.union1d(waiting[~inside], children[children > _WORKS])
        ended = ended or (children == _WORKS).any()
        if cut := waiting.size == 1 and not ended:
            tops.append(waiting[0])
        if depth == len(layers):
            layers.append([])
        branch_columns = np.broadcast_arrays(nodes[:, None], children, place + np.arange(1 << size))
        layers[depth].append(np.reshape(branch_columns, (3, -1)))
        depth = 0 if cut else depth + 1
    # A branch that reaches the next block has got through its own.
    ends = np.where(np.isin(np.arange(numbers.size), tops), _WORKS, numbers)
    steps = _in_steps(
        [np.stack([numbers[layer[0]], ends[layer[1]], layer[2]]) for layer in map(np.hstack, layers)], padding
    )
    spare = np.full(padded_size(len(tops) + 1) - len(tops), _WORKS)
    return Network(steps, np.append(numbers[tops], spare).astype(np.int32), padded_size(count)), np.array(blocks)


def sweep(network: Network, chances: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Gives each block's chance of being down, and its slope by the chance of each place.

    `chances` is [place, column].
    """
    empty = jnp.zeros((network.nodes, chances.shape[1]))
    steps = jnp.asarray(network.steps)

    def upwards(values: jax.Array, step: jax.Array) -> tuple[jax.Array, None]:
        nodes, children, places = step
        return values.at[nodes].add(chances[places] * values[children]), None

    values = lax.scan(upwards, empty.at[_FAILS].set(1.0), steps, reverse=True)[0]

    def downwards(state: tuple[jax.Array, jax.Array], step: jax.Array) -> tuple[tuple[jax.Array, jax.Array], None]:
        reaching, slopes = state
        nodes, children, places = step
        reached = lax.optimization_barrier(reaching[nodes])
        return (
            reaching.at[children].add(reached * chances[places]),
            slopes.at[places].add(reached * values[children]),
        ), None

    start = empty.at[network.tops].set(1.0), jnp.zeros_like(chances)
    return values[network.tops], lax.scan(downwards, start, steps)[0][1]
