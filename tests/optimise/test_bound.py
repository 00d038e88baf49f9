import itertools

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import optimize

import robrel_jax as rr
from robrel_jax import Interval, Simplex


@pytest.mark.slow
def test_scale_of_box_and_objective_does_not_matter():
    @jax.jit
    def search(box, height):
        def hill(x):
            return height * (2 - (x[0] / box - 0.3) ** 2 - (x[1] / box - 1.5) ** 2)

        return rr.bound(hill, Interval(jnp.zeros(2), jnp.full(2, box)))

    for box, height in itertools.product([1e-12, 1.0, 1e9], repeat=2):
        found = search(box, height)
        assert found.converged
        assert found.upper == pytest.approx(1.75 * height, rel=1e-12)  # on a face
        assert found.lower == pytest.approx(-0.74 * height, rel=1e-12)  # at a corner
        np.testing.assert_allclose(found.argmax / box, [0.3, 1], rtol=1e-6)


@pytest.mark.slow
def test_finds_a_peak_that_is_tiny_beside_its_box():
    def peak(h):
        return jnp.exp(-(jnp.log(h["rate"] / 3e-8) ** 2)) * (1 - (h["p"] - 0.4) ** 2)

    found = rr.bound(peak, {"rate": Interval(1e-12, 1e3), "p": Interval(0, 1)})
    assert found.converged
    assert found.upper == pytest.approx(1, rel=1e-9)


@pytest.mark.slow
def test_random_wavy_functions_match_a_dense_grid():
    def wave(x, c):
        return jnp.sum(c[:, 0] * jnp.sin(6 * c[:, 1] * x[0] + 6 * c[:, 2] * x[1] + c[:, 3]))

    search = jax.jit(lambda c: rr.bound(lambda x: wave(x, c), Interval(np.zeros(2), np.ones(2))))
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 301)] * 2), -1).reshape(-1, 2)
    dense = jax.jit(jax.vmap(wave, (0, None)))
    for c in np.random.default_rng(0).normal(size=(40, 6, 4)):
        found, values = search(c), dense(grid, c)
        assert found.converged
        assert found.lower <= values.min() + 1e-12
        assert found.upper >= values.max() - 1e-12
        assert wave(found.argmin, c) == pytest.approx(found.lower)


@pytest.mark.slow
def test_fifty_dimensions():
    random = np.random.default_rng(1)
    matrix = random.normal(size=(50, 50)) * np.geomspace(1, 30, 50)
    target = matrix @ random.uniform(-0.3, 1.3, 50)
    found = rr.bound(lambda x: jnp.sum((matrix @ x - target) ** 2), Interval(np.zeros(50), np.ones(50)))
    assert found.converged
    assert found.lower == pytest.approx(2 * optimize.lsq_linear(matrix, target, (0, 1), "bvls").cost, rel=1e-8)

    phase = random.uniform(0, 6, 50)
    rough = rr.bound(lambda x: jnp.sum(jnp.sin(14 * x + phase) + x), Interval(np.zeros(50), np.ones(50)))
    line = np.linspace(0, 1, 100_001)[:, None]
    assert rough.upper == pytest.approx((np.sin(14 * line + phase) + line).max(axis=0).sum(), rel=1e-7)


@pytest.mark.slow
def test_simplex_cut_by_a_box_matches_linear_programming_and_its_duals():
    @jax.jit
    def search(cost, low, high):
        return jax.value_and_grad(lambda *ends: rr.bound(lambda t: cost @ t, Simplex(*ends)).lower, (0, 1))(low, high)

    random = np.random.default_rng(2)
    for _ in range(20):
        centre, cost = random.dirichlet(np.full(6, 0.5)), random.normal(size=6)
        low, high = centre * random.random(6), np.minimum(1, centre * (1 + 2 * random.random(6)))
        best = optimize.linprog(cost, A_eq=np.ones((1, 6)), b_eq=[1], bounds=list(zip(low, high, strict=True)))
        value, (by_low, by_high) = search(cost, low, high)
        assert value == pytest.approx(best.fun, abs=1e-11)
        np.testing.assert_allclose([by_low, by_high], [best.lower.marginals, best.upper.marginals], atol=1e-9)


