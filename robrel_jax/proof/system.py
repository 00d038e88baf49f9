"""Enclosures of a system's reliability.

Over an interval of strengths, a type's Beta-binomial probabilities are a rational Bézier curve. The signature,
contracted with each type's control points, gives a net whose least entry is a bound and whose corners are attained.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.nn import sigmoid

from robrel_jax.arrays import Array, Numeric, State, entry, tiny
from robrel_jax.numerics.elementary import divide
from robrel_jax.priors.sets import Interval
from robrel_jax.proof.branching import SIGNS, Least, Seen, Work, least
from robrel_jax.runtime.padding import padded_size
from robrel_jax.runtime.stages import staged
from robrel_jax.structure.chain import Chain
from robrel_jax.structure.signature import Signature
from robrel_jax.system.evidence import Evidence

_MOST_BOXES = 2000  # for one bound
_WORK = 2 * 10**11  # multiplications, for all bounds


class Types(NamedTuple):
    """Holds arrays whose last axis runs over the types."""

    mean: Array
    survivors: Array
    failures: Array


class Curve(NamedTuple):
    """Holds arrays of [side, time]; the prior has the types as well."""

    outer: np.ndarray
    attained: np.ndarray
    means: np.ndarray
    strengths: np.ndarray


def control_points(size: int, of_type: Types, low: Numeric, high: Numeric) -> jax.Array:
    """Gives one type's control points, as [point, number working].

    Components are drawn in turn from Pólya's urn, each at either end of the interval. Point j is the mixture of the
    ways in which j of them take the high end, so every number on the way is a probability.
    """
    working = np.arange(size + 1)
    ends = jnp.stack([low, high])[:, None]

    def draw(state: State, drawn: jax.Array) -> tuple[State, None]:
        points, log_weights = state
        total = of_type.survivors + of_type.failures + drawn + ends
        works = divide(of_type.survivors + working + ends * of_type.mean, total, of_type.mean)
        fails = divide(of_type.failures + (drawn - working) + ends * (1 - of_type.mean), total, 1 - of_type.mean)
        stays, moves = points * fails[:, None] + jnp.roll(points * works[:, None], 1, axis=-1)
        at_low, at_high = log_weights + jnp.log(jnp.maximum(total, tiny()))
        at_high = jnp.roll(at_high, 1)
        odds = jnp.where(working <= drawn + 1, at_high - at_low, 0.0)[:, None]
        return (
            sigmoid(-odds) * stays + sigmoid(odds) * jnp.roll(moves, 1, axis=0),
            jnp.logaddexp(at_low, at_high),
        ), None

    start: State = (
        jnp.zeros((size + 1, size + 1)).at[0, 0].set(1.0),
        jnp.where(working == 0, 0.0, -jnp.inf).astype(float),
    )
    return lax.scan(draw, start, jnp.arange(size))[0][0]


@staged(hot=True)
def enclose(tables: Array, nodes: Array, weights: Array, types: Types, boxes: Interval) -> Seen:
    """Encloses the least of Σ weights × the chance of going from a node to each one below.

    `tables` is that of one run.
    """
    sizes = [length - 1 for length in tables.shape[2:]]

    def of_box(node: Array, weights: Array, types: Types, box: Interval) -> Seen:
        net = jnp.tensordot(weights, jnp.asarray(tables)[node], 1)
        for k, size in enumerate(sizes):
            net = jnp.tensordot(net, control_points(size, entry(types, k), box.lower[k], box.upper[k]), (0, 1))
        corners = net[tuple(slice(None, None, size) for size in sizes)]
        highs = jnp.stack(jnp.unravel_index(jnp.argmin(corners), corners.shape))
        at_ends = [jnp.min(jnp.moveaxis(net, k, 0)[::size]) for k, size in enumerate(sizes)]
        # Where no one strength is to blame, the widest is cut.
        width = jnp.log1p((box.upper - box.lower) / (box.lower + types.survivors + types.failures + 1))
        smear = jnp.stack(at_ends) - net.min() + 1e-6 * (corners.min() - net.min()) * width * (np.array(sizes) > 1)
        return Seen(net.min(), corners.min(), jnp.where(highs > 0, box.upper, box.lower), smear)

    return jax.vmap(of_box)(nodes, weights, types, boxes)


def _of_run(tables: np.ndarray, weights: np.ndarray, types: Types, boxes: Interval, tolerance: float) -> Least:
    """Encloses each problem at each node above the run. `weights` is [problem, node below]."""
    width = len(tables)
    lengths = np.array(tables.shape[2:])
    problem, node = np.divmod(np.arange(len(weights) * width), width)
    cost = int(lengths.prod() * lengths.sum() + (lengths**3).sum())
    held = tables[0].size + int((lengths**2).sum())
    most = int(np.clip(_WORK // (cost * problem.size), 2, _MOST_BOXES))
    work = Work(most, min(256, padded_size(max(2**19 // held, 1), 1)), 2)

    def enclose_chunk(owners: np.ndarray, boxes: Interval) -> Seen:
        return enclose(tables, node[owners], weights[problem[owners]], entry(types, problem[owners]), boxes)

    minimum = least(
        enclose_chunk, entry(boxes, problem), np.asarray(types.survivors + types.failures + 1)[problem], tolerance, work
    )
    return Least(*(part.reshape(-1, width, *part.shape[1:]) for part in minimum))


def _upwards(chain: Chain, bottom: np.ndarray, types: Types, boxes: Interval, tolerance: float) -> Least:
    """Sweeps up the chain, and lets each node take its own strengths.

    The point holds those of the node that depends on them most.
    """
    values = np.pad(bottom, ((0, 0), (0, chain.links[0].tables.shape[1] - 2)))
    point = np.array(boxes.lower)
    for group, run in chain.order:
        tables, run_types = chain.links[group].tables[run], chain.links[group].types[run]
        run_evidence, box = jax.tree.map(partial(np.take, indices=run_types, axis=1), (types, boxes))
        minimum = _of_run(tables, values, run_evidence, box, tolerance)
        flat = tables.reshape(*tables.shape[:2], -1)
        chief = np.argmax(np.abs(values @ (flat[..., -1] - flat[..., 0]).T), axis=1)
        values = minimum.outer
        point[:, run_types] = minimum.point[np.arange(len(point)), chief]
    return Least(values[:, 0], values[:, 0], point)


def _least(signature: Signature | Chain, bottom: np.ndarray, types: Types, boxes: Interval, tolerance: float) -> Least:
    """Encloses the least weighted sum of failure and success. `bottom` holds the two weights."""
    if isinstance(signature, Signature):
        minimum = _of_run(
            np.stack([signature.complement, signature.probability])[None], bottom, types, boxes, tolerance
        )
        return Least(*(part[:, 0] for part in minimum))
    minimum = _upwards(signature, bottom, types, boxes, tolerance / len(signature.order))
    return minimum._replace(
        attained=_upwards(signature, bottom, types, Interval(minimum.point, minimum.point), 0.0).outer
    )


def curve(signature: Signature | Chain, evidence: Evidence, fails: bool, tolerance: float) -> Curve:
    """Encloses the chance that the system works, or that it `fails`, at each time of the evidence."""
    count = len(evidence.survivors.lower)

    def by_side(ends: Interval) -> np.ndarray:
        return np.concatenate([ends.upper, ends.lower] if fails else [ends.lower, ends.upper])

    types = Types(*map(by_side, (evidence.prior.mean, evidence.survivors, evidence.failures)))
    boxes = jax.tree.map(lambda end: np.tile(end, (2, 1)), evidence.prior.strength)
    bottom = np.repeat(SIGNS, count)[:, None] * np.array([fails, not fails])
    # Evidence changes only in steps, so few of the times differ.
    table = np.hstack(jax.tree.leaves((bottom, types, boxes)))
    _, firsts, twins = np.unique(table, axis=0, return_index=True, return_inverse=True)
    minimum = entry(_least(signature, *entry((bottom, types, boxes), firsts), tolerance), twins.reshape(2, count))
    signs = SIGNS[:, None]
    return Curve(
        signs * minimum.outer, signs * minimum.attained, np.reshape(types.mean, minimum.point.shape), minimum.point
    )
