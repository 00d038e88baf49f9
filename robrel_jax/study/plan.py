"""How much more observation would bring an upper bound under a target."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from robrel_jax.arguments import as_scalar
from robrel_jax.checks import NON_NEGATIVE, POSITIVE
from robrel_jax.errors import InputError, collecting_warnings, warn
from robrel_jax.report.charts import Bars, Chart
from robrel_jax.report.figures import Cell, rounded_up
from robrel_jax.report.findings import Findings
from robrel_jax.report.rows import row_in_words, row_name
from robrel_jax.report.text import a_model, brief, outward
from robrel_jax.report.view import View, view
from robrel_jax.study.job import UNCONVERGED
from robrel_jax.study.problem import Growth
from robrel_jax.study.run import Study

_FURTHEST = 1e15


class PlanRow(NamedTuple):
    """Holds the further observation that one row needs."""

    quantity: str
    of: str | None
    at: float | str | None
    upper: float
    target: float
    failures: float
    more: float
    more_of: str


@dataclass(frozen=True, repr=False)
class ObservationPlan(Findings[PlanRow]):
    """Holds for each row its upper bound now, and how much `more` exposure or how many more demands meet the target."""

    _key = "plan"
    _fields = PlanRow._fields

    @property
    def _goal(self) -> str:
        return f"get under {brief(self.rows[0].target)}, with {brief(self.rows[0].failures)} further failure(s)"

    def _view(self, whole: bool = False) -> View:
        cells: list[list[Cell]] = [
            [row_name(row), rounded_up(row.upper, 3), rounded_up(row.more, 6)] for row in self.rows
        ]
        return view(f"{self.title}: to {self._goal}", ["row", "upper bound now", f"more {self.rows[0].more_of}"], cells)

    def _charts(self) -> list[Chart]:
        more = [row.more for row in self.rows]
        notes = [
            "out of reach" if math.isinf(amount) else outward(0, amount)[1] if amount else "met now" for amount in more
        ]
        names = list(map(row_in_words, self.rows))
        series = [("", np.zeros(len(more)), np.where(np.isinf(more), np.nan, more))]
        return [Bars(f"To {self._goal}", f"more {self.rows[0].more_of}", names, series, notes=notes)]


def _least_growth(study: Study, growth: Growth, row: int, target: float, failures: float) -> float:
    """Finds by bisection where the bound passes the target. It falls as the exposure or the demands grow."""
    vector = study.problem.inputs.vector.copy()
    vector[growth.failures] += failures

    def enough(more: float) -> bool:
        grown = vector.copy()
        grown[growth.sizes] += more
        if not study.problem.inputs.allows(grown[:, None])[0]:
            return False
        outcome = study.solved.solve(grown)
        if not outcome.converged[row]:
            warn(f"{UNCONVERGED} More may be needed for {row_name(study.problem.labels[row])} than the plan says.")
        return bool(outcome.table[1, row] <= target)

    low = float(math.ceil(failures)) if growth.whole else 0.0
    if enough(low):
        return low
    high = start = float(math.ceil(max(low, 1.0, np.max(vector[growth.sizes]))))
    while not enough(high):
        if high > _FURTHEST * start:
            return math.inf
        low = high
        high = 4 * high
    while high - low > max(1e-10 * high, 1.0 if growth.whole else 1e-30 * start):
        middle = (low + high) // 2 if growth.whole else (low + high) / 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high


def plan_of(study: Study, target: float, failures: float) -> ObservationPlan:
    """Finds for each row how much more observation would bring its upper bound under the target."""
    problem = study.problem
    growth = problem.growth
    if growth is None:
        model = a_model(problem.spec.kind).capitalize()
        raise InputError(f"{model} cannot be planned for. Rates, probabilities and common cause can.")
    target = float(as_scalar("target", target, POSITIVE))
    failures = float(as_scalar("failures", failures, NON_NEGATIVE))
    warnings, outcome, rows = study.warnings, study.solved.outcome, []
    with collecting_warnings() as notes:
        for row, label in enumerate(problem.labels):
            if label.quantity in growth.quantities:
                more = _least_growth(study, growth, row, target, failures)
                rows.append(PlanRow(*label[:3], float(outcome.table[1, row]), target, failures, more, growth.wording))
    return ObservationPlan(problem.spec.kind, problem.title, rows, warnings + notes, study.provenance)
