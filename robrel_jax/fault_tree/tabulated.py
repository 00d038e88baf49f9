"""A law on the real line as a quadrature rule, and as a table of its quantiles."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import log_sigmoid, softmax

from robrel_jax.numerics.arrays import fresh
from robrel_jax.numerics.peak import cumulative_logit, peak_rule

NODES = 384
TABLE = np.linspace(-22.25, 22.25, 1024)  # logits of every probability that a draw can take

Array = jax.Array


def tabulate(log_density: Callable[[Array], Array]) -> tuple[Array, Array, Array]:
    """The nodes, their weights, and the quantile at each logit of TABLE."""
    (z,), (log_widths,) = peak_rule(log_density, NODES)
    weights = softmax(log_density(z) + log_widths)
    return z, weights, jnp.interp(fresh(TABLE), cumulative_logit(weights), z)


def binomial(failures: Array, successes: Array, z: Array) -> Array:
    return failures * log_sigmoid(z) + successes * log_sigmoid(-z)
