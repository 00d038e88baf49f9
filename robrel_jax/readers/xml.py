"""XML into a tree, with no entity expanded and nothing fetched."""

import codecs
import re
from pathlib import Path
from typing import TypeAlias

from lxml import etree

from robrel_jax.errors import InputError
from robrel_jax.readers.text import read_text, unpacked

Element: TypeAlias = etree._Element

MAX_BYTES = 200_000_000
ORIGIN = "{robrel}file"  # marks what came from another file
DESCRIPTIONS = ("label", "attributes")
_DECLARATION = re.compile(r"\s*<\?xml[^>]*\?>")


def _declared_encoding(path: Path) -> str | None:
    """Gives a declared code page. UTF-8 and UTF-16 show in the bytes, which editors change without the declaration."""
    with path.open("rb") as file:
        match = re.match(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w-]+)""", file.read(200))
    try:
        name = codecs.lookup(match[1].decode()).name if match else "utf"
    except LookupError:
        return None
    return None if name.startswith(("utf", "ascii")) else name


def xml_text(path: Path, limit: int) -> str:
    """Reads an XML file, which gzip may have packed, as text."""
    with unpacked(path, limit) as plain:
        return read_text(plain, limit, _declared_encoding(plain))


def parse_xml(text: str, name: str) -> Element:
    """Parses XML and gives its root element. Tags lose their namespaces."""
    if declaration := _DECLARATION.match(text):
        text = "\n" * declaration[0].count("\n") + text[declaration.end() :]
    start = text.find("<!ENTITY")
    if start >= 0 and 0 <= text.find("<!DOCTYPE") < start:
        line = text.count("\n", 0, start) + 1
        raise InputError(f"{name}, line {line}: XML entities are not expanded. Write their text in their place.")
    parser = etree.XMLParser(
        resolve_entities=False, no_network=True, load_dtd=False, remove_comments=True, remove_pis=True
    )
    try:
        root = etree.fromstring(text.encode(), parser, base_url=name)
    except etree.XMLSyntaxError as error:
        raise InputError(f"{name}, line {error.lineno}: this is not well-formed XML ({error.msg}).") from None
    for fault in parser.error_log:
        if "ENTITY" in fault.type_name:
            raise InputError(f"{name}, line {fault.line}: XML entities are not expanded ({fault.message}).")
    for element in root.iter(etree.Element) if "xml" in text else ():  # as in xmlns, and the prefix xml
        if element.tag[0] == "{":
            element.tag = etree.QName(element).localname
    return root


def origin(element: Element) -> str | None:
    """Gives the included file that an element came from."""
    while element is not None and not element.get(ORIGIN):
        element = element.getparent()
    return None if element is None else element.get(ORIGIN)


def place(element: Element) -> str:
    """Names an element's file and line."""
    return f"{origin(element) or element.getroottree().docinfo.URL}, line {element.sourceline}"


def fault(element: Element, message: str) -> InputError:
    """Makes an error that names an element's file and line."""
    return InputError(f"{place(element)}: {message}")


def attribute(element: Element, name: str, default: str | None = None) -> str:
    """Gives an attribute, or an error if it is missing and has no default."""
    value = (element.get(name) or "").strip() or default
    if not value:
        raise fault(element, f"<{element.tag}> needs the attribute {name}.")
    return value


def content(element: Element) -> list[Element]:
    """Gives the children, without those that only describe."""
    return [child for child in element if child.tag not in DESCRIPTIONS]


def only_child(element: Element) -> Element:
    """Gives the one formula or expression that an element holds."""
    children = content(element)
    if len(children) != 1:
        raise fault(element, f"<{element.tag}> holds {len(children)} formulas or expressions; it needs exactly one.")
    return children[0]
