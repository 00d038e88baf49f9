"""One process may compute in both precisions, and neither leaks into the other."""

from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from examples import EXAMPLES, example
from helpers import held_by_jax

import robrel_jax as rr
from robrel_jax.arguments import as_floats
from robrel_jax.runtime.tracers import cached_arrays, fresh_view

THIRDS = np.arange(4) / 3


@pytest.mark.filterwarnings("ignore:JAX's 64-bit mode is off")
@pytest.mark.parametrize(
    "read", [fresh_view, lambda own: as_floats("data", own), None], ids=["constant", "user's array", "cached"]
)
def test_a_trace_in_float32_does_not_round_a_later_one(read):
    lasting, cached = THIRDS.copy(), cached_arrays(THIRDS.copy)
    scaled = jax.jit(lambda x: x * jnp.asarray(read(lasting) if read else cached()))
    with jax.enable_x64(False):
        assert scaled(1.0).dtype == np.float32
    assert scaled(1.0).tolist() == THIRDS.tolist()


def test_the_watch_after_every_test_sees_a_constant_that_is_not_fresh():
    module = ModuleType("kernel")
    module.BARE, module.VIEWED = THIRDS.copy(), THIRDS.copy()
    kernel = jax.jit(lambda x: x * module.BARE + fresh_view(module.VIEWED))
    kernel(1.0)
    assert held_by_jax(module) == ["kernel.BARE"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", EXAMPLES)
def test_every_kind_runs_in_float32_after_float64(kind):
    double = rr.run(example(kind))
    with jax.enable_x64(False):
        single = rr.run(example(kind))
    assert any("float32" in warning for warning in single.warnings)
    for found, row in zip(single, double, strict=True):
        # Without 64-bit words the generator is another, so sampled rows come from other draws.
        noise = 3 * np.hypot(found.error, row.error) if row.method == "sampled" else 0
        assert (found.lower, found.upper) == pytest.approx((row.lower, row.upper), rel=1e-4, abs=noise), row
