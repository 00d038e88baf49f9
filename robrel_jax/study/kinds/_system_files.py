"""The schema of a system model, and the tables that it names."""

from typing import Any, Literal

import numpy as np

from robrel_jax._checks import COUNT, NON_NEGATIVE, PROBABILITY, shown
from robrel_jax.errors import InputError, listing, located, suggest
from robrel_jax.priors.sets import Interval
from robrel_jax.structure.blocks import from_failure_logic
from robrel_jax.structure.expressions import from_gates
from robrel_jax.structure.gates import Gate
from robrel_jax.structure.network import from_edges
from robrel_jax.structure.signature import Signature, count_signature, signature_from_table
from robrel_jax.study.schema import (
    ColumnsSpec,
    Flag,
    Name,
    Number,
    PriorSpec,
    Section,
    Sheet,
    TableName,
    TableSpec,
    Whole,
)
from robrel_jax.study.source import Source
from robrel_jax.system._evidence import NEEDS_EXACT_TIMES, PriorTable, Tests

_PRIOR_ROLES = ("prior_time", "mean_lower", "mean_upper", "strength_lower", "strength_upper")


class Grid(Section):
    start: Number
    stop: Number
    count: Whole


class Structure(Section):
    edges: list[list[Name]] | None = None
    directed: Flag = False
    signature: TableName | None = None
    fault_tree: str | list[str] | None = None
    top: str | None = None


class Type(Section):
    prior: PriorSpec | str | Sheet
    components: list[Name] | None = None
    lifetimes: list[Number] = []  # noqa: RUF012


class SystemColumns(ColumnsSpec):
    type: Name | None = None
    time: Name | None = None
    failed: Name | None = None
    censored: Name | None = None
    count: Name | None = None
    lower: Name | None = None
    upper: Name | None = None
    failures: Name | None = None
    suspensions: Name | None = None
    failure_counts: Name | None = None
    suspension_counts: Name | None = None
    prior_time: Name | None = None
    mean_lower: Name | None = None
    mean_upper: Name | None = None
    strength_lower: Name | None = None
    strength_upper: Name | None = None
    probability: Name | None = None


class Schema(TableSpec):
    times: list[Number] | Grid
    structure: Structure
    types: dict[str, Type]
    tests: TableName | None = None
    columns: SystemColumns = SystemColumns()
    censoring: Literal["worst-case", "independent"] = "worst-case"
    reliability_levels: list[Number] = []  # noqa: RUF012


def _tree_logic(structure: Structure, components: list[str], source: Source) -> Gate:
    from robrel_jax.readers.open_psa import read_logic

    names, top = structure.fault_tree, structure.top
    paths = [source.file(name) for name in ([names] if isinstance(names, str) else names or [])]
    if len(paths) == 1 and paths[0].suffix.lower() == ".toml":
        inner = Source(paths[0])
        top = top or inner.document.get("top")
        if isinstance(gates := inner.document.get("gates"), dict):
            return from_gates(gates, top).logic
        if not (files := inner.document.get("tree")):
            raise InputError(f"{paths[0].name} has neither gates nor a tree.")
        paths = [source.file(str(paths[0].parent.relative_to(source.folder) / name)) for name in np.ravel(files)]
    return read_logic(paths, top, components, source.for_includes())


def _named(spec: Schema, *roles: str) -> dict[str, str]:
    return {role: name for role, name in spec.columns.named().items() if role in roles}


