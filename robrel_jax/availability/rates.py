"""The interval of each rate: as it is given, from its records, or as its share of a group's totals."""

from typing import NamedTuple

import jax
import numpy as np

from robrel_jax.arrays import Array, Numeric, entry, pytree, static
from robrel_jax.bounds import Bounds
from robrel_jax.common_cause.group_kernels import event_shares, events_per_component
from robrel_jax.common_cause.pair_kernels import share_bounds
from robrel_jax.conjugate.kernels import marginal_priors, mean_bounds, probability_credible, rate_credible
from robrel_jax.priors.sets import Interval, PriorSet
from robrel_jax.runtime import glue
from robrel_jax.runtime.glue import stack_trees
from robrel_jax.runtime.loops import map_items
from robrel_jax.runtime.padding import pad_by_repeating, padded_size
from robrel_jax.runtime.stages import runs_in_stages, staged
from robrel_jax.runtime.tracers import without_gradient


class Counted(NamedTuple):
    """Holds arrays over the rates that have records."""

    counts: Array
    times: Array
    prior: PriorSet


class Alphas(NamedTuple):
    """Holds arrays over the groups of one `Split`."""

    counts: Array
    prior: PriorSet


class Numbers(NamedTuple):
    """Holds all the numbers of a model."""

    given: Interval
    counted: Counted
    alphas: list[Alphas]
    level: Numeric


@pytree
class Split:
    """Holds the groups of one size and one model. An unlike pair has two totals, and like members have one."""

    totals: Array  # [group, total], among the given rates and then the counted ones
    size: int = static()
    staggered: bool = static()

    @property
    def unlike(self) -> bool:
        """This says whether the groups are pairs with a total for each member."""
        return self.totals.shape[1] == 2

    @property
    def width(self) -> int:
        """This counts the rates of a group: one for each total on its own, and one for each greater multiplicity."""
        return self.totals.shape[1] + self.size - 1


@pytree
class Sources:
    """Says where each of the model's rates comes from."""

    splits: list[Split]
    order: Array  # of the model's rates, among the given ones, the counted ones, and then those of each group
    factors: Array  # for each counted rate, how many uncertain numbers share the tails of its credible interval
    credible: bool = static()


class RateIntervals(NamedTuple):
    """Holds the interval of each rate, and those of the parts that it was made from."""

    rates: Bounds
    unclipped: Array  # their lower ends
    counted: Bounds
    alphas: list[Bounds]  # as [group, multiplicity]: mean shares of the total, or credible limits of the alpha factors


def shared_level(level: Numeric, factors: Numeric) -> Numeric:
    """Gives the level that each factor needs, for a function that is monotone in so many to have this level.

    Such a function is beyond its value at their limits only if one of them is beyond its own.
    """
    return 1 - (1 - level) / factors


_means, marginals = staged()(mean_bounds), staged()(marginal_priors)
_event_shares = staged("staggered")(event_shares)


def _counted(counted: Counted, level: Numeric, sources: Sources) -> Bounds:
    count = counted.counts.size
    if not count:
        return Bounds(counted.counts, counted.counts)
    if sources.credible:
        return map_items(lambda case: rate_credible(*case[0], case[1]), (counted, shared_level(level, sources.factors)))
    if runs_in_stages(counted):
        counted = jax.tree.map(lambda leaf: pad_by_repeating(leaf, padded_size(count)), counted)
    return entry(_means(*counted), slice(count))


@staged()
def _pair_shares(counts: Array, prior: PriorSet) -> Bounds:
    """Bounds the shares of a like pair: 1 − 2 g of the total on its own, and 2 g together."""
    share = share_bounds(counts, prior, None)[0]
    least, most = (PriorSet(glue.stack([1 - at.mean, at.mean]), at.strength) for at in (share.argmin, share.argmax))
    errors = 2 * glue.stack([share.upper_error, share.lower_error])
    argmin = stack_trees([most, least])
    argmax = stack_trees([least, most])
    lower = glue.stack([1 - 2 * share.upper, 2 * share.lower])
    upper = glue.stack([1 - 2 * share.lower, 2 * share.upper])
    return Bounds(lower, upper, argmin, argmax, errors, errors[::-1], share.converged, share.method)


def _alphas(alphas: Alphas, split: Split, level: Numeric, credible: bool) -> Bounds:
    def of_group(group: Alphas) -> Bounds:
        if not credible:
            return _pair_shares(*group) if split.unlike else _event_shares(*group, split.staggered)
        prior = marginals(group.prior)
        tails = shared_level(level, split.size + 1)
        return map_items(
            lambda each: probability_credible(each[0], group.counts.sum(), PriorSet(each[1], prior.strength), tails),
            (group.counts, prior.mean),
            level,
        )

    return map_items(of_group, alphas, level)


def shares_at_limits(alphas: Array, split: Split) -> Array:
    """Gives each event's share of the total, from the limits of the alpha factors.

    Σ l α_l is 1 + Σ (l − 1) α_l, so a share rises with its own factor and falls with the others.
    """
    sizes = np.arange(1, split.size + 1)
    if not split.staggered:
        others = (alphas[::-1] * (sizes - 1)) @ (1 - np.eye(split.size))
        alphas = sizes * alphas / (1 + (sizes - 1) * alphas + others)
    return alphas / events_per_component(split.size)


def combined(sources: Sources, declared: Array, alphas: list[Array]) -> Array:
    """Gives the model's rates from the bounds of its groups."""
    shares = list(map(shares_at_limits, alphas, sources.splits)) if sources.credible else alphas
    return split_rates(sources, declared, shares)


def split_rates(sources: Sources, declared: Array, group_shares: list[Array]) -> Array:
    """Gives the model's rates, unclipped. Every array has the lower and the upper end on its first axis."""
    pool = [declared]
    for split, shares in zip(sources.splits, group_shares, strict=True):
        totals = glue.take(declared, split.totals, axis=1)
        if split.unlike:
            half = shares[..., 1:] / 2
            alone = (1 - half[::-1]) * totals - half[::-1] * totals[::-1, :, ::-1]
            rates = glue.concatenate([alone, half * totals.sum(axis=-1, keepdims=True)], axis=-1)
        else:
            rates = shares * totals
        pool.append(rates.reshape(2, -1))
    return glue.take(glue.concatenate(pool, axis=1), sources.order, axis=1)


def intervals(numbers: Numbers, sources: Sources) -> RateIntervals:
    """Gives the interval of each of the model's rates."""
    counted = _counted(numbers.counted, numbers.level, sources)
    level = numbers.level
    alphas = [_alphas(*pair, level, sources.credible) for pair in zip(numbers.alphas, sources.splits, strict=True)]

    def rates(outward: int) -> Array:
        def ends(part: Bounds) -> Array:
            return glue.stack([part.lower - outward * part.lower_error, part.upper + outward * part.upper_error])

        given = glue.stack([numbers.given.lower, numbers.given.upper])
        return combined(sources, glue.concatenate([given, ends(counted)], axis=1), list(map(ends, alphas)))

    unclipped = rates(0)
    searched = [part for part in (counted, *alphas) if part.method == "optimised"]
    errors = without_gradient(glue.absolute(rates(1) - unclipped))
    converged = glue.asarray([True, *(glue.every(part.converged) for part in searched)]).all()
    lower, upper = glue.where(unclipped < 0, 0.0, unclipped)
    bounds = Bounds(lower, upper, None, None, errors[0], errors[1], converged, "optimised" if searched else "exact")
    return RateIntervals(bounds, unclipped[0], counted, alphas)
