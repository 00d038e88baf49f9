"""Branch and bound for the extremes of the top event's probability and of the importance measures.

A ratio N / D exceeds a level nowhere if N − level × D is nowhere positive (Dinkelbach). Each round bounds that
difference, at the best ratio attained so far. In a box, an input whose derivative keeps its sign is fixed at one end.
Of the rest, one is branched on: into its two ends if it enters once, and into halves if it enters more often.
"""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.fault_tree.enclosure import enclose, without_and_birnbaum
from robrel_jax.fault_tree.space import Space, events_in, slopes_by_inputs, whole_box
from robrel_jax.numerics.arrays import Array, Numeric, divide, epsilon
from robrel_jax.numerics.intervals import ends, high, low, times
from robrel_jax.structure.schedule import Schedule

# With x an event's probability: B, or P where there is no event; x B / P₀; and (1 − x) B / P. None is below −1.
BIRNBAUM, REDUCTION, ACHIEVEMENT = range(3)
LEAST_STEPS = 8  # that a question is given, if any
_LEAP = 0.01  # a gain in the best ratio that is worth a new round


class Questions(NamedTuple):
    """Each asks for the greatest of sign × measure. They are taken in order."""

    event: Array  # or −1
    measure: Array
    sign: Array


class Answers(NamedTuple):
    attained: Array
    outer: Array  # the same as `attained` once the search is complete, and infinite where it has shown nothing
    point: Array  # [question, input]


class _Round(NamedTuple):
    """Arrays over the lanes, each of which works on one question."""

    level: jax.Array
    height: jax.Array  # the greatest N − level × D that was attained
    floor: jax.Array  # the least that D can be
    lost: jax.Array  # the greatest bound of a box that found no room
    bounds: jax.Array  # [lane, slot]; −inf where the slot is empty
    depths: jax.Array


class _State(NamedTuple):
    answers: Answers
    asked: jax.Array  # each lane's question
    until: jax.Array  # the step at which it must give that up
    fresh: jax.Array  # whether it starts a round
    round: _Round
    boxes: jax.Array  # [lane, slot, input, end]
    taken: jax.Array  # how many questions have had a lane
    step: jax.Array


class _Look(NamedTuple):
    """What one box shows, for each lane."""

    box: jax.Array  # with its monotone inputs fixed
    point: jax.Array
    value: jax.Array  # of sign × measure at the point; NaN for 0 / 0
    height: jax.Array
    bound: jax.Array
    floor: jax.Array
    doubt: jax.Array  # for each input


def _raised(value: jax.Array, times: float = 1.0) -> jax.Array:
    return value * (1 + times * epsilon() ** 0.7 * jnp.sign(value))


def quotient(own: Questions, x: jax.Array, without: jax.Array, birnbaum: jax.Array) -> tuple[jax.Array, jax.Array]:
    """N and D."""
    plain, reduction = own.measure == BIRNBAUM, own.measure == REDUCTION
    numerator = jnp.where(own.event < 0, without, birnbaum * jnp.where(plain, 1.0, jnp.where(reduction, x, 1 - x)))
    denominator = jnp.where(plain, 1.0, jnp.where(reduction, without, jnp.maximum(without + x * birnbaum, 0.0)))
    return own.sign * numerator, denominator


