"""A model's logic as its author wrote it, with the names that the formulas have lost. It is kept to be drawn."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from robrel_jax.structure.gates import Gate


class Outline(NamedTuple):
    """Holds fault trees as they were written."""

    gates: Mapping[str, Gate]  # which refer to each other by name
    tops: Sequence[str]
    houses: Mapping[str, bool]


class BlockDiagram(NamedTuple):
    """Holds a block diagram as it was written."""

    edges: Sequence[Sequence[str]]
    directed: bool
