"""The structure of a system: a block diagram, a fault tree, or a table of its signature."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from pydantic import Field

from robrel_jax.checks import COUNT
from robrel_jax.errors import InputError, listing, located, suggest
from robrel_jax.structure.blocks import from_failure_logic
from robrel_jax.structure.expressions import choose_top, read_gates
from robrel_jax.structure.gates import Gate, variables
from robrel_jax.structure.network import from_edges
from robrel_jax.structure.outline import BlockDiagram, Outline
from robrel_jax.structure.signature import Signature, signature_from_table
from robrel_jax.study import Source
from robrel_jax.study.schema import ColumnsSpec, Document, Flag, Name, Section, TableName, TableSpec, listed, validate

Types = Mapping[str, list[str] | None]  # the components of each


class LogicSpec(Section):
    """Gives a structure as a block diagram or as a fault tree."""

    edges: list[list[Name]] | None = None
    directed: Flag = False
    fault_tree: str | list[str] | None = None
    top: str | None = None


class StructureSpec(LogicSpec):
    """Gives a structure in either of those ways, or as a table of its signature."""

    signature: TableName | None = None


class SignatureColumns(ColumnsSpec):
    """Names the column of a signature's probabilities."""

    probability: Name | None = None


class Structure(NamedTuple):
    """Holds the condition under which a system works, and its outline for drawing."""

    works: Gate
    outline: Outline | BlockDiagram


class _Members(Section, extra="ignore"):
    members: list[Name] | None = None


class _Groups(Section, extra="ignore"):
    """Holds the part of a fault tree's model file that says which events fail together."""

    groups: Mapping[str, _Members] = Field(default_factory=dict)


def _tree_logic(
    structure: LogicSpec, components: Collection[str], source: Source
) -> tuple[Gate, Outline, dict[str, list[str]]]:
    """Reads a fault tree's logic, its outline, and the members of each of its common-cause groups."""
    from robrel_jax.readers.open_psa import read_logic

    paths = [source.file(name) for name in listed(structure.fault_tree or [])]
    top = structure.top
    groups: dict[str, list[str]] = {}
    if len(paths) == 1 and paths[0].suffix.lower() == ".toml":
        inner: Document = Source(paths[0]).document
        top = top or inner.get("top")
        groups = {name: group.members for name, group in validate(_Groups, inner).groups.items() if group.members}
        gates = inner.get("gates")
        if isinstance(gates, dict):
            bodies = read_gates(gates)
            name, logic = choose_top(bodies, top)
            return logic, Outline(bodies, [name], {}), groups
        files = inner.get("tree")
        if not files:
            raise InputError(f"{paths[0].name} has neither gates nor a tree.")
        paths = [source.file(str(paths[0].parent.relative_to(source.folder) / name)) for name in listed(files)]
    logic, outline, of_files = read_logic(paths, top, components, source.for_includes())
    return logic, outline, of_files | groups


def read_logic(
    structure: LogicSpec, components: Collection[str], source: Source, groups: Collection[Collection[str]] | None
) -> Structure:
    """Reads a block diagram or a fault tree.

    `groups` holds the members of the model's own common-cause groups, or is None where it can have none.
    """
    with located(f"structure.{'fault_tree' if structure.edges is None else 'edges'}"):
        if structure.edges is not None:
            works = from_edges(structure.edges, directed=structure.directed)
            return Structure(works, BlockDiagram(structure.edges, structure.directed))
        fails, outline, of_the_tree = _tree_logic(structure, components, source)
        used = set(variables(fails))
        for name, members in of_the_tree.items():
            together = used.intersection(members)
            if len(together) > 1 and not any(together <= set(group) for group in groups or ()):
                fix = "Use the kind fault-tree" if groups is None else "Give a group of those members under groups"
                raise InputError(
                    f"The tree has the common-cause group {name!r}, without which {listing(sorted(together))} would "
                    f"fail independently. {fix}, or remove the group from the tree."
                )
        return Structure(from_failure_logic(fails), outline)


def _table_signature(
    name: TableName, types: Types, spec: TableSpec, keys: SignatureColumns, source: Source
) -> Signature:
    columns = source.table(name, spec, keys.named(SignatureColumns), keys.unused, [*types, "probability"])
    table = columns.table
    working = {name: table.need(name) for name in types}
    columns.roles |= {f"working {name}": column for name, column in working.items()}
    probability = columns.need("probability", "probability", "phi")
    if extra := table.holding_numbers(columns.free):
        raise InputError(
            f"{table.name} has a column {extra[0]!r}, which is not under types. {suggest(extra[0], types)}"
        )
    cells = table.texts(probability)
    numbers = table.gather(*table.number_columns([probability])).to_series().to_list()
    exact = [cell if number is None else repr(number) for cell, number in zip(cells, numbers, strict=True)]
    with located(table.name):
        counts = {name: table.numbers(column, COUNT) for name, column in working.items()}
        signature = signature_from_table({**counts, "Probability": exact})
    for name, size in zip(signature.types, signature.sizes, strict=True):
        members = types[name]
        if members is not None and len(members) != size:
            raise InputError(
                f"types.{name}.components lists {len(members)}, but the signature has {size} of that type."
            )
    source.account(columns.account(f"a signature of {table.height:,} rows", {}))
    return signature


def read_structure(
    structure: StructureSpec, types: Types, spec: TableSpec, keys: SignatureColumns, source: Source
) -> Signature | Structure:
    """Reads a system's structure, in whichever of the three ways it is given."""
    given = [key for key in ("edges", "signature", "fault_tree") if getattr(structure, key) is not None]
    if len(given) != 1:
        raise InputError(
            f"structure has {listing(given) or 'nothing'}; it needs one of edges, signature and fault_tree."
        )
    if not types:
        raise InputError("types is empty. Give each type of component a prior.")
    if structure.signature is not None:
        return _table_signature(structure.signature, types, spec, keys, source)
    if bare := [name for name, members in types.items() if members is None]:
        raise InputError(f"types.{bare[0]}.components is missing. List the components of that type.")
    components = [member for members in types.values() for member in members or ()]
    return read_logic(structure, components, source, None)
