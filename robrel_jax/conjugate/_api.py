"""Checks the arguments and broadcasts the kernels over them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Literal, cast

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax.arguments import as_floats, as_scalar, choose, keep, require
from robrel_jax.arrays import Array, Numeric, Values
from robrel_jax.bounds import Bounds, warn_unless_converged
from robrel_jax.checks import COUNT, FRACTION, NON_NEGATIVE
from robrel_jax.conjugate import kernels, matching
from robrel_jax.conjugate.arguments import FUTURE_DEMANDS, Data, checked_counts, checked_probability, checked_rate
from robrel_jax.conjugate.conflicts import in_conflict
from robrel_jax.conjugate.records import takes_records
from robrel_jax.errors import InputError
from robrel_jax.guards import guarded, guarded_by_element
from robrel_jax.labels import by_label
from robrel_jax.priors.sets import Interval, PriorSet, as_prior_set, broadcast
from robrel_jax.runtime import glue
from robrel_jax.runtime.stages import jitted
from robrel_jax.runtime.tracers import is_traced


def _by_category(counts: Values, prior: PriorSet) -> Data:
    counts, prior = checked_counts(counts, prior)
    return counts, counts.sum(), kernels.marginal_priors(prior)


def _fixed_demands(value: Values) -> int:
    if is_traced(value):
        raise InputError("future_demands sets the size of an array, so it must be a plain number under jit and vmap.")
    return int(as_scalar("future_demands", value, FUTURE_DEMANDS))


@jitted("kernel", "fixed")
def _elementwise(kernel: Callable[..., Bounds], arguments: tuple[object, ...], fixed: tuple[int, ...] = ()) -> Bounds:
    """Broadcasts the arguments together, and runs the kernel on each element."""
    leaves, structure = jax.tree.flatten(arguments)
    leaves = jnp.broadcast_arrays(*leaves)
    flat = jax.tree.unflatten(structure, [leaf.ravel() for leaf in leaves])
    bounds = jax.vmap(lambda case: kernel(*case, *fixed))(flat)
    return cast(Bounds, jax.tree.map(lambda leaf: leaf.reshape(leaves[0].shape), bounds))


@takes_records
@by_label()
@guarded_by_element
def failure_rate(failures: Numeric, exposure: Numeric, prior: PriorSet) -> Bounds:
    """Gives bounds on the posterior mean rate, (failures + n y) / (exposure + n), over Gamma priors.

    Here y is the prior mean and n the strength, in units of exposure. Arrays broadcast, as in all of this module.
    `rr.availability.Records`, or a rate from `rr.plant.rate`, can stand for the first three arguments.

    Example:
        >>> import robrel_jax as rr
        >>> b = rr.conjugate.failure_rate(7, 12.0, rr.PriorSet(0.3856, rr.Interval(0, 10)))
        >>> print(f"{b.lower:.4f} {b.upper:.4f}")
        0.4935 0.5833
    """
    return _elementwise(kernels.mean_bounds, checked_rate(failures, exposure, prior))


@takes_records
@by_label()
@guarded_by_element
def failure_rate_credible(failures: Numeric, exposure: Numeric, prior: PriorSet, level: Numeric = 0.95) -> Bounds:
    """Gives the lowest lower and the highest upper limit of the rate's equal-tailed credible intervals."""
    arguments = (*checked_rate(failures, exposure, prior), as_floats("level", level, FRACTION))
    return warn_unless_converged(_elementwise(kernels.rate_credible, arguments))


@takes_records
@by_label()
@guarded_by_element
def failure_rate_predictive(
    failures: Numeric, exposure: Numeric, prior: PriorSet, future_exposure: Numeric, at_least: Numeric = 1
) -> Bounds:
    """Gives bounds on the probability of `at_least` failures in `future_exposure`: a negative binomial tail."""
    future = as_floats("future_exposure", future_exposure, NON_NEGATIVE), as_floats("at_least", at_least, COUNT)
    arguments = (*checked_rate(failures, exposure, prior), *future)
    return warn_unless_converged(_elementwise(kernels.rate_predictive, arguments))


@by_label()
@guarded_by_element
def failure_probability(failures: Numeric, demands: Numeric, prior: PriorSet) -> Bounds:
    """Gives bounds on the posterior mean probability of failure, (failures + n y) / (demands + n), over Beta priors."""
    return _elementwise(kernels.mean_bounds, checked_probability(failures, demands, prior))


@by_label()
@guarded_by_element
def failure_probability_credible(failures: Numeric, demands: Numeric, prior: PriorSet, level: Numeric = 0.95) -> Bounds:
    """Gives the lowest lower and the highest upper limit of the probability's equal-tailed credible intervals."""
    arguments = (*checked_probability(failures, demands, prior), as_floats("level", level, FRACTION))
    return warn_unless_converged(_elementwise(kernels.probability_credible, arguments))


