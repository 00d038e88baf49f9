"""Finds out how a text file is encoded, and whether a file can be read at all."""

import codecs
import gzip
import hashlib
import re
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from robrel_jax.errors import InputError, suggest, warn

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp932", "gbk", "cp949", "big5"]
_BLOCK = 1 << 20
FENCE = re.compile(r"\s*(`{3,}|~{3,})[\w -]*\s*")  # of a Markdown code block


def check_readable(path: Path, limit: int) -> None:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        if not path.exists():
            nearby = [other.name for other in path.parent.glob("*") if other.suffix.lower() == path.suffix.lower()]
            raise InputError(f"{path} does not exist. {suggest(path.name, nearby) if nearby else 'Check the path.'}")
        if not path.is_file():
            raise InputError(f"{path} is not a regular file. Save the data to one.")
        if (size := path.stat().st_size) > limit:
            raise InputError(f"{path} has {size / 1e6:,.0f} MB; the limit is {limit / 1e6:,.0f} MB. Split it.")
        path.open("rb").close()
    except (OSError, UnicodeError) as error:
        raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', error)}.") from None


@contextmanager
def unpacked(path: Path, limit: int) -> Iterator[Path]:
    """The file itself, or if gzip packed it, a copy of its content. The limit holds for both."""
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
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _blocks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        yield from iter(partial(file.read, _BLOCK), b"")


def _decodes(path: Path, encoding: str) -> bool:
    try:
        return all("\0" not in text for text in codecs.iterdecode(_blocks(path), encoding))
    except UnicodeError:
        return False


def _code_page(path: Path) -> str:
    sample = next(block for block in _blocks(path) if not block.isascii())
    # Western text has its accents among plain letters; other scripts come in runs.
    if not re.search(rb"[\x80-\xff]{4}", sample) and _decodes(path, "cp1252"):
        return "cp1252"
    from charset_normalizer import from_bytes

    lines = b"\n".join(line for line in sample.splitlines() if not line.isascii())
    best = from_bytes(lines, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "latin-1"


def detect_encoding(path: Path, stated: str | None = None) -> str:
    head = next(_blocks(path), b"")[:4096]
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), stated)
    if encoding is None and head.count(0) > len(head) / 8:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding is None:
        if _decodes(path, "utf-8"):
            return "utf-8"
        if any(b"\0" in block for block in _blocks(path)):
            raise InputError(f"{path} is not text: it holds NUL bytes. Save it again as UTF-8.")
        encoding = _code_page(path)
        warn(f"{path.name} is not in UTF-8, and was read as {encoding}. If names look wrong, save it as UTF-8.")
    try:
        "".encode(encoding)
    except LookupError:
        raise InputError(f"encoding is {encoding!r}, which is unknown. Try 'utf-8' or 'cp1252'.") from None
    if not _decodes(path, encoding):
        raise InputError(f"{path} is not text in {encoding}. Save it as UTF-8.")
    return encoding


def read_text(path: Path, limit: int) -> str:
    check_readable(path, limit)
    return path.read_text(detect_encoding(path)).lstrip("\ufeff").rstrip("\x1a")
