"""The schema of a system model, and the tables that it names."""

from typing import Any, Literal

import numpy as np

from robrel_jax._checks import COUNT, NON_NEGATIVE, PROBABILITY, shown
from robrel_jax.errors import InputError, listing, located, suggest, warn
from robrel_jax.priors.sets import Interval
from robrel_jax.structure.blocks import from_failure_logic
from robrel_jax.structure.expressions import from_gates
from robrel_jax.structure.gates import Gate
from robrel_jax.structure.network import from_edges
from robrel_jax.structure.signature import Signature, count_signature, signature_from_table
from robrel_jax.study.schema import Flag, Name, Number, PriorSpec, Section, Sheet, TableName, TableSpec, Whole
from robrel_jax.study.source import Source
from robrel_jax.system._evidence import PriorTable, Tests

_PRIOR_COLUMNS = ("time", "mean_lower", "mean_upper", "strength_lower", "strength_upper")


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


class Schema(TableSpec):
    times: list[Number] | Grid
    structure: Structure
    types: dict[str, Type]
    tests: TableName | None = None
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


def _table_signature(spec: Schema, source: Source) -> Signature:
    table = source.table(spec.structure.signature, spec, [*spec.types, "probability"])
    columns = {name: table.need(name) for name in spec.types}
    probability = table.need("probability", "phi")
    if extra := table.without_remarks([name for name in table.columns if name not in (*columns.values(), probability)]):
        raise InputError(
            f"{table.name} has a column {extra[0]!r}, which is not under types. {suggest(extra[0], spec.types)}"
        )
    cells, mark = table.texts(probability), table.decimal_mark([probability])
    numbers = table.gather(table.number(probability, mark)).to_series().to_list()
    exact = [cell if number is None else repr(number) for cell, number in zip(cells, numbers, strict=True)]
    with located(table.name):
        found = signature_from_table(
            {name: table.numbers(column, COUNT) for name, column in columns.items()} | {"Probability": exact}
        )
    for name, size in zip(found.types, found.sizes, strict=True):
        if (listed := spec.types[name].components) is not None and len(listed) != size:
            raise InputError(f"types.{name}.components lists {len(listed)}, but the signature has {size} of that type.")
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
    table = source.table(reference, spec, _PRIOR_COLUMNS)
    names, rows = [table.need(name) for name in _PRIOR_COLUMNS], table.row_numbers()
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
    return PriorTable(times, Interval(*ends[:2]), Interval(*ends[2:]))


def read_tests(spec: Schema, source: Source) -> dict[str, Tests]:
    if spec.tests is None:
        return {}
    from robrel_jax.readers.grid import folded

    table = source.table(spec.tests, spec, ("type", "time", "failed", "count"))
    kind, count = table.find("type"), table.find("count", "counts", "quantity", "number")
    failed = table.find("failed", "status", "event", "state")
    censored = table.find("censored", "suspended")
    others = [name for name in table.columns if name not in (kind, count, failed, censored)]
    time = table.find("time") or (others[0] if len(others) == 1 else table.need("time"))
    if (unused := [name for name in others if name != time]) and not (count and (failed or censored)):
        warn(
            f"{table.name}: the columns {listing(map(repr, unused))} are not used. "
            "A flag must be named failed, and a number of units count."
        )
    times = table.numbers(time, NON_NEGATIVE)
    flags = table.flags(failed) if failed else table.censoring_flags(censored) if censored else np.ones(times.size)
    counts = table.numbers(count, NON_NEGATIVE, [time]) if count else np.ones(times.size)
    names = list(spec.types)
    kinds = np.full(times.size, names[0]) if kind is None and len(names) == 1 else table.texts(table.need("type"))
    alike = {folded(name): name for name in names if sum(folded(other) == folded(name) for other in names) == 1}
    distinct, group = np.unique(kinds.astype(str), return_inverse=True)
    kinds = np.array([alike.get(folded(name), name) for name in distinct.tolist()])[group]
    for i in np.flatnonzero(~np.isin(kinds, names)):
        raise InputError(
            f"{table.name}, row {table.row_numbers()[i]}: type is {str(kinds[i])!r}, which is not under types. "
            f"{suggest(kinds[i], names)}"
        )
    return {name: Tests(*(column[kinds == name] for column in (times, flags, counts))) for name in names}
