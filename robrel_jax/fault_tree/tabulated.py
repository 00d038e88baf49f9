"""A law on the real line as a quadrature rule, and as a table of its quantiles."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import log_sigmoid, softmax

from robrel_jax.numerics.draws import MOST_LOGIT
from robrel_jax.numerics.peak import cumulative_logit, peak_rule
from robrel_jax.runtime.tracers import fresh_view

NODES = 384
TABLE = np.linspace(-MOST_LOGIT, MOST_LOGIT, 1024)

Array = jax.Array


def rules_for(log_densities: Callable[[Array], Array], count: int) -> tuple[Array, Array]:
    """Gives a quadrature rule for each law, as nodes and weights of [law, node]."""
    z, log_widths = peak_rule(log_densities, NODES, count, apart=True)
    return z, softmax(log_densities(z) + log_widths)


def rule_within(reach: float, log_density: Callable[[Array], Array]) -> tuple[Array, Array]:
    """Gives the rule for one law that peaks at 0 on a scale of 1, and is negligible beyond `reach`.

    It needs no search.
    """
    t = np.linspace(-1, 1, NODES)[None] * np.arcsinh(reach)
    z = jnp.asarray(np.sinh(t))
    return z, softmax(log_density(z) + np.log(np.cosh(t)))


def table_of(z: Array, weights: Array) -> Array:
    """Gives the quantile at each logit of TABLE."""
    return jnp.interp(fresh_view(TABLE), cumulative_logit(weights), z)


def binomial(failures: Array, successes: Array, z: Array) -> Array:
    """Gives the binomial log likelihood at the probability sigmoid(z), but for its constant."""
    return failures * log_sigmoid(z) + successes * log_sigmoid(-z)
