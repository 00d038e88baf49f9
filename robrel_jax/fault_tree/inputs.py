"""From a program's numbers to the posteriors of its sources, and to the range of each event's probability."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.arrays import Array, Flag, Numeric
from robrel_jax.fault_tree import sets, sources
from robrel_jax.fault_tree.cycle import Cycle, Tests, cycle_of
from robrel_jax.fault_tree.measures import Events
from robrel_jax.fault_tree.operations import as_probability
from robrel_jax.fault_tree.program import Program, event_values, fixed_values, pool_values, values_at_means
from robrel_jax.fault_tree.sources import Posterior
from robrel_jax.fault_tree.tabulated import NODES
from robrel_jax.numerics.indexing import gather_rows
from robrel_jax.numerics.peak import average, zoomed
from robrel_jax.runtime.stages import staged
from robrel_jax.runtime.tracers import fresh_view, without_gradient

_GRID, _ZOOMS = np.linspace(0, 1, 17), 3
_fixed_values = staged()(fixed_values)


class Validity(NamedTuple):
    """Holds what shows whether a model's computed inputs are possible."""

    sources: Array
    points: Array  # each event's value at the inputs' means, which must be a probability
    limited: Array  # the same for each value that has a Limit
    within: Array  # whether it keeps it
    tests_fit: Flag = True  # whether the tests keep the limits of a cycle


class Inputs(NamedTuple):
    """Holds all that follows from a model's numbers before the diagram is used."""

    fixed: jax.Array
    posteriors: list[Posterior]
    events: Events
    validity: Validity
    source_means: Array
    falling: Array  # for each solitary event, whether its source's upper edge gives its lower end
    cycle: Cycle | None  # of the tests, if events vary in time


def joined(groups: list[Posterior]) -> Posterior:
    """Joins the posteriors of all the groups of sources."""
    return Posterior(*map(jnp.concatenate, zip(*groups, strict=True)))


@staged("place")
def _extreme_rates(
    program: Program, fixed: jax.Array, groups: list[Posterior], updated: Numeric, place: int
) -> Posterior:
    """Gives a group of rates the strength, and its rule, at which the mean of each rate's one event is extreme.

    An event is concave in its rate, so that strength may lie inside its interval. A grid closes in on it.
    """
    group = program.sources[place]
    first = sum(earlier.places.shape[1] for earlier in program.sources[:place])
    rows = slice(first, first + group.places.shape[1])
    upper = np.array([False, True])
    means = joined(groups).mean
    numbers = jnp.where(program.solitary, np.arange(len(program.owners)), -1)
    events = jnp.full(len(means), -1).at[program.owners].max(numbers)[rows]
    records = sets.at_edge(group.op, gather_rows(fixed, group.places)[..., None], upper, updated)

    def rule(places: jax.Array, size: int) -> tuple[jax.Array, jax.Array, jax.Array]:
        strengths = sets.strength_at(group.op, records, places)
        values, weights = sets.gamma_rule(*sets.shapes(group.op, records, strengths), size)
        return jnp.moveaxis(values, 0, -1), jnp.moveaxis(weights, 0, -1), strengths

    def score(places: jax.Array) -> jax.Array:
        """Gives the mean of each rate's event, if it has one, with the sign that makes more better."""
        values, weights, _ = rule(places, sets.FEW_NODES)
        values = jnp.concatenate([means[rows, :, None], values], axis=-1)
        every = jnp.broadcast_to(means[..., None], (*means.shape, values.shape[-1])).at[rows].set(values)
        chances = as_probability(event_values(program, fixed, every, intervals=False))[events]
        signs = jnp.where((chances[:, 1:, 0] >= chances[:, :1, 0]) == upper, 1.0, -1.0)
        return signs * jnp.sum(weights * chances[..., 1:], axis=-1)

    def zoom(ends: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        low, high = ends
        grid = low[..., None] + (high - low)[..., None] * fresh_view(_GRID)
        scores = without_gradient(lax.map(score, jnp.moveaxis(grid, -1, 0)))
        scores = jnp.where(jnp.isnan(scores), -jnp.inf, scores)
        low, high, best = zoomed(grid, jnp.moveaxis(scores, 0, -1), 0.0)
        return (low, high), best

    whole_range: tuple[Array, Array] = jnp.zeros((len(events), 2)), jnp.ones((len(events), 2))
    _, best_of_each_zoom = lax.scan(zoom, whole_range, length=_ZOOMS)
    values, weights, strength = rule(without_gradient(jnp.clip(best_of_each_zoom[-1], 0.0, 1.0)), NODES)
    strength = jnp.where(events[:, None] < 0, groups[place].strength, strength)
    return groups[place]._replace(values=values, weights=weights, strength=strength)


@staged()
def _events(
    program: Program, fixed: jax.Array, groups: list[Posterior]
) -> tuple[Events, Validity, Array, Array, Array]:
    sides = program.sides
    valid = jnp.concatenate([jnp.ones(0, dtype=bool), *(sources.are_valid(group, fixed) for group in program.sources)])
    source_means = jnp.concatenate([jnp.zeros((0, sides)), *(posterior.mean for posterior in groups)])
    points, limited, tests = values_at_means(program, fixed, source_means)
    within = (limited[:, -1] >= program.ranges[0]) & (limited[:, 0] <= program.ranges[1])
    means = as_probability(points)
    errors = jnp.zeros(points.shape)
    falling = jnp.zeros(len(points), dtype=bool)
    if program.independent and program.random:
        posterior = joined(groups)
        values = event_values(program, fixed, posterior.values, intervals=False)
        # An event that is a source keeps that source's own mean, less whatever lies outside [0, 1].
        direct = program.direct[:, None]
        means, errors = average(
            gather_rows(posterior.weights, program.owners),
            as_probability(values) - jnp.where(direct[..., None], values, 0.0),
        )
        means += jnp.where(direct, gather_rows(source_means, program.owners), 0.0)
        errors += jnp.where(direct, gather_rows(posterior.error, program.owners), 0.0)
        falling = means[:, 0] > means[:, -1]
        means, errors = (jnp.where(falling[:, None], part[:, ::-1], part) for part in (as_probability(means), errors))
    attained = points
    if program.any_repeating:
        # Interval arithmetic takes a repeated source as two, so only values that some prior gives can show a fault.
        edges = pool_values(program, fixed, source_means[..., None], intervals=False, at_means=True)[program.events]
        attained = jnp.where(program.repeating[:, None], jnp.sort(edges[..., 0], axis=1), points)
    validity = Validity(valid, attained, limited[:, 0], within)
    return Events(means, errors, as_probability(points)), validity, source_means, falling, tests


def inputs_of(program: Program, numbers: Array, updated: Numeric, drawn: bool = True) -> Inputs:
    """Computes the posteriors and the events' ranges.

    Prior sets get tables of quantiles only if they are to be `drawn`.
    """
    fixed = _fixed_values(program.fixed, numbers)
    steps = replace(program, fixed=[])
    groups = [
        sources.posteriors(group, fixed[group.places], program.sides, updated, drawn) for group in program.sources
    ]
    for place, group in enumerate(program.sources):
        if group.op == "gamma-set" and program.independent:
            groups[place] = _extreme_rates(steps, fixed, groups, updated, place)
    events, validity, source_means, falling, tests = _events(steps, fixed, groups)
    if not program.time_order:
        return Inputs(fixed, groups, events, validity, source_means, falling, None)
    cycle = cycle_of(Tests(*tests), program.time_order)
    return Inputs(fixed, groups, events, validity._replace(tests_fit=cycle.within_limits), source_means, falling, cycle)
