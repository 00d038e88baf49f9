"""Ranges by a search for each of their ends, the chief events first. What the search leaves open is enclosed."""

from functools import partial
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax.arrays import Array, Numeric, epsilon
from robrel_jax.fault_tree import padding
from robrel_jax.fault_tree.branching import BIRNBAUM, LEAST_STEPS, Questions, answer, quotient
from robrel_jax.fault_tree.cycle import averaged
from robrel_jax.fault_tree.diagram import top_probability
from robrel_jax.fault_tree.effort import Effort, Search
from robrel_jax.fault_tree.enclosure import birnbaum_enclosures
from robrel_jax.fault_tree.measures import Events
from robrel_jax.fault_tree.ranges import Range, Ranges
from robrel_jax.fault_tree.space import Space, Ties, events_in, whole_box
from robrel_jax.numerics.elementary import divide
from robrel_jax.numerics.intervals import Ends, unstacked
from robrel_jax.runtime import glue
from robrel_jax.runtime.loops import map_chunks, map_items
from robrel_jax.runtime.padding import pad_by_repeating, padded_size
from robrel_jax.runtime.stages import runs_in_stages, staged
from robrel_jax.runtime.tracers import fresh_view, without_gradient
from robrel_jax.structure.schedule import Differenced, Schedule

_SIGNS = np.array([-1.0, 1.0])


@staged()
def _crossed(tops: Schedule, ranges: Array) -> jax.Array:
    return top_probability(tops, jnp.asarray(ranges)[..., None], True)


def swept_with_differences(
    schedule: Schedule, differences: Differenced | None, ranges: Array, fine: bool
) -> tuple[Schedule, Array]:
    """Gives the schedule to search on, and encloses its cofactor differences over the box, as [block, end, node]."""
    if differences is None or fine:
        schedule = differences.schedule if differences else schedule
        blocks, _, width = schedule.blocks.shape
        return schedule, np.broadcast_to(_SIGNS[:, None], (blocks, 2, width))
    tops = differences.schedule._replace(blocks=differences.schedule.blocks[:, :3], top=differences.places.ravel())
    count = len(ranges)
    if runs_in_stages(differences, ranges):
        tops, count = padding.for_points(
            tops._replace(top=pad_by_repeating(tops.top, padded_size(tops.top.size, 4096))), count
        )
        ranges = pad_by_repeating(ranges, count)
    ends = _crossed(tops, ranges)[: differences.places.size].reshape(*differences.places.shape, 2)
    return schedule, (ends[:, 1] - ends[:, 0, :, ::-1]).transpose(0, 2, 1)


@staged("coherent")
def _enclosed(schedule: Schedule, differences: Array, space: Space, coherent: bool) -> jax.Array:
    """Encloses all the measures at the cost of one evaluation, though seldom tightly."""
    ranges = jnp.asarray(space.ranges)[..., None]

    def terms_at(time: jax.Array | None) -> tuple[Ends, jax.Array, jax.Array, jax.Array]:
        x = unstacked(ranges if time is None else events_in(space, whole_box(space).stacked(), time)[0])
        top, slopes = birnbaum_enclosures(schedule, differences, x.stacked())
        birnbaum = unstacked(jnp.clip(slopes.stacked(), 0.0 if coherent else -1.0, 1.0))
        return top, birnbaum.stacked(), birnbaum.weighted(x).stacked(), birnbaum.weighted(x.taken_from(1)).stacked()

    top, birnbaum, lost_without, gained_with = averaged(terms_at, space.cycle, derivatives=False)

    def over_top(part: jax.Array) -> jax.Array:
        return jnp.where(part == 0, 0.0, part / jnp.where(part * _SIGNS[:, None] > 0, top.low, top.high))

    share = jnp.minimum(over_top(lost_without), 1.0)
    # P is at least x P₁, but that says nothing of averages where x varies in time.
    most = 1 / ranges[:, ::-1] if space.cycle is None else jnp.inf
    achievement = jnp.clip(1 + over_top(gained_with), 0.0, most)
    # Near 1, the share's rounding would be all that is left of the rest.
    rest = jnp.maximum(1 - share - 64 * epsilon() * _SIGNS[:, None], 0.0)
    return jnp.stack([birnbaum, share, achievement, 1 / rest])[..., 0]


def _questions(events: Array) -> Questions:
    """Asks for both ends of the top event, and then of each event's three measures."""
    count = len(events)
    measures = np.append([BIRNBAUM] * 2, np.tile(np.repeat(np.arange(3), 2), count)).astype(int)
    return Questions(glue.append(np.array([-1, -1]), events.repeat(6)), measures, np.tile(_SIGNS, 1 + 3 * count))


@jax.custom_jvp
def _with_slopes(values: jax.Array, schedule: Schedule, space: Space, questions: Questions, points: Array) -> jax.Array:
    """Gives attained values the derivatives that they have while their points stay where they are in the box."""
    return values


