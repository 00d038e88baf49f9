"""Reads a batch table: a wide one has a row for each asset, and a long one a row for each observation."""

import math
import re
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from difflib import get_close_matches
from functools import partial
from os import PathLike
from pathlib import Path

import polars as pl

from robrel_jax.batch.assets import Assets, length_groups
from robrel_jax.batch.output import writing
from robrel_jax.checks import COUNT
from robrel_jax.errors import InputError, collecting_warnings, listing, located, tell_of_reading
from robrel_jax.kinds import draft
from robrel_jax.readers import measures, units
from robrel_jax.readers.columns import Choices, Columns, counted
from robrel_jax.readers.grid import folded, plain_name
from robrel_jax.readers.repairs import repair_flags
from robrel_jax.readers.table import ROW, Table, TableOptions
from robrel_jax.readers.table_files import from_frame, read_table
from robrel_jax.study import LongTable
from robrel_jax.study.run import Draft, Study
from robrel_jax.study.source import Model

MAX_VALUES = 1_000_000  # of one asset
_ROWS_AT_ONCE = 2_000_000
_EARLIER_STARTS = 70  # years before the model's own start, to which an asset's year of two digits may reach
_RATES = r"(rate|\bmean|p05|p95)(\.\d)?$|^initiators\.[^.]+(\.\d)?$"  # paths whose unit is per that of the model
_NOT_MEASURED = r"^costs\.|(failures|demands|repairs|counts?|counts\.\d+)$"


def _fault(table: Table, column: str, bad: pl.Expr, wanted: str) -> pl.Expr:
    cell = pl.concat_str(pl.lit("'"), table.text(column), pl.lit("'")).fill_null("missing")
    return pl.when(bad).then(
        pl.concat_str(pl.lit("Row "), pl.col(ROW), pl.lit(f": {column} is "), cell, pl.lit(f"; it must be {wanted}."))
    )


def _targets(study: Study, table: Table, columns: list[str]) -> tuple[list[str], list[tuple[int, ...]]]:
    """Gives the columns that set numbers of the model, and the slots that each sets."""
    known = [*study.problem.inputs.paths, *study.problem.inputs.spans]
    alike = {folded(path): path for path in known}
    exact = len(alike) < len(known)
    # What might be a misspelt path is an error, whatever it holds.
    paths = {column: column if column in known else measures.without_brackets(column) for column in columns}
    strange = [column for column in columns if not get_close_matches(folded(paths[column]), alike, 1, 0.75)]
    remarks = set(strange) - set(table.without_remarks(strange))
    columns = [column for column in columns if column not in remarks]
    with located(table.name):
        targets = [
            study.problem.inputs.slots(path if exact else alike.get(folded(path), path))
            for path in map(paths.__getitem__, columns)
        ]
        slots = [slot for target in targets for slot in target]
        if len(set(slots)) < len(slots):
            twice = [
                column
                for column, target in zip(columns, targets, strict=True)
                if any(slots.count(slot) > 1 for slot in target)
            ]
            raise InputError(f"the columns {twice[0]!r} and {twice[1]!r} set the same number. Remove one.")
    return columns, targets


def _in_model_unit(table: Table, column: str, values: pl.Expr) -> pl.Expr:
    """Converts the column of a path, if its header or its cells state a unit."""
    wanted = table.options.unit
    path = folded(measures.without_brackets(column))
    by_header = measures.unit_of_header(table, column, wanted, by_name=False)
    texts = table.cell_units(column) or list(filter(None, [by_header]))
    if not texts:
        return values
    # Costs and counts have no part in the model's unit, whatever they are in.
    if re.search(_NOT_MEASURED, path):
        return values
    inverse = bool(re.search(_RATES, path)) or any(unit and unit.inverse for unit in map(units.parse, texts))
    stated = measures.units_of_cells(table, column, pl.lit(by_header, pl.String))
    return measures.converted(values, measures.sizes_of(table, column, stated, wanted, inverse))


def _refuse_column_of_units(table: Table) -> None:
    """Refuses a column of units. It would not say which of the other columns are times, and which are rates."""
    columns = Columns(table, Choices({}))
    wanted = units.parse(table.options.unit)
    stated = columns.distinct(columns.roles["unit"]) if "unit" in columns.roles else []
    if len({*map(units.parse, stated), *filter(None, [wanted])}) > 1:
        raise InputError(
            f"{table.name}: {columns.roles['unit']!r} has {listing(map(repr, stated))}, and the model's unit is "
            f"{table.options.unit or 'not given'}. To have a column converted, state its unit in its header, as in "
            '"exposure (hours)", or in its cells.'
        )


