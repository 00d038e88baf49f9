"""A model's numbers keep their rules, whether they are tried one by one or together."""

import math

import numpy as np
import pytest

from robrel_jax import checks
from robrel_jax.study import Ledger

NUMBERS = [math.nan, -math.inf, -1.0, -0.0, 5e-324, 0.5, 1.0, 100.0, 100.5, 2.0**53, 1e308, math.inf]


@pytest.mark.parametrize(
    ("domain", "inside"),
    [
        (checks.FINITE, NUMBERS[2:-1]),
        (checks.EXTENDED, NUMBERS[1:]),
        (checks.POSITIVE, NUMBERS[4:-1]),
        (checks.PROBABILITY, NUMBERS[3:7]),
        (checks.FRACTION, NUMBERS[4:6]),
        (checks.COUNT, [0.0, 1.0, 100.0, 2.0**53, 1e308]),
    ],
)
def test_a_float_and_an_array_keep_a_range_alike(domain, inside):
    assert [x for x in NUMBERS if domain.holds(x)] == inside == np.array(NUMBERS)[domain.holds(NUMBERS)].tolist()


def test_each_vector_is_told_the_first_rule_that_it_breaks():
    ledger = Ledger()
    ledger.add("count", 2.0, checks.COUNT)
    ledger.span("mean", (0.1, 0.2), checks.PROBABILITY)
    ledger.add("size", 3.0, checks.COUNT)
    vectors = np.array([[2, 0.1, 0.2, 3], [2, 0.3, 0.2, -1], [2, 0.1, 0.2, -1], [0.5, 7, 0.2, -1], [2, 7, 0.2, 3]])
    told = {int(one): breach.parts[0] for breach in ledger.checked().breaches(vectors.T) for one in breach.vectors}
    assert told == {1: "mean runs from ", 2: "size is ", 3: "count is ", 4: "mean.0 is "}
