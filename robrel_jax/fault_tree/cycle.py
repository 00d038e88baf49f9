"""The average over time of a model whose events are tested.

An event that is tested at offset + k × interval is failed with probability 1 − exp(−λ × the time since its last test).
The average of a product of such terms is not the product of their averages, so the whole model is evaluated at many
times and then averaged. Between two tests it is smooth in time, so each such piece of the tests' common cycle gets a
Gauss rule. A cycle with too many pieces for that is thinned to a fixed number of times.
"""

from collections.abc import Callable
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.fault_tree.operations import share_of_interval
from robrel_jax.fault_tree.thinning import thinned_weights
from robrel_jax.numerics.arrays import Array, T, at_step, cached_arrays, epsilon, frozen, is_traced, library_for
from robrel_jax.numerics.loops import greatest_in_batch
from robrel_jax.numerics.rules import gauss_legendre
from robrel_jax.numerics.tracing import fori_loop, scan, traced_once

MOST_TIMES = 256  # at which a model is evaluated
MOST_TESTS = 8192  # in a cycle
MOST_CLOCKS = 64  # different pairs of an interval and an offset
_ORDERS = (4, 6, 8, 16, 64)  # of the Gauss rule for one piece


class Tests(NamedTuple):
    """Arrays over the tested events."""

    rates: Array  # at the upper ends of their means
    intervals: Array
    offsets: Array


class Cycle(NamedTuple):
    """A quadrature rule for the average over time. No weight is negative, and they sum to 1."""

    times: Array
    weights: Array
    used: Array  # how many of the times count; the rest are padding
    length: Array
    error: Array  # an estimate for any average, as a share of it
    within_limits: Array


class _Clocks(NamedTuple):
    """The different schedules of tests. The arrays are padded with copies of the longest interval."""

    intervals: Array
    offsets: Array
    real: Array
    rates: Array  # the highest of any event on each clock
    within_limit: Array


def _distinct_clocks(tests: Tests) -> _Clocks:
    """Keeps one of each pair of an interval and an offset. An event with an interval of 0 never fails, and has none."""
    xp, (rates, intervals, offsets) = library_for(tests), frozen(tests)
    order = xp.lexsort((-rates, offsets, -intervals))
    differs = (xp.diff(intervals[order]) != 0) | (xp.diff(offsets[order]) != 0)
    is_new = xp.append(True, differs) & (intervals[order] > 0)
    firsts = xp.argsort(~is_new, stable=True)[:MOST_CLOCKS]
    real = is_new[firsts]
    chosen = order[xp.where(real, firsts, 0)]
    kept_intervals = xp.where(intervals[chosen] > 0, tests.intervals[chosen], 1.0)
    return _Clocks(kept_intervals, tests.offsets[chosen], real, rates[chosen], is_new.sum() <= MOST_CLOCKS)


def _common_cycle(clocks: _Clocks) -> tuple[Array, Array, Array]:
    """Finds the multiple of the longest interval that comes nearest to a whole number of every other one.

    Returns that length, how many tests each clock has within it, and the share of it by which it misses.
    """
    xp, intervals = library_for(clocks), frozen(clocks.intervals)
    rounding = epsilon() ** 0.5
    multiples = np.arange(1, MOST_TESTS + 1)
    periods = multiples[:, None] * (intervals[0] / intervals)
    counts = xp.ceil(periods - rounding) * clocks.real
    misses = xp.abs(periods - xp.round(periods)).max(axis=1)
    misses = xp.where(misses < rounding, 0.0, misses)
    best = xp.argmin(xp.where(counts.sum(axis=1) <= MOST_TESTS, misses, np.inf))
    return (best + 1) * intervals[0], counts[best].astype(int), misses[best] / (best + 1)


def _piece_ends(clocks: _Clocks, length: Array, counts: Array, room: int) -> tuple[Array, Array]:
    """Gives the ends of the pieces between tests, padded with the cycle's end, and how many pieces there are."""
    xp, numbers = library_for(clocks), np.arange(room)
    firsts = xp.cumsum(counts) - counts
    clock = (numbers[:, None] >= firsts + counts).sum(axis=1).clip(max=len(counts) - 1)
    first_tests = (clocks.offsets / clocks.intervals) % 1
    tests = frozen(clocks.intervals)[clock] * (numbers - firsts[clock] + first_tests[clock])
    starts = xp.sort(xp.append(0.0, xp.where((numbers < counts.sum()) & (tests < length), tests, length)))
    # Tests that fall together leave a piece with no length, which would only cost time.
    has_length = xp.diff(xp.append(starts, length)) > 8 * epsilon() * length
    return xp.append(xp.sort(xp.where(has_length, starts, length)), length), has_length.sum()


@cached_arrays
def _gauss_rules() -> np.ndarray:
    """Tabulates the rule of each order, as [nodes or weights, order, node]."""
    return np.stack([np.pad(gauss_legendre(order), [(0, 0), (0, _ORDERS[-1] - order)]) for order in _ORDERS], axis=1)


def _on_pieces(ends: Array, rule: Array | int, room: int) -> tuple[Array, Array]:
    """Gives the times and the weights of this one of the Gauss rules on each piece, as far as there is room."""
    xp = library_for(ends, rule)
    piece, node = xp.divmod(np.arange(room), xp.asarray(_ORDERS)[rule])
    nodes, weights = xp.asarray(_gauss_rules())[:, rule][:, node]
    lengths = xp.diff(ends)[piece]
    return ends[piece] + lengths * nodes, lengths * weights / ends[-1]


