"""A repair log: when each system failed, and when its record ends."""

import re
from typing import NamedTuple

import numpy as np

from robrel_jax.checks import COUNT, NON_NEGATIVE
from robrel_jax.errors import InputError, listing, warn
from robrel_jax.readers import flags
from robrel_jax.readers.columns import SUSPECTS, Columns, counted
from robrel_jax.readers.flags import Flags
from robrel_jax.readers.grid import plain_name

MAX_FAILURES = 10_000_000

_GAPS = r"\b(between|tbf|gaps?|inter ?(arrival|failure)s?)\b"
# What to do about a column that has no role, by the words in its name. The first pattern that fits counts.
_ADVICE = {
    r"\b(counts?|qty|quantity|failures|events)$|^n$": "If it counts the failures at each time, add the line: "
    "columns.count = {}.",
    SUSPECTS["a flag"]: "If it tells failures from the ends of records, add the line: columns.failed = {}, and list "
    "failed_values.",
    r"^(end|stop|until)\b": "If it holds the end of each system's record, add the line: columns.end = {}.",
}
_FLEET_ADVICE = {
    r"\b(system|unit|engine|machine|asset|equipment|vehicle|aircraft)\b": "If it names the systems of a fleet, add "
    "the line: columns.system = {}."
}
_FIXES = {
    "a flag": "Name a flag as columns.failed, and its values in failed_values.",
    "entry ages": "Every system is taken as watched from `start`.",
    "upper times": "Name each system's end as columns.end.",
    "the names of systems": "All rows are taken for one system's. For a fleet, name the systems as columns.system.",
}


class Log(NamedTuple):
    """Holds arrays over the rows. Times are numbers, or days since 1970."""

    rows: np.ndarray
    times: np.ndarray
    failures: np.ndarray  # how many; 0 in a row that ends a record
    ends: np.ndarray  # of the row's record, or NaN if the row does not say
    system: np.ndarray  # a place among the names
    names: np.ndarray
    account: str


def repair_flags(columns: Columns) -> Flags | None:
    """Reads the flag that tells failures from the ends of records, if the log has one."""
    return columns.flags(columns.flag_column(("event", "failed")), repairs=True)


def _system_column(columns: Columns, flag: Flags | None) -> str | None:
    """Finds the column of systems by its name, or as the only one that gives each of several ends its own record."""
    if column := columns.take("system", columns.find("unit", "system id", "unit id")):
        return column
    ending = columns.table.gather(flag.fate == 0).to_series().fill_null(False) if flag else None
    if ending is None or ending.sum() < 2:
        return None
    fitting = [
        column
        for column in columns.free
        if (cells := columns.table.gather(columns.table.text(column)).to_series()).n_unique() == ending.sum()
        and cells.filter(ending).is_unique().all()
        and not cells.has_nulls()
    ]
    return columns.take("system", fitting[0] if len(fitting) == 1 else None)


def _ages(gaps: np.ndarray, system: np.ndarray, start: float) -> np.ndarray:
    order = np.argsort(system, kind="stable")
    ages = np.empty(gaps.size)
    ages[order] = np.concatenate(
        [np.cumsum(of_system) for of_system in np.split(gaps[order], np.cumsum(np.bincount(system)))]
    )
    # 0.1 + 0.2 must not fall past an end at 0.3.
    return np.array([float(f"{start + age:.14g}") for age in ages])


def _warn_of_order(name: str, times: np.ndarray, system: np.ndarray, names: np.ndarray, dated: bool) -> None:
    order = np.argsort(system, kind="stable")
    steps = np.diff(times[order])
    same = np.diff(system[order]) == 0
    owners = system[order][1:]
    unordered = np.unique(owners[same & (steps < 0)])
    if dated:  # a log of dates may have the newest first
        unordered = np.intersect1d(unordered, owners[same & (steps > 0)])
    if unordered.size:
        fleet = "If the table holds several systems, name them as columns.system." if names.size == 1 else ""
        warn(f"{name}: the times of {listing(names[unordered], 5)} are out of order. {fleet}".strip())


def read_log(columns: Columns, start: float, years: range | None, between_failures: bool | None) -> Log:
    """Reads a repair log. With `years`, times are dates in those years.

    `between_failures` is None where the model does not say.
    """
    if "time" not in columns.roles and len(columns.free) > 1:
        columns.take("time", columns.find("date" if years else "time", "time to event"))
    flag = repair_flags(columns)
    system = _system_column(columns, flag)
    end = columns.roles.get("end")
    count = columns.roles.get("count")
    time = columns.only_numbers("time", "column")
    columns.refuse_unused(_ADVICE | ({} if system else _FLEET_ADVICE))
    columns.require([time, flag.column if flag else None, system, count])
    table = columns.table
    if between_failures is None and (between_failures := bool(re.search(_GAPS, plain_name(time))) or None):
        warn(
            f"{table.name}: by its name, {time!r} was taken for times between failures. "
            "If it holds ages, set between_failures = false."
        )
    names, group = np.unique(
        table.texts(system).astype(str) if system else np.full(table.height, "the system"), return_inverse=True
    )
    timed = [time, *filter(None, [end])]
    if between_failures:
        gaps = columns.measured(time, wanted="days" if years else None)
        times = _ages(table.values(time, gaps, NON_NEGATIVE.wording, NON_NEGATIVE), group, start)
    else:
        times = table.dates(time, years) if years else columns.amounts(time, beside=timed)
    failed = flags.fates_of(table, flag) > 0 if flag else np.ones(times.size, dtype=bool)
    counts = table.numbers(count, COUNT) if count else np.ones(times.size)
    for i in np.flatnonzero(~failed & (counts > 1)):
        raise InputError(
            f"{table.name}, row {table.row_numbers()[i]}: an end has a count. Give each system its own row."
        )
    total = float(counts @ failed)
    if total > MAX_FAILURES:
        raise InputError(f"{table.name} counts {total:,.0f} failures; the limit is {MAX_FAILURES:,}.")
    ends = np.where(failed, np.nan, times)
    if end:
        ends = table.dates(end, years) if years else columns.amounts(end, beside=timed)
    if between_failures is None and failed.any():
        _warn_of_order(table.name, times[failed], group[failed], names, bool(years))
    contents = f"{counted(total, 'failure')} of {counted(names.size, 'system')}"
    contents += ", as times between failures" if between_failures else ""
    account = columns.account(contents, _FIXES, fleet=system is None)
    return Log(table.row_numbers(), times, (counts * failed).astype(int), ends, group, names, account)
