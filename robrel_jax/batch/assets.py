"""A batch table as chunks of input vectors, with a reason for each asset that cannot be computed."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from robrel_jax.readers.table import Table
from robrel_jax.runtime.padding import padded_size
from robrel_jax.study.run import Study

_FREE_PADDING = 20_000  # values


def length_groups(lengths: np.ndarray) -> dict[int, int]:
    """Chooses the capacities for records of these lengths, and says how many records each takes.

    They are in ascending order. Every capacity costs a compilation, so they are few.
    """
    octaves = np.ceil(np.log2(np.maximum(lengths, 16)))
    groups = dict[int, int]()
    allowed = max(_FREE_PADDING, lengths.sum() // 2)
    for octave in np.unique(octaves)[::-1]:
        of_octave = lengths[octaves == octave]
        capacity = padded_size(int(of_octave.max()))
        if groups and of_octave.size * (min(groups) - capacity) <= allowed:
            capacity = min(groups)
        groups[capacity] = groups.get(capacity, 0) + of_octave.size
    return dict(sorted(groups.items())) or {padded_size(0): 0}


class Chunk(NamedTuple):
    """Holds some assets that are computed together."""

    ids: pl.Series
    problems: pl.Series
    numbers: np.ndarray  # [asset, slot that varies]


@dataclass(frozen=True)
class Assets:
    """Holds a batch's assets.

    The `parts` are frames of id, problem, and a column named by its place for each target.
    """

    study: Study
    parts: Callable[[], Iterable[pl.DataFrame]]
    targets: list[tuple[int, ...]]
    count: int
    table: Table
    by_length: tuple["Assets", ...] = ()  # from the shortest, where records differ too much to share one size

    @property
    def slots(self) -> np.ndarray:
        """These are the slots of the model that differ between assets."""
        of_records = [slot for slots in self.study.problem.asset_slots for slot in slots.tolist()]
        return np.array([*(slot for target in self.targets for slot in target), *of_records], dtype=np.int32)

    @property
    def capacity(self) -> int:
        """This is the most values that an asset may have."""
        return self.study.problem.asset_slots[0].size

    def part(self, study: Study, count: int) -> "Assets":
        """Describes `count` of the assets, for the same model with another capacity."""
        moved = {slot: study.problem.inputs.paths[path] for path, slot in self.study.problem.inputs.paths.items()}
        targets = [tuple(moved.get(slot, slot) for slot in target) for target in self.targets]
        return replace(self, study=study, targets=targets, count=count)

    def split(self, frame: pl.DataFrame) -> list[pl.DataFrame]:
        """Splits a frame into the assets of each of `by_length`."""
        groups = np.searchsorted([group.capacity for group in self.by_length], frame["values"].list.len().to_numpy())
        return [frame.filter(groups == i) for i in range(len(self.by_length))]

    def frames(self, size: int) -> Iterator[pl.DataFrame]:
        """Yields the assets in frames of this size, and a last one that may be smaller."""
        waiting = pl.DataFrame()
        for part in self.parts():
            waiting = pl.concat([waiting, part]) if waiting.height else part
            while waiting.height >= size:
                yield waiting.head(size)
                waiting = waiting.slice(size)
        if waiting.height:
            yield waiting

    def chunk(self, frame: pl.DataFrame) -> Chunk:
        """Checks a frame's assets.

        One with a problem keeps the model's own numbers, so that it cannot disturb the kernel.
        """
        columns = [frame[str(i)].to_numpy()[:, None] for i, target in enumerate(self.targets) for _ in target]
        if filled := self.study.problem.asset_slots:
            present = np.arange(filled[0].size) < frame["values"].list.len().to_numpy()[:, None]
            for name in ("values", "counts"):
                columns.append(np.zeros(present.shape))
                columns[-1][present] = frame.filter(pl.col(name).list.len() > 0)[name].explode().to_numpy()
        slots, model_vector = self.slots, self.study.problem.inputs.vector
        numbers = np.hstack([np.zeros((frame.height, 0)), *columns])
        problems = frame["problem"].clone()
        numbers[problems.is_not_null().to_numpy()] = model_vector[slots]
        vectors = np.repeat(model_vector[:, None], frame.height, axis=1)
        vectors[slots] = numbers.T
        for breach in self.study.problem.inputs.breaches(vectors):
            parts = [
                pl.lit(part)
                if isinstance(part, str)
                else pl.lit(pl.Series(1.0 * part)).cast(pl.String).str.strip_suffix(".0")
                for part in breach.parts
            ]
            problems.scatter(breach.vectors, pl.select(pl.concat_str(parts)).to_series())
            numbers[breach.vectors] = model_vector[slots]
        return Chunk(frame["id"], problems, numbers)
