"""Checks the arguments and broadcasts the kernels over them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from robrel_jax._checks import COUNT, FRACTION, NON_NEGATIVE, PROBABILITY, Domain
from robrel_jax._labels import by_label
from robrel_jax.conjugate import _kernels
from robrel_jax.errors import InputError
from robrel_jax.numerics.arrays import Numeric, as_floats, as_scalar, as_vector, is_traced, require
from robrel_jax.numerics.bounds import Bounds, warn_unless_converged
from robrel_jax.priors.sets import Interval, PriorSet, as_prior_set, broadcast

FUTURE_DEMANDS = Domain("a whole number from 0 to 1,000,000", low=0, high=1e6, whole=True)
NO_INFORMATION = "with no data, the prior's strength must be above 0, and its lower end too."

Data = tuple[Numeric, Numeric, PriorSet]


def checked_rate(failures: Any, exposure: Any, prior: Any) -> Data:
    failures = as_floats("failures", failures, NON_NEGATIVE)
    exposure = as_floats("exposure", exposure, NON_NEGATIVE)
    prior = as_prior_set("prior", prior, NON_NEGATIVE)
    broadcast(*jax.tree.leaves((failures, exposure, prior)))
    require((exposure > 0) | (failures == 0), "failures is {} but exposure is 0; give the time observed.", failures)
    require(exposure + prior.strength.lower > 0, f"exposure is 0 and so is prior.strength; {NO_INFORMATION}")
    return failures, exposure, prior


def _checked_probability(failures: Any, demands: Any, prior: Any) -> Data:
    failures = as_floats("failures", failures, NON_NEGATIVE)
    demands = as_floats("demands", demands, NON_NEGATIVE)
    prior = as_prior_set("prior", prior, PROBABILITY)
    broadcast(*jax.tree.leaves((failures, demands, prior)))
    require(failures <= demands, "failures is {} but demands is only {}; correct one of them.", failures, demands)
    require(demands + prior.strength.lower > 0, f"demands is 0 and so is prior.strength; {NO_INFORMATION}")
    return failures, demands, prior


def checked_counts(counts: Any, prior: Any, name: str = "prior") -> tuple[Numeric, PriorSet]:
    counts = as_vector("counts", counts, NON_NEGATIVE)
    if counts.size < 2:
        raise InputError(f"counts has {counts.size} entries; it needs at least 2.")
    prior = as_prior_set(name, prior, counts.size)
    require(counts.sum() + prior.strength.lower > 0, f"counts are all 0 and so is {name}.strength; {NO_INFORMATION}")
    return counts, prior


def _by_category(counts: Any, prior: Any) -> Data:
    counts, prior = checked_counts(counts, prior)
    return counts, counts.sum(), _kernels.marginal_priors(prior)


def _fixed_demands(value: Any) -> int:
    if is_traced(value):
        raise InputError("future_demands sets the size of an array, so it must be a plain number under jit and vmap.")
    return int(as_scalar("future_demands", value, FUTURE_DEMANDS))


@partial(jax.jit, static_argnums=(0, 2))
def _elementwise(kernel: Callable[..., Bounds], arguments: tuple[Any, ...], fixed: tuple[int, ...] = ()) -> Bounds:
    leaves, structure = jax.tree.flatten(arguments)
    leaves = jnp.broadcast_arrays(*leaves)
    flat = jax.tree.unflatten(structure, [leaf.ravel() for leaf in leaves])
    found = jax.vmap(lambda one: kernel(*one, *fixed))(flat)
    return jax.tree.map(lambda leaf: leaf.reshape(leaves[0].shape), found)


@by_label()
def failure_rate(failures: Numeric, exposure: Numeric, prior: PriorSet) -> Bounds:
    """Bounds on the posterior mean rate, (failures + n y) / (exposure + n), over Gamma priors.

    Here y is the prior mean and n the strength, in units of exposure. Arrays broadcast, as in all of this module.

    Example:
        >>> import robrel_jax as rr
        >>> b = rr.conjugate.failure_rate(7, 12.0, rr.PriorSet(0.3856, rr.Interval(0, 10)))
        >>> print(f"{b.lower:.4f} {b.upper:.4f}")
        0.4935 0.5833
    """
    return _elementwise(_kernels.mean_bounds, checked_rate(failures, exposure, prior))


@by_label()
def failure_rate_credible(failures: Numeric, exposure: Numeric, prior: PriorSet, level: Numeric = 0.95) -> Bounds:
    """The lowest lower and the highest upper limit of the rate's equal-tailed credible intervals."""
    arguments = (*checked_rate(failures, exposure, prior), as_floats("level", level, FRACTION))
    return warn_unless_converged(_elementwise(_kernels.rate_credible, arguments))


