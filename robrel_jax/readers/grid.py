"""What the first rows of a grid of text cells are: titles, the header, units or values."""

import re
from collections import Counter
from collections.abc import Callable, Collection
from unicodedata import normalize

from robrel_jax.readers import units
from robrel_jax.readers.cells import LOOK_ALIKES

HEAD_ROWS = 200
MAX_COLUMNS = 5000
_PLAIN = str.maketrans(LOOK_ALIKES)
_VALUE = re.compile(
    r"[<>~≈$€£(]?\s*[-+−]?[.,]?\d[\d\s.,'’:/TZ+-]*(e[-+]?\d+)?\s*[%)€]?|[-+]?inf(inity)?|#?n/?a|nan|null|none|missing|unknown|[-?–—]|#\S+[!?]",
    re.IGNORECASE,
)
_ONE_NUMBER = re.compile(
    rf"[-+−]?(({units.CURRENCY}) ?)?(\d[\d. ]*,\d+(e[-+]?\d+)?|\d{{1,3}}(,\d{{3}})+(\.\d+)?) ?{units.WORD}?",
    re.IGNORECASE,
)
_QUANTITY = re.compile(rf"[-+]?(({units.CURRENCY})\s*-?\d[\d\s.,]*|\d[\d\s.,]*{units.WORD}\.?)", re.IGNORECASE)
_SYMBOL = rf"(1?/|per |in )?({units.WORD}|[^\d\s]{{1,4}})"
# Such as hours, 1/h or per year, and in brackets any short symbol.
_UNIT = re.compile(rf"(1?/|per |in )?{units.WORD}|\[{_SYMBOL}\]|\({_SYMBOL}\)", re.IGNORECASE)
_UNITS_LABEL = re.compile(r"[\[(]?(units?( of measure(ment)?)?|uom)[\])]?:?", re.IGNORECASE)
_NO_UNIT = re.compile(r"[\[(]?:?[-–—=]+:?[\])]?|")

Rows = list[list[str]]


def folded(name: str) -> str:
    """Writes a header as it is compared.

    Letter case, stray spaces, and a space for an underscore make no difference.
    """
    return "_".join(normalize("NFC", name).replace("\u200b", "").replace("\ufeff", "").casefold().split())


def plain_name(name: str) -> str:
    """Gives the words of a header, without a unit in brackets: "time to failure" for "Time_to_Failure (h)"."""
    words = re.findall(r"[^\W_]+", folded(re.sub(r"(?<=\S)\s*[\[(].*[\])]$", "", name)))
    return " ".join(words)


def is_value(cell: str) -> bool:
    """Says whether a cell is a number, a date or a placeholder, and so no header."""
    return bool(_VALUE.fullmatch(cell.strip().translate(_PLAIN)))


def is_quantity(cell: str) -> bool:
    """Says whether it is a value, with or without a unit."""
    return is_value(cell) or bool(_QUANTITY.fullmatch(cell.strip().translate(_PLAIN)))


def is_one_number(row: list[str]) -> bool:
    """Says whether a row is one number that was split at its commas."""
    return bool(_ONE_NUMBER.fullmatch(",".join(row).strip().translate(_PLAIN)))


def filled(row: list[str]) -> int:
    """Counts the cells of a row that are not blank."""
    return sum(bool(cell.strip()) for cell in row)


def holds_units(row: list[str]) -> bool:
    """Says whether a row has only units and dashes, or is labelled as the units."""
    named = [cell for cell in row if not _NO_UNIT.fullmatch(cell)]
    if not named:
        return any(row)
    if _UNITS_LABEL.fullmatch(named[0]):
        return not any(is_value(cell) and re.search(r"\d", cell) and cell != "1" for cell in named)
    return all(_UNIT.fullmatch(cell) and not is_value(cell.strip("[]()")) for cell in named)


def units_in(header: list[str], row: list[str]) -> dict[str, str]:
    """Gives what a row of units says of each column, but for dashes and the row's own label."""
    cells = zip(header, row, strict=True)
    return {
        name: cell.strip("[]()")
        for name, cell in cells
        if not (_NO_UNIT.fullmatch(cell) or _UNITS_LABEL.fullmatch(cell))
    }


def _named_header(rows: Rows, expected: Collection[str]) -> int | None:
    names = {folded(name) for name in expected}
    matches = [len(names.intersection(map(folded, row))) for row in rows]
    place = matches.index(max(matches))
    # "Failed" is also a value, in a row of numbers under a header that we do not know.
    has_numbers = any(is_value(cell) and folded(cell) not in names for cell in rows[place])
    headed = any(filled(row) >= filled(rows[place]) and not any(map(is_value, row)) for row in rows[:place])
    return place if matches[place] and not (has_numbers and headed) else None


def header_place(rows: Rows, expected: Collection[str]) -> int | None:
    """Gives the index of the header among the first rows, or None if the table begins with its values."""
    place = _named_header(rows, expected)
    if place is not None:
        return place
    rows = [[] if i and _is_under_header(rows, i) and holds_units(row) else row for i, row in enumerate(rows)]
    # "12 kW" is a value where every cell has a unit, and may be a header where none does.
    plain_values = any(is_value(cell) for row in rows for cell in row)
    holds_value: Callable[[str], bool] = is_value if plain_values else is_quantity
    width = Counter(filter(None, map(filled, rows))).most_common(1)[0][0]
    first = next((i for i, row in enumerate(rows) if any(map(holds_value, row)) and filled(row) >= width), None)
    if first is None:
        return next(i for i, row in enumerate(rows) if filled(row) >= width)
    above = [i for i, row in enumerate(rows[:first]) if filled(row)]
    headers = [i for i in above if filled(rows[i]) >= width and not any(map(is_value, rows[i]))] or above
    # In a single column, "about 12" is a bad value, and must not turn the true header above it into a title.
    named = [i for i in headers if width > 1 or not (re.search(r"\d", "".join(rows[i])) and i - 1 in headers)]
    return (named or headers)[-1] if headers else None


def _is_under_header(rows: Rows, place: int) -> bool:
    return filled(rows[place - 1]) >= filled(rows[place])
