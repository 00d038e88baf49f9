"""Bounds on the top event of a fault tree.

Every prior in a band has its quantiles between those of the edges. So one uniform for each source gives an interval
that holds that source's draw under any of its priors, and the intervals are carried through to the top event.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.fault_tree import _sources, padding
from robrel_jax.fault_tree.diagram import probability_and_slopes, top_probability
from robrel_jax.fault_tree.operations import as_probability
from robrel_jax.fault_tree.program import Program, event_values, fixed_values, values_at_means
from robrel_jax.fault_tree.sampling import Plan, Request, Sampler, sorted_draws, summarise
from robrel_jax.numerics.arrays import Array, Numeric, divide, entry, epsilon, jitted, pytree
from robrel_jax.numerics.bounds import Bounds, from_sides
from robrel_jax.numerics.peak import average
from robrel_jax.numerics.stages import filled, may_run_alone, room_for, staged
from robrel_jax.structure.schedule import Schedule

MOST_DEFAULT_DRAWS = 100_000
PER_EVENT = ("event_probability", "birnbaum", "fussell_vesely", "risk_achievement", "risk_reduction")
_RECOMPUTED = 8
_fixed_values = staged()(fixed_values)


@pytree
class FaultTreeBounds:
    """Bounds for the top event, and arrays over the tree's `events`. P is the top event's probability.

    Attributes:
        top_probability: the mean of P.
        point_probability: P with every uncertain input at its mean.
        top_quantile, top_cdf: the quantiles of P, and its distribution function, where they were asked for.
        event_probability: each event's mean, or its value at the inputs' means where events are dependent.
        birnbaum: P₁ − P₀, where the event has occurred and where it has not.
        fussell_vesely: (P − P₀) / P.
        risk_achievement: P₁ / P.
        risk_reduction: P / P₀.
        imprecision_share: the event's share of Σ |Birnbaum| × the width of its probability.
        effective_sample_size: of the draws, which is below their number after an update on the top event.
    """

    top_probability: Bounds
    point_probability: Bounds
    top_quantile: Bounds
    top_cdf: Bounds
    event_probability: Bounds
    birnbaum: Bounds
    fussell_vesely: Bounds
    risk_achievement: Bounds
    risk_reduction: Bounds
    imprecision_share: Array
    effective_sample_size: Array


class Validity(NamedTuple):
    sources: Array
    points: Array  # each event's value at the inputs' means, which must be a probability
    limited: Array  # the same for each value that has a Limit
    within: Array  # whether it keeps it


class _Events(NamedTuple):
    """Probabilities as [event, side]."""

    means: Array
    errors: Array
    points: Array  # at the inputs' means


class _Inputs(NamedTuple):
    fixed: jax.Array
    posteriors: list[_sources.Posterior]
    events: _Events
    validity: Validity


def default_draws(schedule: Schedule) -> int:
    nodes = schedule.blocks.size // 3
    return MOST_DEFAULT_DRAWS if nodes < 50_000 else 20_000 if nodes < 500_000 else 4000


def _bounds(values: jax.Array, errors: Numeric, method: str) -> Bounds:
    """From an array whose first axis is the sides, in either order."""
    errors = lax.stop_gradient(jnp.broadcast_to(errors, values.shape))
    swapped = values[0] > values[-1]
    values, errors = (jnp.where(swapped, part[::-1], part) for part in (values, errors))
    return from_sides(values, errors, method=method)


def _importances(schedule: Schedule, events: jax.Array) -> tuple[jax.Array, list[jax.Array]]:
    """Birnbaum's measure, and the three ratios, as [event, side]."""
    top, slopes = (part[..., 0] for part in probability_and_slopes(schedule, events[..., None]))
    without = top - events * slopes
    if len(events):
        # P₀ cancels to noise for the few events that nearly every failure needs, so theirs is computed afresh.
        needed = lax.top_k(jnp.max(divide(events * slopes, top), axis=1), min(len(events), _RECOMPUTED))[1]
        removed = jnp.where((jnp.arange(len(events))[:, None] == needed)[:, None], 0.0, events[..., None])
        without = (
            jnp.where(without < 1e3 * epsilon() * top, 0.0, without)
            .at[needed]
            .set(top_probability(schedule, removed).T)
        )
    given = jnp.maximum(without + slopes, 0.0)
    achievement = divide(given, top, jnp.where(given > 0, jnp.inf, 1.0))
    reduction = divide(top, without, jnp.where(top > 0, jnp.inf, 1.0))
    return slopes, [divide(events * slopes, top), achievement, reduction]


