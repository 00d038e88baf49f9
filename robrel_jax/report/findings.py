"""What every table of findings can do."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, TypedDict, TypeVar

from robrel_jax import frames
from robrel_jax.report import text
from robrel_jax.report.charts import Chart
from robrel_jax.report.drawings import Drawing
from robrel_jax.report.rows import Row
from robrel_jax.report.view import PAGE_WIDTH, Reading, View

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl
    from matplotlib.figure import Figure

FORMAT = 1
RowType = TypeVar("RowType", bound=tuple[object, ...])


class Provenance(TypedDict):
    """Says which version, seed and files gave a result, and what was read from them."""

    version: str
    seed: int
    inputs: dict[str, str]  # the SHA-256 of each file
    read: list[str]


@dataclass(frozen=True, repr=False)
class Findings(Generic[RowType]):
    """Holds rows, with the warnings and the provenance that belong to them."""

    kind: str
    title: str
    rows: list[RowType]
    warnings: list[str]
    provenance: Provenance

    _key: ClassVar[str]
    _fields: ClassVar[tuple[str, ...]]

    def __iter__(self) -> Iterator[RowType]:
        return iter(self.rows)

    def _document(self) -> dict[str, object]:
        rows = [dict(zip(self._fields, row, strict=True)) for row in self.rows]
        head = {"format": FORMAT, "kind": self.kind, "title": self.title}
        return {**head, self._key: rows, "warnings": self.warnings, "provenance": self.provenance}

    def to_json(self) -> str:
        """Writes strict JSON, in which infinities are the strings "inf" and "-inf"."""
        return text.to_json(self._document())

    def to_csv(self) -> str:
        """Writes the rows as CSV."""
        return text.to_csv(self._fields, self.rows)

    def to_polars(self) -> "pl.DataFrame":
        """Gives the rows as a Polars frame, with the columns of the CSV."""
        return frames.to_polars(self._columns())

    def to_pandas(self) -> "pd.DataFrame":
        """Gives the rows as a pandas frame, with the columns of the CSV."""
        return frames.to_pandas(self._columns())

    def _columns(self) -> frames.Columns:
        return {name: [row[index] for row in self.rows] for index, name in enumerate(self._fields)}

    def _view(self, whole: bool = False) -> View:
        raise NotImplementedError

    def _views(self) -> list[View]:
        return [self._view()]

    def _reading(self, width: int, whole: bool = False) -> Reading:
        """Gives what a terminal or a notebook shows."""
        return Reading([part.neat() for part in self._views()])

    def _charts(self) -> list[Chart]:
        raise NotImplementedError

    def plot(self) -> "Figure":
        """Draws the findings as a Matplotlib figure."""
        from robrel_jax.report.plots import draw

        return draw(self._charts())

    def __repr__(self) -> str:
        return "\n".join([as_text(self), *(f"warning: {text.printable(warning)}" for warning in self.warnings)])

    def _repr_html_(self) -> str:
        return self._reading(PAGE_WIDTH).to_html(f"Warning: {warning}" for warning in self.warnings)


AnyFindings = Findings[Any]


class Account(NamedTuple):
    """Holds what a report says beside the rows."""

    answer: Sequence[str]
    decisions: Sequence[str]  # which the plain table and JSON have too
    headline: Sequence[Row]
    assumptions: Sequence[str]
    inputs: Sequence[tuple[str, str]]
    priors: Callable[[], View | None]  # those that follow from sources
    drawings: Callable[[], list[Drawing]]
    charts: Callable[[], list[Chart]]
    cut_sets: Callable[[], AnyFindings | str | None]  # or why there are none to show


def as_text(findings: AnyFindings, whole: bool = False) -> str:
    """Writes the plain form, without the warnings."""
    return str(findings._view(whole)) if whole else "\n\n".join(map(str, findings._views()))


def on_screen(findings: AnyFindings, width: int, whole: bool = False) -> str:
    """Writes findings for a terminal of this width."""
    return findings._reading(width, whole).on_screen(width)
