"""A sheet of a workbook as a grid of text cells."""

import posixpath
import re
import zipfile
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import IO

import fastexcel
import polars as pl
from lxml import etree

from robrel_jax.errors import InputError, listing, suggest, warn
from robrel_jax.readers.grid import HEAD_ROWS, MAX_COLUMNS, folded, is_value
from robrel_jax.readers.xml import Element

_MOST_ROWS = 1 << 24
_MOMENT = r"^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d"
_NO_DATE_BEFORE = 730 * 86_400  # seconds after day 0; an earlier moment is a time that was formatted as on a clock
_NOT_COMPUTED = "#NOT-CALCULATED!"

Fault = tuple[int, int, str]  # a row and a column from 0, and what the cell shows


def _elements(file: IO[bytes], *tags: str) -> Iterator[Element]:
    for _, element in etree.iterparse(file, tag=[f"{{*}}{tag}" for tag in tags], resolve_entities=False):
        yield element
        element.clear()


def _attributes(element: Element) -> dict[str, str]:
    """Gives the attributes, without their namespaces."""
    return {name.rpartition("}")[2]: value for name, value in element.items()}


def _mentions(archive: zipfile.ZipFile, name: str, pattern: bytes) -> bool:
    with archive.open(name) as file:
        block = b""
        while more := file.read(1 << 20):
            block = block[-20:] + more
            if re.search(pattern, block):
                return True
    return False


def _excel_faults(archive: zipfile.ZipFile, sheet: str) -> Iterator[Fault]:
    sheets = {
        entry["name"]: entry["id"] for entry in map(_attributes, _elements(archive.open("xl/workbook.xml"), "sheet"))
    }
    links = map(_attributes, _elements(archive.open("xl/_rels/workbook.xml.rels"), "Relationship"))
    target = {link["Id"]: link["Target"] for link in links}[sheets[sheet]]
    name = posixpath.join("xl", target).lstrip("/")
    if not _mentions(archive, name, rb"""t=["']e["']|[<:]f[ >]"""):
        return
    row = 0
    for cells in _elements(archive.open(name), "row"):
        row = int(cells.get("r", row + 1))
        column = 0
        for cell in cells.iterfind("{*}c"):
            letters = cell.get("r", "").rstrip("0123456789")
            column = sum((ord(letter) - 64) * 26**i for i, letter in enumerate(letters[::-1])) or column + 1
            value = cell.findtext("{*}v")
            if cell.get("t") == "e":
                yield row - 1, column - 1, value or "#ERROR!"
            elif not value and cell.get("t", "n") == "n" and cell.find("{*}f") is not None:
                yield row - 1, column - 1, _NOT_COMPUTED


def _open_document_faults(archive: zipfile.ZipFile, sheet: str) -> Iterator[Fault]:
    if not _mentions(archive, "content.xml", rb"""value-type=["']error"""):
        return
    row = 0
    for cells in _elements(archive.open("content.xml"), "table-row"):
        if _attributes(next(cells.iterancestors("{*}table"))).get("name") == sheet:
            column = 0
            for cell in cells.iterchildren(etree.Element):
                if any(name.endswith("}value-type") and value == "error" for name, value in cell.items()):
                    yield row, column, "".join(cell.itertext()).strip() or "#ERROR!"
                column += int(_attributes(cell).get("number-columns-repeated", 1))
            row += int(_attributes(cells).get("number-rows-repeated", 1))


def _faults(path: Path, sheet: str) -> list[Fault] | None:
    """Gives the cells that show an error, which fastexcel gives as empty.

    None for a binary format, where we cannot look.
    """
    if not zipfile.is_zipfile(path):
        return None
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        find = (
            _excel_faults if "xl/workbook.xml" in names else _open_document_faults if "content.xml" in names else None
        )
        try:
            return list(find(archive, sheet)) if find else None
        except (KeyError, ValueError, etree.XMLSyntaxError, zipfile.BadZipFile):
            return None


def _cells(book: fastexcel.ExcelReader, name: str, rows: int | None = None) -> dict[int, pl.Series]:
    """Gives each column, by its place in the sheet."""
    texts, numbers = (
        book.load_sheet(name, header_row=None, skip_rows=0, n_rows=rows, dtypes=kind) for kind in ("string", "float")
    )
    # Read as text, a number keeps only nine decimals, so its digits are taken from a second reading.
    columns = {}
    for info, text, number in zip(texts.selected_columns, pl.DataFrame(texts), pl.DataFrame(numbers), strict=True):
        rounded = (text.cast(pl.Float64, strict=False) != number).fill_null(False)
        columns[info.absolute_index] = number.cast(pl.String).zip_with(rounded, text)
    return columns


