"""The asymmetric pair: q2 = g × (qA + qB) and q1A = qA − q2, with g = α2 / (α1 + 2 α2).

The alpha factors and the rates are independent, and every rate is monotone in g. So one search bounds E[g], and
the rates follow in closed form.
"""

import dataclasses
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import Partial

from robrel_jax.arrays import Array, Numeric, entry, pytree
from robrel_jax.bounds import Bounds
from robrel_jax.checks import Domain
from robrel_jax.common_cause.expectations import pair_share, pair_taylor
from robrel_jax.conjugate.kernels import marginal_priors, mean_bounds, probability_knee
from robrel_jax.numerics.elementary import clamp, divide
from robrel_jax.optimise.bound import bound
from robrel_jax.optimise.strength import bound_over_strength
from robrel_jax.priors.sets import Interval, PriorSet, posterior_mean
from robrel_jax.runtime.stages import jitted

TAYLOR_ORDER = Domain("a whole number from 1 to 10,000", low=1, high=10_000, whole=True)


@pytree
class PairBounds:
    """Holds bounds on the posterior means of a pair.

    Attributes:
        alpha: the alpha factors of single and of double failures.
        total_rate, independent_rate: one entry per component. An independent rate can be negative.
        common_rate: the rate at which both fail together.
        common_share: the mean of α2 / (α1 + 2 α2), or its Taylor polynomial (the paper's f).
        taylor_error: the greatest truncation error over the set (the paper's e), which the rates include.
    """

    alpha: Bounds
    total_rate: Bounds
    common_rate: Bounds
    independent_rate: Bounds
    common_share: Bounds
    taylor_error: Numeric


def _shapes(counts: Array, mean: jax.Array, strength: jax.Array) -> tuple[jax.Array, jax.Array]:
    return counts[0] + strength * (1 - mean), counts[1] + strength * mean


def _share(counts: Array, mean: jax.Array, strength: jax.Array, _: jax.Array) -> jax.Array:
    return pair_share(*_shapes(counts, mean, strength))


def share_bounds(counts: Array, prior: PriorSet, order: int | None) -> tuple[Bounds, Numeric]:
    """Bounds E[g], and gives the truncation error. The mean in `argmin` and `argmax` is the prior mean of α2."""
    means = entry(marginal_priors(prior).mean, 1)

    if order is None:
        knee = probability_knee(jnp.sum(counts), prior)
        return bound_over_strength(Partial(_share, counts), means, prior.strength, knee), 0.0

    # A truncated series need not rise with the prior mean, so that is searched too.
    def search(part: Numeric) -> Bounds:
        def series(point: PriorSet) -> jax.Array:
            return jnp.stack(pair_taylor(*_shapes(counts, point.mean, point.strength), order))[part]

        return bound(series, PriorSet(means, prior.strength), starts=4)

    both = jax.vmap(search)(np.arange(2))
    return dataclasses.replace(entry(both, 0), converged=jnp.all(both.converged)), both.upper[1]


def _least_weighted_rate(
    weights: jax.Array, failures: Array, exposures: Array, prior: PriorSet, shared: bool
) -> tuple[jax.Array, PriorSet]:
    """Gives the least of weights · (mean rates) over the set, and the priors that attain it."""
    mean = jnp.where(weights >= 0, prior.mean.lower, prior.mean.upper)
    # Each term is a constant plus pull / (exposure + strength).
    pull = weights * (failures - mean * exposures)
    strength = jnp.where(pull > 0, prior.strength.upper, prior.strength.lower)
    if shared:
        # The sum is stationary only where the pulls oppose, at (T1 + u) / (T0 + u) = √(−pull1 / pull0).
        ratio = jnp.sqrt(jnp.abs(divide(*lax.stop_gradient(pull)[::-1])))
        turn = lax.stop_gradient(divide(exposures[1] - ratio * exposures[0], ratio - 1))
        low, high = prior.strength.lower[0], prior.strength.upper[0]
        slope = -pull @ (exposures + low) ** -2.0
        # The order settles a tie between the ends of an interval with no width.
        ends = jnp.where(slope >= 0, jnp.stack([low, high]), jnp.stack([high, low]))
        candidates = jnp.append(ends, clamp(turn, low, high))
        best = jnp.argmin(jnp.sum(pull / (exposures + candidates[:, None]), axis=1))
        strength = jnp.full(2, candidates[best])
    return weights @ posterior_mean(failures, exposures, mean, strength), PriorSet(mean, strength)


@jitted("shared", "order")
def pair_bounds(
    counts: Array,
    alpha_prior: PriorSet,
    failures: Array,
    exposures: Array,
    rate_prior: PriorSet,
    shared: bool,
    order: int | None,
) -> PairBounds:
    """Bounds the alpha factors and the rates of a pair."""
    share, truncation = share_bounds(counts, alpha_prior, order)
    reach = Interval(clamp(share.lower - truncation, 0.0, 0.5), clamp(share.upper + truncation, 0.0, 0.5))

    def extreme(sign: Numeric, selected: Numeric, share_sign: Numeric) -> tuple[Array, dict[str, PriorSet], jax.Array]:
        """Gives the bound on selected · rates + share_sign × g × Σ rates."""
        g, alpha, error = jax.tree.map(
            partial(jnp.where, sign * share_sign > 0),
            (reach.lower, share.argmin, share.lower_error),
            (reach.upper, share.argmax, share.upper_error),
        )
        value, rates = _least_weighted_rate(sign * (selected + share_sign * g), failures, exposures, rate_prior, shared)
        total = jnp.sum(posterior_mean(failures, exposures, rates.mean, rates.strength))
        priors = {"alpha": PriorSet(jnp.stack([1 - alpha.mean, alpha.mean]), alpha.strength), "rates": rates}
        return sign * value, priors, lax.stop_gradient(error * total)

    def rate(selected: Numeric, share_sign: Numeric) -> Bounds:
        both = jax.vmap(extreme, (0, None, None))(np.array([1.0, -1.0]), selected, share_sign)
        low = entry(both, 0)
        high = entry(both, 1)
        return Bounds(low[0], high[0], low[1], high[1], low[2], high[2], share.converged, "optimised")

    rates = jax.vmap(rate)(np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]]), np.array([1.0, -1.0, -1.0]))
    return PairBounds(
        alpha=mean_bounds(counts, jnp.sum(counts), marginal_priors(alpha_prior)),
        total_rate=mean_bounds(failures, exposures, rate_prior),
        common_rate=entry(rates, 0),
        independent_rate=entry(rates, slice(1, None)),
        common_share=share,
        taylor_error=truncation,
    )
