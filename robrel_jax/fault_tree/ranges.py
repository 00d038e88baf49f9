"""The ranges of the top event's probability and of the importance measures, over points that are all tried."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from robrel_jax.arrays import Array
from robrel_jax.fault_tree.measures import Events, Measured
from robrel_jax.fault_tree.space import corners
from robrel_jax.runtime import glue
from robrel_jax.runtime.loops import map_items


class Range(NamedTuple):
    """Holds ranges, whose last axis runs from the lower end to the upper."""

    outer: Array
    errors: Array
    attained: Array


class Ranges(NamedTuple):
    """Holds the ranges of the top event's probability and of the importance measures."""

    tops: Range  # at the events' means, and at their points
    measures: Range  # [measure, event]


def extremes(values: Array, errors: Array, defined: Array | bool = True) -> Range:
    """Gives the range over the first axis and the last. A value that is not `defined` counts only if none is."""
    if len(values) == values.shape[-1] == 1:
        ends, errors = (glue.broadcast_to(part, values.shape)[0].repeat(2, axis=-1) for part in (values, errors))
        return Range(ends, errors, ends)
    values, errors, counts = (
        glue.moveaxis(part, 0, -1).reshape(*values.shape[1:-1], len(values) * values.shape[-1])
        for part in (glue.broadcast_to(part, values.shape) for part in (values, errors, defined))
    )
    counts = counts | ~counts.any(axis=-1, keepdims=True)
    # Of equal values the lower end takes the first and the upper the last, as the ends of an interval of no width must.
    last = values.shape[-1] - 1 - glue.where(counts, values, -np.inf)[..., ::-1].argmax(axis=-1)
    places = glue.stack([glue.where(counts, values, np.inf).argmin(axis=-1), last], axis=-1)
    ends = glue.take_along_axis(values, places, axis=-1)
    return Range(ends, glue.take_along_axis(errors, places, axis=-1), ends)


def over_points(measured: Measured) -> Ranges:
    """Gives the ranges over all the points that were measured."""
    return Ranges(extremes(measured.tops, measured.errors), extremes(measured.measures, np.zeros(()), measured.defined))


def at_every_corner(measured: Callable[[Events], Measured], events: Events, alone: Array) -> Measured:
    """Measures at every corner of the box. Opposite corners are the two sides of one evaluation."""

    def at_corner(corner: Array) -> Measured:
        turned = (np.arange(len(events.means))[:, None] == alone) @ corner
        return measured(Events(*(glue.where(turned[:, None], part[:, ::-1], part) for part in events)))

    return map_items(at_corner, corners(len(alone)), events, alone)
