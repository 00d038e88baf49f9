"""Bounds on the mean of each target, over one prior for each source."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax.arrays import Array, Numeric, T, entry, epsilon
from robrel_jax.fault_tree import sources
from robrel_jax.fault_tree.cycle import Cycle
from robrel_jax.fault_tree.inputs import Inputs, Validity, inputs_of, joined
from robrel_jax.fault_tree.program import Program, event_values
from robrel_jax.fault_tree.sets import negligible
from robrel_jax.numerics import draws, gamma_table
from robrel_jax.numerics.rules import gauss_legendre
from robrel_jax.plant import sample
from robrel_jax.plant.box import Box, box_of, first_point
from robrel_jax.plant.expectation import REPLICATES, Design, Target, mean_at, with_slopes
from robrel_jax.plant.priors import BETAS, Laws, prior_at, rows_of, split
from robrel_jax.plant.sample import Sample
from robrel_jax.plant.search import SearchResult, search, shortfall, with_chances
from robrel_jax.plant.targets import Targets
from robrel_jax.runtime import glue
from robrel_jax.runtime.loops import map_items
from robrel_jax.runtime.stages import staged
from robrel_jax.runtime.tracers import fresh_view, is_traced, without_gradient
from robrel_jax.structure.expressions import SETS

_SEARCH, _RESULT, _CHECK = range(3)
_NOTHING = 10  # negligible shapes, under which a lower bound is only what stands for 0


class Attained(NamedTuple):
    """Holds the prior of each source."""

    edges: Array  # from 0 to 1
    strengths: Array
    alphas: Array


class Means(NamedTuple):
    """Holds arrays of [row, side]."""

    values: Array
    errors: Array
    converged: Array
    priors: Attained
    swings: Array  # for each source, its part in the width of the chief row
    ranges: Array  # of the outputs that enter by their means
    validity: Validity
    cycle: Cycle | None


class _Solitary(NamedTuple):
    """Says for each source with an output of its own how to reach the ends of that output's mean."""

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
) -> tuple[Laws, Box, _Solitary]:
    leaders, apart, initiators = marks
    fixed = inputs.fixed
    means = jnp.asarray(inputs.source_means)
    ranges = jnp.where((initiators | ~apart)[:, None], inputs.validity.points, inputs.events.means)
    nodes = weights = slopes = strengths = jnp.zeros((len(means), 0))
    if program.sources:
        posteriors = joined(inputs.posteriors)
        nodes, weights, strengths = posteriors.values[:, 0], posteriors.weights[:, 0], posteriors.strength

        def total(values: jax.Array) -> jax.Array:
            return jnp.sum(jnp.where(apart, 0.0, event_values(program, fixed, values[:, None, None], False)[:, 0, 0]))

        small = means[:, -1] * np.where(rows_of(program, *BETAS, "interval"), 1.0, 1e-9)
        slopes = without_gradient(jnp.nan_to_num(jnp.abs(jax.grad(total)(without_gradient(small))), posinf=0.0))
    if sampled:
        pairs = zip(program.sources, inputs.posteriors, strict=True)
        levels = [
            (group, posterior, jnp.tile(fresh_view(gamma_table.LEVELS), (len(posterior.mean), 1)))
            for group, posterior in pairs
        ]
        parts = [
            jnp.zeros((*posterior.mean.shape, u.shape[1]))
            if group.op in SETS
            else sources.draw(group, fixed, posterior, jnp.arange(len(u), dtype=jnp.int32), u)
            for group, posterior, u in levels
        ]
        nodes = jnp.concatenate(parts)
        weights = jnp.zeros(0)
    arrays = leaders, means, apart, ranges, slopes, nodes, weights, inputs.cycle
    laws = Laws(program, fixed, 1.0 * updated, *arrays, lanes, heavy)
    return laws, box_of(program, without_gradient(fixed)), _Solitary(inputs.falling & program.solitary, strengths)


@staged()
def _attained(laws: Laws, solitary: _Solitary, point: Array, alone: Array) -> Attained:
    at = split(laws.program, jnp.asarray(point))
    prior = prior_at(laws, jnp.asarray(point))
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
    return glue.rows_of(stacked, index)


def _design(targets: Targets, index: Array, seed: Numeric, purpose: int) -> Design:
    if targets.rules is not None:
        return _part(targets.rules[purpose], index)
    assert targets.directions is not None
    effort = targets.effort
    replicates, columns = (REPLICATES, effort.result) if purpose == _RESULT else (1, effort.search)
    chances = np.tile(sample.WEIGHTS, (len(targets.directions.sources), 1))
    each = columns // replicates // effort.lanes
    return Sample(targets.directions, chances, _key(seed, purpose), np.asarray(replicates), np.asarray(each))


class _Ask(NamedTuple):
    """Asks for one bound."""

    target: Array
    setting: Array  # 1 for the priors alone
    sign: Array


