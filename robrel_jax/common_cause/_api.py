"""Checks the arguments of the common-cause analyses, and converts between point values."""

from collections.abc import Sequence
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax.arguments import as_floats, as_scalar, as_vector, choose, require
from robrel_jax.arrays import Array, Numeric, Values
from robrel_jax.bounds import warn_unless_converged
from robrel_jax.checks import NON_NEGATIVE, PROBABILITY
from robrel_jax.common_cause.group_kernels import MAX_GROUP, GroupBounds, events_per_component, group_bounds
from robrel_jax.common_cause.negative import greatest_probability
from robrel_jax.common_cause.pair_kernels import TAYLOR_ORDER, PairBounds, pair_bounds
from robrel_jax.conjugate.arguments import checked_counts, checked_rate
from robrel_jax.errors import InputError
from robrel_jax.guards import guarded
from robrel_jax.labels import by_label
from robrel_jax.priors.sets import Interval, PriorSet, as_prior_set, as_simplex, broadcast
from robrel_jax.structure.ccf import TESTING


def _checked_pair(
    counts: Values,
    alpha_prior: PriorSet,
    failures: Values,
    exposures: Values,
    priors: Sequence[PriorSet | Interval | Numeric],
    shared_strength: Interval | Numeric | None,
) -> tuple[Array, PriorSet, Array, Array, PriorSet, bool]:
    """Checks the arguments of a pair, and stacks its two rate priors into one."""
    counts, alpha_prior = checked_counts(counts, alpha_prior, "alpha_prior")
    failures = as_vector("failures", failures, NON_NEGATIVE)
    exposures = as_floats("exposures", exposures, NON_NEGATIVE)
    if not isinstance(priors, Sequence) or (counts.size, failures.size, len(priors)) != (2, 2, 2):
        raise InputError("A pair needs two counts, two numbers of failures and a list of two priors.")
    if shared_strength is not None:
        if any(isinstance(prior, PriorSet) and prior.strength is not None for prior in priors):
            raise InputError("shared_strength is given, so each of the priors needs strength=None.")
        priors = [PriorSet(prior.mean if isinstance(prior, PriorSet) else prior, shared_strength) for prior in priors]
    checked = [as_prior_set(f"priors[{i}]", prior, NON_NEGATIVE) for i, prior in enumerate(priors)]
    stacked = jax.tree.map(lambda *ends: as_vector("each prior's mean and strength", ends), *checked)
    failures, exposures, prior = checked_rate(failures, broadcast(failures, exposures)[1], stacked)
    return counts, alpha_prior, failures, exposures, prior, shared_strength is not None


@by_label("counts alpha_prior", "failures exposures priors")
@guarded
def pair(
    counts: Numeric,
    alpha_prior: PriorSet,
    failures: Numeric,
    exposures: Numeric,
    priors: Sequence[PriorSet | Interval | Numeric],
    *,
    shared_strength: Interval | Numeric | None = None,
    taylor_order: int | None = None,
) -> PairBounds:
    """Gives bounds for two unlike components, whose common rate is q2 = α2 / (α1 + 2 α2) × (qA + qB).

    Args:
        counts: the numbers of single and of double failures (n1, n2).
        alpha_prior: the set of Dirichlet priors for the alpha factors (t, s).
        failures: each component's failures from all causes (M).
        exposures: each component's time observed (T), or one time for both.
        priors: each component's PriorSet for its total rate (v, u); with `shared_strength`, just the means.
        shared_strength: one strength for both rate priors.
        taylor_order: use the paper's Taylor scheme of this order, widened by its error bound, in place of the
            exact expectation.

    Example:
        >>> import robrel_jax as rr
        >>> alpha = rr.PriorSet([0.82, 0.18], rr.Interval(0, 15))
        >>> b = rr.common_cause.pair([24, 14], alpha, [7, 4], 12, [0.3856, 0.3279], shared_strength=rr.Interval(0, 10))
        >>> print(f"{b.common_rate.lower:.4f} {b.common_rate.upper:.4f}")
        0.1961 0.2447
    """
    order = None if taylor_order is None else int(as_scalar("taylor_order", taylor_order, TAYLOR_ORDER))
    arguments = _checked_pair(counts, alpha_prior, failures, exposures, priors, shared_strength)
    return warn_unless_converged(pair_bounds(*arguments, order=order))


