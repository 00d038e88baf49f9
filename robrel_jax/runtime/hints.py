"""Two hints that keep XLA and vmap from making a graph slower. Neither changes a result."""

from collections.abc import Callable
from typing import cast

import jax
import jax.numpy as jnp
from jax import lax

Unfused = Callable[..., jax.Array]  # calls its first argument with the rest


def unfused(index: jax.Array) -> Unfused:
    """Gives a way to call a function as a kernel of its own. `index` is any number of 0 or more that XLA cannot know.

    XLA fuses a gather with the arithmetic around it, and then goes through all of it element by element. It drops an
    `optimization_barrier` first, but fuses nothing across a condition.
    """

    def call(function: Callable[..., jax.Array], *arguments: object) -> jax.Array:
        traced_once = jax.jit(function)
        result = jax.eval_shape(traced_once, *arguments)

        def never(*_: object) -> jax.Array:
            return jnp.zeros(result.shape, result.dtype)

        return cast(jax.Array, lax.cond(index >= 0, traced_once, never, *arguments))

    return call


@jax.custom_batching.custom_vmap
def greatest_in_batch(count: jax.Array) -> jax.Array:
    """Gives a whole number as it is, but under vmap the greatest of the batch.

    A condition on it then stays a condition. On a number that differs within the batch, both branches would be run.
    """
    return count


@greatest_in_batch.def_vmap
def _greatest_of_all(_size: int, _batched: list[bool], counts: jax.Array) -> tuple[jax.Array, bool]:
    return greatest_in_batch(jnp.max(counts)), False