def _look(schedule: Schedule, rises: Array, space: Space, own: Questions, level: jax.Array, box: jax.Array) -> _Look:
    """`box` is [input, end, lane]."""
    chosen = jnp.arange(len(space.ranges))[:, None] == own.event
    # N − level × D is s P₀ + (base + slope × x) B. At a level of −inf, it is D alone.
    unit, level = 1.0 * jnp.isfinite(level), jnp.where(jnp.isfinite(level), level, -1.0)
    s, base = jnp.where(own.event < 0, own.sign, -level), unit * own.sign * (own.measure != REDUCTION)
    slope = jnp.where(own.measure == ACHIEVEMENT, -base - level, unit * own.sign * (own.measure == REDUCTION))
    events, pool = events_in(space, box)
    w = base + times(ends(slope, slope), jnp.sum(jnp.where(chosen[:, None], events, 0.0), axis=0))
    found = enclose(
        schedule, rises, jnp.where((chosen & (own.measure != ACHIEVEMENT))[:, None], 0.0, events), chosen, s, w
    )
    by_event = jnp.where(chosen[:, None], times(ends(slope, slope), found.by_weight), found.by_event)
    slopes = slopes_by_inputs(space, pool, by_event)

    up, down = jnp.maximum(high(slopes), 0.0), jnp.maximum(-low(slopes), 0.0)
    first, last = jnp.where(down == 0, high(box), low(box)), jnp.where((up == 0) & (down > 0), low(box), high(box))
    # Baumann's centre gives the least bound in the mean-value form.
    centre = first + (last - first) * divide(up, up + down)
    point = jnp.where(space.imprecise.halved[:, None], centre, jnp.where(up > down, last, first))
    at_point = events_in(space, point[:, None])[0][:, 0]
    x = jnp.sum(jnp.where(chosen, at_point, 0.0), axis=0)
    numerator, denominator = quotient(own, x, *without_and_birnbaum(schedule, at_point, chosen))
    height = unit * numerator - level * denominator
    reach = jnp.sum(jnp.where(last > first, jnp.maximum(up * (last - point), down * (point - first)), 0.0), axis=0)
    # B is a difference of probabilities, and is known no better than they are.
    rounding = 8 * epsilon() * jnp.min(jnp.abs(w), axis=0) * low(found.probability)
    bound = jnp.where(reach <= rounding, -jnp.inf, jnp.fmin(high(found.weighted), height + reach) - rounding)
    floor = jnp.where(own.measure == BIRNBAUM, 1.0, low(found.probability))
    doubt = jnp.where(last > first, (up + down) * (last - first), -1.0)
    return _Look(ends(first, last), point, numerator / denominator, height, bound, floor, doubt)


def _children(halved: Array, box: jax.Array, look: _Look) -> tuple[jax.Array, jax.Array]:
    """Two boxes, the more promising first, and whether to split at all: not while fixing inputs makes headway."""
    before, after = (jnp.sum(high(one) > low(one), axis=0) for one in (box, look.box))
    splits = 8 * after > 7 * before
    cut = (jnp.arange(len(box))[:, None] == jnp.argmax(look.doubt, axis=0)) & splits
    first, last = low(look.box), high(look.box)
    middle = (first + last) / 2
    below = ends(first, jnp.where(cut, jnp.where(halved[:, None], middle, first), last))
    above = ends(jnp.where(cut, jnp.where(halved[:, None], middle, last), first), last)
    rises = jnp.any(cut & (look.point > middle), axis=0)
    return jnp.where(rises, jnp.stack([above, below]), jnp.stack([below, above])), splits


def _begun(old: _Round, fresh: jax.Array, plain: jax.Array, attained: jax.Array) -> _Round:
    root = jnp.where(np.arange(old.bounds.shape[1]) == 0, jnp.inf, -jnp.inf)
    return _Round(
        jnp.where(fresh, jnp.where(plain, 0.0, _raised(attained)), old.level),
        jnp.where(fresh, -1.0 * plain, old.height),
        old.floor,
        jnp.where(fresh, -jnp.inf, old.lost),
        jnp.where(fresh[:, None], root, old.bounds),
        jnp.where(fresh[:, None], 0.0, old.depths),
    )


