"""Quasi-random draws, for when the shared sources are many.

Each source is drawn from its quantiles at fixed levels, so a draw moves smoothly with the prior. A probability is the
share of one Gamma variable in two. Most of a mean such as E[p³] lies in the tail, so the levels of the sources that
matter are drawn more often there, and weighted back.
"""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.nn import softmax

from robrel_jax.arrays import Array, tiny
from robrel_jax.numerics import draws
from robrel_jax.numerics.elementary import clamp
from robrel_jax.numerics.gamma_table import LOGITS, log_gamma_quantiles
from robrel_jax.numerics.indexing import gather_rows
from robrel_jax.plant.priors import BETAS, Laws, Prior, between, rows_of
from robrel_jax.runtime.tracers import cached_arrays, fresh_view
from robrel_jax.structure.expressions import SETS

WEIGHTS = 1 / np.cosh(LOGITS / 2) ** 2 / np.sum(1 / np.cosh(LOGITS / 2) ** 2)
BITS = 14  # a replicate has at most 2 ** BITS columns
_MOST_POWER, _MOST_TILT = 4, 0.9


@cached_arrays
def sobol_directions(dimensions: int) -> np.ndarray:
    """Gives directions as [dimension, bit].

    The exclusive ors of the first k are a scrambled Sobol' net of 2 ** k points.
    """
    from scipy.stats import qmc

    engine = qmc.Sobol(dimensions, bits=31, seed=0)
    points = []
    for number in (0, *2 ** np.arange(BITS)):
        points.append((engine.reset().fast_forward(int(number)) if number else engine).random(1)[0] * 2**31)
    whole = np.array(points, dtype=np.int32).T
    return np.asarray(whole[:, 1:] ^ whole[:, :1])


def _at(table: Array, places: jax.Array) -> jax.Array:
    """Looks up each row of places in that row of the table, or in its only row."""
    rows = table.shape[1] * np.arange(len(table), dtype=np.int32)[:, None]
    return gather_rows(jnp.ravel(table), rows + places)


def _levels_at(chances: Array, uniforms: jax.Array) -> jax.Array:
    """Finds the level of each uniform number, by bisection in its row's running sum."""
    sums = jnp.cumsum(chances, axis=1)

    def halve(level: jax.Array, step: jax.Array) -> tuple[jax.Array, None]:
        return level + step * (_at(sums, level + (step - 1)) < uniforms), None

    steps = jnp.asarray(LOGITS.size >> np.arange(1, LOGITS.size.bit_length()), dtype=jnp.int32)
    return lax.scan(halve, jnp.zeros(uniforms.shape, dtype=jnp.int32), steps)[0]


def _points(directions: Array, numbers: Array) -> jax.Array:
    bits = (numbers[:, None] >> np.arange(BITS) & 1).astype(jnp.int32)
    return jnp.bitwise_xor.reduce(jnp.asarray(directions)[..., None, :] * bits, axis=-1)


class Directions(NamedTuple):
    """Holds the dimensions of the Sobol' net."""

    sources: Array  # [source, Gamma variable, bit]
    time: Array | None  # [bit], if events vary in time


class Sample(NamedTuple):
    """Holds a quasi-random sample of the sources."""

    directions: Directions
    chances: Array  # with which each level of each source is drawn
    key: Array
    replicates: Array
    each: Array  # chunks in a replicate

    def chunks(self, laws: Laws) -> Array:
        """Counts the chunks of columns."""
        return self.replicates * self.each

    def tables(self, laws: Laws, prior: Prior, edges: Array) -> tuple[jax.Array, jax.Array]:
        """Gives the logarithms of a set's two Gamma variables, or another source's quantiles, as [source, level]."""
        first, second = log_gamma_quantiles(jnp.stack([prior.first, prior.second]))
        second = jnp.where(rows_of(laws.program, "gamma-set")[:, None], jnp.log(prior.second)[:, None], second)
        return jnp.where(rows_of(laws.program, *SETS)[:, None], first, between(laws.nodes, edges[:, None])), second

    def _uniforms(self, laws: Laws, directions: Array, chunk: jax.Array) -> jax.Array:
        """Gives the chunk's points in these dimensions, with the columns on a last axis."""
        # The last direction tells the dimensions apart, whatever the padding.
        shifts = draws.uniform(draws.stream(draws.stream(self.key, chunk // self.each), directions[..., -1:]))
        starts = (shifts * 2**31).astype(jnp.int32) ^ _points(directions, (chunk % self.each * laws.lanes)[None])
        parts = jax.lax.optimization_barrier((starts, _points(directions, np.arange(laws.lanes))))
        return cast(jax.Array, ((parts[0] ^ parts[1]) + 0.5) * 2.0**-31)

    def moments(self, laws: Laws, chunk: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Draws each column's place among the times of the cycle, and gives the chance of drawing it."""
        assert laws.cycle is not None and self.directions.time is not None
        chances = laws.cycle.weights
        sums = jnp.cumsum(chances)
        chosen = jnp.sum(sums[:, None] < self._uniforms(laws, self.directions.time, chunk) * sums[-1], axis=0)
        return chosen, gather_rows(chances, chosen)

    def columns(
        self, laws: Laws, tables: tuple[jax.Array, jax.Array], others: jax.Array, chunk: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        """Gives the sources as [source, column], and the weight of each column."""
        uniforms = self._uniforms(laws, self.directions.sources, chunk)
        betas = np.flatnonzero(rows_of(laws.program, *BETAS))
        first = _levels_at(self.chances, uniforms[:, 0])
        second = _levels_at(WEIGHTS[None], uniforms[betas, 1])
        drawn = _at(tables[0], first)
        rest = jnp.broadcast_to(tables[1][:, :1], first.shape)
        rest = rest.at[betas].set(_at(tables[1][betas], second))
        rate, in_set = (rows_of(laws.program, *ops)[:, None] for ops in (["gamma-set"], SETS))
        ratio = jnp.where(in_set, drawn - rest, 0.0)
        odds = jnp.exp(clamp(ratio, -jnp.inf, -np.log(tiny()) / 4))
        sources = jnp.where(rate, odds, jnp.where(in_set, odds / (1 + odds), drawn))
        weights = jnp.prod(_at(fresh_view(WEIGHTS) / self.chances, first), axis=0)
        return sources, weights / (self.chunks(laws) * laws.lanes)


def tilted(laws: Laws, quantiles: jax.Array, elasticities: jax.Array, degrees: Array) -> jax.Array:
    """Gives chances that follow each source's powers, as far as the mean does."""
    logs = jnp.where(rows_of(laws.program, *SETS)[:, None], quantiles, jnp.log(jnp.abs(quantiles) + tiny()))
    powers = np.arange(1, _MOST_POWER + 1)[:, None, None]
    most = jnp.clip(degrees, 1, _MOST_POWER)[:, None]
    tails = jnp.sum(softmax(np.log(WEIGHTS) + powers * logs) * (powers <= most), axis=0) / most
    elasticity = jnp.clip(jnp.nan_to_num(elasticities)[:, None], 0.0, degrees[:, None])
    share = jnp.minimum(elasticity * 2 / (most + 1), _MOST_TILT)
    # The nearer a mean is to one power of a source, the more is staked on that power.
    single = _MOST_TILT * jnp.minimum(elasticity / most, 1.0) ** 2
    mixed = (1 - share) * fresh_view(WEIGHTS) + share * tails
    return (1 - single) * mixed + single * softmax(np.log(WEIGHTS) + elasticity * logs)