@by_label()
def failure_rate_predictive(
    failures: Numeric, exposure: Numeric, prior: PriorSet, future_exposure: Numeric, at_least: Numeric = 1
) -> Bounds:
    """Bounds on the probability of `at_least` failures in `future_exposure`: a negative binomial tail."""
    future = as_floats("future_exposure", future_exposure, NON_NEGATIVE), as_floats("at_least", at_least, COUNT)
    arguments = (*checked_rate(failures, exposure, prior), *future)
    return warn_unless_converged(_elementwise(_kernels.rate_predictive, arguments))


@by_label()
def failure_probability(failures: Numeric, demands: Numeric, prior: PriorSet) -> Bounds:
    """Bounds on the posterior mean probability of failure, (failures + n y) / (demands + n), over Beta priors."""
    return _elementwise(_kernels.mean_bounds, _checked_probability(failures, demands, prior))


@by_label()
def failure_probability_credible(failures: Numeric, demands: Numeric, prior: PriorSet, level: Numeric = 0.95) -> Bounds:
    """The lowest lower and the highest upper limit of the probability's equal-tailed credible intervals."""
    arguments = (*_checked_probability(failures, demands, prior), as_floats("level", level, FRACTION))
    return warn_unless_converged(_elementwise(_kernels.probability_credible, arguments))


@by_label()
def failure_probability_predictive(
    failures: Numeric, demands: Numeric, prior: PriorSet, future_demands: int, at_least: Numeric = 1
) -> Bounds:
    """Bounds on the probability of `at_least` failures in `future_demands`: a Beta-binomial tail."""
    arguments = (*_checked_probability(failures, demands, prior), as_floats("at_least", at_least, COUNT))
    fixed = (_fixed_demands(future_demands),)
    return warn_unless_converged(_elementwise(_kernels.probability_predictive, arguments, fixed))


@by_label()
def category_probabilities(counts: Numeric, prior: PriorSet) -> Bounds:
    """Bounds on the posterior mean probability of each category, over Dirichlet priors.

    Example:
        >>> import robrel_jax as rr
        >>> b = rr.conjugate.category_probabilities([6, 2, 0], rr.conjugate.vacuous(strength=2))
        >>> print(b.lower, b.upper)
        [0.6 0.2 0. ] [0.8 0.4 0.2]
    """
    return _elementwise(_kernels.mean_bounds, _by_category(counts, prior))


@by_label()
def category_probabilities_credible(counts: Numeric, prior: PriorSet, level: Numeric = 0.95) -> Bounds:
    """The outermost limits of the equal-tailed credible intervals of each category's probability."""
    arguments = (*_by_category(counts, prior), as_scalar("level", level, FRACTION))
    return warn_unless_converged(_elementwise(_kernels.probability_credible, arguments))


@by_label()
def category_probabilities_predictive(
    counts: Numeric, prior: PriorSet, future_demands: int, at_least: Numeric = 1
) -> Bounds:
    """For each category, bounds on the probability that it takes `at_least` of the next `future_demands` events."""
    arguments = (*_by_category(counts, prior), as_floats("at_least", at_least, COUNT))
    fixed = (_fixed_demands(future_demands),)
    return warn_unless_converged(_elementwise(_kernels.probability_predictive, arguments, fixed))


def vacuous(strength: Numeric = 2.0) -> PriorSet:
    """Walley's imprecise Dirichlet model: every prior mean, for any number of categories or for one probability."""
    return PriorSet(Interval(0.0, 1.0), strength)


@by_label()
def conflict(count: Numeric, size: Numeric, prior: PriorSet) -> Numeric:
    """Whether `count` is more than half a count from everything that the prior means lead one to expect.

    `size` is the exposure, the number of demands, or the total over the categories.
    """
    count, size = as_floats("count", count, NON_NEGATIVE), as_floats("size", size, NON_NEGATIVE)
    return _kernels.in_conflict(count, size, as_prior_set("prior", prior, NON_NEGATIVE))
