"""The schema of a risk model, and its data and strata as inputs."""

from functools import partial
from typing import Any, Literal

import numpy as np

from robrel_jax._checks import COUNT, EXTENDED, NON_NEGATIVE, PROBABILITY
from robrel_jax.bis._strata import ADDITIVE, SUM_TOLERANCE
from robrel_jax.errors import InputError, warn
from robrel_jax.numerics.arrays import padded
from robrel_jax.study.base import Study
from robrel_jax.study.schema import ColumnsSpec, Name, Number, Pair, Section, TableName, TableSpec, Whole

_FIXES = {
    "counts": "Name a count of observations as columns.count.",
    "a flag": "Every value is taken as exact, and none as censored.",
    "the names of systems": "All rows are taken as draws from one distribution.",
}


class RiskColumns(ColumnsSpec):
    value: Name | None = None
    count: Name | None = None
    weight: Name | None = None


class Data(Section):
    data: list[Number] | TableName | None = None
    column: str | None = None
    counts: list[Number] | str | None = None
    weights: list[Number] | str | None = None
    columns: RiskColumns | None = None

    def named(self, inherited: RiskColumns | None = None) -> dict[str, str]:
        counts, weights = (one if isinstance(one, str) else None for one in (self.counts, self.weights))
        columns = self.columns or inherited or RiskColumns()
        return columns.named(value=("column", self.column), count=("counts", counts), weight=("weights", weights))


class Stratum(Data):
    probability: Number
    name: str | None = None
    range: Pair | None = None


class Schema(Data, TableSpec):
    support: Pair
    statistics: list[str] = ["mean"]  # noqa: RUF012
    strata: dict[str, Stratum] | list[Stratum] | None = None
    prior_weight: Number = 1.0
    sides: Literal["both", "lower", "upper"] = "both"
    method: Literal["auto", "exact", "sampled"] = "auto"
    draws: Whole | None = None


def _lies_within(inner: Any, outer: Any, x: np.ndarray) -> np.ndarray:
    return (x[inner.lower] >= x[outer.lower]) & (x[inner.upper] <= x[outer.upper])


