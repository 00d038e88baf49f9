"""How the box of a tree's imprecise inputs is searched, and for how long. Work is counted in nodes, not seconds."""

from typing import NamedTuple

import numpy as np

from robrel_jax.arrays import Array
from robrel_jax.fault_tree.branching import LEAST_STEPS
from robrel_jax.fault_tree.program import Compiled, Imprecise
from robrel_jax.structure.schedule import Differenced, Schedule

_FEW_INPUTS, _FEW_EVENTS = 20, 500
_WORK = 36_000_000  # nodes times boxes
_PATIENCE = 20  # how many times that is allowed while both are few
_LARGE = 50_000  # nodes
_CORNERS_AN_EVENT = 8  # which cost about as much as searching for its measures
_CORNER_WORK, _CORNER_VALUES = 10**9, 1 << 22


class Search(NamedTuple):
    """Holds the arrays that a search over a tree's imprecise inputs needs."""

    imprecise: Imprecise
    sources: Array  # the places of all the imprecise ones
    differences: Differenced | None


class Effort(NamedTuple):
    """Holds the static sizes of such a search."""

    events: int  # how many are searched for
    steps: int
    lanes: int
    slots: int  # for the boxes that wait in a lane
    coherent: bool
    fine: bool  # whether the cofactor differences are enclosed afresh in each box, and not only once
    points_apart: bool  # whether the point probability needs a search of its own


def worth_in_draws(imprecise: Imprecise) -> int:
    """Estimates how many draws cost as much as the ranges will. The work on those is bounded, so this is too."""
    return 12 * min(int(2 ** len(imprecise.halved)) - 1, 1000)


def tries_every_corner(schedule: Schedule, imprecise: Imprecise) -> bool:
    """Says whether trying every corner of the box is quicker than a search, and fits in time and memory."""
    corners = 2 ** len(imprecise.halved)
    events = max(len(imprecise.tied), 2)
    fits = corners * (schedule.blocks.size // 3) <= _CORNER_WORK and corners * events <= _CORNER_VALUES
    return not imprecise.sources.size and corners <= _CORNERS_AN_EVENT * events and (fits or corners <= 8)


def effort_for(schedule: Schedule, differences: Differenced | None, compiled: Compiled, coherent: bool) -> Effort:
    """Sizes the search, so that its work stays within a fixed number of nodes times boxes."""
    imprecise, program = compiled.imprecise, compiled.program
    inputs = len(imprecise.halved)
    events = len(imprecise.tied)
    halved = bool(imprecise.halved.any())
    # Halving a box narrows a plain difference only slowly, whereas going to its ends settles it.
    fine = halved and differences is not None and differences.schedule.blocks.size < 3 * _LARGE
    nodes = (differences.schedule if differences and fine else schedule).blocks.size // 3 + events + inputs
    lanes = 32 if nodes < _LARGE else 8 if nodes < 5 * _LARGE else 2
    patient = inputs <= _FEW_INPUTS and events <= _FEW_EVENTS and nodes < _LARGE and not halved
    steps = max(_WORK * (_PATIENCE if patient else 1) // (nodes + 100) // lanes, LEAST_STEPS)
    return Effort(
        events=int(np.clip(steps * lanes // (3 * LEAST_STEPS), 1, events)),
        steps=steps,
        lanes=lanes,
        slots=128 if inputs <= 512 else 16,
        coherent=coherent,
        fine=fine,
        points_apart=not coherent and program.independent and program.random,
    )
