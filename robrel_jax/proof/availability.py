"""Enclosures of the rates of an availability model. Each is monotone in its parts, which are enclosed one by one."""

from collections.abc import Sequence

import numpy as np
from jax.tree_util import Partial

from robrel_jax.arrays import Numeric, entry
from robrel_jax.availability.model import Model
from robrel_jax.availability.origins import origins
from robrel_jax.availability.rates import Alphas, Numbers, RateIntervals, combined, marginals, shared_level
from robrel_jax.bounds import Bounds
from robrel_jax.conjugate.posteriors import probability_quantile, rate_quantile
from robrel_jax.priors.sets import PriorSet
from robrel_jax.proof.branching import Enclosed, Prior
from robrel_jax.proof.common_cause import event_shares
from robrel_jax.proof.one_strength import of_one_count


def _known(bounds: Bounds) -> Enclosed:
    """Encloses what has a closed form."""
    ends = np.reshape([bounds.lower, bounds.upper], (2, -1))
    return Enclosed(ends, ends, lambda *_: {})


def _credible(quantile: Partial, size: Numeric, prior: PriorSet, level: Numeric, tolerance: float) -> Enclosed:
    return of_one_count(quantile, size, prior, ((1 - level) / 2, (1 + level) / 2), tolerance)


def _counted(model: Model, numbers: Numbers, intervals: RateIntervals, place: int, tolerance: float) -> Enclosed:
    if not model.form.sources.credible:
        closed_form = entry(intervals.counted, place)
        attaining = closed_form.argmin, closed_form.argmax
        return _known(closed_form)._replace(
            prior=lambda side, _: {"prior.mean": attaining[side].mean, "prior.strength": attaining[side].strength}
        )
    count, time, prior = entry(numbers.counted, place)
    level = shared_level(numbers.level, model.form.sources.factors[place])
    return _credible(Partial(rate_quantile, count, time), time, prior, level, tolerance)


def _alpha_limits(alphas: Alphas, level: Numeric, tolerance: float) -> Enclosed:
    total = alphas.counts.sum()
    prior = marginals(alphas.prior)
    level = shared_level(level, alphas.counts.size + 1)
    each = [
        _credible(Partial(probability_quantile, count, total), total, entry(prior, j), level, tolerance)
        for j, count in enumerate(alphas.counts)
    ]

    def attaining(side: int, row: int) -> Prior:
        marginal = each[row].prior(side, 0)
        return {f"alpha.prior.mean.{row}": marginal["prior.mean"], "alpha.prior.strength": marginal["prior.strength"]}

    return Enclosed(
        np.hstack([enclosed.outer for enclosed in each]), np.hstack([enclosed.attained for enclosed in each]), attaining
    )


def _tightened(tolerance: float, intervals: RateIntervals, model: Model) -> float:
    """Tightens the tolerance for the parts. A rate is a product of several, and may be a small difference of two."""
    if not model.split:
        return tolerance
    rates = intervals.rates
    failures = [i for i, name in enumerate(model.names) if name.quantity != "repair_rate"]
    ends = np.concatenate([rates.lower[failures], rates.upper[failures]])
    independent = [i for i, name in enumerate(model.names) if name.quantity == "failure_rate"]
    least = np.min(rates.lower[independent], initial=ends.max(), where=rates.lower[independent] > 0)
    pairs = any(split.unlike for split in model.form.sources.splits)
    return float(tolerance / 4 * (max(least / ends.max(), 0.01) if pairs and ends.any() else 1.0))


def enclose_rates(model: Model, numbers: Numbers, intervals: RateIntervals, tolerance: float) -> Enclosed:
    """Encloses the bounds on each of a model's rates."""
    sources = model.form.sources
    given = numbers.given
    tolerance = _tightened(tolerance, intervals, model)
    counted = [_counted(model, numbers, intervals, i, tolerance) for i in range(len(model.counted))]

    def of_group(s: int, g: int) -> Enclosed:
        if sources.credible:
            return _alpha_limits(entry(numbers.alphas[s], g), numbers.level, tolerance)
        if sources.splits[s].staggered:
            return _known(entry(intervals.alphas[s], g))
        return event_shares(*entry(numbers.alphas[s], g), tolerance)

    groups = [[of_group(s, g) for g in range(len(names))] for s, names in enumerate(model.split)]

    def rates(which: str) -> np.ndarray:
        declared = np.hstack(
            [np.stack([given.lower, given.upper]), *(getattr(enclosed, which) for enclosed in counted)]
        )
        alphas: Sequence[np.ndarray] = [
            np.stack([getattr(enclosed, which) for enclosed in of_split], axis=1) for of_split in groups
        ]
        return np.asarray(np.maximum(combined(sources, declared, list(alphas)), 0.0))

    made_of = origins(sources, given.lower.size + len(counted))

    def attaining(side: int, row: int) -> Prior:
        parts = [
            (model.counted[i], counted[i].prior(side ^ falls, 0))
            for place, falls in made_of[row].declared.items()
            if (i := place - given.lower.size) >= 0
        ]
        if alpha := made_of[row].alpha:
            s, g, j = alpha
            parts.append((f"groups.{model.split[s][g]}", groups[s][g].prior(side, j)))
        return {f"{key}.{path}": value for key, prior in parts for path, value in prior.items()}

    return Enclosed(rates("outer"), rates("attained"), attaining)
