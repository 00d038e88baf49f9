"""The priors under which a score of a system's chances is least.

Those chances are linear in each type's. So each type's are tabulated once, on its grid, and the slopes of the system's
by one type's then give the score at every place of that grid. `optimise.grid` does the rest.
"""

from collections.abc import Sequence
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.tree_util import Partial

from robrel_jax.arrays import Array, Numeric, length_of
from robrel_jax.optimise import grid
from robrel_jax.optimise.grid import Minima, Survey
from robrel_jax.runtime import glue
from robrel_jax.runtime.loops import map_alike, map_chunks
from robrel_jax.runtime.padding import padded_in_stages
from robrel_jax.runtime.stages import staged
from robrel_jax.runtime.tracers import without_gradient
from robrel_jax.wear.form import Form, chance_of, entries
from robrel_jax.wear.law import ROUGH, Law

Terms = TypeVar("Terms")

_AT_ONCE = 4_000_000  # numbers that one call of a stage may go through
_COSTLY = 30_000_000  # numbers in all, from which optimising a stage's machine code repays the time


class Subject(NamedTuple):
    """Holds what is searched: one system, or several that are made of the same types, such as two designs."""

    laws: Sequence[Law]
    forms: Sequence[Form]  # one for each system
    starts: Array  # the age until which each system is known to have run

    def work(self, time_count: int, fineness: int = ROUGH) -> int:
        """Estimates how many numbers one prior's chances take."""
        of_laws = sum(law.work(fineness) for law in self.laws)
        return time_count * sum(of_laws + 2 * entries(form) for form in self.forms)


class Problems(NamedTuple, Generic[Terms]):
    """Scores that are to be made least. The arrays run over the problems."""

    rows: Array  # of the search's times
    targets: Array  # [problem, target], of each form
    terms: Terms  # whatever else the score needs


