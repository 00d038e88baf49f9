"""The one table reader: CSV, TSV, Excel and Parquet, as people really save them, and data frames."""

import re
import tempfile
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from robrel_jax.errors import InputError, listing, warn
from robrel_jax.labels import aligned
from robrel_jax.readers import cells, grid
from robrel_jax.readers.delimited import read_delimited
from robrel_jax.readers.table import ROW, Table, TableOptions
from robrel_jax.readers.text import check_readable

MAX_TEXT_BYTES = 4_000_000_000
MAX_WORKBOOK_BYTES = 200_000_000
_FEW_BYTES = 1_000_000  # of a file that is kept in memory, and not read again for each question
_TOTALS = r"(?i)^(grand |column )?(totals?|sum|average|mean)( ?:| \(.*\))?$"
_MOST_TOTALS = 3
_BLANKS = " \t\r\n\u00a0\u202f\u200b\ufeff\x1a"


def _trimmed(frame: pl.LazyFrame) -> pl.LazyFrame:
    return frame.with_columns(pl.col(pl.String).str.strip_chars(_BLANKS).replace("", None))


def _as_clock(duration: pl.Expr) -> pl.Expr:
    rest = (duration.dt.total_nanoseconds() % 3_600_000_000_000).cast(pl.Time).dt.to_string(":%M:%S%.f")
    return pl.concat_str(
        pl.when(duration.dt.total_nanoseconds() < 0).then(pl.lit("-")).otherwise(pl.lit("")),
        duration.dt.total_hours(),
        rest,
    )


def from_frame(name: str, frame: Any, options: TableOptions | None = None) -> Table:
    """Gives a table from a Polars or pandas frame, or from a mapping of columns."""
    if not isinstance(frame, pl.DataFrame | pl.LazyFrame):
        try:
            columns = aligned({str(key): frame[key] for key in getattr(frame, "columns", frame)})
            frame = pl.DataFrame([_series(key, column) for key, column in columns.items()])
        except (TypeError, KeyError, OverflowError, pl.exceptions.PolarsError) as error:
            raise InputError(f"{name} must be a path, a data frame or a mapping of equal columns ({error}).") from None
    frame = frame.lazy().rename(str.strip).with_columns(pl.col(pl.Categorical).cast(pl.String))
    for column, kind in frame.collect_schema().items():
        if kind == pl.Duration:
            frame = frame.with_columns(_as_clock(pl.nth(frame.collect_schema().names().index(column))).alias(column))
        elif kind.is_nested() or kind in (pl.Object, pl.Binary):
            frame = frame.drop(column)
            warn(f"{name}: the column {column!r} holds {kind}, not numbers or text, and was left out.")
    return Table(name, _trimmed(frame).with_row_index(ROW, 1), options or TableOptions())


def _series(name: str, column: Any) -> pl.Series:
    if hasattr(column, "cat") and hasattr(column.cat, "categories") and column.cat.categories.dtype.kind == "i":
        column = column.astype("Int64")
    array = np.asarray(column)
    # With one gap, NumPy turns whole numbers into floats, which would merge large ids.
    if array.dtype.kind == "f" and np.isnan(array).any() and getattr(getattr(column, "dtype", None), "kind", "") != "f":
        items = [None if gap else item for item, gap in zip(column, np.isnan(array), strict=True)]
        if all(isinstance(item, int | np.integer | None) for item in items):
            return pl.Series(name, [None if item is None else int(item) for item in items])
    if array.dtype != object:
        return pl.Series(name, array)
    missing = np.asarray(column.isna()) if hasattr(column, "isna") else np.equal(array, np.array(None))
    return pl.Series(name, np.where(missing, "", array).astype(str))


def _warn_of_empty_rows(table: Table, column: str, header_end: int) -> None:
    """Warns of empty rows among the values of a single column. Each may be a missing value."""
    has_value = pl.col(column).str.strip_chars(_BLANKS) != ""
    # pandas writes a missing value as "", where a blank line has no cell at all.
    written = table.frame.filter(pl.col(ROW) > header_end, has_value | (pl.col(column) == ""))
    extent = written.select(has_value.sum(), first=pl.col(ROW).min(), last=pl.col(ROW).max())
    count, first, last = extent.collect(engine="streaming").row(0)
    if count and (empty := last - (header_end or first - 1) - count):
        warn(f"{table.name}: {empty:,} empty rows among the values were skipped. A missing value looks the same.")


