"""Bounds on the top event of a fault tree.

Every prior in a band has its quantiles between those of the edges. So one uniform for each source gives an interval
that holds that source's draw under any of its priors, and the intervals are carried through to the top event.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax.arrays import Array, entry, pytree
from robrel_jax.bounds import Bounds, shares_of_width
from robrel_jax.fault_tree import padding
from robrel_jax.fault_tree.cycle import Cycle
from robrel_jax.fault_tree.diagram import top_probability
from robrel_jax.fault_tree.effort import Search
from robrel_jax.fault_tree.inputs import Inputs, Validity, inputs_of
from robrel_jax.fault_tree.measures import MEASURES, Events, Measured, measure
from robrel_jax.fault_tree.program import Program
from robrel_jax.fault_tree.ranges import Ranges, at_every_corner, over_points
from robrel_jax.fault_tree.sampling import DrawPlan, Request, Sampler
from robrel_jax.fault_tree.searched import searched
from robrel_jax.fault_tree.space import Ties, events_at_edges
from robrel_jax.fault_tree.spread import Spread, spread
from robrel_jax.runtime import glue
from robrel_jax.runtime.glue import stack_trees
from robrel_jax.runtime.padding import pad_by_repeating, pad_with, padded_size
from robrel_jax.runtime.stages import jitted, runs_in_stages, staged
from robrel_jax.runtime.tracers import without_gradient
from robrel_jax.structure.schedule import Schedule

MOST_DEFAULT_DRAWS = 100_000
PER_EVENT = ("event_probability", *MEASURES)


@pytree
class FaultTreeBounds:
    """Holds bounds for the top event, and arrays over the tree's `events`. P is the top event's probability.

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


def default_draws(schedule: Schedule, program: Program) -> int:
    """Gives gives fewer where a draw costs more: in a large diagram, or where each is averaged over time."""
    nodes = schedule.blocks.size // 3 * max(program.time_order, 1)
    return 4000 if nodes >= 500_000 else 20_000 if nodes >= 50_000 or program.time_order else MOST_DEFAULT_DRAWS


_at_edges = staged()(events_at_edges)


def _ties(program: Program, inputs: Inputs) -> Ties:
    return Ties(program, inputs.fixed, inputs.source_means, inputs.cycle)


def _bounds(values: Array, errors: Array, method: str) -> Bounds:
    """Makes Bounds from arrays whose last axis is the sides."""
    return Bounds(values[..., 0], values[..., -1], None, None, errors[..., 0], errors[..., -1], method=method)


def _ranges(
    schedule: Schedule, search: Search, plan: DrawPlan, inputs: Inputs, program: Program, request: Request
) -> tuple[Ranges, Array]:
    """Gives the ranges of the top event and of the measures, and Birnbaum's measure at the two edges."""
    events = inputs.events
    count = len(inputs.events.means)
    depth = float(len(schedule.blocks))
    alone = runs_in_stages(events)
    laid_out, capacity = padding.for_points(schedule, count, program.random) if alone else (schedule, count)

    timed = _ties(program, inputs) if inputs.cycle else None

    def measured(events: Events) -> Measured:
        events = Events(*(pad_with(part, capacity) for part in events)) if alone else events
        at_sides = measure(laid_out, events, depth, timed)
        return at_sides._replace(measures=at_sides.measures[:, :count], defined=at_sides.defined[:, :count])

    if plan.effort is None:
        tried = at_every_corner(measured, events, search.imprecise.events)
        tops = over_points(entry(tried, slice(1 if plan.coherent else None))).tops
        return Ranges(tops, over_points(tried).measures), tried.measures[0, 0]
    ties = _ties(program, inputs) if len(search.imprecise.sources) else timed
    at = _at_edges(ties)[:count] if ties and len(search.imprecise.sources) and not program.rising else None
    edges = stack_trees([measured(events if at is None else Events(at, events.errors, at))])
    known = over_points(edges)
    ranges = searched(schedule, search, plan.effort, events, ties, known, request.updated)
    return ranges._replace(tops=known.tops) if _edges_bound(plan, program, search) else ranges, edges.measures[0, 0]


def _edges_bound(plan: DrawPlan, program: Program, search: Search) -> bool:
    return plan.coherent and (program.rising or not len(search.imprecise.sources))


def _without_draws(
    schedule: Schedule, search: Search, plan: DrawPlan, inputs: Inputs, program: Program, request: Request
) -> FaultTreeBounds:
    """Gives all the results that need no draws.

    The quantiles and the distribution function are those of a single value.
    """
    (tops, measures), slopes = _ranges(schedule, search, plan, inputs, program, request)
    (means, errors, _) = inputs.events
    closed = "exact" if program.rigorous else "approximate"
    by_search = "outer" if program.rigorous and plan.effort else closed
    method = closed if _edges_bound(plan, program, search) else by_search
    # A source that enters an event twice is taken as two.
    event_method = "outer" if program.rigorous and not program.rising and len(search.imprecise.sources) else closed
    if event_method == "outer":
        inner = glue.sort(_at_edges(_ties(program, inputs))[: len(means)], axis=1)
        errors = without_gradient(glue.absolute(means - inner))
    cdf, sure_cdf = (1.0 * (part[0, ::-1] <= request.cdf_at[:, None]) for part in (tops.outer, tops.attained))
    for_each = 0 * request.quantiles[:, None]
    swings = glue.absolute(slopes).mean(axis=1) * (means[:, -1] - means[:, 0])
    return FaultTreeBounds(
        _bounds(tops.outer[0], tops.errors[0], method),
        _bounds(tops.outer[1], tops.errors[1], method),
        _bounds(tops.outer[0] + for_each, tops.errors[0] + for_each, method),
        _bounds(cdf, glue.absolute(cdf - sure_cdf), method),
        _bounds(means, without_gradient(errors), event_method),
        **{name: _bounds(measures.outer[i], measures.errors[i], by_search) for i, name in enumerate(MEASURES)},
        imprecision_share=shares_of_width(swings, tops.outer[0].max()),
        effective_sample_size=glue.asarray(np.inf),
    )


