"""What the drawing of a model shows, as plain values. `drawing` lays them out."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from robrel_jax.structure.outline import BlockDiagram, Outline
from robrel_jax.structure.sequences import Trail


class Path(NamedTuple):
    """Holds one path of an event tree."""

    initiator: str
    trail: Trail
    sequence: str
    note: str
    share: float


class Drawing(NamedTuple):
    """Holds what is to be drawn, with its shading and its notes."""

    subject: Outline | BlockDiagram | Sequence[Path]
    caption: str  # says what the shares are
    shares: Mapping[str, float]  # by which the parts are shaded
    notes: Mapping[str, str]  # written under their names
