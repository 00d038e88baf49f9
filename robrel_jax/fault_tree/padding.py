"""A concrete tree in one of a few shapes, so that an edited one, or another, needs no compiling."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from robrel_jax.arrays import Array
from robrel_jax.fault_tree.branching import Questions
from robrel_jax.fault_tree.compact import Compact
from robrel_jax.fault_tree.program import Group, Imprecise, Program
from robrel_jax.fault_tree.space import Space
from robrel_jax.runtime.padding import pad_by_repeating, padded_size
from robrel_jax.runtime.stages import memoised
from robrel_jax.structure.schedule import Schedule, lengthened, overwriting, relaid, rewidened

# What is computed once costs next to nothing, so two generous shapes serve nearly every tree.
_PLENTY, _POINT_WIDTH, _POINT_BLOCKS = 1024, 16, 1024
_FEW_EVENTS, _NARROW = 256, 4
_FEW_NODES = 50_000


class Padded(NamedTuple):
    """Holds a padded program, and how its sources relate to the model's."""

    program: Program
    numbers: np.ndarray
    sources: np.ndarray  # the place of each of the model's own
    streams: np.ndarray  # for each place, the model's source whose random numbers it takes


def _places(sizes: Sequence[int], capacities: Sequence[int]) -> np.ndarray:
    """Gives the places of the entries of consecutive runs, once each run is padded to its capacity."""
    spare = np.subtract(capacities, sizes).astype(int)
    shifts = np.repeat(np.cumsum(spare) - spare, np.array(sizes, dtype=int))
    return np.asarray(np.arange(shifts.size) + shifts)


def _sizes(groups: list[Group]) -> list[int]:
    return [group.places.shape[1] for group in groups]


def padded_program(program: Program, numbers: Array) -> Padded:
    """Pads each group of a program with copies of its last node, which nothing refers to."""

    def once(size: int) -> int:
        return padded_size(size, _PLENTY)

    def each_draw(size: int) -> int:
        groups = len(program.sources) + len(program.steps)
        return padded_size(size, 16 if groups <= 2 else 8 if groups <= 4 else 4) if program.sources else once(size)

    def widened(groups: list[Group], places: np.ndarray, capacities: list[int]) -> list[Group]:
        return [
            replace(group, places=pad_by_repeating(places[group.places], n, 1))
            for group, n in zip(groups, capacities, strict=False)
        ]

    known_sizes = [numbers.size, *_sizes(program.fixed)]
    count = len(program.sources)
    pool_sizes = [program.constants.size, *_sizes(program.sources), *_sizes(program.steps)]
    known_capacities = list(map(once, known_sizes))
    pool_capacities = list(map(each_draw, pool_sizes))
    pool_capacities[0] = max(pool_capacities[0], 16)  # constants cost little
    known = _places(known_sizes, known_capacities)
    pool = _places(pool_sizes, pool_capacities)
    sources = _places(pool_sizes[1 : 1 + count], pool_capacities[1 : 1 + count])
    events = max(each_draw(program.events.size), 16)
    limits = once(program.limited.size)
    padded = replace(
        program,
        fixed=widened(program.fixed, known, known_capacities[1:]),
        constants=pad_by_repeating(known[program.constants], pool_capacities[0]),
        sources=widened(program.sources, known, pool_capacities[1:]),
        steps=widened(program.steps, pool, pool_capacities[1 + count :]),
        events=pad_by_repeating(pool[program.events], events),
        owners=pad_by_repeating(sources[program.owners] if count else program.owners, events),
        direct=pad_by_repeating(program.direct, events),
        solitary=pad_by_repeating(program.solitary, events),
        repeating=pad_by_repeating(program.repeating, events),
        in_time=pad_by_repeating(program.in_time, events),
        limited=pad_by_repeating(pool[program.limited], limits),
        ranges=pad_by_repeating(program.ranges if program.limited.size else np.array([[-np.inf], [np.inf]]), limits, 1),
    )
    streams = np.zeros(sum(pool_capacities[1 : 1 + count]), dtype=int)
    streams[sources] = np.arange(sources.size)
    return Padded(padded, pad_by_repeating(numbers, known_capacities[0]), sources, streams)


