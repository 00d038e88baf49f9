"""Vectorised loops in bounded memory."""

from collections.abc import Callable
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.numerics.arrays import T
from robrel_jax.numerics.tracing import mapped, traced_once

Apart = Callable[..., jax.Array]  # calls its first argument with the rest


def map_in_chunks(function: Callable[[Any], T], items: object, chunk: int) -> T:
    """vmap over the first axis, at most `chunk` items at a time."""
    return map_in_pieces(jax.vmap(function), items, chunk)


def map_in_pieces(function: Callable[..., T], items: object, chunk: int) -> T:
    """A function of many items, applied to at most `chunk` at a time.

    lax.map with a batch size compiles the function a second time for the remainder; this repeats the last item.
    """
    count = len(jax.tree.leaves(items)[0])
    if count <= chunk:
        return function(items)
    chunks = -(-count // max(chunk, 1))
    index = np.minimum(np.arange(chunks * -(-count // chunks)), count - 1).reshape(chunks, -1)
    results = mapped(function, jax.tree.map(lambda leaf: jnp.asarray(leaf)[index], items))
    return cast(T, jax.tree.map(lambda leaf: leaf.reshape(index.size, *leaf.shape[2:])[:count], results))


def unfused(index: jax.Array) -> Apart:
    """Calls a function as a kernel of its own. `index` is any number of 0 or more that XLA cannot know.

    XLA fuses a gather with the arithmetic around it, and then goes through all of it element by element. It drops an
    `optimization_barrier` first, but fuses nothing across a condition.
    """

    def call(function: Callable[..., jax.Array], *arguments: object) -> jax.Array:
        like = jax.eval_shape(function := traced_once(function), *arguments)
        return cast(jax.Array, lax.cond(index >= 0, function, lambda *_: jnp.zeros(like.shape, like.dtype), *arguments))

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
