"""Flat tracing changes no answer, and unrolls no loop."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from robrel_jax.numerics import lookup, tracing
from robrel_jax.numerics.either import one_of

STEPS = 40
START = np.linspace(0.1, 0.9, STEPS)
GRID = np.linspace(0, 1, 200)


def shrunk(x):
    return jnp.where(x > 0, 0.9 * x, x)


def in_a_loop(x):
    return tracing.fori_loop(0, STEPS, lambda _, own: shrunk(own), x)


LOOPS = {
    "fori_loop": (in_a_loop, START * 0.9**STEPS),
    "while_loop": (
        lambda x: tracing.while_loop(lambda own: own[1] < STEPS, lambda own: (shrunk(own[0]), own[1] + 1), (x, 0))[0],
        START * 0.9**STEPS,
    ),
    "scan": (lambda x: tracing.scan(lambda total, own: (total + shrunk(own),) * 2, 0.0, x)[1], 0.9 * START.cumsum()),
    "one in another": (lambda x: tracing.mapped(in_a_loop, x), START * 0.9**STEPS),
    "traced_once": (lambda x: tracing.traced_once(in_a_loop)(x), START * 0.9**STEPS),
    "interpolated": (lambda x: lookup.interpolated(x, GRID, GRID**2), np.interp(START, GRID, GRID**2)),
    "ranks": (lambda x: lookup.ranks(GRID, x), np.searchsorted(GRID, START, side="right")),
}


@pytest.mark.parametrize("name", LOOPS)
def test_a_loop_stays_rolled_and_gives_the_same(name):
    function, expected = LOOPS[name]
    nested, flat = (str(jax.make_jaxpr(own)(START)) for own in (function, tracing.flattened(function)))
    assert flat.count("scan[") + flat.count("while[") == nested.count("scan[") + nested.count("while[") > 0
    assert len(flat) < 1.5 * len(nested)
    np.testing.assert_allclose(jax.jit(tracing.flattened(function))(START), expected, rtol=1e-14)


def test_the_body_of_a_loop_is_flat_too_and_later_code_is_not():
    assert "name=_where" not in str(jax.make_jaxpr(tracing.flattened(in_a_loop))(START))
    assert "name=_where" in str(jax.make_jaxpr(lambda x: in_a_loop(x))(START))


def test_a_flat_loop_has_its_derivative():
    slopes = jax.jit(jax.grad(tracing.flattened(lambda x: in_a_loop(x).sum())))(START)
    np.testing.assert_allclose(slopes, 0.9**STEPS, rtol=1e-14)


@pytest.mark.parametrize("flag", [True, False])
def test_a_concrete_flag_runs_one_branch_and_a_traced_one_chooses_the_same(flag):
    ran = []

    def choose(own):
        return one_of(own, lambda: ran.append(True) or (1.0, 2.0), lambda: ran.append(False) or (3.0, 4.0))

    expected = (1, 2) if flag else (3, 4)
    assert choose(np.bool_(flag)) == expected and ran == [flag]
    assert jax.jit(choose)(flag) == expected
