"""Open-PSA files as checked trees of elements, with their includes in place."""

import difflib
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from robrel_jax.errors import located, suggest, warn
from robrel_jax.readers.open_psa_names import CHANGING, EVENT_TREES, EVENTS, LEFT_OUT
from robrel_jax.readers.open_psa_units import TIMES, UNITS
from robrel_jax.readers.xml import (
    DESCRIPTIONS,
    MAX_BYTES,
    ORIGIN,
    Element,
    content,
    fault,
    origin,
    parse_xml,
    place,
    xml_text,
)

MAX_INCLUDES, MAX_DEPTH = 10_000, 256
_MOST_NESTED = 32
_ROOTS = ("opsa-mef", "open-psa")
_NAMED = ("define-fault-tree", "define-component", "model-data", *(f"define-{kind}" for kind in EVENTS))
_ROLE = {"role": ("public", "private")}
# The attributes that bear on a result: for each tag that may have one, its values, or None if it holds a number.
_ATTRIBUTES: dict[str, dict[str, tuple[str, ...] | None]] = {
    **{tag: {**_ROLE} for tag in _NAMED},
    "define-parameter": {**_ROLE, "unit": UNITS},
    "define-CCF-group": {**_ROLE, "model": None},
    "parameter": {"unit": UNITS},
    "system-mission-time": {"unit": tuple(TIMES)},
    "event": {"type": ("event", *EVENTS)},
    "atleast": {"min": None},
    "cardinality": {"min": None, "max": None},
    "factor": {"level": None},
}
_PLAIN = {"name", "value"}
_MEANINGFUL = sorted({name for of_tag in _ATTRIBUTES.values() for name in of_tag})
# Only plain paths are followed, since a full XPath can take any time.
_STEP = r"""(\*|[\w-]+)(\[(\d+|@[\w-]+\s*=\s*('[^']*'|"[^"]*"))\])?"""
_POINTER = re.compile(rf"xpointer\(\s*(//?{_STEP}(/{_STEP})*)\s*\)")


class Folder(NamedTuple):
    """Holds the model file's folder, and a function that is told of each included file."""

    path: Path | None = None
    on_include: Callable[[Path], object] = lambda _: None


def _in_fault_trees(elements: list[Element]) -> list[Element]:
    apart = {*DESCRIPTIONS, *LEFT_OUT, *CHANGING, *EVENT_TREES}
    return [
        element for element in elements if apart.isdisjoint(outer.tag for outer in (element, *element.iterancestors()))
    ]


def _check_attributes(element: Element, unknown: dict[str, str]) -> None:
    allowed = _ATTRIBUTES.get(element.tag, {})
    for name, value in element.items():
        if name in allowed:
            choices = allowed[name]
            if choices and value.strip() not in choices:
                raise fault(element, f"{name} is {value!r}, which is not valid. {suggest(value, choices)}")
        elif name not in _PLAIN and not name.startswith("{"):
            if difflib.get_close_matches(name.lower(), _MEANINGFUL, 1, 0.8):
                raise fault(element, f"<{element.tag}> has no attribute {name}. {suggest(name, ['name', *allowed])}")
            unknown.setdefault(name, place(element))


def _selected(include: Element, root: Element) -> list[Element]:
    pointer = (include.get("xpointer") or "").strip()
    if steps := re.fullmatch(r"element\(((/\d+)+)\)", pointer):
        selected = root.xpath(re.sub(r"\d+", r"*[\g<0>]", steps[1]))
    elif path := _POINTER.fullmatch(pointer):
        selected = root.xpath(path[1])
    elif pointer:
        raise fault(include, f"xpointer is {pointer!r}; it must be a plain path, such as 'xpointer(/opsa-mef/*)'.")
    else:
        selected = [root]
    if not selected:
        raise fault(include, f"xpointer is {pointer!r}, which selects nothing in that file.")
    return [part for element in selected for part in (content(element) if element.tag in _ROOTS else [element])]


class _Includes:
    """Follows the includes of one file, within its own folder or the model file's."""

    def __init__(self, path: Path, folder: Folder) -> None:
        self._homes = [home.resolve() for home in (path.parent, folder.path) if home is not None]
        self._on_include, self._count, self._size = folder.on_include, 0, 0

    def _target(self, include: Element, chain: tuple[Path, ...]) -> Path:
        if include.get("parse", "xml") != "xml":
            raise fault(include, "only XML can be included. Remove the attribute parse.")
        name = (include.get("file") or unquote(include.get("href") or "")).strip().replace("\\", "/")
        if not name:
            raise fault(include, "<include> needs the attribute file, or href.")
        if re.match(r"[A-Za-z][\w+.-]+:|//", name) or "\0" in name:
            raise fault(include, f"{name!r} is no local file, and nothing is fetched. Copy it to the model's folder.")
        try:
            path = (chain[-1].parent / name).resolve()
        except (OSError, RuntimeError) as error:
            raise fault(include, f"{name!r} cannot be read: {error}.") from None
        if not any(path.is_relative_to(home) for home in self._homes):
            raise fault(include, f"{name!r} lies outside the model's folder. Move it there, or list it under `tree`.")
        if path in [including.resolve() for including in chain]:
            raise fault(include, f"{name!r} includes itself. Remove one of the includes.")
        self._count += 1
        if self._count > MAX_INCLUDES or len(chain) > _MOST_NESTED:
            raise fault(include, f"the limit is {MAX_INCLUDES:,} includes, nested {_MOST_NESTED} deep.")
        return path

    def read(self, *chain: Path) -> Element:
        """Reads the last file of a chain in which each includes the next."""
        text = xml_text(chain[-1], MAX_BYTES - self._size)
        self._size += len(text)
        root = parse_xml(text, chain[-1].name)
        if root.tag == "include":
            raise fault(root, "an include cannot be the whole of a file. Name its target directly.")
        for element in root.iter("open-psa", "mission-time"):
            element.tag = "opsa-mef" if element.tag == "open-psa" else "system-mission-time"
        for include in root.xpath("//include[not(ancestor::include)]"):
            path = self._target(include, chain)
            with located(place(include)):
                inner = self.read(*chain, path)
            self._on_include(path)
            parts = _selected(include, inner)
            for part in parts:
                part.set(ORIGIN, origin(part) or path.name)
            for part in parts:
                include.addprevious(part)
            include.getparent().remove(include)
        return root


def read_file(path: Path, folder: Folder) -> Element:
    """Reads an Open-PSA file with its includes, and checks its root, its depth and its attributes."""
    root = _Includes(path, folder).read(path)
    if root.tag != "opsa-mef":
        raise fault(root, f"the root element is <{root.tag}>; an Open-PSA file has <opsa-mef>.")
    unknown: dict[str, str] = {}
    for element in _in_fault_trees(root.xpath("/*" * (MAX_DEPTH + 1))):
        raise fault(element, f"with its includes, the file passes a depth of {MAX_DEPTH}. Name the inner gates.")
    for element in _in_fault_trees([element for element in root.iter() if not _PLAIN.issuperset(element.keys())]):
        _check_attributes(element, unknown)
    for name, where in unknown.items():
        warn(f"{where}: the attribute {name} is not part of Open-PSA, and is not used.")
    return root
