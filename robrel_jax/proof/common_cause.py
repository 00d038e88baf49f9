"""Enclosures of the rates of a group and of a pair. E[α_j / Σ l α_l] is a_j times an integral that falls with all a."""

from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from robrel_jax.arrays import Array, Numeric
from robrel_jax.bounds import Bounds
from robrel_jax.common_cause.expectations import share_integral
from robrel_jax.common_cause.group_kernels import events_per_component, extreme_means
from robrel_jax.priors.sets import Interval, PriorSet, posterior_mean
from robrel_jax.proof.branching import ALLOWANCE, SIGNS, Enclosed, Seen, by_side, least
from robrel_jax.proof.one_strength import CELLS, crossed, least_over_strength, offset
from robrel_jax.runtime.stages import staged

# The common rate and the two independent ones are selected · rates + sign × share × Σ rates.
_SELECTED, _SHARE_SIGNS = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]]), np.array([1.0, -1.0, -1.0])


def share(counts: Array, means: Array, multiplicity: Array, up: Array, down: Array) -> jax.Array:
    """Gives E[α_j / Σ l α_l], with the strength `up` where it raises that and `down` where it lowers it.

    `means` is [cell, category], and the strengths are [..., cell].
    """
    chosen = np.arange(1, counts.size + 1) == multiplicity[:, None]
    integral = jnp.vectorize(share_integral, signature="(k),()->()")(counts + down[..., None] * means, multiplicity)
    return jnp.sum(jnp.where(chosen, counts + up[..., None] * means, 0.0), axis=-1) * jnp.asarray(integral)


@staged()
def _means(prior: PriorSet) -> jax.Array:
    """Gives the extreme prior means, for each side and multiplicity."""
    extremes = jax.vmap(partial(extreme_means, prior))(jnp.arange(1, prior.mean.lower.size + 1))
    return jnp.stack([extremes.lower, extremes.upper])


def _alpha_prior(means: np.ndarray, strength: float) -> dict[str, float]:
    return {f"alpha.prior.mean.{i}": mean for i, mean in enumerate(means)} | {"alpha.prior.strength": strength}


def event_shares(counts: Array, prior: PriorSet, tolerance: float) -> Enclosed:
    """Encloses each event's share of a member's total, in a group that is not staggered."""
    size = counts.size
    sizes = np.arange(1, size + 1)
    means = np.reshape(_means(prior), (-1, size))
    by_problem = means, np.tile(sizes, 2)
    minimum = least_over_strength(Partial(share, counts), by_problem, prior.strength, counts.sum(), tolerance, CELLS)
    factors = sizes / events_per_component(size)

    def attaining(side: int, row: int) -> dict[str, float]:
        place = side * size + row
        return _alpha_prior(means[place], minimum.point[place, 0])

    return Enclosed(factors * by_side(minimum.outer), factors * by_side(minimum.attained), attaining)


def event_rates(counts: Array, prior: PriorSet, total: Bounds, tolerance: float) -> Enclosed:
    """Encloses the event rates of such a group. `total` bounds the mean of its total rate, in closed form."""
    shares = event_shares(counts, prior, tolerance)
    totals = np.array([[total.lower], [total.upper]])

    def attaining(side: int, row: int) -> dict[str, float]:
        rate = (total.argmin, total.argmax)[side]
        return {**shares.prior(side, row), "total.prior.mean": rate.mean, "total.prior.strength": rate.strength}

    return Enclosed(totals * shares.outer, totals * shares.attained, attaining)


@staged("shared", hot=True)
def enclose_pair(
    counts: Array,
    rates: tuple[Array, Array],
    by_problem: tuple[Array, Array, Array, Array],
    boxes: Interval,
    shared: bool,
) -> Seen:
    """Encloses the least of (direct + pull × share) · mean rates, in boxes of the alpha strength and the rates' one or
    two.
    """
    failures, exposures = rates
    direct, pull, alpha_means, means = by_problem
    cells = Interval(boxes.lower[:, :1], boxes.upper[:, :1])
    shares = crossed(partial(share, counts, alpha_means, np.full(len(pull), 2)), pull, cells)
    weights = direct + (pull * shares)[..., None]
    ends = jnp.stack([boxes.lower[:, 1:], boxes.upper[:, 1:]])

    def summed(terms: jax.Array) -> jax.Array:
        return jnp.sum(terms, axis=-1, keepdims=True) if shared else terms

    # As [share, end, box, strength].
    terms = weights[:, None] * posterior_mean(failures, exposures, means, ends)
    # The terms may cancel, so each has an allowance of its own.
    values = summed(terms + ALLOWANCE * jnp.abs(terms) * np.array([-1.0, 1.0, 1.0])[:, None, None, None])
    # Each term's slope is monotone, so the ends enclose it. Only where it may be 0 can the sum dip below both ends.
    slopes = weights[0] * (means * exposures - failures) / (exposures + ends) ** 2
    dip = jnp.minimum(-summed(slopes.min(axis=0)), summed(slopes.max(axis=0))).clip(0) * (ends[1] - ends[0])
    bound, first, last = jnp.sum(values.min(axis=1), axis=-1)
    at = jnp.where((first <= last)[:, None], values[1], values[2])
    point = jnp.hstack(
        [jnp.where((first <= last)[:, None], cells.lower, cells.upper), jnp.where(at[0] <= at[1], ends[0], ends[1])]
    )
    value = jnp.minimum(first, last)
    return Seen(bound - dip.sum(axis=-1), value, point, jnp.hstack([(value - bound)[:, None], dip]))


def pair_rates(
    counts: Array,
    alpha_prior: PriorSet,
    failures: Array,
    exposures: Array,
    prior: PriorSet,
    names: Sequence[str],
    shared: bool,
    tolerance: float,
) -> Enclosed:
    """Encloses the rates of a pair. The rows are the common rate and the two independent ones."""
    signs = np.repeat(SIGNS, 3)
    direct = signs[:, None] * np.tile(_SELECTED, (2, 1))
    pull = signs * np.tile(_SHARE_SIGNS, 2)
    # The share lies under ½, so each weight has one sign, which settles the prior means.
    alpha_means = np.asarray(_means(alpha_prior))[(pull < 0).astype(int), 1]
    means = np.where(direct + pull[:, None] / 4 > 0, prior.mean.lower, prior.mean.upper)

    def for_each(alpha: Numeric, rates: Array) -> np.ndarray:
        return np.tile(np.append(alpha, rates[: 2 - shared]), (signs.size, 1))

    def enclose_chunk(owners: np.ndarray, boxes: Interval) -> Seen:
        by_problem = direct[owners], pull[owners], alpha_means[owners], means[owners]
        return enclose_pair(counts, (failures, exposures), by_problem, boxes, shared)

    boxes = jax.tree.map(for_each, alpha_prior.strength, prior.strength)
    offsets = for_each(offset(counts.sum(), alpha_prior.strength), offset(exposures, prior.strength))
    minimum = least(enclose_chunk, boxes, offsets, tolerance, CELLS)

    def attaining(side: int, row: int) -> dict[str, float]:
        place = 3 * side + row
        strength, *strengths = minimum.point[place]
        paths = ["shared_strength"] if shared else [f"components.{name}.prior.strength" for name in names]
        rates = {f"components.{name}.prior.mean": mean for name, mean in zip(names, means[place], strict=True)}
        return _alpha_prior(alpha_means[place], strength) | rates | dict(zip(paths, strengths, strict=True))

    return Enclosed(by_side(minimum.outer), by_side(minimum.attained), attaining)
