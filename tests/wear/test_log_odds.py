"""The score by which the extreme reliabilities are searched."""

import jax
import pytest

from robrel_jax.wear.curves import log_odds


@pytest.mark.parametrize(("fails", "slope"), [(0.25, -4.0), (1e-200, -1e200), (0.0, 0.0)])
def test_the_slope_is_right_for_a_tiny_chance_and_nil_for_none(fails, slope):
    assert jax.grad(log_odds, argnums=1)(1.0, fails) == pytest.approx(slope, rel=1e-12)
