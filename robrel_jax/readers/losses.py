"""A table of values, such as losses, with how often each was seen."""

from typing import NamedTuple

import numpy as np

from robrel_jax.checks import COUNT, NON_NEGATIVE
from robrel_jax.errors import warn
from robrel_jax.readers.columns import Columns, counted
from robrel_jax.readers.flags import fates_of

_ADVICE = {
    r"^(counts?|frequency|freq|occurrences|n)$": "If it says how often each value was seen, add the line: "
    "columns.count = {}.",
    r"^weights?$": "If it holds importance-sampling weights, add the line: columns.weight = {}.",
    r"censor": "{} looks like censoring, but every value is taken as exact.",
}
_FIXES = {
    "counts": "Name a count of observations as columns.count.",
    "a flag": "Every value is taken as exact, and none as censored.",
    "the names of systems": "All rows are taken as draws from one distribution.",
}


class Losses(NamedTuple):
    """Holds the values of a table, and an account of what was read."""

    rows: np.ndarray
    values: np.ndarray
    counts: np.ndarray | None
    weights: np.ndarray | None
    account: str


def read_losses(columns: Columns) -> Losses:
    """Reads a column of values, with any counts or weights."""
    column = columns.only_numbers("value", "column")
    beside = [column, *(columns.roles[role] for role in ("count", "weight") if role in columns.roles)]
    flag = columns.flags(None if columns.failed_values is None else column)
    columns.refuse_unused({} if "count" in columns.roles else _ADVICE, numbers=False)
    columns.require(beside)
    table = columns.table
    rows = columns.table.row_numbers()
    values = 1.0 * (fates_of(table, flag) > 0) if flag else columns.amounts(column, beside=beside)
    counts, weights = (
        table.numbers(columns.roles[role], domain, beside) if role in columns.roles else None
        for role, domain in (("count", COUNT), ("weight", NON_NEGATIVE))
    )
    if np.count_nonzero(values[:-1]) > 2 and np.isclose(values[:-1].sum(), values[-1], 1e-9, 0):
        last = f"{table.name}: row {rows[-1]}"
        warn(f"{last} is the sum of those above, but is read as data. If it is a total, remove it.")
    count = counted(values.size if counts is None else counts.sum(), "value")
    contents = f"{count}, from {values.min():.6g} to {values.max():.6g}"
    return Losses(rows, values, counts, weights, columns.account(contents, _FIXES))