def lanes_for(work: int, count: int) -> int:
    """Chooses how many of `count` problems to compute at once, from a few sizes, if each takes so many numbers."""
    most = 16 if count <= 128 else 128
    return min(most, 1 << max(_AT_ONCE // work, 1).bit_length() - 1)


def is_costly(work: int, count: int) -> bool:
    """Says whether `count` problems, each of which takes so many numbers, are worth compiling well."""
    return work * count > _COSTLY


def chances_of_types(subject: Subject, points: Array, times: Array, fineness: int) -> list[jax.Array]:
    """Gives each law's chances under one prior, as [system, time, number]. `times` is [system, time]."""

    def of_type(law_and_point: tuple[Law, jax.Array]) -> jax.Array:
        law, point = law_and_point
        return jax.vmap(lambda start, times: law.chances(point, start, times, fineness))(subject.starts, times)

    return map_alike(of_type, list(zip(subject.laws, jnp.asarray(points), strict=True)), vectorise=True)


def chances_of_systems(forms: Sequence[Form], of_types: Sequence[Array], targets: Array) -> jax.Array:
    """Gives the targets as [system, target, time], from what `chances_of_types` gives."""

    def of_system(index: int) -> jax.Array:
        return jax.vmap(partial(chance_of, forms[index], [chances[index] for chances in of_types]))(targets)

    return jnp.stack([of_system(index) for index in range(len(forms))])


def priors_at(subject: Subject, points: Array, time: Numeric) -> list[dict[str, jax.Array]]:
    """Describes each type's prior, by the keys of a model file."""
    pairs = list(zip(subject.laws, jnp.asarray(points), strict=True))
    return map_alike(lambda pair: pair[0].described(pair[1], subject.starts[0], time), pairs, vectorise=True)


@staged("is_hot", hot=lambda is_hot, **_: is_hot, simple=True)
def _tabulated(law: Law, start: Numeric, is_hot: bool, times: Array) -> jax.Array:
    return grid.tabulate(lambda point: law.chances(point, start, times, ROUGH), law.grid).swapaxes(0, 1)


def _table(starts: Array, times: Array, law: Law) -> Array:
    """Tabulates one law's chances, as [row, place, system, number, time]."""
    work = law.grid.size * law.work(ROUGH)
    is_hot = is_costly(work, times.size)
    tables = []
    for index in range(len(starts)):
        of_times = partial(_tabulated, law, starts[index], is_hot)
        ages = times[:, index].ravel()
        table = map_chunks(of_times, ages, lanes_for(work, 1), law, starts, parallel=is_costly(work, ages.size))
        tables.append(table.reshape(len(times), times.shape[2], *table.shape[1:]))
    return glue.stack(tables).transpose(1, 3, 0, 4, 2).copy()


def _row_of(array: Array, row: Array) -> jax.Array:
    """Gives `array[row]`. A single row is not copied for each problem."""
    return jnp.asarray(array)[0 if len(array) == 1 else row]


def _scores_along(
    forms: Sequence[Form],
    tables: Sequence[Array],
    score: Partial,
    problem: Problems[object],
    places: Array,
    block: Array,
) -> jax.Array:
    """Gives the score at every place of one type's grid, with the other types held at their `places`."""
    tables = [_row_of(table, problem.rows) for table in tables]
    held = [table[places[index]].swapaxes(1, 2) for index, table in enumerate(tables)]

    def total(held: Sequence[jax.Array], target: jax.Array) -> jax.Array:
        return chances_of_systems(forms, held, target[None]).sum()

    # Each system and time depends only on its own chances, so one derivative of their sum gives the slopes of all.
    slopes = jax.vmap(jax.grad(total), (None, 0))(held, problem.targets)
    widest = max(map(len, tables))

    def along(index: int) -> jax.Array:
        chances = jnp.sum(slopes[index].transpose(1, 0, 3, 2) * tables[index][:, :, None], axis=-2)
        return jnp.pad(chances, [(0, widest - len(chances)), (0, 0), (0, 0), (0, 0)])

    chances = lax.switch(block, [partial(along, index) for index in range(len(tables))])
    return jnp.asarray(jax.vmap(partial(score, problem.terms))(chances))


def _objective(subject: Subject, score: Partial, problem: tuple[Problems[object], Array], points: Array) -> Array:
    (_, targets, terms), times = problem
    of_types = chances_of_types(subject, points, times, ROUGH)
    return score(terms, chances_of_systems(subject.forms, of_types, targets))  # type: ignore[no-any-return]


class Search:
    """Searches over the priors of a subject. Each problem looks at one row of the times, which are [row, system, time].

    A score takes one problem's terms and its chances, which are [system, target, time]. No result has a derivative.
    """

    def __init__(self, subject: Subject, times: Array) -> None:
        self.subject, self._times = without_gradient((subject, times))
        self._grids = [law.grid for law in self.subject.laws]
        rows = padded_in_stages(self._times, self.subject) if times.shape[2] == 1 else self._times
        self.tables = map_alike(partial(_table, self.subject.starts, rows), self.subject.laws)

    def on_grid(self, score: Partial, problems: Problems[Terms], start_count: int) -> Survey:
        """Finds the best priors of the grids."""
        score, problems = without_gradient((score, problems))
        start_count = min(start_count, 2 ** (len(self._grids) - 1))
        numbers = max(law.grid.size * (law.size + 1) for law in self.subject.laws) + entries(self.subject.forms[0])
        work = start_count * numbers * problems.targets.shape[1] * self._times[0].size
        count = length_of(problems)
        scores_along = Partial(_scores_along, self.subject.forms, self.tables, score)
        is_hot = is_costly(work * len(self._grids), max(count, 64))
        return grid.survey(scores_along, self._grids, problems, start_count, lanes_for(work, count), is_hot)

    def least(self, score: Partial, problems: Problems[Terms], start_count: int, floor: Numeric = 0.0) -> Minima:
        """Finds the best priors of the sets. Scores that are smaller than `floor` need no more digits than it does."""
        score, problems = without_gradient((score, problems))
        surveyed = self.on_grid(score, problems, start_count)
        with_times = problems, glue.rows_of(self._times, problems.rows)
        sizes = glue.absolute(surveyed.value) + floor
        work = 4 * self.subject.work(self._times.shape[2])
        count = length_of(problems)
        objective = Partial(_objective, self.subject, score)
        lanes = lanes_for(work, count)
        return grid.refine(objective, self._grids, with_times, surveyed, sizes, lanes, is_costly(work, count))