def _with_header(table: Table, expected: Collection[str]) -> Table:
    """Names the columns of a grid, and leaves out its title and its empty rows."""
    trimmed = _trimmed(table.frame)
    head = [[cell or "" for cell in row] for row in trimmed.drop(ROW).head(grid.HEAD_ROWS).collect().rows()]
    if not any(map(any, head)):
        raise InputError(f"{table.name} is empty.")
    place = grid.header_place(head, expected)
    start = 0 if place is None else place + 1
    if title := [str(i + 1) for i, row in enumerate(head[: place or 0]) if any(row) and row[0].lower() != "sep="]:
        warn(f"{table.name}: row {listing(title)} was taken for a title, and row {start} for the header.")
    unit_row = dict[str, str]()
    while place is not None and start <= place + 2 and head[start:] and grid.holds_units(head[start]):
        start += 1
        if not all(re.fullmatch(r"(:?---+:?|:-+:?|-+:)?", cell) for cell in head[start - 1]):
            warn(f"{table.name}: row {start} was taken for the columns' units, and holds no data.")
            unit_row |= grid.units_in(head[place], head[start - 1])
    anything = pl.any_horizontal(pl.exclude(ROW).is_not_null())
    body = trimmed.filter(pl.col(ROW) > start, anything)
    used = body.select(pl.exclude(ROW).is_not_null().any()).collect(engine="streaming").row(0, named=True)
    names = dict(zip(table.columns, [""] * len(used) if place is None else head[place], strict=True))
    unnamed = [column for column in names if used[column] and not names[column]]
    if place is None and len(unnamed) > 1:
        raise InputError(f"{table.name} has {len(unnamed)} columns and no header. Add a row of column names.")
    # R and pandas write their row labels in a first column with no name.
    if place is not None and (stray := [column for column in unnamed if column != table.columns[0]]):
        row = body.filter(pl.col(stray[0]).is_not_null()).select(ROW).head(1).collect().item()
        raise InputError(
            f"{table.name}, row {row}: a cell lies under no column name. Name its column, or put quotation "
            "marks around a value that contains the delimiter."
        )
    kept = {column: name for column, name in names.items() if name} if place is not None else {unnamed[0]: ""}
    if repeated := [name for name in kept.values() if list(kept.values()).count(name) > 1]:
        raise InputError(f"{table.name} has two columns named {repeated[0]!r}. Rename one of them.")
    # Above a lone column, a value that cannot be read looks just like a header.
    name, *others = kept.values()
    known = {grid.folded(header) for header in expected}
    if not others and re.search(r"\d", name) and grid.folded(name) not in known:
        warn(f"{table.name}: {name!r} was taken for the header. If it is a value, write it as a plain number.")
    if not others:
        _warn_of_empty_rows(table, next(iter(kept)), start)
    frame = body.select(ROW, *(pl.col(column).alias(name) for column, name in kept.items()))
    return Table(table.name, frame, table.options, table.delimiter, table.scratch, unit_row)


def _adds_up(table: Table, last: int, label: str) -> bool:
    """Says whether a row with a total's label is one: it has the sum or the mean of a column, or cannot be data."""
    above = table.where(pl.col(ROW) < last)
    last_row = table.where(pl.col(ROW) == last)
    above = above.where(~above.text(label).str.contains(_TOTALS).fill_null(False))
    numeric = above.holding_numbers(table.columns)
    if label in numeric or not last_row.holding_numbers(numeric):
        return True
    for column, mark in ((column, mark) for column in numeric for mark in ".,"):
        text = table.text(column)
        value = pl.coalesce(cells.hours(text), cells.number(cells.amount(text), mark))
        total = above.gather(value.sum().alias("sum"), value.mean().alias("mean")).row(0)
        stated = last_row.gather(value).item()
        if stated is not None and any(
            computed is not None and abs(computed - stated) <= 0.005 * abs(computed) for computed in total
        ):
            return True
    return False


def _without_totals(table: Table) -> Table:
    for _ in range(_MOST_TOTALS):
        last, *last_cells = (
            table.frame.select(ROW, *map(table.text, table.columns)).last().collect(engine="streaming").row(0)
        )
        labels = [
            column for column, cell in zip(table.columns, last_cells, strict=True) if re.search(_TOTALS, cell or "")
        ]
        if not labels or table.height == 1:
            break
        if not _adds_up(table, last, labels[0]):
            # As in a column of losses that are "Total" or "Partial".
            if table.where(table.text(labels[0]) == last_cells[table.columns.index(labels[0])]).height > 1:
                break
            raise InputError(
                f"{table.name}, row {last}: this looks like a row of totals, but does not add up. Remove it, or if it "
                "is data, rename it."
            )
        warn(f"{table.name}: row {last} was taken for a row of totals, and skipped.")
        table = table.where(pl.col(ROW) < last)
    return table


def _checked_rows(table: Table) -> Table:
    if not table.height:
        raise InputError(f"{table.name} has no rows under its header; its columns are empty.")
    subtotal = pl.any_horizontal(table.text(column).str.contains(r"(?i)^sub[ -]?totals?\b") for column in table.columns)
    for (row,) in table.gather(pl.col(ROW), where=subtotal).rows():
        raise InputError(
            f"{table.name}, row {row}: this looks like a subtotal. Remove it, or if it is data, rename it."
        )
    return _without_totals(table)


def read_table(path: Path, options: TableOptions | None = None, expected: Collection[str] = ()) -> Table:
    """Reads a table. Its format follows from the file's content, and not from its name.

    `expected` are names that the header is likely to hold.
    """
    options = options or TableOptions()
    check_readable(path, MAX_TEXT_BYTES)
    with path.open("rb") as file:
        magic = file.read(4)
    try:
        if magic == b"PAR1":
            table = from_frame(path.name, pl.scan_parquet(path.resolve(), glob=False), options)
        else:
            scratch, delimiter = None, None
            if magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
                check_readable(path, MAX_WORKBOOK_BYTES)
                from robrel_jax.readers.workbook import read_workbook

                frame = read_workbook(path, options.sheet, expected)
            else:
                scratch = tempfile.TemporaryDirectory(prefix="robrel-")
                frame, delimiter = read_delimited(path, options.encoding, Path(scratch.name) / "table.csv")
            raw = Table(path.name, frame.with_row_index(ROW, 1), options, delimiter, scratch)
            table = _with_header(raw, expected)
            if scratch and path.stat().st_size <= _FEW_BYTES:
                table = replace(table, frame=table.frame.collect().lazy())
        return _checked_rows(table)
    except pl.exceptions.PolarsError as error:
        raise InputError(f"{path} cannot be read as a table ({str(error).splitlines()[0]}). Save it again.") from None
