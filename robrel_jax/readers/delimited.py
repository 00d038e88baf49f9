"""Delimited text as a grid of text cells."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

import polars as pl

from robrel_jax.errors import InputError, warn
from robrel_jax.readers.grid import HEAD_ROWS, MAX_COLUMNS, Rows, filled, is_one_number, is_quantity, is_value
from robrel_jax.readers.text import FENCE, open_text

_SPARE_COLUMNS = 4  # to catch a row that is longer than any in the head
_DELIMITERS = ("\t", ";", "|", ",")
_ONE_COLUMN = "\x1f"


def _split(lines: Iterable[str], delimiter: str) -> Rows:
    return list(csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t"))


def _lies_in_cells(rows: Rows, other: Rows) -> bool:
    """Says whether a sign occurs only inside the cells that another one divides, and not in their header."""
    first = next((i for i, row in enumerate(other) if len(row) > 1 and any(map(is_quantity, row))), 0)
    split = (len(theirs) > 1 for ours, theirs in zip(rows, other, strict=True) if len(ours) > 1)
    return first > 0 and filled(other[first - 1]) > 1 and len(rows[first - 1]) == 1 and all(split)


def _delimiter(lines: list[str]) -> str:
    if stated := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE):
        return stated[1]
    lines = [line for line in lines if line.strip()]
    by_line = {delimiter: [_split([line], delimiter)[0] for line in lines] for delimiter in _DELIMITERS}
    for place, delimiter in enumerate(_DELIMITERS):
        if any(_lies_in_cells(by_line[delimiter], by_line[other]) for other in _DELIMITERS[place + 1 :]):
            continue
        rows = _split(lines, delimiter)
        values = [row for row in rows if any(map(is_quantity, row))] or rows
        width = Counter(map(len, values)).most_common(1)[0][0]
        headed = any(len(row) > 1 and not any(map(is_value, row[:1])) and filled(row) > 1 for row in rows)
        if delimiter == "," and all(len(row) == 1 or is_one_number(row) for row in values):
            # 1,5 is two cells only directly under a header of two cells.
            above = rows[: rows.index(values[0])]
            headed = bool(above) and len(above[-1]) == width
            if not headed:
                continue
        if width > 1 and (headed or 2 * sum(len(row) > 1 for row in rows) > len(rows)):
            return delimiter
    return _ONE_COLUMN


def _inside_fences(name: str, lines: Iterable[str]) -> Iterator[str]:
    """Keeps what lies within a Markdown code block. Every other line is left empty, so that rows keep their numbers."""
    fences, outside = 0, False
    for number, line in enumerate(lines, 1):
        if is_fence := bool(FENCE.fullmatch(line)):
            fences += 1
        if fences > 2:
            raise InputError(f"{name}, line {number}: a second block of code begins. Keep one table in a file.")
        outside = outside or (fences != 1 and not is_fence and bool(line.strip()))
        yield line if fences == 1 and not is_fence else "\n"
    if outside:
        warn(f"{name}: only what lies between its Markdown fences was read.")


def read_delimited(path: Path, encoding: str | None, scratch: Path) -> tuple[pl.LazyFrame, str]:
    """Gives the cells, and the delimiter. The file is streamed through a clean copy, so its size costs no memory."""
    with open_text(path, encoding) as source:
        head = list(itertools.islice(source, HEAD_ROWS))
        rest = iter(source)
        fence = next((i for i, line in enumerate(head) if FENCE.fullmatch(line)), None)
        if fence is not None and not "".join(head[:fence]).count('"') % 2:
            rest = _inside_fences(path.name, itertools.chain(head, source))
            head = list(itertools.islice(rest, HEAD_ROWS))
        if not "".join(head).strip():
            raise InputError(f"{path} is empty.")
        reader = None
        try:
            delimiter = _delimiter(head)
            width = max(map(len, _split(head, delimiter))) + _SPARE_COLUMNS
            if width > MAX_COLUMNS:
                raise InputError(f"{path} has over {MAX_COLUMNS:,} columns, which is the limit. Put values in rows.")
            lines = itertools.chain(head, rest)
            reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t", strict=True)
            with scratch.open("w", encoding="utf-8", newline="") as clean:
                writer = csv.writer(clean, lineterminator="\n")
                writer.writerow(range(width))
                writer.writerows(reader)
        except csv.Error as error:
            place = f", line {reader.line_num}" if reader else ""
            raise InputError(f"{path}{place}: {error}. Look for a quotation mark that is not closed.") from None
    return pl.scan_csv(scratch, infer_schema=False, truncate_ragged_lines=True, glob=False), delimiter
