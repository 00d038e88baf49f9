"""A search over a product of small cubes, such as the sets of priors of a system's types.

Each cube is a *block*, and has a grid. The survey moves one block at a time to the best place on its grid, until none
moves, and does so from several starts. Local searches then go on from the best place, and from the best other basin.
That suits an objective that is cheap over a whole grid while the other blocks are held, as a multilinear one is.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import Partial

from robrel_jax.arrays import Array, entry, epsilon, length_of, pytree, static, tiny
from robrel_jax.optimise.descent import Effort
from robrel_jax.optimise.region import Region
from robrel_jax.optimise.search import Starts, descend
from robrel_jax.runtime import glue
from robrel_jax.runtime.loops import map_chunks
from robrel_jax.runtime.padding import padded_size
from robrel_jax.runtime.stages import staged

_MOST_SWEEPS = 12
_RIVAL = 0.1  # the share of the range on the grid within which another basin may hide a better point
_CREEP = 1e-6  # a search that still promises less than this share of its value has converged, though it goes on


@pytree
class Grid:
    """A grid has even places along each coordinate of a unit cube. A coordinate with one place stays at 0.

    A graph needs a static `shape`, which may exceed the `counts`. The places beyond them are never chosen, so a result
    does not depend on the shape.
    """

    counts: Array
    shape: tuple[int, ...] = static()

    @property
    def size(self) -> int:
        """This is the number of entries in a table over this grid."""
        return math.prod(self.shape)


class Survey(NamedTuple):
    """Holds the best place on the grids for each problem, and that of the best other basin."""

    points: Array  # [problem, best or rival, block, coordinate]
    value: Array
    is_rival_near: Array


class Minima(NamedTuple):
    """Holds the results of many searches. Nothing in them has a derivative."""

    points: Array  # [problem, block, coordinate]
    value: Array
    error: Array  # the decrease that a further step still promised
    converged: Array


class _Sweep(NamedTuple):
    places: jax.Array  # one on each block's grid
    scores: jax.Array  # [block, place], with the other blocks held
    value: jax.Array
    is_going: jax.Array
    number: jax.Array


def _position(index: Array, count: Array) -> jax.Array:
    return jnp.minimum(index, count - 1) / jnp.maximum(count - 1, 1)


def tabulate(function: Callable[[Sequence[jax.Array]], jax.Array], grid: Grid) -> jax.Array:
    """Evaluates a function of a point at every place, on a new first axis.

    There is one vmap for each coordinate, so what depends on only some of them is computed only over those.
    """
    dimension = len(grid.shape)
    over_grid: Callable[..., jax.Array] = lambda *point: function(point)  # noqa: E731
    for axis in reversed(range(dimension)):
        over_grid = jax.vmap(over_grid, [0 if other == axis else None for other in range(dimension)])
    table = over_grid(*(_position(np.arange(length), grid.counts[axis]) for axis, length in enumerate(grid.shape)))
    return table.reshape(grid.size, *table.shape[dimension:])


def corners_of(grid: Grid) -> np.ndarray:
    """Gives the places of the corners. All grids of one dimension list them in the same order."""
    is_at_end = np.indices([2] * len(grid.shape)).reshape(len(grid.shape), -1)
    return np.asarray(np.ravel_multi_index(tuple(is_at_end * (np.array(grid.shape)[:, None] - 1)), grid.shape))


def _indices(grids: Sequence[Grid]) -> np.ndarray:
    """Gives each place's index along each coordinate, as [block, place, coordinate]. Padding is out of range."""
    widest = max(grid.size for grid in grids)
    indices = [np.indices(grid.shape).reshape(len(grid.shape), -1).T for grid in grids]
    return np.stack([np.pad(rows, [(0, widest - len(rows)), (0, 0)], constant_values=widest) for rows in indices])


def _basins(scores: jax.Array, grids: Sequence[Grid]) -> jax.Array:
    """Says which places beat their neighbours, as [block, place]. Of several that tie, the first does."""
    indices = _indices(grids)
    shapes = np.array([grid.shape for grid in grids])[:, None]
    strides = np.cumprod(shapes[..., ::-1], axis=-1)[..., ::-1] // shapes
    blocks, places = np.indices(scores.shape)[..., None]
    is_first = (indices == 0) | (indices >= shapes)
    is_last = indices >= shapes - 1
    before = scores[blocks, places - strides * ~is_first]
    after = scores[blocks, places + strides * ~is_last]
    return jnp.all((is_first | (scores[..., None] < before)) & (scores[..., None] <= after), axis=-1)


def _first_places(grids: Sequence[Grid], most: int) -> np.ndarray:
    """Starts every block at its first place, then at its last, and then at mixtures that differ in each pair.

    The first block's start does not matter, since it is the first to move.
    """
    blocks = np.arange(len(grids))
    starts = np.arange(min(most, 2 ** (len(grids) - 1)))[:, None]
    patterns = starts >> 1
    flipped = patterns & blocks if len(grids) > 4 else (patterns << 2) & (1 << blocks)
    is_at_last = (np.bitwise_count(flipped) + starts) % 2
    return np.asarray(is_at_last * [grid.size - 1 for grid in grids])


