"""Bounds on the distribution of the top event's probability, from draws at one set of edges or at several."""

from typing import NamedTuple, cast

import jax
import numpy as np

from robrel_jax.arrays import Array
from robrel_jax.bounds import Bounds, from_sides
from robrel_jax.fault_tree.ranges import extremes
from robrel_jax.fault_tree.sampling import DrawPlan, Request, Sampler, Summary, sorted_draws, summarise
from robrel_jax.fault_tree.sets import at_end_strengths
from robrel_jax.fault_tree.space import corners
from robrel_jax.runtime import glue
from robrel_jax.runtime.glue import stack_trees
from robrel_jax.runtime.loops import map_items
from robrel_jax.runtime.stages import staged
from robrel_jax.runtime.tracers import without_gradient
from robrel_jax.structure.expressions import SETS

_MARGIN = 3.0  # in standard errors, by which outer bounds are moved outward
_EVERY_CORNER = 5  # inputs, up to which data on the top event are tried at every corner
_summarise = staged("weighted")(summarise)


class Spread(NamedTuple):
    """Holds bounds on the distribution of the top event's probability, and the effective number of draws."""

    mean: Bounds
    quantiles: Bounds
    cdf: Bounds
    size: Array


def _summary(sampler: Sampler, request: Request, plan: DrawPlan, apart: bool, margin: float = 0.0) -> Summary:
    """Draws and summarises. With `apart`, each side is one prior, and not one end of an interval."""
    crossing = sampler.program.sides == 2 and not plan.coherent and not apart
    # Where all rises, the unswapped edges are the ends of the intervals, and one compiled kernel serves both.
    intervals = not apart or (sampler.program.rising and not plan.top_data)
    draws = sorted_draws(sampler, plan.draws, intervals, crossing)
    return _summarise(draws, request, margin, plan.top_data)


def _envelope(runs: Summary, method: str) -> Spread:
    """Gives the bounds that hold all the summaries, which are [run, side]."""
    parts = []
    for values, errors in runs[:3]:
        ends = extremes(glue.moveaxis(values, 1, -1), glue.moveaxis(errors, 1, -1))
        parts.append(from_sides(glue.moveaxis(ends.outer, -1, 0), glue.moveaxis(ends.errors, -1, 0), method=method))
    return Spread(parts[0], parts[1], parts[2], runs.size.min())


def _swapped(sampler: Sampler, swaps: Array) -> Sampler:
    """Gives a sampler in which a side takes the other's edge wherever `swaps` holds, which is [source, side]."""
    posteriors = []
    start = 0
    for posterior in sampler.posteriors:
        group_swaps = swaps[start : start + len(posterior.mean)]
        start = start + len(posterior.mean)
        mean = glue.where(group_swaps, posterior.mean[:, ::-1], posterior.mean)
        table = glue.where(group_swaps[..., None], posterior.table[:, ::-1], posterior.table)
        posteriors.append(posterior._replace(mean=cast(jax.Array, mean), table=cast(jax.Array, table)))
    return sampler._replace(posteriors=posteriors)


def _over_edges(sampler: Sampler, request: Request, plan: DrawPlan, imprecise: Array) -> Summary:
    """Summarises at every corner if there are few.

    Otherwise it moves each input alone, and then all that helped together.
    """
    count = len(imprecise)
    marks = np.arange(len(sampler.streams))[:, None] == imprecise

    def at(swaps: Array) -> Summary:
        return _summary(_swapped(sampler, marks @ swaps), request, plan, apart=True)

    tried = corners(count) if count <= _EVERY_CORNER else np.eye(count + 1, count, -1, dtype=bool)
    runs = map_items(at, np.stack([tried, tried], axis=-1), sampler, request, imprecise)
    if count <= _EVERY_CORNER:
        return runs
    means = runs.mean[0]
    together = at((means[1:] - means[0]) * np.array([-1, 1]) > 0)
    return cast(Summary, jax.tree.map(lambda many, last: glue.concatenate([many, last[None]]), runs, together))


def _attained(sampler: Sampler, request: Request, plan: DrawPlan) -> Summary:
    """Summarises single priors: those at the edges, with each prior set at its least strength and at its greatest."""
    sets = {
        i: at_end_strengths(group.op, sampler.fixed[group.places], request.updated)
        for i, group in enumerate(sampler.program.sources)
        if group.op in SETS
    }

    def at(item: tuple[np.ndarray, dict[int, jax.Array]]) -> Summary:
        posteriors = [
            posterior._replace(table=item[1].get(i, posterior.table)) for i, posterior in enumerate(sampler.posteriors)
        ]
        return _summary(sampler._replace(posteriors=posteriors), request, plan, apart=True)

    return map_items(at, (np.arange(2 if sets else 1), sets), sampler, request)


def _with_gaps(outer: Bounds, attained: Bounds) -> Bounds:
    gaps = glue.maximum(glue.stack([attained.lower - outer.lower, outer.upper - attained.upper]), 0.0)
    errors = without_gradient(gaps + _MARGIN * glue.stack([attained.lower_error, attained.upper_error]))
    return from_sides(glue.stack([outer.lower, outer.upper]), errors, method="outer")


def spread(sampler: Sampler, request: Request, plan: DrawPlan, imprecise: Array) -> Spread:
    """Bounds the distribution of the top event's probability. `imprecise` holds the places of the imprecise sources."""
    program = sampler.program
    if program.sides == 2 and plan.top_data:
        return _envelope(_over_edges(sampler, request, plan, imprecise), "approximate")
    method = "sampled" if program.rigorous else "approximate"
    wide = program.rigorous and not plan.attained
    summary = _envelope(stack_trees([_summary(sampler, request, plan, plan.top_data, _MARGIN * wide)]), method)
    if not wide:
        return summary
    attained = _envelope(_attained(*without_gradient((sampler, request)), plan), method)
    mean, quantiles, cdf = map(_with_gaps, summary[:3], attained[:3])
    return Spread(mean, quantiles, cdf, summary.size)
