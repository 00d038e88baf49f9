import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from robrel_jax.numerics.peak import peak_rule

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
