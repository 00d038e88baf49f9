"""Stratified samples: the total is Σ probability × the stratum's statistic."""

from collections.abc import Mapping, Sequence

import numpy as np

from robrel_jax import rules
from robrel_jax.arguments import as_scalar, choose, keep
from robrel_jax.arrays import Array, Numeric, Values, entry, pytree
from robrel_jax.bis import routes, sampler
from robrel_jax.bis.arguments import checked_plan, checked_sample, checked_support
from robrel_jax.bis.statistics import Sample, Statistic, StatisticLike, as_statistic
from robrel_jax.bounds import Bounds, from_sides, warn_unless_converged
from robrel_jax.checks import FRACTION, NON_NEGATIVE, PROBABILITY, SEED
from robrel_jax.errors import InputError, located
from robrel_jax.guards import guarded
from robrel_jax.priors.sets import Interval
from robrel_jax.runtime import glue
from robrel_jax.runtime.glue import stack_trees
from robrel_jax.runtime.loops import map_items
from robrel_jax.runtime.stages import jitted, runs_in_stages
from robrel_jax.runtime.tracers import is_traced, on_device

ADDITIVE = ("mean", "exceedance")
_SMALL = 512  # values, which are quicker to sample than to compile for


@pytree
class Stratum:
    """Holds a part of the population with its `probability`, and `data`, a `range` of possible values, or both."""

    probability: Numeric
    data: Numeric | None = None
    range: Values | Interval | None = None
    counts: Numeric | None = None


@pytree
class StrataBounds:
    """Holds the intervals of a stratified population. `strata` has each stratum's own, by name.

    `summed` adds up their limits, weighted by probability, as the paper does. `joint` samples the strata together,
    and is the interval for the total at the stated level.
    """

    strata: dict[str, Bounds]
    summed: Bounds
    joint: Bounds


def _weighted(probability: Numeric, value: Array) -> Array:
    """Gives a product in which an impossible stratum counts for nothing, even if its range is infinite."""
    infinite = abs(value) == np.inf
    return glue.where(infinite & (probability > 0), value, probability * glue.where(infinite, 0.0, value))


def _like_sizes(samples: Sequence[Sample]) -> list[list[int]]:
    """Gives the strata that have data, in groups that lose little by being padded to the largest, which comes first."""
    groups: list[list[int]] = []
    for index in sorted(range(len(samples)), key=lambda i: -samples[i].values.size):
        size = samples[index].values.size
        if not size:
            break
        if not groups or samples[groups[-1][0]].values.size > max(4 * size, _SMALL):
            groups.append([])
        groups[-1].append(index)
    return groups


def _largest(plans: Sequence[routes.RoutePlan]) -> routes.RoutePlan:
    known = [plan.sizes for plan in plans if plan.sizes is not None]
    if len(known) < len(plans):
        return plans[0]._replace(sizes=None)
    return plans[0]._replace(sizes=(max(sizes[0] for sizes in known), max(sizes[1] for sizes in known)))


def _in_turn(
    samples: Sample,
    indices: Array,
    statistic: Statistic,
    level: Numeric,
    seed: Numeric,
    sides: str,
    plan: routes.RoutePlan,
) -> tuple[Bounds, Array]:
    """Gives the interval and the draws of each stacked stratum. It loops, so that many strata compile as one."""

    def of_stratum(item: tuple[Sample, Array]) -> tuple[Bounds, Array]:
        sample, index = item
        (bounds,) = routes.interval_bounds(sample, [statistic], level, seed, sides, plan)
        return bounds, routes.sample_statistics(sample, (statistic,), sampler.Seed(seed, index), plan)[0]

    return map_items(of_stratum, (samples, indices), statistic, level, seed)


_in_one_graph = jitted("sides", "plan")(_in_turn)