class _Asker(NamedTuple):
    """Holds what all the bounds of a plant share, and finds each."""

    targets: Targets
    laws: Laws  # stacked over the settings
    box: Box
    seed: Numeric

    def _of(self, ask: _Ask, purpose: int, searched: SearchResult | None = None) -> tuple[Laws, Target, Design]:
        laws = _part(self.laws, ask.setting)
        design = _design(self.targets, ask.target, self.seed, purpose)
        design = design if searched is None else with_chances(design, searched.chances)
        return laws if purpose == _RESULT else without_gradient(laws), _part(self.targets.each, ask.target), design

    def search(self, ask: _Ask) -> SearchResult:
        """Searches for the prior that attains one bound."""
        laws, target, design = self._of(ask, _SEARCH)
        if set(self.targets.methods) == {"exact"}:
            return SearchResult(first_point(self.box, ask.sign), np.zeros(0), np.asarray(True))
        return search(laws, self.box, target, design, self.targets.owners, ask.sign)

    def probe(self, item: tuple[_Ask, SearchResult]) -> tuple[Array, Array, Array]:
        """Gives the mean, its slopes and what a step still promises, by a rule or draws that the search never saw."""
        ask, searched = item
        laws, target, design = self._of(item[0], _CHECK, item[1])
        value, slopes, _ = with_slopes(laws, target, design, searched.point)
        return value, slopes, shortfall(self.box, target, searched.point, slopes * ask.sign)

    def result(self, item: tuple[_Ask, SearchResult]) -> tuple[Array, Array]:
        """Gives the mean and its standard error at the prior that the search found."""
        searched = item[1]
        laws, target, design = self._of(item[0], _RESULT, searched)
        if laws.program.random and not laws.heavy and not is_traced(laws, searched):
            return with_slopes(laws, target, design, searched.point)[0], np.zeros(())  # which spares a compilation
        return mean_at(laws, target, design, searched.point)


def mean_bounds(
    targets: Targets, numbers: Array, rows: Sequence[tuple[int, bool]], chief: int | None, seed: Numeric
) -> Means:
    """Bounds the means. Each row is a target, and whether the data update it.

    `chief` is the row whose width is shared out.
    """
    program, marks = targets.program, (targets.leaders, targets.apart, targets.initiators)
    numbers = glue.rows_of(numbers, targets.numbers)
    sides = program.sides

    def laws_of(updated: Array) -> tuple[Laws, Box, _Solitary, Validity]:
        inputs = inputs_of(program, numbers, updated, drawn=False)
        parts = _laws(replace(program, fixed=[]), inputs, marks, updated, targets.rules is None, *targets.effort[:2])
        return *parts, inputs.validity

    settings = np.array([1.0, 0.0][: 2 - all(updated for _, updated in rows)])
    laws, boxes, solitary, validity = map_items(laws_of, settings, targets, numbers)
    indices, priors = np.array([(index, not updated) for index, updated in rows]).repeat(sides, axis=0).T
    asks = _Ask(indices, priors, np.tile([-1.0, 1.0][-sides:], len(rows)))
    asker = _Asker(targets, laws, without_gradient(_part(boxes, np.asarray(0))), seed)
    searched = map_items(asker.search, asks, asker, parallel=True)
    values, errors = map_items(asker.result, (asks, searched), asker, parallel=True)

    # The width is shared out by the slopes along the line between the two priors. One loop probes all the points.
    both = np.arange(len(rows))[:, None] * sides + np.array([0, sides - 1])
    places, weights = gauss_legendre(3)
    low, high = searched.point[both[chief or 0]]
    count = len(indices)
    along = np.append(np.arange(count), np.full(places.size * (chief is not None), both[chief or 0, 1]))
    points = glue.concatenate([searched.point, low + places[:, None] * (high - low)])[: along.size]
    swings = np.zeros(laws.means.shape[1])
    if program.random or chief is not None:
        others, slopes, promised = map_items(
            asker.probe, (entry(asks, along), entry(searched, along)._replace(point=points)), asker, parallel=True
        )
        errors += promised[:count] + (glue.absolute(values - others[:count]) if targets.rules else 0.0)
        if chief is not None:
            swings = (np.arange(swings.size)[:, None] == targets.owners) @ (weights @ slopes[count:] * (high - low))

    def attained(item: tuple[_Ask, SearchResult]) -> Attained:
        of_setting = without_gradient(_part((laws, solitary), item[0].setting))
        return _attained(*of_setting, item[1].point, program.solitary | (targets.initiators & program.direct))

    converged = searched.converged
    cycle = _part(laws.cycle, np.asarray(0))
    if cycle is not None:
        errors = errors + cycle.error * glue.absolute(values)
        converged = converged & cycle.within_limits
    nothing = (asks.sign < 0) & (glue.absolute(values) < _NOTHING * negligible())
    values, errors = (
        values - without_gradient(values) * nothing,
        without_gradient(errors + 16 * epsilon() * glue.absolute(values)) * ~nothing,
    )
    by_row = entry((values, errors, converged, map_items(attained, (asks, searched), asker)), both)
    return Means(*by_row, swings, laws.ranges[0], _part(validity, np.asarray(0)), cycle)
