"""Text cells into numbers, as Polars expressions. What cannot be read becomes null."""

from collections.abc import Callable

import polars as pl

from robrel_jax.readers import units

DURATION = "h:mm"  # the unit of a cell that is written as on a clock
LOOK_ALIKES = dict(zip("０１２３４５６７８９．，＋－％／：−", "0123456789.,+-%/:-", strict=True)) | {"∞": "inf"}
PLACEHOLDERS = ("na", "n/a", "n.a.", "nan", "null", "none", "missing", "unknown", "?", ".", "*", "-", "--", "–", "—")

_EXPONENT = r"([eE][-+]?\d+)?"
_AMOUNT = r"[-+]?[.,]?\d(?:[\d\s.,'’]*\d)?[.,]?(?:[eE][-+]?\d+)?"
_PRICE = rf"^(?<sign>[-+]?)(?<unit>{units.CURRENCY})\s*(?<amount>{_AMOUNT})$"
_MEASURE = rf"^(?<amount>{_AMOUNT})\s*(?<unit>{units.CURRENCY}|/?[\p{{L}}°][\p{{L}}°/·]*[²³]?)\.?$"
_CLOCK = r"^(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?$"
_ISO_CLOCK = r"^PT(\d+)H(\d+)M(\d+(?:\.\d+)?)S$"  # as OpenDocument keeps it


def once(cell: pl.Expr, function: Callable[[pl.Expr], pl.Expr]) -> pl.Expr:
    """Applies a function to a cell.

    Polars would copy the cell's expression to each use, and take a second to plan that.
    """
    held = pl.struct(cell.alias("cell")).struct.with_fields(function(pl.field("cell")).alias("cell"))
    return held.struct.field("cell")


def plain(cell: pl.Expr) -> pl.Expr:
    """Writes full-width digits and typeset signs as ASCII. Unicode's own folding would turn 10² into 102."""
    return cell.str.replace_many(LOOK_ALIKES)


def is_empty(cell: pl.Expr) -> pl.Expr:
    """Says whether a cell is empty, or holds a placeholder such as "n/a"."""
    return cell.is_null() | cell.str.to_lowercase().is_in(PLACEHOLDERS)


def is_simple_number(cell: pl.Expr) -> pl.Expr:
    """Says whether a cell is a number that a plain cast reads as it is meant."""
    return cell.str.contains(r"^-?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?$")


def may_have_unit(cell: pl.Expr) -> pl.Expr:
    """Makes a quick test for a unit, which plain numbers fail."""
    return cell.str.contains(r"[^0-9.,eE+\-% ]")


def unit(cell: pl.Expr) -> pl.Expr:
    """Gives the unit or currency in a cell. It is empty for a plain number, and null for anything else."""
    cell = plain(cell.str.strip_prefix("'"))
    return (
        pl.when(cell.str.contains(rf"^{_AMOUNT}\s*%?$"))
        .then(pl.lit(""))
        .when(hours(cell).is_not_null())
        .then(pl.lit(DURATION))
        .otherwise(pl.coalesce(cell.str.extract(_PRICE, 2), cell.str.extract(_MEASURE, 2)))
    )


def amount(cell: pl.Expr) -> pl.Expr:
    """Gives a cell without its unit or currency."""
    cell = plain(cell.str.strip_prefix("'"))
    measured = pl.when(unit(cell) != "").then(cell.str.replace(_MEASURE, "${amount}")).otherwise(cell)
    return measured.str.replace(_PRICE, "${sign}${amount}")


def hours(cell: pl.Expr) -> pl.Expr:
    """Reads a cell that is written as on a clock, such as 12:30, in hours."""
    cell = plain(cell).str.replace(_ISO_CLOCK, "${1}:${2}:${3}")
    whole, minutes, seconds = (cell.str.extract(_CLOCK, part).cast(pl.Float64) for part in (1, 2, 3))
    return (whole * 3600 + minutes * 60 + seconds.fill_null(0)) / 3600


def bare(cell: pl.Expr) -> pl.Expr:
    """Gives a number without its sign and the marks that can only group digits."""
    return once(cell, _tidy).str.strip_chars("+-% ")


def _tidy(cell: pl.Expr) -> pl.Expr:
    cell = plain(cell.str.strip_prefix("'"))
    spaced = cell.str.contains(r"^[-+]?\d{1,3}([\s'’]\d{3})+([.,]\d+)?$")
    return pl.when(spaced).then(cell.str.replace_all(r"[\s'’]", "")).otherwise(cell)


def either_way(cell: pl.Expr, mark: str) -> pl.Expr:
    """Says whether a bare number reads both as a decimal and as thousands, like 1,234."""
    return cell.str.contains(rf"^[1-9]\d{{0,2}}[{mark}]\d{{3}}$")


def _grouped(mark: str) -> str:
    other = "," if mark == "." else "."
    return rf"[1-9]\d{{0,2}}([{other}]\d{{3}})+([{mark}]\d*)?"


def proves(cell: pl.Expr, mark: str) -> pl.Expr:
    """Says whether a bare number can only be read with `mark` as its decimal sign."""
    fits = cell.str.contains(rf"^(\d*[{mark}]\d+{_EXPONENT}|{_grouped(mark)})$")
    return fits & ~either_way(cell, ".,")


def number(cell: pl.Expr, mark: str) -> pl.Expr:
    """Reads a number whose decimal sign is `mark`."""
    return once(once(cell, _tidy), lambda tidy: _number(tidy, mark))


def _number(cell: pl.Expr, mark: str) -> pl.Expr:
    other = "," if mark == "." else "."
    percent = cell.str.ends_with("%")
    cell = cell.str.strip_suffix("%").str.strip_chars()
    grouped = cell.str.contains(rf"^[-+]?{_grouped(mark)}$")
    ungrouped = pl.when(grouped).then(cell.str.replace_all(other, "", literal=True))
    plain = ungrouped.when(~cell.str.contains(other, literal=True)).then(cell).str.replace(",", ".", literal=True)
    value = plain.cast(pl.Float64, strict=False).fill_nan(None)
    return pl.when(percent).then(value / 100).otherwise(value)
