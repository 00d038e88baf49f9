"""The rules that hold between the numbers of an input. Each is stated here once, for model files and for Python.

A file's reader enters a rule in its ledger, and a Python function passes it to `arguments.keep`. Either gives each
number its own name for it, which the message then uses.
"""

from collections.abc import Callable, Sequence
from string import Formatter
from typing import NamedTuple, TypeVar

import numpy as np

from robrel_jax.arrays import Array, Flag

Operand = TypeVar("Operand")

SUM_TOLERANCE = 1e-4  # by which published shares, being rounded, may miss a sum of 1. They are then rescaled
STRATA_TOLERANCE = 1e-6  # the same for the probabilities of strata, which are not rescaled


def operands_of(given: Sequence[Operand | tuple[str, Operand]]) -> list[Operand]:
    """Gives the numbers of a rule without their names."""
    return [operand[1] if isinstance(operand, tuple) else operand for operand in given]


class Rule(NamedTuple):
    """A rule is a condition on some numbers. It uses nothing but operators, and so also serves traced ones.

    In the message, {0.name} and {0.number} stand for the first of them, and so on.
    """

    holds: Callable[..., Flag]
    message: str

    def worded(self, given: Sequence[Operand | tuple[str, Operand]]) -> list[str | Operand]:
        """Gives the message as texts and the numbers between them. A number comes alone, or after its name."""
        names = [operand[0] if isinstance(operand, tuple) else "" for operand in given]
        parts: list[str | Operand] = []
        words = ""
        for text, field, _, _ in Formatter().parse(self.message):
            words += text
            if not field:
                continue
            index, attribute = field.split(".")
            if attribute == "name":
                words += names[int(index)]
            else:
                parts += [words, operands_of(given)[int(index)]]
                words = ""
        return [*parts, words]


def _is_within(inner_low: Array, inner_high: Array, low: Array, high: Array) -> Array:
    return (inner_low >= low) & (inner_high <= high)


# Sets of priors
ENDS_IN_ORDER = Rule(
    lambda lower, upper: lower <= upper,
    "{0.name} runs from {0.number} down to {1.number}; give the lower end first.",
)
CAN_SUM_TO_ONE = Rule(
    lambda least, most: (least <= 1 + SUM_TOLERANCE) & (most >= 1 - SUM_TOLERANCE),
    "{0.name} must be able to sum to 1, but its sum runs from {0.number} to {1.number}. Widen or correct it.",
)

# Counts of failures
FAILURES_HAVE_EXPOSURE = Rule(
    lambda failures, exposure: (exposure > 0) | (failures == 0),
    "{0.name} is {0.number} but {1.name} is 0; give the time observed.",
)
FAILURES_WITHIN_DEMANDS = Rule(
    lambda failures, demands: failures <= demands,
    "{0.name} is {0.number} but {1.name} is only {1.number}; correct one of them.",
)
SOMETHING_IS_KNOWN = Rule(
    lambda size, least_strength: size + least_strength > 0,
    "{0.name} is 0 and {1.name} can be 0 too, so nothing is known. Give data, or a strength above 0.",
)
IS_EVER_MENDED = Rule(
    lambda repairs, least_mean, least_strength: repairs + least_mean * least_strength > 0,
    "{0.name} is 0, and the prior lets the rate be 0, so that the component is never mended. "
    "Give it a strength and a mean above 0.",
)

# Running systems
FAILED_BY_NOW = Rule(
    lambda age, now: (age <= now) | (age == np.inf),
    "{0.name} is {0.number}, which is after {1.name}, {1.number}. Correct one of them.",
)
SYSTEM_IS_UP = Rule(
    lambda is_down: ~is_down,
    "{0.name} leaves the system down already, so it has no life left. Correct it, or leave out the state.",
)
PRIOR_TABLE_HAS_BEGUN = Rule(
    lambda first_time, time: time >= first_time,
    "{0.name} starts at time {0.number}, so it says nothing of time {1.number}.",
)

# Samples and their strata
SUPPORT_HAS_NUMBERS = Rule(
    lambda lower, upper: (lower < np.inf) & (upper > -np.inf),
    "{0.name} holds no finite number.",
)
SAMPLE_HAS_VALUES = Rule(lambda count: count > 0, "{0.name} is empty; it needs at least one value.")
VALUE_IN_SUPPORT = Rule(
    lambda value, place, count, lower, upper: (count == 0) | _is_within(value, value, lower, upper),
    "{1.name}{1.number}{0.name} is {0.number}, outside the support [{3.number}, {4.number}]. "
    "Correct the value or widen the support.",
)
RANGE_IN_SUPPORT = Rule(_is_within, "{0.name} leaves the support. Narrow it, or widen the support.")
STRATA_WITHIN_ONE = Rule(
    lambda total: total <= 1 + STRATA_TOLERANCE,
    "The probabilities of the strata sum to {0.number}; they may not pass 1.",
)

# Records of repairs. The name of the start is a remark on its unit, if it needs one.
END_AFTER_START = Rule(
    lambda end, start: end > start,
    "end is {0.number}, which is not after start, {1.number}{1.name}.",
)
FAILURE_AFTER_START = Rule(
    lambda time, place, count, start: (count == 0) | (time > start),
    "{1.name}{1.number} is a failure at {0.number}, not after start, {3.number}{3.name}. Correct it, or start earlier.",
)
FAILURE_BY_END = Rule(
    lambda time, place, count, end, latest: (count == 0) | (time <= latest),
    "{1.name}{1.number} is a failure at {0.number}, after end, {3.number}{3.name}. Correct it, or end later.",
)
FORECASTS_RISE = Rule(
    lambda horizon, before: horizon > before,
    "{0.name} has {0.number}, which is not after {1.number}. List rising times after end.",
)
