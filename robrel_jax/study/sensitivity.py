"""The derivative of each bound by each input."""

from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax.numerics.loops import map_in_chunks
from robrel_jax.report.charts import Bars, Chart
from robrel_jax.report.result import Findings, row_name
from robrel_jax.report.text import brief
from robrel_jax.report.view import View, view
from robrel_jax.study.base import Job, Label, Outcome, Study, compute
from robrel_jax.study.run import load, provenance, reviewed
from robrel_jax.study.source import Model

_MOST_INPUTS, _MOST_DERIVATIVES = 100, 200_000  # beyond these, only the headline rows
_NUDGE = 1e-6
_SHOWN = 10
_SETTINGS = ("level", "quantiles.", "cdf_at.", "reliability_levels.")


class Derivative(NamedTuple):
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
    """Derivatives of the lower and the upper bounds. Where one does not exist it is None, and `note` says why."""

    _headline: list[Label] = field(compare=False)
    _key = "derivatives"
    _fields = Derivative._fields

    def _ranked(self, label: Label) -> list[Derivative]:
        rows = [row for row in self.rows if row[:3] == label[:3] and not row.input.startswith(_SETTINGS)]
        return sorted((row for row in rows if row.lower or row.upper or row.note), key=_size, reverse=True)

    def _view(self, whole: bool = False) -> View:
        cells = []
        for label in self._headline:
            ranked = self._ranked(label)
            steps = [row for row in ranked if row.lower is None and row.upper is None]
            for row in [row for row in ranked if row not in steps][:_SHOWN]:
                cells.append(
                    [
                        row_name(row),
                        row.input,
                        *("none" if value is None else brief(value, 3) for value in (*row[6:8], *row[4:6])),
                        row.note or "",
                    ]
                )
            for note in dict.fromkeys(row.note for row in steps):
                names = [row.input for row in steps if row.note == note]
                cells.append(
                    [
                        row_name(label),
                        names[0] + f" and {len(names) - 1} more" * (len(names) > 1),
                        "",
                        "",
                        "",
                        "",
                        note or "",
                    ]
                )
        header = ["row", "input", "elasticity, lower", "upper", "derivative, lower", "upper", "note"]
        footer = "An elasticity is the % change in a bound for 1% in an input. JSON has every row and input."
        return view(f"{self.title}: sensitivities", header, cells, footer)

    def _charts(self) -> list[Chart]:
        rows = [row for row in self._ranked(self._headline[0]) if _size(row)][:_SHOWN]
        series = [
            (f"{side} bound", np.zeros(len(rows)), [row[6 + i] or 0.0 for row in rows])
            for i, side in enumerate(("lower", "upper"))
        ]
        return [
            Bars(
                f"What drives {row_name(self._headline[0])}",
                "% change in the bound for 1% in the input",
                [row.input for row in rows],
                series,
            )
        ]


@partial(jax.jit, static_argnames=("chunk", "shared"))
def _forward(job: Job, vector: jax.Array, slots: jax.Array, shifts: jax.Array, chunk: int, shared: bool) -> jax.Array:
    """Derivatives as [input, side, row], each taken with its own input shifted, unless all are `shared`."""

    def along(item: tuple[jax.Array, jax.Array]) -> jax.Array:
        direction = jnp.zeros_like(vector).at[item[0]].set(1.0)
        point = vector if shared else vector.at[item[0]].add(item[1])
        return jax.jvp(lambda point: compute(job, point).table[:2], (point,), (direction,))[1]

    return map_in_chunks(along, (slots, shifts), chunk)


@partial(jax.jit, static_argnames="places")
def _reverse(job: Job, vector: jax.Array, slots: jax.Array, places: tuple[tuple[int, int], ...]) -> jax.Array:
    """Rows are picked from their blocks, and not from the table, so that the other blocks drop out of the graph."""

    def chosen(point: jax.Array) -> jax.Array:
        bounds = compute(job, point).output.bounds
        return jnp.array([[jnp.ravel(getattr(bounds[i], side))[k] for i, k in places] for side in ("lower", "upper")])

    table, pull = jax.vjp(chosen, vector)
    found = jax.lax.map(lambda unit: pull(unit.reshape(table.shape))[0][slots], jnp.eye(table.size))
    return found.T.reshape(-1, *table.shape)


