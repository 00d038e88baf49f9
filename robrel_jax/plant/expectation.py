"""The mean of a target under one prior."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from robrel_jax.arrays import Array
from robrel_jax.fault_tree.diagram import probability_and_slopes, sweep_up
from robrel_jax.fault_tree.operations import as_probability
from robrel_jax.fault_tree.program import event_values
from robrel_jax.numerics.elementary import divide
from robrel_jax.numerics.indexing import gather_rows
from robrel_jax.plant.priors import Laws, between, prior_at, split
from robrel_jax.plant.product import Product
from robrel_jax.plant.sample import Sample, tilted
from robrel_jax.runtime.stages import staged
from robrel_jax.runtime.tracers import without_gradient
from robrel_jax.structure.schedule import Schedule

Design = Product | Sample
REPLICATES = 16


class Target(NamedTuple):
    """A target is a sum of terms. Each is a formula's probability times two of the outputs and a sign."""

    schedule: Schedule  # with a top for each term
    factors: Array
    initiators: Array
    signs: Array
    degrees: Array  # how often each source enters it
    free: Array  # the coordinates that no theorem settles
    starts: Array  # how many the search takes


class _Tables(NamedTuple):
    """Holds all of the prior that the columns need."""

    fixed: Array
    sources: jax.Array
    outputs: jax.Array
    rule: tuple[jax.Array, jax.Array]
    stretch: jax.Array  # ones, whose derivatives show how much each source matters
    in_time: tuple[Array, Array] | None  # the times of the cycle of tests, and their weights


@jax.custom_jvp
def weighted_probability(schedule: Schedule, events: jax.Array, weights: jax.Array) -> jax.Array:
    """Sums the probabilities of the schedule's tops over the columns, with these weights."""
    return jnp.sum(weights * sweep_up(schedule, events, crossing=False)[schedule.top])


@weighted_probability.defjvp
def _weighted_probability_jvp(
    primals: tuple[Schedule, jax.Array, jax.Array], tangents: tuple[object, jax.Array, jax.Array]
) -> tuple[jax.Array, jax.Array]:
    tops, slopes = probability_and_slopes(*primals)
    return jnp.sum(primals[2] * tops), jnp.sum(slopes * tangents[1]) + jnp.sum(tops * tangents[2])


def _chunk(tables: _Tables, laws: Laws, target: Target, design: Design, index: jax.Array) -> jax.Array:
    sources, weights = design.columns(laws, tables.rule, tables.sources, index)
    sources = (sources * tables.stretch[:, None])[:, None]
    time = None
    if tables.in_time is not None:
        chosen, chances = design.moments(laws, index)
        time, shares = (gather_rows(column, chosen) for column in tables.in_time)
        weights *= shares / chances
    outputs = event_values(laws.program, jnp.asarray(tables.fixed), sources, False, time)[:, 0]
    events = jnp.where(laws.apart[:, None], tables.outputs[:, None], as_probability(outputs))
    rates = gather_rows(tables.outputs, target.initiators) * target.signs
    factors = jnp.maximum(gather_rows(outputs, target.factors), 0.0) * rates[:, None]
    return weighted_probability(target.schedule, events, factors * weights)


def _with_error(parts: jax.Array, design: Design) -> tuple[jax.Array, jax.Array]:
    total = jnp.sum(parts)
    if isinstance(design, Product):
        return total, jnp.zeros(())
    return total, jnp.std(parts, ddof=1) * REPLICATES**0.5


def _replicate(design: Design, index: jax.Array) -> Array | int:
    return index // design.each if isinstance(design, Sample) else 0


@jax.custom_jvp
def _summed(tables: _Tables, laws: Laws, target: Target, design: Design) -> tuple[jax.Array, jax.Array]:
    def add(index: jax.Array, parts: jax.Array) -> jax.Array:
        return parts.at[_replicate(design, index)].add(_chunk(tables, laws, target, design, index))

    return _with_error(lax.fori_loop(0, design.chunks(laws), add, jnp.zeros(REPLICATES)), design)


@_summed.defjvp
def _summed_jvp(
    primals: tuple[_Tables, Laws, Target, Design], tangents: tuple[_Tables, object, object, object]
) -> tuple[tuple[jax.Array, jax.Array], tuple[jax.Array, jax.Array]]:
    # The number of chunks is data, so each is differentiated as it is made. One gradient then serves every direction.
    tables, laws, _, design = primals

    def add(index: jax.Array, sums: tuple[jax.Array, _Tables]) -> tuple[jax.Array, _Tables]:
        value, slopes = jax.value_and_grad(_chunk)(*primals, index)
        return sums[0].at[_replicate(design, index)].add(value), jax.tree.map(jnp.add, sums[1], slopes)

    start = jnp.zeros(REPLICATES), jax.tree.map(jnp.zeros_like, tables)
    parts, slopes = lax.fori_loop(0, design.chunks(laws), add, start)
    change = jnp.sum(jnp.stack(jax.tree.leaves(jax.tree.map(jnp.vdot, slopes, tangents[0]))))
    return _with_error(parts, design), (change, jnp.zeros(()))


def _tables(laws: Laws, design: Design, point: jax.Array, stretch: jax.Array) -> _Tables:
    at = split(laws.program, point)
    rule = design.tables(laws, prior_at(laws, point), at.edges)
    in_time = laws.cycle and (laws.cycle.times, laws.cycle.weights)
    return _Tables(laws.fixed, between(laws.means, at.edges), between(laws.ranges, at.outputs), rule, stretch, in_time)


@staged(hot=lambda laws, **_: laws.heavy)
def mean_at(laws: Laws, target: Target, design: Design, point: Array) -> tuple[jax.Array, jax.Array]:
    """Gives the target's mean at a point, and its standard error if the design has all its replicates."""
    tables = _tables(laws, design, jnp.asarray(point), jnp.ones(len(laws.means)))
    return _summed(tables, without_gradient(laws), target, design)


@staged(hot=lambda laws, **_: laws.heavy)
def with_slopes(laws: Laws, target: Target, design: Design, point: Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Gives the mean, its slopes by the point, and chances that would suit a sample there."""

    def mean(point: jax.Array, stretch: jax.Array) -> tuple[jax.Array, jax.Array]:
        tables = _tables(laws, design, point, stretch)
        return _summed(tables, laws, target, design)[0], tables.rule[0]

    (value, nodes), slopes = jax.value_and_grad(mean, (0, 1), has_aux=True)(point, jnp.ones(len(laws.means)))
    sampled = isinstance(design, Sample)
    chances = tilted(laws, nodes, divide(slopes[1], value), target.degrees) if sampled else jnp.zeros(0)
    return value, jnp.nan_to_num(slopes[0]), chances
