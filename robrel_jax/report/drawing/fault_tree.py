"""A fault tree with the usual symbols. What does not fit a sheet goes to another, through a transfer triangle."""

import heapq
import math
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element

from robrel_jax.report.drawing import svg
from robrel_jax.report.drawing.layout import laid_out
from robrel_jax.report.drawings import Drawing
from robrel_jax.structure.gates import Gate, post_order
from robrel_jax.structure.outline import Outline

KEY = "tree"
_MOST_LEAVES, _MOST_LEVELS, _MOST_INPUTS = 12, 6, 8
_REST = "rest"  # stands for the further inputs of a wide gate
_STEM, _SYMBOL = 6, 32
_AND = "M-16 32V16A16 16 0 0 1 16 16V32Z"
_OR = "M-17 32C-17 16 -11 6 0 0C11 6 17 16 17 32Q0 23 -17 32Z"
_BUBBLE = "M0 0a3 3 0 1 1 0 -6a3 3 0 1 1 0 6Z"
_CIRCLE = "M0 0a16 16 0 1 0 0 32a16 16 0 1 0 0 -32Z"
_PLATE = "M-22 8H22V28H-22Z M0 0V8"
_SYMBOLS = {
    "and": _AND,
    "or": _OR,
    "atleast": _OR,
    "nand": _AND + _BUBBLE,
    "nor": _OR + _BUBBLE,
    "xor": _OR + "M-17 37Q0 28 17 37Q0 28 -17 37",
    "not": _PLATE + _BUBBLE,
    "event": _CIRCLE,
    "house": "M0 0L16 12V32H-16V12Z",
    "transfer": "M0 0L18 32H-18Z",
}

Item = Gate | str


@dataclass
class _Node:
    item: Item
    level: int
    inputs: list[int] = field(default_factory=list)  # places on the sheet


def _is_nameless(item: Item) -> bool:
    return isinstance(item, Gate) and item.kind != _REST


class _Binder:
    """Shares the gates out among sheets, so that each is drawn once and the most important come first."""

    def __init__(self, outline: Outline, drawing: Drawing) -> None:
        self.outline, self.shares, self.notes = outline, drawing.shares, drawing.notes
        self.weights: dict[Item, float | None] = {}
        for item in post_order(list[Item](outline.tops), self._beneath):
            known = [weight for child in self._beneath(item) if (weight := self.weights[child]) is not None]
            self.weights[item] = max(known, default=self.shares.get(item) if isinstance(item, str) else None)
        self.homes: dict[Item, int] = {}  # the sheet of each gate, from 1
        self.roots: list[Item] = []
        self.titles: dict[Item, str] = {}

    def gate(self, item: Item) -> Gate | None:
        """Gives an item's gate, without the layers that only wrap a formula."""
        formula = self.outline.gates.get(item) if isinstance(item, str) else item
        while (
            formula
            and formula.kind in ("and", "or")
            and len(formula.inputs) == 1
            and isinstance(formula.inputs[0], Gate)
        ):
            formula = formula.inputs[0]
        return formula

    def _bare(self, item: Item) -> Item:
        formula = self.gate(item) if isinstance(item, Gate) else None
        return formula.inputs[0] if formula and formula.kind in ("and", "or") and len(formula.inputs) == 1 else item

    def _beneath(self, item: Item) -> list[Item]:
        return [self._bare(child) for child in gate.inputs] if (gate := self.gate(item)) else []

    def _inputs(self, item: Item) -> list[Item]:
        inputs = self._beneath(item)
        if len(inputs) <= _MOST_INPUTS:
            return inputs
        inputs.sort(key=lambda child: -(self.weights[child] or 0))
        rest = Gate(_REST, tuple(inputs[_MOST_INPUTS - 1 :]))
        self.weights[rest] = self.weights[rest.inputs[0]]
        return [*inputs[: _MOST_INPUTS - 1], rest]

    def begin(self, item: Item, title: str) -> None:
        """Gives an item a sheet of its own, unless it is on one already."""
        if item not in self.homes:
            self.roots.append(item)
            self.homes[item] = len(self.roots)
            self.titles[item] = title

    def _breadth(self, item: Item, levels: int = 2) -> int:
        """Counts the leaves of a gate, together with so many levels of nameless gates in it."""
        inputs = self._inputs(item)
        return sum(
            max(self._breadth(child, levels - 1), 1) if levels and _is_nameless(child) else 1 for child in inputs
        )

    def _fits(self, node: _Node, leaves: int) -> bool:
        """Says whether a node's inputs fit on the sheet. A sheet is cut at a name where it can be."""
        if isinstance(node.item, str):
            return node.level < _MOST_LEVELS and leaves + self._breadth(node.item) - 1 <= _MOST_LEAVES
        fitting = leaves + len(self._inputs(node.item)) - 1 <= _MOST_LEAVES
        return fitting and _is_nameless(node.item) and node.level < _MOST_LEVELS + 2

    def nodes(self, number: int) -> list[_Node]:
        """Fills a sheet, the most important gates first."""
        nodes = [_Node(self.roots[number - 1], 1)]
        waiting = [(0.0, 0)]
        leaves = 1
        while waiting:
            node = nodes[heapq.heappop(waiting)[1]]
            inputs = self._inputs(node.item)
            if not inputs or (node.level > 1 and node.item in self.homes):
                continue
            if node.level > 1 and not self._fits(node, leaves):
                self.begin(node.item, node.item if isinstance(node.item, str) else f"part of sheet {number}")
                continue
            self.homes[node.item] = number
            leaves = leaves + len(inputs) - 1
            for child in inputs:
                node.inputs.append(len(nodes))
                heapq.heappush(waiting, (-math.inf if _is_nameless(child) else -(self.weights[child] or 0), len(nodes)))
                nodes.append(_Node(child, node.level + 1))
        return nodes


