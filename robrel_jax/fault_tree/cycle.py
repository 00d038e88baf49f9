"""The average over time of a model whose events are tested.

An event that is tested at offset + k × interval is failed with probability 1 − exp(−λ × the time since its last test).
The average of a product of such terms is not the product of their averages, so the whole model is evaluated at many
times and then averaged. Between two tests it is smooth in time, so each such piece of the tests' common cycle gets a
Gauss rule. A cycle with too many pieces for that is thinned to a fixed number of times.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.arrays import Array, Numeric, T, epsilon
from robrel_jax.fault_tree.operations import share_of_interval
from robrel_jax.fault_tree.thinning import thinned_weights
from robrel_jax.numerics.elementary import select
from robrel_jax.numerics.indexing import row_at
from robrel_jax.numerics.rules import gauss_legendre
from robrel_jax.runtime.hints import greatest_in_batch
from robrel_jax.runtime.padding import padded, padded_size
from robrel_jax.runtime.stages import runs_in_stages, staged
from robrel_jax.runtime.tracers import cached_arrays

MOST_TIMES = 256  # at which a model is evaluated
MOST_TESTS = 8192  # in a cycle
MOST_CLOCKS = 64  # different pairs of an interval and an offset
_ORDERS = (4, 6, 8, 16, 64)  # of the Gauss rule for one piece


class Tests(NamedTuple):
    """Holds arrays over the tested events."""

    rates: Array  # at the upper ends of their means
    intervals: Array
    offsets: Array


class Cycle(NamedTuple):
    """Holds a quadrature rule for the average over time. No weight is negative, and they sum to 1."""

    times: Array
    weights: Array
    used: Array  # how many of the times count; the rest are padding
    length: Array
    error: Array  # an estimate for any average, as a share of it
    within_limits: Array


class _Clocks(NamedTuple):
    """Holds the different schedules of tests. The arrays are padded with copies of the longest interval."""

    intervals: jax.Array
    offsets: jax.Array
    is_real: jax.Array
    rates: jax.Array  # the highest of any event on each clock
    are_within_limit: jax.Array


class _Period(NamedTuple):
    """Holds the time after which all the clocks' tests repeat."""

    length: jax.Array
    test_counts: jax.Array  # of each clock within it
    miss: jax.Array  # the share of the length by which the clocks fail to come back into step


def _distinct_clocks(tests: Tests) -> _Clocks:
    """Keeps one of each pair of an interval and an offset. An event with an interval of 0 never fails, and has none."""
    rates, intervals, offsets = lax.stop_gradient(tests)
    order = jnp.lexsort((-rates, offsets, -intervals))
    differs = (jnp.diff(intervals[order]) != 0) | (jnp.diff(offsets[order]) != 0)
    is_new = jnp.append(True, differs) & (intervals[order] > 0)
    firsts = jnp.nonzero(is_new, size=min(is_new.size, MOST_CLOCKS), fill_value=0)[0]
    is_real = jnp.arange(firsts.size) < is_new.sum()
    events = order[firsts]
    kept_intervals = jnp.where(intervals[events] > 0, jnp.asarray(tests.intervals)[events], 1.0)
    kept_offsets = jnp.asarray(tests.offsets)[events]
    return _Clocks(kept_intervals, kept_offsets, is_real, rates[events], is_new.sum() <= MOST_CLOCKS)


def _common_period(clocks: _Clocks) -> _Period:
    """Finds the multiple of the longest interval that comes nearest to a whole number of every other one."""
    intervals = lax.stop_gradient(clocks.intervals)
    rounding = epsilon() ** 0.5
    multiples = jnp.arange(1, MOST_TESTS + 1)
    repeats = multiples[:, None] * (intervals[0] / intervals)
    counts = jnp.ceil(repeats - rounding) * clocks.is_real
    misses = jnp.abs(repeats - jnp.round(repeats)).max(axis=1)
    misses = jnp.where(misses < rounding, 0.0, misses)
    best = jnp.argmin(jnp.where(counts.sum(axis=1) <= MOST_TESTS, misses, np.inf))
    return _Period((best + 1) * intervals[0], counts[best].astype(int), misses[best] / (best + 1))


