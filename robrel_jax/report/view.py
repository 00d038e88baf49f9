"""A table of text, which shows alike in a terminal, a notebook and the report."""

import html
import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest

from robrel_jax.report.figures import Cell, in_one_notation
from robrel_jax.report.text import printable

GAP = "  "
PAGE_WIDTH = 140  # in characters
_SMALL = re.compile(r"(?<![\w.])\d[\d.]*e-\d+")


def wrapped(text: str, width: int) -> list[str]:
    """Wraps text between words only, so that no name or number is cut."""
    indent = text[: len(text) - len(text.lstrip(" "))]
    return textwrap.wrap(
        printable(text), width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def _width(texts: Iterable[str]) -> int:
    from rich.cells import cell_len

    return max(map(cell_len, texts), default=0)


def _ruled(header: Sequence[Sequence[str]], rows: Sequence[Sequence[Cell]]) -> list[str]:
    """Lines up a table.

    Lines are never wrapped or cut to fit, since a digit lost to the terminal's width would change a bound.
    """
    from rich.cells import set_cell_size

    lines = [[printable(cell) for cell in row] for row in (*header, *rows)]
    widths = [_width(column) for column in zip(*lines, strict=True)]
    lines.insert(len(header), ["-" * width for width in widths])
    return [GAP.join(map(set_cell_size, line, widths)).rstrip() for line in lines]


def tagged(name: str, *texts: Cell) -> str:
    """Puts each text in an HTML tag, and keeps a browser from breaking a line at the sign of an exponent."""
    escaped = (
        _SMALL.sub(r'<span style="white-space: nowrap">\g<0></span>', html.escape(printable(text))) for text in texts
    )
    return "".join(f"<{name}>{text}</{name}>" for text in escaped if text or name != "p")


@dataclass(frozen=True)
class View:
    """Holds a table of text, with its title and what follows it."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    footer: str = ""
    said: Sequence[str] = ()  # lines that follow it

    def __str__(self) -> str:
        """Gives the plain form, which scripts may read."""
        table = _ruled([self.header], self.rows)
        parts = printable(self.title), "\n".join(table), printable(self.footer), "\n".join(map(printable, self.said))
        return "\n\n".join(filter(None, parts))

    def neat(self) -> "View":
        """Gives it for a reader, with each column in one notation."""
        rows = zip(*map(in_one_notation, zip(*self.rows, strict=True)), strict=True)
        return view(self.title, self.header, rows, self.footer, self.said)

    @property
    def widths(self) -> list[int]:
        """These are the widths of the columns, if their headings take several lines."""
        columns = zip(self.header, *self.rows, strict=True)
        return [_width([*printable(name).split(), *map(printable, cells)]) for name, *cells in columns]

    def on_screen(self, width: int) -> str:
        """Writes it for a terminal of this width."""
        tight = sum(map(max, self.widths, map(len, self.header))) + len(GAP) * (len(self.header) - 1) > width
        headings = [
            wrapped(name, max(capacity, 1))[::-1] if tight else [name]
            for name, capacity in zip(self.header, self.widths, strict=True)
        ]
        header = list(zip_longest(*headings, fillvalue=""))[::-1]
        below = [line for text in (self.footer, *self.said) for line in wrapped(text, width)]
        return "\n".join([*wrapped(self.title, width), *_ruled(header, self.rows), *below])

    def to_html(self) -> str:
        """Writes it as HTML."""
        caption = tagged("caption", self.title) if self.title else ""
        body = "".join(f"<tr>{tagged('td', *row)}</tr>" for row in self.rows)
        table = f"<table>{caption}<thead><tr>{tagged('th', *self.header)}</tr></thead><tbody>{body}</tbody></table>"
        return f'<div class="scrolls">{table}</div>{tagged("p", self.footer, *self.said)}'


def view(
    title: str, header: Sequence[str], rows: Iterable[Sequence[Cell]], footer: str = "", said: Sequence[str] = ()
) -> View:
    """Makes a View without the columns that are empty throughout."""
    rows = list(rows)
    kept = [i for i in range(len(header)) if not rows or any(row[i] for row in rows)]
    return View(title, [header[i] for i in kept], [[row[i] for i in kept] for row in rows], footer, said)


@dataclass(frozen=True)
class Reading:
    """Holds findings for a reader: what they say in words, and then their tables."""

    views: Sequence[View]
    title: str = ""
    said: Sequence[str] = ()
    left_out: str = ""

    def on_screen(self, width: int) -> str:
        """Writes it for a terminal of this width."""
        rest = self.left_out and f"{self.left_out} Add --all for the rest."
        title, said, last = (
            "\n".join(line for text in texts for line in wrapped(text, width))
            for texts in ([self.title], self.said, [rest])
        )
        return "\n\n".join(filter(None, [title, said, *(part.on_screen(width) for part in self.views), last]))

    def to_html(self, notes: Iterable[str]) -> str:
        """Writes it as HTML, followed by the notes."""
        rest = self.left_out and f"{self.left_out} JSON and CSV have them all."
        title = f"<p>{tagged('strong', self.title)}</p>" if self.title else ""
        parts = title, tagged("p", *self.said), *(part.to_html() for part in self.views), tagged("p", rest, *notes)
        # The classes keep a notebook from typesetting a name between dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
