"""A batch table as chunks of input vectors, with a reason for each asset that cannot be computed."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from robrel_jax.readers.table import Table
from robrel_jax.study.run import Study


class Chunk(NamedTuple):
    ids: pl.Series
    problems: pl.Series
    numbers: np.ndarray  # [asset, slot that varies]


@dataclass(frozen=True)
class Assets:
    """The `parts` are frames of id, problem, and a column named by its place for each of the `targets`."""

    study: Study
    parts: Callable[[], Iterable[pl.DataFrame]]
    targets: list[tuple[int, ...]]
    count: int
    table: Table

    @property
    def slots(self) -> np.ndarray:
        own = [slot for slots in self.study.problem.asset_slots for slot in slots.tolist()]
        return np.array([*(slot for target in self.targets for slot in target), *own], dtype=np.int32)

    def frames(self, size: int) -> Iterator[pl.DataFrame]:
        waiting = pl.DataFrame()
        for part in self.parts():
            waiting = pl.concat([waiting, part]) if waiting.height else part
            while waiting.height >= size:
                yield waiting.head(size)
                waiting = waiting.slice(size)
        if waiting.height:
            yield waiting

    def chunk(self, frame: pl.DataFrame) -> Chunk:
        """An asset with a problem keeps the model's own numbers, so that it cannot disturb the kernel."""
        columns = [frame[str(i)].to_numpy()[:, None] for i, target in enumerate(self.targets) for _ in target]
        if filled := self.study.problem.asset_slots:
            present = np.arange(filled[0].size) < frame["values"].list.len().to_numpy()[:, None]
            for name in ("values", "counts"):
                columns.append(np.zeros(present.shape))
                columns[-1][present] = frame.filter(pl.col(name).list.len() > 0)[name].explode().to_numpy()
        slots, own = self.slots, self.study.problem.inputs.vector
        numbers = np.hstack([np.zeros((frame.height, 0)), *columns])
        problems = frame["problem"].clone()
        numbers[problems.is_not_null().to_numpy()] = own[slots]
        vectors = np.repeat(own[:, None], frame.height, axis=1)
        vectors[slots] = numbers.T
        for breach in self.study.problem.inputs.breaches(vectors):
            parts = [
                pl.lit(part)
                if isinstance(part, str)
                else pl.lit(pl.Series(1.0 * part)).cast(pl.String).str.strip_suffix(".0")
                for part in breach.parts
            ]
            problems.scatter(breach.vectors, pl.select(pl.concat_str(parts)).to_series())
            numbers[breach.vectors] = own[slots]
        return Chunk(frame["id"], problems, numbers)
