"""Vectorised loops in bounded memory."""

from collections.abc import Callable
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.numerics.arrays import T


def map_in_chunks(function: Callable[[Any], T], items: object, chunk: int) -> T:
    """vmap over the first axis, at most `chunk` items at a time.

    lax.map with a batch size compiles the function a second time for the remainder; this repeats the last item.
    """
    count = len(jax.tree.leaves(items)[0])
    if count <= chunk:
        return jax.vmap(function)(items)
    chunks = -(-count // max(chunk, 1))
    index = np.minimum(np.arange(chunks * -(-count // chunks)), count - 1).reshape(chunks, -1)
    results = lax.map(jax.vmap(function), jax.tree.map(lambda leaf: jnp.asarray(leaf)[index], items))
    return cast(T, jax.tree.map(lambda leaf: leaf.reshape(index.size, *leaf.shape[2:])[:count], results))