@by_label("counts alpha_prior", "failures exposures priors")
@guarded
def negative_rate_probability(
    counts: Numeric,
    alpha_prior: PriorSet,
    failures: Numeric,
    exposures: Numeric,
    priors: Sequence[PriorSet | Interval | Numeric],
    *,
    shared_strength: Interval | Numeric | None = None,
) -> np.ndarray:
    """Gives for each component of a `pair` the greatest posterior probability that its independent rate is negative.

    This is a diagnostic, good to about two decimals, and takes concrete values only.
    """
    return greatest_probability(*_checked_pair(counts, alpha_prior, failures, exposures, priors, shared_strength))


def _check_size(name: str, size: int) -> None:
    if not 2 <= size <= MAX_GROUP:
        raise InputError(f"{name} has {size} entries; a group has 2 to {MAX_GROUP} components, and one entry for each.")


@by_label("counts alpha_prior")
@guarded
def group(
    counts: Numeric,
    alpha_prior: PriorSet,
    failures: Numeric,
    exposure: Numeric,
    prior: PriorSet,
    *,
    testing: str = "non-staggered",
) -> GroupBounds:
    """Gives bounds for k like components; `event_rates` gives the formula for each kind of testing.

    Args:
        counts: the number of events in which 1, 2, …, k components failed.
        alpha_prior: the set of Dirichlet priors for the alpha factors.
        failures, exposure, prior: the data and the set of Gamma priors for one component's total rate.
        testing: "non-staggered" or "staggered".
    """
    counts, alpha_prior = checked_counts(counts, alpha_prior, "alpha_prior")
    _check_size("counts", counts.size)
    total = checked_rate(failures, exposure, prior)
    if any(leaf.ndim for leaf in jax.tree.leaves(total)):
        raise InputError("A group has one total rate, so failures, exposure and prior take single numbers.")
    staggered = choose("testing", testing, TESTING) == "staggered"
    return warn_unless_converged(group_bounds(counts, alpha_prior, *total, staggered=staggered))


@guarded
def pair_event_rates(total_rates: Numeric, alpha2: Numeric) -> tuple[Array, Array]:
    """Gives the two independent rates and the common rate of a pair, from point values of its total rates and of α2.

    Example:
        >>> import robrel_jax as rr
        >>> independent, common = rr.common_cause.pair_event_rates([3, 5], 0.15)
        >>> print(f"{independent[0]:.3f} {independent[1]:.3f} {common:.3f}")
        1.957 3.957 1.043
    """
    totals = _two("total_rates", total_rates)
    alpha2 = as_scalar("alpha2", alpha2, PROBABILITY)
    common = alpha2 / (1 + alpha2) * jnp.sum(totals)
    return totals - common, common


@guarded
def pair_alpha_factors(independent_rates: Numeric, common_rate: Numeric) -> tuple[Array, Array]:
    """Gives the two total rates and α2 of a pair: the inverse of `pair_event_rates`."""
    singles = _two("independent_rates", independent_rates)
    common = as_scalar("common_rate", common_rate, NON_NEGATIVE)
    require(singles.sum() + common > 0, "Every rate is 0, so the alpha factors are undefined.")
    return jnp.add(singles, common), common / (jnp.sum(singles) + common)


def _two(name: str, rates: Values) -> Array:
    rates = as_vector(name, rates, NON_NEGATIVE)
    if rates.size != 2:
        raise InputError(f"{name} has {rates.size} entries; a pair needs 2.")
    return rates


@guarded
def event_rates(total_rate: Numeric, alpha: Numeric, *, testing: str = "non-staggered") -> jax.Array:
    """Gives the rate q_j of each event of j components in a group of k, from point values.

    Non-staggered, q_j = j α_j q_t / (C(k−1, j−1) Σ l α_l). Staggered, q_j = α_j q_t / C(k−1, j−1).
    """
    alpha = as_simplex("alpha", alpha).lower
    _check_size("alpha", alpha.size)
    shares = alpha if choose("testing", testing, TESTING) == "staggered" else alpha * np.arange(1, alpha.size + 1)
    total = as_scalar("total_rate", total_rate, NON_NEGATIVE)
    return cast(jax.Array, total * shares / jnp.sum(shares) / events_per_component(alpha.size))


@guarded
def alpha_factors(event_rates: Numeric, *, testing: str = "non-staggered") -> tuple[jax.Array, jax.Array]:
    """Gives the total rate and the alpha factors of a group: the inverse of `event_rates`."""
    rates = as_vector("event_rates", event_rates, NON_NEGATIVE)
    _check_size("event_rates", rates.size)
    require(rates.sum() > 0, "Every rate is 0, so the alpha factors are undefined.")
    shares = rates * events_per_component(rates.size)
    alpha = shares if choose("testing", testing, TESTING) == "staggered" else shares / np.arange(1, rates.size + 1)
    return jnp.sum(shares), alpha / jnp.sum(alpha)
