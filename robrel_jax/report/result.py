"""The result of running a model."""

from collections import Counter
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

from robrel_jax.errors import InputError, suggest
from robrel_jax.report import text
from robrel_jax.report.charts import Chart
from robrel_jax.report.findings import Account, AnyFindings, Findings, Row, row_name
from robrel_jax.report.view import View, view

_SHOWN_OF_EACH = 12


@dataclass(frozen=True, repr=False)
class Result(Findings[Row]):
    """The bounds of a model: `rows`, `warnings` and `provenance`. It prints, and shows in a notebook, as a table."""

    _account: Account = field(compare=False)
    _key = "results"
    _fields = Row._fields

    def row(self, quantity: str, of: str | None = None, at: float | str | None = None) -> Row:
        """The one row of a quantity. `of` and `at` may be left out where that leaves only one."""
        rows = [row for row in self.rows if row.quantity == quantity]
        if not rows:
            known = dict.fromkeys(row.quantity for row in self.rows)
            raise InputError(f"There is no quantity {quantity!r}. {suggest(quantity, known)}")
        found = [row for row in rows if (row.of, row.at) == (of, at)]
        found = found or [row for row in rows if of in (None, row.of) and at in (None, row.at)]
        if len(found) != 1:
            raise InputError(f"{len(found)} rows of {quantity} fit. Give `of` and `at`, as in {row_name(rows[0])}.")
        return found[0]

    def save(
        self,
        folder: str | PathLike[str],
        *,
        check: AnyFindings | None = None,
        sensitivity: AnyFindings | None = None,
        proof: AnyFindings | None = None,
    ) -> None:
        """Write results.json, results.csv, the plots and report.html, with whichever of the others are given."""
        from robrel_jax.report.page import save

        save(self, self._account, Path(folder), {"sensitivity": sensitivity, "check": check, "proof": proof})

    def _charts(self) -> list[Chart]:
        return self._account.charts()

    def _view(self, whole: bool = False) -> View:
        rows = self.rows if whole else _thinned(self.rows)
        cells = [
            [
                row.quantity,
                text.brief(row.of),
                text.brief(row.at),
                text.interval(row.lower, row.upper),
                row.unit or "",
                row.method,
                f"{row.error:.1g}" if row.error else "",
            ]
            for row in rows
        ]
        shown = f"{len(rows):,} of {len(self.rows):,} rows. JSON and CSV have them all."
        footer = shown if len(rows) < len(self.rows) else ""
        return view(self.title, ["quantity", "of", "at", "bounds", "unit", "method", "error"], cells, footer)


def _thinned(rows: list[Row]) -> list[Row]:
    """Long curves by evenly spaced points, and long lists of names by those with the greatest bounds."""
    if len(rows) <= 5 * _SHOWN_OF_EACH:
        return rows
    groups: dict[tuple[str, bool, str | None], list[Row]] = {}
    for row in rows:
        groups.setdefault((row.quantity, row.at is None, None if row.at is None else row.of), []).append(row)
    kept, curves = [], Counter(quantity for quantity, *_ in groups)
    for (quantity, *_), group in groups.items():
        most = _SHOWN_OF_EACH if curves[quantity] == 1 else _SHOWN_OF_EACH // 2
        if group[0].at is None:
            kept += sorted(group, key=lambda row: -row.upper)[:most]
        else:
            kept += [group[i] for i in sorted({round(k * (len(group) - 1) / (most - 1)) for k in range(most)})]
    return kept