def _advance(schedule: Schedule, rises: Array, space: Space, questions: Questions, state: _State) -> _State:
    """Each lane takes one box. A lane whose question is answered is left with no time."""
    own = Questions(*(jnp.asarray(part).at[state.asked].get(mode="clip") for part in questions))
    attained, outer, point = (jnp.asarray(part).at[state.asked].get(mode="clip") for part in state.answers)
    plain, (lanes, slots) = own.measure == BIRNBAUM, state.round.bounds.shape
    level, height, floor, lost, bounds, depths = _begun(state.round, state.fresh, plain, attained)
    lane, live = jnp.arange(lanes), bounds > -jnp.inf
    # The highest box first, but the deepest once room runs short.
    crowded = jnp.sum(live, axis=1, keepdims=True) > slots // 2
    slot = jnp.argmax(jnp.where(crowded & live, depths, bounds), axis=1)
    box = jnp.where(state.fresh, whole_box(space), jnp.moveaxis(state.boxes[lane, slot], 0, -1))
    look = _look(schedule, rises, space, own, level, box)

    point, attained = jnp.where((look.value >= attained)[:, None], look.point.T, point), jnp.fmax(attained, look.value)
    height = jnp.where(plain | (look.value > level), jnp.maximum(height, look.height), height)
    floor, bound = jnp.where(state.fresh, look.floor, floor), jnp.fmin(bounds[lane, slot], look.bound)
    children, splits = _children(space.imprecise.halved, box, look)
    bounds = bounds.at[lane, slot].set(jnp.inf)
    spare = jnp.argmin(bounds, axis=1)
    fits = bounds[lane, spare] == -jnp.inf
    lost = jnp.where(splits & ~fits, jnp.maximum(lost, bound), lost)
    homes = lane, jnp.stack([slot, jnp.where(splits & fits, spare, slots)])
    bounds = bounds.at[homes].set(bound, mode="drop")
    depths = depths.at[homes].set(depths[lane, slot] + np.array([[1.5], [1.0]]), mode="drop")
    boxes = state.boxes.at[homes].set(jnp.moveaxis(children, -1, 1), mode="drop")
    bounds = jnp.where(bounds > _raised(height)[:, None], bounds, -jnp.inf)

    highest = jnp.max(bounds, axis=1)
    excess = jnp.maximum(jnp.maximum(highest, lost), height)
    beyond = jnp.where(level > -jnp.inf, level + excess / floor, jnp.inf)
    outer = jnp.fmin(outer, jnp.where(plain | (excess > 0), beyond, level))
    outer = jnp.where(outer <= _raised(attained, 3.0), attained, outer)
    gained, spent = ~plain & (attained > level), highest == -jnp.inf
    fresh = gained & (spent | ~(attained - level < _LEAP * jnp.abs(level)))
    done = (outer == attained) | (spent & ~gained)
    news = zip(state.answers, (attained, outer, point), strict=True)
    return state._replace(
        answers=Answers(*(jnp.asarray(old).at[state.asked].set(new, mode="drop") for old, new in news)),
        until=jnp.where(done, 0, state.until),
        fresh=fresh,
        round=_Round(level, height, floor, lost, bounds, depths),
        boxes=boxes,
        step=state.step + 1,
    )


def _refilled(state: _State, count: Numeric, steps: Numeric) -> _State:
    """Lanes that are out of time take the next questions. Most need few steps, so each may have over its share."""
    free, size = state.until <= state.step, len(state.answers.outer)
    following = state.taken + jnp.cumsum(free) - 1
    share = 2.0 * (steps - state.step) * free.size / jnp.maximum(count - state.taken, 1)
    return state._replace(
        asked=jnp.where(free, jnp.where(following < count, following, size), state.asked),
        until=jnp.where(free & (following < count), state.step + jnp.maximum(share, LEAST_STEPS), state.until),
        fresh=state.fresh | free,
        taken=jnp.minimum(state.taken + jnp.sum(free), count).astype(int),
    )


def answer(
    schedule: Schedule,
    rises: Array,
    space: Space,
    questions: Questions,
    count: Numeric,
    steps: Numeric,
    lanes: int,
    slots: int,
) -> Answers:
    """The first `count` questions, in at most so many steps of `lanes` boxes each. A lane has `slots` for boxes."""
    space = jax.tree.map(jnp.asarray, space)
    size, inputs = len(questions.sign), len(space.imprecise.halved)
    zero, start = jnp.zeros(lanes), jnp.zeros((), dtype=int)
    least = jnp.where((questions.sign > 0) | (questions.measure == BIRNBAUM), -1.0, -jnp.inf).astype(float)
    state = _State(
        Answers(least, jnp.full(size, jnp.inf, dtype=float), jnp.zeros((size, inputs))),
        jnp.zeros(lanes, dtype=int),
        zero,
        zero == 0,
        _Round(zero, zero, zero, zero, jnp.zeros((lanes, slots)), jnp.zeros((lanes, slots))),
        jnp.zeros((lanes, slots, inputs, 2)),
        start,
        start,
    )

    def unfinished(state: _State) -> jax.Array:
        return (state.step < steps) & ((state.taken < count) | jnp.any(state.until > state.step))

    def step(state: _State) -> _State:
        return _advance(schedule, rises, space, questions, _refilled(state, count, steps))

    return cast(Answers, lax.while_loop(unfinished, step, state).answers)
