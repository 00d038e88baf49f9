"""A table of a nonparametric type's priors over time."""

import numpy as np

from robrel_jax import rules
from robrel_jax.checks import NON_NEGATIVE, PROBABILITY, shown
from robrel_jax.errors import InputError, warn
from robrel_jax.priors.sets import Interval
from robrel_jax.study import Ledger, Source
from robrel_jax.study.schema import ColumnsSpec, Name, TableName, TableSpec
from robrel_jax.system import evidence
from robrel_jax.system.evidence import PriorTable


class PriorColumns(ColumnsSpec):
    """Names the columns of a table of priors."""

    prior_time: Name | None = None
    mean_lower: Name | None = None
    mean_upper: Name | None = None
    strength_lower: Name | None = None
    strength_upper: Name | None = None


def read_prior_table(name: TableName, spec: TableSpec, keys: PriorColumns, source: Source) -> PriorTable:
    """Reads a table that has a set of priors for each time."""
    usual = {role: role.removeprefix("prior_") for role in PriorColumns.model_fields if role != "unused"}
    columns = source.table(name, spec, keys.named(PriorColumns), keys.unused, usual.values())
    names = [columns.need(role, header.replace("_", " ")) for role, header in usual.items()]
    columns.require(names)
    table = columns.table
    rows = columns.table.row_numbers()
    times = columns.amounts(names[0], NON_NEGATIVE, names)
    ends = [table.numbers(column, PROBABILITY if i < 2 else NON_NEGATIVE, names) for i, column in enumerate(names[1:])]
    for what, low, high in zip(("mean", "strength"), ends[::2], ends[1::2], strict=True):
        for i in np.flatnonzero(low > high):
            cause = f"{what}_lower is {shown(low[i])}, above {what}_upper, {shown(high[i])}"
            raise InputError(f"{table.name}, row {rows[i]}: {cause}.")
    for i in np.setdiff1d(np.arange(times.size), np.unique(times, return_index=True)[1]):
        raise InputError(f"{table.name}, row {rows[i]}: the time {shown(times[i])} has a row already. Remove one.")
    source.account(columns.account(f"a prior at {times.size:,} time(s)", {}))
    return PriorTable(times, Interval(*ends[:2]), Interval(*ends[2:]))


def check_prior_table(ledger: Ledger, name: str, table: PriorTable, times: np.ndarray, from_zero: str | None) -> None:
    """Checks that the table covers the times. `from_zero` is a key that needs it from time 0."""
    label = f"The prior table of {name}"
    first_time = np.min(table.times)
    ledger.keep(rules.PRIOR_TABLE_HAS_BEGUN, (label, lambda _: first_time), ("times", times))
    if from_zero and first_time > 0:
        raise InputError(f"{label} starts at time {first_time:g}; {from_zero} needs it from time 0.")
    if message := evidence.rising_mean(name, table.times, table.mean):
        warn(message)
