"""Gauss rules for laws, from the recurrences of their orthogonal polynomials. The order is data, up to MOST_ORDER.

Arrays have the law on their last axis, so that many laws need no vmap, which is slow to trace through a loop.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.numerics.arrays import State, at_step, divide, tiny

MOST_ORDER = 16
_DEGREES = np.arange(MOST_ORDER, dtype=np.int32)[:, None]
_HALVINGS, _POLISHES = 26, 7

Array = jax.Array


class Recurrence(NamedTuple):
    """Of the monic polynomials: P[k + 1] = (x − centres[k]) P[k] − spreads[k] P[k − 1]. The first spread is 0."""

    centres: Array
    spreads: Array


def of_beta(a: Array, b: Array) -> Recurrence:
    """From the terms of Stieltjes' continued fraction, none of which is a difference."""
    k, total = 1.0 * _DEGREES[1:], a + b
    middle = total + (2 * k - 1)
    odd = jnp.concatenate([(a / total)[None], (a + k) / (total + 2 * k) * (total + (k - 1)) / middle])
    even = k / middle * (b + (k - 1)) / (total + (2 * k - 2))
    first = jnp.zeros_like(odd[:1])
    return Recurrence(odd + jnp.concatenate([first, even]), jnp.concatenate([first, odd[:-1] * even]))


def of_points(values: Array, weights: Array) -> Recurrence:
    def step(state: State, _: None) -> tuple[State, State]:
        before, now, spread = state
        centre = jnp.sum(values * now**2, axis=0)
        following = (values - centre) * now - jnp.sqrt(spread) * before
        size = jnp.sum(following**2, axis=0) + tiny() ** 0.5
        return (now, following / jnp.sqrt(size), size), (centre, spread)

    start: State = jnp.zeros_like(values), jnp.sqrt(weights + tiny() ** 0.6), jnp.ones(values.shape[1:])
    centres, spreads = lax.scan(step, start, length=MOST_ORDER)[1]
    return Recurrence(centres, spreads * (_DEGREES > 0))


def _bracketed(own: Recurrence, orders: Array) -> Array:
    """The roots by bisection, since Sturm's sequence counts those below a point."""
    used, reach = orders > _DEGREES, jnp.sqrt(own.spreads)
    reach = reach + jnp.roll(reach * used, -1, axis=0)
    centres, terms = jnp.where(used, own.centres, own.centres[0]), jnp.stack([*own, used], axis=1)
    low, high = jnp.min(centres - reach * used, axis=0), jnp.max(centres + reach * used, axis=0)

    def halve(_: Array, state: State) -> State:
        x, step = state

        def pivot(degree: Array, last: State) -> State:
            centre, spread, counts = at_step(terms, degree)
            found = centre - x - spread / jnp.where(last[0] == 0, tiny(), last[0])
            return found, last[1] + counts * (found < 0)

        below = lax.fori_loop(0, jnp.max(orders), pivot, (jnp.ones_like(x), jnp.zeros_like(x)))[1]
        return x + jnp.where(below > _DEGREES * used, -step, step), step / 2

    start: State = jnp.broadcast_to((low + high) / 2, used.shape), (high - low) / 4
    return jnp.asarray(lax.fori_loop(0, _HALVINGS, halve, start)[0])


def _links(own: Recurrence) -> Array:
    return jnp.sqrt(jnp.where(_DEGREES > 0, own.spreads, 1.0))


def _polynomials(own: Recurrence, orders: Array, x: Array) -> State:
    """Newton's step towards a root of that of each law's order, and the orthonormal ones below it."""
    links = _links(own)
    terms = jnp.stack([own.centres, links, jnp.roll(links, -1, axis=0), orders > _DEGREES], axis=1)

    def step(degree: Array, state: State) -> State:
        # Each of these two is a polynomial and its slope.
        (before, now, all_), (centre, link, size, used) = state, at_step(terms, degree)
        following = ((x - centre) * now - link * before + jnp.stack([0 * x, now[0]])) / size
        all_ = lax.dynamic_update_index_in_dim(
            all_, jnp.where(used, now[0], 0), degree, 0, allow_negative_indices=False
        )
        return now, jnp.where(used, following, now), all_

    zeros = jnp.zeros((2, *x.shape))
    start: State = zeros, zeros + np.array([1, 0])[:, None, None], jnp.zeros((MOST_ORDER, *x.shape))
    _, (value, slope), lower = lax.fori_loop(0, jnp.max(orders), step, start)
    return divide(value, slope), lower


@jax.custom_jvp
def _eigenpairs(own: Recurrence, orders: Array) -> State:
    """Of Jacobi's matrix: the nodes, and unit vectors as [degree, node]. Those past a law's order are 0."""

    def polish(_: Array, state: State) -> State:
        step, lower = _polynomials(own, orders, state[0])
        return state[0] - step, lower

    roots = _bracketed(own, orders)
    nodes, lower = lax.fori_loop(0, _POLISHES, polish, (roots, jnp.zeros((MOST_ORDER, *roots.shape))))
    return nodes, lower / jnp.sqrt(jnp.sum(lower**2, axis=0)) * (orders > _DEGREES)


@_eigenpairs.defjvp
def _eigenpairs_jvp(primals: tuple[Recurrence, Array], tangents: tuple[Recurrence, object]) -> tuple[State, State]:
    # The perturbation of a symmetric matrix, which spares differentiating the loops.
    (nodes, vectors), change = _eigenpairs(*primals), tangents[0]
    shift = change.centres[0]  # which moves all nodes alike, and would only add rounding to the vectors
    links = (change.spreads / (2 * _links(primals[0])))[:, None]
    half = (change.centres - shift)[:, None] / 2 * vectors + links * jnp.pad(vectors[:-1], ((1, 0), (0, 0), (0, 0)))
    half = jnp.einsum("kil,kjl->ijl", vectors, half)
    moved = half + half.swapaxes(0, 1)
    turned = jnp.einsum("kil,ijl->kjl", vectors, moved * divide(1.0, nodes[None] - nodes[:, None]))
    return (nodes, vectors), (shift + jnp.sum(moved * np.eye(MOST_ORDER)[..., None], axis=0), turned)


def gauss_rule(own: Recurrence, orders: Array) -> tuple[Array, Array]:
    """Nodes and weights, of which the first `orders` count."""
    nodes, vectors = _eigenpairs(own, orders)
    return nodes, vectors[0] ** 2
