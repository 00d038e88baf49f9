"""The derivative of each bound by each input."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from robrel_jax.report.charts import Bars, Chart
from robrel_jax.report.figures import Cell, number
from robrel_jax.report.findings import Findings
from robrel_jax.report.rows import row_in_words, row_name
from robrel_jax.report.view import View, view
from robrel_jax.study.input_words import input_in_words
from robrel_jax.study.problem import Label
from robrel_jax.study.run import Study
from robrel_jax.study.slopes import Slopes, of_a_few_rows, of_every_row

_MOST_INPUTS, _MOST_DERIVATIVES = 100, 200_000  # beyond these, only the headline rows
_SHOWN = 10
_SETTINGS = ("level", "quantiles.", "cdf_at.", "reliability_levels.")


class Derivative(NamedTuple):
    """Holds the derivatives of one row's two bounds by one input."""

    quantity: str
    of: str | None
    at: float | str | None
    input: str
    lower: float | None
    upper: float | None
    lower_elasticity: float | None
    upper_elasticity: float | None
    note: str | None


def _size(row: Derivative) -> float:
    return max(abs(row.lower_elasticity or 0), abs(row.upper_elasticity or 0))


@dataclass(frozen=True, repr=False)
class Sensitivity(Findings[Derivative]):
    """Holds derivatives of the lower and the upper bounds. Where one does not exist it is None, and `note` says why."""

    _headline: list[Label] = field(compare=False)
    _spans: frozenset[str] = field(compare=False)
    _key = "derivatives"
    _fields = Derivative._fields

    def _ranked(self, label: Label) -> list[Derivative]:
        rows = [row for row in self.rows if row[:3] == label[:3] and not row.input.startswith(_SETTINGS)]
        return sorted((row for row in rows if row.lower or row.upper or row.note), key=_size, reverse=True)

    def _view(self, whole: bool = False) -> View:
        cells: list[list[Cell]] = []
        for label in self._headline:
            ranked = self._ranked(label)
            steps = [row for row in ranked if row.lower is None and row.upper is None]
            for row in [row for row in ranked if row not in steps][:_SHOWN]:
                figures = row.lower_elasticity, row.upper_elasticity, row.lower, row.upper
                shown = ["none" if figure is None else number(figure, 3) for figure in figures]
                cells.append([row_name(row), row.input, *shown, row.note or ""])
            for note in dict.fromkeys(row.note for row in steps):
                first, *more = (row.input for row in steps if row.note == note)
                inputs = f"{first} and {len(more)} more" if more else first
                cells.append([row_name(label), inputs, "", "", "", "", note or ""])
        header = ["row", "input", "elasticity, lower", "upper", "derivative, lower", "upper", "note"]
        footer = "An elasticity is the % change in a bound for 1% in an input. JSON has every row and input."
        return view(f"{self.title}: sensitivities", header, cells, footer)

    def _charts(self) -> list[Chart]:
        rows = [row for row in self._ranked(self._headline[0]) if _size(row)][:_SHOWN]
        series = [
            (f"{side} bound", np.zeros(len(rows)), [row[6 + i] or 0.0 for row in rows])
            for i, side in enumerate(("lower", "upper"))
        ]
        title = f"What drives the {row_in_words(self._headline[0])}"
        axis = "% change in the bound for 1% in the input"
        return [Bars(title, axis, [input_in_words(row.input, self._spans) for row in rows], series)]


def _why_none(step: bool, bound: float, value: float, slope: float, jump: float) -> str | None:
    if step:
        return "a step function of this input"
    if not np.isfinite([bound, value]).all():
        return "the bound or the input is infinite"
    if jump > 1e-7 * abs(bound):
        return "two extremes tie here, so the slope differs on each side"
    return None if np.isfinite(slope) else "the slope is not finite here"


def _derivative(label: Label, path: str, step: bool, value: float, bounds: np.ndarray, slopes: Slopes) -> Derivative:
    """Makes one row of derivatives. `bounds` and `slopes` run over the two sides."""
    notes = [_why_none(step, bound, value, *rest) for bound, *rest in zip(bounds, *slopes, strict=True)]
    lower, upper = (None if note else float(slope) + 0.0 for note, slope in zip(notes, slopes.values, strict=True))

    def elasticity(slope: float | None, bound: float) -> float | None:
        return None if slope is None or not bound else float(slope * value / bound) + 0.0

    elasticities = elasticity(lower, bounds[0]), elasticity(upper, bounds[1])
    return Derivative(*label[:3], path, lower, upper, *elasticities, notes[1] or notes[0])


def sensitivity_of(study: Study) -> Sensitivity:
    """Differentiates the bounds by each input. A large model has only its headline rows differentiated."""
    problem = study.problem
    warnings = study.warnings
    outcome = study.solved.outcome
    is_step = study.kind.is_step
    vector = problem.inputs.vector
    headline = study.kind.headline(study.solved)
    paths = problem.inputs.paths
    slots = np.array(list(paths.values()), dtype=int)
    rows = list(range(len(problem.labels)))
    if problem.costly_slopes or slots.size > _MOST_INPUTS or slots.size * len(rows) > _MOST_DERIVATIVES:
        rows = headline
        slopes = of_a_few_rows(study, slots, headline)
        warnings = [
            *warnings,
            f"With {slots.size:,} inputs and {len(problem.labels):,} rows, only the headline rows are differentiated, "
            "and ties are not looked for.",
        ]
    else:
        slopes = of_every_row(study, slots)

    derivatives = []
    for k, row in enumerate(rows):
        label = problem.labels[row]
        bounds = np.asarray(outcome.table[:2, row])
        for i, (path, slot) in enumerate(paths.items()):
            of_input = Slopes(slopes.values[i, :, k], slopes.jumps[i, :, k])
            step = is_step is not None and is_step(problem, label, path)
            derivatives.append(_derivative(label, path, step, vector[slot], bounds, of_input))
    chief = [problem.labels[row] for row in headline]
    spans = frozenset(problem.inputs.spans)
    return Sensitivity(problem.spec.kind, problem.title, derivatives, warnings, study.provenance, chief, spans)
