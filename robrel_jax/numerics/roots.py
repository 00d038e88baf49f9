"""Root finding, with implicit derivatives."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from robrel_jax.arrays import Numeric, State, T, epsilon


def newton(
    value_and_slope: Callable[[jax.Array], tuple[jax.Array, jax.Array]],
    start: Numeric,
    low: Numeric = -jnp.inf,
    high: Numeric = jnp.inf,
    tolerance: float | None = None,
    max_steps: int = 120,
) -> jax.Array:
    """Finds elementwise roots of an increasing function: Newton steps, kept inside a shrinking bracket.

    It ends with the first Newton step taken from a value within `tolerance` of 0, which squares that error.
    """
    tolerance = 3 * epsilon() ** 0.5 if tolerance is None else tolerance

    def step(state: State) -> State:
        x, low, high, done, count = state
        value, slope = value_and_slope(x)
        low = jnp.where(value < 0, x, low)
        high = jnp.where(value > 0, x, high)
        proposal = x - value / slope
        near = jnp.abs(value) <= tolerance
        inside = (proposal > low) & (proposal < high)
        outward = x - jnp.sign(value) * (1 + jnp.abs(x))
        fallback = jnp.where(near, x, jnp.where(jnp.isfinite(high - low), 0.5 * (low + high), outward))
        # Newton steps can cycle inside the bracket, so a slow solve bisects every other step.
        forced = (count > 12) & (count % 2 == 0) & ~near
        moved = jnp.where(inside & ~forced, proposal, fallback)
        return jnp.where(done, x, moved), low, high, done | near | (moved == x) | jnp.isnan(moved), count + 1

    start, low, high = (jnp.asarray(part, dtype=float) for part in jnp.broadcast_arrays(start, low, high))
    state: State = (start, low, high, jnp.zeros(start.shape, dtype=bool), jnp.asarray(0))
    return lax.while_loop(lambda state: ~jnp.all(state[3]) & (state[4] < max_steps), step, state)[0]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def implicit(residual: Callable[[jax.Array, T], jax.Array], root: jax.Array, parameters: T) -> jax.Array:
    """Gives `root` the derivatives that follow from residual(root, parameters) = 0, elementwise."""
    return root


@implicit.defjvp
def _implicit_jvp(residual: Callable[..., jax.Array], primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    parameters = primals[1]
    root = implicit(residual, *primals)
    slope = jax.jvp(lambda x: residual(x, parameters), (root,), (jnp.ones_like(root),))[1]
    shift = jax.jvp(lambda p: residual(root, p), (parameters,), (tangents[1],))[1]
    return root, -shift / slope


def solve(
    residual: Callable[[jax.Array, T], jax.Array],
    parameters: T,
    start: Numeric,
    low: Numeric = -jnp.inf,
    high: Numeric = jnp.inf,
) -> jax.Array:
    """Finds elementwise roots of `residual(x, parameters)`, which rises with x. Differentiable in the parameters."""
    frozen = lax.stop_gradient(parameters)
    root = newton(
        lambda x: jax.jvp(lambda x: residual(x, frozen), (x,), (jnp.ones_like(x),)),
        *lax.stop_gradient((start, low, high)),
    )
    return implicit(residual, root, parameters)


def first_true(holds: Callable[[jax.Array], jax.Array], low: Numeric, high: Numeric) -> jax.Array:
    """Gives the least whole number in [low, high] at which a monotone predicate holds, or `high`. Elementwise."""

    def halve(bracket: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        low, high = bracket
        middle = low + (high - low) // 2
        does_hold = holds(middle)
        return jnp.where(does_hold | (low >= high), low, middle + 1), jnp.where(does_hold, middle, high)

    low, high = jnp.broadcast_arrays(low, high)
    return lax.while_loop(lambda bracket: jnp.any(bracket[0] < bracket[1]), halve, (low, high))[1]