def _one_sided(study: Study, slots: np.ndarray, chunk: int) -> tuple[np.ndarray, np.ndarray]:
    """The derivatives, and where they differ just below and just above the input, as when two extremes tie."""
    vector = study.inputs.vector
    steps = _NUDGE * np.where(np.isfinite(vector[slots]) & (vector[slots] != 0), np.abs(vector[slots]), 1e-3)
    shifts = np.array([[0.0], [-1.0], [1.0]]) * steps
    for side, i in np.ndindex(2, slots.size):
        moved = vector.copy()
        moved[slots[i]] += shifts[1 + side, i]
        shifts[1 + side, i] *= study.inputs.allows(moved[:, None])[0]
    found = np.asarray(_forward(study.job, vector, np.tile(slots, 3), shifts.ravel(), chunk, False))
    centre, below, above = found.reshape(3, slots.size, *found.shape[1:])
    both = np.all(shifts[1:] != 0, axis=0)[:, None, None]
    # At the end of an input's range only one side exists, and the search may have settled on the other.
    inward = np.where((shifts[1] != 0)[:, None, None], below, above)
    with np.errstate(invalid="ignore"):
        jumps = ~(np.abs(inward - centre) <= 0.01 * np.abs(inward))
        ties = both & (np.abs(above - below) > 0.01 * np.maximum(np.abs(above), np.abs(below)))
    return np.where(~both & jumps, inward, centre), np.where(
        ties, np.abs(above - below) * (steps / _NUDGE)[:, None, None], 0.0
    )


def sensitivity_of(study: Study, outcome: Outcome, warnings: list[str]) -> Sensitivity:
    vector, headline = study.inputs.vector, study.headline(outcome)
    paths, slots = list(study.inputs.paths), np.array(list(study.inputs.paths.values()), dtype=int)
    rows, chunk = list(range(len(study.labels))), int(np.clip(4000 / study.cost, 1, 64))
    slopes = jumps = np.zeros((slots.size, 2, len(rows)))
    if slots.size > _MOST_INPUTS or slots.size * len(rows) > _MOST_DERIVATIVES:
        rows = headline
        places = [(i, k) for i, block in enumerate(study.blocks) for k in range(len(block.at) * len(block.of))]
        slopes = np.asarray(_reverse(study.job, vector, slots, tuple(places[row] for row in rows)))
        jumps = np.zeros(slopes.shape)
        warnings = [
            *warnings,
            f"With {slots.size:,} inputs and {len(study.labels):,} rows, only the headline rows are differentiated, "
            "and ties are not looked for.",
        ]
    elif slots.size and study.smooth:
        slopes = np.asarray(_forward(study.job, vector, slots, np.zeros(slots.size), max(chunk, 8), True))
    elif slots.size:
        slopes, jumps = _one_sided(study, slots, chunk)

    found = []
    for k, row in enumerate(rows):
        label, bounds = study.labels[row], outcome.table[:2, row]
        for i, path in enumerate(paths):
            notes, value = [], vector[slots[i]]
            for side in (0, 1):
                if study.is_step(label, path):
                    notes.append("a step function of this input")
                elif not np.isfinite([bounds[side], value]).all():
                    notes.append("the bound or the input is infinite")
                elif jumps[i, side, k] > 1e-7 * abs(bounds[side]):
                    notes.append("two extremes tie here, so the slope differs on each side")
                else:
                    notes.append("" if np.isfinite(slopes[i, side, k]) else "the slope is not finite here")
            sides = [None if note else float(slope) + 0.0 for note, slope in zip(notes, slopes[i, :, k], strict=True)]
            elastic = [
                None if slope is None or not bound else float(slope * value / bound) + 0.0
                for slope, bound in zip(sides, bounds, strict=True)
            ]
            found.append(
                Derivative(*label[:3], path, sides[0], sides[1], elastic[0], elastic[1], notes[1] or notes[0] or None)
            )
    return Sensitivity(
        study.spec.kind, study.title, found, warnings, provenance(study), [study.labels[row] for row in headline]
    )


def sensitivity(model: Model, *, seed: int | None = None) -> Sensitivity:
    """The derivative of each bound by each number of the model, by automatic differentiation."""
    study = load(model, seed=seed)
    return sensitivity_of(study, *reviewed(study))