def _piece_ends(clocks: _Clocks, period: _Period, most_tests: int) -> tuple[jax.Array, jax.Array]:
    """Gives the ends of the pieces between tests, padded with the period's end, and how many pieces there are."""
    length, counts, _ = period
    numbers = jnp.arange(most_tests)
    first_numbers = jnp.cumsum(counts) - counts
    clock = (numbers[:, None] >= first_numbers + counts).sum(axis=1).clip(max=len(counts) - 1)
    first_phases = (clocks.offsets / clocks.intervals) % 1
    tests = lax.stop_gradient(clocks.intervals)[clock] * (numbers - first_numbers[clock] + first_phases[clock])
    is_test = (numbers < counts.sum()) & (tests < length)
    starts = jnp.sort(jnp.append(0.0, jnp.where(is_test, tests, length)))
    # Tests that fall together leave a piece with no length, which would only cost time.
    has_length = jnp.diff(jnp.append(starts, length)) > 8 * epsilon() * length
    return jnp.append(jnp.sort(jnp.where(has_length, starts, length)), length), has_length.sum()


@cached_arrays
def _gauss_rules() -> np.ndarray:
    """Tabulates the rule of each order, as [nodes or weights, order, node]."""
    return np.stack([np.pad(gauss_legendre(order), [(0, 0), (0, _ORDERS[-1] - order)]) for order in _ORDERS], axis=1)


def _on_pieces(ends: jax.Array, rule: Array | int, size: int) -> tuple[jax.Array, jax.Array]:
    """Gives the first `size` times and weights that result from putting this Gauss rule on each piece."""
    piece, node = jnp.divmod(jnp.arange(size), jnp.asarray(_ORDERS)[rule])
    nodes, weights = jnp.asarray(_gauss_rules())[:, rule][:, node]
    lengths = jnp.diff(ends)[piece]
    return ends[piece] + lengths * nodes, lengths * weights / ends[-1]


def _error_of_single_events(clocks: _Clocks, phases: jax.Array, weights: Array) -> jax.Array:
    """Holds the rule against the closed form, for the event on each clock that bends most."""
    exposures = jnp.maximum(clocks.rates * clocks.intervals, 1.0)
    by_rule = weights @ jnp.exp(-exposures * phases)
    exact = -jnp.expm1(-exposures) / exposures
    # Below one failure in an interval, the error falls with a high power of the rate.
    errors = jnp.abs(by_rule - exact) / (1 - exact) * (clocks.rates * clocks.intervals / exposures) ** 2
    return jnp.sum(errors * clocks.is_real)


def _phases(clocks: _Clocks, times: Array) -> jax.Array:
    return jnp.asarray(share_of_interval(clocks.intervals, clocks.offsets, times[:, None]))


def _as_cycle(clocks: _Clocks, period: _Period, times: Array, weights: Array, used: Array, error: Numeric) -> Cycle:
    phases = _phases(clocks, times)
    error += period.miss + _error_of_single_events(clocks, phases, weights)
    # In the order of their ages, the times suit a quasi-random choice among them.
    ages = lax.stop_gradient(phases) @ clocks.is_real
    order = jnp.argsort(jnp.where(np.arange(MOST_TIMES) < used, ages, np.inf), stable=True)
    within_limits = clocks.are_within_limit & (period.test_counts.sum() <= MOST_TESTS)
    return Cycle(times[order], weights[order], used, period.length, lax.stop_gradient(error), within_limits)


