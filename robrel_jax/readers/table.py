"""A table's columns as numbers, flags and dates, with errors that name the row."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from robrel_jax._checks import FINITE, Domain
from robrel_jax.errors import InputError, listing, suggest, warn
from robrel_jax.readers import cells
from robrel_jax.readers.grid import folded

ROW = "\0row"  # each row's number in the file; no header can have this name
_NUMERIC = r"(?i)^([-+−'<>~$€£ ]*[.,]?\d[\d\s.,'’:/etz%+-]*|-?inf|\d+\W\w+\W\d{4})$"


@dataclass(frozen=True)
class TableOptions:
    """What settles an ambiguous file."""

    sheet: str | int | None = None
    decimal: str | None = None
    dates: str | None = None
    encoding: str | None = None


@dataclass
class Table:
    """Rows that are read lazily. Columns hold trimmed text, or the types that a Parquet file or a frame gave them."""

    name: str
    frame: pl.LazyFrame
    options: TableOptions = field(default_factory=TableOptions)
    delimiter: str | None = None
    scratch: Any = None  # a temporary folder, which lives as long as the table

    def __post_init__(self) -> None:
        self.types = {name: kind for name, kind in self.frame.collect_schema().items() if name != ROW}

    @property
    def columns(self) -> list[str]:
        return list(self.types)

    def find(self, *names: str) -> str | None:
        """The column with the first of these names that the table has, in any letter case."""
        for name in names:
            found = [name] if name in self.types else [one for one in self.types if folded(one) == folded(name)]
            if len(found) > 1:
                raise InputError(f"{self.name} has the columns {listing(map(repr, found))}. Rename one of them.")
            if found:
                return found[0]
        return None

    def need(self, name: str, *others: str) -> str:
        if self.columns == [""]:
            return ""
        if (found := self.find(name, *others)) is None:
            raise InputError(f"{self.name} has no column {name!r}. {suggest(name, self.columns)}")
        return found

    def gather(self, *expressions: pl.Expr, where: pl.Expr | None = None) -> pl.DataFrame:
        frame = self.frame if where is None else self.frame.filter(where).head(1)
        return frame.select(*expressions).collect(engine="streaming")

    def _example(self, columns: list[str], holds: Any) -> str:
        for column in columns:
            for row, cell in self.gather(pl.col(ROW), self.cell(column), where=holds(self.text(column))).rows():
                return f"{cell!r} in row {row}"
        return ""

    def cell(self, column: str) -> pl.Expr:
        # By position, because Polars reads a name such as * or ^a$ as a pattern.
        return pl.nth(self.frame.collect_schema().names().index(column))

    def text(self, column: str) -> pl.Expr:
        return self.cell(column).cast(pl.String)

    def decimal_mark(self, columns: Iterable[str]) -> str:
        """The decimal sign of these columns: as stated, as their numbers prove, or as the delimiter implies."""
        if self.options.decimal:
            return self.options.decimal
        columns = [column for column in columns if self.types[column] == pl.String]
        if not columns:
            return "."
        tests = {
            (test, mark): lambda cell, test=test, mark=mark: test(cells.bare(cell), mark)
            for test in (cells.proves, cells.either_way)
            for mark in ".,"
        }
        anywhere = [pl.any_horizontal(test(self.text(one)) for one in columns).any() for test in tests.values()]
        point, comma, open_point, open_comma = self.gather(*(e.alias(str(i)) for i, e in enumerate(anywhere))).row(0)
        fix = 'Say which with the option `decimal`, "." or ",".'
        if point and comma:
            found = [self._example(columns, tests[cells.proves, mark]) for mark in ".,"]
            raise InputError(f"{self.name} mixes decimal points ({found[0]}) and commas ({found[1]}). Use one kind.")
        if point or comma or not (open_comma or (open_point and self.delimiter == ";")):
            return "," if comma else "."
        example = self._example(columns, tests[cells.either_way, "," if open_comma else "."])
        if not open_comma or self.delimiter not in (";", ",") or len(self.columns) == 1:
            raise InputError(f"{self.name}: {example} could be a decimal or have a thousands separator. {fix}")
        reading = "a decimal" if self.delimiter == ";" else "thousands"
        warn(f"{self.name}: {example} was read as {reading}, as is usual with its delimiter. {fix}")
        return "," if self.delimiter == ";" else "."

    def number(self, column: str, mark: str) -> pl.Expr:
        if self.types[column].is_numeric() or self.types[column] == pl.Boolean:
            return self.cell(column).cast(pl.Float64).fill_nan(None)
        return cells.number(self.text(column), mark)

    def date(self, column: str) -> pl.Expr:
        """Days since 1970."""
        if self.types[column] in (pl.Date, pl.Datetime):
            return cells.days(self.cell(column))
        text, order = self.text(column), self.options.dates
        if order == "serial":
            return cells.serial_date(text)
        first, second = cells.date_part(text, 1), cells.date_part(text, 2)
        signs = (first > 12).any(), (second > 12).any(), (first != second).any(), cells.looks_serial(text).all()
        day_first, month_first, differ, serial = self.gather(*(one.alias(str(i)) for i, one in enumerate(signs))).row(0)
        if serial and (example := self._example([column], cells.looks_serial)):
            raise InputError(
                f"{self.name}: the date {example} looks like a spreadsheet's serial number. If it counts days "
                'from 1900, as Excel does, set the option `dates` to "serial". If not, format the cells as dates.'
            )
        if order is None and differ and day_first == month_first:
            example = self._example([column], lambda _: first != second)
            raise InputError(
                f"{self.name}: the date {example} could have its day or its month first. "
                'Say which with the option `dates`, "day-first" or "month-first".'
            )
        return cells.date(text, order or ("month-first" if month_first else "day-first"))

    def values(self, column: str, parsed: pl.Expr, wording: str, domain: Domain | None = FINITE) -> np.ndarray:
        """A whole column, or an error that names its first bad row."""
        rows, found = self.gather(pl.col(ROW), parsed.alias("value"))
        bad = found.is_null().to_numpy() | (False if domain is None else ~domain.holds(found.to_numpy()))
        if bad.any():
            row = rows[int(np.argmax(bad))]
            cell = self.gather(self.text(column), where=pl.col(ROW) == row).item()
            state = "missing" if cell is None else repr(cell)
            raise InputError(f"{self.name}, row {row}: {column or 'the value'} is {state}; it must be {wording}.")
        return found.to_numpy()

    def numbers(self, column: str, domain: Domain = FINITE, beside: Iterable[str] = ()) -> np.ndarray:
        """`beside` are other columns of numbers, which must share the decimal sign."""
        return self.values(column, self.number(column, self.decimal_mark([column, *beside])), domain.wording, domain)

    def flags(self, column: str) -> np.ndarray:
        return self.values(
            column, cells.flag(self.cell(column)), "1 or 0, yes or no, true or false, failed or suspended"
        )

    def censoring_flags(self, column: str) -> np.ndarray:
        """Whether each unit failed, from a column that asks the opposite. A word for the outcome keeps its meaning."""
        named = self.text(column).str.to_lowercase().str.contains("^(fail|sus|cens|surv|run|event)")
        return np.where(self.gather(named.fill_null(False)).to_series(), self.flags(column), 1 - self.flags(column))

    def texts(self, column: str) -> np.ndarray:
        return self.values(column, self.text(column), "filled in", None)

    def dates(self, column: str) -> np.ndarray:
        return self.values(column, self.date(column), "a date, such as 2024-01-31")

    def row_numbers(self) -> np.ndarray:
        return self.gather(pl.col(ROW)).to_series().to_numpy()

    def without_remarks(self, columns: list[str]) -> list[str]:
        """Those of the columns that hold any number or date. The others are reported as not used."""
        tests = [
            cells.plain(self.text(one)).str.contains(_NUMERIC).any().alias(str(i)) for i, one in enumerate(columns)
        ]
        numeric = [
            one for one, found in zip(columns, self.gather(*tests).row(0) if tests else (), strict=True) if found
        ]
        if remarks := [repr(one) for one in columns if one not in numeric]:
            warn(f"{self.name}: these columns hold no numbers, and are not used: {listing(remarks)}.")
        return numeric

    def value_column(self, name: str | None, besides: Collection[str | None] = ()) -> str:
        """The column of that name, or else the only one that there is."""
        others = [column for column in self.columns if column not in besides]
        if name is None and len(others) > 1 and len(numeric := self.without_remarks(others)) == 1:
            return numeric[0]
        if name is None and len(others) != 1:
            raise InputError(
                f"{self.name} has the columns {listing(map(repr, self.columns))}. Choose one with `column`."
            )
        return others[0] if name is None else self.need(name)
