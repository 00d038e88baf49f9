"""Numbers and users' names as text."""

import csv
import datetime
import io
import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import SupportsFloat

# A spreadsheet may run a cell that begins like this.
FORMULA = r"^\s*[=+\-@＝＋－＠]|^[\t\r]"
EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: object) -> str:
    """Spells out control characters, so that a name cannot steer a terminal or turn the text around it."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), str(text))


# A table may be printed to a terminal too. Tabs and line ends are harmless there, and quoting keeps them in a cell.
SPELT_OUT_IN_CSV = {
    character: printable(character)
    for character in _CONTROL.findall("".join(map(chr, range(0x2070))))
    if character not in "\t\n\r"
}


def a_model(kind: str) -> str:
    """Names a kind with its article, such as "an availability model"."""
    return f"{'an' if kind[0] in 'aeiou' else 'a'} {kind} model"


def is_whole(value: float) -> bool:
    """Says whether a float is a whole number that can be written in full."""
    return abs(value) < 1e15 and value == int(value)


def brief(value: object, digits: int = 6) -> str:
    """Writes a number briefly, or a name safely."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else printable(value)
    return f"{value:.0f}" if is_whole(value) else f"{value:.{digits}g}"


def day(days: SupportsFloat) -> str:
    """Writes days since 1970 as a date."""
    return (EPOCH + float(days) * datetime.timedelta(days=1)).strftime("%Y-%m-%d %H:%M:%S").removesuffix(" 00:00:00")


def digits_near(value: float, digits: int) -> int:
    """Gives the digits for a value. Just under 1, there are enough to show how far under."""
    return max(digits, 2 + int(-math.log10(1 - value))) if 0.99 < value < 1 else digits


def rounded(value: float, digits: int, rounding: str) -> Decimal:
    """Rounds to so many digits, in the given direction."""
    if not math.isfinite(value):
        return Decimal(float(value))
    digits = digits_near(value, digits)
    # The last bits of a float are noise, which must not turn 0.3 into 0.301.
    exact = Decimal(repr(float(value)) if digits > 13 else f"{value:.14e}")
    return Context(prec=digits, rounding=rounding).plus(exact).normalize()


def written(number: Decimal) -> str:
    """Writes a rounded number, with an exponent only if it is very large or very small."""
    if not number.is_finite() or not number:
        return str(float(number)) if number else "0"
    return f"{number:f}" if -4 <= number.adjusted() < 7 else f"{number:e}"


def digits_for(lower: float, upper: float) -> int:
    """Gives enough digits to show how far apart the ends are."""
    size = max(abs(lower), abs(upper))
    width = upper - lower
    if 0 < width < math.inf:
        return min(6, max(3, 2 + math.floor(math.log10(size)) - math.floor(math.log10(width))))
    return 6 if width == 0 else 3


def with_exponent(number: Decimal) -> str:
    """Writes a rounded number with an exponent."""
    return f"{number.normalize():e}".replace("e+", "e") if number and number.is_finite() else written(number)


def ends(lower: float, upper: float, least: int = 0, most: int = 6) -> tuple[Decimal, Decimal]:
    """Rounds two ends away from each other, to from `least` to `most` digits."""
    digits = max(min(digits_for(lower, upper), most), least)
    return rounded(lower, digits, ROUND_FLOOR), rounded(upper, digits, ROUND_CEILING)


def outward(lower: float, upper: float) -> tuple[str, str]:
    """Writes two ends, rounded away from each other."""
    low, high = ends(lower, upper)
    return written(low), written(high)


def bracketed(both: tuple[Decimal, Decimal]) -> str:
    """Writes two rounded ends as [lower, upper]."""
    return "[{}, {}]".format(*map(written, both))


def interval(lower: float, upper: float) -> str:
    """Writes bounds as [lower, upper], rounded outward."""
    return bracketed(ends(lower, upper))


def _strict(value: object) -> object:
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return str(value) if isinstance(value, float) and math.isinf(value) else value


def to_json(document: Mapping[str, object]) -> str:
    """Writes strict JSON, with infinities as strings."""
    return json.dumps(_strict(document), indent=1, allow_nan=False)


def to_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Writes CSV in which no text can run as a formula."""

    def cell(value: object) -> object:
        if not isinstance(value, str):
            return value
        return ("'" if re.search(FORMULA, value) else "") + value.translate(str.maketrans(SPELT_OUT_IN_CSV))

    text = io.StringIO()
    csv.writer(text, lineterminator="\r\n").writerows(map(cell, row) for row in (header, *rows))
    return text.getvalue()
