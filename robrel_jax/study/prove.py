"""Proofs that no prior lies outside the searched bounds of a model."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from robrel_jax.arguments import as_scalar
from robrel_jax.arrays import is_float64
from robrel_jax.checks import Domain
from robrel_jax.errors import InputError, listing
from robrel_jax.proof.branching import ALLOWANCE, Enclosed
from robrel_jax.report import figures
from robrel_jax.report.charts import Bars, Chart, Span
from robrel_jax.report.findings import Findings
from robrel_jax.report.rows import Row, row_in_words, row_name
from robrel_jax.report.text import brief
from robrel_jax.report.view import View, view
from robrel_jax.runtime.stages import solving_model
from robrel_jax.study.run import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TOLERANCE = Domain("a number from 1e-8 to 0.5", low=1e-8, high=0.5)
_OUTWARD = np.array([-1.0, 1.0])
_UNDERFLOW = 1e-290
_MOST_SHOWN, _MOST_BARS, _MOST_NAMED = 30, 12, 5


class ProofRow(NamedTuple):
    """Holds a searched row, and the bounds that are sure to hold around it."""

    quantity: str
    of: str | None
    at: float | str | None
    lower: float
    upper: float
    outer_lower: float
    outer_upper: float
    proved: bool


class Counterexample(NamedTuple):
    """Holds a prior that lies outside a bound."""

    quantity: str
    of: str | None
    at: float | str | None
    side: str
    value: float
    prior: dict[str, float]


def _excess(bounds: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Says how far each of two ends lies outside its bound, as a share of that bound."""
    with np.errstate(all="ignore"):
        beyond = np.where(others == bounds, 0.0, (others - bounds) * _OUTWARD)
        return np.where(beyond <= _UNDERFLOW, 0.0, np.nan_to_num(beyond / np.abs(bounds), nan=np.inf, posinf=np.inf))


def _gap(row: ProofRow) -> float:
    return float(_excess(np.array([row.lower, row.upper]), np.array([row.outer_lower, row.outer_upper])).max())


@dataclass(frozen=True, repr=False)
class Proof(Findings[ProofRow]):
    """Holds each searched row beside bounds that hold under every prior.

    `counterexamples` are priors beyond a bound.
    """

    tolerance: float
    counterexamples: list[Counterexample]
    _others: str = field(compare=False)  # a word on the rows that were not searched
    _key = "proofs"
    _fields = ProofRow._fields

    @property
    def proved(self) -> bool:
        """This says whether every searched row is proved."""
        return all(row.proved for row in self.rows)

    def _document(self) -> dict[str, object]:
        counterexamples = [counterexample._asdict() for counterexample in self.counterexamples]
        return super()._document() | {
            "tolerance": self.tolerance,
            "allowance": ALLOWANCE,
            "counterexamples": counterexamples,
        }

    def _worst(self, count: int) -> list[int]:
        return sorted(range(len(self.rows)), key=lambda i: (self.rows[i].proved, -_gap(self.rows[i])))[:count]

    def _view(self, whole: bool = False) -> View:
        rows = self.rows if whole else [self.rows[i] for i in sorted(self._worst(_MOST_SHOWN))]
        cells = [
            [
                row_name(row),
                figures.bounds(row.lower, row.upper, 7),
                figures.bounds(row.outer_lower, row.outer_upper, 7),
                figures.gap(_gap(row)),
                "proved" if row.proved else "not proved",
            ]
            for row in rows
        ]
        footer = "No row of this model was searched for, so there is nothing to prove."
        if self.rows:
            footer = (
                f"{sum(row.proved for row in self.rows):,} of {len(self.rows):,} searched rows are proved to within "
                f"{self.tolerance:g} of each bound, allowing {ALLOWANCE:g} of it for rounding and quadrature."
            )
        if len(rows) < len(self.rows):
            footer += f" These are the {len(rows)} with the widest gaps; JSON has them all."
        header = ["row", "searched", "outer", "gap", "verdict"]
        return view(f"{self.title}: proof", header, cells, f"{footer} {self._others}".strip())

    def _charts(self) -> list[Chart]:
        rows = [self.rows[i] for i in self._worst(_MOST_BARS)]
        gaps = [("", np.zeros(len(rows)), [_gap(row) / self.tolerance for row in rows])]
        notes = ["" if row.proved else "not proved" for row in rows]
        title = "How far a prior may lie outside a bound"
        bars = Bars(
            title, "tolerances", list(map(row_in_words, rows)), gaps, notes=notes, allowed=Span("tolerance", 0, 1)
        )
        return [bars] if rows else []

    def plot(self) -> "Figure":
        """Draws the gaps as a Matplotlib figure."""
        if not self.rows:
            raise InputError("No row of this model was searched for, so there is nothing to plot.")
        return super().plot()