def for_points(schedule: Schedule, events: int, drawn: bool = False) -> tuple[Schedule, int]:
    """Gives a schedule for a few sweeps, and the number of events that it has places for.

    A tree that is `drawn` compiles for its size anyway, so a small one takes a third shape, with less padding to sweep.
    """
    if drawn and events <= _FEW_EVENTS and schedule.blocks.size <= 3 * _NARROW * _POINT_BLOCKS:
        laid_out = relaid(schedule, events, _FEW_EVENTS, _NARROW)
        if len(laid_out.blocks) <= _POINT_BLOCKS:
            return lengthened(laid_out, _POINT_BLOCKS), _FEW_EVENTS
    capacity = padded_size(events, _PLENTY)
    laid_out = relaid(schedule, events, capacity, _POINT_WIDTH)
    least = _POINT_BLOCKS if len(laid_out.blocks) <= _POINT_BLOCKS else 4 * _POINT_BLOCKS
    return lengthened(laid_out, padded_size(len(laid_out.blocks), least)), capacity


def for_boxes(
    schedule: Schedule, differences: Array, space: Space, questions: Questions, lanes: int
) -> tuple[Schedule, Array, Space, Questions]:
    """Pads the arguments of a search. Those of `space.ties` are padded already."""
    blocks, _, width = schedule.blocks.shape
    events = len(space.ranges)
    # Starting a block costs as much as a few hundred values in it, so few lanes need wide blocks.
    width = 2 if blocks * width <= 256 else min(max(width, 8), 256 // lanes)
    capacity = padded_size(events, 32)
    laid_out = relaid(schedule, events, capacity, width)
    laid_out = lengthened(laid_out, padded_size(len(laid_out.blocks), 128))
    alone, sources, halved, tied = space.imprecise

    def with_padding(places: Array, values: Array) -> tuple[np.ndarray, np.ndarray]:
        spare = 0, padded_size(len(places)) - len(places)
        return np.pad(places, spare, constant_values=np.iinfo(np.int32).max), np.pad(values, spare)

    alone, first = with_padding(alone, halved[: len(alone)])
    ties = space.ties
    if ties is not None:
        sources, second = with_padding(sources, halved[len(halved) - len(sources) :])
        first = np.append(first, second)
        ties = ties._replace(program=replace(ties.program, events=pad_by_repeating(ties.program.events, capacity)))
    space = Space(
        Imprecise(alone, sources, first, np.pad(tied, (0, capacity - events))),
        pad_by_repeating(space.ranges, capacity),
        ties,
    )
    questions = Questions(*(pad_by_repeating(part, 2 + 6 * padded_size(len(part) // 6, 32)) for part in questions))
    return laid_out, pad_by_repeating(rewidened(np.asarray(differences), width), len(laid_out.blocks)), space, questions


def for_draws(schedule: Schedule, events: int, capacity: int) -> Compact:
    """Lays a schedule out for draws.

    Single nodes are read in place, but a large tree needs blocks, as it holds few draws.
    """
    steps, _, width = schedule.blocks.shape
    singly = steps * width <= _FEW_NODES and jax.default_backend() == "cpu"
    width = 1 if singly or width < 4 else 8 if width < 32 else 32
    return _compact(schedule.blocks, schedule.top, events, capacity, width)


@memoised(2)
def _compact(blocks: np.ndarray, top: np.ndarray, events: int, capacity: int, width: int) -> Compact:
    """Makes a compact schedule. It is kept, as the schedule is, for a model that is run again with other numbers."""
    laid_out, homes = overwriting(relaid(Schedule(blocks, top), events, capacity, width), capacity)
    count = padded_size(len(homes) + 1, 4096)
    held = padded_size(int(homes.max(initial=2 + capacity)) + width - 2 - capacity, 128)
    laid_out = lengthened(laid_out, count)._replace(used=np.asarray(len(homes) + 1, dtype=np.int32))
    return Compact(laid_out, pad_by_repeating(np.append(np.int32(2 + capacity), homes), count), 2 + capacity + held)
