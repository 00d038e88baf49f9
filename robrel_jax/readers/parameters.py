"""A table of parameters, one to a row: its records and its set of priors, or a value. Or one source to a row."""

from collections.abc import Mapping
from typing import NamedTuple
from unicodedata import normalize

import numpy as np
import polars as pl

from robrel_jax.checks import NON_NEGATIVE
from robrel_jax.errors import InputError, listing, located
from robrel_jax.readers import cells, measures, units
from robrel_jax.readers.columns import UNIT_COLUMNS, Columns, counted
from robrel_jax.readers.grid import folded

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
_PER_TIME = ("mean", "value", "p05", "p95")  # how the roles begin that hold a rate, in a row of a rate
_IN_TIME = ("exposure", "strength")
HEADERS = (*_NAMES, *_USUAL)

Span = float | list[float]
Cited = tuple[dict[str, float], list[dict[str, object]]]


class Parameters(NamedTuple):
    """Holds a table's parameters. A fault counts only once its parameter is used."""

    keys: dict[str, object]  # as a model file would give them
    faults: dict[str, str]
    rates: set[str]  # the plain values whose unit says that they are rates
    account: str


class _Row(NamedTuple):
    numbers: dict[str, float]  # by role
    faults: list[str]


def _span(row: dict[str, float], role: str) -> Span | None:
    given = [key for key in (role, f"{role}_lower", f"{role}_upper") if key in row]
    if given not in ([], [role], [f"{role}_lower", f"{role}_upper"]):
        raise InputError(f"it has {listing(given)}. Give either {role}, or both {role}_lower and {role}_upper.")
    return None if not given else row[role] if role in row else [row[key] for key in given]


def _require_whole_records(records: Mapping[str, float]) -> None:
    sizes = [key for key in ("demands", "exposure") if key in records]
    if sizes and "failures" not in records:
        raise InputError(f"it has {sizes[0]}, but its failures are empty. If there were none, write 0.")
    if len(sizes) != ("failures" in records):
        raise InputError("its failures need either demands or an exposure beside them.")


def _keys(row: dict[str, float]) -> object:
    """Turns a row into the keys that a model file would give."""
    mean, strength, value = (_span(row, role) for role in _STEMS)
    records = {key: row[key] for key in _RECORDS if key in row}
    if value is not None and mean is None and strength is None and not records:
        return value
    if value is not None or mean is None or strength is None:
        raise InputError("it needs a mean and a strength with its records, or else a value alone. " + _A_SOURCE)
    _require_whole_records(records)
    return records | {"prior": {"mean": mean, "strength": strength}}


def _is_source(row: dict[str, float]) -> bool:
    return not row.keys().isdisjoint(_OF_SOURCES)


def _with_source(known: Cited, row: dict[str, float], name: str) -> Cited:
    """Gives the records and the sources of a parameter, after one more of its rows."""
    figures = {key: value for key, value in row.items() if key not in _RECORDS}
    if set(figures) not in ({"mean", "error_factor"}, {"p05", "p95"}):
        raise InputError(f"it has {listing(figures)}. {_A_SOURCE} List other columns in columns.unused.")
    records = {key: row[key] for key in _RECORDS if key in row} | known[0]
    sources = known[1]
    if clash := [key for key, value in records.items() if row.get(key, value) != value]:
        raise InputError(f"its rows differ in {clash[0]}. Give its records once, or the same beside each source.")
    return records, [*sources, {**figures, "name": name}]


def _take_roles(columns: Columns) -> dict[str, str]:
    """Gives the column of each role that holds numbers."""

    def taken(usual: Mapping[str, tuple[str, ...]]) -> dict[str, str]:
        return {role: column for role, names in usual.items() if (column := columns.take(role, columns.find(*names)))}

    table = columns.table
    roles = taken(_USUAL)
    columns.take("unit", columns.find(*UNIT_COLUMNS))
    settling = [~cells.is_empty(table.text(roles[role])) for role in roles if role.startswith(("strength", "value"))]
    # Where every row has a strength or a value, a column of error factors is only a remark.
    if settling and table.gather(pl.any_horizontal(settling).all()).item():
        columns.leave_unused(*(name for names in _OF_SOURCES.values() for name in names))
    else:
        roles |= taken(_OF_SOURCES)
        columns.take("source", columns.find("source", "handbook", "reference"))
    if not roles:
        columns.need("mean", "mean")
    return roles


def _units_of(columns: Columns, roles: Mapping[str, str], role: str) -> pl.Expr:
    """Gives the unit of each of a role's cells that is part of a rate. It is that of the exposure if it has none."""
    table, wanted = columns.table, columns.table.options.unit
    if role.startswith("value"):
        stated = columns.stated_units(roles[role], wanted)
        texts = table.frame.with_columns(stated.alias("\0")).select("\0").unique().collect().to_series()
        of_time = [text for text in texts if (unit := units.parse(text)) and unit.measure != "demands"]
        return pl.when(stated.is_in(of_time)).then(stated)
    if "exposure" not in roles:
        return pl.lit(None, pl.String)
    has_exposure = ~cells.is_empty(table.text(roles["exposure"]))
    # A parameter with several sources may give its records in any one of its rows.
    names = table.text(columns.roles["name"])
    of_exposure = pl.when(has_exposure).then(columns.stated_units(roles["exposure"], wanted)).drop_nulls().first()
    stated = columns.stated_units(roles[role], wanted, otherwise=of_exposure.over(names))
    return pl.when(has_exposure.any().over(names)).then(stated)


