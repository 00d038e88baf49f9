"""Delimited text and workbooks into a grid of text cells, and the place of the header in it."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any
from unicodedata import normalize

import polars as pl

from robrel_jax.errors import InputError, listing, suggest
from robrel_jax.readers.cells import LOOK_ALIKES
from robrel_jax.readers.text import detect_encoding

HEAD_ROWS = 200
MAX_COLUMNS = 5000
_SPARE_COLUMNS = 4  # to catch a row that is longer than any in the head
_DELIMITERS = ("\t", ";", "|", ",")
_ONE_COLUMN = "\x1f"
_PLAIN = str.maketrans(LOOK_ALIKES)
_VALUE = re.compile(
    r"[<>~≈$€£(]?\s*[-+−]?[.,]?\d[\d\s.,'’:/TZ+-]*(e[-+]?\d+)?\s*[%)€]?|[-+]?inf(inity)?|#?n/?a|nan|null|none|missing|unknown|[-?–—]|#\S+[!?]",
    re.IGNORECASE,
)
_ONE_NUMBER = re.compile(r"[-+−]?(\d[\d. ]*,\d+(e[-+]?\d+)?|\d{1,3}(,\d{3})+(\.\d+)?) ?%?", re.IGNORECASE)
_UNIT_WORD = (
    r"(s|secs?|seconds?|mins?|minutes?|h|hrs?|hours?|d|days?|weeks?|months?|yrs?|years?|cycles?|demands?|km|miles?"
    r"|[kMG]Wh?|kg|EUR|USD|GBP|[%€$£])"
)
_SYMBOL = rf"(1?/|per |in )?({_UNIT_WORD}|[^\d\s]{{1,4}})"
# Such as hours, 1/h or per year, and in brackets any short symbol.
_UNIT = re.compile(rf"(1?/|per |in )?{_UNIT_WORD}|\[{_SYMBOL}\]|\({_SYMBOL}\)", re.IGNORECASE)
_NO_UNIT = re.compile(r"[\[(]?[-–—][\])]?|")

Rows = list[list[str]]


def folded(name: str) -> str:
    """A header as it is compared: letter case, stray spaces, and a space for an underscore make no difference."""
    return "_".join(normalize("NFC", name).replace("\u200b", "").replace("\ufeff", "").casefold().split())


def _is_value(cell: str) -> bool:
    return bool(_VALUE.fullmatch(cell.strip().translate(_PLAIN)))


def _is_one_number(row: list[str]) -> bool:
    return bool(_ONE_NUMBER.fullmatch(",".join(row).strip().translate(_PLAIN)))


def _filled(row: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def holds_units(row: list[str]) -> bool:
    """Whether a row has units and nothing else. Dashes alone do not count, since they may be missing values."""
    named = [cell for cell in row if not _NO_UNIT.fullmatch(cell)]
    return bool(named) and all(_UNIT.fullmatch(cell) and not _is_value(cell.strip("[]()")) for cell in named)


def header_place(rows: Rows, expected: Collection[str]) -> int | None:
    """The index of the header among the first rows, or None if the table begins with its values."""
    names = {folded(name) for name in expected}
    matches = [len(names.intersection(map(folded, row))) for row in rows]
    if any(matches):
        return matches.index(max(matches))
    rows = [
        [] if i and _filled(rows[i - 1]) >= _filled(row) and holds_units(row) else row for i, row in enumerate(rows)
    ]
    width = Counter(filter(None, map(_filled, rows))).most_common(1)[0][0]
    first = next((i for i, row in enumerate(rows) if any(map(_is_value, row)) and _filled(row) >= width), None)
    if first is None:
        return next(i for i, row in enumerate(rows) if _filled(row) >= width)
    above = [i for i, row in enumerate(rows[:first]) if _filled(row)]
    headers = [i for i in above if _filled(rows[i]) >= width and not any(map(_is_value, rows[i]))] or above
    # In a single column, "about 12" is a bad value, and must not turn the true header above it into a title.
    named = [i for i in headers if width > 1 or not (re.search(r"\d", "".join(rows[i])) and i - 1 in headers)]
    return (named or headers or [None])[-1]  # type: ignore[list-item]


def _split(lines: Any, delimiter: str, strict: bool = False) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t", strict=strict)


def _delimiter(lines: list[str]) -> str:
    if stated := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE):
        return stated[1]
    filled = [line for line in lines if line.strip()]
    for delimiter in _DELIMITERS:
        rows = list(_split(filled, delimiter))
        values = [row for row in rows if any(map(_is_value, row))] or rows
        width = Counter(map(len, values)).most_common(1)[0][0]
        headed = any(len(row) > 1 and not any(map(_is_value, row[:1])) and _filled(row) > 1 for row in rows)
        if delimiter == "," and all(len(row) == 1 or _is_one_number(row) for row in values):
            # 1,5 is two cells only directly under a header of two cells.
            above = rows[: rows.index(values[0])]
            headed = bool(above) and len(above[-1]) == width
            if not headed:
                continue
        if width > 1 and (headed or 2 * sum(len(row) > 1 for row in rows) > len(rows)):
            return delimiter
    return _ONE_COLUMN


def read_delimited(path: Path, encoding: str | None, scratch: Path) -> tuple[pl.LazyFrame, str]:
    """The cells, and the delimiter. The file is streamed through a clean copy, so its size costs no memory."""
    with path.open(encoding=detect_encoding(path, encoding)) as source:
        head = list(itertools.islice(source, HEAD_ROWS))
        if not "".join(head).strip():
            raise InputError(f"{path} is empty.")
        reader: Any = None
        try:
            delimiter = _delimiter(head)
            width = max(map(len, _split(head, delimiter))) + _SPARE_COLUMNS
            if width > MAX_COLUMNS:
                raise InputError(f"{path} has over {MAX_COLUMNS:,} columns, which is the limit. Put values in rows.")
            with scratch.open("w", encoding="utf-8", newline="") as clean:
                writer = csv.writer(clean, lineterminator="\n")
                writer.writerow(range(width))
                writer.writerows(reader := _split(itertools.chain(head, source), delimiter, strict=True))
        except csv.Error as error:
            place = f", line {reader.line_num}" if reader else ""
            raise InputError(f"{path}{place}: {error}. Look for a quotation mark that is not closed.") from None
    return pl.scan_csv(scratch, infer_schema=False, truncate_ragged_lines=True, glob=False), delimiter


def _sheet_cells(book: Any, name: str, rows: int | None = None) -> pl.DataFrame:
    def load(kind: str) -> pl.DataFrame:
        return pl.DataFrame(book.load_sheet(name, header_row=None, skip_rows=0, n_rows=rows, dtypes=kind))

    # Read as text, a number keeps only nine decimals, so its digits are taken from a second reading.
    columns = {}
    for i, (text, number) in enumerate(zip(load("string"), load("float"), strict=True)):
        rounded = (text.cast(pl.Float64, strict=False) != number).fill_null(False)
        columns[str(i)] = number.cast(pl.String).zip_with(rounded, text)
    return pl.DataFrame(columns)


def read_workbook(path: Path, sheet: str | int | None, expected: Collection[str]) -> pl.LazyFrame:
    import fastexcel

    try:
        book = fastexcel.read_excel(path.read_bytes())
        names = {folded(name): name for name in book.sheet_names}
        if sheet is not None:
            numbered = {str(i): name for i, name in enumerate(book.sheet_names, 1)}
            if (chosen := (numbered | names).get(folded(str(sheet)))) is None:
                raise InputError(f"{path} has no sheet {sheet!r}. {suggest(str(sheet), book.sheet_names)}")
            return _sheet_cells(book, chosen).lazy()
        heads = {name: _sheet_cells(book, name, HEAD_ROWS).rows() for name in book.sheet_names}
        cells = {name: [cell for row in rows for cell in row if cell] for name, rows in heads.items()}
        wanted = {folded(name) for name in expected}
        fitting = [name for name in cells if wanted.intersection(map(folded, cells[name]))]
        fitting = fitting or [name for name in cells if any(map(_is_value, cells[name]))] or book.sheet_names[:1]
        if len(fitting) > 1:
            raise InputError(f"{path} has data on the sheets {listing(map(repr, fitting))}. Choose one with `sheet`.")
        return _sheet_cells(book, fitting[0]).lazy()
    except fastexcel.FastExcelError as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"{path} cannot be read as a workbook ({reason}). Save it again, with no password.") from None
