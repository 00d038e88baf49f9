import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from scipy import special

from robrel_jax.fault_tree.sets import FEW_NODES, gamma_rule
from robrel_jax.numerics import gauss

ORDERS = np.array([1, 2, 3, 6, 11, 16])
POWERS = np.arange(2 * gauss.MOST_ORDER)[:, None]
EXACT = POWERS < 2 * ORDERS


def log_moments(nodes, weights):
    return jnp.log(jnp.sum(weights[:, None] * nodes[:, None] ** (POWERS * EXACT), axis=0))


def with_slopes(function):
    """By the logarithm of each of two parameters, in reverse mode."""
    return jax.jit(lambda pair: (function(pair), jax.jacrev(function)(pair) * pair))


@with_slopes
def beta_moments(pair):
    return log_moments(*gauss.gauss_rule(gauss.of_beta(*pair[:, None] * np.ones(ORDERS.size)), ORDERS))


@with_slopes
def root_moments(pair):
    """Of the eighth root of a Gamma variable, so that both the points and their weights move."""
    values, weights = gamma_rule(pair[0] * np.ones(ORDERS.size), 1.0, FEW_NODES)
    roots = jax.lax.stop_gradient(values) ** 0.125 / pair[1] ** 0.125
    return log_moments(*gauss.gauss_rule(gauss.of_points(roots, weights, ORDERS), ORDERS))


def assert_exact(found, moments, slopes, tolerance):
    np.testing.assert_allclose(np.where(EXACT, found[0] - moments, 0), 0, atol=tolerance)
    np.testing.assert_allclose(np.where(EXACT[..., None], found[1] - slopes, 0), 0, atol=tolerance)


@pytest.mark.parametrize("pair", [(1e-60, 30.0), (1e-6, 2.0), (0.5, 0.5), (2.0, 5e4), (40.0, 1e-5), (3e6, 7e7)])
def test_beta_rules_have_the_moments_and_their_derivatives(pair):
    with mp.workdps(40):
        a, b = map(mp.mpf, pair)
        terms = [[mp.log((a + k) / (a + b + k)), a / (a + k) - a / (a + b + k), -b / (a + b + k)] for k in range(31)]
    sums = np.cumsum(np.array([[0, 0, 0], *terms], dtype=float), axis=0)
    assert_exact(beta_moments(np.array(pair)), sums[:, :1], sums[:, None, 1:], 1e-8)


@pytest.mark.parametrize("pair", [(3.0, 1.0), (20.0, 1e4), (5e3, 0.1)])
def test_rules_from_points_have_the_moments_and_their_derivatives(pair):
    (shape, rate), power = pair, POWERS / 8
    moments = np.log(special.poch(shape, power)) - power * np.log(rate)
    slopes = np.stack([shape * (special.digamma(shape + power) - special.digamma(shape)), -power], axis=-1)
    assert_exact(root_moments(np.array(pair)), moments, slopes, 1e-8)


@with_slopes
def uniform_moments(pair):
    points, weights = (part[:, None] * np.ones(ORDERS.size) for part in np.polynomial.legendre.leggauss(32))
    return log_moments(
        *gauss.gauss_rule(gauss.of_points(pair[0] * (1 + pair[1] * points), weights / 2, ORDERS), ORDERS)
    )


@pytest.mark.parametrize("width", [0.0, *10.0 ** np.arange(-17, -7), 3e-8])
@pytest.mark.parametrize("point", [0.5, 0.013])
def test_a_law_with_next_to_no_spread_keeps_its_mass(point, width):
    moments, slopes = uniform_moments(np.array([point, width]))
    np.testing.assert_allclose(moments, POWERS * EXACT * np.log(point), rtol=0, atol=1e-12)
    np.testing.assert_allclose(slopes[..., 0], POWERS * EXACT, rtol=0, atol=1e-8)
