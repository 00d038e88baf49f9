"""Gauss rules for laws, from the recurrences of their orthogonal polynomials. The order is data, up to MOST_ORDER.

Arrays have the law on their last axis, so that many laws need no vmap, which is slow to trace through a loop.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.arrays import State, epsilon, tiny
from robrel_jax.numerics.elementary import divide
from robrel_jax.numerics.indexing import row_at

MOST_ORDER = 16
_DEGREES = np.arange(MOST_ORDER, dtype=np.int32)[:, None]
_HALVINGS, _POLISHES = 26, 8

Array = jax.Array


class Recurrence(NamedTuple):
    """Holds the recurrence of the monic polynomials, P[k + 1] = (x − centres[k]) P[k] − spreads[k] P[k − 1].

    The first spread is 0.
    """

    centres: Array
    spreads: Array


def _one_later(rows: Array) -> Array:
    return lax.pad(rows, jnp.zeros((), rows.dtype), [(1, -1, 0)] + [(0, 0, 0)] * (rows.ndim - 1))


def of_beta(a: Array, b: Array) -> Recurrence:
    """Gives a Beta law's recurrence, from the terms of Stieltjes' continued fraction, none of which is a difference."""
    k = 1.0 * _DEGREES[1:]
    total = a + b
    middle = total + (2 * k - 1)
    odd = jnp.concatenate([(a / total)[None], (a + k) / (total + 2 * k) * (total + (k - 1)) / middle])
    even = k / middle * (b + (k - 1)) / (total + (2 * k - 2))
    even = jnp.concatenate([jnp.zeros_like(odd[:1]), even])
    return Recurrence(odd + even, _one_later(odd) * even)


def _stored(rows: Array, row: Array, index: Array, axis: int = 0) -> Array:
    return jnp.asarray(lax.dynamic_update_index_in_dim(rows, row, index, axis, allow_negative_indices=False))


def _diagonal(matrices: Array, above: int = 0) -> Array:
    return jnp.sum(matrices * np.eye(len(matrices), k=above)[..., None], axis=1)


def _lanczos(values: Array, weights: Array, count: Array) -> State:
    """Runs Lanczos' recurrence on a law of weighted points.

    It gives each degree's centre, the next degree's spread, and the orthonormal polynomials and their slopes, each
    times the root of the weight.
    """

    def step(degree: Array, state: State) -> State:
        before, now, slope_before, slope, spread, terms, every, slopes = state
        centre = jnp.sum(values * now**2, axis=0)
        link = jnp.sqrt(spread)
        following = (values - centre) * now - link * before
        size = jnp.sum(following**2, axis=0) + tiny() ** 0.5
        scale = lax.rsqrt(size)
        following = scale * following
        steeper = scale * ((values - centre) * slope + now - link * slope_before)
        steeper = jnp.where(jnp.isfinite(steeper), steeper, 0.0)  # past the degrees that a law on few points has
        kept = _stored(every, following.T, degree + 1, 1), _stored(slopes, steeper.T, degree + 1, 1)
        return now, following, slope, steeper, size, _stored(terms, jnp.stack([centre, size]), degree), *kept

    first = jnp.sqrt(weights)
    zeros = jnp.zeros_like(values)
    points, laws = values.shape
    every = jnp.broadcast_to(first.T[:, None], (laws, MOST_ORDER + 1, points))
    start: State = zeros, first, zeros, zeros, jnp.ones(laws), jnp.ones((MOST_ORDER, 2, laws))
    *_, terms, every, slopes = lax.fori_loop(0, count, step, (*start, every, jnp.zeros_like(every)))
    return terms[:, 0], terms[:, 1], every, slopes


@jax.custom_jvp
def _of_points(values: Array, weights: Array, count: Array) -> State:
    return _lanczos(values, weights, count)[:2]


@_of_points.defjvp
def _of_points_jvp(primals: State, tangents: State) -> tuple[State, State]:
    # To first order the polynomials may be held, and only the law under their products changes.
    centres, sizes, every, slopes = _lanczos(*primals)
    moves = tangents[0].T[:, None]
    growths = (tangents[1] / (2 * primals[1])).T[:, None]
    half = jnp.einsum("lip,ljp->ijl", every, every * growths + slopes * moves)
    products = half + half.swapaxes(0, 1)
    squares, sums = _diagonal(products), jnp.sqrt(sizes) * _diagonal(products, 1)[:-1]  # those of the centres
    return (centres, sizes), (sums - _one_later(sums), sizes * (squares[1:] - squares[:-1]))


def of_points(values: Array, weights: Array, orders: Array) -> Recurrence:
    """Gives the recurrence of a law on weighted points, as far as rules of these orders need it."""
    centres, sizes = _of_points(values, weights + tiny() ** 0.6, jnp.max(orders))
    return Recurrence(centres, _one_later(sizes))


def _bracketed(recurrence: Recurrence, orders: Array) -> Array:
    """Finds the roots by bisection, since Sturm's sequence counts those below a point."""
    used = orders > _DEGREES
    reach = jnp.sqrt(recurrence.spreads)
    reach = reach + jnp.roll(reach * used, -1, axis=0)
    centres = jnp.where(used, recurrence.centres, recurrence.centres[0])
    terms = jnp.stack([*recurrence, used], axis=1)
    low = jnp.min(centres - reach * used, axis=0)
    high = jnp.max(centres + reach * used, axis=0)

    def halve(_: Array, state: State) -> State:
        x, step = state

        def pivot(degree: Array, last: State) -> State:
            centre, spread, counts = row_at(terms, degree)
            next_pivot = centre - x - spread / jnp.where(last[0] == 0, tiny(), last[0])
            return next_pivot, last[1] + counts * (next_pivot < 0)

        below = lax.fori_loop(0, jnp.max(orders), pivot, (jnp.ones_like(x), jnp.zeros_like(x)))[1]
        return x + jnp.where(below > _DEGREES * used, -step, step), step / 2

    start: State = jnp.broadcast_to((low + high) / 2, used.shape), (high - low) / 4
    return jnp.asarray(lax.fori_loop(0, _HALVINGS, halve, start)[0])


