"""The result of running a model."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

from robrel_jax.errors import InputError, suggest
from robrel_jax.report.charts import Chart
from robrel_jax.report.findings import Account, AnyFindings, Findings
from robrel_jax.report.grouped import reading_of
from robrel_jax.report.rows import Row, row_name
from robrel_jax.report.table import table_of
from robrel_jax.report.view import Reading, View


@dataclass(frozen=True, repr=False)
class Result(Findings[Row]):
    """Holds a model's bounds: `rows`, `warnings` and `provenance`. It prints as a table; a notebook adds the answer."""

    _account: Account = field(compare=False)
    _key = "results"
    _fields = Row._fields

    @property
    def decisions(self) -> list[str]:
        """These sentences say what the rows of spares and of costs advise."""
        return list(self._account.decisions)

    def row(self, quantity: str, of: str | None = None, at: float | str | None = None) -> Row:
        """Gives the one row of a quantity. `of` and `at` may be left out where that leaves only one."""
        rows = [row for row in self.rows if row.quantity == quantity]
        if not rows:
            known = dict.fromkeys(row.quantity for row in self.rows)
            raise InputError(f"There is no quantity {quantity!r}. {suggest(quantity, known)}")
        matching = [row for row in rows if (row.of, row.at) == (of, at)]
        matching = matching or [row for row in rows if of in (None, row.of) and at in (None, row.at)]
        if len(matching) != 1:
            raise InputError(f"{len(matching)} rows of {quantity} fit. Give `of` and `at`, as in {row_name(rows[0])}.")
        return matching[0]

    def save(
        self,
        folder: str | PathLike[str],
        *,
        check: AnyFindings | None = None,
        sensitivity: AnyFindings | None = None,
        proof: AnyFindings | None = None,
    ) -> None:
        """Writes results.json, results.csv, the plots and report.html, with whichever of the others are given."""
        from robrel_jax.report.page import save

        save(self, self._account, Path(folder), {"sensitivity": sensitivity, "check": check, "proof": proof})

    def _charts(self) -> list[Chart]:
        return self._account.charts()

    def _view(self, whole: bool = False) -> View:
        return table_of(self.title, self.rows, whole, self.decisions)

    def _reading(self, width: int, whole: bool = False) -> Reading:
        said = [*self._account.answer, *self.decisions]
        return reading_of(self.title, said, self.rows, self._account.headline, width, whole)

    def _document(self) -> dict[str, object]:
        return super()._document() | ({"decisions": self.decisions} if self.decisions else {})
