"""Outer bounds on the first failure of independent blocks in series, at fixed rates, with no joint chain.

Let U(t) be a block's unavailability, ν(t) its frequency of failure, M the integral of ν, and Λ the sum of its failure
rates. W = ν + Λ U is the mean rate of the events after which it is down. Both U and W rise with time, so their values
on a grid enclose every integral. For the chance F of a first failure:

- F ≤ M. And the hazard lies between W(0) and W(t), since having survived speaks for a better state (Harris).
- M ≤ F × (1 + the failures that follow the first). Those are at most Λ t. They are also at most M + Λ τ, where τ is
  the mean time until every component has failed or been mended once more, after which the past is forgotten.
- A new system is better than a used one, so its chance of surviving k spells is at most the kth power of that of one.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax.arrays import epsilon, tiny
from robrel_jax.availability.figures import reciprocal
from robrel_jax.numerics.elementary import divide
from robrel_jax.runtime.loops import map_chunks

_SPELLS = 256


def rounding() -> float:
    """Gives an allowance, as a share of what is summed."""
    return min(4096 * epsilon(), 1e-5)


class Blocks(NamedTuple):
    """Holds what the enclosures need to know of each block."""

    grid: jax.Array  # times, from 0
    down: jax.Array  # [time, block], with the long run last
    frequency: jax.Array
    total: jax.Array  # Λ
    memory: jax.Array  # τ


def _hazards(blocks: Blocks) -> tuple[jax.Array, jax.Array]:
    """Gives for each cell of the grid the least ν, the greatest ν and the greatest W, and their integrals up to its
    start.
    """
    down, frequency = blocks.down, blocks.frequency
    slack = blocks.total * (jnp.abs(down[1:] - down[:-1]) + rounding() * down[1:])
    greatest = frequency[1:] + blocks.total * down[1:]
    rates = jnp.stack([jnp.maximum(frequency[:-1] - slack, 0.0), frequency[1:] + slack, greatest], axis=1)
    integrals = jnp.cumsum(rates[:-1] * jnp.diff(blocks.grid)[:, None, None], axis=0)
    return rates, jnp.concatenate([jnp.zeros_like(rates[:1]), integrals])


def enclose_first_failure(blocks: Blocks, times: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Gives the ends of the mean time to failure, and those of the unreliability as [end, time]."""
    rates, integrals = _hazards(blocks)
    grid = blocks.grid
    total = blocks.total
    at_once = blocks.frequency[0]
    outward = 1 + rounding() * np.array([-1.0, 1.0])

    def exponents(time: jax.Array) -> jax.Array:
        """Gives the ends of −log R."""
        cell = jnp.sum(grid <= time) - 1
        fewest, most, events = integrals[cell] + rates[cell] * (time - grid[cell])
        repeats = jnp.clip(total * time - fewest, 0.0, total * blocks.memory)
        down = -jnp.log1p(-blocks.down[cell] * outward[0])
        low = jnp.maximum(jnp.maximum(at_once * time, jnp.log1p(fewest / (1 + repeats))), down)
        high = jnp.where(most < 1, jnp.minimum(events, -jnp.log1p(-jnp.where(most < 1, most, 0.0))), events)
        return jnp.stack([jnp.sum(low) * outward[0], jnp.sum(high) * outward[1]])

    # No spell of work is longer on average than the first.
    down, frequency = blocks.down[-1], blocks.frequency[-1]
    endings = jnp.sum((frequency + rounding() * total * down) / jnp.maximum(1 - down * outward[1], tiny() ** 0.25))
    spells = jnp.geomspace(grid[1], grid[-1] + divide(30.0, endings), _SPELLS)
    enclosures = map_chunks(jax.vmap(exponents), jnp.append(spells, times), 512)
    low, high = enclosures[:_SPELLS].T
    least, most = enclosures[_SPELLS:].T
    lengths = jnp.diff(spells, prepend=0.0)

    shortest = jnp.maximum(reciprocal(endings), jnp.exp(-high) @ lengths)
    worked = jnp.cumsum(jnp.exp(-jnp.append(0.0, low[:-1])) * lengths)
    longest = reciprocal(jnp.maximum(jnp.max(-jnp.expm1(-low) / worked), jnp.sum(at_once)))
    least = jnp.maximum(least, jnp.max(jnp.floor(times[:, None] / spells) * low, axis=1))
    return jnp.stack([shortest, longest]) * outward, -jnp.expm1(-jnp.stack([least, most]))
