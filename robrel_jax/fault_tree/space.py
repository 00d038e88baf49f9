"""The box of a tree's imprecise inputs. A point in it gives each input's place in its range, from 0 to 1."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax.arrays import Array
from robrel_jax.fault_tree.cycle import Cycle
from robrel_jax.fault_tree.operations import as_probability, slopes_over_intervals
from robrel_jax.fault_tree.program import Imprecise, Program, pool_values
from robrel_jax.numerics.indexing import gather_rows
from robrel_jax.numerics.intervals import Ends, unstacked


class Ties(NamedTuple):
    """Holds what turns the sources' means into the events that share them, or that vary in time."""

    program: Program
    fixed: Array
    means: Array  # [source, end]
    cycle: Cycle | None


class Space(NamedTuple):
    """Holds the box of imprecise inputs, and what turns a point of it into the events' probabilities."""

    imprecise: Imprecise
    ranges: Array  # of the events, as [event, end]
    ties: Ties | None

    @property
    def cycle(self) -> Cycle | None:
        """This is the rule for the average over time, if events vary in time."""
        return self.ties.cycle if self.ties else None


def events_at_edges(ties: Ties, time: jax.Array | None = None) -> jax.Array:
    """Gives the events with every source at its lower edge and at its upper, as [event, side]."""
    pool = pool_values(ties.program, jnp.asarray(ties.fixed), jnp.asarray(ties.means)[..., None], False, True, time)
    return as_probability(pool[ties.program.events, :, 0])


def corners(inputs: int) -> np.ndarray:
    """Gives one of each pair of opposite corners, as [corner, input], the lowest first."""
    return np.asarray((np.arange(2 ** max(inputs - 1, 0))[:, None] >> np.arange(inputs)) & 1 == 1)


def whole_box(space: Space) -> Ends:
    """Gives the box that a search starts from. Padding has a place beyond the last, and no width."""
    real = jnp.asarray(space.imprecise.events) < len(space.ranges)
    if space.ties is not None:
        real = jnp.append(real, space.imprecise.sources < len(space.ties.means))
    return Ends(jnp.zeros((real.size, 1)), 1.0 * real[:, None])


def _placed(ranges: Array, places: Array, box: jax.Array) -> jax.Array:
    """Turns ranges of [item, end] into [item, end, column], with those at `places` cut down to the box."""
    whole = jnp.asarray(ranges)[..., None]
    at_places = whole.at[places].get(mode="clip")
    inside = at_places[:, :1] * (1 - box) + at_places[:, 1:] * box
    return jnp.broadcast_to(whole[:, : box.shape[1]], (len(whole), *box.shape[1:])).at[places].set(inside, mode="drop")


def events_in(space: Space, box: jax.Array, time: jax.Array | None) -> tuple[jax.Array, jax.Array | None]:
    """Gives the events, and the values of their expressions, from a box of [input, end, column].

    A point has one end.
    """
    imprecise = space.imprecise
    ties = space.ties
    alone = len(space.imprecise.events)
    events = _placed(space.ranges, imprecise.events, box[:alone])
    if ties is None:
        return events, None
    sources = _placed(ties.means, imprecise.sources, box[alone:])
    pool = pool_values(ties.program, jnp.asarray(ties.fixed), sources, box.shape[1] == 2, at_means=True, time=time)
    return jnp.where(
        imprecise.tied[:, None, None], as_probability(gather_rows(pool, ties.program.events)), events
    ), pool


def _by_place(ranges: Array, places: Array, slopes: jax.Array) -> jax.Array:
    widths = (jnp.asarray(ranges) @ np.array([-1.0, 1.0]))[:, None, None]
    return (slopes * widths).at[places].get(mode="fill", fill_value=0.0)


def slopes_by_inputs(space: Space, pool: jax.Array | None, by_event: Ends, time: jax.Array | None) -> Ends:
    """Turns an enclosure of a function's derivatives by the events into one of those by the box's coordinates."""
    alone = _by_place(space.ranges, space.imprecise.events, by_event.stacked())
    if space.ties is None or pool is None:
        return unstacked(alone)
    program = space.ties.program
    stop = len(pool)
    values = unstacked(gather_rows(pool, program.events))
    tied = jnp.asarray(space.imprecise.tied)[:, None]
    # An event that is cut off at 0 or 1 does not move there.
    passes = Ends(1.0 * (tied & (values.low >= 0) & (values.high <= 1)), 1.0 * tied)
    slopes = jnp.zeros_like(pool).at[program.events].add(by_event.weighted(passes).stacked())
    for group in reversed(program.steps):
        adjoint = unstacked(slopes[stop - group.places.shape[1] : stop])
        stop = stop - group.places.shape[1]
        if group.varying:
            partials = slopes_over_intervals(group.op, gather_rows(pool, group.places), group.varying, time)
            slopes = slopes.at[group.places[np.array(group.varying)]].add((adjoint * partials).stacked())
    by_source = _by_place(space.ties.means, space.imprecise.sources, slopes[len(program.constants) : stop])
    return unstacked(jnp.concatenate([alone, by_source]))
