"""Running a batch."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import TypedDict, Unpack

import jax
import numpy as np
import polars as pl

from robrel_jax.arguments import as_scalar, choose
from robrel_jax.arrays import epsilon, is_float64
from robrel_jax.batch.assets import Assets, Chunk
from robrel_jax.batch.kernel import Task, vectors_of
from robrel_jax.batch.output import Progress, ranking, result_rows
from robrel_jax.batch.tables import read_assets
from robrel_jax.batch.workers import ClusterLost, computed
from robrel_jax.checks import Domain
from robrel_jax.errors import InputError, warn
from robrel_jax.readers import dates
from robrel_jax.readers.table import TableOptions
from robrel_jax.readers.text import digest
from robrel_jax.runtime.padding import padded_size
from robrel_jax.study.job import fitted
from robrel_jax.study.source import Model
from robrel_jax.version import __version__

_CHUNK = Domain("a whole number from 1 to 1,000,000", low=1, high=1e6, whole=True)


class _Options(TypedDict, total=False):
    sheet: str | int | None
    decimal: str | None
    dates: str | None
    encoding: str | None


def _task(assets: Assets, chunk_size: int | None) -> Task:
    problem, vector = assets.study.problem, assets.study.problem.inputs.vector
    if chunk_size is None:
        chunk_size = int(np.clip(min(2048 / problem.cost, 4e6 / vector.size, 2e5 / len(problem.labels)), 16, 8192))
    size = min(int(as_scalar("chunk_size", chunk_size, _CHUNK)), padded_size(assets.count))
    task = Task(
        assets.study.job_varying(assets.slots),
        vector,
        assets.slots,
        size,
        problem.cost,
        is_float64(),
        most_lanes=problem.most_lanes,
        in_stages=assets.count < problem.graph_pays_from,
    )
    # One graph must serve the widest of the assets. These are gone through only if the kernel's sizes follow them.
    vectors = (vector for frame in assets.frames(size) for vector in vectors_of(task, assets.chunk(frame).numbers))
    return task if task.in_stages else task._replace(job=fitted(task.job, vectors))


def _assets(model: Model, table: object, seed: int | None, options: _Options) -> Assets:
    if unknown := set(options) - set(_Options.__annotations__):
        raise TypeError(f"unexpected keyword argument {unknown.pop()!r}")
    for name, choices in (("decimal", (".", ",")), ("dates", dates.FORMS)):
        choose(name, str(options.get(name) or choices[0]), choices)
    assets = read_assets(model, table, TableOptions(**options), seed)
    for note in assets.study.notes:
        warn(note)
    return assets


def _of_mixed_lengths(
    assets: Assets, size: int, frames: Iterable[tuple[int, pl.DataFrame]], scheduler: str | None
) -> Iterator[tuple[int, pl.DataFrame]]:
    """Computes each frame in pieces of like length, and puts it back in order."""
    tasks = [_task(group, None) for group in assets.by_length]
    for i, group in enumerate(assets.by_length):
        # A fraction of what a frame holds of that length, so that little of the last piece is padding.
        tasks[i] = tasks[i]._replace(size=min(tasks[i].size, -(-group.count * size // assets.count // 4)))

    def pieces() -> Iterator[tuple[tuple[int, Assets, pl.DataFrame], Task, Chunk]]:
        for index, frame in frames:
            for group, task, part in zip(assets.by_length, tasks, assets.split(frame), strict=True):
                for piece in part.iter_slices(task.size):
                    yield (index, group, frame.select("id")), task, group.chunk(piece)

    rows, count = [], 0
    for (index, group, ids), chunk, results in computed(pieces(), scheduler):
        rows.append(result_rows(group, chunk, results))
        count = count + len(chunk.ids)
        if count == ids.height:
            yield index, ids.join(pl.concat(rows), on="id", nulls_equal=True, maintain_order="left_right")
            rows, count = [], 0


def _results(
    assets: Assets, task: Task, scheduler: str | None, done: Callable[[int], bool]
) -> Iterator[tuple[int, pl.DataFrame]]:
    frames = ((i, frame) for i, frame in enumerate(assets.frames(task.size)) if not done(i))
    if assets.by_length:
        return _of_mixed_lengths(assets, task.size, frames, scheduler)
    chunks = ((i, task, assets.chunk(frame)) for i, frame in frames)
    return ((i, result_rows(assets, chunk, results)) for i, chunk, results in computed(chunks, scheduler))


def _fingerprint(assets: Assets, task: Task, table: object) -> str:
    study = assets.study
    content = (
        digest(Path(table))
        if isinstance(table, str | PathLike)
        else assets.table.frame.collect().hash_rows().to_numpy().tobytes()
    )
    parts = (
        __version__,
        jax.__version__,
        pl.__version__,
        epsilon(),
        task.size,
        task.slots.tolist(),
        assets.table.options,
    )
    return hashlib.sha256(repr((parts, study.source.document, study.source.digests, content)).encode()).hexdigest()[:24]


def run_batch(
    model: Model,
    table: object,
    *,
    scheduler: str | None = None,
    chunk_size: int | None = None,
    seed: int | None = None,
    **table_options: Unpack[_Options],
) -> pl.DataFrame:
    """Computes a model once for each asset of a table, and gives the result rows as a Polars frame.

    Args:
        model: as for `rr.run`.
        table: a file, a Polars or pandas frame, or a dict of columns: `id`, and dotted paths of the model's numbers.
        scheduler: the address of a Dask scheduler. By default the chunks run on the local devices.
        chunk_size: how many assets are computed at once. It changes no result.
        seed: in place of the model's.
        table_options: `sheet`, `decimal`, `dates` and `encoding`, for a file that is ambiguous.
    """
    assets = _assets(model, table, seed, table_options)
    task = _task(assets, chunk_size)
    finished = list[pl.DataFrame]()
    try:
        finished.extend(rows for _, rows in _results(assets, task, scheduler, lambda _: False))
    except ClusterLost as error:
        if not finished:
            raise
        left = pl.concat(frame.select("id") for frame in islice(assets.frames(task.size), len(finished), None))
        warn(f"{error} {left.height:,} of {assets.count:,} assets were not computed; the column `problem` marks them.")
        finished.append(left.with_columns(problem=pl.lit(f"Not computed. {error}")))
    rows = pl.concat(finished, how="diagonal")
    return rows.with_columns(ranking(rows.lazy(), len(assets.study.problem.labels)))


def write_batch(
    model: Model,
    table: object,
    out: str | PathLike[str],
    *,
    scheduler: str | None = None,
    chunk_size: int | None = None,
    seed: int | None = None,
    progress: Callable[[int, int], object] | None = None,
    **table_options: Unpack[_Options],
) -> int:
    """Works like `run_batch`, but writes a .csv or .parquet file in bounded memory, and resumes a broken run.

    `progress` is called with the numbers of assets done and in all. Returns the number that had a problem.
    """
    out = Path(out)
    if out.suffix.lower() not in (".csv", ".parquet") or out.is_dir():
        raise InputError(f"The output is {out}; it must be a file that ends in .csv or .parquet.")
    assets = _assets(model, table, seed, table_options)
    source = assets.study.source
    inputs = [
        *([Path(table)] if isinstance(table, str | PathLike) else []),
        *(source.folder / name for name in source.digests),
    ]
    if out.exists() and any(path.exists() and out.samefile(path) for path in inputs):
        raise InputError(f"The output, {out}, is also an input. Choose another name.")
    task = _task(assets, chunk_size)
    saved = Progress(out, _fingerprint(assets, task, table))
    chunks = -(-assets.count // task.size)
    finished = {index for index in range(chunks) if saved.has(index)}
    if finished:
        warn(
            f"Resuming: {len(finished):,} of {chunks:,} chunks were finished by an earlier run of this model and table."
        )
    report = progress or (lambda *_: None)
    report(min(len(finished) * task.size, assets.count), assets.count)
    try:
        for index, rows in _results(assets, task, scheduler, finished.__contains__):
            saved.save(index, rows)
            finished.add(index)
            report(min(len(finished) * task.size, assets.count), assets.count)
    except ClusterLost as error:
        raise InputError(
            f"{error} {len(finished):,} of {chunks:,} chunks are kept in {saved.folder}. "
            "Run the same command again to resume."
        ) from None
    return saved.finish(chunks, len(assets.study.problem.labels))
