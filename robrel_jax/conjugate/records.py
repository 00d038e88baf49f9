"""The records of a rate, in the one form that every analysis takes."""

from collections.abc import Callable
from functools import wraps
from typing import cast

from robrel_jax.arrays import Numeric, T, pytree
from robrel_jax.guards import P
from robrel_jax.priors.sets import Interval, PriorSet
from robrel_jax.structure.expressions import Expression


@pytree
class Records:
    """Holds the records that a rate is learned from, and its priors.

    Attributes:
        count, time: the failures and the time in service, or the repairs and the time spent on them.
        prior: the set of Gamma priors of the rate.
    """

    count: Numeric
    time: Numeric
    prior: PriorSet


def as_records(rate: object) -> Records | None:
    """Gives the Records that a rate holds, also if `rr.plant.rate` made it. Any other rate has none."""
    if isinstance(rate, Expression) and rate.op == "gamma-set":
        least_mean, most_mean, weakest, strongest, count, time = (number.value for number in rate.arguments)
        return Records(count, time, PriorSet(Interval(least_mean, most_mean), Interval(weakest, strongest)))
    return rate if isinstance(rate, Records) else None


def takes_records(function: Callable[P, T]) -> Callable[P, T]:
    """Lets Records stand for a function's first three arguments: the failures, the exposure and the prior."""

    @wraps(function)
    def call(*arguments: object, **named: object) -> T:
        records = as_records(arguments[0]) if arguments else None
        if records:
            arguments = records.count, records.time, records.prior, *arguments[1:]
        return cast(Callable[..., T], function)(*arguments, **named)

    return cast(Callable[P, T], call)
