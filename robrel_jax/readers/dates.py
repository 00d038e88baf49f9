"""Text cells into days since 1970, as Polars expressions. What cannot be read becomes null."""

import polars as pl

from robrel_jax.readers.cells import plain

FORMS = ("day-first", "month-first", "serial")

_SLASHED = r"^(\d{1,2})[/.-](\d{1,2})[/.-](\d{4}|\d{2})\b"
_SHORT_YEAR = r"^(\d{1,2}[/.-]\d{1,2}[/.-]|\d{1,2}[ ./-]+\p{L}{3,}[ ./-]+|\p{L}{3,}\.? \d{1,2},? )(\d{2})(\s.*|T\d.*|)$"
_DAY_FIRST_NAMED = r"^(\d{1,2})[ ./-]+(\p{L}{3})\p{L}*[ ./-]+(\d{4})"
_MONTH_FIRST_NAMED = r"^(\p{L}{3})\p{L}*\.? (\d{1,2}),? (\d{4})"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCKS = ("", " %H:%M", " %H:%M:%S%.f", " %I:%M %p", " %I:%M:%S %p", " %H:%M:%S%.f%#z", " %H:%M%#z")
_MICROSECONDS_A_DAY = 86_400e6
_SERIAL_OF_1970 = 25_569


def part(cell: pl.Expr, place: int) -> pl.Expr:
    """Gives the first or the second number of a date whose year comes last."""
    return plain(cell).str.extract(_SLASHED, place).cast(pl.Int32, strict=False)


def days(moment: pl.Expr) -> pl.Expr:
    """Turns a date or a moment into days since 1970."""
    return moment.dt.epoch("us") / _MICROSECONDS_A_DAY


def looks_serial(cell: pl.Expr) -> pl.Expr:
    """Says whether a cell could be a spreadsheet's number for a day from 1927 to 2173."""
    return plain(cell).str.contains(r"^[1-9]\d{4}([.,]\d+)?$")


def serial(cell: pl.Expr) -> pl.Expr:
    """Reads a spreadsheet's count of days. Spreadsheets disagree about days before March 1900, so those are null."""
    count = plain(cell).str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    return pl.when(count.is_between(61, 1e6)).then(count - _SERIAL_OF_1970)


def lacks_century(cell: pl.Expr) -> pl.Expr:
    """Says whether a date has a year of two digits."""
    return plain(cell).str.contains(_SHORT_YEAR)


def with_century(cell: pl.Expr, first_year: int) -> pl.Expr:
    """Reads a year of two digits as the first such year from `first_year` on."""
    before, year, after = (plain(cell).str.extract(_SHORT_YEAR, group) for group in (1, 2, 3))
    year = first_year + (year.cast(pl.Int32, strict=False) - first_year) % 100
    return pl.coalesce(pl.concat_str(before, year, after), cell)


def date(cell: pl.Expr, order: str) -> pl.Expr:
    """Reads a date as days since 1970. `order` says whether the day or the month comes first."""
    cell = plain(cell).str.replace(_SLASHED, "${3}-${2}-${1}" if order == "day-first" else "${3}-${1}-${2}")
    cell = cell.str.replace(_DAY_FIRST_NAMED, "${3}-${2}-${1}").str.replace(_MONTH_FIRST_NAMED, "${3}-${1}-${2}")
    cell = cell.str.replace_many(list(_MONTHS), [str(month) for month in range(1, 13)], ascii_case_insensitive=True)
    cell = cell.str.replace(r"^(\d{4})[/.](\d\d?)[/.](\d\d?)", "${1}-${2}-${3}").str.replace(r"(\d)T(\d)", "${1} ${2}")
    cell = pl.when(cell.str.contains(r"^\d{4}-")).then(cell)
    return pl.coalesce(days(cell.str.to_datetime(f"%Y-%m-%d{clock}", strict=False)) for clock in _CLOCKS)