def _table_signature(spec: Schema, source: Source) -> Signature:
    named, expected = _named(spec, "probability"), [*spec.types, "probability"]
    found_columns = source.table(spec.structure.signature, spec, named, spec.columns.unused, expected)
    table = found_columns.table
    columns = {name: table.need(name) for name in spec.types}
    found_columns.roles |= {f"working {name}": column for name, column in columns.items()}
    probability = found_columns.need("probability", "probability", "phi")
    if extra := table.holding_numbers(found_columns.free):
        raise InputError(
            f"{table.name} has a column {extra[0]!r}, which is not under types. {suggest(extra[0], spec.types)}"
        )
    cells, numbers = table.texts(probability), table.gather(*table.number_columns([probability])).to_series().to_list()
    exact = [cell if number is None else repr(number) for cell, number in zip(cells, numbers, strict=True)]
    with located(table.name):
        found = signature_from_table(
            {name: table.numbers(column, COUNT) for name, column in columns.items()} | {"Probability": exact}
        )
    for name, size in zip(found.types, found.sizes, strict=True):
        if (listed := spec.types[name].components) is not None and len(listed) != size:
            raise InputError(f"types.{name}.components lists {len(listed)}, but the signature has {size} of that type.")
    source.account(found_columns.account(f"a signature of {table.height:,} rows", {}))
    return found


def read_signature(spec: Schema, source: Source) -> Signature:
    structure = spec.structure
    given = [key for key in ("edges", "signature", "fault_tree") if getattr(structure, key) is not None]
    if len(given) != 1:
        raise InputError(
            f"structure has {listing(given) or 'nothing'}; it needs one of edges, signature and fault_tree."
        )
    if not spec.types:
        raise InputError("types is empty. Give each type of component a prior.")
    if structure.signature is not None:
        return _table_signature(spec, source)
    if bare := [name for name, one in spec.types.items() if one.components is None]:
        raise InputError(f"types.{bare[0]}.components is missing. List the components of that type.")
    with located(f"structure.{given[0]}"):
        if structure.edges is not None:
            logic = from_edges(structure.edges, directed=structure.directed)
        else:
            components = [name for one in spec.types.values() for name in one.components or []]
            logic = from_failure_logic(_tree_logic(structure, components, source))
    return count_signature(logic, {name: one.components or [] for name, one in spec.types.items()})


def read_prior(reference: Any, spec: Schema, source: Source) -> PriorTable:
    usual = ["time", *_PRIOR_ROLES[1:]]
    columns = source.table(reference, spec, _named(spec, *_PRIOR_ROLES), spec.columns.unused, usual)
    names = [columns.need(role, name.replace("_", " ")) for role, name in zip(_PRIOR_ROLES, usual, strict=True)]
    columns.require(names)
    table, rows = columns.table, columns.table.row_numbers()
    times, *ends = (
        table.numbers(name, PROBABILITY if i in (1, 2) else NON_NEGATIVE, names) for i, name in enumerate(names)
    )
    for name, low, high in zip(("mean", "strength"), ends[::2], ends[1::2], strict=True):
        for i in np.flatnonzero(low > high):
            raise InputError(
                f"{table.name}, row {rows[i]}: {name}_lower is {shown(low[i])}, above {name}_upper, {shown(high[i])}."
            )
    for i in np.setdiff1d(np.arange(times.size), np.unique(times, return_index=True)[1]):
        raise InputError(f"{table.name}, row {rows[i]}: the time {shown(times[i])} has a row already. Remove one.")
    source.account(columns.account(f"a prior at {times.size:,} time(s)", {}))
    return PriorTable(times, Interval(*ends[:2]), Interval(*ends[2:]))


def read_tests(spec: Schema, source: Source) -> dict[str, Tests]:
    if spec.tests is None:
        return {}
    from robrel_jax.readers.lives import HEADERS, read_lives

    named = _named(spec, *(set(SystemColumns.model_fields) - {*_PRIOR_ROLES, "probability"}))
    lives, account = read_lives(source.table(spec.tests, spec, named, spec.columns.unused, HEADERS), list(spec.types))
    source.account(account)
    exact = all((one.upper == one.times).all() for one in lives.values())
    if not exact and spec.censoring == "independent":
        raise InputError(NEEDS_EXACT_TIMES)
    return {name: Tests(one.times, one.failed, one.counts, None if exact else one.upper) for name, one in lives.items()}
