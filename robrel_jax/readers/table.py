"""A table's columns as numbers and dates, with errors that name the row."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from robrel_jax.checks import FINITE, Domain
from robrel_jax.errors import InputError, listing, suggest, warn
from robrel_jax.readers import cells, dates, units
from robrel_jax.readers.grid import folded

ROW = "\0row"  # each row's number in the file; no header can have this name
_NUMERIC = (
    r"(?i)^([-+−'<>~$€£ ]*[.,]?\d[\d\s.,'’:/etz%+-]*|-?inf|\d+\W\w+\W(\d\d){1,2}( .*)?|\w+\.? \d+,? (\d\d){1,2})$"
)
_USUAL_YEARS = range(1950, 2050)


@dataclass(frozen=True)
class TableOptions:
    """Holds what settles an ambiguous file."""

    sheet: str | int | None = None
    decimal: str | None = None
    dates: str | None = None
    encoding: str | None = None
    skip_empty: bool = False
    unit: str | None = None  # the model's, to which the table's are converted
    first_unit: units.FirstUnit = field(default_factory=units.FirstUnit, compare=False, repr=False)


class _Style(NamedTuple):
    """Says how some columns write their numbers."""

    units: dict[str, list[str]]
    mark: str  # the decimal sign


@dataclass
class Table:
    """Holds rows that are read lazily.

    Columns hold trimmed text, or the types that a Parquet file or a frame gave them.
    """

    name: str
    frame: pl.LazyFrame
    options: TableOptions = field(default_factory=TableOptions)
    delimiter: str | None = None
    scratch: object = None  # a temporary folder, which lives as long as the table
    unit_row: dict[str, str] = field(default_factory=dict)  # what a row of units says of each column
    conversions: dict[str, None] = field(default_factory=dict)  # in words, for the line of what was read

    def __post_init__(self) -> None:
        self.types = {name: kind for name, kind in self.frame.collect_schema().items() if name != ROW}
        self._styles: dict[frozenset[str], _Style | None] = {}

    @property
    def columns(self) -> list[str]:
        """These are the names of the columns."""
        return list(self.types)

    @cached_property
    def height(self) -> int:
        """This is the number of rows."""
        return int(self.gather(pl.len()).item())

    def where(self, rows: pl.Expr) -> "Table":
        """Gives the table with only these rows."""
        return replace(self, frame=self.frame.filter(rows))

    def find(self, *names: str) -> str | None:
        """Gives the column with the first of these names that the table has, in any letter case."""
        for name in names:
            candidates = (
                [name] if name in self.types else [column for column in self.types if folded(column) == folded(name)]
            )
            if len(candidates) > 1:
                raise InputError(f"{self.name} has the columns {listing(map(repr, candidates))}. Rename one of them.")
            if candidates:
                return candidates[0]
        return None

    def need(self, name: str, *others: str) -> str:
        """Gives the column with the first of these names, or an error that suggests another."""
        if self.columns == [""]:
            return ""
        column = self.find(name, *others)
        if column is None:
            raise InputError(self.lacks(name))
        return column

    def lacks(self, name: str) -> str:
        """Gives the message that the table has no such column."""
        return f"{self.name} has no column {name!r}. {suggest(name, self.columns)}"

    def gather(self, *expressions: pl.Expr, where: pl.Expr | None = None) -> pl.DataFrame:
        """Evaluates expressions on every row, or on the first row `where` a condition holds."""
        frame = self.frame if where is None else self.frame.filter(where).head(1)
        return frame.select(*expressions).collect(engine="streaming")

    def _example(self, columns: list[str], holds: Callable[[pl.Expr], pl.Expr]) -> str:
        for column in columns:
            for row, cell in self.gather(pl.col(ROW), self.cell(column), where=holds(self.text(column))).rows():
                return f"{cell!r} in row {row}"
        return ""

    def cell(self, column: str) -> pl.Expr:
        """Gives a column's cells, in their own type."""
        # By position, because Polars reads a name such as * or ^a$ as a pattern.
        return pl.nth(self.frame.collect_schema().names().index(column))

    def text(self, column: str) -> pl.Expr:
        """Gives a column's cells as text."""
        return self.cell(column).cast(pl.String)

    def _unit(self, column: str) -> list[str]:
        """Gives the spellings of the units in a column's cells, if most of its numbers have one."""
        text = self.text(column)
        # A zero needs no unit.
        by_unit = self.frame.filter(~text.str.contains(r"^0([.,]0*)?$")).group_by(cells.unit(text).alias("unit"))
        counts = by_unit.agg(pl.len(), pl.col(ROW).min()).drop_nulls().sort(ROW).collect(engine="streaming")
        if 2 * counts.filter(pl.col("unit") == "")["len"].sum() >= counts["len"].sum():
            return []
        return [unit for unit in counts["unit"] if unit]

    def _units(self, columns: Iterable[str]) -> dict[str, list[str]]:
        """Gives the spellings of the units in each of these columns whose cells have one."""
        texts = [column for column in dict.fromkeys(columns) if self.types[column] == pl.String]
        tests = [cells.may_have_unit(self.text(column)).any().alias(str(i)) for i, column in enumerate(texts)]
        may_have_units = self.gather(*tests).row(0) if tests else ()
        return {
            column: unit
            for column, test in zip(texts, may_have_units, strict=True)
            if test and (unit := self._unit(column))
        }

    def cell_units(self, column: str) -> list[str]:
        """Gives the spellings of the units in a column's cells, if they have any."""
        return self._units([column]).get(column, [])

    def _decimal_mark(self, columns: list[str], united: bool) -> str:
        """Gives the decimal sign of these columns: as stated, as their numbers prove, or as the delimiter implies."""
        if self.options.decimal:
            return self.options.decimal
        columns = [column for column in columns if self.types[column] == pl.String]
        if not columns:
            return "."

        def fits(test: Callable[[pl.Expr, str], pl.Expr], mark: str) -> Callable[[pl.Expr], pl.Expr]:
            def fitting(cell: pl.Expr) -> pl.Expr:
                return cells.once(cells.bare(cells.amount(cell) if united else cell), lambda bare: test(bare, mark))

            return fitting

        tests = {(test, mark): fits(test, mark) for test in (cells.proves, cells.either_way) for mark in ".,"}
        anywhere = [pl.any_horizontal(test(self.text(column)) for column in columns).any() for test in tests.values()]
        point, comma, open_point, open_comma = self.gather(*(e.alias(str(i)) for i, e in enumerate(anywhere))).row(0)
        fix = 'Say which with the option `decimal`, "." or ",".'
        if point and comma:
            examples = [self._example(columns, tests[cells.proves, mark]) for mark in ".,"]
            raise InputError(
                f"{self.name} mixes decimal points ({examples[0]}) and commas ({examples[1]}). Use one kind."
            )
        if point or comma or not (open_comma or (open_point and self.delimiter == ";")):
            return "," if comma else "."
        example = self._example(columns, tests[cells.either_way, "," if open_comma else "."])
        if not open_comma or self.delimiter not in (";", ",") or len(self.columns) == 1:
            raise InputError(f"{self.name}: {example} could be a decimal or have a thousands separator. {fix}")
        reading = "a decimal" if self.delimiter == ";" else "thousands"
        warn(f"{self.name}: {example} was read as {reading}, as is usual with its delimiter. {fix}")
        return "," if self.delimiter == ";" else "."

    def _style(self, columns: list[str]) -> _Style | None:
        """Finds how these columns write numbers.

        It is None if a cast, which takes a tenth of the time, reads them rightly.
        """
        simple = [
            cells.is_simple_number(self.text(column)).all() for column in columns if self.types[column] == pl.String
        ]
        pointed = self.delimiter != ";" and self.options.decimal != ","
        if simple and pointed and self.gather(pl.all_horizontal(simple)).item():
            return None
        units_by_column = self._units(columns)
        return _Style(units_by_column, self._decimal_mark(columns, bool(units_by_column)))

    def _number(self, column: str, style: _Style | None, measured: bool) -> pl.Expr:
        if self.types[column].is_numeric() or self.types[column] == pl.Boolean:
            return self.cell(column).cast(pl.Float64).fill_nan(None)
        if style is None:
            return self.text(column).cast(pl.Float64, strict=False)
        mark = style.mark
        stated = style.units.get(column)
        text = self.text(column)
        plain = cells.number(self.text(column), mark)
        name = column or "the column"
        if not stated:
            return plain
        if cells.DURATION in stated:
            warn(f"{self.name}: {name} was read as h:mm or h:mm:ss.")
        elif not measured:
            if len({units.parse(unit) or unit for unit in stated}) > 1:
                raise InputError(f"{self.name}: {name} mixes units: {listing(map(repr, stated))}. Give it one.")
            warn(f"{self.name}: the values of {name} have the unit {stated[0]!r}, which is left out.")
        amount = pl.when(cells.unit(text).is_in(stated)).then(cells.number(cells.amount(text), mark))
        return pl.coalesce(cells.hours(text), amount, pl.when((plain == 0) | plain.is_infinite()).then(plain))

    def number_columns(
        self, columns: Iterable[str], beside: Iterable[str] = (), measured: bool = False
    ) -> list[pl.Expr]:
        """Reads columns of numbers. `beside` are other such columns, which must share the decimal sign.

        The cells' units are left out. The caller converts those of columns that are `measured`.
        """
        columns = list(columns)
        every = [*columns, *beside]
        key = frozenset(every)
        if key not in self._styles:
            self._styles[key] = self._style(every)
        return [self._number(column, self._styles[key], measured) for column in columns]

    def date(self, column: str, years: range = _USUAL_YEARS) -> pl.Expr:
        """Reads a column as days since 1970. A year of two digits is taken to lie in `years`."""
        if self.types[column] in (pl.Date, pl.Datetime):
            return dates.days(self.cell(column))
        text = self.text(column)
        order = self.options.dates
        if order == "serial":
            return dates.serial(text)
        first = dates.part(text, 1)
        second = dates.part(text, 2)
        signs = (first > 12).any(), (second > 12).any(), (first != second).any(), dates.looks_serial(text).all()
        day_first, month_first, differ, serial = self.gather(*(sign.alias(str(i)) for i, sign in enumerate(signs))).row(
            0
        )
        if example := self._example([column], dates.lacks_century):
            span = f"{years[0]} to {years[-1] if len(years) > 100 else years[0] + 99}"
            if len(years) > 100:
                raise InputError(
                    f"{self.name}: the date {example} could be in two centuries from {span}. Write years in full."
                )
            warn(f"{self.name}: in dates such as {example}, the last number was read as a year from {span}.")
            text = dates.with_century(text, years[0])
        if serial and (example := self._example([column], dates.looks_serial)):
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
        return dates.date(text, order or ("month-first" if month_first else "day-first"))

    def values_and_faults(
        self, column: str, parsed: pl.Expr, wording: str, domain: Domain | None = FINITE, optional: bool = False
    ) -> tuple[np.ndarray, Iterator[tuple[int, str]]]:
        """Gives a whole column, and the place and the message of each bad row.

        An `optional` one has NaN where it is empty.
        """
        text = self.text(column)
        rows, values, empty = self.gather(pl.col(ROW), parsed.alias("value"), cells.is_empty(text).alias(""))
        bad = values.is_null().to_numpy() | (False if domain is None else ~domain.holds(values.to_numpy()))

        def fault(place: int) -> str:
            cell, unit = self.gather(text, cells.unit(text).alias("\0"), where=pl.col(ROW) == rows[place]).row(0)
            fix = " To leave out such rows and count them, set `skip_empty`." if empty[place] else ""
            if values[place] is None and unit is not None and "number" in wording and (unit or self._unit(column)):
                fix = " Give every value of a column a unit, or none."
            state = "missing" if cell is None else repr(cell)
            return f"{self.name}, row {rows[place]}: {column or 'the value'} is {state}; it must be {wording}.{fix}"

        places = np.flatnonzero(bad & ~(optional & empty.to_numpy())).tolist()
        return values.to_numpy(), ((place, fault(place)) for place in places)

    def values(
        self, column: str, parsed: pl.Expr, wording: str, domain: Domain | None = FINITE, optional: bool = False
    ) -> np.ndarray:
        """Gives a whole column, or an error that names its first bad row."""
        values, faults = self.values_and_faults(column, parsed, wording, domain, optional)
        for _, message in faults:
            raise InputError(message)
        return values

    def numbers(
        self, column: str, domain: Domain = FINITE, beside: Iterable[str] = (), optional: bool = False
    ) -> np.ndarray:
        """Gives a column of numbers, or an error that names its first bad row."""
        return self.values(column, self.number_columns([column], beside)[0], domain.wording, domain, optional)

    def texts(self, column: str) -> np.ndarray:
        """Gives a column of text, or an error that names its first empty row."""
        return self.values(column, self.text(column), "filled in", None)

    def dates(self, column: str, years: range = _USUAL_YEARS) -> np.ndarray:
        """Gives a column of dates as days since 1970, or an error that names its first bad row."""
        return self.values(column, self.date(column, years), "a date, such as 2024-01-31")

    def row_numbers(self) -> np.ndarray:
        """Gives the number that each row has in the file."""
        return self.gather(pl.col(ROW)).to_series().to_numpy()

    def holding_numbers(self, columns: list[str]) -> list[str]:
        """Gives those of the columns that hold any number or date, or a number with a unit in every cell."""

        def holds(text: pl.Expr) -> pl.Expr:
            united = (cells.unit(text).is_not_null() | cells.is_empty(text)).all() & ~cells.is_empty(text).all()
            return cells.plain(text).str.contains(_NUMERIC).any() | united

        tests = [holds(self.text(column)).alias(str(i)) for i, column in enumerate(columns)]
        return [
            column
            for column, has_numbers in zip(columns, self.gather(*tests).row(0) if tests else (), strict=True)
            if has_numbers
        ]

    def is_mostly_numbers(self, column: str) -> bool:
        """Says whether most of a column's filled cells are numbers, with or without a unit. Dates are none."""
        text = self.text(column)
        is_number = cells.unit(text).is_not_null() | cells.number(text, ".").is_not_null()
        return bool(self.gather(2 * is_number.sum() > (~cells.is_empty(text)).sum()).item())

    def without_remarks(self, columns: list[str]) -> list[str]:
        """Gives those of the columns that hold numbers. The others are reported as not used."""
        numeric = self.holding_numbers(columns)
        if remarks := [repr(column) for column in columns if column not in numeric]:
            warn(f"{self.name}: these columns hold no numbers, and are not used: {listing(remarks)}.")
        return numeric
