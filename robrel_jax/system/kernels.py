"""Bounds on R(t) = Σ Φ(l) Π P(C_k = l_k), where each C_k is Beta-binomial. Theorem 1 settles the prior means."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.arrays import Array, Numeric, T, entry, epsilon, pytree
from robrel_jax.bounds import Bounds, shares_of_width
from robrel_jax.conjugate.conflicts import in_conflict
from robrel_jax.conjugate.kernels import mean_bounds
from robrel_jax.priors.sets import Interval, PriorSet
from robrel_jax.runtime import glue
from robrel_jax.runtime.loops import map_chunks
from robrel_jax.runtime.stages import runs_in_stages, staged
from robrel_jax.structure.chain import SMALL, Chain, Links
from robrel_jax.structure.signature import Signature
from robrel_jax.system import chained
from robrel_jax.system.evidence import Evidence
from robrel_jax.system.strengths import Extreme, Problem, contract, extreme_strengths, working

_FEW_TIMES = 2000  # up to which compiling takes longer than computing

jax.tree_util.register_dataclass(Signature, data_fields=["probability", "complement"], meta_fields=["types"])


@pytree
class SystemBounds:
    """Holds arrays over the times, with a further axis over the signature's types where the quantity is a type's.

    Attributes:
        reliability: the probability that the system outlives each time. `argmin` and `argmax` are PriorSets.
        unreliability: the probability that it does not, computed from the failure counts and not as 1 − R.
        type_reliability: the probability that one component of each type outlives each time.
        imprecision: how far the system's reliability moves as each type alone goes from its worst prior to its
            best, averaged over the others being at their worst and at their best.
        conflict: where the tests are improbable under every prior.
    """

    reliability: Bounds
    unreliability: Bounds
    type_reliability: Bounds
    imprecision: Array
    conflict: Array


class SystemSolution(NamedTuple):
    """Holds a system's bounds, and says where no single prior attains them."""

    bounds: SystemBounds
    loose: Array  # at each time, whether the bounds are wider than those that `argmin` and `argmax` attain


class _Reached(NamedTuple):
    """Holds what the search reached, at each time and for each side."""

    values: Array  # that the system works, and that it fails
    extreme: Extreme
    attained: Array  # those values at the extreme's strengths
    imprecision: Array  # for each type, and not for each side


def _swings(chances: Callable[[T], jax.Array], pmfs: T) -> tuple[jax.Array, T]:
    """Gives the chances at both sides' distributions, and how far each type alone moves the reliability.

    R is linear in each type's distribution, so its gradient there gives every one-type swing at once.
    """
    values, pull = jax.vjp(jax.vmap(chances), pmfs)
    weights = jnp.where(jnp.mean(values[:, 0]) > 0.5, np.array([0.0, -1.0]), np.array([1.0, 0.0]))

    def swing(slope: jax.Array, ends: jax.Array) -> jax.Array:
        return jnp.maximum(jnp.sum(jnp.mean(slope, axis=0) * (ends[1] - ends[0]), axis=-1), 0.0)

    return values, cast(T, jax.tree.map(swing, pull(jnp.stack([weights, weights]))[0], pmfs))


def _problems(evidence: Evidence) -> Problem:
    """Poses two problems for each time: the lower side and then the upper."""

    def both(ends: Interval) -> Array:
        return cast(Array, glue.stack([ends.lower, ends.upper], axis=1).reshape(-1, ends.lower.shape[1]))

    strength = jax.tree.map(lambda end: both(Interval(end, end)), evidence.prior.strength)
    signs = np.tile(np.array([1.0, -1.0]), len(evidence.survivors.lower))
    return Problem(signs, both(evidence.prior.mean), strength, both(evidence.survivors), both(evidence.failures))


def _by_time(tree: T) -> T:
    return cast(T, jax.tree.map(lambda leaf: leaf.reshape(-1, 2, *leaf.shape[1:]), tree))


def _tables(signature: Signature) -> Array:
    return glue.stack([signature.probability, signature.complement])


