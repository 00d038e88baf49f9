import jax
import jax.numpy as jnp
import numpy as np
from scipy import special, stats

from robrel_jax.numerics.peak import average, peak_rule

# Peaks of such unlike widths take unlike numbers of zooms.
SHAPES = np.array([0.05, 0.5, 3.0, 400.0, 1e6])[:, None]


def log_gamma_density(shapes):
    """Of the logarithm of a Gamma variable, not normalised."""
    return lambda z: shapes * z - jnp.exp(z)


def test_rules_found_together_are_those_found_one_by_one_and_integrate():
    together = jax.jit(lambda shapes: peak_rule(log_gamma_density(shapes), 384, len(shapes), apart=True))(SHAPES)
    alone = jax.jit(lambda shape: peak_rule(log_gamma_density(shape), 384))
    for place, shape in enumerate(SHAPES):
        for found, expected in zip(together, alone(shape), strict=True):
            np.testing.assert_allclose(found[place], expected[0], rtol=1e-12, atol=1e-12)
    nodes, log_widths = together
    integrals = special.logsumexp(log_gamma_density(SHAPES)(nodes) + log_widths, axis=1)
    np.testing.assert_allclose(integrals, special.gammaln(SHAPES[:, 0]), rtol=1e-12, atol=1e-12)


def test_the_error_of_an_average_holds_wherever_a_kink_or_a_jump_lies():
    z, places = np.linspace(-10, 10, 384), np.linspace(-3, 3, 2001)
    beyond, weights = z - places[:, None], np.exp(-(z**2) / 2)
    tail = stats.norm.sf(places)
    for values, truth in ((np.maximum(beyond, 0), stats.norm.pdf(places) - places * tail), (1.0 * (beyond > 0), tail)):
        mean, error = jax.jit(average)(weights, values)
        assert np.all(np.abs(mean - truth) < error) and np.max(error) < 10 * np.max(np.abs(mean - truth))
    assert np.max(jax.jit(average)(weights, np.cos(beyond))[1]) < 1e-13
