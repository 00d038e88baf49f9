"""A small chain in time. The matrix of one short step is a Poisson series with no negative term, and squaring it
doubles the step. So the work grows with the logarithm of the stiffness, and small chances keep their digits.
"""

import math
from functools import partial
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.arrays import Array, State, epsilon, tiny
from robrel_jax.runtime.tracers import without_gradient

_JUMPS, _TERMS = 1 / 16, 20  # the mean number of jumps in a step, and the most that the series allows
_LEFT_OUT = _JUMPS ** (_TERMS + 1) / math.factorial(_TERMS + 1)  # at most the chance of more
_MOST_DOUBLINGS = 80  # for a derivative, whose loop must have a fixed length


def _product(rows: jax.Array, matrix: jax.Array) -> jax.Array:
    # Under vmap, XLA would call a library for each tiny product.
    if len(matrix) <= 8:
        return cast(jax.Array, sum(rows[:, [k]] * matrix[k] for k in range(len(matrix))))
    return rows @ matrix


def _summing_to_one(rows: jax.Array) -> jax.Array:
    """Scales each row to a sum of 1. Otherwise the rounding of that sum would double with every squaring."""
    return rows / jnp.sum(rows, axis=1, keepdims=True)


def _pace(matrix: jax.Array) -> jax.Array:
    return without_gradient(jnp.maximum(jnp.max(jnp.sum(matrix, axis=1)), tiny() ** 0.25))


def _propagated(matrix: jax.Array, times: jax.Array, fixed_length: bool) -> jax.Array:
    size = len(matrix)
    pace = _pace(matrix)
    jump = (matrix + jnp.diag(pace - jnp.sum(matrix, axis=1))) / pace
    steps = times * (pace / _JUMPS)
    whole = jnp.floor(without_gradient(steps))
    # One array holds the matrix of a step, and beneath it the chances at each time.
    means = _JUMPS * jnp.append(jnp.ones(size), steps - whole)[:, None]
    first = jnp.asarray(np.eye(size)[np.append(np.arange(size), np.zeros(times.size, int))])

    def horner(series: jax.Array, term: Array) -> tuple[jax.Array, None]:
        return first + means / term * _product(series, jump), None

    def double(state: State) -> State:
        rows, left = state
        half = jnp.floor(left / 2)
        moving = jnp.append(jnp.ones(size, bool), left != 2 * half)
        return jnp.where(moving[:, None], _summing_to_one(_product(rows, rows[:size])), rows), half

    def unfinished(state: State) -> jax.Array:
        return jnp.any((state[1] > 0) & jnp.isfinite(state[1]))

    state: State = _summing_to_one(lax.scan(horner, first, np.arange(_TERMS, 0.0, -1))[0]), whole
    if fixed_length:
        state = lax.fori_loop(0, _MOST_DOUBLINGS, lambda _, current: double(current), state)
    else:
        state = lax.while_loop(unfinished, double, state)
    return jnp.where(state[1][:, None] == 0, state[0][size:], jnp.nan)


@jax.custom_jvp
def chances_in_time(matrix: jax.Array, times: jax.Array) -> jax.Array:
    """Gives the chances of [time, state], from the first state. `matrix` holds the rates between states."""
    return _propagated(matrix, times, False)


@chances_in_time.defjvp
def _chances_jvp(primals: State, tangents: State) -> tuple[jax.Array, jax.Array]:
    return cast(tuple[jax.Array, jax.Array], jax.jvp(partial(_propagated, fixed_length=True), primals, tangents))


def errors_in_time(matrix: jax.Array, times: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Gives for any sum of the chances at each time a bound on what the steps leave out, and its relative rounding."""
    steps = without_gradient(times) * (_pace(matrix) / _JUMPS)
    return 2 * _LEFT_OUT * steps, 4 * epsilon() * (_TERMS + jnp.log2(1 + steps))