def _unclear_rate(text: str | None, wanted: str | None) -> str | None:
    """Says why a value's unit is unclear, if it is.

    A value "in years" may be a time or a rate, and "/d" is per demand as often as per day.
    """
    unit = units.parse(text)
    if text is None or unit is None or wanted is None or (unit.inverse and not text.lower().endswith("/d")):
        return None
    if units.size_in(text, wanted) == 1:
        return None
    return f'its value has the unit {text!r}, which is not clear. For a rate write "per day", "per year" or the like.'


def _rows(columns: Columns, roles: Mapping[str, str]) -> tuple[list[_Row], np.ndarray]:
    """Gives what each row has of the roles, in the model's unit, and whether its value has the unit of a rate."""
    table, wanted = columns.table, columns.table.options.unit
    rows = [_Row({}, []) for _ in range(table.height)]
    is_rate = np.zeros(table.height, dtype=bool)
    for role, column in roles.items():
        measured = role.startswith((*_PER_TIME, *_IN_TIME))
        parsed = table.number_columns([column], roles.values(), measured)[0]
        if measured:
            stated = _units_of(columns, roles, role)
            sizes = measures.sizes_of(table, column, stated, wanted, inverse=role.startswith(_PER_TIME))
            parsed = measures.converted(parsed, sizes)
        # Probabilities have no exposure and rates no demands, so these cells may be empty.
        values, faults = table.values_and_faults(column, parsed, NON_NEGATIVE.wording, NON_NEGATIVE, optional=True)
        for place, message in faults:
            rows[place].faults.append(message)
        filled = np.flatnonzero(~np.isnan(values)).tolist()
        for place in filled:
            rows[place].numbers[role] = float(values[place])
        if role.startswith("value"):
            texts = table.frame.with_columns(stated.alias("\0")).collect()["\0"]
            lines = table.row_numbers()
            for place in filled:
                unit = units.parse(texts[place])
                is_rate[place] = bool(unit and unit.inverse)
                if fault := _unclear_rate(texts[place], wanted):
                    rows[place].faults.append(f"{table.name}, row {lines[place]}: {fault}")
    return rows, is_rate


class _Gatherer:
    """Puts the rows together by their names."""

    def __init__(self) -> None:
        self.keys = dict[str, object]()
        self.first_lines = dict[str, int]()
        self.cited = dict[str, Cited]()
        self._spellings = dict[str, str]()

    def add(self, name: str, line: int, row: dict[str, float], source: str | None) -> None:
        """Adds a row, which is a parameter of its own or one more source of a parameter."""
        if self.first_lines.setdefault(name, line) != line and not (name in self.cited and _is_source(row)):
            raise InputError(f"it was in row {self.first_lines[name]} already. Add up its records in one row.")
        if not _is_source(row):
            self.keys[name] = _keys(row)
            return
        records, sources = _with_source(self.cited.get(name, ({}, [])), row, source or f"row {line}")
        self.cited[name], self.keys[name] = (records, sources), {**records, "prior": sources}

    def refuse_twin(self, name: str) -> None:
        """Refuses a name that is nearly another.

        A source that went to a misspelt twin would leave the set too narrow.
        """
        twin = self._spellings.setdefault(folded(normalize("NFKC", name)).strip(".,;:"), name)
        if twin != name:
            raise InputError(f"row {self.first_lines[twin]} has {twin!r}. Spell them alike, or further apart.")


def read_parameters(columns: Columns) -> Parameters:
    """Reads a table of parameters."""
    name_column = columns.need("name", *_NAMES)
    columns.require([name_column])
    roles = _take_roles(columns)
    table = columns.table
    columns.refuse_unused({})
    rows, is_rate = _rows(columns, roles)
    names = table.texts(name_column).tolist()
    lines = table.row_numbers()
    origin = columns.roles.get("source")
    sources = table.gather(table.text(origin)).to_series() if origin else [None] * len(rows)
    gathered = _Gatherer()
    faults = dict[str, str]()
    for row, name, line, source in zip(rows, names, lines.tolist(), sources, strict=True):
        place = f"{table.name}, row {line}, parameter {name!r}"
        for fault in row.faults:
            faults.setdefault(name, fault)
        try:
            gathered.add(name, line, row.numbers, source)
        except InputError as error:
            faults.setdefault(name, f"{place}: {error}")
        if _is_source(row.numbers):
            with located(place):
                gathered.refuse_twin(name)
    for name, (records, _) in gathered.cited.items():
        try:
            _require_whole_records(records)
        except InputError as error:
            faults.setdefault(name, f"{table.name}, row {gathered.first_lines[name]}, parameter {name!r}: {error}")
    keys = {name: gathered.keys[name] for name in gathered.keys if name not in faults}
    rates = {name for name, flag in zip(names, is_rate, strict=True) if flag}
    return Parameters(keys, faults, rates, columns.account(counted(len(set(names)), "parameter"), None))
