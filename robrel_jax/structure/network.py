"""A block diagram, given as edges, turned into gates by eliminating its components one at a time."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence

from robrel_jax.errors import InputError, listing
from robrel_jax.structure.gates import TRUE, Gate, post_order

SOURCE, TARGET = "s", "t"
MAX_COMPONENTS = 1000
_MAX_LINKS = 500_000

Neighbours = dict[str, list[str]]


def _breadth_first(neighbours: Neighbours, start: str) -> list[str]:
    order, seen = [start], {start}
    for node in order:
        fresh = [other for other in neighbours[node] if other not in seen]
        seen.update(fresh)
        order += fresh
    return order


def _depth_first(neighbours: Neighbours, start: str) -> list[str]:
    seen: dict[str, None] = {}
    stack = [start]
    while stack:
        node = stack.pop()
        if node not in seen:
            seen[node] = None
            stack += reversed(neighbours[node]) if node != TARGET else ()
    return list(seen)


def _by_branches(neighbours: Neighbours, start: str) -> list[str]:
    """Puts each node after all that lead to it from the start, and finishes one branch before it begins the next."""
    rank = {node: i for i, node in enumerate(_breadth_first(neighbours, start))}
    inward = {node: [other for other in neighbours[node] if rank[other] < rank[node]] for node in rank}
    return post_order(reversed(rank), inward.__getitem__)


def _greedy(neighbours: Neighbours, start: str) -> list[str]:
    """Always takes next the node that leaves the fewest visited nodes with unvisited neighbours."""
    waiting = {node: len(others) for node, others in neighbours.items()}
    order: dict[str, None] = {}
    reached = {start: None}
    while reached:
        node = min(reached, key=lambda n: bool(waiting[n]) - sum(waiting[o] == 1 for o in neighbours[n] if o in order))
        del reached[node]
        order[node] = None
        for other in neighbours[node]:
            waiting[other] -= 1
        reached.update((other, None) for other in neighbours[node] if other not in order and node != TARGET)
    return list(order)


def _sweep_cost(neighbours: Neighbours, order: list[str]) -> int:
    """Gives a guess at the diagram's size: it doubles with each distinct way that the visited part touches the rest."""
    ahead = {SOURCE: frozenset(neighbours[SOURCE])}
    cost, visited = 0, {SOURCE}
    for node in order:
        visited.add(node)
        ahead[node] = frozenset(neighbours[node]) - visited
        ahead = {other: rest - {node} for other, rest in ahead.items() if rest - {node}}
        cost += 2 ** len(set(ahead.values()))
    return cost


def _sweep_order(edges: list[tuple[str, str]], components: list[str]) -> list[str]:
    """Chooses the order of elimination that promises the smallest diagram."""
    around: dict[str, dict[str, None]] = defaultdict(dict)
    for a, b in edges:
        around[a][b] = around[b][a] = None
    neighbours = {node: list(others) for node, others in around.items()}
    orders = [
        [node for node in dict.fromkeys([*walk(neighbours, SOURCE), *components]) if node not in (SOURCE, TARGET)]
        for walk in (_breadth_first, _depth_first, _by_branches, _greedy)
    ]
    return min(orders, key=lambda order: _sweep_cost(neighbours, order))


def _checked_edges(edges: Iterable[Sequence[str | int]], directed: bool) -> list[tuple[str, str]]:
    pairs = []
    for edge in edges:
        if isinstance(edge, str) or len(edge) != 2:
            raise InputError(f"The edge {edge!r} must be a pair of names, such as ['s', 'pump'].")
        if edge[0] == edge[1]:
            raise InputError(f"The edge {list(edge)!r} joins a node to itself. Remove it.")
        pairs.append((str(edge[0]), str(edge[1])))
    onward: Neighbours = defaultdict(list)
    for a, b in dict.fromkeys(pairs if directed else [*pairs, *((b, a) for a, b in pairs)]):
        onward[a].append(b)
    reached = _breadth_first(onward, SOURCE)
    if TARGET not in reached:
        raise InputError(
            f"The terminals 's' and 't' can never connect: from 's' the edges reach {listing(reached[1:]) or 'nothing'}"
            ", but not 't'. Add the missing edge."
        )
    return pairs


def from_edges(edges: Iterable[Sequence[str | int]], *, directed: bool = False) -> Gate:
    """Gives the system that works while its working components join the terminal "s" to the terminal "t".

    Every other node is a component, and edges never fail. Bridges and cycles are allowed.
    """
    pairs = _checked_edges(edges, directed)
    components = [node for node in dict.fromkeys(itertools.chain(*pairs)) if node not in (SOURCE, TARGET)]
    if len(components) > MAX_COMPONENTS:
        raise InputError(f"The diagram has {len(components):,} components; the limit is {MAX_COMPONENTS:,}.")
    order = _sweep_order(pairs, components)

    # leaving[a][b] says when a reaches b through eliminated components alone.
    leaving: dict[str, dict[str, Gate]] = defaultdict(dict)
    entering: dict[str, dict[str, None]] = defaultdict(dict)

    def join(a: str, b: str, condition: Gate) -> None:
        for start, end in [(a, b)] if directed else [(a, b), (b, a)]:
            if start != TARGET and end != SOURCE:
                leaving[start][end], entering[end][start] = condition, None

    for a, b in pairs:
        join(a, b, TRUE)
    links = 0
    # Last to first, so that each new variable lands on top of the diagrams built so far.
    for node in reversed(order):
        exits = leaving.pop(node, {})
        entries = {a: leaving[a].pop(node) for a in entering.pop(node, {})}
        for b in exits:
            del entering[b][node]
        links = links + len(entries) * len(exits)
        if links > _MAX_LINKS:
            raise InputError(f"The diagram is too densely meshed: it passes the limit of {_MAX_LINKS:,} links.")
        seen = set()
        for (a, into), (b, onto) in itertools.product(entries.items(), exits.items()):
            known = leaving[a].get(b)
            if a != b and known is not TRUE and (directed or (b, a) not in seen):
                seen.add((a, b))
                through = Gate("and", (node, into, onto))
                join(a, b, through if known is None else Gate("or", (known, through)))
    return Gate("and", (leaving[SOURCE][TARGET],), order=tuple(order))
