"""The operations of Open-PSA expressions, elementwise."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtri

from robrel_jax import arrays
from robrel_jax.arrays import Numeric, tiny
from robrel_jax.fault_tree import _nested
from robrel_jax.numerics.elementary import clamp, divide
from robrel_jax.numerics.intervals import Ends
from robrel_jax.priors.distortions import kolmogorov_power
from robrel_jax.runtime.tracers import without_gradient

Array = jax.Array


def _exponential(rate: Array, time: Array) -> Array:
    return -jnp.expm1(-rate * time)


def _repairable(on_demand: Array, rate: Array, repair: Array, time: Array) -> Array:
    total = rate + repair
    return on_demand * jnp.exp(-total * time) + divide(rate, total) * _exponential(total, time)


def _between_tests(rate: Array, interval: Array, _offset: Array) -> Array:
    """Gives the mean unavailability over a test interval.

    Where that is small the closed form cancels, and a series is used.
    """
    x = rate * interval
    small = x < 0.01
    near = jnp.where(small, x, 0.0)
    far = jnp.where(small, 1.0, x)
    series = near / 2 * (1 - near / 3 * (1 - near / 4 * (1 - near / 5 * (1 - near / 6 * (1 - near / 7)))))
    return jnp.where(small, series, 1 + jnp.expm1(-far) / far)


def share_of_interval(interval: arrays.Array, offset: arrays.Array, time: arrays.Array) -> arrays.Array:
    """Gives the share of a test interval that has passed since the last test. Its derivative keeps tests in step."""
    return (time / without_gradient(interval) - offset / interval) % 1


def _since_test(time: Array, rate: Array, interval: Array, offset: Array) -> Array:
    """Gives the probability that a tested event has failed at this time."""
    share = share_of_interval(jnp.where(interval > 0, interval, 1.0), offset, time)
    return _exponential(rate, interval * share)


def _under_repair(rate: Array, repair_time: Array) -> Array:
    return rate * repair_time / (1 + rate * repair_time)


def _weibull(scale: Array, shape: Array, shift: Array, time: Array) -> Array:
    begun = time > shift
    return jnp.where(begun, -jnp.expm1(-((jnp.where(begun, time - shift, 1.0) / scale) ** shape)), 0.0)


def _tested(rate: Array, period: Array, first: Array, time: Array) -> Array:
    """Gives the unavailability if tests and repairs take no time.

    At the moment of a test, the whole period before it counts.
    """
    since = time - first - period * (jnp.ceil((time - first) / period) - 1)
    return _exponential(rate, jnp.where(time <= first, time, since))


def _tested_in_full(*arguments: Numeric) -> Array:
    """Gives the unavailability from a Markov chain over working, failed unseen and under repair, from one test to the
    next.
    """
    rate, test_rate, repair, period, first, by_test, duration, available, coverage, bad_restart, time = (
        jnp.broadcast_arrays(*arguments)
    )

    def spell(length: Array, stress: Array, on_demand: Numeric, found_share: Numeric) -> Array:
        """Gives the transitions over a spell, as [..., from, to]. At its end a share of the failures is found."""
        fails = on_demand + (1 - on_demand) * _exponential(stress, length)
        repaired = _exponential(repair, length)
        gap = jnp.abs(repair - rate)
        lasts = repair * jnp.exp(-jnp.minimum(repair, rate) * length) * divide(_exponential(gap, length), gap, length)
        restored = (1 - bad_restart) * lasts
        rows: list[list[Numeric]] = [
            [1 - fails, fails * (1 - found_share), fails * found_share],
            [0 * fails, 1 - found_share + 0 * fails, found_share + 0 * fails],
            [restored, repaired - restored, 1 - repaired],
        ]
        return jnp.stack([jnp.stack(row, axis=-1) for row in rows], axis=-2)

    def test(length: Array) -> Array:
        return spell(length, test_rate, by_test, coverage)

    def square(state: tuple[Array, Array, Array], _: None) -> tuple[tuple[Array, Array, Array], None]:
        vector, matrix, count = state
        return (
            jnp.where((count % 2 == 1)[..., None, None], vector @ matrix, vector),
            matrix @ matrix,
            count // 2,
        ), None

    cycles = lax.stop_gradient(jnp.maximum(jnp.ceil((time - first) / period) - 1, 0))
    since = jnp.maximum(time - first - cycles * period, 0.0)
    start = spell(first, rate, 0.0, 0.0)[..., :1, :]
    cycle = test(duration) @ spell(period - duration, rate, 0.0, 0.0)
    (state, _, _), _ = lax.scan(square, (start, cycle, cycles), length=24)
    tested = test(jnp.minimum(since, duration))
    after = state @ tested @ spell(jnp.maximum(since - duration, 0.0), rate, 0.0, 0.0)
    # During a test that takes it out of service, only a unit that has just come back from repair works.
    out_of_service = 1 - state[..., 0, 2] * tested[..., 2, 0]
    down = jnp.where((since <= duration) & (available == 0), out_of_service, after[..., 0, 1] + after[..., 0, 2])
    return jnp.where(time <= first, _exponential(rate, time), jnp.where(cycles < 2**24, down, jnp.nan))


def _periodic_test(*arguments: Array) -> Array:
    if len(arguments) == 5:
        rate, repair, period, first, time = arguments
        return _tested_in_full(rate, rate, repair, period, first, 0.0, 0.0, 1.0, 1.0, 0.0, time)
    return _tested(*arguments) if len(arguments) == 4 else _tested_in_full(*arguments)


# Monotone in each argument while the others are held, so that the corners of a box hold the extremes.
MONOTONE: dict[str, Callable[..., Array]] = {
    "neg": jnp.negative,
    "add": jnp.add,
    "sub": jnp.subtract,
    "mul": jnp.multiply,
    "div": jnp.divide,
    "pow": jnp.power,
    "min": jnp.minimum,
    "max": jnp.maximum,
    "exp": jnp.exp,
    "log": jnp.log,
    "log10": jnp.log10,
    "sqrt": jnp.sqrt,
    "ceil": jnp.ceil,
    "floor": jnp.floor,
    "acos": jnp.arccos,
    "asin": jnp.arcsin,
    "atan": jnp.arctan,
    "sinh": jnp.sinh,
    "tanh": jnp.tanh,
    "lt": jnp.less,
    "gt": jnp.greater,
    "leq": jnp.less_equal,
    "geq": jnp.greater_equal,
    "not": jnp.logical_not,
    "and": jnp.logical_and,
    "or": jnp.logical_or,
    "ite": lambda condition, then, otherwise: jnp.where(condition != 0, then, otherwise),
    "exponential": _exponential,
    "tested": _between_tests,
    "repaired": _under_repair,
    "GLM": _repairable,
    "Weibull": _weibull,
    "lognormal-sigma": lambda error_factor, level: jnp.log(error_factor) / ndtri(level),
    "lognormal-mu": lambda mean, sigma: jnp.log(mean) - sigma**2 / 2,
    "kolmogorov-power": kolmogorov_power,
    **_nested.DRAWS,
}
OPERATIONS: dict[str, Callable[..., Array]] = MONOTONE | {
    "abs": jnp.abs,
    "cos": jnp.cos,
    "cosh": jnp.cosh,
    "sin": jnp.sin,
    "tan": jnp.tan,
    "mod": lambda a, b: jnp.fmod(jnp.trunc(a), jnp.trunc(b)),
    "eq": jnp.equal,
    "df": jnp.not_equal,
    "periodic-test": _periodic_test,
}
_PARTIAL = ("div", "pow", "log", "log10", "sqrt", "acos", "asin")  # which some numbers have no value under
AT_MEANS = OPERATIONS | _nested.MEANS
# Rising in every argument, for arguments of 0 or more.
RISING = ("add", "mul", "min", "max", "exp", "sqrt", "exponential", "tested", "repaired")
# Their derivatives are monotone in each argument too: whichever arguments vary, or where only these do.
_SLOPES_AT_CORNERS = {"neg", "add", "sub", "mul", "div", "min", "max", "exp", "log", "log10", "sqrt"}
_SLOPES_AT_CORNERS |= {"lognormal-mu", "nested-normal", "nested-lognormal", "nested-uniform", "nested-gamma"}
_SLOPES_AT_ENDS: dict[str, list[tuple[int, ...]]] = {
    "exponential": [(0,), (1,)],
    "tested": [(0,)],
    "repaired": [(0,)],
    "lognormal-sigma": [(0,)],
    "pow": [(0,), (1,)],
    "ite": [(1,), (2,), (1, 2)],
}


def operation_for(op: str, at_means: bool, time: Array | None) -> Callable[..., Array]:
    """Gives the function of an operation. With no `time`, a tested event is its own average over time."""
    if op == "tested" and time is not None:
        return partial(_since_test, time)
    return (AT_MEANS if at_means else OPERATIONS)[op]


def _corners(arguments: Array, varying: tuple[int, ...]) -> list[Array]:
    """Gives each argument at the corners of its box, as [node, corner, draw], from [argument, node, side, draw]."""
    corners = (np.arange(2 ** len(varying))[:, None] >> np.arange(len(varying))) & 1
    return [
        argument[:, corners[:, varying.index(i)]] if i in varying else argument[:, :1]
        for i, argument in enumerate(arguments)
    ]


def over_intervals(op: str, operation: Callable[..., Array], arguments: Array, varying: tuple[int, ...]) -> Array:
    """Gives the least and the greatest value over the corners.

    An interval that is wider than its argument's range may leave the operation's domain, or reach across a pole. The
    result is then vast, since nothing narrower is sure to hold.
    """
    values = operation(*_corners(arguments, varying)).astype(float)
    ends = jnp.stack([jnp.min(values, axis=1), jnp.max(values, axis=1)], axis=1)
    if op not in _PARTIAL:
        return ends
    unknown = jnp.isnan(values).any(axis=1)
    if op == "div":
        unknown |= (arguments[1, :, 0] < 0) & (arguments[1, :, -1] > 0)
    return jnp.where(unknown[:, None], np.array([[-1.0], [1.0]]) * tiny() ** -0.25, ends)


def slopes_over_intervals(op: str, arguments: Array, varying: tuple[int, ...], time: Array | None) -> Ends:
    """Encloses the derivative by each varying argument, at the inputs' means.

    An enclosure that is not known is vast.
    """
    vast = jnp.full((len(varying), *arguments[0, :, 0].shape), tiny() ** -0.25)
    if op not in _SLOPES_AT_CORNERS and varying not in _SLOPES_AT_ENDS.get(op, ()):
        return Ends(-vast, vast)
    operation = operation_for(op, True, time)
    slopes = jnp.stack(
        jax.grad(lambda *corner_arguments: jnp.sum(operation(*corner_arguments)), varying)(
            *_corners(arguments, varying)
        )
    )
    enclosure = Ends(jnp.min(slopes, axis=2), jnp.max(slopes, axis=2))
    return enclosure.where(jnp.isfinite(slopes).all(axis=2), Ends(-vast, vast))


def as_probability(values: Array) -> Array:
    """Cuts values off at 0 and 1."""
    return clamp(values, 0.0, 1.0)
