"""A table of parameters, one to a row: its records and its set of priors, or a value. Or one source to a row."""

import re
from collections.abc import Mapping
from unicodedata import normalize

import numpy as np

from robrel_jax.checks import NON_NEGATIVE
from robrel_jax.errors import InputError, listing, warn
from robrel_jax.readers import units
from robrel_jax.readers.columns import Columns, counted
from robrel_jax.readers.grid import folded
from robrel_jax.readers.table import Table

_NAMES = ("name", "parameter", "parameter name", "id")
_STEMS = {
    "mean": ("mean", "prior mean"),
    "strength": ("strength", "prior strength"),
    "value": ("value", "probability"),
}
_ENDS = {"lower": ("lower", "low", "min", "0"), "upper": ("upper", "high", "max", "1")}
_USUAL = {"failures": ("failures",), "demands": ("demands",), "exposure": ("exposure",), **_STEMS}
_USUAL |= {
    f"{role}_{end}": tuple(name for stem in stems for word in words for name in (f"{stem} {word}", f"{word} {stem}"))
    for role, stems in _STEMS.items()
    for end, words in _ENDS.items()
}
_OF_SOURCES = {
    "error_factor": ("error factor", "ef"),
    "p05": ("p05", "p5", "5th percentile", "5th", "5"),
    "p95": ("p95", "95th percentile", "95th", "95"),
}
_A_SOURCE = "A source needs a mean and an error_factor, or p05 and p95."
_RECORDS = ("failures", "demands", "exposure")
HEADERS = (*_NAMES, *_USUAL)

Span = float | list[float]


def _span(row: dict[str, float], role: str) -> Span | None:
    given = [key for key in (role, f"{role}_lower", f"{role}_upper") if key in row]
    if given not in ([], [role], [f"{role}_lower", f"{role}_upper"]):
        raise InputError(f"it has {listing(given)}. Give either {role}, or both {role}_lower and {role}_upper.")
    return None if not given else row[role] if role in row else [row[key] for key in given]


def _keys(row: dict[str, float]) -> object:
    """As a model file would give them."""
    mean, strength, value = (_span(row, role) for role in _STEMS)
    records = {key: row[key] for key in _RECORDS if key in row}
    if value is not None and mean is None and strength is None and not records:
        return value
    if value is not None or mean is None or strength is None:
        raise InputError("it needs a mean and a strength with its records, or else a value alone. " + _A_SOURCE)
    return records | {"prior": {"mean": mean, "strength": strength}}


def _is_source(row: dict[str, float]) -> bool:
    return not row.keys().isdisjoint(_OF_SOURCES)


def _joined(rows: list[tuple[dict[str, float], str]]) -> object:
    """The keys of a parameter from the rows of its sources, each with its name."""
    records: dict[str, float] = {}
    for key, value in (item for row, _ in rows for item in row.items() if item[0] in _RECORDS):
        if records.setdefault(key, value) != value:
            raise InputError(f"its rows differ in {key}. Give its records once, or the same beside each source.")
    sources = [{key: one for key, one in row.items() if key not in _RECORDS} | {"name": name} for row, name in rows]
    return records | {"prior": sources}


def _refuse_unless_source(row: dict[str, float]) -> None:
    if set(figures := [key for key in row if key not in _RECORDS]) not in ({"mean", "error_factor"}, {"p05", "p95"}):
        raise InputError(f"it has {listing(figures)}. {_A_SOURCE} List other columns in columns.unused.")


def _refuse_another_unit(table: Table, column: str) -> None:
    own, wanted = re.search(r"[\[(]\s*(\w+)\s*[\])]\s*$", column), units.in_hours(table.options.unit)
    if own and wanted and units.in_hours(own[1]) not in (None, wanted):
        raise InputError(
            f"{table.name}: {column!r} is not in the model's unit, {table.options.unit}, and nothing is converted. "
            "Give all exposures, rates and times in one unit."
        )


def _taken(columns: Columns, usual: Mapping[str, tuple[str, ...]]) -> dict[str, str]:
    found = {role: column for role, own in usual.items() if (column := columns.take(role, columns.find(*own)))}
    for column in found.values():
        _refuse_another_unit(columns.table, column)
    return found


def _rows(table: Table, found: Mapping[str, str]) -> list[dict[str, float]]:
    # Probabilities have no exposure and rates no demands, so these cells may be empty.
    values = {role: table.numbers(one, NON_NEGATIVE, found.values(), optional=True) for role, one in found.items()}
    return [{role: float(own[i]) for role, own in values.items() if not np.isnan(own[i])} for i in range(table.height)]


def read_parameters(columns: Columns) -> tuple[dict[str, object], str]:
    """And an account of them."""
    names, found = columns.need("name", *_NAMES), _taken(columns, _USUAL)
    columns.require([names])
    table, origin = columns.table, None
    # Where every row has a strength or a value, a column of error factors is only a remark.
    if not all(any(role.startswith(("strength", "value")) for role in row) for row in _rows(table, found)):
        found |= (of_sources := _taken(columns, _OF_SOURCES))
        origin = columns.take("source", columns.find("source", "handbook", "reference")) if of_sources else None
    if not found:
        columns.need("mean", "mean")
    origins = table.gather(table.text(origin)).to_series().to_list() if origin else [None] * table.height
    rows, first, sources = {}, dict[str, int](), dict[str, list[tuple[dict[str, float], str]]]()
    spellings: dict[str, str] = {}
    lines = table.texts(names).tolist(), table.row_numbers().tolist(), _rows(table, found), origins
    for name, line, row, source in zip(*lines, strict=True):
        try:
            if first.setdefault(name, line) != line and not (name in sources and _is_source(row)):
                raise InputError(f"it was in row {first[name]} already. Add up its records in one row.")
            if _is_source(row):
                _refuse_unless_source(row)
                # A source that went to a misspelt twin would leave the set too narrow.
                if (twin := spellings.setdefault(folded(normalize("NFKC", name)).strip(".,;:"), name)) != name:
                    raise InputError(f"row {first[twin]} has {twin!r}. Spell them alike, or further apart.")
                sources.setdefault(name, []).append((row, source or f"row {line}"))
            rows[name] = _joined(sources[name]) if name in sources else _keys(row)
        except InputError as error:
            raise InputError(f"{table.name}, row {line}, parameter {name!r}: {error}") from None
    if others := table.holding_numbers(columns.free):
        warn(
            f"{table.name}: these columns hold numbers, but are not used: {listing(map(repr, others))}. Name "
            "the role of each under `columns`, or list it in columns.unused."
        )
    return rows, columns.account(counted(len(rows), "parameter"), None)