class WithSamples(Study):
    statistics: list[Any]
    names: list[str]  # of the strata
    zero: int  # the slot that padding points at

    def _ends(self, path: str, pair: tuple[float, float]) -> Any:
        ends = self.inputs.span(path, pair, EXTENDED)
        self.inputs.rule(
            lambda x: (x[ends.lower] < np.inf) & (x[ends.upper] > -np.inf), f"{path} holds no finite number."
        )
        return ends

    def _columns(self, prefix: str, part: Data) -> tuple[list[Any], Any, str]:
        """The slots of the values, the counts and the weights; each value's place; and what such a place is called."""
        inputs = self.inputs
        extras = (("counts", part.counts, COUNT), ("weights", part.weights, NON_NEGATIVE))
        if self.room is not None:
            first = np.arange(self.room) == 0
            self.asset_slots = inputs.unnamed(first * np.clip(0.0, *self.spec.support)), inputs.unnamed(first)
            return [*self.asset_slots, None], np.arange(self.room) + 1, "value number "
        if part.data is None or isinstance(part.data, list):
            data = part.data or []
            for key, given, _ in extras:
                if given is not None and (not isinstance(given, list) or len(given) != len(data)):
                    raise InputError(f"{prefix}{key} must list one number for each of the {len(data)} values in data.")
            own = [
                inputs.each(prefix + key, given, domain) if isinstance(given, list) else None
                for key, given, domain in extras
            ]
            return [inputs.each(f"{prefix}data", data), *own], np.arange(len(data)), f"{prefix}data."
        if any(isinstance(given, list) for _, given, _ in extras):
            raise InputError(f"With a table as {prefix}data, counts and weights must be the names of its columns.")
        from robrel_jax.readers.columns import counted
        from robrel_jax.readers.flags import fates_of

        unused = (part.columns or self.spec.columns or RiskColumns()).unused
        columns = self.source.table(part.data, self.spec, part.named(self.spec.columns), unused)
        column = columns.only_numbers("value", "column")
        beside = [column, *(columns.roles[role] for role in ("count", "weight") if role in columns.roles)]
        flag = columns.flags(None if self.spec.failed_values is None else column)
        columns.require(beside)
        table, rows = columns.table, columns.table.row_numbers()
        values = 1.0 * (fates_of(table, flag) > 0) if flag else table.numbers(column, beside=beside)
        counts, weights = (
            table.numbers(columns.roles[role], domain, beside) if role in columns.roles else None
            for role, domain in (("count", COUNT), ("weight", NON_NEGATIVE))
        )
        if np.count_nonzero(values[:-1]) > 2 and np.isclose(values[:-1].sum(), values[-1], 1e-9, 0):
            warn(
                f"{table.name}: row {rows[-1]} is the sum of those above, but is read as data. "
                "If it is a total, remove it."
            )
        found = counted(values.size if counts is None else counts.sum(), "value")
        self.source.account(columns.account(f"{found}, from {values.min():.6g} to {values.max():.6g}", _FIXES))
        slots = [None if one is None else inputs.unnamed(one) for one in (counts, weights, values)]
        return [slots[2], *slots[:2]], rows, f"{table.name}, row "

    def _part(self, prefix: str, part: Data, ends: Any) -> tuple[Any, ...]:
        (values, counts, weights), places, noun = self._columns(prefix, part)
        counts = self.inputs.unnamed(np.ones(values.size)) if counts is None else counts
        if part.data is not None or not prefix:
            self.inputs.rule(
                lambda x: x[counts].sum(axis=0) > 0, f"{prefix}data is empty; it needs at least one value."
            )

        def value(x: np.ndarray) -> np.ndarray:
            return x[values] if weights is None else x[values] * x[weights]

        self.inputs.rule(
            lambda x: (x[counts] == 0) | ((value(x) >= x[ends.lower]) & (value(x) <= x[ends.upper])),
            *(noun, lambda _: places[:, None], " is " if weights is None else ", times its weight, is ", value),
            *(", outside the support [", ends.lower, ", ", ends.upper, "]. Correct the value or widen the support."),
        )
        if weights is not None and any(statistic.name != "mean" for statistic in self.statistics):
            raise InputError("With weights, only the mean can be estimated. Remove the other statistics.")
        columns = values, counts, weights
        return *(padded(slots, self.zero) if values.size and slots is not None else slots for slots in columns), ends

    def _strata(self, support: Any) -> tuple[list[Any], list[int]]:
        given, inputs, parts, shares = self.spec.strata, self.inputs, [], []
        if self.spec.data is not None or self.room is not None or not given:
            raise InputError("Give either data or at least one stratum under strata.")
        if other := [statistic.name for statistic in self.statistics if statistic.name not in ADDITIVE]:
            raise InputError(
                f"statistics has {other[0]}, which does not add up over strata. Use mean or exceedance(x)."
            )
        for key, stratum in given.items() if isinstance(given, dict) else enumerate(given):
            ends = support if stratum.range is None else self._ends(f"strata.{key}.range", stratum.range)
            inputs.rule(
                partial(_lies_within, ends, support),
                f"strata.{key}.range leaves the support. Narrow it, or widen the support.",
            )
            shares.append(inputs.add(f"strata.{key}.probability", stratum.probability, PROBABILITY))
            parts.append(self._part(f"strata.{key}.", stratum, ends))
            self.names.append(stratum.name or str(key))
        if len(set(self.names)) < len(self.names):
            raise InputError("Two strata have the same name. Rename one.")
        total = "The probabilities of the strata sum to ", lambda x: x[shares].sum(axis=0), "; they may not pass 1."
        inputs.rule(lambda x: x[shares].sum(axis=0) <= 1 + SUM_TOLERANCE, *total)
        return parts, shares
