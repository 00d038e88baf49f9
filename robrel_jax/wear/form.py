"""A structure as sums that are linear in each type's chances: that it works, that it fails, and what a spare adds.

The decision diagram is cut into runs of components that share no type. Their tables are counted in the kernel, since
which components have failed may differ from one system of a fleet to the next.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from functools import reduce
from typing import NamedTuple, cast

import numpy as np

from robrel_jax.arrays import Array, pytree, static
from robrel_jax.errors import InputError
from robrel_jax.runtime.tracers import library_for
from robrel_jax.structure import signature
from robrel_jax.structure.chain import runs_of, untangled
from robrel_jax.structure.gates import Gate
from robrel_jax.structure.signature import Signature

WORKS, FAILS, FIRST_SPARE = range(3)  # the targets
MAX_TYPES, MAX_ALIKE, MAX_ENTRIES = 50, 100, 1_000_000


@pytree
class Layout:
    """The components are in the order of the diagram's levels."""

    moves: list[Array]  # for each level, the node that each one leads to if the component fails, and if it works
    table: Array | None  # [works or fails, the number working of each type], where only a signature is known
    types: tuple[str, ...] = static()
    sizes: tuple[int, ...] = static()
    components: tuple[str, ...] = static()
    owners: tuple[int, ...] = static()  # the type of each
    listed: tuple[int, ...] = static()  # their levels, in the order that the types list them


class Run(NamedTuple):
    types: tuple[int, ...]
    tables: Array  # [target, node above, node below, the number working of each type]


class Form(NamedTuple):
    runs: Sequence[Run]  # from the top
    maps: Mapping[int, Array]  # for each type, [target, working of the law's units, working of the components]


def _within_limits(layout: Layout, entries: int) -> Layout:
    what = "A system with Weibull types, a state, spares or costs"
    if len(layout.types) > MAX_TYPES:
        raise InputError(f"types has {len(layout.types):,}. {what} may have {MAX_TYPES}.")
    if (most := max(layout.sizes)) > MAX_ALIKE:
        name = layout.types[layout.sizes.index(most)]
        raise InputError(f"Type {name!r} has {most:,} components. {what} may have {MAX_ALIKE} of a type.")
    if entries > MAX_ENTRIES:
        raise InputError(
            f"The types are so interwoven that they need {entries:,} numbers. {what} may need {MAX_ENTRIES:,}."
        )
    return layout


def layout_of(structure: Gate | str, types: Mapping[str, Collection[str | int]]) -> Layout:
    gate, components, owners = signature.typed_components(structure, types)
    order = untangled(owners)
    components, owners = [components[i] for i in order], [owners[i] for i in order]
    flat, moves = signature.coherent_diagram(gate, components), list[Array]()
    live = flat.roots
    for level in range(len(components)):
        live, targets = signature.step_down(flat, live, level)
        moves.append(targets.astype(np.int32))
    sizes, widths = tuple(map(owners.count, range(len(types)))), [move.shape[1] for move in moves] + [1]
    entries = max(
        widths[run.start] * widths[run.stop] * math.prod(sizes[k] + 1 for k in set(owners[run.start : run.stop]))
        for run in runs_of(owners)
    )
    listed = tuple(components.index(str(name)) for own in types.values() for name in own)
    return _within_limits(Layout(moves, None, tuple(types), sizes, tuple(components), tuple(owners), listed), entries)


def from_signature(own: Signature) -> Layout:
    table = np.stack([own.probability, own.complement])
    return _within_limits(Layout([], table, own.types, own.sizes, (), (), ()), own.probability.size)


def is_down(layout: Layout, failed: Array) -> Array:
    """`failed` is [component, system]."""
    xp, node = library_for(layout, failed), cast(Array, np.zeros(failed.shape[1], dtype=int))
    for move, lost in zip(layout.moves, failed, strict=True):
        node = xp.asarray(move)[1 - lost, node]
    return cast(Array, node == 0)