@staged()
def _events(program: Program, fixed: jax.Array, groups: list[_sources.Posterior]) -> tuple[_Events, Validity]:
    sides = program.sides
    valid = jnp.concatenate([jnp.ones(0, dtype=bool), *(_sources.are_valid(group, fixed) for group in program.sources)])
    source_means = jnp.concatenate([jnp.zeros((0, sides)), *(posterior.mean for posterior in groups)])
    points, limited = values_at_means(program, fixed, source_means)
    within = (limited[:, -1] >= program.ranges[0]) & (limited[:, 0] <= program.ranges[1])
    means, errors = as_probability(points), jnp.zeros(points.shape)
    if program.independent and program.random:
        sources = jax.tree.map(lambda *parts: jnp.concatenate(parts), *groups)
        values = event_values(program, fixed, sources.values, intervals=False)
        weights = sources.weights[program.owners]
        # An event that is a source keeps that source's own mean, less whatever lies outside [0, 1].
        direct = program.direct[:, None]
        means, errors = average(weights, as_probability(values) - jnp.where(direct[..., None], values, 0.0))
        means += jnp.where(direct, source_means[program.owners], 0.0)
        errors += jnp.where(direct, sources.error[program.owners], 0.0)
        means = as_probability(jnp.where(means[:, :1] > means[:, -1:], means[:, ::-1], means))
    return _Events(means, errors, as_probability(points)), Validity(valid, points, limited[:, 0], within)


def _inputs(program: Program, numbers: Array, updated: Numeric) -> _Inputs:
    fixed = _fixed_values(program.fixed, numbers)
    groups = [_sources.posteriors(group, fixed[group.places], program.sides, updated) for group in program.sources]
    return _Inputs(fixed, groups, *_events(replace(program, fixed=[]), fixed, groups))


@staged("coherent", "method")
def _without_draws(
    schedule: Schedule, events: _Events, request: Request, depth: Numeric, coherent: bool, method: str
) -> FaultTreeBounds:
    """All that needs no draws. The quantiles and the distribution function are those of a tree that has none."""
    means, errors, points = map(jnp.asarray, events)
    sides = means.shape[1]
    both = top_probability(schedule, jnp.stack([means, points], axis=-1), sides == 2 and not coherent)
    slopes, ratios = _importances(schedule, means)
    rounding = (2 + jnp.sqrt(depth)) * epsilon() * both
    swings = jnp.mean(jnp.abs(slopes), axis=1) * (means[:, -1] - means[:, 0])
    birnbaum, fussell_vesely, achievement, reduction = (
        _bounds(measure.T, 0.0, "exact" if sides == 1 else "approximate") for measure in (slopes, *ratios)
    )
    return FaultTreeBounds(
        _bounds(both[:, 0], rounding[:, 0] + jnp.sum(jnp.abs(slopes) * errors, axis=0), method),
        _bounds(both[:, 1], rounding[:, 1], method),
        _bounds(both[:, :1] + 0 * request.quantiles, rounding[:, :1], method),
        _bounds(1.0 * (both[:, :1] <= request.cdf_at), 0.0, method),
        _bounds(means.T, errors.T, method),
        birnbaum,
        fussell_vesely,
        achievement,
        reduction,
        imprecision_share=divide(swings, jnp.sum(swings)),
        effective_sample_size=jnp.asarray(jnp.inf),
    )


