"""What every kind of model provides."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple, TypeVar

import jax
import numpy as np

from robrel_jax._checks import FRACTION, SEED, shown
from robrel_jax._precision import FLOAT32
from robrel_jax.errors import InputError, warn
from robrel_jax.numerics.arrays import is_float64
from robrel_jax.report.charts import Chart
from robrel_jax.report.result import Row
from robrel_jax.study.cache import Cache
from robrel_jax.study.compiled import kept
from robrel_jax.study.inputs import Inputs
from robrel_jax.study.job import Job, Outcome, Output, compute, evaluate
from robrel_jax.study.schema import Spec
from robrel_jax.study.source import Source
from robrel_jax.study.trials import Trial, Twin

T = TypeVar("T")


class Label(NamedTuple):
    quantity: str
    of: str | None
    at: float | str | None
    unit: str | None
    slot: int  # of the input that `at` shows, or −1


class Block(NamedTuple):
    """The rows of one Bounds, whose arrays run over [at, of]."""

    quantity: str
    of: Sequence[str | None] = (None,)
    at: Sequence[float | str | None] = (None,)
    unit: str | None = None
    slots: Any = None

    @property
    def size(self) -> int:
        return len(self.at) * len(self.of)


class Growth(NamedTuple):
    """The slots that further observation adds to, and the quantities that it brings down."""

    sizes: Any
    failures: Any
    quantities: tuple[str, ...]
    wording: str
    whole: bool = False


class Study:
    """A checked model. A kind sets `schema`, `kernel` and `prepare`, and tells the other commands what they need."""

    schema: ClassVar[type[Spec]]
    kernel: Callable[..., Output]
    data_columns: ClassVar[tuple[str, ...]] = ()  # what a batch table may call a column of each asset's data

    blocks: list[Block]
    slots: Any
    data: Any = None
    settings: Hashable = None
    growth: Growth | None = None
    dated: Sequence[int] = ()  # slots that hold days since 1970
    may_tie = True  # whether two extremes can meet, as they can wherever there is a search
    cost = 1.0  # memory for one vector, in units of a conjugate model's
    asset_slots: tuple[np.ndarray, np.ndarray]  # of values and counts, where `room` was given
    notes: list[str]
    cache: Cache | None = None  # where the compiled kernel is kept between processes
    _compiled: Callable[..., Outcome] | None = None

    def __init__(self, spec: Any, source: Source, room: int | None = None) -> None:
        """With `room`, the model's own data give way to that many empty places, for a batch to fill."""
        self.spec, self.source, self.room, self.inputs = spec, source, room, Inputs()
        if not SEED.holds(spec.seed):
            raise InputError(f"seed is {spec.seed}; it must be {SEED.wording}.")
        if not FRACTION.holds(spec.level):
            raise InputError(f"level is {shown(spec.level)}; it must be {FRACTION.wording}.")
        if not is_float64():
            warn(FLOAT32)
        self.prepare()
        self.check_inputs()

    def check_inputs(self) -> None:
        self.inputs.check(self.inputs.vector[:, None])

    def level(self) -> int:
        return self.inputs.add("level", self.spec.level, FRACTION)

    @property
    def title(self) -> str:
        return self.spec.title or self.spec.kind.replace("-", " ").capitalize()

    @property
    def per_unit(self) -> str | None:
        return f"per {self.spec.unit}" if self.spec.unit else None

    @property
    def time_axis(self) -> str:
        return f"time ({self.spec.unit})" if self.spec.unit else "time"

    @cached_property
    def job(self) -> Job:
        slots = jax.tree.map(partial(np.asarray, dtype=np.int32), self.slots)
        return Job(slots, self.data, np.asarray(self.spec.seed), self.spec.kind, self.settings)

    @cached_property
    def numbers(self) -> Any:
        """The model's own numbers, in the shape that the kernel sees."""
        return jax.tree.map(self.inputs.vector.__getitem__, self.job.slots)

    @cached_property
    def labels(self) -> list[Label]:
        return [
            Label(block.quantity, of, at, block.unit, -1 if block.slots is None else int(block.slots[i]))
            for block in self.blocks
            for i, at in enumerate(block.at)
            for of in block.of
        ]

    def places(self, quantity: str, *, whole: bool = False) -> list[int]:
        """The rows of a quantity; with `whole`, only those that are of no part."""
        return [i for i, label in enumerate(self.labels) if label.quantity == quantity and not (whole and label.of)]

    def outcome(self, vector: np.ndarray | None = None) -> Outcome:
        arguments = self.job, self.inputs.vector if vector is None else vector
        if self._compiled is None and self.cache is not None:
            self._compiled, found = kept(compute, arguments, self.cache)
            return jax.device_get(found)
        return jax.device_get((self._compiled or evaluate)(*arguments))

    def for_each_row(self, items: Iterable[T]) -> list[T]:
        """From one item for each block."""
        return [item for block, item in zip(self.blocks, items, strict=True) for _ in range(block.size)]

    def methods(self, outcome: Outcome) -> list[str]:
        return self.for_each_row(bounds.method for bounds in outcome.output.bounds)

    def at_once(self, most: int) -> int:
        """How many vectors to compute side by side, within a few hundred megabytes."""
        return int(np.clip(4000 / self.cost, 1, most))

    def prepare(self) -> None:
        """Read and check what the model names, and set `blocks`, `slots` and whatever else differs from above."""
        raise NotImplementedError

    def review(self, outcome: Outcome) -> None:
        """Warn of, or refuse, what only the computation could show."""
        raise NotImplementedError

    def headline(self, outcome: Outcome) -> list[int]:
        """The few rows that matter most, the chief one first."""
        raise NotImplementedError

    def answer(self, rows: list[Row], outcome: Outcome) -> Iterator[str]:
        raise NotImplementedError

    def assumptions(self) -> Iterator[str]:
        raise NotImplementedError

    def charts(self, outcome: Outcome) -> list[Chart]:
        raise NotImplementedError

    def trials(self, outcome: Outcome, rng: np.random.Generator) -> tuple[Twin, list[Trial]]:
        """The twin, and the priors to run it at, those that matter most first."""
        raise NotImplementedError

    def is_step(self, label: Label, path: str) -> bool:
        """Whether a row moves with an input only in jumps."""
        return False
