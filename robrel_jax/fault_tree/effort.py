"""How the box of a tree's imprecise inputs is searched, and for how long. Work is counted in nodes, not seconds."""

from typing import NamedTuple

import numpy as np

from robrel_jax.fault_tree.branching import LEAST_STEPS
from robrel_jax.fault_tree.program import Compiled, Imprecise
from robrel_jax.numerics.arrays import Array
from robrel_jax.structure.schedule import Schedule

FEW_INPUTS = 20
_WORK = 36_000_000  # nodes times boxes
_PATIENCE = 30  # how many times that is allowed while the inputs are few
_SMALL = 500  # nodes, up to which compiling takes longer than searching
_CORNERS_AN_EVENT = 8  # which cost about as much as searching for its measures


class Search(NamedTuple):
    imprecise: Imprecise
    sources: Array  # the places of all the imprecise ones
    rises: Schedule | None


class Effort(NamedTuple):
    events: int  # how many are searched for
    steps: int
    lanes: int
    slots: int  # for the boxes that wait in a lane
    hot: bool
    coherent: bool
    monotone: bool  # whether every gate is
    points_apart: bool  # whether the point probability needs a search of its own


def _nodes(schedule: Schedule, imprecise: Imprecise) -> int:
    return schedule.blocks.size // 3 + len(imprecise.tied) + len(imprecise.halved)


def is_large(schedule: Schedule, imprecise: Imprecise) -> bool:
    return len(imprecise.halved) > FEW_INPUTS or _nodes(schedule, imprecise) > _SMALL


def effort_for(schedule: Schedule, compiled: Compiled, coherent: bool, monotone: bool) -> Effort | None:
    """None where it is quicker to try every corner."""
    imprecise, program = compiled.imprecise, compiled.program
    inputs, events, nodes = len(imprecise.halved), len(imprecise.tied), _nodes(schedule, imprecise)
    if not imprecise.tied.any() and 2**inputs <= _CORNERS_AN_EVENT * max(events, 2):
        return None
    lanes = 32 if nodes < 50_000 else 8 if nodes < 250_000 else 2
    boxes = (
        _WORK
        * (_PATIENCE if inputs <= FEW_INPUTS and nodes < 50_000 and not imprecise.halved.any() else 1)
        // (nodes + 100)
    )
    steps = max(boxes // lanes, LEAST_STEPS)
    asked = int(np.clip(steps * lanes // (3 * LEAST_STEPS), 1, events))
    apart = not coherent and program.independent and program.random
    return Effort(
        asked, steps, lanes, 128 if inputs <= 512 else 16, is_large(schedule, imprecise), coherent, monotone, apart
    )