def _with_draws(result: FaultTreeBounds, drawn: Spread | None, program: Program, plan: DrawPlan) -> FaultTreeBounds:
    if drawn is None:
        return result
    mean, quantiles, cdf, size = drawn
    mean = result.top_probability if program.independent and not plan.top_data else mean
    return replace(result, top_probability=mean, top_quantile=quantiles, top_cdf=cdf, effective_sample_size=size)


def _with_error_in_time(result: FaultTreeBounds, cycle: Cycle | None) -> FaultTreeBounds:
    """Adds the error of the average over time to the top event's rows. Past a cycle's limits, nothing converges."""
    if cycle is None:
        return result

    def with_error(bounds: Bounds) -> Bounds:
        return replace(
            bounds,
            lower_error=bounds.lower_error + cycle.error * without_gradient(bounds.lower),
            upper_error=bounds.upper_error + cycle.error * without_gradient(bounds.upper),
            converged=bounds.converged & cycle.within_limits,
        )

    return replace(
        result,
        top_probability=with_error(result.top_probability),
        point_probability=with_error(result.point_probability),
        top_quantile=with_error(result.top_quantile),
    )


@jitted("plan")
def _in_one_graph(
    schedule: Schedule, program: Program, search: Search, numbers: Array, request: Request, plan: DrawPlan
) -> tuple[FaultTreeBounds, Validity]:
    inputs = inputs_of(program, numbers, request.updated)
    result = _without_draws(schedule, search, plan, inputs, program, request)
    if program.random:
        streams = np.arange(len(inputs.source_means))
        sampler = Sampler(schedule, program, inputs.fixed, inputs.posteriors, streams, request.seed, inputs.cycle)
        result = _with_draws(result, spread(sampler, request, plan, search.sources), program, plan)
    return _with_error_in_time(result, inputs.cycle), inputs.validity


def _padded(
    schedule: Schedule, program: Program, search: Search, numbers: Array, request: Request, plan: DrawPlan
) -> tuple[FaultTreeBounds, Validity]:
    padded = padding.padded_program(program, numbers)
    count = len(program.events)
    asked = request
    request = request._replace(
        quantiles=pad_by_repeating(asked.quantiles, padded_size(asked.quantiles.size)),
        cdf_at=pad_by_repeating(asked.cdf_at, padded_size(asked.cdf_at.size, 4)),
    )
    inputs = inputs_of(padded.program, padded.numbers, request.updated)
    steps = replace(padded.program, fixed=[])
    imprecise = search.imprecise._replace(sources=padded.sources[search.imprecise.sources])
    search = search._replace(imprecise=imprecise, sources=padded.sources[search.sources])
    inputs = inputs._replace(events=entry(inputs.events, slice(count)))
    # The draws take longest to compile, so they come first.
    drawn = None
    if program.random:
        order = padding.for_draws(schedule, count, len(steps.events))
        sampler = Sampler(order, steps, inputs.fixed, inputs.posteriors, padded.streams, request.seed, inputs.cycle)
        drawn = spread(sampler, request, plan, search.sources)
    result = _with_draws(_without_draws(schedule, search, plan, inputs, steps, request), drawn, program, plan)
    quantiles = entry(result.top_quantile, slice(asked.quantiles.size))
    cdf = entry(result.top_cdf, slice(asked.cdf_at.size))
    sources, points, limited, within, tests_fit = inputs.validity
    limits = slice(len(program.limited))
    validity = Validity(sources[padded.sources], points[:count], limited[limits], within[limits], tests_fit)
    return _with_error_in_time(replace(result, top_quantile=quantiles, top_cdf=cdf), inputs.cycle), validity


def fault_tree_bounds(
    schedule: Schedule, program: Program, search: Search, numbers: Array, request: Request, plan: DrawPlan
) -> tuple[FaultTreeBounds, Validity]:
    """Computes a tree's bounds, in padded stages or as one graph, and whether its inputs were possible."""
    solve = _padded if runs_in_stages(schedule, program, search, numbers, request) else _in_one_graph
    with np.errstate(invalid="ignore"):
        return solve(schedule, program, search, numbers, request, plan)


@staged()
def _top(schedule: Schedule, events: Array) -> jax.Array:
    return top_probability(schedule, jnp.asarray(events))


def probabilities(schedule: Schedule, events: Array) -> Array:
    """Gives the top event's probability as [1, draw], from the events' as [event, 1, draw]."""
    if events.shape[2] > 1 or not runs_in_stages(events):
        return _top(schedule, events)
    laid_out, capacity = padding.for_points(schedule, len(events))
    return _top(laid_out, pad_by_repeating(events, capacity))
