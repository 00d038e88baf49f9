"""Telling concrete arrays from JAX's tracers, and passing concrete arrays safely into a trace."""

from collections.abc import Callable
from functools import cache, wraps
from types import ModuleType
from typing import TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax.arrays import T

F = TypeVar("F", bound=Callable[..., object])


def is_traced(*values: object) -> bool:
    """Says whether any array in these pytrees is being traced by jit, vmap or grad."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def library_for(*values: object) -> ModuleType:
    """Gives jax.numpy for traced values. Others get NumPy, which compiles nothing and keeps them concrete."""
    return jnp if is_traced(values) else np


def without_gradient(tree: T) -> T:
    """Stops derivatives, as lax.stop_gradient does. Concrete values have none, and stay NumPy's."""
    return jax.lax.stop_gradient(tree) if is_traced(tree) else tree


def on_device(result: T) -> T:
    """Turns the NumPy arrays that stages give into the JAX arrays that the Python API returns."""
    return result if is_traced(result) else cast(T, jax.device_put(result))


def fresh_view(array: np.ndarray) -> np.ndarray:
    """Gives a new view of a lasting array, such as a module's constant, for use in a trace.

    JAX knows an array by its identity, and would keep it in the precision of the first trace that met it.
    """
    return array.view()


def cached_arrays(function: F) -> F:
    """Caches a function that builds NumPy arrays. Each call gets a `fresh_view` of them."""
    cached = cache(function)
    return cast(F, wraps(function)(lambda *arguments: jax.tree.map(fresh_view, cached(*arguments))))
