"""A Weibull type's data, sorted by how they enter its likelihood."""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax.arguments import require
from robrel_jax.arrays import Array, Numeric
from robrel_jax.runtime import glue
from robrel_jax.runtime.padding import pad_with, padded_size
from robrel_jax.runtime.tracers import is_traced
from robrel_jax.system.evidence import Tests

LOG_OF_ZERO = -1e30  # unlike −∞, it gives 0 when it is multiplied by a count of 0


class Spans(NamedTuple):
    """Stretches of age, each with the number of units that it stands for."""

    starts: Array
    ends: Array
    counts: Array


class Records(NamedTuple):
    """Holds all that the likelihood of a parametric life needs."""

    survived: Spans  # the ages through which units were seen to work
    failed: Spans  # units failed at their ends
    between: Spans  # units failed somewhere within them

    @property
    def failure_count(self) -> Numeric:
        """This is the number of failures, whether their ages are known or not."""
        return cast(Numeric, self.failed.counts.sum() + self.between.counts.sum())


def no_spans() -> Spans:
    """Gives spans that hold no unit."""
    return Spans(*np.zeros((3, 0)))


def merged(spans: Spans) -> Spans:
    """Lists each distinct span once, with the sum of its counts. Traced spans stay as they are."""
    if is_traced(spans):
        return spans
    has_units = spans.counts > 0
    pairs, pair_of_span = np.unique(spans.starts[has_units] + 1j * spans.ends[has_units], return_inverse=True)
    counts = np.bincount(pair_of_span, spans.counts[has_units], pairs.size)
    return Spans(pairs.real.copy(), pairs.imag.copy(), counts.astype(float))


def require_lives(name: str, tests: Tests) -> None:
    """Refuses a failure at time 0, at which a Weibull density is 0 or infinite."""
    latest = tests.times if tests.upper is None else tests.upper
    require(
        tests.failed * tests.counts * (latest == 0) == 0,
        f"{name} has a failure at time 0, but a Weibull life must be above 0. Leave out units that never "
        "worked, or give the failure as an interval.",
    )


def records_of(tests: Tests) -> Records:
    """Sorts checked tests into survivals, exact failures, and failures within intervals."""
    entries = np.zeros(tests.times.shape) + (0.0 if tests.entry is None else tests.entry)
    last_seen_working = glue.maximum(tests.times, entries)
    latest = tests.times if tests.upper is None else tests.upper
    failures = tests.counts * tests.failed
    survived = Spans(entries, last_seen_working, glue.asarray(tests.counts))
    failed = Spans(last_seen_working, last_seen_working, failures * (latest <= last_seen_working))
    between = Spans(last_seen_working, latest, failures * (latest > last_seen_working))
    return Records(merged(survived), merged(failed), no_spans() if tests.upper is None else merged(between))


def with_units(records: Records, ages: Array, failed: Numeric) -> Records:
    """Adds one unit at each of these ages, which was watched from new."""
    ones = np.ones(ages.shape)
    units = Records(Spans(0 * ones, ages, ones), Spans(ages, ages, failed * ones), no_spans())
    return cast(Records, jax.tree.map(glue.append, records, units))


def _padded(spans: Spans, least: int) -> Spans:
    length = padded_size(spans.counts.size, least)
    return Spans(*(pad_with(column, length) for column in spans))


def padded_records(records: Records) -> Records:
    """Adds spans of no units. Intervals need a costlier method, so records that have none are given none."""
    between = _padded(records.between, 4) if records.between.counts.size else records.between
    return Records(_padded(records.survived, 64), _padded(records.failed, 64), between)


def log_exposure(shape: Numeric, starts: Numeric, ends: Array) -> jax.Array:
    """Gives log(end^shape − start^shape), or LOG_OF_ZERO where the end is not after the start."""
    has_length = ends > starts
    starts_late = has_length & (starts > 0)
    ends = jnp.where(has_length, ends, 1.0)
    share = -jnp.expm1(shape * jnp.log(jnp.where(starts_late, starts / ends, 0.5)))
    return jnp.where(has_length, shape * jnp.log(ends) + jnp.where(starts_late, jnp.log(share), 0.0), LOG_OF_ZERO)
