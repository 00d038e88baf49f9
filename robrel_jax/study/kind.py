"""What a kind of model provides: a record of functions."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import numpy as np

from robrel_jax.arrays import Array
from robrel_jax.bounds import Bounds, method_given
from robrel_jax.proof.branching import Enclosed
from robrel_jax.report.charts import Chart
from robrel_jax.report.drawings import Drawing
from robrel_jax.report.rows import Row
from robrel_jax.study.job import D, Outcome, Output
from robrel_jax.study.problem import AnyProblem, F, Label, N, S
from robrel_jax.study.source import Source
from robrel_jax.study.trials import Trials

if TYPE_CHECKING:
    from robrel_jax.plant.cut_sets import Listed, Wanted

P = TypeVar("P", bound=AnyProblem, covariant=True)


@dataclass(frozen=True)
class Solved(Generic[P, D]):
    """Holds a problem with the outcome of its own numbers, and the means to solve it for others."""

    problem: P
    outcome: Outcome[D]
    solve: Callable[[np.ndarray], Outcome[D]]

    @property
    def bounds(self) -> Mapping[str, Bounds]:
        """These are the bounds of each block."""
        return self.outcome.output.bounds

    @property
    def details(self) -> D:
        """This is what the kernel gave besides the bounds."""
        return self.outcome.output.details

    @property
    def methods(self) -> list[str]:
        """These are the methods of the rows."""
        return self.problem.for_each_row([self.bounds[name].method for name in self.problem.grids])

    @cached_property
    def all_rows(self) -> list[Row]:
        """These are all the rows of the result."""
        table = self.outcome.table
        errors = table[2:].max(axis=0).tolist()
        columns = *(table[:2] + 0.0).tolist(), map(method_given, self.methods, errors), errors
        return [
            Row(label.quantity, label.of, label.at, lower, upper, method, error if error > 0 else None, label.unit)
            for label, lower, upper, method, error in zip(self.problem.labels, *columns, strict=True)
        ]

    def row(self, name: str, at: int = 0) -> Row:
        """Gives one row of a block."""
        return self.all_rows[self.problem.place(name, at)]

    def rows(self, *names: str) -> list[Row]:
        """Gives all the rows of these blocks."""
        return [self.all_rows[place] for place in self.problem.places(*names)]


class LongTable(NamedTuple):
    """Says how a batch table gives each asset's own data."""

    role: str  # of the column of data
    headers: tuple[str, ...]  # what that column may be called
    named: Mapping[str, str]  # the columns that the model gives a role
    unused: Collection[str]
    failed_values: Collection[str] | None
    skip_empty: bool
    repairs: bool = False  # whether a flag tells failures from the ends of records
    between_failures: bool = False


class Difference(NamedTuple):
    """Holds a row of one model less that of another."""

    row: Row
    errors: Sequence[float]  # of each side
    converged: bool
    more_is_better: bool
    priors: Callable[[], tuple[dict[str, float], ...]]  # that attain each side, by their paths
    said: bool  # whether its verdict is put in words


Differences = Callable[[Sequence[Row]], list[Difference]]  # pure; it takes the rows of both models


@dataclass(frozen=True)
class Kind(Generic[S, P, N, F, D]):
    """Holds the functions of one kind of model.

    S is its schema and P its problem. Its kernel takes numbers N and what is fixed, F, and gives details D.
    """

    schema: type[S]
    # Given a capacity, the model's own data give way to that many empty places, for a batch to fill.
    read: Callable[[S, Source, int | None], P]
    kernel: Callable[[N, F, Array], Output[D]]  # pure, and a stage or made of stages; the last argument is the seed
    review: Callable[[Solved[P, D]], None]  # warns of, or refuses, what only the computation could show
    headline: Callable[[Solved[P, D]], list[int]]  # the few rows that matter most, the chief one first
    answer: Callable[[Solved[P, D]], Iterable[str]]
    assumptions: Callable[[P], Iterable[str]]
    charts: Callable[[Solved[P, D]], list[Chart]]
    trials: Callable[[Solved[P, D], np.random.Generator], Trials]
    is_step: Callable[[P, Label, str], bool] | None = None  # whether a row moves with an input only in jumps
    long_table: Callable[[S], LongTable] | None = None
    prove: Callable[[P, float], Mapping[str, Enclosed]] | None = None  # its searched blocks, to a tolerance
    cut_sets: Callable[[Solved[P, D], "Wanted"], "Listed"] | None = None
    decisions: Callable[[Solved[P, D]], Iterable[str]] | None = None  # the part of the answer that a table cannot show
    compare: Callable[[P, P], Differences] | None = None  # it refuses two that do not fit
    drawings: Callable[[Solved[P, D]], list[Drawing]] | None = None  # of its structure


AnyKind = Kind[Any, Any, Any, Any, Any]
AnySolved = Solved[AnyProblem, Any]