@pytest.mark.slow
def test_extreme_inside_a_simplex():
    found = rr.bound(lambda t: -t @ jnp.log(t), Simplex([0.01, 0.01, 0.01, 0.4], [1, 1, 1, 1]))
    assert found.converged
    np.testing.assert_allclose(found.argmax, [0.2, 0.2, 0.2, 0.4], atol=1e-6)
    np.testing.assert_allclose(found.argmin, [0.01, 0.01, 0.01, 0.97], atol=1e-12)


@pytest.mark.slow
def test_envelope_derivatives_in_both_modes():
    def both(p):
        found = rr.bound(lambda h: h["x"] * (p[0] - h["x"]) * h["k"], {"x": Interval(p[1], p[2]), "k": p[3]})
        return jnp.stack([found.lower, found.upper])

    # The upper bound is k c² / 4, inside; the lower is k b (c − b), at the end b.
    expected = [[2 * 0.9, 0, 2 * (1 - 1.8), 0.09], [1.0, 0, 0, 0.25]]
    for jacobian in (jax.jacfwd, jax.jacrev):
        np.testing.assert_allclose(jacobian(both)(jnp.array([1.0, 0.2, 0.9, 2.0])), expected, atol=1e-7)


@pytest.mark.slow
def test_an_interval_of_no_width_has_one_sided_derivatives():
    slopes = jax.grad(lambda a, b: rr.bound(lambda x: 3 * x, Interval(a, b)).upper, (0, 1))(1.0, 1.0)
    assert slopes == (0, 3)


@pytest.mark.parametrize("optimiser", [optax.adam(0.05), optax.lbfgs()], ids=["adam", "lbfgs"])
@pytest.mark.slow
def test_own_optimiser(optimiser):
    found = rr.bound(lambda x: 1 + (x[0] - 0.3123) ** 2 + (x[1] - x[0]) ** 2, [Interval(0, 1)] * 2, optimiser=optimiser)
    assert found.converged
    assert found.lower == pytest.approx(1, abs=1e-10)


@pytest.mark.slow
def test_says_when_it_has_not_converged():
    def valley(x):
        return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)

    box = Interval(np.full(6, -1.7), np.full(6, 2.1))
    with pytest.warns(rr.ConvergenceWarning):
        cut_short = rr.bound(valley, box, max_steps=3)
    assert not cut_short.converged
    assert cut_short.lower_error > 1e-6
    assert rr.bound(valley, box).lower == pytest.approx(0, abs=1e-12)


@pytest.mark.slow
def test_nan_is_an_error_and_never_a_result():
    with pytest.raises(rr.InputError, match="NaN at or near"):
        rr.bound(jnp.sqrt, Interval(-1, 1))
    search = jax.jit(lambda low: rr.bound(jnp.sqrt, Interval(low, 4)))
    assert (search(-1.0).lower, search(-1.0).upper, search(-1.0).converged) == (-np.inf, np.inf, False)
    assert (search(0.0).lower, search(0.0).upper, search(0.0).converged) == (0, 2, True)


@pytest.mark.parametrize(
    ("function", "over", "message"),
    [
        (jnp.sum, {"u": Interval(2, 1)}, r"over\['u'\] runs from 2 down to 1"),
        (jnp.sum, Interval(0, np.inf), "finite"),
        (jnp.sum, Simplex([0.6, 0.6], [1, 1]), "sum to 1"),
        (jnp.sin, Interval(np.zeros(2), 1), "one number"),
    ],
)
def test_bad_input(function, over, message):
    with pytest.raises(rr.InputError, match=message):
        rr.bound(function, over)


def test_nothing_to_search():
    assert rr.bound(lambda h: 2 * h["v"], {"v": 3.0}).upper == 6
