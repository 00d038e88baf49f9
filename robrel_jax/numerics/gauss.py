"""Gauss rules for a law, from the recurrence of its orthogonal polynomials. The order is data, up to MOST_ORDER."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.numerics.arrays import State, divide, frozen, tiny

MOST_ORDER = 16
_DEGREES = np.arange(MOST_ORDER, dtype=np.int32)
_HALVINGS, _POLISHES = 28, 5

Array = jax.Array


class Recurrence(NamedTuple):
    """Of the monic polynomials: P[k + 1] = (x − centres[k]) P[k] − spreads[k] P[k − 1]. The first spread is 0."""

    centres: Array
    spreads: Array


def of_beta(a: Array, b: Array) -> Recurrence:
    """From the terms of Stieltjes' continued fraction, none of which is a difference."""
    k, total = _DEGREES, a + b
    odd = (a + k) / (total + 2 * k) * jnp.where(k > 0, (total + (k - 1)) / (total + np.maximum(2 * k - 1, 1)), 1.0)
    even = k / (total + np.maximum(2 * k - 1, 1)) * (b + np.maximum(k - 1, 0)) / (total + np.maximum(2 * k - 2, 0))
    return Recurrence(odd + even, jnp.roll(odd, 1) * even)


def of_points(values: Array, weights: Array) -> Recurrence:
    def step(state: State, _: None) -> tuple[State, State]:
        before, now, spread = state
        centre = jnp.sum(values * now**2)
        following = (values - centre) * now - jnp.sqrt(spread) * before
        size = jnp.sum(following**2) + tiny() ** 0.5
        return (now, following / jnp.sqrt(size), size), (centre, spread)

    start: State = jnp.zeros_like(values), jnp.sqrt(weights + tiny() ** 0.6), jnp.ones(())
    centres, spreads = lax.scan(step, start, length=MOST_ORDER)[1]
    return Recurrence(centres, spreads * (_DEGREES > 0))


def _bracketed(own: Recurrence, order: Array) -> Array:
    """The roots by bisection, since Sturm's sequence counts those below a point."""
    used, reach = order > _DEGREES, jnp.sqrt(own.spreads)
    reach = reach + jnp.roll(reach * used, -1)
    low, high = (
        f(own.centres + sign * reach, where=used, initial=own.centres[0]) for f, sign in ((jnp.min, -1), (jnp.max, 1))
    )

    def halve(x: Array, step: Array) -> tuple[Array, None]:
        def pivot(last: Array, terms: State) -> tuple[Array, Array]:
            found = terms[0] - x - terms[1] / jnp.where(last == 0, tiny(), last)
            return found, found < 0

        below = used @ (1.0 * lax.scan(pivot, jnp.ones_like(x), (*own,))[1])
        return x + jnp.where(below > _DEGREES * used, -step, step), None

    return lax.scan(halve, jnp.full(MOST_ORDER, (low + high) / 2), (high - low) * 0.5 ** np.arange(2, _HALVINGS))[0]


def _polynomials(own: Recurrence, order: Array, x: Array) -> State:
    """Newton's step towards a root of that of this order, and Christoffel's weight."""

    def step(state: State, terms: State) -> tuple[State, None]:
        (before, now, slope_before, slope, squares), (centre, link, size, used) = state, terms
        following = ((x - centre) * now - link * before) / size
        slope_following = (now + (x - centre) * slope - link * slope_before) / size
        new = now, following, slope, slope_following, squares + now**2
        return tuple(jnp.where(used, one, old) for one, old in zip(new, state, strict=True)), None

    links = jnp.sqrt(jnp.where(_DEGREES > 0, own.spreads, 1.0))
    terms: State = own.centres, links, jnp.roll(links, -1), jnp.asarray(order > _DEGREES)
    start: State = tuple(jnp.full_like(x, first) for first in (0, 1, 0, 0, 0))
    _, value, _, slope, squares = lax.scan(step, start, terms)[0]
    return divide(value, frozen(slope)), 1 / squares


def gauss_rule(own: Recurrence, order: Array) -> tuple[Array, Array]:
    """Nodes and weights, of which the first `order` count. The last of Newton's steps carries the derivative."""
    fixed = frozen(own)
    roots = lax.fori_loop(0, _POLISHES, lambda _, x: x - _polynomials(fixed, order, x)[0], _bracketed(fixed, order))
    nodes = roots - _polynomials(own, order, roots)[0]
    return nodes, _polynomials(own, order, nodes)[1]
