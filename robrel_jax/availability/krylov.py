"""The linear systems of a large chain, by BiCGSTAB. One solve gives some eight digits of the largest entries, so each
is repeated on what it leaves, until the rare states have their digits too.
"""

from collections.abc import Callable
from typing import cast

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.sparse.linalg import bicgstab

from robrel_jax.arrays import State, epsilon
from robrel_jax.availability.chain import drift
from robrel_jax.numerics.elementary import divide

Linear = Callable[[jax.Array], jax.Array]

_STEPS, _MOST_ROUNDS, _ROUNDS_FOR_SLOPES = 200, 20, 4


def _roughly(operator: Linear, target: jax.Array, enough: float = 0.0) -> jax.Array:
    """Solves a linear system once, by BiCGSTAB. It stops sooner if the residual is under `enough`."""
    size = jnp.max(jnp.abs(target))
    tolerance = jnp.maximum(epsilon() ** 0.5, divide(enough, size * jnp.linalg.norm(divide(target, size))))
    solution = size * bicgstab(operator, divide(target, size), tol=tolerance, maxiter=_STEPS)[0]
    return jnp.where(jnp.all(jnp.isfinite(solution)), solution, target)


def _holding_times(table: jax.Array) -> jax.Array:
    return divide(1.0, jnp.sum(table, axis=0))


def _levelling(to: jax.Array, table: jax.Array) -> Linear:
    """Gives the operator that says what values take from each state's reward, beyond what they take from the first's.

    The values are in units of each state's holding time.
    """
    times = _holding_times(table)

    def taken(values: jax.Array) -> jax.Array:
        change = drift(to, table, values * times)
        return change[0] - change

    return taken


def rough_values(to: jax.Array, table: jax.Array, reward: jax.Array) -> jax.Array:
    """Gives values h with which reward + Q h is nearly the same in every state."""
    return _roughly(_levelling(to, table), reward - reward[0]) * _holding_times(table)


def relative_values(to: jax.Array, table: jax.Array, reward: jax.Array) -> jax.Array:
    """Gives the values of `rough_values`, refined, as a linear function of the reward that JAX can transpose."""
    levelling = _levelling(to, table)

    def solve(operator: Linear, target: jax.Array) -> jax.Array:
        def refine(_: jax.Array, state: State) -> State:
            step = _roughly(operator, state[1])
            return state[0] + step, state[1] - operator(step)

        return cast(jax.Array, lax.fori_loop(0, _ROUNDS_FOR_SLOPES, refine, (jnp.zeros_like(target), target))[0])

    def pinned(values: jax.Array) -> jax.Array:
        return levelling(values).at[0].add(values[0])

    return cast(jax.Array, lax.custom_linear_solve(pinned, reward - reward[0], solve, solve) * _holding_times(table))


def distribution(to: jax.Array, table: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Gives the long-run distribution, and whether the flows into and out of every state balance, however small they
    are.
    """
    times = _holding_times(table)
    first = jnp.arange(to.shape[1]) == 0
    tolerance = epsilon() ** 0.7

    def balanced(chances: jax.Array) -> jax.Array:
        inflow = jnp.zeros_like(chances).at[to].add(table * chances, mode="promise_in_bounds")
        return jnp.where(times > 0, inflow * times, chances)

    def smoothed(chances: jax.Array, rounds: jax.Array) -> jax.Array:
        """Takes half steps.

        The first round takes enough to reach every state, so each chance gets its order of magnitude.
        """
        spread = lax.fori_loop(
            0,
            jnp.where(rounds, 4, to.shape[1].bit_length()),
            lambda _, current: (current + balanced(current)) / 2,
            chances,
        )
        return cast(jax.Array, spread / jnp.sum(spread))

    def imbalance(chances: jax.Array, factors: jax.Array) -> jax.Array:
        return factors - divide(balanced(chances * factors), chances, factors)

    def improve(state: State) -> State:
        chances, _, rounds = state
        chances, ones = smoothed(chances, rounds), jnp.ones_like(chances)

        def operator(factors: jax.Array) -> jax.Array:
            """Gives the imbalance with the total fixed. A state that cannot be reached stays as it is."""
            return imbalance(chances, factors) + jnp.where(chances > 0, factors @ chances, factors)

        factors = 1 + _roughly(operator, -imbalance(chances, ones), tolerance / 4)
        chances = chances * jnp.maximum(factors, epsilon() ** 0.5)
        worst = jnp.max(jnp.where(chances > 1e-280, jnp.abs(imbalance(chances, ones)), 0.0))
        return chances / jnp.sum(chances), worst < tolerance, rounds + 1

    start: State = 1.0 * first, jnp.asarray(False), jnp.asarray(0)
    final = lax.while_loop(lambda state: ~state[1] & (state[2] < _MOST_ROUNDS), improve, start)
    return final[0], final[1]