def _parsed(
    study: Study, table: Table, columns: list[str], dated: list[bool], beside_start: bool = False
) -> list[tuple[pl.Expr, str]]:
    numeric = [column for column, date in zip(columns, dated, strict=True) if not date]
    as_written = zip(numeric, table.number_columns(numeric, measured=True), strict=True)
    numbers = {column: _in_model_unit(table, column, values) for column, values in as_written}
    years = study.problem.years or range(0)
    if years and (beside_start or any(folded(column) == "start" for column in columns)):
        years = range(years[0] - _EARLIER_STARTS, years[0])
    return [
        (numbers[column], "a number") if column in numbers else (table.date(column, years), "a date")
        for column in columns
    ]


def _tell(table: Table, assets: int, taken: list[str], used: list[str | None]) -> None:
    unused = [repr(column) for column in table.columns if column not in used]
    rest = f"; not used: {listing(unused)}" if unused else ""
    conversions = "".join(f"; {conversion}" for conversion in table.conversions)
    tell_of_reading(f"{table.name}: {counted(assets, 'asset')} ({listing(taken)}){conversions}{rest}")


def _wide(study: Study, table: Table, key: str | None, columns: list[str]) -> Assets:
    ids = pl.col(ROW) if key is None else table.cell(key)
    _refuse_column_of_units(table)
    columns, targets = _targets(study, table, columns)
    parsed = _parsed(study, table, columns, [target[0] in study.problem.dated for target in targets])
    for i in (i for i, target in enumerate(targets) if target[0] in study.problem.blank_slots):
        parsed[i] = pl.when(table.text(columns[i]).is_null()).then(math.inf).otherwise(parsed[i][0]), parsed[i][1]
    _tell(table, table.height, [f"id from {key!r}" if key else "id from the row", *map(repr, columns)], [key, *columns])
    # The cells come first, so that the table's own expressions still find them in their places.
    frame = table.frame.with_columns(value.alias(f"\0{i}") for i, (value, _) in enumerate(parsed))
    faults = [_fault(table, columns[i], pl.col(f"\0{i}").is_null(), wanted) for i, (_, wanted) in enumerate(parsed)]
    nameless = pl.when(ids.is_null()).then(pl.concat_str(pl.lit("Row "), pl.col(ROW), pl.lit(": id is missing.")))
    frame = frame.select(
        ids.alias("id"),
        pl.coalesce(nameless, *faults).alias("problem"),
        *(pl.col(f"\0{i}").alias(str(i)) for i in range(len(columns))),
    )
    return Assets(study, partial(frame.collect_batches, chunk_size=8192, lazy=True), targets, table.height, table)


