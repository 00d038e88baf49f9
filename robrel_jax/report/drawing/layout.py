"""Places for boxes and their links, from the Graphviz that is inside PyGraphviz. It is given numbers, never names."""

from collections.abc import Sequence
from typing import NamedTuple

from pygraphviz import AGraph

Point = tuple[float, float]
_INCH = 72


class Layout(NamedTuple):
    """Holds the places of boxes and of their links."""

    centres: list[Point]
    curves: list[list[Point]]  # the Bézier points of each link, in a drawing that runs across
    width: float
    height: float


def laid_out(sizes: Sequence[Point], links: Sequence[tuple[int, int]], across: bool) -> Layout:
    """Lays boxes out from left to right, or else as a tree from the top down, with each node's links in their order."""
    options = {"rankdir": "LR", "ranksep": 0.55} if across else {"ordering": "out", "ranksep": 0.3, "splines": "none"}
    graph = AGraph(directed=True, nodesep=0.2 if across else 0.1, **options)
    for node, (width, height) in enumerate(sizes):
        graph.add_node(node, shape="box", label="", fixedsize=True, width=width / _INCH, height=height / _INCH)
    graph.add_edges_from(links, arrowhead="none")
    graph.layout("dot")
    left, bottom, right, top = map(float, graph.graph_attr["bb"].split(","))

    def points(text: str) -> list[Point]:
        return [
            (float(x) - left, top - float(y)) for x, y in (pair.split(",") for pair in text.replace("\\\n", "").split())
        ]

    centres = [points(graph.get_node(node).attr["pos"])[0] for node in range(len(sizes))]
    curves = [points(graph.get_edge(*link).attr["pos"]) for link in links] if across else []
    return Layout(centres, curves, right - left, top - bottom)
