"""One prior for each source, as a point in a unit cube."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax.arrays import Array, Numeric, pytree, static
from robrel_jax.fault_tree import sets
from robrel_jax.fault_tree.cycle import Cycle
from robrel_jax.fault_tree.program import Program
from robrel_jax.fault_tree.sets import LEVELS
from robrel_jax.numerics.indexing import gather_rows
from robrel_jax.priors.sets import Simplex, feasible
from robrel_jax.runtime.tracers import without_gradient
from robrel_jax.structure.expressions import SETS

BETAS = ("beta-set", "alpha-set")


class Coordinates(NamedTuple):
    """Holds the parts of a point. The sources of one group all follow the strength and the alphas of its first."""

    edges: Array  # of each source: its prior mean, or its place in its interval or band
    strengths: Array
    alphas: Array  # the prior means, as [alpha source, multiplicity]
    outputs: Array  # the place of each solitary event's mean, or each initiator's, in its range


@pytree
class Laws:
    """Holds all that the priors are chosen from.

    The program's outputs are events, then factors, and then initiators.
    """

    program: Program
    fixed: Array
    updated: Numeric
    leaders: Array  # for each alpha source, the first of its group
    means: Array  # [source, end]
    apart: Array  # whether an output enters by its mean alone
    ranges: Array  # of those means, as [output, end]
    slopes: Array  # of the events by each source, near 0
    nodes: Array  # of the sources that are no sets: [source, node] of a rule, or [source, end, node] of quantiles
    weights: Array
    cycle: Cycle | None  # of the tests, if events vary in time
    lanes: int = static()  # columns that are evaluated together
    heavy: bool = static()  # whether well-compiled code repays its compiling


class Prior(NamedTuple):
    """Holds arrays over the sources; those that are no sets have ones."""

    first: jax.Array  # the shapes of the posterior
    second: jax.Array
    strengths: jax.Array
    alphas: jax.Array


def rows_of(program: Program, *ops: str) -> np.ndarray:
    """Says which of the sources are of these kinds."""
    return np.array([group.op in ops for group in program.sources for _ in range(group.places.shape[1])], dtype=bool)


def split(program: Program, point: Array) -> Coordinates:
    """Splits a point into its parts."""
    alpha = rows_of(program, "alpha-set")
    count = alpha.size
    stop = 2 * alpha.size + alpha.sum() * LEVELS.size
    return Coordinates(
        point[:count], point[count : 2 * count], point[2 * count : stop].reshape(-1, LEVELS.size), point[stop:]
    )


def between(ends: Array, place: Array) -> jax.Array:
    """Goes from the lower end at a place of 0 to the upper end at 1."""
    return jnp.asarray(ends[:, 0] * (1 - place) + ends[:, -1] * place)


def _in_simplex(means: Simplex, unit: Array) -> jax.Array:
    """Places a point in the simplex.

    The entry that is furthest from its ends keeps the sum at 1, also as the ends move.
    """
    means = feasible(means)
    capacity = means.upper - means.lower
    point = jnp.asarray(means.lower + unit * capacity)
    pivot = jnp.argmax(without_gradient((jnp.minimum(unit, 1 - unit) + 1e-9) * capacity + 1e-30 * point))
    total = jnp.sum(point)
    return point + (pivot == np.arange(point.size)) * (without_gradient(total) - total)


def _of_a_set(op: str, parameters: jax.Array, edges: Array, places: Array, updated: Numeric) -> Prior:
    records = sets.at_edge(op, parameters, False, updated)._replace(mean=between(parameters[:2].T, edges))
    strength = sets.strength_at(op, records, places)
    return Prior(*sets.shapes(op, records, strength), strength, jnp.zeros(0))


def _of_alphas(parameters: jax.Array, unit: Array, place: Array, updated: Numeric) -> Prior:
    records = sets.counted(parameters)
    records, means = records._replace(counts=records.counts * updated), _in_simplex(records.means, unit)
    strength = sets.strength_at("alpha-set", sets.step_records(records._replace(level=LEVELS[-1]), means), place)
    shapes = records.counts + strength * means
    first, second = (
        shapes @ chosen + sets.negligible() for chosen in (records.level == LEVELS, records.level > LEVELS)
    )
    return Prior(first, second, strength, means)


def prior_at(laws: Laws, point: jax.Array) -> Prior:
    """Gives the posterior of each source under the prior at this point."""
    at = split(laws.program, point)
    start = 0
    parts = [jnp.zeros((3, 0))]
    alphas = jnp.asarray(at.alphas)
    for group in laws.program.sources:
        parameters = gather_rows(laws.fixed, group.places)
        count = group.places.shape[1]
        rows = slice(start, start + count)
        start = start + count
        if group.op == "alpha-set":
            of_leaders = gather_rows(jnp.column_stack([at.alphas, at.strengths[rows]]), laws.leaders)
            *columns, alphas = jax.vmap(_of_alphas, (1, 0, 0, None))(
                parameters, of_leaders[:, :-1], of_leaders[:, -1], laws.updated
            )
        elif group.op in SETS:
            *columns, _ = _of_a_set(group.op, parameters, at.edges[rows], at.strengths[rows], laws.updated)
        else:
            columns = [jnp.ones(count)] * 3
        parts.append(jnp.stack(columns))
    first, second, strengths = jnp.concatenate(parts, axis=1)
    return Prior(first, second, strengths, alphas)
