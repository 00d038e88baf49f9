"""The ranges of the top event's probability and of the importance measures, over points that are all tried."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from robrel_jax.fault_tree.measures import Events, Measured
from robrel_jax.fault_tree.space import corners
from robrel_jax.numerics.arrays import Array, library_for
from robrel_jax.numerics.stages import in_turn, may_run_alone


class Range(NamedTuple):
    """The last axis runs from the lower end to the upper."""

    outer: Array
    errors: Array
    attained: Array


class Ranges(NamedTuple):
    tops: Range  # at the events' means, and at their points
    measures: Range  # [measure, event]


def extremes(values: Array, errors: Array, defined: Array | bool = True) -> Range:
    """Over the first axis and the last. A value that is not `defined` counts only if none is."""
    xp = library_for(values, errors)
    if len(values) == values.shape[-1] == 1:
        found, errors = (xp.repeat(xp.broadcast_to(part, values.shape)[0], 2, axis=-1) for part in (values, errors))
        return Range(found, errors, found)
    values, errors, counts = (
        xp.moveaxis(part, 0, -1).reshape(*values.shape[1:-1], len(values) * values.shape[-1])
        for part in xp.broadcast_arrays(values, errors, defined)
    )
    counts = counts | ~counts.any(axis=-1, keepdims=True)
    # Of equal values the lower end takes the first and the upper the last, as the ends of an interval of no width must.
    last = values.shape[-1] - 1 - xp.argmax(xp.where(counts, values, -np.inf)[..., ::-1], axis=-1)
    places = xp.stack([xp.argmin(xp.where(counts, values, np.inf), axis=-1), last], axis=-1)
    found = xp.take_along_axis(values, places, axis=-1)
    return Range(found, xp.take_along_axis(errors, places, axis=-1), found)


def over_points(found: Measured) -> Ranges:
    return Ranges(extremes(found.tops, found.errors), extremes(found.measures, np.zeros(()), found.defined))


def at_every_corner(measured: Callable[[Events], Measured], events: Events, alone: Array) -> Measured:
    """Opposite corners are the two sides of one evaluation."""
    xp = np if may_run_alone(events, alone) else jnp

    def one(corner: Array) -> Measured:
        turned = (xp.arange(len(events.means))[:, None] == alone) @ corner
        return measured(Events(*(xp.where(turned[:, None], part[:, ::-1], part) for part in events)))

    return in_turn(one, corners(len(alone)), events, alone)
