"""The parts that all drawings share. Names enter only as the text of elements, so they stay text."""

import re
from collections.abc import Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring

from rich.cells import cell_len, chop_cells

from robrel_jax.report.text import printable

MOST_SHEETS = 60
WIDTH, HEIGHT = 108, 52  # of a box with a name
# The least share of each shade. Black text can be read on all of them.
SHADES = {0.5: "#f0803c", 0.2: "#f9aa70", 0.05: "#fdd0a8", 0.01: "#feecdc"}
_LETTERS, _LINE = 16, 12
_MARGIN = 6


class Sheet(NamedTuple):
    """Holds one sheet of a drawing."""

    title: str
    svg: str


def add(parent: Element, tag: str, text: str | None = None, **attributes: str | float) -> Element:
    """Adds an element. `look` is its class."""
    named = {"class" if key == "look" else key: value for key, value in attributes.items()}
    child = SubElement(
        parent, tag, {key: value if isinstance(value, str) else f"{value:g}" for key, value in named.items()}
    )
    child.text = text and printable(text)
    return child


def part(parent: Element, look: str, about: str, x: float, y: float, link: str | None = None) -> Element:
    """Adds a group with its own origin. `about` shows when the pointer rests on it."""
    group = add(
        add(parent, "a", href=f"#{link}") if link else parent, "g", look=look, transform=f"translate({x:g} {y:g})"
    )
    add(group, "title", about)
    return group


def shade(share: float | None) -> str:
    """Gives the colour for a share."""
    return next((colour for least, colour in SHADES.items() if (share or 0) >= least), "#ffffff")


def percent(share: float | None) -> str:
    """Writes a share as a whole percentage."""
    return "" if share is None else f"{min(share, 1):.0%}" if share >= min(SHADES) else "<1%"


def lines_of(name: str, most: int, letters: int = _LETTERS) -> list[str]:
    """Breaks a name into lines, after a space, a dot, a hyphen or an underscore where it can."""
    lines = [""]
    for word in re.findall(r"[^ ._-]*[ ._-]|[^ ._-]+", printable(name[: 4 * most * letters])):
        for piece in chop_cells(word, letters):
            if cell_len((lines[-1] + piece).rstrip()) > letters:
                lines.append("")
            lines[-1] += piece
    return lines if len(lines) <= most else [*lines[: most - 1], lines[most - 1][: letters - 1] + "…"]


def write(parent: Element, lines: Sequence[str], notes: Sequence[str], x: float, y: float) -> None:
    """Writes lines and notes, centred on a point."""
    top = y - _LINE * (len(lines) + len(notes) - 1) / 2
    for i, line in enumerate([*lines, *notes]):
        add(parent, "text", line, x=x, y=top + i * _LINE, look="name" if i < len(lines) else "note")


def box(parent: Element, name: str, note: str, share: float | None) -> None:
    """Draws a named box around the origin."""
    add(parent, "rect", x=-WIDTH / 2, y=-HEIGHT / 2, width=WIDTH, height=HEIGHT, rx=3, fill=shade(share))
    write(parent, lines_of(name, 3), lines_of(note, 1, 22) if note else [], 0, 0)


def canvas() -> Element:
    """Makes an empty drawing."""
    return Element("svg")


def finished(root: Element, title: str, width: float, height: float) -> Sheet:
    """Finishes a sheet. It may shrink by a third to fit the page, and then scrolls."""
    width = width + 2 * _MARGIN
    height = height + 2 * _MARGIN
    root.attrib |= {
        "viewBox": f"{-_MARGIN} {-_MARGIN} {width:g} {height:g}",
        "width": f"{width:g}",
        "style": f"--least: {2 * width / 3:.0f}px",
        "role": "group",
        "aria-label": printable(title),
    }
    return Sheet(title, tostring(root, encoding="unicode"))