@staged()
def _short_cycle(tests: Tests, least_order: int) -> tuple[Cycle, _Clocks, _Period]:
    """Gives each piece its Gauss rule, which is right if there are few enough pieces."""
    clocks = _distinct_clocks(tests)
    period = _common_period(clocks)
    orders = jnp.array(_ORDERS)
    ends, piece_count = _piece_ends(clocks, period, MOST_TIMES // _ORDERS[0])
    # An event that is likely to fail within a piece bends sharply, and needs more nodes.
    expected_failures = clocks.rates.max() * lax.stop_gradient(jnp.diff(ends)).max()
    wanted_order = least_order - 1 + 4 * expected_failures
    rule = jnp.minimum((orders < wanted_order).sum(), (orders[1:] * piece_count <= MOST_TIMES).sum())
    times, weights = _on_pieces(ends, rule, MOST_TIMES)
    return _as_cycle(clocks, period, times, weights, piece_count * orders[rule], 0.0), clocks, period


@staged("most_tests", hot=True)
def _thinned_cycle(clocks: _Clocks, period: _Period, most_tests: int) -> Cycle:
    """Lets a fixed number of times stand for the Gauss rules of all the pieces."""
    ends, _ = _piece_ends(clocks, period, most_tests)
    all_times, all_weights = _on_pieces(ends, 0, (most_tests + 1) * _ORDERS[0])
    # There is one time at random in each stretch, since evenly spaced ones could keep step with a clock.
    shares = (np.arange(MOST_TIMES) + np.random.default_rng(0).random(MOST_TIMES)) / MOST_TIMES
    times = period.length * shares
    weights, error = thinned_weights(_phases(clocks, times), _phases(clocks, all_times), all_weights, clocks.is_real)
    return _as_cycle(clocks, period, times, weights, jnp.asarray(MOST_TIMES), error)


def cycle_of(tests: Tests, least_order: int) -> Cycle:
    """Builds the rule for these tests, with at least `least_order` times in each piece if the limit allows.

    A derivative by an interval holds the tests in step. Any real change of one interval would let them drift apart.
    """
    in_stages = runs_in_stages(tests)
    short, clocks, period = _short_cycle(Tests(*map(padded, tests)) if in_stages else tests, least_order)
    test_count = period.test_counts.sum()
    is_long = (test_count + 1) * _ORDERS[0] > MOST_TIMES
    if in_stages:
        return _thinned_cycle(clocks, period, min(padded_size(int(test_count)), MOST_TESTS)) if is_long else short
    is_any_long = greatest_in_batch(is_long.astype(int)) > 0
    thin = jax.checkpoint(partial(_thinned_cycle, most_tests=MOST_TESTS))
    return select(is_long, lax.cond(is_any_long, thin, lambda *_: short, clocks, period), short)


def without_padding(cycle: Cycle) -> Cycle:
    """Cuts a concrete rule down to the times that it uses."""
    return cycle._replace(times=cycle.times[: int(cycle.used)], weights=cycle.weights[: int(cycle.used)])


def averaged(at_time: Callable[[jax.Array | None], T], cycle: Cycle | None, derivatives: bool = True) -> T:
    """Averages a function of the time over the cycle. A model with no cycle is evaluated once, at the time None."""
    if cycle is None:
        return at_time(None)
    at_time = jax.jit(at_time)  # so that it is traced once
    times = jnp.asarray(cycle.times)
    weights = jnp.asarray(cycle.weights)
    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(at_time, times[0]))

    def add(index: jax.Array, totals: T) -> T:
        weight = row_at(weights, index)
        values = at_time(row_at(times, index))
        # A time with no weight must not turn an infinite value into NaN.
        return cast(T, jax.tree.map(lambda a, b: a + weight * jnp.where(weight > 0, b, 0.0), totals, values))

    if not derivatives:
        return cast(T, lax.fori_loop(0, cycle.used, add, zeros))
    # Only a loop of a fixed length can be differentiated in reverse, so this one skips over the padding.
    used = greatest_in_batch(jnp.asarray(cycle.used))

    @jax.checkpoint
    def add_if_used(totals: T, index: jax.Array) -> tuple[T, None]:
        return lax.cond(index < used, add, lambda _, totals: totals, index, totals), None

    return cast(T, lax.scan(add_if_used, zeros, jnp.arange(len(times)))[0])
