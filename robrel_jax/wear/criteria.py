"""The cost of replacing a system at an age T, or on failure if that comes first, for each unit of time.

Up to T the expected cost is c = planned R(T) + failure (1 − R(T)), and the expected time is A = ∫ R from now to T.

A new system is followed by like ones for ever, so its cost rate is c / A.

A running system is followed by new ones, whose least cost rate g, under the same prior, is what a further unit of time
is worth. Its past age is sunk, and its best age makes c − g A least. Over its mean remaining life M, which is the same
for every T, that comes to the rate (c + g (M − A)) / M.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from robrel_jax.arrays import Array, Numeric, pytree, tiny
from robrel_jax.numerics.peak import least_between
from robrel_jax.wear.integrals import AgeWeights, Cycles, Quadrature, cycles_of


@pytree
class Costs:
    """Holds the whole cost of replacing the system as `planned`, and after a `failure`."""

    planned: Numeric
    failure: Numeric


class Successors(NamedTuple):
    """Describes the new systems that follow a running one.

    Each is replaced at the best of some ages, which are even in v.
    """

    quadrature: Quadrature
    ages: AgeWeights


def expected_cost(costs: Costs, fails: Array) -> jax.Array:
    """Gives c, from the chance that the system fails before it is replaced."""
    return jnp.add(costs.planned, (costs.failure - costs.planned) * fails)


def rate_of_new(costs: Costs, cycles: Cycles) -> jax.Array:
    """Gives c / A."""
    return expected_cost(costs, cycles.fails) / jnp.maximum(cycles.length, tiny() ** 0.5)


def rate_of_running(costs: Costs, cycles: Cycles, least_rate_of_new: Array) -> jax.Array:
    """Gives (c + g (M − A)) / M."""
    share_left = 1 - cycles.length * cycles.inverse_life
    return expected_cost(costs, cycles.fails) * cycles.inverse_life + least_rate_of_new * share_left


def least_rate_of_new(costs: Costs, successors: Successors, chances: Array) -> jax.Array:
    """Gives g, from a new system's chances of [works or fails, time]. Running to failure is among its choices."""
    cycles = cycles_of(successors.quadrature, successors.ages, chances)
    log_rates = jnp.log(jnp.maximum(rate_of_new(costs, cycles), tiny()))
    return jnp.minimum(jnp.exp(least_between(log_rates)), costs.failure * cycles.inverse_life)


def rounded_down(ages: Array) -> jax.Array:
    """Rounds ages down to three digits."""
    power = jnp.floor(jnp.log10(jnp.maximum(ages, tiny() ** 0.5))) - 2
    # Only whole powers of ten are used, since those are exact.
    multiplier = jnp.round(10.0 ** jnp.maximum(-power, 0))
    divisor = jnp.round(10.0 ** jnp.maximum(power, 0))
    return jnp.floor(ages * multiplier / divisor) * divisor / multiplier