@_with_slopes.defjvp
def _with_slopes_jvp(
    primals: tuple[jax.Array, Schedule, Space, Questions, Array],
    tangents: tuple[object, object, Space, object, object],
) -> tuple[jax.Array, jax.Array]:
    _, schedule, space, questions, points = primals

    @jax.checkpoint
    def of_chunk(space: Space, asked: tuple[Questions, jax.Array]) -> jax.Array:
        def quotient_at(time: jax.Array | None) -> tuple[jax.Array, jax.Array]:
            events = events_in(space, asked[1].T[:, None], time)[0]
            chosen = (jnp.arange(len(events))[:, None] == asked[0].event)[:, None]
            without, given = top_probability(schedule, jnp.where(chosen, np.array([[0.0], [1.0]]), events))
            return quotient(asked[0], jnp.sum(jnp.where(chosen, events, 0.0), axis=(0, 1)), without, given - without)

        return divide(*averaged(quotient_at, space.cycle))

    def every(space: Space) -> jax.Array:
        at_once = max(1, 2**22 // schedule.blocks.size)
        return cast(jax.Array, map_chunks(partial(of_chunk, space), (questions, points), at_once))

    return _with_slopes(*primals), jax.jvp(every, (space,), (tangents[2],))[1]


def _as_measures(values: Array) -> Array:
    """Turns the answers about the events, in the order of their questions, into the four importance measures."""
    birnbaum, excess, gain = glue.moveaxis(values.reshape(-1, 3, 2) * fresh_view(_SIGNS), 1, 0)
    excess = glue.maximum(excess, -1.0)
    usual = (excess > -1) & (excess < np.inf)
    inner = glue.where(usual, excess, 0.0)
    share = glue.where(usual, inner / (1 + inner), glue.where(excess > 0, 1.0, -np.inf))
    return glue.stack([birnbaum, share, glue.maximum(1 + gain, 0.0), 1 + excess])


def _for_every_event(values: Array, asked: Array, count: int) -> Array:
    """Gives the measures as [measure, event, end], with NaN for the events that were not asked about."""
    place = glue.append(np.arange(count)[:, None] == asked, np.ones((count, 1), dtype=bool), 1).argmax(axis=1)
    return glue.take(glue.append(_as_measures(values), np.full((4, 1, 2), np.nan), axis=1), place, axis=1)


def _best_attained(searched_ends: Array, outer: Array, at_edges: Array) -> Array:
    """Gives what the search attained, or what the edges do where it met nothing but 0 / 0."""
    real = searched_ends[..., :1] <= searched_ends[..., 1:] + 1e-9 * glue.absolute(searched_ends[..., 1:])
    return glue.where(
        real & ((searched_ends == outer) | ((searched_ends >= at_edges) == (_SIGNS > 0))), searched_ends, at_edges
    )


def _range(attained: Array, outer: Array) -> Range:
    """Makes a range whose outer bounds take the derivatives of the values that are attained."""
    finite = glue.where(glue.isfinite(attained), attained, 0.0)
    inner = without_gradient(attained)
    outer = without_gradient(glue.where((outer > inner) == (_SIGNS > 0), outer, inner))
    gaps = glue.absolute(glue.where(outer == inner, 0.0, outer) - glue.where(outer == inner, 0.0, inner))
    return Range(outer + (finite - without_gradient(finite)), gaps, inner)


def _tighter(first: Array, second: Array) -> Array:
    signs = fresh_view(_SIGNS)
    return glue.where((second * signs < first * signs) | (first != first), second, first)


def searched(
    schedule: Schedule,
    search: Search,
    effort: Effort,
    events: Events,
    ties: Ties | None,
    edges: Ranges,
    wanted: Numeric,
) -> Ranges:
    """Searches for the ranges. `edges` holds what two corners attain. The measures are searched only if `wanted`."""
    alone = runs_in_stages(schedule, search, events, ties, wanted)
    count = len(events.means)
    importance = glue.absolute(without_gradient(edges.measures.attained[1])).max(axis=1)
    chief = glue.argsort(-importance, stable=True)[: effort.events]
    # The cofactor differences must hold for the points too, where those are searched.
    hull = glue.sort(without_gradient(glue.concatenate([events.means, events.points], axis=1)), axis=1)[:, [0, -1]]
    hull = hull if effort.points_apart else without_gradient(events.means)
    steps: Array | int = effort.steps
    if ties and ties.cycle:
        hull = glue.where(ties.program.in_time[:count, None], np.array([0.0, 1.0]), hull)
        steps = glue.maximum(steps // glue.maximum(ties.cycle.used, 1), LEAST_STEPS)
    swept, differences = swept_with_differences(schedule, search.differences, hull, effort.fine)
    questions = _questions(chief)
    space = Space(search.imprecise, events.means, ties)
    size = len(questions.sign)
    if alone:
        swept, differences, space, questions = padding.for_boxes(swept, differences, space, questions, effort.lanes)

    def answered(item: tuple[Array, Array]) -> tuple[Array, Array]:
        box = space._replace(ranges=pad_by_repeating(item[0], len(space.ranges)) if alone else item[0])
        attained, outer, points = answer(
            swept, differences, without_gradient(box), questions, item[1], steps, effort.lanes, effort.slots
        )
        attained = attained if alone else _with_slopes(attained, schedule, box, questions, points)
        return attained[:size], outer[:size]

    ranges = glue.stack([events.means, events.points][: 1 + effort.points_apart])
    counts = glue.stack([glue.where(wanted > 0, size, 2), glue.asarray(2)][: len(ranges)])
    attained, outer = map_items(answered, (ranges, counts), schedule, search, ties)
    tops = _range(*(part[np.array([0, -1]), :2] * fresh_view(_SIGNS) for part in (attained, outer)))

    inner, bounds = (_for_every_event(part[0, 2:], chief, count) for part in (attained, outer))
    inner = _best_attained(inner, bounds, edges.measures.attained)
    if not alone or (wanted and np.any(inner != bounds)):
        bounds = _tighter(bounds, _enclosed(swept, differences, without_gradient(space), effort.coherent)[:, :count])
    return Ranges(tops, _range(inner, bounds))
