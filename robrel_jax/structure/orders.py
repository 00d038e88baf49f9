"""Variable orders for the diagram of one module. No one rule does well on every tree."""

import operator
import random
from collections.abc import Callable, Iterator

from robrel_jax.structure.gates import Gate, post_order
from robrel_jax.structure.region import Node, Region

Order = list[Node]

_MOST_TRACKED = 30_000  # gates and events, each of which then keeps a bit for every variable
_MOST_RESORTED = 50  # inputs of a gate
_MOST_SEARCHED = 3000  # gates and events, for the rules whose time grows with their square
_FEW_REPEATS, _UNCROWDED = 20, 6.0  # the first order then takes less time to build than the others to compare
_MOVES, _SWAPS, _FROM_BELOW = 300, 0.3, 0.7
_OFFERS, _FAR = 20, 0.2  # moves, and the share of the variables that one must shift


def _walked(region: Region, key: Callable[[Node], float]) -> Order:
    """Walks depth first, and takes the inputs of each gate by this key."""

    def inputs(node: Node) -> list[Node]:
        return [] if isinstance(node, str) or node in region.leaves else sorted(node.inputs, key=key)

    return [node for node in post_order(list[Node]([region.top]), inputs) if node in region.leaves]


def _fewest_new_first(region: Region, as_share: bool = False) -> Order:
    """Walks depth first, and always takes the input with the fewest variables not yet met.

    That keeps together the gates that share variables.
    """
    support, uses = region.support, region.uses
    met = dict[Node, None]()
    unmet = support[region.top]

    def promise(node: Node) -> tuple[float, int, int]:
        new = (support[node] & unmet).bit_count()
        return -new / support[node].bit_count() if as_share and new else 0, -new, uses[node]

    def waiting(gate: Gate) -> list[Node]:
        return sorted(gate.inputs, key=promise, reverse=True)[::-1]

    stack = [waiting(region.top)]
    while stack:
        rest = stack[-1]
        if not rest:
            stack.pop()
            continue
        if 1 < len(rest) <= _MOST_RESORTED:
            rest.sort(key=promise)
        node = rest.pop()
        if node not in met:
            met[node] = None
            if isinstance(node, str) or node in region.leaves:
                unmet &= ~support[node]
            else:
                stack.append(waiting(node))
    return [node for node in met if node in region.leaves]


def _nearest_to_finished(region: Region) -> Order:
    """Always finishes the gate, anywhere in the tree, that has been begun and lacks the fewest variables."""
    leaves = list(region.leaves)
    order = Order()
    unmet = region.support[region.top]
    supports = sorted(map(region.support.__getitem__, region.gates), key=int.bit_count, reverse=True)
    while supports := [bits for bits in supports if bits & unmet]:
        begun = [lacking for bits in supports if (lacking := bits & unmet) != bits]
        chosen = min(begun or supports, key=int.bit_count)
        unmet ^= chosen
        while chosen:
            lowest = chosen & -chosen
            order.append(leaves[lowest.bit_length() - 1])
            chosen ^= lowest
    return order


def _gathered(region: Region, order: Order, gate: Gate, generator: random.Random) -> Order:
    """Draws the variables of this gate together at a random place, from below it or from above."""
    support = region.support
    place = generator.randrange(len(order) + 1)
    if generator.random() < _FROM_BELOW:
        return order[:place] + sorted(order[place:], key=lambda leaf: not support[leaf] & support[gate])
    return sorted(order[:place], key=lambda leaf: bool(support[leaf] & support[gate])) + order[place:]


def _uncrowded(region: Region, order: Order) -> Order:
    """Lessens the crowding by a seeded descent.

    Each move gathers the variables of a gate, or swaps two runs of them.
    """
    generator = random.Random(0)
    least = region.crowding(order)
    for _ in range(_MOVES):
        start, middle, end = sorted(generator.randrange(len(order) + 1) for _ in range(3))
        if generator.random() > _SWAPS:
            tried = _gathered(region, order, generator.choice(region.gates), generator)
        else:
            tried = order[:start] + order[middle:end] + order[start:middle] + order[end:]
        if tried != order and (crowding := region.crowding(tried)) < least:
            order, least = tried, crowding
    return order


def can_vary(region: Region) -> bool:
    """Says whether another order could change the size of the region's diagram, and is affordable to look for."""
    return region.repeats > 0 and len(region.uses) <= _MOST_TRACKED


def varied(region: Region, order: Order, generator: random.Random) -> Order:
    """Gives the least crowded of some random moves, among those that change enough to be worth a diagram."""
    weights = [region.support[gate].bit_count() ** 0.5 + 1 for gate in region.gates]
    tried = [_gathered(region, order, gate, generator) for gate in generator.choices(region.gates, weights, k=_OFFERS)]
    far = [candidate for candidate in tried if sum(map(operator.ne, candidate, order)) > _FAR * len(order)]
    return min(far or tried, key=region.crowding)


def _walks(region: Region) -> list[Order]:
    weight, uses = region.weight, region.uses
    keys: list[Callable[[Node], float]] = [lambda node: -weight[node], lambda _: 0, weight.__getitem__]
    return [_walked(region, key) for key in [*keys, lambda node: -uses[node]]]


def orders(region: Region) -> Iterator[Order]:
    """Yields orders, the most promising first. The later ones cost nothing until they are asked for."""
    if len(region.uses) > _MOST_TRACKED:
        yield from _walks(region)
        return
    first = _fewest_new_first(region)
    searched = len(region.uses) <= _MOST_SEARCHED
    if easy := region.repeats < _FEW_REPEATS or region.crowding(first) < _UNCROWDED:
        yield first
    if region.repeats:
        others = [_fewest_new_first(region, as_share=True), *([_nearest_to_finished(region)] if searched else [])]
        best, *rest = sorted(others if easy else [first, *others], key=region.crowding)
        yield best
        if searched and not easy:
            yield _uncrowded(region, best)
        yield from sorted([*rest, *_walks(region)], key=region.crowding)
