"""The importance that shades a drawing."""

import itertools

import numpy as np

from robrel_jax.structure.gates import TRUE, Gate
from robrel_jax.structure.importance import fussell_vesely


def test_fussell_vesely_equals_an_enumeration():
    chances = {"c": 0.3, "a": 0.1, "d": 1e-9, "b": 0.6}
    vote = Gate("atleast", ("a", "b", "c"), 2)
    tops = {
        Gate("or", (vote, "d")): lambda c, a, d, b: a + b + c >= 2 or d,
        Gate("and", ("d", Gate("not", (vote,)))): lambda c, a, d, b: d and a + b + c < 2,
        TRUE: lambda *_: True,
    }

    def probability(holds, p):
        states = itertools.product((0, 1), repeat=4)
        return sum(np.prod(np.where(state, p, 1 - p)) for state in states if holds(*state))

    p = np.array(list(chances.values()))
    expected = [
        [1 - probability(own, p * (1 - one)) / probability(own, p) for one in np.eye(4)] for own in tops.values()
    ]
    np.testing.assert_allclose(fussell_vesely(list(tops), chances), expected, atol=1e-14)
