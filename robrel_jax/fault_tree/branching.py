"""Branch and bound for the extremes of the top event's probability and of the importance measures.

A ratio N / D exceeds a level nowhere if N − level × D is nowhere positive (Dinkelbach). Each round bounds that
difference, at the best ratio attained so far. In a box, an input whose derivative keeps its sign is fixed at one end.
Of the rest, one is branched on: into its two ends if it enters once, and into halves if it enters more often.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.arrays import Array, Numeric, epsilon
from robrel_jax.fault_tree.cycle import averaged
from robrel_jax.fault_tree.enclosure import enclose, without_and_birnbaum
from robrel_jax.fault_tree.space import Space, events_in, slopes_by_inputs, whole_box
from robrel_jax.numerics.elementary import divide, select
from robrel_jax.numerics.intervals import Ends, unstacked
from robrel_jax.runtime.stages import is_solving_model, staged
from robrel_jax.structure.schedule import Schedule

# With x an event's probability: B, or P where there is no event; x B / P₀; and (1 − x) B / P. None is below −1.
BIRNBAUM, REDUCTION, ACHIEVEMENT = range(3)
LEAST_STEPS = 12  # that a question is given, if any
_PROBES = 6  # rounds in the second half of its time, which bisect for the lowest level that it can be held under
_FEW_NODES, _BRIEF_LANES, _BRIEF_STEPS = 1000, 8, 300
_LEAP = 0.01  # a gain in the best ratio that is worth a new round


class Questions(NamedTuple):
    """Holds what is asked of the search: each question is for the greatest of sign × measure.

    They are taken in order.
    """

    event: Array  # or −1
    measure: Array
    sign: Array


class Answers(NamedTuple):
    """Holds what the search has shown of each question, and where it attained its best."""

    attained: Array
    outer: Array  # the same as `attained` once the search is complete, and infinite where it has shown nothing
    point: Array  # [question, input]


class _Round(NamedTuple):
    """Holds one round of Dinkelbach's method for each lane. A lane works on one question at a time."""

    level: jax.Array
    height: jax.Array  # the greatest N − level × D that was attained
    floor: jax.Array  # the least that D can be
    lost: jax.Array  # the greatest bound of a box that found no slot
    bounds: jax.Array  # [lane, slot]; −inf where the slot is empty
    depths: jax.Array


class _Lanes(NamedTuple):
    asked: jax.Array  # each lane's question
    until: jax.Array  # the step at which it must give that up
    fresh: jax.Array  # whether it starts a round
    probe: jax.Array  # how many steps each of its probes may take
    probes: jax.Array  # how many it has begun
    slack: jax.Array  # of the last: the logarithm of its level over the best value


class _State(NamedTuple):
    answers: Answers
    lanes: _Lanes
    round: _Round
    boxes: jax.Array  # [lane, slot, input, end]
    taken: jax.Array  # how many questions have had a lane
    step: jax.Array


class _Look(NamedTuple):
    """Holds what one box shows, for each lane."""

    box: Ends  # with its monotone inputs fixed
    point: jax.Array
    value: jax.Array  # of sign × measure at the point; NaN for 0 / 0
    height: jax.Array
    bound: jax.Array
    floor: jax.Array
    smear: jax.Array  # for each input


def _raised(value: jax.Array, times: float = 1.0) -> jax.Array:
    return value * (1 + jnp.sign(value) * times * math.pow(epsilon(), 0.7))