def _sign(gate: Gate) -> str:
    count = len(gate.inputs)
    special = {"atleast": f"{gate.least}/{count}", "cardinality": f"{gate.least}–{gate.most}/{count}", _REST: "…"}
    return special.get(gate.kind, gate.kind.upper())


def _symbol(binder: _Binder, node: _Node) -> tuple[str, str, str]:
    """Gives a node's sort of symbol, what is written in it, and what it means."""
    item = node.item
    gate = binder.gate(node.item)
    if gate and node.inputs:
        return gate.kind, _sign(gate), f"{_sign(gate)} gate"
    if gate and gate.inputs:
        home = binder.homes[item]
        return "transfer", *((str(home), f"on sheet {home}") if home <= svg.MOST_SHEETS else ("?", "not drawn"))
    if gate or item in binder.outline.houses:
        state = "true" if (gate.kind == "and" if gate else binder.outline.houses[str(item)]) else "false"
        return "house", state, f"always {state}"
    return "event", svg.percent(binder.weights[item]), binder.notes.get(str(item), "basic event")


def _draw(root: Element, binder: _Binder, node: _Node, x: float, y: float) -> None:
    """Draws a node, with the centre of its box at a point."""
    item = node.item
    sort, sign, meaning = _symbol(binder, node)
    name = item if isinstance(item, str) else f"{len(item.inputs):,} more inputs" if item.kind == _REST else ""
    share = None if node.inputs else binder.weights[item]
    link = f"{KEY}-{sign}" if sort == "transfer" and sign.isdecimal() else None
    group = svg.part(root, sort, f"{name}: {meaning}" if name else meaning, x, y, link)
    top = svg.HEIGHT / 2 + _STEM
    svg.add(group, "path", d=f"M0 {-svg.HEIGHT / 2}V{top}", look="link")
    if name:
        svg.box(group, name, binder.notes.get(name, "") if sort == "event" else "", share)
    svg.add(group, "path", d=_SYMBOLS.get(sort, _PLATE), transform=f"translate(0 {top})", fill=svg.shade(share))
    svg.add(group, "text", sign, y=top + {"event": 16, "transfer": 23}.get(sort, 19), look="sign")


def _sheet(binder: _Binder, number: int) -> svg.Sheet:
    nodes = binder.nodes(number)
    root = svg.canvas()
    below = _STEM + _SYMBOL
    links = [(i, child) for i, node in enumerate(nodes) for child in node.inputs]
    layout = laid_out([(svg.WIDTH, svg.HEIGHT + below)] * len(nodes), links, across=False)
    places = [(x, y - below / 2) for x, y in layout.centres]
    for (x, y), (to_x, to_y) in ((places[gate], places[child]) for gate, child in links):
        start = y + svg.HEIGHT / 2 + below / 2
        end = to_y - svg.HEIGHT / 2
        svg.add(root, "path", d=f"M{x:g} {start:g}V{end - 10:g}H{to_x:g}V{end:g}", look="link")
    for node, place in zip(nodes, places, strict=True):
        _draw(root, binder, node, *place)
    return svg.finished(
        root, f"Fault tree, sheet {number}: {binder.titles[nodes[0].item]}", layout.width, layout.height
    )


def sheets(outline: Outline, drawing: Drawing) -> tuple[list[svg.Sheet], str]:
    """Draws the fault trees, and says what the sheets leave out."""
    binder = _Binder(outline, drawing)
    drawn_sheets = list[svg.Sheet]()
    for top in outline.tops:
        binder.begin(top, top)
    while len(drawn_sheets) < min(len(binder.roots), svg.MOST_SHEETS):
        drawn_sheets.append(_sheet(binder, len(drawn_sheets) + 1))
    named = [item for item in binder.weights if item in outline.gates]
    missing = sum(binder.homes.get(name, svg.MOST_SHEETS + 1) > svg.MOST_SHEETS for name in named)
    if len(binder.roots) == len(drawn_sheets):
        return drawn_sheets, ""
    beyond = f"The drawing stops at {svg.MOST_SHEETS} sheets, without what lies under a triangle marked “?”"
    return drawn_sheets, f"{beyond}: {missing:,} of the {len(named):,} named gates."
