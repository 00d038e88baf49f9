"""A Weibull type's data, sorted by how they enter its likelihood."""

from typing import NamedTuple, cast

import jax
import numpy as np

from robrel_jax.arguments import require
from robrel_jax.arrays import Array, Numeric
from robrel_jax.priors.sets import literal
from robrel_jax.runtime.tracers import is_traced, library_for
from robrel_jax.system.evidence import Tests


class Spans(NamedTuple):
    starts: Array
    ends: Array
    counts: Array


class Records(NamedTuple):
    survived: Spans  # the ages through which units were seen to work
    failed: Spans  # at their ends
    between: Spans  # within which they failed


def merged(spans: Spans) -> Spans:
    """With each concrete span once."""
    if is_traced(spans):
        return spans
    kept = spans.counts > 0
    ends, group = np.unique(spans.starts[kept] + 1j * spans.ends[kept], return_inverse=True)
    return Spans(ends.real.copy(), ends.imag.copy(), np.bincount(group, spans.counts[kept], ends.size).astype(float))


def require_lives(name: str, tests: Tests) -> None:
    at_once = tests.failed * tests.counts * ((tests.times if tests.upper is None else tests.upper) == 0)
    require(
        at_once == 0,
        f"{literal(name)} has a failure at time 0, but a Weibull life must be above 0. Leave out units that never "
        "worked, or give the failure as an interval.",
    )


def records_of(tests: Tests) -> Records:
    xp, times = library_for(tests), tests.times
    entries, failing = xp.zeros_like(times) + (0.0 if tests.entry is None else tests.entry), tests.counts * tests.failed
    upper, times = times if tests.upper is None else tests.upper, xp.maximum(times, entries)
    between = Spans(*np.zeros((3, 0))) if tests.upper is None else Spans(times, upper, failing * (upper > times))
    own = Spans(entries, times, xp.asarray(tests.counts)), Spans(times, times, failing * (upper <= times)), between
    return Records(*map(merged, own))


def with_units(records: Records, ages: Array, failed: Numeric) -> Records:
    """And one unit at each of these ages, seen from new."""
    xp, none = library_for(records, ages, failed), np.zeros(0)
    ones = np.ones(ages.shape)
    more = Records(Spans(0 * ones, ages, ones), Spans(ages, ages, failed * ones), Spans(none, none, none))
    joined: Records = jax.tree.map(xp.append, records, more)
    return joined


def log_exposure(shape: Array, starts: Numeric, ends: Array) -> Array:
    """log(end^shape − start^shape), or a huge negative number where that is not positive."""
    xp = library_for(shape, starts, ends)
    some, late = ends > starts, (ends > starts) & (starts > 0)
    ends = xp.where(some, ends, 1.0)
    share = -xp.expm1(shape * xp.log(xp.where(late, starts / ends, 0.5)))
    return cast(Array, xp.where(some, shape * xp.log(ends) + xp.where(late, xp.log(share), 0.0), -1e30))
