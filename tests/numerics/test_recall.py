"""A user's function is compiled once, and yet never answers with numbers that it no longer has."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from helpers import compilations

import robrel_jax as rr
from robrel_jax.numerics.recall import once_compiled


def test_bound_compiles_once_for_other_intervals_and_other_fixed_numbers():
    def height(x):
        return x["scale"] * x["x"] * (1 - x["x"])

    assert rr.bound(height, {"x": rr.Interval(0, 0.8), "scale": 1.0}).upper == pytest.approx(0.25)
    with compilations() as names:
        found = rr.bound(height, {"x": rr.Interval(0.1, 0.4), "scale": 3.0})
    assert names == []
    assert (found.lower, found.upper) == pytest.approx((0.27, 0.72))


@pytest.mark.slow
def test_the_gradient_of_a_bound_compiles_once():
    slope = jax.grad(lambda scale: rr.bound(lambda x: scale**2 * x * (1 - x), rr.Interval(0, 0.8)).upper)
    assert slope(1.0) == pytest.approx(0.5)
    with compilations() as names:
        assert slope(3.0) == pytest.approx(1.5)
    assert names == []


@pytest.mark.slow
def test_bound_sees_a_change_in_what_the_function_closes_over():
    shift, weights = [1.0], np.array([1.0, 2.0])

    def total(x):
        return jnp.sum(weights * x) + shift[0]

    assert rr.bound(total, rr.Interval(0, 1)).upper == pytest.approx(4)
    weights[1] = 5
    assert rr.bound(total, rr.Interval(0, 1)).upper == pytest.approx(7)
    shift[0] += 1e-9
    assert rr.bound(total, rr.Interval(0, 1)).lower == pytest.approx(1 + 1e-9, abs=1e-14)


@pytest.mark.slow
def test_a_function_may_branch_on_a_fixed_number():
    def signed(x):
        return x[0] if x[1] > 0 else -x[0]

    assert [float(rr.bound(signed, (rr.Interval(1, 2), sign)).upper) for sign in (1.0, -1.0)] == [2, -1]


def test_callbacks_that_look_alike_are_told_apart():
    def by_callback(factor):
        return lambda x: jax.pure_callback(lambda x: np.asarray(x) * factor, jax.typeof(x), x)

    assert [float(once_compiled(by_callback(factor), np.float64(1))) for factor in (2, 3)] == [2, 3]


@pytest.mark.slow
def test_the_bands_compile_once_for_other_data():
    data = np.array([1.0, 2.0])

    def both():
        distorted = rr.DistortedBand(dist.Normal(0, 1), power=1).posterior(lambda x: -((x - data) ** 2) / 2)
        weighted = rr.WeightedBand([dist.Normal(0, 1)], lambda x: -0 * x[0], lambda x: 0 * x[0], log=True)
        updated = weighted.posterior(lambda x: -((x[0] - data) ** 2) / 2)
        return [float(one.upper) for one in (distorted.mean(), distorted.quantile(0.5), updated.mean())]

    assert both() == pytest.approx([1] * 3)
    data[:] = 2, 4
    with compilations() as names:
        assert both() == pytest.approx([2] * 3)
    assert names == []
