"""A table of parameters, one to a row: its records and its set of priors, or a value."""

import re

import numpy as np

from robrel_jax.checks import NON_NEGATIVE
from robrel_jax.errors import InputError, listing, warn
from robrel_jax.readers import units
from robrel_jax.readers.columns import Columns, counted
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
    records = {key: row[key] for key in ("failures", "demands", "exposure") if key in row}
    if value is not None and mean is None and strength is None and not records:
        return value
    if value is not None or mean is None or strength is None:
        raise InputError("it needs a mean and a strength with its records, or else a value alone.")
    return records | {"prior": {"mean": mean, "strength": strength}}


def _refuse_another_unit(table: Table, column: str) -> None:
    own, wanted = re.search(r"[\[(]\s*(\w+)\s*[\])]\s*$", column), units.in_hours(table.options.unit)
    if own and wanted and units.in_hours(own[1]) not in (None, wanted):
        raise InputError(
            f"{table.name}: {column!r} is not in the model's unit, {table.options.unit}, and nothing is converted. "
            "Give all exposures, rates and times in one unit."
        )


def read_parameters(columns: Columns) -> tuple[dict[str, object], str]:
    """And an account of them."""
    names = columns.need("name", *_NAMES)
    found = {role: column for role, usual in _USUAL.items() if (column := columns.take(role, columns.find(*usual)))}
    if not found:
        columns.need("mean", "mean")
    columns.require([names])
    table = columns.table
    for column in found.values():
        _refuse_another_unit(table, column)
    # Probabilities have no exposure and rates no demands, so these cells may be empty.
    values = {role: table.numbers(one, NON_NEGATIVE, found.values(), optional=True) for role, one in found.items()}
    rows, first = {}, dict[str, int]()
    for place, (name, line) in enumerate(zip(table.texts(names).tolist(), table.row_numbers().tolist(), strict=True)):
        try:
            if first.setdefault(name, line) != line:
                raise InputError(f"it was in row {first[name]} already. Add up its records in one row.")
            rows[name] = _keys({role: float(own[place]) for role, own in values.items() if not np.isnan(own[place])})
        except InputError as error:
            raise InputError(f"{table.name}, row {line}, parameter {name!r}: {error}") from None
    if others := table.holding_numbers(columns.free):
        warn(
            f"{table.name}: these columns hold numbers, but are not used: {listing(map(repr, others))}. Name "
            "the role of each under `columns`, or list it in columns.unused."
        )
    return rows, columns.account(counted(len(rows), "parameter"), None)
