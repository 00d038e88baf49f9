"""Survival signatures: counted on a decision diagram, or read from a table."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from types import ModuleType
from typing import TYPE_CHECKING, cast

import numpy as np

from robrel_jax.checks import COUNT, PROBABILITY, shown
from robrel_jax.errors import InputError, listing, suggest, warn
from robrel_jax.labels import aligned
from robrel_jax.structure import diagram
from robrel_jax.structure.deep_stack import on_deep_stack
from robrel_jax.structure.diagram import Diagram
from robrel_jax.structure.gates import Gate, polarities, variables
from robrel_jax.structure.network import MAX_COMPONENTS
from robrel_jax.structure.workspace import TooManyNodes, Workspace

if TYPE_CHECKING:
    from robrel_jax.arrays import Array

MAX_CELLS = 4_000_000
MAX_NODES = 4_000_000
_USUAL_NODES = 1 << 14
MAX_HELD = 100_000_000  # numbers in memory at once


@dataclass(frozen=True, eq=False)
class Signature:
    """Holds a survival signature.

    `probability[l1, …, lK]` is Φ, the chance that the system works when lk components of `types[k]` do. `complement` is
    1 − Φ, counted on its own so that it keeps its digits where Φ rounds to 1.
    """

    types: tuple[str, ...]
    probability: np.ndarray
    complement: np.ndarray

    @property
    def sizes(self) -> tuple[int, ...]:
        """These are the numbers of components of each type."""
        return tuple(length - 1 for length in self.probability.shape)


def too_many_cells(sizes: Iterable[int]) -> InputError:
    """Makes the error for a signature that is too large to hold as one table."""
    cells = math.prod(size + 1 for size in sizes)
    count = f"{cells:,}" if cells < 10**15 else f"over 10^{len(str(cells)) - 1}"
    return InputError(f"The signature would have {count} cells; the limit is {MAX_CELLS:,}. Use fewer types.")


def _check_cells(sizes: list[int]) -> None:
    if math.prod(size + 1 for size in sizes) > MAX_CELLS:
        raise too_many_cells(sizes)


def _type_of_each(components: list[str], types: Mapping[str, Iterable[str | int]]) -> list[int]:
    owner: dict[str, str] = {}
    for name, members in types.items():
        if isinstance(members, str) or not (members := [str(member) for member in members]):
            raise InputError(f"Type {name!r} needs a list of one or more components.")
        for member in members:
            if member in owner:
                raise InputError(
                    f"Component {member!r} is listed under type {owner[member]!r} and again under {name!r}."
                )
            if member not in components:
                raise InputError(
                    f"Type {name!r} lists {member!r}, which is not in the structure. {suggest(member, components)}"
                )
            owner[member] = name
    if untyped := [component for component in components if component not in owner]:
        raise InputError(f"These components have no type: {listing(map(repr, untyped))}. List each under one type.")
    return [list(types).index(owner[component]) for component in components]


def moves_of(diagram: Diagram, level_count: int) -> list[np.ndarray]:
    """Gives for each level the node that each node leads to, as [fails or works, node].

    The nodes are numbered among those that can be reached at their level. Below the last, 0 is failure and 1 success.
    """
    reached, moves = diagram.roots, []
    for level in range(level_count):
        children = np.where(diagram.level[reached] == level, [diagram.low[reached], diagram.high[reached]], reached)
        reached, numbers = np.unique(children, return_inverse=True)
        moves.append(numbers.reshape(2, -1).astype(np.int32))
    return moves


def _with_component(if_failed: "Array", if_working: "Array", axis: int, library: ModuleType) -> "Array":
    """Adds a component to tables of chances that run over the number working of its type, along `axis`.

    Given that l of n components work, the new one is among them with probability l / n.
    """
    if_failed = library.moveaxis(if_failed, axis, -1)
    if_working = library.moveaxis(if_working, axis, -1)
    size = if_failed.shape[-1]
    working = np.arange(size + 1)
    other_axes = [(0, 0)] * (if_failed.ndim - 1)
    mixed = library.pad(if_failed * (size - working[:-1]), [*other_axes, (0, 1)])
    mixed += library.pad(if_working * working[1:], [*other_axes, (1, 0)])
    return cast("Array", library.moveaxis(mixed / size, -1, axis))


def _check_memory(moves: Sequence["Array"], axes: Sequence[int], chance_count: int) -> None:
    lengths = [1] * len(set(axes))
    for move, axis in zip(moves[::-1], axes[::-1], strict=True):
        lengths[axis] += 1
        held = move.shape[1] * chance_count * math.prod(lengths)
        if held > MAX_HELD:
            raise InputError(
                f"The signature needs over {held:,} counts in memory; the limit is {MAX_HELD:,}. "
                "Use fewer types, or split the system."
            )


def tables_of_run(
    moves: Sequence["Array"],
    axes: Sequence[int],
    below: "Array",
    altered: Callable[[int, "Array", "Array"], tuple["Array", "Array"]] | None = None,
    library: ModuleType = np,
) -> "Array":
    """Sweeps up through consecutive levels, and gives chances given the number working of each type among them.

    Args:
        moves: those of the levels, from the top.
        axes: the type of each level, numbered from 0 among these.
        below: [node below the last level, …], the chances that are wanted from there on.
        altered: takes a level's place and its tables if its component fails and if it works, and may change them.
        library: NumPy, or jax.numpy if anything is traced.

    Returns:
        An array of [node at the first level, …, the number working of each type].
    """
    _check_memory(moves, axes, below[0].size)
    tables = below.reshape(*below.shape, *[1] * len(set(axes)))
    for place in reversed(range(len(moves))):
        if_failed, if_working = (library.asarray(tables)[nodes] for nodes in moves[place])
        if altered:
            if_failed, if_working = altered(place, if_failed, if_working)
        tables = _with_component(if_failed, if_working, below.ndim + axes[place], library)
    return tables


def _built(structure: Gate, components: list[str], space: Workspace) -> Diagram:
    (formula,) = diagram.build(space, [structure], {name: level for level, name in enumerate(components)})
    always = formula.function.valid()
    if always or not formula.function.satisfiable():
        raise InputError(f"The structure is not coherent: it {'always' if always else 'never'} works.")
    signs = polarities(structure)
    for level, name in reversed(list(enumerate(components))):
        if -1 in signs.get(name, ()) and space.falls_with(formula, level):
            raise InputError(f"The structure is not coherent: the failure of {name!r} can make it work.")
    return diagram.flatten([formula])


def _coherent_diagram(structure: Gate, components: list[str]) -> Diagram:
    # Setting up the largest workspace takes longer than most structures need in all. But a cramped one takes the
    # slow way round for most operations, so the small one gives up as soon as it is full.
    with suppress(TooManyNodes):
        return _built(structure, components, Workspace(len(components), min(_USUAL_NODES, MAX_NODES), collections=0))
    return _built(structure, components, Workspace(len(components), MAX_NODES))


def typed_components(
    structure: Gate | str, types: Mapping[str, Iterable[str | int]]
) -> tuple[Gate, list[str], list[int]]:
    """Gives the structure as a gate, its components, and the place of each one's type."""
    gate = Gate("and", (structure,))
    components = variables(gate)
    if len(components) > MAX_COMPONENTS:
        raise InputError(f"The structure has {len(components):,} components; the limit is {MAX_COMPONENTS:,}.")
    return gate, components, _type_of_each(components, types)


