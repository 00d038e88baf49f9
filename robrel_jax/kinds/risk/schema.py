"""The keys of a risk model."""

from typing import Literal

from robrel_jax.study.schema import ColumnsSpec, Name, Number, Pair, Section, TableName, TableSpec, Whole


class RiskColumns(ColumnsSpec):
    """Names the columns of a table of values."""

    value: Name | None = None
    count: Name | None = None
    weight: Name | None = None


class Data(Section):
    """Holds values, in a list or in a table, with any counts or weights."""

    data: list[Number] | TableName | None = None
    column: str | None = None
    counts: list[Number] | str | None = None
    weights: list[Number] | str | None = None
    columns: RiskColumns | None = None

    def named(self, keys: RiskColumns) -> dict[str, str]:
        """Gives the column that is named for each role."""
        counts, weights = (given if isinstance(given, str) else None for given in (self.counts, self.weights))
        return keys.named(value=("column", self.column), count=("counts", counts), weight=("weights", weights))


class Stratum(Data):
    """Holds a part of the population: its probability, and its data or its range."""

    probability: Number
    name: str | None = None
    range: Pair | None = None


class Schema(Data, TableSpec):
    """Holds the keys of a risk model."""

    support: Pair
    statistics: list[str] = ["mean"]
    strata: dict[str, Stratum] | list[Stratum] | None = None
    prior_weight: Number = 1.0
    sides: Literal["both", "lower", "upper"] = "both"
    method: Literal["auto", "exact", "sampled"] = "auto"
    draws: Whole | None = None

    def columns_of(self, part: Data) -> RiskColumns:
        """Gives the names of a part's columns, which by default are the model's."""
        return part.columns or self.columns or RiskColumns()
