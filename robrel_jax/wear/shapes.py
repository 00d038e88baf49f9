"""The quadrature over a learned Weibull shape, whose nodes serve every prior of a set.

The nodes are even in s, where log k = peak − 1 + s − exp(−s). That is even in log k, but for a long left tail.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.arrays import Array
from robrel_jax.numerics.peak import zoomed
from robrel_jax.numerics.roots import solve
from robrel_jax.optimise.grid import Grid, tabulate
from robrel_jax.runtime.stages import staged
from robrel_jax.wear.law import FINE, ROUGH, Point
from robrel_jax.wear.posterior import Likelihood, likelihood_at, log_shape_weights, prior_at, updated
from robrel_jax.wear.records import LOG_OF_ZERO, Records

USUAL_NODES, _MOST_NODES = 32, 512
_DROP = 45.0  # in the logarithm of a shape's density, beyond which it is left out
_SAMPLED_PRIORS = (3, 3, 2, 2)  # along each coordinate
_ZOOMS, _PLACES = 4, 65


class ShapeRange(NamedTuple):
    """Says where the nodes lie. It has no derivative."""

    first: Array  # in s
    last: Array
    peak: Array  # the least logarithm of a likeliest shape
    node_count: Array  # of the rough rule


class _Zoom(NamedTuple):
    """Holds a range of shapes in asinh log k, which reaches very small shapes in few places."""

    low: jax.Array
    high: jax.Array
    peak: jax.Array
    narrowest: jax.Array  # the least range of log k that any of the priors needs


@staged()
def shape_range(ends: Array, records: Records, size: Array) -> ShapeRange:
    """Zooms in on the shapes that matter under any of a few priors of the set."""
    ends, records = lax.stop_gradient((ends, records))
    priors = Grid(np.array(_SAMPLED_PRIORS), _SAMPLED_PRIORS)

    def zoom(_: int, state: _Zoom) -> _Zoom:
        places = jnp.linspace(state.low, state.high, _PLACES)
        likelihood = likelihood_at(records, jnp.exp(jnp.sinh(places)))

        def log_weights(point: Point) -> jax.Array:
            mean_life, strength, shape_mean, shape_strength = prior_at(ends, point)
            posterior = updated(mean_life, strength, records, likelihood, 1, ROUGH)
            return log_shape_weights(posterior, shape_mean, shape_strength)

        lows, highs, peaks = map(jnp.asarray, zoomed(places, tabulate(log_weights, priors), _DROP))
        narrowest = jnp.min(jnp.sinh(highs) - jnp.sinh(lows))
        return _Zoom(lows.min(), highs.max(), peaks.min(), narrowest)

    likely = lax.fori_loop(0, _ZOOMS, zoom, _Zoom(*jnp.array([-math.asinh(80), math.asinh(7), 0.0, 0.0])))
    peak = jnp.sinh(likely.peak)
    targets = jnp.sinh(jnp.stack([likely.low, likely.high])) - peak + 1
    start = jnp.where(targets < 0, -jnp.log1p(jnp.abs(targets)), targets)
    first, last = solve(lambda s, target: s - jnp.exp(-s) - target, targets, start)
    wanted = USUAL_NODES * 1.1 * (last - first) / likely.narrowest * (0.85 + 0.15 * jnp.sqrt(size))
    return ShapeRange(first, last, peak, jnp.clip(16 * jnp.ceil(wanted / 16), USUAL_NODES, _MOST_NODES).astype(int))


@staged("length")
def shape_nodes(span: ShapeRange, records: Records, length: int) -> dict[int, Likelihood]:
    """Gives the likelihood at the nodes of the rough rule and of the fine one, which has twice as many.

    The rough rule's arrays have a static `length`. Nodes beyond those that the range asks for get no weight.
    """

    def nodes(factor: int) -> Likelihood:
        count = factor * jnp.minimum(span.node_count, length)
        index = np.arange(factor * length)
        s = span.first + (span.last - span.first) * jnp.minimum(index / (count - 1), 1.0)
        likelihood = likelihood_at(records, jnp.exp(span.peak - 1 + s - jnp.exp(-s)))
        log_widths = jnp.where(index < count, jnp.log1p(jnp.exp(-s)), LOG_OF_ZERO)
        return likelihood._replace(log_density=likelihood.log_density + log_widths)

    return {ROUGH: nodes(1), FINE: nodes(2)}