def _links(recurrence: Recurrence) -> Array:
    return jnp.sqrt(jnp.where(_DEGREES > 0, recurrence.spreads, 1.0))


def _polynomials(recurrence: Recurrence, orders: Array, x: Array) -> State:
    """Gives Newton's step towards a root of the polynomial of each law's order, and the orthonormal ones below it."""
    links = _links(recurrence)
    terms = jnp.stack([recurrence.centres, links, jnp.roll(links, -1, axis=0), orders > _DEGREES], axis=1)

    def step(degree: Array, state: State) -> State:
        # Each of these two is a polynomial and its slope.
        before, now, lower = state
        centre, link, size, used = row_at(terms, degree)
        following = ((x - centre) * now - link * before + jnp.stack([0 * x, now[0]])) / size
        return now, jnp.where(used, following, now), _stored(lower, jnp.where(used, now[0], 0), degree)

    zeros = jnp.zeros((2, *x.shape))
    start: State = zeros, zeros + np.array([1, 0])[:, None, None], jnp.zeros((MOST_ORDER, *x.shape))
    _, (value, slope), lower = lax.fori_loop(0, jnp.max(orders), step, start)
    return divide(value, slope), lower


@jax.custom_jvp
def _eigenpairs(recurrence: Recurrence, orders: Array) -> State:
    """Gives the eigenvalues of Jacobi's matrix, which are the nodes, and its unit eigenvectors as [degree, node].

    Those past a law's order are 0.
    """

    def polish(state: State) -> State:
        nodes, _, count = state
        step, lower = _polynomials(recurrence, orders, nodes)
        moving = jnp.any((jnp.abs(step) > 8 * epsilon() * jnp.abs(nodes)) & (orders > _DEGREES))
        return nodes - step, lower, jnp.where(moving, count + 1, _POLISHES)

    roots = _bracketed(recurrence, orders)
    start: State = roots, jnp.zeros((MOST_ORDER, *roots.shape)), jnp.asarray(0)
    nodes, lower, _ = lax.while_loop(lambda state: state[2] < _POLISHES, polish, start)
    return nodes, lower / jnp.sqrt(jnp.sum(lower**2, axis=0)) * (orders > _DEGREES)


@_eigenpairs.defjvp
def _eigenpairs_jvp(primals: tuple[Recurrence, Array], tangents: tuple[Recurrence, object]) -> tuple[State, State]:
    # The perturbation of a symmetric matrix, which spares differentiating the loops.
    nodes, vectors = _eigenpairs(*primals)
    change = tangents[0]
    shift = change.centres[0]  # which moves all nodes alike, and would only add rounding to the vectors
    links = (change.spreads / (2 * _links(primals[0])))[:, None]
    half = (change.centres - shift)[:, None] / 2 * vectors + links * _one_later(vectors)
    half = jnp.einsum("kil,kjl->ijl", vectors, half)
    moved = half + half.swapaxes(0, 1)
    turned = jnp.einsum("kil,ijl->kjl", vectors, moved * divide(1.0, nodes[None] - nodes[:, None]))
    return (nodes, vectors), (shift + _diagonal(moved), turned)


def gauss_rule(recurrence: Recurrence, orders: Array) -> tuple[Array, Array]:
    """Gives the nodes and the weights of each law's Gauss rule. Only the first `orders` of them count."""
    # A law whose variance is lost in rounding is its mean. More nodes would run together, and lose their weights.
    spread = recurrence.spreads[1] > epsilon() * recurrence.centres[0] ** 2
    nodes, vectors = _eigenpairs(recurrence, jnp.where(spread, orders, 1))
    weights = vectors[0] ** 2
    return nodes, weights / jnp.sum(weights, axis=0)