def _of_signature(signature: Signature, evidence: Evidence, extreme: Extreme) -> _Reached:
    tables = jnp.asarray(_tables(signature))
    sizes = signature.sizes

    def at_one_time(item: tuple[Problem, Array]) -> tuple[jax.Array, jax.Array]:
        values, swings = _swings(partial(contract, tables), working(sizes, *item))
        return values, jnp.stack(swings)

    chunk = max(1, min(512, 2**20 // (math.prod(tables.shape[1:-1]) + sum(sizes))))
    values, imprecision = map_chunks(jax.vmap(at_one_time), (_by_time(_problems(evidence)), extreme.strength), chunk)
    return _Reached(values, extreme, values, imprecision)


def _of_chain(chain: Chain, evidence: Evidence) -> _Reached:
    problems = _problems(evidence)
    outer = chained.outer_bounds(chain, problems)

    def at_one_time(problem: Problem, strength: jax.Array) -> tuple[jax.Array, jax.Array]:
        def pmfs(links: Links) -> list[jax.Array]:
            of_links = jax.tree.map(lambda leaf: leaf if leaf.ndim == 1 else leaf[:, links.types], problem)
            return working(links.sizes, of_links, strength[:, links.types])

        values, swings = _swings(partial(chained.chances, chain), list(map(pmfs, chain.links)))
        places = jnp.concatenate([links.types.T.ravel() for links in chain.links])
        return values, jnp.zeros(places.size).at[places].set(jnp.concatenate(jax.tree.leaves(swings)))

    attained, imprecision = jax.vmap(at_one_time)(*_by_time((problems, outer.strengths)))
    values, extreme = _by_time((outer.values[:, 0], Extreme(outer.strengths, outer.errors[:, 0], outer.converged)))
    return _Reached(values, extreme, attained, imprecision)


def _type_bounds(evidence: Evidence) -> Bounds:
    low = mean_bounds(evidence.survivors.lower, evidence.survivors.lower + evidence.failures.lower, evidence.prior)
    high = mean_bounds(evidence.survivors.upper, evidence.survivors.upper + evidence.failures.upper, evidence.prior)
    return Bounds(low.lower, high.upper, low.argmin, high.argmax)


def conflicts(evidence: Evidence) -> Array:
    """Says where the tests conflict with the priors, whatever became of the censored units."""
    size = evidence.survivors.lower + evidence.failures.lower
    nearest = glue.clip(size * evidence.prior.mean.lower, evidence.survivors.lower, evidence.survivors.upper)
    return in_conflict(nearest, size, evidence.prior, binomial=True)


def _assembled(reached: _Reached, evidence: Evidence, components: int, approximate: bool) -> SystemSolution:
    values = jnp.minimum(reached.values, 1.0)
    strengths, errors, converged = reached.extreme
    errors = errors[..., None] + (4 + components) * epsilon() * lax.stop_gradient(values)
    loose = jnp.any(jnp.abs(reached.values - reached.attained) > 100 * errors + epsilon() ** 0.5 * values, axis=(1, 2))
    worst = PriorSet(evidence.prior.mean.lower, strengths[:, 0])
    best = PriorSet(evidence.prior.mean.upper, strengths[:, 1])
    status = converged.all(axis=1), "approximate" if approximate else "optimised"
    types = _type_bounds(evidence)
    bounds = SystemBounds(
        Bounds(values[:, 0, 0], values[:, 1, 0], worst, best, errors[:, 0, 0], errors[:, 1, 0], *status),
        Bounds(values[:, 1, 1], values[:, 0, 1], best, worst, errors[:, 1, 1], errors[:, 0, 1], *status),
        Bounds(types.lower, types.upper, types.argmin, types.argmax, method="approximate" if approximate else "exact"),
        reached.imprecision,
        conflicts(evidence),
    )
    return SystemSolution(bounds, loose)


@staged("approximate")
def _at_extremes(signature: Signature, searched: tuple[Evidence, Extreme], approximate: bool) -> SystemSolution:
    return _assembled(_of_signature(signature, *searched), searched[0], sum(signature.sizes), approximate)


@staged("approximate", hot=True)
def _in_one_graph(signature: Signature | Chain, evidence: Evidence, approximate: bool) -> SystemSolution:
    if isinstance(signature, Signature):
        extreme = _by_time(extreme_strengths(_tables(signature)[None], _problems(evidence)))
        return _at_extremes(signature, (evidence, extreme), approximate)
    widest = max(links.tables[0].size for links in signature.links)
    reached = map_chunks(partial(_of_chain, signature), evidence, max(1, min(64, 2**20 // widest)))
    return _assembled(reached, evidence, sum(signature.sizes), approximate)


def system_bounds(signature: Signature | Chain, evidence: Evidence, approximate: bool = False) -> SystemSolution:
    """Bounds the system's reliability at each time."""
    if not runs_in_stages(signature, evidence):
        return _in_one_graph(signature, evidence, approximate)
    # Evidence changes only in steps, so few of the times differ.
    _, firsts, twins = np.unique(np.hstack(jax.tree.leaves(evidence)), axis=0, return_index=True, return_inverse=True)
    evidence = entry(evidence, firsts)
    if isinstance(signature, Chain) or signature.probability.size > SMALL or firsts.size > _FEW_TIMES:
        solution = map_chunks(partial(_in_one_graph, signature, approximate=approximate), evidence, 8)
    else:
        extreme = _by_time(extreme_strengths(_tables(signature)[None], _problems(evidence)))
        solution = map_chunks(partial(_at_extremes, signature, approximate=approximate), (evidence, extreme), 64)
    return entry(solution, twins.ravel())


def imprecision_shares(imprecision: Array, unreliability: Bounds) -> Array:
    """Gives each type's share, pooled over the times."""
    return shares_of_width(imprecision.sum(axis=0), unreliability.upper.sum())


def first_crossing(times: Array, reliability: Bounds, level: Numeric) -> Bounds:
    """Finds when each bound on R first reaches `level`. Both are step functions, given just after every step."""
    lower, upper = (
        glue.where(glue.asarray(curve) <= glue.asarray(level)[..., None], times, np.inf).min(axis=-1)
        for curve in (reliability.lower, reliability.upper)
    )
    return Bounds(lower, upper, converged=glue.every(reliability.converged), method=reliability.method)


def just_after(times: Array) -> Array:
    """Gives times that are later by the least amount that rounding keeps."""
    return times * (1 + 2 * epsilon()) + epsilon() ** 4
