"""A model once it has been read and checked: its numbers, what its kernel takes, and the names of its rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from robrel_jax.arrays import Array
from robrel_jax.study.inputs import Inputs
from robrel_jax.study.schema import Spec

S = TypeVar("S", bound=Spec)
N = TypeVar("N")
F = TypeVar("F")


class Label(NamedTuple):
    """Names one row."""

    quantity: str
    of: str | None
    at: float | str | None
    unit: str | None
    slot: int  # of the input that `at` shows, or −1


class Block(NamedTuple):
    """Holds the rows of one Bounds, whose arrays run over [at, of]."""

    quantity: str
    of: Sequence[str | None] = (None,)
    at: Sequence[float | str | None] = (None,)
    unit: str | None = None
    slots: Sequence[int] | Array | None = None
    key: str | None = None  # where several blocks have one quantity

    @property
    def name(self) -> str:
        """This is what the kernel calls these bounds."""
        return self.key or self.quantity


class Growth(NamedTuple):
    """Holds the slots that further observation adds to, and the quantities that it brings down."""

    sizes: Array
    failures: Array
    quantities: tuple[str, ...]
    wording: str
    whole: bool = False


@dataclass(frozen=True)
class Problem(Generic[S, N, F]):
    """Holds a model that has been read and checked.

    A kind that knows more than its kernel does adds fields to these.
    """

    spec: S
    inputs: Inputs
    slots: N  # the numbers that the kernel takes, each as its place in the vector of inputs
    fixed: F  # all else that it takes
    blocks: Sequence[Block]
    cost: float = 1.0  # memory for one vector, in units of a conjugate model's
    may_tie: bool = True  # whether two extremes can meet, as they can wherever there is a search
    growth: Growth | None = None
    dated: Sequence[int] = ()  # slots that hold days since 1970
    years: range | None = None  # in which its dates lie
    asset_slots: tuple[Array, ...] = ()  # of the values and the counts that a batch fills in
    costly_slopes: bool = False  # so that only its headline rows are differentiated
    fit: Callable[[F, N], F] | None = None  # widens what is fixed, so that it also serves other concrete numbers
    graph_pays_from: int = 1  # the fewest vectors for which compiling one graph beats running each in stages
    blank_slots: Sequence[int] = ()  # for which an empty cell of a batch means infinity
    ranked_by: str | None = None  # the block whose first lower bound ranks the assets of a batch
    most_lanes: int | None = None  # how many vectors of a batch a processor does best with, if fewer than fit its cache

    @property
    def title(self) -> str:
        """This is the model's title, or else its kind."""
        return self.spec.title or self.spec.kind.replace("-", " ").capitalize()

    @cached_property
    def numbers(self) -> N:
        """These are the model's own numbers, in the shape that the kernel sees."""
        return self.inputs.at(self.slots)

    @cached_property
    def labels(self) -> list[Label]:
        """These are the labels of all the rows."""
        return [
            Label(block.quantity, of, at, block.unit, -1 if block.slots is None else int(block.slots[i]))
            for block in self.blocks
            for i, at in enumerate(block.at)
            for of in block.of
        ]

    @cached_property
    def grids(self) -> dict[str, np.ndarray]:
        """These are the places of each block's rows, as [at, of], by the block's name."""
        shapes = [(len(block.at), len(block.of)) for block in self.blocks]
        runs = np.split(np.arange(len(self.labels)), np.cumsum(np.prod(shapes, axis=1))[:-1])
        return {block.name: run.reshape(shape) for block, run, shape in zip(self.blocks, runs, shapes, strict=True)}

    def place(self, name: str, at: int = 0, of: int = 0) -> int:
        """Gives the place of one row of a block."""
        return int(self.grids[name][at, of])

    def places(self, *names: str) -> list[int]:
        """Gives all the rows of those of these blocks that the model has."""
        return [place for name in names if name in self.grids for place in self.grids[name].ravel().tolist()]

    def for_each_row(self, items: Sequence[str]) -> list[str]:
        """Repeats an item for each block as an item for each of its rows."""
        return [item for grid, item in zip(self.grids.values(), items, strict=True) for _ in range(grid.size)]

    def at_once(self, most: int) -> int:
        """Says how many vectors to compute side by side, within a few hundred megabytes."""
        return int(np.clip(4000 / self.cost, 1, most))


AnyProblem = Problem[Any, Any, Any]
