"""Opens files as text, and says why one cannot be read."""

import codecs
import gzip
import hashlib
import math
import re
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TextIO

from charset_normalizer import CharsetMatch, from_bytes

from robrel_jax.errors import InputError, suggest, warn

_UNICODE = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_CODE_PAGES = ["cp1252", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gbk", "cp949", "big5"]
_SAMPLE = 32_000_000  # bytes, from which the encoding is told
_BLOCK = 1 << 20
FENCE = re.compile(r"\s*(`{3,}|~{3,})[\w -]*\s*")  # of a Markdown code block


def check_readable(path: Path, limit: int) -> None:
    """Refuses a path that is not a readable file of at most `limit` bytes."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        if not path.exists():
            nearby = [other.name for other in path.parent.glob("*") if other.suffix.lower() == path.suffix.lower()]
            raise InputError(f"{path} does not exist. {suggest(path.name, nearby) if nearby else 'Check the path.'}")
        if not path.is_file():
            raise InputError(f"{path} is not a regular file. Save the data to one.")
        size = path.stat().st_size
        if size > limit:
            raise InputError(f"{path} has {size / 1e6:,.0f} MB; the limit is {limit / 1e6:,.0f} MB. Split it.")
        path.open("rb").close()
    except (OSError, UnicodeError) as error:
        raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', error)}.") from None


@contextmanager
def unpacked(path: Path, limit: int) -> Iterator[Path]:
    """Gives the file itself or, if gzip packed it, a copy of its content. The limit holds for both."""
    check_readable(path, limit)
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    if not packed:
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="robrel-") as folder:
        try:
            with gzip.open(path) as source, (copy := Path(folder) / path.name).open("wb") as target:
                while block := source.read(_BLOCK):
                    if target.tell() + len(block) > limit:
                        raise InputError(f"{path} unpacks to over {limit / 1e6:,.0f} MB, which is the limit. Split it.")
                    target.write(block)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path} cannot be unpacked ({error}). Pack it again.") from None
        try:
            yield copy
        except InputError as error:
            raise InputError(str(error).replace(str(copy), str(path))) from None


def digest(path: Path) -> str:
    """Gives the SHA-256 digest of a file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _preference(reading: CharsetMatch, likely: str) -> tuple[bool, bool]:
    """Ranks a reading.

    A few accents are too little for the library's scores, so UTF-8 comes first, then the likely page.
    """
    is_likely = likely in map(_canonical, reading.could_be_from_charset) and reading.chaos < 0.8
    return reading.encoding != "utf_8", not is_likely


def _canonical(encoding: str) -> str:
    try:
        return codecs.lookup(encoding).name
    except LookupError:
        raise InputError(f"encoding is {encoding!r}, which is unknown. Try 'utf-8' or 'cp1252'.") from None


@contextmanager
def open_text(path: Path, code_page: str | None = None) -> Iterator[TextIO]:
    """Opens a text file. If it is not Unicode, it is read in the `code_page`, or else in one that is guessed."""
    likely = _canonical(code_page or _CODE_PAGES[0])
    with path.open("rb") as file:
        sample = file.read(_SAMPLE)
    # A sample that stops short must not end within a character.
    sample = sample.rstrip(bytes(range(128, 256))) if len(sample) == _SAMPLE else sample
    readings = from_bytes(sample, cp_isolation=_UNICODE + ([likely] if code_page else _CODE_PAGES), threshold=math.inf)
    texts = [reading for reading in readings if "\0" not in str(reading)]
    if not texts:
        raise InputError(f"{path} is not text{f' in {code_page}' if code_page else ''}. Save it as UTF-8.")
    encoding = min(texts, key=partial(_preference, likely=likely)).encoding.replace("utf_8", "utf-8-sig")
    if not code_page and not encoding.startswith("utf"):
        warn(f"{path.name} is not in UTF-8, and was read as {encoding}. If names look wrong, save it as UTF-8.")
    try:
        with path.open(encoding=encoding) as text:
            yield text
    except UnicodeError:
        raise InputError(f"{path} is not text in {encoding} throughout. Save it as UTF-8.") from None


def read_text(path: Path, limit: int, code_page: str | None = None) -> str:
    """Reads a whole text file, without the marks that some editors put at its ends."""
    check_readable(path, limit)
    with open_text(path, code_page) as text:
        return text.read().lstrip("\ufeff").rstrip("\x1a")
