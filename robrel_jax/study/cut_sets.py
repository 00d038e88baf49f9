"""The minimal cut sets of a model's top event."""

from dataclasses import dataclass, field

import numpy as np

from robrel_jax.arguments import as_scalar
from robrel_jax.checks import Domain
from robrel_jax.errors import InputError
from robrel_jax.plant.cut_sets import CutSet, Importance, Wanted
from robrel_jax.report import figures
from robrel_jax.report.charts import Chart, ranges
from robrel_jax.report.findings import Findings
from robrel_jax.report.text import a_model, to_csv
from robrel_jax.report.view import View, view
from robrel_jax.runtime.stages import solving_model
from robrel_jax.structure.workspace import TooManyNodes
from robrel_jax.study.job import UNCONVERGED
from robrel_jax.study.run import Study

_FIRST = Domain("a whole number from 1 to 100,000", low=1, high=100_000, whole=True)
_ORDER = Domain("a whole number from 1 to 100", low=1, high=100, whole=True)
_MOST_BARS = 12
_WITH_NOT = (
    "The logic has NOT or a success branch. A cut set is then a least set of failures that gives {} while all else "
    "works. Its bounds are for those failures alone, and there is no cut_set_importance."
)


def _figures(row: CutSet | Importance) -> list[figures.Cell]:
    return [figures.bounds(row.lower, row.upper), row.method, figures.error(row.error, row.lower, row.upper)]


@dataclass(frozen=True, repr=False)
class CutSets(Findings[CutSet]):
    """Holds the likeliest minimal cut sets of `top`, and the `count` of all.

    `importance` has the events, the chief first.
    """

    top: str
    count: int
    importance: list[Importance]
    _order: int | None = field(compare=False)
    _key = "cut_sets"
    _fields = CutSet._fields

    def _document(self) -> dict[str, object]:
        further = {
            "top": self.top,
            "count": self.count,
            "cut_set_importance": [row._asdict() for row in self.importance],
        }
        return super()._document() | further

    def to_csv(self) -> str:
        """Writes CSV in which the events of a set share one cell, joined by " & "."""
        return to_csv(self._fields, [(" & ".join(row.events), *row[1:]) for row in self.rows])

    def _view(self, whole: bool = False) -> View:
        cells = [[str(len(row.events)), ", ".join(row.events) or "(no failure)", *_figures(row)] for row in self.rows]
        short = f" with at most {self._order} event{'s' * (self._order != 1)}" if self._order else ""
        footer = f"{self.top} has {self.count:,} minimal cut set{'s' * (self.count != 1)}."
        footer += f" These are the likeliest {len(self.rows):,}{short}." if 0 < len(self.rows) < self.count else ""
        footer += f" There is none{short}." if not self.rows and self.count > 0 else ""
        return view(f"{self.title}: cut sets", ["order", "events", "probability", "method", "error"], cells, footer)

    def _views(self) -> list[View]:
        cells = [[row.event, *_figures(row)] for row in self.importance[:_MOST_BARS]]
        footer = "The chance, given the top event, that a cut set with this event has failed."
        footer += f" JSON has all {len(self.importance):,} events." if len(cells) < len(self.importance) else ""
        return [
            self._view(),
            *([view("", ["event", "cut_set_importance", "method", "error"], cells, footer)] if cells else []),
        ]

    def _charts(self) -> list[Chart]:
        rows = self.rows[:_MOST_BARS]
        if not rows:
            raise InputError("No cut set is listed, so there is nothing to plot.")
        names = [", ".join(row.events) for row in rows]
        ends = np.array([row[1:3] for row in rows])
        return [ranges(f"The likeliest cut sets of {self.top}", "probability", names, *ends.T)]


def cut_sets_in(study: Study, wanted: Wanted) -> CutSets:
    """Lists the cut sets that are wanted."""
    problem, listing = study.problem, study.kind.cut_sets
    if listing is None:
        raise InputError(f"{study.source.name} is {a_model(problem.spec.kind)}; only a fault tree has cut sets.")
    warnings = study.warnings
    with solving_model():
        listed = listing(study.solved, wanted)
    warnings = [
        *warnings,
        *([_WITH_NOT.format(listed.top)] if not listed.coherent else []),
        *([UNCONVERGED] if not listed.converged else []),
    ]
    further = listed.top, listed.total, listed.importance, wanted.order
    return CutSets(problem.spec.kind, problem.title, listed.sets, warnings, study.provenance, *further)


def cut_sets_of(study: Study, first: int, order: int | None) -> CutSets:
    """Checks how many cut sets are asked for, and lists them."""
    most = None if order is None else int(as_scalar("order", order, _ORDER))
    wanted = Wanted(int(as_scalar("first", first, _FIRST)), most)
    try:
        return cut_sets_in(study, wanted)
    except TooManyNodes as error:
        raise InputError(f"{study.source.name}: its cut sets cannot be found. {error}") from None
