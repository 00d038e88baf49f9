"""The exact rule: every combination of the nodes of a short Gauss rule for each shared source."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax.arrays import Array, tiny
from robrel_jax.fault_tree.sets import FEW_NODES, gamma_rule
from robrel_jax.fault_tree.tabulated import NODES
from robrel_jax.numerics import gauss
from robrel_jax.numerics.elementary import select
from robrel_jax.numerics.indexing import gather_rows
from robrel_jax.plant.priors import BETAS, Laws, Prior, rows_of
from robrel_jax.runtime.tracers import without_gradient
from robrel_jax.structure.expressions import DISTRIBUTIONS


class Product(NamedTuple):
    """Holds a product rule: the sources that have an axis, and the order of each."""

    axes: Array  # the places of the sources, padded with one past the last
    orders: Array

    def chunks(self, laws: Laws) -> jax.Array:
        """Counts the chunks of columns."""
        return -(-self._count(laws) // laws.lanes)

    def _count(self, laws: Laws) -> jax.Array:
        """Counts the columns. The time is one more axis of the product, and the last."""
        return jnp.prod(self.orders) * (laws.cycle.used if laws.cycle else 1)

    def moments(self, laws: Laws, chunk: jax.Array) -> tuple[jax.Array, float]:
        """Gives each column's place among the times of the cycle, and the chance of taking it, which is 1."""
        assert laws.cycle is not None
        numbers = chunk * laws.lanes + np.arange(laws.lanes)
        return jnp.minimum(numbers // jnp.prod(self.orders), laws.cycle.used - 1), 1.0

    def tables(self, laws: Laws, prior: Prior, edges: Array) -> tuple[jax.Array, jax.Array]:
        """Gives nodes and weights, as [node, axis]."""
        beta = rows_of(laws.program, *BETAS)
        others = rows_of(laws.program, *DISTRIBUTIONS)
        if not beta.size:
            return jnp.zeros((1, len(self.axes))), jnp.ones((1, len(self.axes)))
        axes = jnp.minimum(self.axes, beta.size - 1)
        orders = jnp.asarray(self.orders)
        a, b = gather_rows(jnp.stack([prior.first, prior.second], axis=1), axes).T
        is_beta = gather_rows(beta, axes)
        beta_recurrence = gauss.of_beta(jnp.where(is_beta, a, 1.0), jnp.where(is_beta, b, 1.0))
        if not (others | rows_of(laws.program, "gamma-set")).any():
            return gauss.gauss_rule(beta_recurrence, orders)
        fine, chances = gamma_rule(a, jnp.where(is_beta, 1.0, b), NODES if others.any() else FEW_NODES)
        if others.any():
            given = gather_rows(others, axes)
            fine = jnp.where(given, gather_rows(laws.nodes, axes).T, fine)
            chances = jnp.where(given, gather_rows(laws.weights, axes).T, chances)
        # An event is nearly linear in a small rate, and levels off over the logarithm of a large one.
        sizes = jnp.abs(without_gradient(fine))
        first, second = (jnp.sum(without_gradient(chances) * power, axis=0) for power in (sizes, sizes**2))
        size = (second + tiny()) / (first + tiny() ** 0.5)
        bend = jnp.maximum(gather_rows(laws.slopes, axes), 1e-6 / size)
        unit = jnp.arcsinh(bend * size)
        other = gauss.of_points(jnp.arcsinh(bend * fine) / unit, chances, orders)
        nodes, weights = gauss.gauss_rule(select(is_beta, beta_recurrence, other), orders)
        return jnp.where(is_beta, nodes, jnp.sinh(nodes * unit) / bend), weights

    def columns(
        self, laws: Laws, tables: tuple[jax.Array, jax.Array], others: jax.Array, chunk: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        """Gives the sources as [source, column], and the weight of each column."""
        numbers = chunk * laws.lanes + np.arange(laws.lanes)
        sizes = jnp.cumprod(self.orders)
        chosen = numbers // (sizes // self.orders)[:, None] % self.orders[:, None]
        places = chosen * len(chosen) + np.arange(len(chosen))[:, None]
        nodes, weights = (gather_rows(table.ravel(), places) for table in tables)
        sources = jnp.broadcast_to(others[:, None], (len(others), laws.lanes))
        sources = sources.at[self.axes].set(nodes, mode="drop") if len(others) else sources
        return sources, jnp.prod(weights, axis=0) * (numbers < self._count(laws))