@by_label()
@guarded_by_element
def failure_probability_predictive(
    failures: Numeric, demands: Numeric, prior: PriorSet, future_demands: int, at_least: Numeric = 1
) -> Bounds:
    """Gives bounds on the probability of `at_least` failures in `future_demands`: a Beta-binomial tail."""
    arguments = (*checked_probability(failures, demands, prior), as_floats("at_least", at_least, COUNT))
    fixed = (_fixed_demands(future_demands),)
    return warn_unless_converged(_elementwise(kernels.probability_predictive, arguments, fixed))


@by_label()
@guarded
def category_probabilities(counts: Numeric, prior: PriorSet) -> Bounds:
    """Gives bounds on the posterior mean probability of each category, over Dirichlet priors.

    Example:
        >>> import robrel_jax as rr
        >>> b = rr.conjugate.category_probabilities([6, 2, 0], rr.conjugate.vacuous(strength=2))
        >>> print(b.lower, b.upper)
        [0.6 0.2 0. ] [0.8 0.4 0.2]
    """
    return _elementwise(kernels.mean_bounds, _by_category(counts, prior))


@by_label()
@guarded
def category_probabilities_credible(counts: Numeric, prior: PriorSet, level: Numeric = 0.95) -> Bounds:
    """Gives the outermost limits of the equal-tailed credible intervals of each category's probability."""
    arguments = (*_by_category(counts, prior), as_scalar("level", level, FRACTION))
    return warn_unless_converged(_elementwise(kernels.probability_credible, arguments))


@by_label()
@guarded
def category_probabilities_predictive(
    counts: Numeric, prior: PriorSet, future_demands: int, at_least: Numeric = 1
) -> Bounds:
    """Bounds for each category the probability that it takes `at_least` of the next `future_demands` events."""
    arguments = (*_by_category(counts, prior), as_floats("at_least", at_least, COUNT))
    fixed = (_fixed_demands(future_demands),)
    return warn_unless_converged(_elementwise(kernels.probability_predictive, arguments, fixed))


def vacuous(strength: Numeric = 2.0) -> PriorSet:
    """Gives Walley's imprecise Dirichlet model: every prior mean, for any categories or for one probability."""
    return PriorSet(Interval(0.0, 1.0), strength)


@by_label()
def conflict(count: Numeric, size: Numeric, prior: PriorSet, *, binomial: bool = False) -> Numeric:
    """Says whether a count this far out has a prior predictive chance of under 5% for every prior in the set.

    `size` is the exposure, the number of demands, or the total over the categories. For the last two, `binomial` makes
    the test keener.
    """
    count = as_floats("count", count, NON_NEGATIVE)
    size = as_floats("size", size, NON_NEGATIVE)
    return in_conflict(count, size, as_prior_set("prior", prior, NON_NEGATIVE), binomial)


def _checked_source(name: str, source: object, beta: bool) -> list[Array]:
    """Checks one source, and gives its two figures."""
    keys = matching.keys_of(name, source if isinstance(source, Mapping) else ())
    by_factor = keys == matching.BY_FACTOR
    given = cast(Mapping[str, Numeric], source)
    both = zip(keys, matching.domains(by_factor, beta), strict=True)
    first, second = broadcast(*(as_floats(f"{name}.{key}", given[key], domain) for key, domain in both))
    if not by_factor:
        keep(matching.PERCENTILES_APART, (f"{name}.p05", first), (f"{name}.p95", second))
    return [first, second]


@by_label()
@guarded
def prior_from_sources(sources: Sequence[Mapping[str, Numeric]], of: Literal["rate", "probability"]) -> PriorSet:
    """Gives the least set of priors that holds, for each source, the Gamma or Beta distribution with its figures.

    A source has a `mean` and an `error_factor`, which is the 95th percentile over the median, or else `p05` and `p95`.

    Example:
        >>> import robrel_jax as rr
        >>> prior = rr.conjugate.prior_from_sources([{"mean": 0.5, "error_factor": 3}, {"p05": 0.1, "p95": 2}], "rate")
        >>> print(f"{prior.mean.lower:.2f} {prior.mean.upper:.2f}")
        0.50 0.78
    """
    beta = choose("of", of, ("rate", "probability")) == "probability"
    if not isinstance(sources, list | tuple) or not sources:
        raise InputError(f"sources must be a list of one or more dicts, each with {matching.FORMS}.")
    figures = broadcast(
        *(figure for i, source in enumerate(sources) for figure in _checked_source(f"sources[{i}]", source, beta))
    )
    first, second = (glue.stack(figures[side::2], axis=-1) for side in (0, 1))
    by_factor = np.broadcast_to(["mean" in source for source in sources], first.shape)
    each = matching.matches(first.ravel(), second.ravel(), by_factor.ravel(), beta)
    is_matched = glue.isfinite(each.strength)
    require(is_matched, "The figures ", first.ravel(), " and ", second.ravel(), f" {matching.NO_MATCH}")
    return matching.holding(jax.tree.map(lambda leaf: leaf.reshape(first.shape), each))
