"""The keys of a power-law model."""

import datetime

from robrel_jax.study.schema import ColumnsSpec, Flag, Moment, Name, Number, Section, TableName, TableSpec


class PriorMeans(Section):
    """Holds the means of the two exponential priors."""

    count: Number
    shape: Number


class WeightSpec(Section):
    """Holds the three numbers of a weight."""

    a: Number = 1.0
    b: Number = 1.0
    c: Number = 0.0


class BandSpec(Section):
    """Gives a band by its two weights, or by its Hellinger distance."""

    lower: WeightSpec | None = None
    upper: WeightSpec | None = None
    hellinger: Number | None = None


class BackTestSpec(Section):
    """Asks for forecasts from earlier cut-offs."""

    cutoffs: list[Moment]
    ahead: list[Number]


class LogColumns(ColumnsSpec):
    """Names the columns of a repair log."""

    time: Name | None = None
    system: Name | None = None
    failed: Name | None = None
    censored: Name | None = None
    count: Name | None = None
    end: Name | None = None


class Schema(TableSpec):
    """Holds the keys of a power-law model."""

    data: list[Moment] | TableName | None = None
    column: str | None = None
    unit_column: str | None = None
    event_column: str | None = None
    end_column: str | None = None
    columns: LogColumns = LogColumns()
    between_failures: Flag | None = None
    start: Moment | None = None
    end: Moment | None = None
    prior: PriorMeans
    band: BandSpec | None = None
    forecast: list[Moment] = []
    back_test: BackTestSpec | None = None

    def named(self) -> dict[str, str]:
        """Gives the column that the model names for each role."""
        return self.columns.named(
            time=("column", self.column),
            system=("unit_column", self.unit_column),
            failed=("event_column", self.event_column),
            end=("end_column", self.end_column),
        )

    def years(self) -> range | None:
        """Gives the years that the record lies in, if its times are dates."""
        if not isinstance(self.start, datetime.datetime):
            return None
        return range(self.start.year, max(self.start.year, getattr(self.end, "year", 0)) + 1)
