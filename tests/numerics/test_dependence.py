import jax
import jax.numpy as jnp

from robrel_jax.runtime.dependence import inputs_of


def test_results_are_followed_through_calls_and_never_lose_an_input_in_a_loop():
    def function(a, b, c):
        doubled, total = jax.jit(lambda a, b, c: (2 * a, b + c))(a, b, c)
        swapped = jax.lax.fori_loop(0, 3, lambda _, pair: pair[::-1], (a, b))[0]
        return {"doubled": doubled, "total": total, "fixed": jnp.ones(2), "swapped": swapped}

    found = inputs_of(function, 1.0, 2.0, 3.0)
    assert 1 in found.pop("swapped") and found == {"doubled": {0}, "total": {1, 2}, "fixed": set()}
