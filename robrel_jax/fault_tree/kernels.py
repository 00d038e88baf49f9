"""Bounds on the top event of a fault tree.

Every prior in a band has its quantiles between those of the edges. So one uniform for each source gives an interval
that holds that source's draw under any of its priors, and the intervals are carried through to the top event.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.nn import softmax
from jax.scipy.special import xlog1py, xlogy

from robrel_jax.fault_tree import _sources
from robrel_jax.fault_tree.diagram import probability_and_slopes, top_probability
from robrel_jax.fault_tree.operations import as_probability
from robrel_jax.fault_tree.program import Program, event_values, fixed_values, values_at_means
from robrel_jax.numerics import draws as random
from robrel_jax.numerics.arrays import Array, Numeric, State, Values, clamp, divide, epsilon, jitted, pytree, tiny
from robrel_jax.numerics.bounds import Bounds, from_sides
from robrel_jax.numerics.peak import average
from robrel_jax.structure.schedule import Schedule

_VALUES_AT_ONCE = 1 << 18  # what fits a processor's cache; but under 256 draws, starting each block costs more
_MOST_VALUES = 1 << 24
_RECOMPUTED = 8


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
    effective_sample_size: Numeric


class Plan(NamedTuple):
    """What must be known before tracing."""

    draws: int
    coherent: bool
    top_data: bool


class Request(NamedTuple):
    quantiles: Array
    cdf_at: Array
    top_data: Values  # failures and demands
    seed: Numeric
    updated: Numeric = 1.0  # 0 leaves out all data


class Validity(NamedTuple):
    sources: jax.Array
    points: jax.Array  # each event's value at the inputs' means, which must be a probability
    limited: jax.Array  # the same for each value that has a Limit
    within: jax.Array  # whether it keeps it


def default_draws(schedule: Schedule) -> int:
    nodes = schedule.blocks.size // 3
    return 100_000 if nodes < 50_000 else 20_000 if nodes < 500_000 else 4000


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


def _sample(
    schedule: Schedule, program: Program, fixed: jax.Array, groups: list[_sources.Posterior], seed: Numeric, plan: Plan
) -> jax.Array:
    """Draws of the top event's probability, as [side, draw]."""
    held = program.sides * (schedule.blocks.size // 3 + 4 * len(program.events) + 2)
    chunk = int(min(np.clip(_VALUES_AT_ONCE // held // 8 * 8, 256, 1024), max(1, _MOST_VALUES // held), plan.draws))
    starts = np.cumsum([0, *(len(posterior.mean) for posterior in groups)])
    key = random.root_key(seed)

    def some(first: jax.Array) -> jax.Array:
        keys = random.stream(key, first + jnp.arange(chunk))
        sources = [
            _sources.draw(group, fixed, posterior, random.uniform(random.stream(keys, np.arange(start, end)[:, None])))
            for group, posterior, start, end in zip(program.sources, groups, starts, starts[1:], strict=False)
        ]
        events = as_probability(event_values(program, fixed, jnp.concatenate(sources), intervals=not plan.top_data))
        return top_probability(schedule, events, program.sides == 2 and not plan.coherent and not plan.top_data)

    draws = lax.map(jax.checkpoint(some), jnp.arange(0, plan.draws, chunk))
    return jnp.moveaxis(draws, 1, 0).reshape(program.sides, -1)[:, : plan.draws]


def _summarise(draws: jax.Array, request: Request, weighted: bool) -> tuple[State, State, State, jax.Array]:
    """Of one side: the mean, the quantiles and the distribution function with their errors, and the sample size."""
    draws = draws[random.ascending_order(draws)]
    if weighted:
        failures, demands = request.updated * jnp.asarray(request.top_data)
        safe = clamp(draws, tiny(), 1 - epsilon())
        weights = softmax(xlogy(failures, safe) + xlog1py(demands - failures, -safe))
        mass = jnp.cumsum(weights) - weights / 2
    else:
        weights = jnp.full(draws.size, 1 / draws.size)
        mass = (jnp.arange(draws.size) + 0.5) / draws.size

    def with_error(values: jax.Array) -> tuple[jax.Array, jax.Array]:
        mean = weights @ values
        return mean, jnp.sqrt(lax.stop_gradient(jnp.sum((weights * (values - mean)) ** 2)))

    def quantile(p: jax.Array) -> tuple[jax.Array, jax.Array]:
        # An average over the ranks within a standard error has a useful derivative; one draw's is mostly noise.
        spread = jnp.sqrt(jnp.where(mass <= p, (1 - p) ** 2, p**2) @ weights**2) + jnp.max(weights)
        window = weights * jnp.maximum(1 - jnp.abs(mass - p) / spread, 0.0)
        below, above = lax.stop_gradient(
            draws[jnp.minimum(jnp.searchsorted(mass, p + spread * np.array([-2, 2])), draws.size - 1)]
        )
        return window @ draws / jnp.sum(window), (above - below) / 4

    size = 1 / jnp.sum(weights**2)
    cdf, error = lax.map(lambda x: with_error(1.0 * (draws <= x)), request.cdf_at)
    return (
        with_error(draws),
        lax.map(quantile, request.quantiles),
        (jnp.minimum(cdf, 1.0), jnp.maximum(error, 1 / size)),
        size,
    )


@jitted("plan")
def fault_tree_bounds(
    schedule: Schedule, program: Program, numbers: Array, request: Request, plan: Plan
) -> tuple[FaultTreeBounds, Validity]:
    fixed, sides = fixed_values(program, numbers), program.sides
    groups = [_sources.posteriors(group, fixed, sides, request.updated) for group in program.sources]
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

    sure = sides == 1 or program.rigorous
    exact, sampled = ("exact", "sampled") if sure else ("approximate",) * 2
    both = top_probability(
        schedule, jnp.stack([means, as_probability(points)], axis=-1), sides == 2 and not plan.coherent
    )
    slopes, ratios = _importances(schedule, means)
    rounding = (2 + np.sqrt(len(schedule.blocks))) * epsilon() * both
    mean = _bounds(both[:, 0], rounding[:, 0] + jnp.sum(jnp.abs(slopes) * errors, axis=0), exact)
    if program.random:
        draws = _sample(schedule, program, fixed, groups, request.seed, plan)
        sample_mean, quantiles, cdf, sizes = lax.map(lambda side: _summarise(side, request, plan.top_data), draws)
        sampled = "approximate" if plan.top_data and sides == 2 else sampled
        mean = mean if program.independent and not plan.top_data else _bounds(sample_mean[0], sample_mean[1], sampled)
        spread = _bounds(quantiles[0], quantiles[1], sampled), _bounds(cdf[0], cdf[1], sampled)
    else:
        flat, sizes = both[:, :1] + 0 * request.quantiles, jnp.full(1, jnp.inf)
        spread = _bounds(flat, rounding[:, :1], exact), _bounds(1.0 * (both[:, :1] <= request.cdf_at), 0.0, exact)

    swings = jnp.mean(jnp.abs(slopes), axis=1) * (means[:, -1] - means[:, 0])
    birnbaum, fussell_vesely, achievement, reduction = (
        _bounds(measure.T, 0.0, "exact" if sides == 1 else "approximate") for measure in (slopes, *ratios)
    )
    found = FaultTreeBounds(
        mean,
        _bounds(both[:, 1], rounding[:, 1], exact),
        *spread,
        _bounds(means.T, errors.T, exact),
        birnbaum,
        fussell_vesely,
        achievement,
        reduction,
        imprecision_share=divide(swings, jnp.sum(swings)),
        effective_sample_size=jnp.min(sizes),
    )
    return found, Validity(valid, points, limited[:, 0], within)
