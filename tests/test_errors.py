import warnings

import numpy as np

import robrel_jax as rr
from robrel_jax.bounds import warn_unless_converged
from robrel_jax.errors import warn


def test_a_second_result_with_the_same_fault_warns_too():
    library = {"__name__": "robrel_jax.somewhere", "warn": warn, "check": warn_unless_converged}
    exec("def inner(bounds): warn('Weak.'); check(bounds)\ndef outer(bounds): inner(bounds)", library)
    bounds = rr.Bounds(np.zeros(()), np.ones(()), converged=False)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        library["outer"](bounds)
        library["outer"](bounds)
    assert [one.filename for one in caught] == [__file__] * 4
