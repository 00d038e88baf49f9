"""A large chain in time, as jumps at a Poisson pace.

After any number of jumps, the least and the greatest value over the states enclose the value at all later ones. The
jumping stops once these meet, which takes some tens of the longest repair time, however far off the time is.
"""

import math
from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.arrays import Array, Numeric, State, epsilon, tiny
from robrel_jax.availability.chain import Chain, drift, moves_of, reachable
from robrel_jax.numerics.elementary import divide
from robrel_jax.numerics.indexing import gather_rows
from robrel_jax.numerics.special import log_poisson
from robrel_jax.runtime.stages import staged
from robrel_jax.runtime.tracers import without_gradient

WORK = 1e10  # jumps times moves times states, for one curve
_MOST_JUMPS = 1 << 18


def _reach(mean: Numeric) -> Numeric:
    """Gives the distance from its mean that a Poisson count passes with a chance under 1e-300."""
    return cast(Numeric, 38 * mean**0.5 + 500)


class _Jumped(NamedTuple):
    """Holds what the jumps have shown of the first state, and in `later` of all the states."""

    values: jax.Array  # after each jump that was made
    made: jax.Array
    later: jax.Array  # the least and the greatest of the unavailability, or of the chance of failing at a jump


def _jumped(
    to: jax.Array, chances: jax.Array, start: jax.Array, kept: jax.Array, first_failure: Array, needed: jax.Array
) -> _Jumped:
    """Makes jumps until the values of all the states meet. Only the `kept` states count.

    `start` holds what is averaged over the paths that have stayed among them.
    """
    most = int(min(_MOST_JUMPS, WORK / to.size))

    def later(values: jax.Array, surviving: jax.Array) -> jax.Array:
        ratios = divide(values, surviving)
        counted = kept & (surviving > 0)
        return jnp.stack([jnp.min(ratios, initial=1.0, where=counted), jnp.max(ratios, initial=0.0, where=counted)])

    def jump(values: jax.Array) -> jax.Array:
        return jnp.where(kept, values + drift(to, chances, values), 0.0)

    def advance(state: State) -> State:
        values, surviving, seen, count = state
        surviving = lax.cond(first_failure, jump, lambda same: same, surviving)
        return jump(values), surviving, seen.at[count].set(values[0]), count + 1

    def unfinished(state: State) -> jax.Array:
        low, high = later(*state[:2])
        apart = (high - low > epsilon() ** 0.6 * low) & (state[1][0] > epsilon())
        return jnp.logical_and(apart, state[3] < jnp.minimum(most, needed))

    first: State = jnp.where(kept, start, 0.0), 1.0 * kept, jnp.zeros(most + 1), jnp.asarray(0)
    values, surviving, seen, count = lax.while_loop(unfinished, advance, first)
    return _Jumped(
        jnp.where(first_failure, jnp.append(0.0, jnp.cumsum(seen)[:-1]), seen), count, later(values, surviving)
    )


def _after(jumped: _Jumped, first_failure: Array, mean: jax.Array) -> jax.Array:
    """Gives the two ends, after a Poisson number of jumps with this mean."""
    made, size = jumped.made, jumped.values.size
    failed, hazards = jumped.values[made], jumped.later[:, None]
    # Past this mean all the jumps are later ones, and the rest of the time is taken at their hazard.
    within = jnp.minimum(mean, made + 2 * _reach(1.0 * made) + 2000)
    longest = size + 2 * _reach(size) + 2000
    jumps = jnp.maximum(jnp.floor(without_gradient(within - _reach(within))), 0.0) + np.arange(
        math.ceil(2 * _reach(longest))
    )
    weights = jnp.exp(log_poisson(jumps, jnp.log(within + tiny() ** 0.5)))
    surviving = jnp.maximum(jumps - made, 0.0) * jnp.log1p(-jnp.where(first_failure, hazards, 0.0))
    beyond = jnp.where(first_failure, failed - (1 - failed) * jnp.expm1(surviving), hazards)
    known = jumped.values[jnp.minimum(jumps, size - 1).astype(int)]
    ends = jnp.where(jumps < made, known, beyond) @ weights / jnp.sum(weights)
    ends -= jnp.where(mean == 0, without_gradient(ends), 0.0)
    return jnp.where(first_failure, ends - (1 - ends) * jnp.expm1(jumped.later * (within - mean)), ends)


def _enclosed(chain: Chain, first_failure: Array, rates: jax.Array, times: jax.Array) -> jax.Array:
    moves = moves_of(chain)
    down = jnp.asarray(chain.down)
    table = moves.table(rates)
    # With time to spare in every state, the chain is not periodic, and no step cancels more than a digit.
    pace = without_gradient(1.1 * jnp.max(jnp.sum(table, axis=0)))
    falling = jnp.sum(jnp.where(gather_rows(down, moves.to), table, 0.0), axis=0) / pace
    kept = (jnp.arange(chain.states) & ~reachable(chain, without_gradient(rates[0])) == 0) & ~(first_failure & down)
    latest = without_gradient(pace * jnp.max(times))
    start = jnp.where(first_failure, falling, down)
    jumped = _jumped(moves.to, table / pace, start, kept, first_failure, latest + _reach(latest))
    ends = lax.map(partial(_after, jumped, first_failure), pace * times).T
    rounding = epsilon() * len(table) * (jumped.made + 1000)
    return cast(jax.Array, ends * (1 + rounding * np.array([[-1.0], [1.0]])))


@jax.custom_jvp
def _by_slopes(chain: Chain, first_failure: Array, rates: jax.Array, times: jax.Array) -> jax.Array:
    """Encloses the curve.

    JAX cannot run a loop of unknown length backwards, so slopes are found forwards, rate by rate.
    """
    return _enclosed(chain, first_failure, rates, times)


@_by_slopes.defjvp
def _by_slopes_jvp(primals: tuple[Chain, Array, jax.Array, jax.Array], tangents: State) -> tuple[jax.Array, jax.Array]:
    chain, first_failure, rates, times = primals

    def along(unit: jax.Array) -> tuple[jax.Array, jax.Array]:
        directions = unit[:-1].reshape(rates.shape), jnp.full(times.shape, unit[-1])
        return cast(
            tuple[jax.Array, jax.Array], jax.jvp(partial(_enclosed, chain, first_failure), (rates, times), directions)
        )

    values, slopes = lax.map(along, jnp.eye(rates.size + 1))
    return values[0], jnp.tensordot(tangents[2].ravel(), slopes[:-1], 1) + slopes[-1] * tangents[3]


@staged(hot=True)
def enclose_in_time(chain: Chain, first_failure: Array, rates: Array, times: Array) -> jax.Array:
    """Gives the unavailability at fixed rates, or the chance of a first failure, as [lower or upper end, time]."""
    return _by_slopes(chain, first_failure, jnp.asarray(rates), jnp.asarray(times))