def _counted(layout: Layout, levels: range, failed: Array, spares: int) -> Run:
    """From the bottom up. An entry is a chance, given the numbers that work among the components so far."""
    xp, targets = library_for(layout, failed), np.arange(FIRST_SPARE + spares)
    types = tuple(dict.fromkeys(layout.owners[levels.start : levels.stop]))
    if levels.stop == len(layout.owners):
        below = 1.0 * (np.arange(2) == (targets == WORKS)[:, None])[..., None]
    else:
        below = np.tile(np.eye(layout.moves[levels.stop].shape[1]), (targets.size, 1, 1))
    tables = xp.asarray(below.reshape(*below.shape, *[1] * len(types)))
    for level in reversed(levels):
        axis = 3 + types.index(layout.owners[level])
        low, high = (xp.moveaxis(tables[:, nodes], axis, -1) for nodes in layout.moves[level])
        # A spare counts where the component has failed and would have made the difference.
        spared, critical = (targets == FIRST_SPARE + level).reshape(-1, *[1] * (low.ndim - 1)), low - high
        high = xp.where(spared, 0.0, high)
        low = xp.where(spared, critical, low)
        high = xp.where(failed[level], low, high)
        share, edges = np.linspace(0, 1, low.shape[-1] + 1), [(0, 0)] * (low.ndim - 1)
        mixed = xp.pad(low, [*edges, (0, 1)]) * (1 - share) + xp.pad(high, [*edges, (1, 0)]) * share
        tables = xp.moveaxis(mixed, -1, axis)
    return Run(types, tables)


def _drawn(units: int, components: int) -> np.ndarray:
    """The chance that so many of the components work, given how many of the units do."""
    counts = np.eye(units + 1)
    for size in range(units, components, -1):
        share = np.linspace(0, 1, size + 1)
        counts = (counts * (1 - share))[:, :-1] + (counts * share)[:, 1:]
    return counts


def form_of(layout: Layout, failed: Array, places: Sequence[int], units: Sequence[int], spares: bool = False) -> Form:
    """`places` are its types' among the laws, which have so many `units` each: with spares, one more than it has."""
    owners = layout.owners if spares else ()
    runs = [Run(tuple(range(len(layout.types))), layout.table[:, None, None])] if layout.table is not None else []
    runs += [_counted(layout, levels, failed, len(owners)) for levels in runs_of(list(layout.owners))]
    maps = {}
    for k, (place, size) in enumerate(zip(places, layout.sizes, strict=True)):
        plain = _drawn(units[place], size)
        with_spare = np.eye(size + 2, size + 1, -1) * np.linspace(0, 1, size + 2)[:, None]
        maps[place] = np.stack([plain, plain, *(with_spare if owner == k else plain for owner in owners)])
    return Form([Run(tuple(places[k] for k in run.types), run.tables) for run in runs], maps)


def one_unit() -> Form:
    return Form([Run((0,), np.eye(2)[::-1, None, None])], {0: np.stack([np.eye(2)] * 2)})


def entries(form: Form) -> int:
    return max(math.prod(run.tables.shape[1:]) for run in form.runs)


def _paired(first: Array, second: Array) -> Array:
    both = first[..., :, None] * second[..., None, :]
    return both.reshape(*both.shape[:-2], -1)


def slopes(form: Form, targets: Array, chances: Sequence[Array], open_: int | None) -> Array:
    """Each target by the chances of the open type, as [item, target, time, number]. With None, the targets alone.

    `targets` is [item, target], and each type's `chances` are [item, time, number].
    """
    xp, times = library_for(form, targets, chances), chances[0].shape[1]
    below = xp.ones((*targets.shape, times, 1, 1))
    for types, tables in reversed(form.runs):
        held = [chances[k][:, None] @ xp.asarray(form.maps[k])[targets] for k in types if k != open_]
        tables = xp.moveaxis(tables, 3 + types.index(open_), 3) if open_ in types else tables[:, :, :, None]
        flat = xp.asarray(tables).reshape(len(tables), math.prod(tables.shape[1:4]), -1).swapaxes(1, 2)
        move = reduce(_paired, held or [xp.ones((1, 1, times, 1))]) @ flat[targets]
        move = move.reshape(*move.shape[:3], *tables.shape[1:4])
        # NumPy is slow to reduce a short axis.
        parts = (move[..., node, :] * below[..., None, node, :] for node in range(move.shape[-2]))
        below = reduce(xp.add, parts) if move.shape[-2] <= 4 else (move * below[..., None, :, :]).sum(axis=-2)
    found = below[..., 0, :]
    if open_ is None:
        return cast(Array, found)
    if open_ not in form.maps:
        return cast(Array, found * np.ones(chances[open_].shape[-1]))
    return cast(Array, found @ xp.asarray(form.maps[open_])[targets].swapaxes(-1, -2))
