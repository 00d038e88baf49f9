"""A table of parameters, one to a row: its records and its set of priors, or a value. Or one source to a row."""

import re
from collections.abc import Iterator, Mapping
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
Cited = tuple[dict[str, float], list[dict[str, object]]]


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


def _with_source(known: Cited, row: dict[str, float], name: str) -> Cited:
    """The records and the sources of a parameter, after one more of its rows."""
    figures = {key: value for key, value in row.items() if key not in _RECORDS}
    if set(figures) not in ({"mean", "error_factor"}, {"p05", "p95"}):
        raise InputError(f"it has {listing(figures)}. {_A_SOURCE} List other columns in columns.unused.")
    records, sources = {key: row[key] for key in _RECORDS if key in row} | known[0], known[1]
    if clash := [key for key, value in records.items() if row.get(key, value) != value]:
        raise InputError(f"its rows differ in {clash[0]}. Give its records once, or the same beside each source.")
    return records, [*sources, {**figures, "name": name}]


def _refuse_another_unit(table: Table, column: str) -> None:
    own, wanted = re.search(r"[\[(]\s*(\w+)\s*[\])]\s*$", column), units.in_hours(table.options.unit)
    if own and wanted and units.in_hours(own[1]) not in (None, wanted):
        raise InputError(
            f"{table.name}: {column!r} is not in the model's unit, {table.options.unit}, and nothing is converted. "
            "Give all exposures, rates and times in one unit."
        )


def _numbers(columns: Columns, usual: Mapping[str, tuple[str, ...]]) -> list[dict[str, float]]:
    """For each row, what it has of these roles."""
    table = columns.table
    found = {role: column for role, own in usual.items() if (column := columns.take(role, columns.find(*own)))}
    for column in found.values():
        _refuse_another_unit(table, column)
    # Probabilities have no exposure and rates no demands, so these cells may be empty.
    beside = [column for role, column in columns.roles.items() if role in _USUAL or role in usual]
    values = {role: table.numbers(one, NON_NEGATIVE, beside, optional=True) for role, one in found.items()}
    return [{role: float(own[i]) for role, own in values.items() if not np.isnan(own[i])} for i in range(table.height)]


def _rows(columns: Columns) -> Iterator[tuple[dict[str, float], str | None]]:
    """Each with the name of its source, if it has one."""
    rows, table, origin = _numbers(columns, _USUAL), columns.table, None
    # Where every row has a strength or a value, a column of error factors is only a remark.
    if not all(any(role.startswith(("strength", "value")) for role in row) for row in rows):
        rows = [row | more for row, more in zip(rows, _numbers(columns, _OF_SOURCES), strict=True)]
        origin = columns.take("source", columns.find("source", "handbook", "reference"))
    if columns.roles.keys().isdisjoint([*_USUAL, *_OF_SOURCES]):
        columns.need("mean", "mean")
    return zip(rows, table.gather(table.text(origin)).to_series() if origin else [None] * len(rows), strict=True)


def read_parameters(columns: Columns) -> tuple[dict[str, object], str]:
    """And an account of them."""
    columns.require([names := columns.need("name", *_NAMES)])
    table = columns.table
    rows, first, cited, spellings = dict[str, object](), dict[str, int](), dict[str, Cited](), dict[str, str]()
    lines = _rows(columns), table.texts(names).tolist(), table.row_numbers().tolist()
    for (row, source), name, line in zip(*lines, strict=True):
        try:
            if first.setdefault(name, line) != line and not (name in cited and _is_source(row)):
                raise InputError(f"it was in row {first[name]} already. Add up its records in one row.")
            if not _is_source(row):
                rows[name] = _keys(row)
                continue
            # A source that went to a misspelt twin would leave the set too narrow.
            if (twin := spellings.setdefault(folded(normalize("NFKC", name)).strip(".,;:"), name)) != name:
                raise InputError(f"row {first[twin]} has {twin!r}. Spell them alike, or further apart.")
            cited[name] = records, sources = _with_source(cited.get(name, ({}, [])), row, source or f"row {line}")
            rows[name] = {**records, "prior": sources}
        except InputError as error:
            raise InputError(f"{table.name}, row {line}, parameter {name!r}: {error}") from None
    if others := table.holding_numbers(columns.free):
        warn(
            f"{table.name}: these columns hold numbers, but are not used: {listing(map(repr, others))}. Name "
            "the role of each under `columns`, or list it in columns.unused."
        )
    return rows, columns.account(counted(len(rows), "parameter"), None)
