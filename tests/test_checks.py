import math

import numpy as np
import pytest

from robrel_jax import checks


@pytest.mark.parametrize("name", [name for name, one in vars(checks).items() if isinstance(one, checks.Domain)])
def test_one_number_is_judged_as_in_an_array(name):
    domain = getattr(checks, name)
    values = [-math.inf, -1.0, -0.0, 5e-324, 0.5, 1.0, 1.5, 100.0, 100.5, 1e7, 2.0**53, 1e308, math.inf, math.nan]
    assert [value in domain for value in values] == domain.holds(np.array(values)).tolist()
