"""Fault trees, block diagrams and event trees as SVG. A large one is cut into sheets that refer to each other."""

from typing import NamedTuple

from robrel_jax.report.drawing import blocks, event_tree, fault_tree
from robrel_jax.report.drawing.svg import SHADES, Sheet
from robrel_jax.report.drawings import Drawing
from robrel_jax.structure.outline import BlockDiagram, Outline

__all__ = ["SHADES", "Sheet", "drawn"]


class Drawn(NamedTuple):
    """Holds the sheets of a drawing, and says what they leave out."""

    key: str  # which begins the id of each sheet
    caption: str
    sheets: list[Sheet]
    left_out: str


def drawn(drawing: Drawing) -> Drawn:
    """Lays a drawing out as sheets of SVG."""
    subject, caption = drawing[:2]
    if isinstance(subject, Outline):
        return Drawn(fault_tree.KEY, caption, *fault_tree.sheets(subject, drawing))
    if isinstance(subject, BlockDiagram):
        return Drawn(blocks.KEY, caption, *blocks.sheets(subject, drawing))
    return Drawn(event_tree.KEY, caption, *event_tree.sheets(subject))
