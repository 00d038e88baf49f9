"""Bounds on the mean of each target, over one prior for each source."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax.fault_tree import sources
from robrel_jax.fault_tree.inputs import Inputs, Validity, inputs_of, joined
from robrel_jax.fault_tree.program import Program, event_values
from robrel_jax.fault_tree.sets import negligible
from robrel_jax.numerics import draws
from robrel_jax.numerics.arrays import Array, Numeric, T, epsilon, frozen, is_traced
from robrel_jax.numerics.rules import gauss_legendre
from robrel_jax.numerics.stages import in_parallel, in_turn, may_run_alone, staged
from robrel_jax.plant import sample
from robrel_jax.plant.expectation import REPLICATES, Design, Target, mean_at, with_slopes
from robrel_jax.plant.priors import BETAS, Laws, prior_at, rows_of, split
from robrel_jax.plant.sample import Sample
from robrel_jax.plant.search import Found, first_point, search, shortfall, with_chances
from robrel_jax.plant.targets import Targets
from robrel_jax.structure.expressions import SETS

_SEARCH, _RESULT, _CHECK = range(3)
_NOTHING = 10  # negligible shapes, under which a lower bound is only what stands for 0


class Attained(NamedTuple):
    """The prior of each source."""

    edges: Array  # from 0 to 1
    strengths: Array
    alphas: Array


class Means(NamedTuple):
    """Arrays of [row, side]."""

    values: Array
    errors: Array
    converged: Array
    priors: Attained
    swings: Array  # for each source, its part in the width of the chief row
    ranges: Array  # of the outputs that enter by their means
    validity: Validity


class _Solitary(NamedTuple):
    """For each source with an output of its own, how to reach the ends of that output's mean."""

    falling: Array
    strengths: Array


@staged("sampled", "lanes", "heavy")
def _laws(
    program: Program,
    inputs: Inputs,
    marks: tuple[Array, Array, Array],
    updated: Numeric,
    sampled: bool,
    lanes: int,
    heavy: bool,
) -> tuple[Laws, _Solitary]:
    (leaders, apart, initiators), fixed, means = marks, inputs.fixed, jnp.asarray(inputs.source_means)
    ranges = jnp.where((initiators | ~apart)[:, None], inputs.validity.points, inputs.events.means)
    nodes = weights = slopes = strengths = jnp.zeros((len(means), 0))
    if program.sources:
        own = joined(inputs.posteriors)
        nodes, weights, strengths = own.values[:, 0], own.weights[:, 0], own.strength

        def total(values: jax.Array) -> jax.Array:
            return jnp.sum(jnp.where(apart, 0.0, event_values(program, fixed, values[:, None, None], False)[:, 0, 0]))

        small = means[:, -1] * np.where(rows_of(program, *BETAS, "interval"), 1.0, 1e-9)
        slopes = frozen(jnp.nan_to_num(jnp.abs(jax.grad(total)(frozen(small))), posinf=0.0))
    if sampled:
        pairs = zip(program.sources, inputs.posteriors, strict=True)
        levels = [(group, one, jnp.tile(sample.LEVELS, (len(one.mean), 1))) for group, one in pairs]
        parts = [
            jnp.zeros((*one.mean.shape, u.shape[1])) if group.op in SETS else sources.draw(group, fixed, one, u)
            for group, one, u in levels
        ]
        nodes, weights = jnp.concatenate(parts), jnp.zeros(0)
    laws = Laws(program, fixed, 1.0 * updated, leaders, means, apart, ranges, slopes, nodes, weights, lanes, heavy)
    return laws, _Solitary(inputs.falling & program.solitary, strengths)


@staged()
def _attained(laws: Laws, solitary: _Solitary, point: Array, alone: Array) -> Attained:
    at, prior = split(laws.program, jnp.asarray(point)), prior_at(laws, jnp.asarray(point))
    if not laws.program.sources:
        return Attained(at.edges, prior.strengths, prior.alphas)
    owners = jnp.where(alone, laws.program.owners, len(laws.means))
    edges = jnp.asarray(at.edges).at[owners].set(jnp.where(solitary.falling, 1 - at.outputs, at.outputs), mode="drop")
    ends = jnp.where(edges > 0.5, solitary.strengths[:, -1], solitary.strengths[:, 0])
    return Attained(edges, prior.strengths.at[owners].set(ends.at[owners].get(mode="clip"), mode="drop"), prior.alphas)


@staged()
def _key(seed: Numeric, purpose: Numeric) -> jax.Array:
    return draws.stream(draws.root_key(seed), -1 - purpose)


def _part(stacked: T, index: Array) -> T:
    xp = np if may_run_alone(stacked, index) else jnp
    own: T = jax.tree.map(lambda leaf: xp.asarray(leaf)[index], stacked)
    return own