def _judged(row: Row, enclosed: Enclosed | None, place: int, tolerance: float) -> tuple[ProofRow, list[Counterexample]]:
    if enclosed is None:
        return ProofRow(*row[:5], -np.inf, np.inf, False), []
    bounds = np.array([row.lower, row.upper])
    attained = enclosed.attained[:, place]
    outer = enclosed.outer[:, place] * (1 + ALLOWANCE * _OUTWARD * np.sign(enclosed.outer[:, place])) + 0.0
    # A search says how far short it may have stopped.
    beyond = _excess(bounds + _OUTWARD * (row.error or 0.0), attained) > 2 * ALLOWANCE
    counterexamples = [
        Counterexample(
            *row[:3], name, float(attained[side]), {k: float(v) for k, v in enclosed.prior(side, place).items()}
        )
        for side, name in enumerate(("lower", "upper"))
        if beyond[side]
    ]
    proved = not counterexamples and bool(_excess(bounds, outer).max() <= tolerance)
    return ProofRow(*row[:5], float(outer[0]), float(outer[1]), proved), counterexamples


def _warnings(counterexamples: list[Counterexample], untreated: list[str], open_: list[str]) -> Iterator[str]:
    for counterexample in counterexamples[:_MOST_NAMED]:
        prior = ", ".join(f"{path} = {brief(value, 12)}" for path, value in counterexample.prior.items())
        bound = f"The {counterexample.side} bound of {row_name(counterexample)}"
        yield f"{bound} is too narrow: it is {brief(counterexample.value, 12)} with {prior}."
    if len(counterexamples) > _MOST_NAMED:
        yield f"{len(counterexamples) - _MOST_NAMED:,} more bounds are too narrow. JSON has a prior for each."
    if untreated:
        yield f"There is no proof for {listing(dict.fromkeys(untreated))} in this kind of model."
    if open_:
        yield f"The work ran out for {listing(open_, _MOST_NAMED)}. The outer bounds still hold."


def proof_of(study: Study, tolerance: float = 1e-4) -> Proof:
    """Encloses each searched row, and judges it against the tolerance."""
    tolerance = float(as_scalar("tolerance", tolerance, TOLERANCE))
    if not is_float64():
        raise InputError("A proof needs 64-bit floats. Leave JAX_ENABLE_X64 unset.")
    problem = study.problem
    warnings = study.warnings
    solved = study.solved
    prove = study.kind.prove
    searched = [name for name in problem.grids if solved.bounds[name].method == "optimised"]
    # Half of the tolerance is left for the allowance, and for the error of the search.
    with solving_model():
        enclosed = prove(problem, tolerance / 2) if prove and searched else {}
    rows = list[ProofRow]()
    counterexamples = list[Counterexample]()
    untreated = list[str]()
    open_ = list[str]()
    for name in searched:
        for place, row in enumerate(solved.rows(name)):
            judged, against = _judged(row, enclosed.get(name), place, tolerance)
            rows.append(judged)
            counterexamples += against
            if name not in enclosed:
                untreated.append(row.quantity)
            elif not judged.proved and not against:
                open_.append(row_name(row))
    unsure = dict.fromkeys(row.quantity for row in solved.all_rows if row.method in ("approximate", "sampled"))
    others = f"Sampled and approximate rows have no proof: {listing(unsure)}." if unsure else ""
    warnings = [*warnings, *_warnings(counterexamples, untreated, open_)]
    return Proof(problem.spec.kind, problem.title, rows, warnings, study.provenance, tolerance, counterexamples, others)
