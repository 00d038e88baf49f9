"""The bounds as one input runs over a range."""

from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from robrel_jax.arguments import as_vector
from robrel_jax.arrays import Array, Values, entry
from robrel_jax.bounds import method_given
from robrel_jax.checks import EXTENDED
from robrel_jax.errors import InputError, listing, located
from robrel_jax.report.charts import Band, Chart, Curves, Marks, spans_decades
from robrel_jax.report.figures import bounds, number
from robrel_jax.report.findings import Findings
from robrel_jax.report.rows import in_words, row_in_words, row_name
from robrel_jax.report.text import brief
from robrel_jax.report.view import View, view
from robrel_jax.runtime.glue import stack_trees
from robrel_jax.runtime.loops import map_chunks
from robrel_jax.runtime.stages import solving_model, staged
from robrel_jax.study.input_words import input_in_words
from robrel_jax.study.job import UNCONVERGED, Job, Outcome, compute, evaluate, fitted
from robrel_jax.study.kind import Solved
from robrel_jax.study.problem import Label
from robrel_jax.study.run import Study

_MOST_CELLS = 5_000_000


class SweepRow(NamedTuple):
    """Holds one row of a model at one value of the input."""

    input: str
    value: float
    quantity: str
    of: str | None
    at: float | str | None
    lower: float
    upper: float
    method: str


@dataclass(frozen=True, repr=False)
class Sweep(Findings[SweepRow]):
    """Holds every row of a model at each value of one input."""

    _curves: list[tuple[Label, list[SweepRow]]] = field(compare=False)
    _in_model: list[float] = field(compare=False)  # the input's value in the model, or both its ends
    _axis: str = field(compare=False)
    _key = "sweep"
    _fields = SweepRow._fields

    def _view(self, whole: bool = False) -> View:
        points = zip(*(rows for _, rows in self._curves), strict=True)
        cells = [[number(rows[0].value), *(bounds(row.lower, row.upper) for row in rows)] for rows in points]
        return view(self.title, [self.rows[0].input, *(row_name(label) for label, _ in self._curves)], cells)

    def _charts(self) -> list[Chart]:
        charts: list[Chart] = []
        for label, rows in self._curves[:3]:
            x, lower, upper = np.array(sorted((row.value, row.lower, row.upper) for row in rows)).T
            geometric = bool(x[0] > 0 and x[-1] > 50 * x[0] and np.median(x) < x[-1] / 5)
            parts: list[Band | Marks] = [Band("", x, lower, upper)]
            if in_model := [value for value in self._in_model if x[0] <= value <= x[-1]]:
                parts.append(Marks("in the model", in_model))
            title = f"The {row_in_words(label)} against the {self._axis}"
            up = f"{in_words(label.quantity)} ({label.unit})" if label.unit else in_words(label.quantity)
            charts.append(Curves(title, self._axis, up, parts, geometric, spans_decades([lower, upper])))
        return charts


@staged("chunk", hot=True)
def _swept(job: Job, vectors: Array, chunk: int) -> Outcome[object]:
    return map_chunks(jax.vmap(partial(compute, job)), vectors, chunk)


def _stretches(values: np.ndarray, where: np.ndarray) -> str:
    """Says where something holds, such as "from 0 to 4 and from 6 to 15"."""
    order = np.argsort(values)
    edges = np.flatnonzero(np.diff(where[order], prepend=False, append=False))
    ends = zip(values[order][edges[::2]], values[order][edges[1::2] - 1], strict=True)
    stretches = [f"from {first:g} to {last:g}" for first, last in ends]
    return " and ".join(stretches) if len(stretches) < 3 else listing(stretches, 5)


def sweep_of(study: Study, input: str, given: Values) -> Sweep:
    """Computes the model at each value of one input."""
    values = np.asarray(as_vector("values", given, EXTENDED))
    problem = study.problem
    vector = problem.inputs.vector
    if not 0 < values.size * max(len(problem.labels), vector.size / 20) <= _MOST_CELLS:
        raise InputError(f"A sweep of {values.size:,} values is empty, or passes the limit of {_MOST_CELLS:,} rows.")
    with located(study.source.name), solving_model():
        moves = problem.inputs.slots(input)
        vectors = problem.inputs.varied(moves, values)
        problem.inputs.check(vectors.T)
        job = study.job_varying(moves)
        if values.size < problem.graph_pays_from:
            outcome = stack_trees([evaluate(job, vector) for vector in vectors])
        else:
            outcome = _swept(fitted(job, vectors), vectors, problem.at_once(1024))
        bad = np.isnan(outcome.table[:, :2]).any(axis=(1, 2)) | ~outcome.output.valid
        if bad.any():
            raise InputError(
                f"The model cannot be computed where {input} is {brief(float(values[np.argmax(bad)]))}. "
                "Narrow the range."
            )
    warnings = list(study.notes)
    for text, flag in {**outcome.output.flags, UNCONVERGED: ~outcome.converged.all(axis=1)}.items():
        where = np.asarray(flag)
        if where.any():
            warnings.append(f"At {where.sum()} of the values, {_stretches(values, where)}: {text}")
    first = Solved(problem, entry(outcome, 0), partial(evaluate, study.job))
    methods = first.methods

    def row(value: float, label: Label, ends: list[float], method: str) -> SweepRow:
        at = value if label.slot in moves and not problem.dated else label.at
        return SweepRow(
            input, value, label.quantity, label.of, at, ends[0], ends[1], method_given(method, max(ends[2:]))
        )

    table = [
        [row(value, *parts) for parts in zip(problem.labels, of_value, methods, strict=True)]
        for value, of_value in zip(values.tolist(), outcome.table.transpose(0, 2, 1).tolist(), strict=True)
    ]
    headline = study.kind.headline(first)
    curves = [(problem.labels[i], [rows[i] for rows in table]) for i in headline]
    rows = [row for rows in table for row in rows]
    in_model = vector[list(moves)].tolist()
    axis = input_in_words(input, problem.inputs.spans)
    return Sweep(problem.spec.kind, problem.title, rows, warnings, study.provenance, curves, in_model, axis)