def _long(model: Draft, layout: LongTable, table: Table, column: str) -> Assets:
    """Reads a table in which each asset's data lie in rows that share its id.

    A number of the model may be given in any of those rows.
    """
    repairs, gaps = layout.repairs, layout.between_failures
    if "weight" in layout.named:
        raise InputError("A long table takes no weights. Put the products of value and weight in its data column.")
    if repairs and "count" in layout.named:
        raise InputError("A long table of failures takes no counts. Give each failure a row.")
    # The model's names are those of its own table, which this one need not share.
    named = {
        role: name for role, name in layout.named.items() if role == "count" or (role != "system" and table.find(name))
    }
    roles = Columns(table, Choices(named | {layout.role: column}, layout.unused, layout.failed_values))
    key = roles.need("id", "id")
    counts = roles.roles.get("count")
    if repairs and (end_column := roles.roles.pop("end", None)) and folded(end_column) != "end":
        raise InputError(f"In a long table, each asset's end is in the column end. Rename {end_column!r}.")
    flags = repair_flags(roles) if repairs else roles.flags(None if layout.failed_values is None else column)
    event = flags.column if flags and repairs else None
    roles.require([column, counts, event])
    table, columns = roles.table, roles.free
    ids = table.cell(key)
    firsts = (
        table.frame.group_by(ids.alias("id")).agg(pl.len(), pl.col(ROW).min()).sort(ROW).collect(engine="streaming")
    )
    longest = firsts.select(pl.col("len").max().fill_null(0)).item()
    if longest > MAX_VALUES:
        raise InputError(f"{table.name}: one id has {longest:,} rows; the limit is {MAX_VALUES:,}.")
    groups = length_groups(firsts["len"].to_numpy().astype(int))
    study = model.study(min(groups))
    columns, targets = _targets(study, table, columns)
    dated = [*([False] if counts else []), *(target[0] in study.problem.dated for target in targets)]
    others = [*filter(None, [counts]), *columns]
    parsed = _parsed(study, table, others, dated)
    if study.problem.dated and not gaps:
        ((value, wanted),) = _parsed(study, table, [column], [True], any(folded(name) == "start" for name in columns))
    else:
        beside = [name for name, is_date in zip(others, dated, strict=True) if not is_date]
        value = roles.measured(column, beside, "days" if study.problem.dated else None)
        wanted = "a number"
    count = parsed.pop(0)[0] if counts else pl.lit(1.0)
    flag = flags.fate if flags and event else pl.lit(1.0)
    if flags and not event:
        value = (flags.fate > 0).cast(pl.Float64)
        wanted = "a flag"
    roles.roles |= {f"each asset's {folded(name)}": name for name in columns}
    tell_of_reading(roles.account(f"{counted(table.height, 'row')} of {counted(firsts.height, 'asset')}", {}))
    faults = [_fault(table, column, ~value.is_finite().fill_null(False), wanted.replace("a n", "a finite n"))]
    if counts:
        faults.append(_fault(table, counts, ~((count >= 0) & (count % 1 == 0)).fill_null(False), COUNT.wording))
    if event:
        faults.append(_fault(table, event, flag.is_null(), "1 for a failure, or 0 for the end of the record"))
    if event and gaps:
        faults.append(_fault(table, event, flag == 0, "a failure. With times between failures, give a column end"))
    faults += [
        _fault(table, name, number.is_null() & table.text(name).is_not_null(), kind)
        for name, (number, kind) in zip(columns, parsed, strict=True)
    ]
    numbers = [number for number, _ in parsed]
    end = (study.problem.inputs.paths.get("end", -1),)
    if event and not gaps and end not in targets:
        targets = [*targets, end]
        columns = [*columns, "end (a row with event 0)"]
        numbers = [*numbers, pl.when(flag == 0).then(value)]
    rows = table.frame.select(
        ids.alias("id"),
        pl.coalesce(faults).alias("problem"),
        value.alias("values"),
        (count * flag).alias("counts"),
        *(number.alias(str(i)) for i, number in enumerate(numbers)),
    )
    given = [pl.col(str(i)).drop_nulls() for i in range(len(numbers))]
    uneven = [
        pl.when(number.n_unique() != 1).then(pl.lit(f"{name} must have exactly one value in this id's rows."))
        for name, number in zip(columns, given, strict=True)
    ]
    problem = pl.coalesce(pl.col("problem").drop_nulls().first(), *uneven)
    nameless = pl.when(pl.col("id").is_null()).then(pl.lit("Some rows have no id.")).otherwise("problem")

    def parts() -> Iterator[pl.DataFrame]:
        """Parses the table to disk once, and reads it back for some ids at a time, since their rows may be apart."""
        with tempfile.TemporaryDirectory(prefix="robrel-") as folder:
            with writing(path := Path(folder) / "rows.parquet") as draft:
                rows.sink_parquet(draft, compression="lz4")
            for ids_at_once in firsts.with_columns(pl.col("len").cum_sum() // _ROWS_AT_ONCE).partition_by("len"):
                theirs = pl.scan_parquet(path, glob=False).filter(
                    pl.col("id").is_in(ids_at_once["id"].implode(), nulls_equal=True)
                )
                grouped = theirs.collect(engine="streaming").group_by("id", maintain_order=True)
                yield grouped.agg(problem, "values", "counts", *(number.first() for number in given)).with_columns(
                    problem=nameless
                )

    assets = Assets(study, parts, targets, firsts.height, table)
    if len(groups) == 1:
        return assets
    return replace(
        assets, by_length=tuple(assets.part(model.study(capacity), count) for capacity, count in groups.items())
    )


def _check_ids(table: Table, key: str) -> None:
    if table.types[key].is_float() and table.gather((table.cell(key).abs().fill_nan(0) > 2.0**53).any()).item():
        raise InputError(f"{table.name}: its ids are floats too large to be told apart. Give them as integers or text.")


def read_assets(model: Model, source: object, options: TableOptions, seed: int | None) -> Assets:
    """Reads a model and its table of assets, which may be wide or long."""
    drafted = draft(model, seed=seed)
    layout = drafted.kind.long_table(drafted.spec) if drafted.kind.long_table else None
    names = [*filter(None, [layout.named.get(layout.role)]), *layout.headers] if layout else []
    options = replace(options, skip_empty=bool(layout and layout.skip_empty), unit=drafted.spec.unit)
    with collecting_warnings() as notes:
        table = (
            read_table(Path(source), options, ["id", *names])
            if isinstance(source, str | PathLike)
            else from_frame("the table", source, options)
        )
        if key := table.find("id"):
            _check_ids(table, key)
        if layout and (column := table.find(*names) or Columns(table, Choices({})).find(*map(plain_name, names))):
            assets = _long(drafted, layout, table, column)
        else:
            assets = _wide(drafted.study(), table, key, [name for name in table.columns if name != key])
    if not assets.count:
        raise InputError(f"{table.name} has no rows.")
    return replace(
        assets, study=replace(assets.study, notes=[*dict.fromkeys([*drafted.notes, *notes, *assets.study.notes])])
    )
