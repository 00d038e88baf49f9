"""A structure as sums that are linear in each type's chances: that it works, that it fails, and what a spare adds.

The decision diagram is cut into runs of components that share no type. Their tables are counted in the kernel, since
which components have failed may differ from one system of a fleet to the next.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from functools import reduce
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax.arrays import Array, pytree, static
from robrel_jax.errors import InputError
from robrel_jax.runtime import glue
from robrel_jax.runtime.tracers import library_for
from robrel_jax.structure import signature
from robrel_jax.structure.chain import runs_of, untangled
from robrel_jax.structure.gates import Gate
from robrel_jax.structure.signature import Signature

WORKS, FAILS, FIRST_SPARE = range(3)  # the targets
_TINY_TABLE = 64
MAX_TYPES, MAX_ALIKE, MAX_ENTRIES = 50, 100, 1_000_000


@pytree
class Layout:
    """Holds a system's decision diagram and its types. The components are in the order of the diagram's levels."""

    moves: list[Array]  # for each level, the node that each one leads to if the component fails, and if it works
    table: Array | None  # [works or fails, the number working of each type], where only a signature is known
    types: tuple[str, ...] = static()
    sizes: tuple[int, ...] = static()
    components: tuple[str, ...] = static()
    owners: tuple[int, ...] = static()  # the type of each
    listed: tuple[int, ...] = static()  # their levels, in the order that the types list them


@pytree
class Run:
    """A run holds consecutive components that share no type with any others."""

    tables: Array  # [target, node above, node below, the number working of each type]
    types: tuple[int, ...] = static()


class Form(NamedTuple):
    """Holds a system's targets as sums that are linear in the chances of each type's law."""

    runs: Sequence[Run]  # from the top
    maps: Mapping[int, Array]  # for each type, [target, working of the law's units, working of the components]


def _within_limits(layout: Layout, entries: int) -> Layout:
    what = "A system with Weibull types, a state, spares or costs"
    if len(layout.types) > MAX_TYPES:
        raise InputError(f"types has {len(layout.types):,}. {what} may have {MAX_TYPES}.")
    most = max(layout.sizes)
    if most > MAX_ALIKE:
        name = layout.types[layout.sizes.index(most)]
        raise InputError(f"Type {name!r} has {most:,} components. {what} may have {MAX_ALIKE} of a type.")
    if entries > MAX_ENTRIES:
        raise InputError(
            f"The types are so interwoven that they need {entries:,} numbers. {what} may need {MAX_ENTRIES:,}."
        )
    return layout


def layout_of(structure: Gate | str, types: Mapping[str, Collection[str | int]]) -> Layout:
    """Builds the structure's decision diagram, with each type's components as close together as they need be."""
    gate, components, owners = signature.typed_components(structure, types)
    order = untangled(owners)
    components = [components[i] for i in order]
    owners = [owners[i] for i in order]
    moves: list[Array] = [*signature.moves_of(signature.coherent_diagram(gate, components), len(components))]
    sizes = tuple(map(owners.count, range(len(types))))
    widths = [move.shape[1] for move in moves] + [1]
    entries = max(
        widths[run.start] * widths[run.stop] * math.prod(sizes[k] + 1 for k in set(owners[run.start : run.stop]))
        for run in runs_of(owners)
    )
    listed = tuple(components.index(str(name)) for members in types.values() for name in members)
    return _within_limits(Layout(moves, None, tuple(types), sizes, tuple(components), tuple(owners), listed), entries)


def from_signature(known: Signature) -> Layout:
    """Gives the layout of a system whose components are not known."""
    table = np.stack([known.probability, known.complement])
    return _within_limits(Layout([], table, known.types, known.sizes, (), (), ()), known.probability.size)


def is_down(layout: Layout, failed: Array) -> Array:
    """Says for each system whether it has failed. `failed` is [component, system]."""
    node: Array = np.zeros(failed.shape[1], dtype=int)
    for move, has_failed in zip(layout.moves, failed, strict=True):
        if_failed, if_working = glue.rows_of(tuple(move), node)
        node = glue.where(has_failed, if_failed, if_working)
    return cast(Array, node == 0)


def _counted(layout: Layout, levels: range, failed: Array, spare_count: int) -> Run:
    """Gives the tables of one run of levels, for every target."""
    targets = np.arange(FIRST_SPARE + spare_count)
    owners = layout.owners[levels.start : levels.stop]
    types = tuple(dict.fromkeys(owners))
    if levels.stop == len(layout.owners):
        below = 1.0 * (np.arange(2)[:, None] == (targets == WORKS))[..., None]
    else:
        below = np.tile(np.eye(layout.moves[levels.stop].shape[1])[:, None], (1, targets.size, 1))

    def with_state_and_spare(place: int, if_failed: Array, if_working: Array) -> tuple[Array, Array]:
        # A spare counts where the component has failed and would have made the difference.
        is_spared = (targets == FIRST_SPARE + levels[place]).reshape(-1, *[1] * (if_failed.ndim - 2))
        if_failed = glue.where(is_spared, if_failed - if_working, if_failed)
        return if_failed, glue.where(failed[levels[place]], if_failed, glue.where(is_spared, 0.0, if_working))

    moves = layout.moves[levels.start : levels.stop]
    axes = list(map(types.index, owners))
    tables = signature.tables_of_run(moves, axes, below, with_state_and_spare, library_for(layout, failed))
    return Run(tables.swapaxes(0, 1), types)


def _drawn(units: int, components: int) -> np.ndarray:
    """Gives the chance that so many of the components work, given how many of the units do that they are among."""
    chances = np.eye(units + 1)
    for size in range(units, components, -1):
        dropped_works = np.linspace(0, 1, size + 1)
        chances = (chances * (1 - dropped_works))[:, :-1] + (chances * dropped_works)[:, 1:]
    return chances


def form_of(layout: Layout, failed: Array, places: Sequence[int], units: Sequence[int], spares: bool = False) -> Form:
    """Gives the form of a system in which some components have failed.

    Args:
        layout: the system.
        failed: whether each component has, by its level.
        places: those of the system's types among the laws.
        units: how many each law has. With spares, that is one more than the components of its type.
        spares: whether the targets include what a spare adds beside each component.
    """
    spare_owners = layout.owners if spares else ()
    runs = [Run(layout.table[:, None, None], tuple(range(len(layout.types))))] if layout.table is not None else []
    runs += [_counted(layout, levels, failed, len(spare_owners)) for levels in runs_of(list(layout.owners))]
    maps = {}
    for index, (place, size) in enumerate(zip(places, layout.sizes, strict=True)):
        plain = _drawn(units[place], size)
        spare_works = np.eye(size + 2, size + 1, -1) * np.linspace(0, 1, size + 2)[:, None]
        maps[place] = np.stack([plain, plain, *(spare_works if owner == index else plain for owner in spare_owners)])
    return Form([Run(run.tables, tuple(places[index] for index in run.types)) for run in runs], maps)


def one_unit() -> Form:
    """Gives the form of a system that is a single unit."""
    return Form([Run(np.eye(2)[::-1, None, None], (0,))], {0: np.stack([np.eye(2)] * 2)})


def entries(form: Form) -> int:
    """Counts the numbers in the largest table of one target."""
    return max(math.prod(run.tables.shape[1:]) for run in form.runs)


def _joint(first: jax.Array, second: jax.Array) -> jax.Array:
    return (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)


def _product(rows: Array, matrix: Array) -> jax.Array:
    """Gives `rows @ matrix`. XLA would call a library for each tiny product, which takes longer than its sums."""
    return jnp.sum(rows[..., None] * matrix, axis=-2) if matrix.size <= _TINY_TABLE else jnp.matmul(rows, matrix)


def chance_of(form: Form, chances: Sequence[Array], target: Array) -> jax.Array:
    """Gives one target at each time, from each law's chances, which are [time, number working]."""
    time_count = len(chances[0])
    from_node = jnp.ones((time_count, 1))  # the target, given each node at the bottom of a run
    for run in reversed(form.runs):
        of_components = [_product(chances[index], jnp.asarray(form.maps[index])[target]) for index in run.types]
        table = jnp.asarray(run.tables)[target]
        above, below = table.shape[:2]
        moves = _product(reduce(_joint, of_components), table.reshape(above * below, -1).T)
        from_node = jnp.sum(moves.reshape(time_count, above, below) * from_node[:, None, :], axis=-1)
    # The chances of a law that the system does not use add up to 1. With them, the result is linear in every law.
    unused = [chances[index].sum(axis=-1) for index in range(len(chances)) if index not in form.maps]
    return reduce(jnp.multiply, unused, from_node[:, 0])
