"""What is known of each type at each time: its prior set, and how many tested units outlived that time."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from robrel_jax.numerics.arrays import Numeric, divide, pytree
from robrel_jax.priors.sets import Interval, PriorSet

CENSORING = ("worst-case", "independent")
NEEDS_EXACT_TIMES = 'censoring = "independent" needs exact times of failure. For intervals, use "worst-case".'


@pytree
class Tests:
    """Test records of one type. `failed` is false for a unit still working at its time; `counts` groups units.

    With `upper`, a unit that failed did so at some time from its `times` to its `upper`. One that is left-censored has
    a time of 0. The `upper` of a unit that has not failed is not used.
    """

    __test__ = False  # pytest would take the name for a test class

    times: Numeric
    failed: Numeric = True
    counts: Numeric = 1.0
    upper: Numeric = None


@pytree
class PriorTable:
    """A prior set that varies in time. Row i holds from `times[i]` until the next time.

    `mean`, the prior probability of still working, and `strength` are numbers, arrays or Intervals of arrays.
    """

    times: Numeric
    mean: Any
    strength: Any


class Evidence(NamedTuple):
    """Arrays of [time, type]. Each Interval holds the value for the lower and for the upper bound on reliability."""

    prior: PriorSet
    survivors: Interval
    failures: Interval


def prior_at(table: PriorTable, times: jax.Array) -> PriorSet:
    order = jnp.argsort(table.times)
    row = order[jnp.maximum(jnp.searchsorted(jnp.asarray(table.times)[order], times, side="right") - 1, 0)]
    return jax.tree.map(lambda column: jnp.asarray(column)[row], PriorSet(table.mean, table.strength))


def _outcomes(tests: Tests, times: jax.Array, independent: bool) -> tuple[Interval, Interval]:
    """Survivors and failures of one type, whose records are in order of time, failures first."""

    def until(amounts: jax.Array, side: str) -> jax.Array:
        return jnp.append(0.0, jnp.cumsum(amounts))[jnp.searchsorted(tests.times, times, side=side)]

    failing, leaving = tests.counts * tests.failed, tests.counts * (1 - tests.failed)
    # A unit that failed at t has not outlived it; one censored at t has.
    failed, censored = until(failing, "right"), until(leaving, "left")
    working = jnp.maximum(jnp.sum(tests.counts) - failed - censored, 0.0)
    if not independent:
        surely = failed
        if tests.upper is not None:
            order = jnp.argsort(tests.upper)
            ended = jnp.searchsorted(tests.upper[order], times, side="right")
            surely = jnp.append(0.0, jnp.cumsum(failing[order]))[ended]
        return Interval(working, working + censored + (failed - surely)), Interval(failed + censored, surely)

    # Peto's effective sample size, N = at risk / S, falls by 1 / S at each censoring. The survivors are those at
    # risk, and the failures are N (1 − S), for the Kaplan-Meier estimate S.
    hazard = divide(failing, jnp.cumsum(tests.counts[::-1])[::-1])
    last = hazard >= 1
    log_steps = jnp.log1p(-jnp.where(last, 0.0, hazard))
    size = jnp.sum(tests.counts) - until(leaving * jnp.exp(-jnp.cumsum(log_steps)), "left")
    share_failed = jnp.where(until(last, "right") > 0, 1.0, -jnp.expm1(until(log_steps, "right")))
    size = jnp.where((working == 0) & (share_failed < 1), 0.0, size)
    failures = jnp.where(censored > 0, size * share_failed, failed)
    return Interval(working, working), Interval(failures, failures)


def gather(times: jax.Array, priors: list[PriorSet | PriorTable], tests: Tests, independent: bool) -> Evidence:
    """`tests` holds arrays of [type, record], padded with counts of 0."""
    rows = [prior_at(prior, times) if isinstance(prior, PriorTable) else prior for prior in priors]
    prior = jax.tree.map(lambda *ends: jnp.stack([jnp.broadcast_to(end, times.shape) for end in ends], 1), *rows)
    return Evidence(prior, *jax.vmap(lambda one: _outcomes(one, times, independent), out_axes=1)(tests))
