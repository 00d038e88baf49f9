"""A table of text, which shows alike in a terminal, a notebook and the report."""

import html
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from robrel_jax.report.text import printable


@dataclass(frozen=True)
class View:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    footer: str = ""
    said: Sequence[str] = ()  # lines that follow it

    def __str__(self) -> str:
        from rich.cells import cell_len, set_cell_size

        # Lines are never wrapped or cut to fit: a digit lost to the terminal's width would change a bound.
        lines = [[printable(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
        lines.insert(1, ["-" * width for width in widths])
        table = ["  ".join(map(set_cell_size, line, widths)).rstrip() for line in lines]
        parts = printable(self.title), "\n".join(table), printable(self.footer), "\n".join(map(printable, self.said))
        return "\n\n".join(filter(None, parts))

    def to_html(self, notes: Iterable[str] = ()) -> str:
        def tag(name: str, *texts: str) -> str:
            return "".join(f"<{name}>{html.escape(printable(text))}</{name}>" for text in texts if text or name != "p")

        caption = tag("caption", self.title) if self.title else ""
        body = "".join(f"<tr>{tag('td', *row)}</tr>" for row in self.rows)
        table = f"<table>{caption}<thead><tr>{tag('th', *self.header)}</tr></thead><tbody>{body}</tbody></table>"
        # The classes keep a notebook from typesetting a name between dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore">{table}{tag("p", self.footer, *self.said, *notes)}</div>'


def view(
    title: str, header: Sequence[str], rows: Iterable[Sequence[str]], footer: str = "", said: Sequence[str] = ()
) -> View:
    """A View without the columns that are empty throughout."""
    rows = list(rows)
    kept = [i for i in range(len(header)) if not rows or any(row[i] for row in rows)]
    return View(title, [header[i] for i in kept], [[row[i] for i in kept] for row in rows], footer, said)