def strata_bounds(
    samples: Sequence[Sample],
    probabilities: Sequence[Numeric],
    support: tuple[Numeric, Numeric],
    statistic: Statistic,
    level: Numeric,
    seed: Numeric,
    sides: str,
    plans: Sequence[routes.RoutePlan],
) -> tuple[list[Bounds], Bounds, Bounds]:
    """Gives each stratum's interval, the summed one and the joint one. A sample with no values is just a range."""
    alone = runs_in_stages(samples, probabilities, support, statistic, level, seed)
    missing = 1 - sum(probabilities)
    solve = _in_turn if alone else _in_one_graph
    # Probability that no stratum accounts for may lie anywhere in the support.
    rest = _weighted(glue.where(missing > 1e-12, missing, 0.0), routes.extremes(statistic, *support))
    each = []
    summed = rest
    errors = np.zeros(2)
    total = glue.broadcast_to(rest[:, None], (2, plans[0].draws))
    solved: dict[int, tuple[Bounds, Array]] = {}
    for group in _like_sizes(samples):
        plan = _largest([plans[i]._replace(sizes=sampler.sizes(samples[i])) if alone else plans[i] for i in group])
        alike = stack_trees([routes.widened(samples[i], samples[group[0]].values.size) for i in group])
        together = solve(alike, np.array(group), statistic, level, seed, sides, plan)
        solved |= {index: entry(together, place) for place, index in enumerate(group)}
    for index, (sample, probability) in enumerate(zip(samples, probabilities, strict=True)):
        if index in solved:
            bounds, draws = solved[index]
        else:
            ends = routes.extremes(statistic, sample.low, sample.high)
            bounds = Bounds(ends[0], ends[1])
            draws = ends[:, None]
        each.append(bounds)
        summed = summed + _weighted(probability, glue.stack([bounds.lower, bounds.upper]))
        errors = errors + probability * glue.stack([bounds.lower_error, bounds.upper_error])
        total = total + _weighted(probability, draws)
    tail = routes.tail_probability(level, sides)
    joint = routes.as_interval(sampler.bounds_from_draws(total, tail, tail), statistic, *support, sides)
    converged = glue.stack([bounds.converged for bounds in each]).all()
    method = "sampled" if plans[0].method == "sampled" else "exact"
    return each, from_sides(summed, errors, converged, method), joint


@guarded
def strata(
    parts: Mapping[str, Stratum],
    statistic: StatisticLike = "mean",
    *,
    support: Values | Interval,
    level: Numeric = 0.95,
    prior_weight: Numeric = 1.0,
    sides: str = "both",
    method: str = "auto",
    draws: int | None = None,
    seed: Numeric = 0,
) -> StrataBounds:
    """Gives intervals for the mean or an exceedance probability of a stratified population.

    Options are as in `intervals`.

    If the probabilities sum to less than 1, the rest may lie anywhere in the support.
    """
    chosen = as_statistic(statistic)
    ends = checked_support(support)
    if chosen.name not in ADDITIVE:
        raise InputError(f"A {chosen.name} does not add up over strata. Use the mean or an exceedance probability.")
    level = as_scalar("level", level, FRACTION)
    weight = as_scalar("prior_weight", prior_weight, NON_NEGATIVE)
    samples, probabilities = [], []
    for name, part in parts.items():
        with located(f"Stratum {name!r}"):
            probabilities.append(as_scalar("probability", part.probability, PROBABILITY))
            low, high = ends if part.range is None else checked_support(part.range, "range")
            keep(rules.RANGE_IN_SUPPORT, ("range", low), high, ends[0], ends[1])
            empty = Sample(np.zeros(0), np.zeros(0), low, high, weight)
            samples.append(empty if part.data is None else checked_sample(part.data, (low, high), part.counts, weight))
    if not samples:
        raise InputError("There are no strata.")
    keep(rules.STRATA_WITHIN_ONE, sum(probabilities))
    plan = checked_plan([chosen], method, draws, level, joint=True)
    plans = [
        plan if is_traced(sample.values, sample.counts) else plan._replace(sizes=sampler.sizes(sample))
        for sample in samples
    ]
    options = level, as_scalar("seed", seed, SEED), choose("sides", sides, routes.SIDES), plans
    each, summed, joint = strata_bounds(samples, probabilities, ends, chosen, *options)
    each, summed, joint = on_device((each, summed, joint))
    return warn_unless_converged(StrataBounds(dict(zip(parts, each, strict=True)), summed, joint))