def _design(targets: Targets, index: Array, seed: Numeric, purpose: int) -> Design:
    if targets.rules is not None:
        return _part(targets.rules[purpose], index)
    assert targets.directions is not None
    effort = targets.effort
    replicates, columns = (REPLICATES, effort.result) if purpose == _RESULT else (1, effort.search)
    chances, each = np.tile(sample.WEIGHTS, (len(targets.directions), 1)), columns // replicates // effort.lanes
    return Sample(targets.directions, chances, _key(seed, purpose), np.asarray(replicates), np.asarray(each))


def _bound(targets: Targets, laws: Laws, index: Array, sign: Array, seed: Numeric) -> tuple[Array, Array, Found]:
    target: Target = _part(targets.each, index)
    fixed, sampled = frozen(laws), targets.rules is None
    if sampled or targets.methods != ("exact",) * len(targets.methods):
        found = search(fixed, target, _design(targets, index, seed, _SEARCH), targets.owners, sign)
    else:
        found = Found(first_point(fixed, sign), np.zeros(0), np.asarray(True))
    other = None
    error: Numeric = 0.0
    scatter: Numeric = 0.0
    if laws.program.random:
        # A search favours the faults of its own rule or draws, so others judge where it ended.
        design = with_chances(_design(targets, index, seed, _CHECK), found.chances)
        other, slopes, _ = with_slopes(fixed, target, design, found.point)
        error += shortfall(fixed, target, found.point, sign * slopes)
    design = with_chances(_design(targets, index, seed, _RESULT), found.chances)
    if laws.program.random and not laws.heavy and not is_traced(laws, found):
        value = with_slopes(laws, target, design, found.point)[0]  # which spares a compilation
    else:
        value, scatter = mean_at(laws, target, design, found.point)
    error += scatter if sampled or other is None else abs(value - other)
    noise = frozen(value) * ((sign < 0) & (value < _NOTHING * negligible()))
    return value - noise, frozen(error + 16 * epsilon() * abs(value)) * (noise == 0), found


def _swings(targets: Targets, laws: Laws, index: Array, ends: Found, seed: Numeric) -> Array:
    """The slopes summed along the line from the lower bound's prior to the upper's. They add up to the width."""
    (places, weights), (low, high) = gauss_legendre(3), ends.point
    target, design = _part(targets.each, index), with_chances(_design(targets, index, seed, _SEARCH), ends.chances[1])
    points = low + places[:, None] * (high - low)
    slopes = in_turn(lambda point: with_slopes(laws, target, design, point)[1], points, laws, seed)
    return cast(Array, (np.arange(len(laws.means))[:, None] == targets.owners) @ (weights @ slopes * (high - low)))


def mean_bounds(
    targets: Targets, numbers: Array, rows: Sequence[tuple[int, bool]], chief: int | None, seed: Numeric
) -> Means:
    """Each row is a target, and whether the data update it. `chief` is the row whose width is shared out."""
    xp = np if may_run_alone(targets, numbers, seed) else jnp
    program, marks = targets.program, (targets.leaders, targets.apart, targets.initiators)
    numbers, sides = xp.asarray(numbers)[targets.numbers], program.sides

    def laws_of(updated: Array) -> tuple[Laws, _Solitary, Validity]:
        inputs = inputs_of(program, numbers, updated, drawn=False)
        own = _laws(replace(program, fixed=[]), inputs, marks, updated, targets.rules is None, *targets.effort[:2])
        return *own, inputs.validity

    settings = np.array([1.0, 0.0][: 2 - all(updated for _, updated in rows)])
    laws, solitary, validity = in_turn(laws_of, settings, targets, numbers)
    alone = program.solitary | (targets.initiators & program.direct)

    def one(item: tuple[Array, Array, Array]) -> tuple[Array, Array, Found, Attained]:
        index, setting, sign = item
        value, error, found = _bound(targets, own := _part(laws, setting), index, sign, seed)
        return value, error, found, _attained(*frozen((own, _part(solitary, setting))), found.point, alone)

    indices, priors = np.array([(index, not updated) for index, updated in rows]).repeat(sides, axis=0).T
    found = in_parallel(one, (indices, priors, np.tile([-1.0, 1.0][-sides:], len(rows))), targets, numbers, seed)
    both = np.arange(len(rows))[:, None] * sides + np.array([0, sides - 1])
    values, errors, ends, attained = jax.tree.map(lambda leaf: leaf[both], found)
    first: Laws = _part(laws, np.asarray(0))
    swings = xp.zeros(len(first.means))
    if chief is not None:
        swings = _swings(targets, frozen(first), np.asarray(rows[chief][0]), _part(ends, np.asarray(chief)), seed)
    return Means(values, errors, ends.converged, attained, swings, first.ranges, _part(validity, np.asarray(0)))
