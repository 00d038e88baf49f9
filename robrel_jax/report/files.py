"""Output that appears whole or not at all."""

import os
import uuid
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from robrel_jax.errors import InputError
from robrel_jax.readers.text import digest


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a temporary path to write to, which takes the place of `path` once the block ends well."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}. Choose another place.") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def for_spreadsheets(table: str) -> bytes:
    """Encodes CSV with the mark that makes Excel read it as UTF-8, where that matters."""
    return table.encode("utf-8" if table.isascii() else "utf-8-sig")


def write_all(folder: Path, contents: Mapping[str, str | bytes], inputs: Collection[str]) -> None:
    """Writes files by name, unless one would replace a file whose digest is among the `inputs`."""
    for path in (folder / name for name in contents):
        if path.is_file() and digest(path) in inputs:
            raise InputError(f"{path} is an input of this model, and would be overwritten. Choose another folder.")
    for name, content in contents.items():
        write(folder / name, content)


def write(path: Path, content: str | bytes) -> None:
    """Writes a file whole, or not at all."""
    with replacing(path) as draft:
        draft.write_bytes(content.encode() if isinstance(content, str) else content)