def _of_short_cycle(clocks: _Clocks, length: Array, counts: Array, least_order: int) -> tuple[Array, ...]:
    """Gives the times, the weights, how many are used and the error, where each piece can have its Gauss rule."""
    xp, orders = library_for(clocks), np.array(_ORDERS)
    ends, pieces = _piece_ends(clocks, length, counts, MOST_TIMES // _ORDERS[0])
    # An event that is likely to fail within a piece bends sharply, and needs more nodes.
    expected_failures = clocks.rates.max() * frozen(xp.diff(ends)).max()
    wanted = least_order - 1 + 4 * expected_failures
    rule = xp.minimum((orders < wanted).sum(), (orders[1:] * pieces <= MOST_TIMES).sum())
    return *_on_pieces(ends, rule, MOST_TIMES), pieces * xp.asarray(orders)[rule], xp.zeros(())


def _of_long_cycle(clocks: _Clocks, length: Array, counts: Array) -> tuple[Array, ...]:
    """Gives the same for a cycle that has to be thinned."""
    xp = library_for(clocks)
    room = MOST_TESTS if is_traced(clocks) else min(int(counts.sum()), MOST_TESTS)
    ends, _ = _piece_ends(clocks, length, counts, room)
    all_times, all_weights = _on_pieces(ends, 0, (room + 1) * _ORDERS[0])
    # One time at random in each stretch, since evenly spaced ones could keep step with a clock.
    times = length * (np.arange(MOST_TIMES) + np.random.default_rng(0).random(MOST_TIMES)) / MOST_TIMES

    def phases(times: Array) -> Array:
        return share_of_interval(clocks.intervals, clocks.offsets, times[:, None])

    weights, error = thinned_weights(phases(times), phases(all_times), all_weights, clocks.real)
    return times, weights, xp.asarray(MOST_TIMES), error


def _error_of_single_events(clocks: _Clocks, times: Array, weights: Array) -> Array:
    """Holds the rule against the closed form, for the event on each clock that bends most."""
    xp = library_for(clocks, times)
    exposures = xp.maximum(clocks.rates * clocks.intervals, 1.0)
    ages = share_of_interval(clocks.intervals, clocks.offsets, times[:, None])
    by_rule = weights @ xp.exp(-exposures * ages)
    closed = -xp.expm1(-exposures) / exposures
    # Below one failure in an interval, the error falls with a high power of the rate.
    errors = xp.abs(by_rule - closed) / (1 - closed) * (clocks.rates * clocks.intervals / exposures) ** 2
    return cast(Array, (errors * clocks.real).sum())


def cycle_of(tests: Tests, least_order: int) -> Cycle:
    """Builds the rule for these tests, with at least `least_order` times in each piece if there is room.

    A derivative by an interval holds the tests in step. Any real change of one interval would let them drift apart.
    """
    xp, clocks = library_for(tests), _distinct_clocks(tests)
    length, counts, miss = _common_cycle(clocks)
    is_long = (counts.sum() + 1) * _ORDERS[0] > MOST_TIMES
    short = _of_short_cycle(clocks, length, counts, least_order)
    if is_traced(tests):
        any_long = greatest_in_batch(is_long.astype(int)) > 0
        long = lax.cond(any_long, jax.checkpoint(_of_long_cycle), lambda *_: short, clocks, length, counts)
    else:
        long = _of_long_cycle(clocks, length, counts) if is_long else short
    times, weights, used, error = (xp.where(is_long, *parts) for parts in zip(long, short, strict=True))
    error += miss + _error_of_single_events(clocks, times, weights)

    # In the order of their ages, the times suit a quasi-random choice among them.
    ages = share_of_interval(clocks.intervals, clocks.offsets, times[:, None]) @ clocks.real
    order = xp.argsort(xp.where(np.arange(MOST_TIMES) < used, frozen(ages), np.inf), stable=True)
    within_limits = clocks.within_limit & (counts.sum() <= MOST_TESTS)
    return Cycle(times[order], weights[order], used, length, frozen(error), within_limits)


def without_padding(cycle: Cycle) -> Cycle:
    """Cuts a concrete rule down to the times that it uses."""
    return cycle._replace(times=cycle.times[: int(cycle.used)], weights=cycle.weights[: int(cycle.used)])


def averaged(at_time: Callable[[jax.Array | None], T], cycle: Cycle | None, derivatives: bool = True) -> T:
    """Averages a function of the time over the cycle. A model with no cycle is evaluated once, at the time None."""
    if cycle is None:
        return at_time(None)
    at_time = traced_once(at_time)
    times, weights = jnp.asarray(cycle.times), jnp.asarray(cycle.weights)
    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(at_time, times[0]))

    def add(index: jax.Array, totals: T) -> T:
        weight, values = at_step(weights, index), at_time(at_step(times, index))
        # A time with no weight must not turn an infinite value into NaN.
        return cast(T, jax.tree.map(lambda a, b: a + weight * jnp.where(weight > 0, b, 0.0), totals, values))

    if not derivatives:
        return cast(T, fori_loop(0, cycle.used, add, zeros))
    # Only a loop of a fixed length can be differentiated in reverse, so this one skips over the padding.
    used = greatest_in_batch(jnp.asarray(cycle.used))

    @jax.checkpoint
    def add_if_used(totals: T, index: jax.Array) -> tuple[T, None]:
        with jax.disable_jit(False):
            return lax.cond(index < used, add, lambda _, totals: totals, index, totals), None

    return cast(T, scan(add_if_used, zeros, jnp.arange(len(times)))[0])