def _survey_of_problem(scores_along: Partial, grids: Sequence[Grid], start_count: int, problem: object) -> Survey:
    blocks = np.arange(len(grids))
    indices = jnp.asarray(_indices(grids))
    counts = jnp.stack([grid.counts for grid in grids])
    is_real = jnp.all(indices < counts[:, None], axis=-1)

    def move_block(places: jax.Array, block: jax.Array) -> tuple[jax.Array, jax.Array]:
        scores = jnp.where(is_real[block], scores_along(problem, places, block), jnp.inf)
        return places.at[block].set(jnp.argmin(scores)), scores

    def sweep(state: _Sweep) -> _Sweep:
        places, scores = lax.scan(move_block, state.places, jnp.asarray(blocks))
        value = scores[-1].min()
        has_moved = jnp.any(places[1:] != state.places[1:]) & (value < state.value)
        return _Sweep(places, scores, value, has_moved & (state.number < _MOST_SWEEPS), state.number + 1)

    def settle(places: jax.Array) -> _Sweep:
        first = _Sweep(places, jnp.zeros(is_real.shape), jnp.asarray(jnp.inf), jnp.asarray(True), jnp.asarray(1))
        return lax.while_loop(lambda state: state.is_going, sweep, first) if len(grids) > 1 else sweep(first)

    ends = jax.vmap(settle)(jnp.asarray(_first_places(grids, start_count)))
    best = entry(ends, jnp.argmin(ends.value))

    # A rival is where another start ended, or the best place with one block moved to another of its basins.
    of_starts = jnp.where(jnp.all(ends.places == best.places, axis=1), jnp.inf, ends.value)
    is_elsewhere = np.arange(is_real.shape[1]) != best.places[:, None]
    of_basins = jnp.where(_basins(best.scores, grids) & is_elsewhere, best.scores, jnp.inf)
    moved = jnp.where(np.eye(len(grids), dtype=bool), of_basins.argmin(axis=1), best.places)
    rival_values = jnp.append(of_starts, of_basins.min(axis=1))
    rival = jnp.concatenate([ends.places, moved])[rival_values.argmin()]

    spread = jnp.max(best.scores, where=is_real, initial=-jnp.inf) - best.value
    points = _position(indices[blocks, jnp.stack([best.places, rival])], counts)
    return Survey(points, best.value, rival_values.min() - best.value < _RIVAL * spread)


def _is_costly(is_costly: bool, **_: object) -> bool:
    return is_costly


@staged("start_count", "is_costly", hot=_is_costly, simple=True)
def _survey(
    scores_along: Partial, grids: Sequence[Grid], start_count: int, is_costly: bool, problems: object
) -> Survey:
    return jax.vmap(partial(_survey_of_problem, scores_along, grids, start_count))(problems)


def survey(
    scores_along: Partial, grids: Sequence[Grid], problems: object, start_count: int, lanes: int, is_costly: bool
) -> Survey:
    """Finds the best places on the grids.

    Args:
        scores_along: takes one problem, a place for each block, and one of the blocks. It gives the objective at every
            place of that block, padded to the size of the largest grid.
        grids: one for each block.
        problems: a pytree of arrays that run over the problems.
        start_count: the most starts for each problem.
        lanes: how many problems are surveyed at once.
        is_costly: whether the work repays optimising its machine code.
    """
    of_some = partial(_survey, scores_along, grids, start_count, is_costly)
    return map_chunks(of_some, problems, lanes, scores_along, parallel=is_costly)


@staged("is_costly", hot=_is_costly, simple=True)
def _with_gradients(objective: Partial, problems: object, points: Array, is_costly: bool) -> tuple[Array, Array]:
    return cast(tuple[Array, Array], jax.vmap(jax.value_and_grad(objective, argnums=1))(problems, points))


def refine(
    objective: Partial,
    grids: Sequence[Grid],
    problems: object,
    surveyed: Survey,
    sizes: Array,
    lanes: int,
    is_costly: bool,
) -> Minima:
    """Descends from the survey's places. `objective` takes one problem and a point of [block, coordinate].

    `sizes` are those of the objectives, to which their precision is relative.
    """
    count = length_of(problems)
    point_shape = surveyed.points.shape[2:]
    dimension = math.prod(point_shape)
    # Searches of few dimensions share their compiled steps.
    padding = [(0, 0), (0, padded_size(dimension, 8) - dimension)]
    problem_of_search = np.tile(np.arange(count), 2)

    def flat(points: Array) -> Array:
        return glue.pad(points.reshape(len(points), dimension), padding)

    def shaped(units: Array) -> Array:
        return units[:, :dimension].reshape(-1, *point_shape)

    def evaluate(searches: Array, units: Array, _: Array) -> tuple[Array, Array]:
        values, gradients = _with_gradients(
            objective, glue.rows_of(problems, searches % count), shaped(units), is_costly
        )
        return values, flat(gradients)

    has_range = 1.0 * (glue.stack([grid.counts for grid in grids]) > 1)
    uppers = flat(glue.tile(has_range, (2 * count, 1, 1)))
    starts = Starts(
        Region(0 * uppers, uppers),  # type: ignore[arg-type]
        flat(glue.concatenate([surveyed.points[:, 0], surveyed.points[:, 1]])),
        glue.maximum(sizes, tiny())[problem_of_search],
        glue.append(np.ones(count, dtype=bool), surveyed.is_rival_near),
    )
    effort = Effort(points=0, starts=1, max_steps=300, smooth=True, memory=6, tolerance=epsilon() ** 0.7)
    ends = descend(evaluate, starts, effort, lanes, objective)
    is_rival_better = ends.value[count:] < ends.value[:count]
    best = glue.rows_of(ends, np.arange(count) + count * is_rival_better)
    return Minima(shaped(best.unit), best.value, best.error, best.done | (best.error < _CREEP * sizes))
