"""Where a model comes from: its file, and the files that it names."""

import json
import tomllib
from collections.abc import Collection, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from robrel_jax.conjugate.records import as_records
from robrel_jax.errors import InputError, tell_of_reading
from robrel_jax.labels import aligned
from robrel_jax.priors.sets import Interval, PriorSet, Simplex
from robrel_jax.readers.text import FENCE, check_readable, digest, read_text
from robrel_jax.readers.units import FirstUnit
from robrel_jax.study.schema import Document, TableName, TableSpec

if TYPE_CHECKING:
    from robrel_jax.readers.columns import Columns
    from robrel_jax.readers.open_psa_files import Folder

MAX_MODEL_BYTES = 20_000_000
MAX_TABLE_BYTES = 500_000_000

# A model file, an Open-PSA file or several, or what a model file would hold.
Model = str | PathLike[str] | Sequence[str | PathLike[str]] | Mapping[str, object]


def _with_keys(key: object, value: object) -> object:
    """Writes the records of a rate as the keys that a model file has for them under this key."""
    records = as_records(value)
    if records is None:
        return value
    count, time = ("repairs", "downtime") if key == "repair_rate" else ("failures", "exposure")
    return {count: records.count, time: records.time, "prior": records.prior}


def _plain(value: Any, depth: int = 0) -> Any:
    """Turns a mapping from Python, with its sets, arrays, columns and paths, into what a model file would give."""
    if depth > 100:
        raise InputError("The model is nested more than 100 deep. Name the inner gates.")
    if isinstance(value, Interval | Simplex):
        lower, upper = np.broadcast_arrays(*(_plain(end) for end in aligned((value.lower, value.upper))))
        return np.stack([lower, upper], axis=-1).tolist()
    if isinstance(value, PriorSet):
        return {"mean": _plain(value.mean), "strength": _plain(value.strength)}
    if isinstance(value, Mapping):
        value = aligned(value) if "counts" in value or "weights" in value else value
        return {str(key): _plain(_with_keys(key, item), depth + 1) for key, item in value.items()}
    if hasattr(value, "to_list") or hasattr(value, "tolist"):
        return (getattr(value, "to_list", None) or value.tolist)()
    if isinstance(value, list | tuple):
        return [_plain(item, depth + 1) for item in value]
    return str(Path(value)) if isinstance(value, PathLike) else value


def _unfenced(text: str) -> str:
    """Removes the fences of a Markdown code block around the text, and keeps its lines in their places."""
    lines = text.rstrip().split("\n")
    first = next((i for i, line in enumerate(lines) if line.strip()), 0)
    fenced = first < len(lines) - 1 and FENCE.fullmatch(lines[first]) and FENCE.fullmatch(lines[-1])
    return "\n" * (first + 1) + "\n".join(lines[first + 1 : -1]) if fenced else text


def _likely_fix(text: str) -> str:
    """Suggests a mend for the ways in which word processors and Windows spoil TOML."""
    if "\u00a0" in text:
        return " Replace its no-break spaces with plain ones."
    if "“" in text or "”" in text:
        return " Use straight quotation marks."
    return " A Windows path needs single quotation marks, or forward slashes." if "\\" in text else ""


class Source:
    """Holds a model's document, finds the files that it names, and keeps their provenance."""

    def __init__(self, model: Model, changes: Mapping[str, object] | None = None) -> None:
        """Reads the model. Those of the `changes` that are not None take the place of its own keys."""
        self.folder = Path()
        self.name = "the model"
        self.digests: dict[str, str] = {}
        self.accounts: list[str] = []  # of what was taken from each table
        self.first_unit = FirstUnit()
        self._own_folder: Path | None = None  # of the model file, if there is one
        self.document = self._read(model) | {key: value for key, value in (changes or {}).items() if value is not None}

    def _read(self, model: Model) -> Document:
        if isinstance(model, Mapping):
            return dict(_plain(model))
        if not isinstance(model, str | PathLike | Sequence):
            raise InputError(f"The model must be a path, a list of paths or a dict, not {type(model).__name__}.")
        paths = [Path(model)] if isinstance(model, str | PathLike) else [Path(path) for path in model]
        if len(paths) == 1 and (paths[0] / "model.toml").is_file():
            paths = [paths[0] / "model.toml"]
        if paths and all(path.name.lower().removesuffix(".gz").endswith((".xml", ".opsa", ".mef")) for path in paths):
            self.name = paths[0].name
            return {"kind": "fault-tree", "tree": list(map(str, paths))}
        if len(paths) != 1:
            raise InputError("Give one model file, or any number of Open-PSA .xml files.")
        self.folder = paths[0].parent
        self._own_folder = paths[0].parent
        self.name = str(paths[0])
        text = _unfenced(read_text(paths[0], MAX_MODEL_BYTES))
        self.digests[paths[0].name] = digest(paths[0])
        try:
            return dict(_plain(tomllib.loads(text)))
        except RecursionError:
            raise InputError(f"{self.name} is nested more than 100 deep. Name the inner gates.") from None
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"{self.name} is not valid TOML: {error}.{_likely_fix(text)}") from None

    def file(self, name: str) -> Path:
        """Finds a file that the model names, and enters it in the provenance."""
        if "\0" in name:
            raise InputError(f"{name!r} cannot be the name of a file.")
        path = self.folder / name
        if not path.exists() and (portable := self.folder / name.replace("\\", "/")).exists():
            path = portable
        check_readable(path, MAX_TABLE_BYTES)
        self.digests[name] = digest(path)
        return path

    def for_includes(self) -> "Folder":
        """Gives the folder that Open-PSA includes may come from, and enters each in the provenance."""
        from robrel_jax.readers.open_psa_files import Folder

        def enter(path: Path) -> None:
            home = self.folder.resolve()
            self.file(path.relative_to(home).as_posix() if path.is_relative_to(home) else str(path))

        return Folder(self._own_folder, enter)

    def table(
        self,
        reference: TableName,
        spec: TableSpec,
        named: Mapping[str, str],
        unused: Collection[str],
        expected: Collection[str] = (),
    ) -> "Columns":
        """Reads a table. `named` are the columns that the model gives a role, and `expected` other likely names."""
        from robrel_jax.readers.columns import Choices, Columns
        from robrel_jax.readers.table import TableOptions
        from robrel_jax.readers.table_files import read_table

        name, sheet = (reference, spec.sheet) if isinstance(reference, str) else (reference.file, reference.sheet)
        options = TableOptions(
            sheet, spec.decimal, spec.dates, spec.encoding, spec.skip_empty, spec.unit, self.first_unit
        )
        table = read_table(self.file(name), options, [*named.values(), *expected])
        return Columns(table, Choices(named, unused, spec.failed_values))

    def account(self, line: str) -> None:
        """Says what was taken from a table, or from the sources of a prior."""
        if line not in self.accounts:
            self.accounts.append(line)
            tell_of_reading(line)

    def listing(self) -> list[tuple[str, str]]:
        """Gives every key and its value, for a report."""

        def walk(prefix: str, value: object) -> list[tuple[str, str]]:
            if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
                value = dict(enumerate(value))
            if isinstance(value, dict):
                return [row for key, item in value.items() for row in walk(f"{prefix}{key}.", item)]
            text = value if isinstance(value, str) else json.dumps(value, default=str, ensure_ascii=False)
            return [(prefix[:-1], text.replace("Infinity", "inf") if len(text) < 1000 else text[:1000] + " …")]

        return walk("", self.document)
