"""Symmetric groups. The rate of an event is a function of the alpha factors times the independent total rate."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from robrel_jax.arrays import Array, Numeric, pytree
from robrel_jax.bounds import Bounds, scaled
from robrel_jax.common_cause.expectations import group_share
from robrel_jax.conjugate.kernels import marginal_priors, mean_bounds, probability_knee
from robrel_jax.optimise.strength import bound_over_strength
from robrel_jax.priors.sets import Interval, PriorSet, fill_in_order
from robrel_jax.runtime.stages import jitted

MAX_GROUP = 16


@pytree
class GroupBounds:
    """Holds bounds on the posterior means of a group.

    Attributes:
        alpha: the alpha factor of each multiplicity, from 1.
        total_rate: the rate at which one component fails, from all causes.
        event_rate: for each multiplicity j, the rate at which one particular set of j components fails together.
    """

    alpha: Bounds
    total_rate: Bounds
    event_rate: Bounds


def events_per_component(size: int) -> np.ndarray:
    """Gives C(k − 1, j − 1), the number of events of each multiplicity j that involve a given component."""
    return np.array([math.comb(size - 1, others) for others in range(size)], dtype=float)


def extreme_means(prior: PriorSet, multiplicity: jax.Array) -> Interval:
    """Gives the prior means that make α_j / Σ l α_l least and greatest, whatever the strength.

    Moving mass to category j raises the ratio, as does moving it from any other category to a lower one.
    """
    sizes = np.arange(1, prior.mean.lower.size + 1)
    rank = jnp.where(sizes == multiplicity, 0, sizes)
    return Interval(fill_in_order(prior.mean, -rank), fill_in_order(prior.mean, rank))


def _share(counts: Array, multiplicity: jax.Array, mean: jax.Array, strength: jax.Array, _: jax.Array) -> jax.Array:
    shapes = (strength[..., None] * mean + counts).reshape(-1, counts.size)
    return multiplicity * jax.vmap(group_share, (0, None))(shapes, multiplicity).reshape(strength.shape)


def event_shares(counts: Array, prior: PriorSet, staggered: bool) -> Bounds:
    """Gives the mean rate of one such event as a share of a member's total, for each multiplicity."""
    alpha = mean_bounds(counts, jnp.sum(counts), marginal_priors(prior))

    def of_multiplicity(multiplicity: jax.Array, events: Numeric) -> Bounds:
        means = extreme_means(prior, multiplicity)
        j = multiplicity - 1
        if staggered:
            low = PriorSet(means.lower, alpha.argmin.strength[j])
            high = PriorSet(means.upper, alpha.argmax.strength[j])
            share = Bounds(alpha.lower[j], alpha.upper[j], low, high)
        else:
            knee = probability_knee(jnp.sum(counts), prior)
            share = bound_over_strength(Partial(_share, counts, multiplicity), means, prior.strength, knee)
        return scaled(share, 1 / events)

    return jax.vmap(of_multiplicity)(jnp.arange(1, counts.size + 1), events_per_component(counts.size))


@jitted("staggered")
def group_bounds(
    counts: Array,
    alpha_prior: PriorSet,
    failures: Array,
    exposure: Array,
    rate_prior: PriorSet,
    staggered: bool,
) -> GroupBounds:
    """Bounds the alpha factors, the total rate and the rate of each event of a group."""
    alpha = mean_bounds(counts, jnp.sum(counts), marginal_priors(alpha_prior))
    total = mean_bounds(failures, exposure, rate_prior)

    def event_rate(share: Bounds) -> Bounds:
        return Bounds(
            share.lower * total.lower,
            share.upper * total.upper,
            {"alpha": share.argmin, "total": total.argmin},
            {"alpha": share.argmax, "total": total.argmax},
            share.lower_error * total.lower,
            share.upper_error * total.upper,
            share.converged,
            share.method,
        )

    return GroupBounds(alpha, total, jax.vmap(event_rate)(event_shares(counts, alpha_prior, staggered)))
