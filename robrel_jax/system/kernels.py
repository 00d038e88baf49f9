"""Bounds on R(t) = Σ Φ(l) Π P(C_k = l_k), where each C_k is Beta-binomial.

Theorem 1 settles the prior means. Theorem 2 settles a strength where it applies, and the rest are searched jointly.
"""

import math
from functools import partial, reduce
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.conjugate.kernels import in_conflict, mean_bounds
from robrel_jax.numerics.arrays import Array, Numeric, State, divide, entry, epsilon, jitted, pytree
from robrel_jax.numerics.bounds import Bounds
from robrel_jax.numerics.loops import map_in_chunks
from robrel_jax.numerics.special import beta_binomial_pmf
from robrel_jax.optimise.search import Effort
from robrel_jax.optimise.strength import ONE_STRENGTH, minimise_over_strengths
from robrel_jax.priors.sets import Interval, PriorSet
from robrel_jax.structure.signature import Signature
from robrel_jax.system.evidence import Evidence

jax.tree_util.register_dataclass(Signature, data_fields=["probability", "complement"], meta_fields=["types"])


@pytree
class SystemBounds:
    """Arrays over the times, with a further axis over the signature's types where the quantity is a type's.

    Attributes:
        reliability: the probability that the system outlives each time. `argmin` and `argmax` are PriorSets.
        unreliability: the probability that it does not, computed from the failure counts and not as 1 − R.
        type_reliability: the probability that one component of each type outlives each time.
        imprecision: how far the system's reliability moves as each type alone goes from its worst prior to its
            best, averaged over the others being at their worst and at their best.
        conflict: where the tests contradict the prior.
    """

    reliability: Bounds
    unreliability: Bounds
    type_reliability: Bounds
    imprecision: Array
    conflict: Array


class Problem(NamedTuple):
    """One bound at one time. Every array runs over the types."""

    sign: Numeric  # +1 for the lower bound on reliability
    mean: jax.Array
    strength: Interval
    survivors: jax.Array
    failures: jax.Array


def _working(sizes: tuple[int, ...], problem: Problem, strength: jax.Array) -> list[jax.Array]:
    """For each type, the distribution of the number of its components that work."""
    return [
        beta_binomial_pmf(
            size,
            problem.survivors[k] + strength[k] * problem.mean[k],
            problem.failures[k] + strength[k] * (1 - problem.mean[k]),
            problem.mean[k],
        )
        for k, size in enumerate(sizes)
    ]


def _contract(table: jax.Array, working: list[jax.Array]) -> jax.Array:
    """Σ table × Π working, over the last axes of the table. Two matrix products cost less than one for each type."""
    half = len(working) // 2
    first, second = (reduce(jnp.kron, part, jnp.ones(1)) for part in (working[:half], working[half:]))
    return table.reshape(*table.shape[: -len(working)], first.size, second.size) @ second @ first


def _unsettled(sizes: tuple[int, ...], problem: Problem) -> tuple[Interval, jax.Array]:
    """The strengths left to search, and whether any is. An interval shrinks to one end where Theorem 2 applies."""
    others = np.array(sizes) - 1
    expected = problem.mean * (problem.survivors + problem.failures + others)
    rises, falls = expected >= problem.survivors + others, expected <= problem.survivors
    weakest = jnp.where(problem.sign > 0, rises, falls)
    strongest = jnp.where(problem.sign > 0, falls, rises) & ~weakest
    low, high = problem.strength.lower, problem.strength.upper
    return Interval(jnp.where(strongest, high, low), jnp.where(weakest, low, high)), ~jnp.all(weakest | strongest)


def _search(tables: jax.Array, sizes: tuple[int, ...], problem: Problem, box: Interval) -> tuple[jax.Array, ...]:
    # Search whichever of R and 1 − R is the smaller, so that both keep their digits.
    reliable = _contract(tables[0], _working(sizes, problem, box.upper)) > 0.5

    table = jnp.where(reliable, -tables[1], tables[0]) * problem.sign

    def objective(strength: jax.Array) -> jax.Array:
        return _contract(table, _working(sizes, problem, strength))

    knee = 0.3 * jnp.where((tested := problem.survivors + problem.failures) > 0, jnp.minimum(tested, 1.0), 1.0)
    several = Effort(points=2 * len(sizes), starts=2, max_steps=200, smooth=True, rounds=8, memory=4)
    found = minimise_over_strengths(objective, box, knee, ONE_STRENGTH if len(sizes) == 1 else several)
    return found.point, found.error, found.converged


