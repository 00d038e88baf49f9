"""Independent answers that several test modules use."""

import jax
import numpy as np


def central_differences(function, point, step=1e-5):
    """The Jacobian of a function of a flat vector, with steps relative to each entry."""
    point = np.asarray(point, dtype=float)
    steps = step * np.where(point == 0, 1, np.abs(point))
    columns = [
        (np.asarray(function(point + h * axis)) - np.asarray(function(point - h * axis))) / (2 * h)
        for h, axis in zip(steps, np.eye(point.size), strict=True)
    ]
    return np.stack(columns, axis=-1)


def assert_transforms(function, point, rtol=1e-4):
    """The function gives the same under jit and vmap, and its reverse derivatives match central differences."""
    point = np.asarray(point, dtype=float)
    batched = jax.jit(jax.vmap(function))
    value = batched(point[None])[0]
    np.testing.assert_allclose(value, function(point), rtol=1e-8)
    expected = central_differences(lambda p: batched(p[None])[0], point)
    # Compared as elasticities, so that one tolerance serves inputs and outputs of any size.
    scale = np.abs(point) / np.abs(np.asarray(value))[..., None]
    np.testing.assert_allclose(jax.jit(jax.jacrev(function))(point) * scale, expected * scale, rtol=rtol, atol=1e-7)