def quotient(asked: Questions, x: jax.Array, without: jax.Array, birnbaum: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Gives the numerator N and the denominator D of each question's measure, at the event probabilities x."""
    plain = asked.measure == BIRNBAUM
    reduction = asked.measure == REDUCTION
    numerator = jnp.where(asked.event < 0, without, birnbaum * jnp.where(plain, 1.0, jnp.where(reduction, x, 1 - x)))
    denominator = jnp.where(plain, 1.0, jnp.where(reduction, without, jnp.maximum(without + x * birnbaum, 0.0)))
    return numerator * asked.sign, denominator


def _look(schedule: Schedule, differences: Array, space: Space, asked: Questions, level: jax.Array, box: Ends) -> _Look:
    """Bounds N − level × D over a box of [input, lane], and evaluates it at the box's most promising point."""
    chosen = jnp.arange(len(space.ranges))[:, None] == asked.event
    # N − level × D is s P₀ + (base + slope × x) B. At a level of −inf, it is D alone.
    unit = 1.0 * jnp.isfinite(level)
    level = jnp.where(jnp.isfinite(level), level, -1.0)
    s = jnp.where(asked.event < 0, asked.sign, -level)
    base = unit * asked.sign * (asked.measure != REDUCTION)
    slope = jnp.where(asked.measure == ACHIEVEMENT, -base - level, unit * asked.sign * (asked.measure == REDUCTION))

    def enclosed_at(time: jax.Array | None) -> tuple[Ends, Ends, Ends, jax.Array]:
        values, pool = events_in(space, box.stacked(), time)
        events = unstacked(values).where(~chosen | (asked.measure == ACHIEVEMENT))
        w = unstacked(jnp.sum(jnp.where(chosen[:, None], values, 0.0), axis=0)).scaled(slope) + Ends(base, base)
        probability, weighted, by_event = enclose(schedule, differences, events, chosen, s, w)
        slopes = slopes_by_inputs(space, pool, by_event.scaled(jnp.where(chosen, slope, 1.0)), time)
        # B is a difference of probabilities, and is known no better than they are.
        rounding = 8 * epsilon() * jnp.maximum(jnp.maximum(w.low, -w.high), 0.0) * probability.low
        return probability, weighted, slopes, rounding

    probability, weighted, slopes, rounding = averaged(enclosed_at, space.cycle, derivatives=False)

    up = jnp.maximum(slopes.high, 0.0)
    down = jnp.maximum(-slopes.low, 0.0)
    first = jnp.where(down == 0, box.high, box.low)
    last = jnp.where((up == 0) & (down > 0), box.low, box.high)
    # Baumann's centre gives the least bound in the mean-value form.
    centre = first + (last - first) * divide(up, up + down)
    point = jnp.where(space.imprecise.halved[:, None], centre, jnp.where(up > down, last, first))

    def quotient_at(time: jax.Array | None) -> tuple[jax.Array, jax.Array]:
        at_point = events_in(space, point[:, None], time)[0][:, 0]
        x = jnp.sum(jnp.where(chosen, at_point, 0.0), axis=0)
        return quotient(asked, x, *without_and_birnbaum(schedule, at_point, chosen))

    numerator, denominator = averaged(quotient_at, space.cycle, derivatives=False)
    height = unit * numerator - level * denominator
    reach = jnp.sum(jnp.where(last > first, jnp.maximum(up * (last - point), down * (point - first)), 0.0), axis=0)
    bound = jnp.where(reach <= rounding, -jnp.inf, jnp.fmin(weighted.high, height + reach) - rounding)
    floor = jnp.where(asked.measure == BIRNBAUM, 1.0, probability.low)
    smear = jnp.where(last > first, (up + down) * (last - first), -1.0)
    return _Look(Ends(first, last), point, numerator / denominator, height, bound, floor, smear)


def _children(halved: Array, box: Ends, look: _Look) -> tuple[jax.Array, jax.Array]:
    """Splits a box in two, the more promising half first.

    It also says whether to split: not while fixing inputs makes headway.
    """
    before, after = (jnp.sum(some_box.high > some_box.low, axis=0) for some_box in (box, look.box))
    splits = 8 * after > 7 * before
    cut = (jnp.arange(len(halved))[:, None] == jnp.argmax(look.smear, axis=0)) & splits
    first, last = look.box.low, look.box.high
    middle = (first + last) / 2
    below = Ends(first, jnp.where(cut, jnp.where(halved[:, None], middle, first), last)).stacked()
    above = Ends(jnp.where(cut, jnp.where(halved[:, None], middle, last), first), last).stacked()
    is_upper_first = jnp.any(cut & (look.point > middle), axis=0)
    return jnp.where(is_upper_first, jnp.stack([above, below]), jnp.stack([below, above])), splits


def _begun(old: _Round, fresh: jax.Array, plain: jax.Array, aim: jax.Array) -> _Round:
    """Begins, in the `fresh` lanes, a round that is to show that nothing exceeds `aim`.

    A measure that is no ratio needs no level.
    """
    root = jnp.where(np.arange(old.bounds.shape[1]) == 0, jnp.inf, -jnp.inf)
    return _Round(
        jnp.where(fresh, jnp.where(plain, 0.0, _raised(aim)), old.level),
        jnp.where(fresh, jnp.where(plain, aim, 0.0), old.height),
        old.floor,
        jnp.where(fresh, -jnp.inf, old.lost),
        jnp.where(fresh[:, None], root, old.bounds),
        jnp.where(fresh[:, None], 0.0, old.depths),
    )


def _next_slot(current: _Round) -> jax.Array:
    """Chooses each lane's next box: the one with the highest bound, or the deepest once the slots run short."""
    live = current.bounds > -jnp.inf
    crowded = jnp.sum(live, axis=1, keepdims=True) > live.shape[1] // 2
    return jnp.argmax(jnp.where(crowded & live, current.depths, current.bounds), axis=1)


def _stored(
    current: _Round, boxes: jax.Array, slot: jax.Array, bound: jax.Array, children: jax.Array, splits: jax.Array
) -> tuple[_Round, jax.Array]:
    """Stores the children in place of the box in `slot`, and drops every box that cannot matter."""
    lane = jnp.arange(slot.size)
    slots = current.bounds.shape[1]
    bound = jnp.fmin(current.bounds[lane, slot], bound)
    spare = jnp.argmin(current.bounds, axis=1)
    fits = current.bounds[lane, spare] == -jnp.inf
    homes = lane, jnp.stack([slot, jnp.where(splits & fits, spare, slots)])
    bounds = current.bounds.at[homes].set(bound, mode="drop")
    current = current._replace(
        lost=jnp.where(splits & ~fits, jnp.maximum(current.lost, bound), current.lost),
        bounds=jnp.where(bounds > _raised(current.height)[:, None], bounds, -jnp.inf),
        depths=current.depths.at[homes].set(current.depths[lane, slot] + np.array([[1.5], [1.0]]), mode="drop"),
    )
    return current, boxes.at[homes].set(jnp.moveaxis(children, -1, 1), mode="drop")


def _after(lanes: _Lanes, step: jax.Array, spent: jax.Array, anew: jax.Array, held: jax.Array) -> _Lanes:
    """Ends the rounds whose boxes are `spent` or whose time is up. `held` says whether a probe met its aim."""
    late = lanes.until - step <= lanes.probe * (_PROBES - lanes.probes)
    ends = late | (spent & ~anew)
    probes = lanes.probes + ends
    stride = jnp.where(lanes.probe > 1, 12.0, 6.0) / 2**lanes.probes
    first = jnp.where(lanes.probe > 1, 0.005, 0.3)
    slack = jnp.where(lanes.probes == 0, first, lanes.slack * jnp.exp(jnp.where(held, -stride, stride)))
    until = jnp.where(probes > _PROBES, 0.0, lanes.until)
    return lanes._replace(until=until, fresh=ends | anew, probes=probes, slack=jnp.where(ends, slack, lanes.slack))


def _advance(schedule: Schedule, differences: Array, space: Space, questions: Questions, state: _State) -> _State:
    """Lets each lane work on one box. A lane whose question is then answered is left with no time."""
    lanes = state.lanes
    step = state.step + 1
    asked, (attained, outer, point) = jax.tree.map(
        lambda part: jnp.asarray(part).at[lanes.asked].get(mode="clip"), (questions, state.answers)
    )
    plain = asked.measure == BIRNBAUM
    aim = attained * jnp.exp(jnp.sign(attained) * lanes.slack)
    current = _begun(state.round, lanes.fresh, plain, aim)
    slot = _next_slot(current)
    waiting = state.boxes[jnp.arange(plain.size), slot]
    box = whole_box(space).where(lanes.fresh, unstacked(jnp.moveaxis(waiting, 0, -1)))
    look = _look(schedule, differences, space, asked, current.level, box)

    point = jnp.where((look.value >= attained)[:, None], look.point.T, point)
    attained = jnp.fmax(attained, look.value)
    height = jnp.where(plain | (look.value > current.level), jnp.maximum(current.height, look.height), current.height)
    current = current._replace(height=height, floor=jnp.where(lanes.fresh, look.floor, current.floor))
    current, boxes = _stored(current, state.boxes, slot, look.bound, *_children(space.imprecise.halved, box, look))

    level = current.level
    highest = jnp.max(current.bounds, axis=1)
    excess = jnp.maximum(jnp.maximum(highest, current.lost), height)
    spent = highest == -jnp.inf
    beyond = jnp.where(level > -jnp.inf, level + excess / current.floor, jnp.inf)
    outer = jnp.fmin(outer, jnp.where(plain | (excess > 0), beyond, level))
    outer = jnp.where(outer <= _raised(attained, 3.0), attained, outer)
    anew = ~plain & (attained > level) & (spent | ~(attained - level < _LEAP * jnp.abs(level)))
    lanes = _after(lanes, step, spent, anew, outer <= _raised(aim, 3.0))
    answers = jax.tree.map(
        lambda old, new: old.at[lanes.asked].set(new, mode="drop"), state.answers, Answers(attained, outer, point)
    )
    lanes = lanes._replace(until=jnp.where(outer == attained, 0.0, lanes.until))
    return _State(answers, lanes, current, boxes, state.taken, step)


def _refilled(state: _State, count: Numeric, steps: Numeric) -> _State:
    """Gives the next questions to the lanes that are out of time.

    Most need few steps, so each may have over its share.
    """
    free = state.lanes.until <= state.step
    left = steps - state.step
    following = state.taken + jnp.cumsum(free) - 1
    share = jnp.ceil(2.0 * left * free.size / jnp.maximum(count - state.taken, 1))
    time = jnp.where(following < count, jnp.minimum(jnp.maximum(share, LEAST_STEPS), left), 0.0)
    asked = jnp.where(following < count, following, len(state.answers.outer))
    new = _Lanes(asked, state.step + time, free, time // (2 * _PROBES), 0 * time, 0 * time)
    lanes = select(free, new, state.lanes)
    return state._replace(lanes=lanes, taken=jnp.minimum(state.taken + jnp.sum(free), count).astype(int))


@staged("lanes", "slots", "brief", hot=lambda brief, **_: not brief)
def _search(
    schedule: Schedule,
    differences: Array,
    space: Space,
    questions: Questions,
    count: Numeric,
    steps: Numeric,
    lanes: int,
    slots: int,
    brief: bool,
) -> Answers:
    space = jax.tree.map(jnp.asarray, space)
    size = len(questions.sign)
    inputs = len(space.imprecise.halved)
    zero = jnp.zeros(lanes)
    start = jnp.zeros((), dtype=int)
    least = jnp.where((questions.sign > 0) | (questions.measure == BIRNBAUM), -1.0, -jnp.inf).astype(float)
    state = _State(
        Answers(least, jnp.full(size, jnp.inf, dtype=float), jnp.zeros((size, inputs))),
        _Lanes(jnp.zeros(lanes, dtype=int), zero, zero == 0, zero, zero, zero),
        _Round(zero, zero, zero, zero, jnp.zeros((lanes, slots)), jnp.zeros((lanes, slots))),
        jnp.zeros((lanes, slots, inputs, 2)),
        start,
        start,
    )

    def unfinished(state: _State) -> jax.Array:
        stop = jnp.minimum(steps, _BRIEF_STEPS) if brief else steps
        return (state.step < stop) & ((state.taken < count) | jnp.any(state.lanes.until > state.step))

    def step(state: _State) -> _State:
        return _advance(schedule, differences, space, questions, _refilled(state, count, steps))

    return lax.while_loop(unfinished, step, state).answers


def answer(
    schedule: Schedule,
    differences: Array,
    space: Space,
    questions: Questions,
    count: Numeric,
    steps: Numeric,
    lanes: int,
    slots: int,
) -> Answers:
    """Answers the first `count` questions, in at most so many steps of `lanes` boxes each.

    A lane has `slots` for boxes.
    """
    search = partial(_search, schedule, differences, space, questions, count)
    # Most small trees are answered in full, on few lanes, in far less time than it takes to compile the search well.
    if schedule.blocks.size < 3 * _FEW_NODES and is_solving_model():
        answers = search(steps * lanes // _BRIEF_LANES, _BRIEF_LANES, slots, brief=True)
        if np.array_equal(answers.outer[:count], answers.attained[:count]):
            return answers
    return search(steps, lanes, slots, brief=False)
