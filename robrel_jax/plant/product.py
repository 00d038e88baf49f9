"""The exact rule: every combination of the nodes of a short Gauss rule for each shared source."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax.fault_tree.sets import FEW_NODES, gamma_rule
from robrel_jax.fault_tree.tabulated import NODES
from robrel_jax.numerics import gauss
from robrel_jax.numerics.arrays import Array, frozen, tiny
from robrel_jax.plant.priors import BETAS, Laws, Prior, rows_of
from robrel_jax.structure.expressions import DISTRIBUTIONS


class Product(NamedTuple):
    axes: Array  # the places of the sources, padded with one past the last
    orders: Array

    def chunks(self, laws: Laws) -> jax.Array:
        return -(-jnp.prod(self.orders) // laws.lanes)

    def tables(self, laws: Laws, prior: Prior, edges: Array) -> tuple[jax.Array, jax.Array]:
        """Nodes and weights, as [axis, node]."""
        beta, others = rows_of(laws.program, *BETAS), rows_of(laws.program, *DISTRIBUTIONS)
        if not beta.size:
            return jnp.zeros((len(self.axes), 1)), jnp.ones((len(self.axes), 1))
        plain = not (others | rows_of(laws.program, "gamma-set")).any()

        def rule(axis: jax.Array, order: jax.Array) -> tuple[jax.Array, jax.Array]:
            a, b, is_beta = prior.first[axis], prior.second[axis], jnp.asarray(beta)[axis]
            own = gauss.of_beta(jnp.where(is_beta, a, 1.0), jnp.where(is_beta, b, 1.0))
            if plain:
                return gauss.gauss_rule(own, order)
            fine = jnp.stack(gamma_rule(a, jnp.where(is_beta, 1.0, b), NODES if others.any() else FEW_NODES))
            if others.any():
                fine = jnp.where(jnp.asarray(others)[axis], jnp.stack([laws.nodes[axis], laws.weights[axis]]), fine)
            # An event is nearly linear in a small rate, and levels off over the logarithm of a large one.
            size = frozen((fine[1] @ fine[0] ** 2 + tiny()) / (fine[1] @ jnp.abs(fine[0]) + tiny() ** 0.5))
            bend = jnp.maximum(laws.slopes[axis], 1e-6 / size)
            unit = jnp.arcsinh(bend * size)
            other = gauss.of_points(jnp.arcsinh(bend * fine[0]) / unit, fine[1])
            nodes, weights = gauss.gauss_rule(
                gauss.Recurrence(*jnp.where(is_beta, jnp.stack(own), jnp.stack(other))), order
            )
            return jnp.where(is_beta, nodes, jnp.sinh(nodes * unit) / bend), weights

        return jax.vmap(rule)(jnp.minimum(self.axes, beta.size - 1), jnp.asarray(self.orders))

    def columns(
        self, laws: Laws, tables: tuple[jax.Array, jax.Array], others: jax.Array, chunk: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        """The sources as [source, column], and the weight of each column."""
        numbers, sizes = chunk * laws.lanes + np.arange(laws.lanes), jnp.cumprod(self.orders)
        chosen = numbers // (sizes // self.orders)[:, None] % self.orders[:, None]
        nodes, weights = (jnp.take_along_axis(table, chosen, axis=1) for table in tables)
        sources = jnp.broadcast_to(others[:, None], (len(others), laws.lanes))
        sources = sources.at[self.axes].set(nodes, mode="drop") if len(others) else sources
        return sources, jnp.prod(weights, axis=0) * (numbers < sizes[-1])