def coherent_diagram(structure: Gate, components: list[str]) -> Diagram:
    """Builds the structure's diagram, refuses one that is not coherent, and warns of components that never matter."""
    flat = on_deep_stack(lambda: _coherent_diagram(structure, components), len(components))
    if idle := np.setdiff1d(np.arange(len(components)), flat.level).tolist():
        names = listing(repr(components[level]) for level in idle)
        warn(f"The system never depends on {names}. Check the structure.")
    return flat


def counted(flat: Diagram, axes: list[int], types: tuple[str, ...]) -> Signature:
    """Gives the exact survival signature. No state is enumerated."""
    fails, works = np.asarray(tables_of_run(moves_of(flat, len(axes)), axes, np.eye(2)))[0]
    return Signature(types, works, fails)


def _fraction(cell: str | float) -> Fraction:
    try:
        return Fraction(cell.replace(" ", "") if isinstance(cell, str) and "e" not in cell.lower() else float(cell))
    except (ValueError, TypeError, ZeroDivisionError, OverflowError):
        raise InputError(f"The probability {cell!r} is neither a number nor a fraction such as 1/3.") from None


def signature_from_table(table: Mapping[str, Iterable[str | float]]) -> Signature:
    """Gives a signature from columns as ReliabilityTheory writes them: one for each type, and `Probability`.

    A data frame serves too. Rows may come in any order, and probabilities may be fractions such as "1/3".
    """
    table = aligned(table)
    names = [str(name) for name in getattr(table, "columns", table)]
    types = tuple(name for name in names if name.casefold() != "probability")
    if len(types) != len(names) - 1 or not types:
        raise InputError(f"A signature needs a column for each type and one named Probability; found {listing(names)}.")
    fractions = [_fraction(cell) for cell in table[next(name for name in names if name not in types)]]
    counts = np.array([np.asarray(table[name], dtype=float) for name in types])
    if not fractions or not COUNT.holds(counts).all() or counts.max() > MAX_COMPONENTS:
        raise InputError(f"A signature's numbers of working components must be whole, from 0 to {MAX_COMPONENTS:,}.")
    index = counts.astype(int)
    sizes = index.max(axis=1).tolist()
    _check_cells(sizes)

    def row(cell: Iterable[int]) -> str:
        return ", ".join(f"{name} = {count}" for name, count in zip(types, cell, strict=True))

    seen, probability, complement = np.zeros((3, *(size + 1 for size in sizes)))
    np.add.at(seen, tuple(index), 1)
    if (seen != 1).any():
        cell = tuple(np.argwhere(seen != 1)[0])
        raise InputError(f"The signature has {seen[cell]:.0f} rows for {row(cell)}; it needs exactly one.")
    probability[tuple(index)] = fractions
    complement[tuple(index)] = [1 - fraction for fraction in fractions]
    if not PROBABILITY.holds(probability).all():
        cell = tuple(np.argwhere(~PROBABILITY.holds(probability))[0])
        raise InputError(f"The signature is {shown(probability[cell])} at {row(cell)}; it must be from 0 to 1.")
    for axis, name in enumerate(types):
        falls = np.diff(probability, axis=axis) < -1e-12
        if falls.any():
            place = row(np.argwhere(falls)[0])
            raise InputError(f"The signature is not coherent: from {place}, one more working {name} makes it fall.")
    if probability.flat[0] != 0 or probability.flat[-1] != 1:
        raise InputError("The signature is not coherent: it must be 0 when nothing works and 1 when everything does.")
    return Signature(types, probability, complement)
