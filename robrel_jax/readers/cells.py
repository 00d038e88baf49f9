"""Text cells into numbers, flags and dates, as Polars expressions. What cannot be read becomes null."""

import polars as pl

FAILED = ("1", "yes", "y", "true", "t", "failed", "failure", "fail", "f", "event")
SURVIVED = ("0", "no", "n", "false", "suspended", "suspension", "s", "censored", "c", "survived", "running")
DATE_FORMS = ("day-first", "month-first", "serial")

_EXPONENT = r"([eE][-+]?\d+)?"
_SLASHED = r"^(\d{1,2})[/.-](\d{1,2})[/.-](\d{4}|\d{2})\b"
_CLOCKS = ("", " %H:%M", " %H:%M:%S%.f", " %I:%M %p", " %I:%M:%S %p", " %H:%M:%S%.f%#z", " %H:%M%#z")
_NAMED_MONTHS = ("%d %b %Y", "%d-%b-%Y", "%b %d, %Y", "%d %B %Y", "%B %d, %Y")
_MICROSECONDS_A_DAY = 86_400e6
_SERIAL_OF_1970 = 25_569
LOOK_ALIKES = dict(zip("０１２３４５６７８９．，＋－％／：−", "0123456789.,+-%/:-", strict=True)) | {"∞": "inf"}


def plain(cell: pl.Expr) -> pl.Expr:
    """Full-width digits and typeset signs as ASCII. Unicode's own folding would turn 10² into 102."""
    return cell.str.replace_many(LOOK_ALIKES)


def bare(cell: pl.Expr) -> pl.Expr:
    """Without its sign and the marks that can only group digits."""
    return _tidy(cell).str.strip_chars("+-% ")


def _tidy(cell: pl.Expr) -> pl.Expr:
    cell = plain(cell.str.strip_prefix("'"))
    spaced = cell.str.contains(r"^[-+]?\d{1,3}([\s'’]\d{3})+([.,]\d+)?$")
    return pl.when(spaced).then(cell.str.replace_all(r"[\s'’]", "")).otherwise(cell)


def either_way(cell: pl.Expr, mark: str) -> pl.Expr:
    """Whether a bare number reads both as a decimal and as thousands, like 1,234."""
    return cell.str.contains(rf"^[1-9]\d{{0,2}}[{mark}]\d{{3}}$")


def _grouped(mark: str) -> str:
    other = "," if mark == "." else "."
    return rf"[1-9]\d{{0,2}}([{other}]\d{{3}})+([{mark}]\d*)?"


def proves(cell: pl.Expr, mark: str) -> pl.Expr:
    """Whether a bare number can only be read with `mark` as its decimal sign."""
    fits = cell.str.contains(rf"^(\d*[{mark}]\d+{_EXPONENT}|{_grouped(mark)})$")
    return fits & ~either_way(cell, ".,")


def number(cell: pl.Expr, mark: str) -> pl.Expr:
    cell, other = _tidy(cell), "," if mark == "." else "."
    percent, cell = cell.str.ends_with("%"), cell.str.strip_suffix("%").str.strip_chars()
    grouped = cell.str.contains(rf"^[-+]?{_grouped(mark)}$")
    ungrouped = pl.when(grouped).then(cell.str.replace_all(other, "", literal=True))
    plain = ungrouped.when(~cell.str.contains(other, literal=True)).then(cell).str.replace(",", ".", literal=True)
    value = plain.cast(pl.Float64, strict=False).fill_nan(None)
    return pl.when(percent).then(value / 100).otherwise(value)


def flag(cell: pl.Expr) -> pl.Expr:
    word = plain(cell.cast(pl.String)).str.to_lowercase().str.replace(r"^([01])([.,]0*)?(e[-+]?0+)?$", "${1}")
    # F is "failed" beside S, and "false" beside T.
    false = (word == "f") & (word == "t").any()
    return pl.when(word.is_in(SURVIVED) | false).then(0.0).when(word.is_in(FAILED)).then(1.0)


def date_part(cell: pl.Expr, part: int) -> pl.Expr:
    """The first or the second number of a date whose year comes last."""
    return plain(cell).str.extract(_SLASHED, part).cast(pl.Int32)


def days(moment: pl.Expr) -> pl.Expr:
    """Days since 1970."""
    return moment.dt.epoch("us") / _MICROSECONDS_A_DAY


def looks_serial(cell: pl.Expr) -> pl.Expr:
    """Whether a cell could be a spreadsheet's number for a day from 1927 to 2173."""
    return plain(cell).str.contains(r"^[1-9]\d{4}([.,]\d+)?$")


def serial_date(cell: pl.Expr) -> pl.Expr:
    """Days since 1970, from a spreadsheet's count of them. Before March 1900, spreadsheets disagree."""
    serial = plain(cell).str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    return pl.when(serial.is_between(61, 1e6)).then(serial - _SERIAL_OF_1970)


def date(cell: pl.Expr, order: str) -> pl.Expr:
    cell = plain(cell).str.replace(_SLASHED, "${3}-${2}-${1}" if order == "day-first" else "${3}-${1}-${2}")
    cell = cell.str.replace(r"^(\d{4})[/.](\d\d?)[/.](\d\d?)", "${1}-${2}-${3}").str.replace(r"(\d)T(\d)", "${1} ${2}")
    short = cell.str.contains(r"^\d\d-\d")
    readings = [(cell, form) for form in _NAMED_MONTHS]
    for clock in _CLOCKS:
        readings += [(pl.when(short).then(cell), f"%y-%m-%d{clock}"), (pl.when(~short).then(cell), f"%Y-%m-%d{clock}")]
    return pl.coalesce(days(text.str.to_datetime(form, strict=False)) for text, form in readings)