def _extreme_strengths(
    tables: jax.Array, sizes: tuple[int, ...], problems: Problem, chunk: int
) -> tuple[jax.Array, ...]:
    """For a vector of problems. Those that need a search go into chunks together, and the other chunks skip it."""
    boxes, open_ = jax.vmap(partial(_unsettled, sizes))(problems)
    order, count = jnp.argsort(~open_), open_.size
    index = order[np.minimum(np.arange(-(-count // chunk) * chunk), count - 1)].reshape(-1, chunk)

    def settled(_: Problem, box: Interval) -> tuple[jax.Array, ...]:
        return box.lower, jnp.zeros(chunk), jnp.ones(chunk, dtype=bool)

    def some(item: tuple[jax.Array, Problem, Interval]) -> tuple[jax.Array, ...]:
        search = jax.vmap(partial(_search, tables, sizes))
        return cast(State, lax.cond(jnp.any(item[0]), search, settled, *item[1:]))

    found = lax.map(some, entry((open_, problems, boxes), index))
    return cast(State, jax.tree.map(lambda leaf: leaf.reshape(index.size, *leaf.shape[2:])[jnp.argsort(order)], found))


def _imprecision(tables: jax.Array, values: jax.Array, working: list[jax.Array]) -> jax.Array:
    """R is linear in each type's distribution, so its gradient there gives every one-type swing at once."""
    weights = jnp.where(jnp.mean(values[:, 0]) > 0.5, np.array([0.0, -1.0]), np.array([1.0, 0.0]))
    slopes = jax.vmap(jax.grad(lambda one: weights @ _contract(tables, one)))(working)
    swings = [jnp.mean(slope, axis=0) @ (ends[1] - ends[0]) for slope, ends in zip(slopes, working, strict=True)]
    return jnp.maximum(jnp.stack(swings), 0.0)


def _type_bounds(evidence: Evidence) -> Bounds:
    low = mean_bounds(evidence.survivors.lower, evidence.survivors.lower + evidence.failures.lower, evidence.prior)
    high = mean_bounds(evidence.survivors.upper, evidence.survivors.upper + evidence.failures.upper, evidence.prior)
    return Bounds(low.lower, high.upper, low.argmin, high.argmax)


def conflicts(evidence: Evidence) -> Array:
    """Conflict whatever became of the censored units."""
    size = evidence.survivors.lower + evidence.failures.lower
    nearest = jnp.clip(size * evidence.prior.mean.lower, evidence.survivors.lower, evidence.survivors.upper)
    return in_conflict(nearest, size, evidence.prior)


@jitted("approximate")
def system_bounds(signature: Signature, evidence: Evidence, approximate: bool = False) -> SystemBounds:
    tables, sizes = jnp.stack([signature.probability, signature.complement]), signature.sizes

    def both(ends: Interval) -> jax.Array:
        return jnp.stack([ends.lower, ends.upper], axis=1)

    def at_one_time(item: tuple[Problem, jax.Array]) -> tuple[jax.Array, jax.Array]:
        working = jax.vmap(partial(_working, sizes))(*item)
        values = jax.vmap(partial(_contract, tables))(working)
        return jnp.minimum(values, 1.0), _imprecision(tables, values, working)

    count, footprint = len(evidence.survivors.lower), math.prod(tables.shape[1:-1]) + sum(sizes)
    problems = Problem(  # as [time, side]
        jnp.tile(np.array([1.0, -1.0]), (count, 1)),
        both(evidence.prior.mean),
        jax.tree.map(lambda end: both(Interval(end, end)), evidence.prior.strength),
        both(evidence.survivors),
        both(evidence.failures),
    )
    flat = jax.tree.map(lambda leaf: jnp.reshape(leaf, (2 * count, *leaf.shape[2:])), problems)
    # A chunk's search lasts as long as its slowest, so chunks are small.
    found = _extreme_strengths(tables, sizes, flat, max(1, min(16, 2 * count, 2**16 // footprint)))
    strengths, errors, converged = (part.reshape(count, 2, *part.shape[1:]) for part in found)
    values, imprecision = map_in_chunks(at_one_time, (problems, strengths), max(1, min(512, 2**20 // footprint)))
    errors = errors[..., None] + (4 + sum(sizes)) * epsilon() * lax.stop_gradient(values)
    worst = PriorSet(evidence.prior.mean.lower, strengths[:, 0])
    best = PriorSet(evidence.prior.mean.upper, strengths[:, 1])
    status = converged.all(axis=1), "approximate" if approximate else "optimised"
    types = _type_bounds(evidence)
    return SystemBounds(
        Bounds(values[:, 0, 0], values[:, 1, 0], worst, best, errors[:, 0, 0], errors[:, 1, 0], *status),
        Bounds(values[:, 1, 1], values[:, 0, 1], best, worst, errors[:, 1, 1], errors[:, 0, 1], *status),
        Bounds(types.lower, types.upper, types.argmin, types.argmax, method="approximate" if approximate else "exact"),
        imprecision,
        conflicts(evidence),
    )


def imprecision_shares(imprecision: Array) -> jax.Array:
    """Each type's share, pooled over the times."""
    return divide(jnp.sum(imprecision, axis=0), jnp.sum(imprecision))


def first_crossing(times: Array, reliability: Bounds, level: Numeric) -> Bounds:
    """Both bounds on R are step functions. Given them just after every step, this finds when each reaches `level`."""
    lower, upper = (
        jnp.min(jnp.where(curve <= jnp.asarray(level)[..., None], times, jnp.inf), axis=-1)
        for curve in (reliability.lower, reliability.upper)
    )
    return Bounds(lower, upper, converged=jnp.all(reliability.converged), method=reliability.method)


def just_after(times: Array) -> Array:
    return times * (1 + 2 * epsilon()) + epsilon() ** 4
