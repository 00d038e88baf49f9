import jax
import jax.numpy as jnp
import numpy as np
import pytest

from robrel_jax.numerics.lookup import interpolated, ranks


@pytest.mark.parametrize("size", [1, 2, 7, 8, 9])
def test_ranks_are_numpys_also_among_ties(size):
    rising, x = np.sort(np.random.default_rng(size).integers(0, 6, size)) * 1.0, np.arange(-1, 7, 0.5)
    assert jax.jit(ranks)(rising, x).tolist() == np.searchsorted(rising, x, side="right").tolist()


def test_interpolation_and_its_derivatives_are_those_of_jax():
    given = np.array([-1, 0, 0.3, 1, 1.5, 2.9, 3.5, 5]), np.array([0.0, 0, 1, 1, 3, 4, 4]), np.arange(7.0) ** 2
    found, expected = (
        jax.tree.leaves(jax.jit(lambda *own, f=f: (f(*own), jax.jacrev(f, (0, 1, 2))(*own)))(*given))
        for f in (interpolated, jnp.interp)
    )
    np.testing.assert_allclose(np.column_stack(found), np.column_stack(expected), rtol=1e-14, atol=1e-14)
    # Versions of JAX differ on which of two equal last entries counts.
    assert interpolated(np.array([4.0]), *given[1:]) == 25
