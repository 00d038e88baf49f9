"""Checks of a sample, its support and the plan for it."""

from collections.abc import Sequence

import numpy as np

from robrel_jax import rules
from robrel_jax.arguments import as_floats, as_scalar, as_vector, choose, keep
from robrel_jax.arrays import Numeric, Values
from robrel_jax.bis import routes
from robrel_jax.bis.sampler import default_draws
from robrel_jax.bis.statistics import Sample, Statistic
from robrel_jax.checks import COUNT, DRAWS, EXTENDED, NON_NEGATIVE
from robrel_jax.errors import InputError
from robrel_jax.labels import aligned
from robrel_jax.priors.sets import Interval, broadcast
from robrel_jax.runtime.padding import padded
from robrel_jax.runtime.tracers import is_traced


def checked_support(support: Values | Interval, name: str = "support") -> tuple[Numeric, Numeric]:
    """Checks a support, and gives its lowest and its highest value."""
    ends = as_vector(name, (support.lower, support.upper) if isinstance(support, Interval) else support, EXTENDED)
    if ends.size != 2:
        raise InputError(f"{name} must be a pair, (lowest, highest).")
    low, high = ends
    keep(rules.ENDS_IN_ORDER, (name, low), (name, high))
    keep(rules.SUPPORT_HAS_NUMBERS, (name, low), (name, high))
    return low, high


def checked_sample(
    data: Values, support: Values | Interval, counts: Values | None, prior_weight: Values, weights: Values | None = None
) -> Sample:
    """Checks the data against their support, and gives them padded, as a Sample."""
    data, counts, weights = aligned((data, counts, weights))
    values = as_vector("data", data)
    if weights is not None:
        values, weights = broadcast(values, as_floats("weights", weights, NON_NEGATIVE))
        values = values * weights
    values, counts = broadcast(values, np.ones(()) if counts is None else as_floats("counts", counts, COUNT))
    low, high = checked_support(support)
    if not values.size or values.ndim != 1:
        raise InputError("data is empty or not flat; it needs a list of at least one value.")
    keep(rules.SAMPLE_HAS_VALUES, ("data", counts.sum()))
    value = ("]" if weights is None else "], times its weight,"), values
    keep(rules.VALUE_IN_SUPPORT, value, ("data[", np.arange(values.size)), counts, low, high)
    return Sample(padded(values), padded(counts), low, high, as_scalar("prior_weight", prior_weight, NON_NEGATIVE))


def checked_plan(
    statistics: Sequence[Statistic], method: str, draws: int | None, level: Numeric, *, joint: bool = False
) -> routes.RoutePlan:
    """Checks the method and settles the number of draws.

    The `joint` interval of strata is sampled whatever the method.
    """
    inexact = [
        statistic.name
        for statistic in statistics
        if routes.is_sampled(statistic, choose("method", method, routes.METHODS))
    ]
    if inexact and method == "exact":
        raise InputError(f"A {inexact[0]} statistic has no exact route. Use method 'auto'.")
    sampled = joint or bool(inexact)
    if draws is None and sampled and is_traced(level):
        raise InputError("Give draws when level is traced: the default number of draws depends on the level.")
    count = draws if draws is not None else default_draws(float(level)) if sampled else 100
    return routes.RoutePlan(method, int(as_scalar("draws (by default 100 / (1 − level))", count, DRAWS)))