@staged("weighted", "method")
def _from_draws(draws: Array, request: Request, weighted: bool, method: str) -> tuple[list[Bounds], jax.Array]:
    *found, sizes = summarise(draws, request, weighted)
    return [_bounds(part[0], part[1], method) for part in found], jnp.min(sizes)


def _with_draws(found: FaultTreeBounds, sampler: Sampler, request: Request, plan: Plan) -> FaultTreeBounds:
    program = sampler.program
    sure = program.sides == 1 or (program.rigorous and not plan.top_data)
    draws = sorted_draws(sampler, plan)
    (mean, quantiles, cdf), size = _from_draws(draws, request, plan.top_data, "sampled" if sure else "approximate")
    mean = found.top_probability if program.independent and not plan.top_data else mean
    return replace(found, top_probability=mean, top_quantile=quantiles, top_cdf=cdf, effective_sample_size=size)


def _method(program: Program) -> str:
    return "exact" if program.sides == 1 or program.rigorous else "approximate"


@jitted("plan")
def _in_one_graph(
    schedule: Schedule, program: Program, numbers: Array, request: Request, plan: Plan
) -> tuple[FaultTreeBounds, Validity]:
    fixed, posteriors, events, validity = _inputs(program, numbers, request.updated)
    found = _without_draws(schedule, events, request, float(len(schedule.blocks)), plan.coherent, _method(program))
    if program.random:
        sampler = Sampler(schedule, program, fixed, posteriors, np.arange(len(validity.sources)), request.seed)
        found = _with_draws(found, sampler, request, plan)
    return found, validity


def _padded(
    schedule: Schedule, program: Program, numbers: Array, request: Request, plan: Plan
) -> tuple[FaultTreeBounds, Validity]:
    own, count = padding.padded_program(program, numbers), len(program.events)
    quantiles, cdf_at = request.quantiles, request.cdf_at
    request = request._replace(
        quantiles=filled(quantiles, room_for(quantiles.size)), cdf_at=filled(cdf_at, room_for(cdf_at.size, 4))
    )
    fixed, posteriors, events, validity = _inputs(own.program, own.numbers, request.updated)
    points, room = padding.for_points(schedule, count)
    events = _Events(*(np.pad(part[:count], ((0, room - count), (0, 0))) for part in events))
    found = _without_draws(points, events, request, float(len(schedule.blocks)), plan.coherent, _method(program))
    if program.random:
        order = padding.for_draws(schedule, count, len(own.program.events))
        sampler = Sampler(order, replace(own.program, fixed=[]), fixed, posteriors, own.streams, request.seed)
        found = _with_draws(found, sampler, request, plan)
    sizes = dict.fromkeys((*PER_EVENT, "imprecision_share"), count)
    sizes |= {"top_quantile": quantiles.size, "top_cdf": cdf_at.size}
    found = replace(found, **{name: entry(getattr(found, name), slice(size)) for name, size in sizes.items()})
    limited, within = entry((validity.limited, validity.within), slice(len(program.limited)))
    return found, Validity(validity.sources[own.sources], validity.points[:count], limited, within)


def fault_tree_bounds(
    schedule: Schedule, program: Program, numbers: Array, request: Request, plan: Plan
) -> tuple[FaultTreeBounds, Validity]:
    solve = _padded if may_run_alone(schedule, program, numbers, request) else _in_one_graph
    return solve(schedule, program, numbers, request, plan)


@staged()
def _top(schedule: Schedule, events: Array) -> jax.Array:
    return top_probability(schedule, jnp.asarray(events))


def probabilities(schedule: Schedule, events: Array) -> Array:
    """Of the top event, as [1, draw], from those of [event, 1, draw]."""
    if events.shape[2] > 1 or not may_run_alone(events):
        return _top(schedule, events)
    own, room = padding.for_points(schedule, len(events))
    return _top(own, filled(events, room))