def _with_durations(book: fastexcel.ExcelReader, name: str, columns: dict[int, pl.Series]) -> dict[int, pl.Series]:
    """Writes elapsed times as h:mm:ss. Read as text, each is a moment after the workbook's day 0, just as a date is."""
    moments = {place: column.str.contains(_MOMENT).fill_null(False) for place, column in columns.items()}
    if not any(is_moment.any() for is_moment in moments.values()):
        return columns
    sheet = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="duration")
    for info, elapsed in zip(sheet.selected_columns, pl.DataFrame(sheet), strict=True):
        place = info.absolute_index
        seconds = elapsed.dt.total_milliseconds() / 1000
        longest = seconds.arg_max()
        if longest is None or not moments[place].any():
            continue
        one_row = book.load_sheet(name, header_row=None, skip_rows=longest, n_rows=1)
        formats = {cell.absolute_index: cell.dtype for cell in one_row.selected_columns}
        if formats.get(place) == "duration" or seconds[longest] < _NO_DATE_BEFORE:
            clock = [
                None if length is None else f"{length // 3600:.0f}:{length // 60 % 60:02.0f}:{length % 60:06.3f}"
                for length in seconds
            ]
            columns[place] = pl.Series(clock, dtype=pl.String).zip_with(moments[place], columns[place])
    return columns


def _whole_sheet(path: Path, book: fastexcel.ExcelReader, name: str) -> pl.LazyFrame:
    columns = _with_durations(book, name, _cells(book, name))
    faults = _faults(path, name)
    wrong = pl.DataFrame(faults or [], {"row": pl.Int64, "column": pl.Int64, "text": pl.String}, orient="row")
    wrong = wrong.filter(pl.col("row").is_between(0, _MOST_ROWS), pl.col("column") < MAX_COLUMNS)
    height = max([0, *map(len, columns.values()), *(wrong["row"] + 1)])
    columns = {place: column.extend_constant(None, height - len(column)) for place, column in columns.items()}
    for (place,), of_column in wrong.group_by("column"):
        columns.setdefault(place, pl.Series([None] * height, dtype=pl.String)).scatter(
            of_column["row"], of_column["text"]
        )
    frame = pl.DataFrame({str(i): columns[place] for i, place in enumerate(sorted(columns))})
    if faults is None and frame.width:
        filled = frame.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
        if empty := (~filled & (filled.cum_sum() > 0)).sum():
            warn(
                f"{path.name}: {empty:,} row(s) look empty, as do cells with an error such as #N/A in this format. "
                "To have those named, save it as .xlsx."
            )
    return frame.lazy()


def _fitting_sheets(book: fastexcel.ExcelReader, expected: Collection[str]) -> list[str]:
    heads = {name: _cells(book, name, HEAD_ROWS).values() for name in book.sheet_names}
    cells = {name: [cell for column in columns for cell in column if cell] for name, columns in heads.items()}
    wanted = {folded(name) for name in expected}
    fitting = [name for name in cells if wanted.intersection(map(folded, cells[name]))]
    return fitting or [name for name in cells if any(map(is_value, cells[name]))] or book.sheet_names[:1]


def read_workbook(path: Path, sheet: str | int | None, expected: Collection[str]) -> pl.LazyFrame:
    """Reads one sheet as text: the one that is named, or else the only one that holds data."""
    try:
        book = fastexcel.read_excel(path.read_bytes())
        if sheet is None:
            fitting = _fitting_sheets(book, expected)
            if len(fitting) > 1:
                raise InputError(
                    f"{path} has data on the sheets {listing(map(repr, fitting))}. Choose one with `sheet`."
                )
            return _whole_sheet(path, book, fitting[0])
        numbered = {str(i): name for i, name in enumerate(book.sheet_names, 1)}
        chosen = (numbered | {folded(name): name for name in book.sheet_names}).get(folded(str(sheet)))
        if chosen is None:
            raise InputError(f"{path} has no sheet {sheet!r}. {suggest(str(sheet), book.sheet_names)}")
        return _whole_sheet(path, book, chosen)
    except fastexcel.FastExcelError as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"{path} cannot be read as a workbook ({reason}). Save it again, with no password.") from None
