"""A user's function never answers with numbers that it no longer has."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest

import robrel_jax as rr
from robrel_jax.runtime.closures import compile_and_call


def test_a_jitted_function_of_other_data_gets_its_own_bounds():
    def bounds_for(observations):
        posterior_mean = jax.jit(lambda mean: jnp.sum(observations + mean) / (2 * observations.size))
        bounds = rr.bound(posterior_mean, rr.Interval(0, 0.2))
        return bounds.lower, bounds.upper

    # Newer versions of JAX leave arrays of over 128 numbers out of a graph's text.
    assert bounds_for(np.full(200, 0.9)) == pytest.approx((0.45, 0.55))
    assert bounds_for(np.full(200, 0.3)) == pytest.approx((0.15, 0.25))


@pytest.mark.slow
def test_the_gradient_of_a_bound_follows_what_the_function_closes_over():
    slope = jax.grad(lambda scale: rr.bound(lambda x: scale**2 * x * (1 - x), rr.Interval(0, 0.8)).upper)
    assert [slope(1.0), slope(3.0)] == pytest.approx([0.5, 1.5])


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

    assert [float(compile_and_call(by_callback(factor), np.float64(1))) for factor in (2, 3)] == [2, 3]


@pytest.mark.slow
def test_bands_of_a_jitted_likelihood_of_other_data_get_their_own_answers():
    def answers_for(data):
        log_likelihood = jax.jit(lambda x: -jnp.sum((x - data) ** 2) / 2)
        distorted = rr.DistortedBand(dist.Normal(0, 1), power=1).posterior(log_likelihood)
        weighted = rr.WeightedBand([dist.Normal(0, 1)], lambda x: -0 * x[0], lambda x: 0 * x[0], log=True)
        updated = weighted.posterior(lambda x: log_likelihood(x[0]))
        return [float(bounds.upper) for bounds in (distorted.mean(), distorted.quantile(0.5), updated.mean())]

    for value in (1.0, 2.0):
        assert answers_for(np.full(199, value)) == pytest.approx([value * 199 / 200] * 3)
