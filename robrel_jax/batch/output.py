"""Result rows of a batch, and the finished chunks that let a killed run resume."""

import codecs
import contextlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from robrel_jax.batch.assets import Assets, Chunk
from robrel_jax.batch.kernel import Computed
from robrel_jax.errors import InputError
from robrel_jax.report.files import replacing
from robrel_jax.report.text import FORMULA, SPELT_OUT_IN_CSV
from robrel_jax.study.job import UNCONVERGED

_UNDEFINED = "The model cannot be computed from these numbers. Run it alone with them to see why."


def result_rows(assets: Assets, chunk: Chunk, results: Computed) -> pl.DataFrame:
    """Gives each asset's rows, or a single row that names its problem."""
    problem = assets.study.problem
    count = len(chunk.ids)
    undefined = ~results.valid | np.isnan(results.table[:, :2]).any(axis=(1, 2))
    flags = [
        pl.when(pl.Series(np.asarray(flag))).then(pl.lit(text))
        for text, flag in ({**results.flags, UNCONVERGED: ~results.converged}).items()
    ]
    by_asset = pl.DataFrame({"id": chunk.ids, "problem": chunk.problems}).with_columns(
        problem=pl.coalesce("problem", pl.when(pl.Series(undefined)).then(pl.lit(_UNDEFINED))),
        warning=pl.concat_str(flags, separator=" ", ignore_nulls=True).replace("", None),
    )
    bad = by_asset["problem"].is_not_null().to_numpy()
    asset, row = np.nonzero(~bad[:, None] | (np.arange(len(problem.labels)) == 0))

    at = np.array([label.at if isinstance(label.at, int | float) else np.nan for label in problem.labels])
    at = np.tile(at, (count, 1))
    slots = np.array([label.slot for label in problem.labels])
    for column in np.flatnonzero(np.isin(assets.slots, slots)):
        at[:, slots == assets.slots[column]] = chunk.numbers[:, [column]]
    places = pl.Series(at[asset, row]).fill_nan(None)
    names = [label.at if isinstance(label.at, str) else None for label in problem.labels]
    if problem.dated:
        moved = (places * 86_400e6).round().cast(pl.Int64).cast(pl.Datetime("us")).dt.to_string("%Y-%m-%d %H:%M:%S")
        places = moved.str.strip_suffix(" 00:00:00")
    if problem.dated or any(names):
        places = places.cast(pl.String).fill_null(pl.Series(names, dtype=pl.String).gather(row))

    texts = {name: [getattr(label, name) for label in problem.labels] for name in ("quantity", "of", "unit")}
    texts["method"] = problem.for_each_row(results.methods)
    lower, upper, error = results.table[asset, :, row].T
    rows = pl.concat([by_asset[asset], pl.DataFrame(texts, dict.fromkeys(texts, pl.String))[row]], how="horizontal")
    tight = (pl.col("method") == "outer") & pl.Series(error == 0)
    rows = rows.with_columns(
        method=pl.when(tight).then(pl.lit("exact")).otherwise("method"),
        at=places,
        lower=lower + 0.0,
        upper=upper + 0.0,
        error=pl.when(pl.Series(error > 0)).then(pl.Series(error)),
    )
    kept = "quantity", "of", "at", "lower", "upper", "method", "error", "unit", "warning"
    sound = pl.when(pl.col("problem").is_null())
    ranks = []
    if problem.ranked_by:
        ranks = [sound.then(pl.Series("rank", results.table[asset, 0, problem.place(problem.ranked_by)]))]
    return rows.select("id", *map(sound.then, kept), "problem", *ranks)


def ranking(rows: pl.LazyFrame, each: int) -> list[pl.Expr]:
    """Turns the value that a column `rank` holds into its rank, from the least. An asset has `each` rows."""
    if "rank" not in rows.collect_schema():
        return []
    counts = rows.group_by("rank").len().drop_nulls().sort("rank").collect(engine="streaming")
    places = (counts["len"].cast(pl.Int64).cum_sum() - counts["len"]) // each + 1
    return [pl.col("rank").replace_strict(counts["rank"], places, default=None, return_dtype=pl.Int64)]


@contextlib.contextmanager
def writing(path: Path) -> Iterator[Path]:
    """Replaces a file whole. Polars reports a full disk by an error of its own when it writes Parquet."""
    with replacing(path) as draft:
        try:
            yield draft
        except pl.exceptions.PolarsError as error:
            raise OSError(str(error).splitlines()[0]) from None


class Progress:
    """Keeps the finished chunks in a folder beside the output.

    A chunk's name holds a digest of all that it depends on.
    """

    def __init__(self, out: Path, fingerprint: str) -> None:
        self.out, self.fingerprint = out, fingerprint
        self.folder = out.with_name(f"{out.name}.partial")
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"{self.folder} cannot be made: {error.strerror}. Choose another place for the output."
            ) from None

    def _path(self, index: int) -> Path:
        return self.folder / f"chunk-{self.fingerprint}-{index}.parquet"

    def has(self, index: int) -> bool:
        """Says whether this chunk was finished, and can still be read."""
        try:
            return bool(pl.read_parquet(self._path(index), glob=False).height)
        except (OSError, pl.exceptions.PolarsError):
            return False

    def save(self, index: int, rows: pl.DataFrame) -> None:
        """Keeps a finished chunk."""
        with writing(self._path(index)) as draft:
            rows.write_parquet(draft, compression="lz4", statistics=False)

    def finish(self, chunks: int, each: int) -> int:
        """Puts the output in place, and gives the number of assets with a problem."""
        paths = [self._path(index).resolve() for index in range(chunks)]
        rows = pl.scan_parquet(paths, glob=False, low_memory=True)
        problems = rows.select(pl.col("problem").count()).collect(engine="streaming").item()
        ranks = ranking(rows, each)
        with writing(self.out) as draft:
            if self.out.suffix.lower() == ".parquet":
                rows.with_columns(ranks).sink_parquet(draft)
            else:
                _write_csv(paths, draft, ranks)
        for path in (*self.folder.glob("chunk-*.parquet"), *self.folder.glob(".chunk-*.tmp")):
            path.unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            self.folder.rmdir()
        return int(problems)


def _write_csv(paths: list[Path], draft: Path, ranks: list[pl.Expr]) -> None:
    text = pl.col(pl.String)
    foreign = pl.any_horizontal(text.str.len_bytes() != text.str.len_chars()).any()
    with draft.open("wb") as file:
        if pl.scan_parquet(paths, glob=False).select(foreign).collect(engine="streaming").item():
            file.write(codecs.BOM_UTF8)  # makes Excel read the file as UTF-8
        for path in paths:
            rows = pl.read_parquet(path, glob=False).with_columns(
                pl.when(text.str.contains(FORMULA)).then("'" + text).otherwise(text).name.keep(), *ranks
            )
            rows = rows.with_columns(text.str.replace_many(SPELT_OUT_IN_CSV))
            rows.write_csv(file, include_header=path == paths[0], line_terminator="\r\n")
