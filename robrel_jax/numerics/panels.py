"""Adaptive quadrature of several positive functions at once, given by their logarithms.

The panels are Clenshaw-Curtis ones, which include their ends. So a peak too sharp for any node to see still draws
the refinement to itself, from whichever side the highest node lies.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.nn import logsumexp

from robrel_jax.arrays import State, epsilon
from robrel_jax.runtime.tracers import cached_arrays

_ORDER = 16
_FIRST_PANELS = 96
_MAX_PANELS = 384


class Panels(NamedTuple):
    """Holds the panels of an adaptive quadrature, and the errors that remain."""

    left: jax.Array  # ascending; spare panels have no width
    right: jax.Array
    error: jax.Array  # relative, of each function's integral


@cached_arrays
def _rule(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Gives the nodes and the weights of the Clenshaw-Curtis rule on [0, 1]."""
    angles = np.pi * np.arange(order + 1) / order
    moments = [0.0 if k % 2 else 1 / (1 - k * k) for k in range(order + 1)]
    return (1 - np.cos(angles)) / 2, np.linalg.solve(np.cos(np.outer(np.arange(order + 1), angles)), moments)


def nodes_and_weights(left: jax.Array, right: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Gives the rule of each panel, on a new last axis."""
    nodes, weights = _rule(_ORDER)
    width = (right - left)[..., None]
    return left[..., None] + width * nodes, width * weights


def refine(log_functions: Callable[[jax.Array], jax.Array], low: float, high: float) -> Panels:
    """Halves the worst panel until the integrals have converged. The panels carry no derivative.

    `log_functions` maps a vector of points to an array of [function, point].
    """
    excess = _rule(_ORDER)[1].copy()
    excess[::2] -= _rule(_ORDER // 2)[1]

    def measure(left: jax.Array, right: jax.Array) -> jax.Array:
        """Gives the logarithms of each panel's integral and error, as [integral or error, function, panel]."""
        nodes, weights = nodes_and_weights(left, right)
        logs = lax.stop_gradient(log_functions(nodes.ravel())).reshape(-1, *nodes.shape)
        top = jnp.maximum(jnp.max(logs, axis=-1), jnp.finfo(logs.dtype).min)
        values = jnp.exp(logs - top[..., None])
        return top + jnp.log(jnp.stack([jnp.sum(values * weights, -1), jnp.abs(values @ excess) * (right - left)]))

    def relative_errors(measures: jax.Array) -> jax.Array:
        return jnp.nan_to_num(jnp.exp(measures[1] - logsumexp(measures[0], axis=-1, keepdims=True)))

    def split(state: State) -> State:
        left, right, measures, used = state
        worst = jnp.argmax(jnp.max(relative_errors(measures), axis=0))
        middle = (left[worst] + right[worst]) / 2
        places = jnp.stack([worst, used])
        starts = jnp.stack([left[worst], middle])
        ends = jnp.stack([middle, right[worst]])
        return (
            left.at[places].set(starts),
            right.at[places].set(ends),
            measures.at[..., places].set(measure(starts, ends)),
            used + 1,
        )

    def unfinished(state: State) -> jax.Array:
        error = jnp.max(jnp.sum(relative_errors(state[2]), axis=1))
        return jnp.logical_and(state[3] < _MAX_PANELS, error > epsilon() ** 0.7)

    edges = jnp.linspace(low, high, _FIRST_PANELS + 1)
    spare = 0, _MAX_PANELS - _FIRST_PANELS
    measures = jnp.pad(measure(edges[:-1], edges[1:]), ((0, 0), (0, 0), spare), constant_values=-jnp.inf)
    left, right = (jnp.pad(ends, spare, constant_values=high) for ends in (edges[:-1], edges[1:]))
    start: State = left, right, measures, jnp.asarray(_FIRST_PANELS)
    left, right, measures, _ = lax.while_loop(unfinished, split, start)
    return Panels(jnp.sort(left), jnp.sort(right), jnp.sum(relative_errors(measures), axis=1))
