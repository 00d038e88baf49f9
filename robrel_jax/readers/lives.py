"""A table of lives, in any of its usual layouts: when units failed, or how long they ran without failing."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from robrel_jax.checks import NON_NEGATIVE, Domain, shown
from robrel_jax.errors import InputError, listing, suggest, warn
from robrel_jax.readers import cells, flags, measures
from robrel_jax.readers.columns import SUSPECTS, Columns, counted
from robrel_jax.readers.flags import Fate, phrases
from robrel_jax.readers.grid import folded, plain_name
from robrel_jax.readers.table import Table

TIMES = phrases("time, event time, state end time, time to event, time to failure, time to f or s, time failed")
MEASURES = phrases(
    "x, t, times, life, lifetime, age, duration, ttf, minutes, hours, hrs, days, weeks, months, years, cycles, "
    "miles, km, mileage"
)
HEADERS = ("type", "time", "failed", "count", "failures", "right censored", *TIMES)

_LOWER = phrases("lower, left, xl, last inspected, last inspection, interval start, lower time, time lower")
_UPPER = phrases("upper, right, xr, time2, interval end, upper time, time upper")
_ENTRIES = phrases("entry, entry age, entry time, age at entry, entered, tl, left truncation, truncation time")
_COUNTS = phrases("count, counts, quantity, number of events, number in state, number of units, qty, frequency, freq")
_COUNTS_OR_SERIALS = ("number", "n")
_FAILURES = phrases("failed, failures, failure, failure times, failure time")
_SUSPENSIONS = phrases("right censored, censored, suspended, suspensions, suspension, suspension times, censored times")
_FAILURE_COUNTS = phrases("number of failures, number failed, failure count")
_SUSPENSION_COUNTS = phrases("number of right censored, number of suspensions, number suspended, number censored")
_CERTAIN_FLAGS = ("failed", "status", "event", "state", "censored", "suspended")
_PAIR = r"^[\[(]\s*([^\s,;]+)[\s,;]+([^\s,;]+)\s*[\])]$"
_OPEN_ENDED = Domain("a number of 0 or more, or inf", low=0, infinite=True)
# What to do about a column that has no role, by the words in its name. The first pattern that fits counts.
_ADVICE = {
    r"^tr$|right trunc|trunc\w* (right|upper)|upper trunc": "{} looks like right truncation, in which only units that "
    "failed by some age were recorded. No model here allows for that, and without it the lives seem too short.",
    r"\b(tested|inspected|examined|checked|at risk|on test|sample size|total|trials|population|units)$": "If {} counts "
    "the units that were inspected, give each inspection two rows with their counts: the units found failed, with the "
    "flag L, and the others, with the flag S.",
    r"\b(counts?|freq\w*|qty|quantity|weights?)$|^(n|number)$": "If each row stands for that many like units, add the "
    "line: columns.count = {}.",
    SUSPECTS["a flag"]: "If it says which units failed, add the line: columns.failed = {}, and list failed_values.",
    r"\b(entry|entered|left trunc\w*)\b": "If units were watched only from that age, add the line: columns.entry = {}.",
}
_FIXES = {
    "a flag": "Name a flag as columns.failed or columns.censored.",
    "the names of systems": "Name the types as columns.type.",
}


class Lives(NamedTuple):
    """Holds arrays over the records. A unit that failed did so from `times` to `upper`, which are mostly equal."""

    rows: np.ndarray
    times: np.ndarray
    upper: np.ndarray
    failed: np.ndarray
    counts: np.ndarray
    entries: np.ndarray | None = None


def _refuse(table: Table, wrong: np.ndarray, message: str, *values: np.ndarray) -> None:
    for i in np.flatnonzero(wrong):
        raise InputError(
            f"{table.name}, row {table.row_numbers()[i]}: {message.format(*(shown(v[i]) for v in values))}"
        )


def _holds_amounts(columns: Columns, column: str | None) -> bool:
    """Says whether a column holds times or counts, and not flags."""
    words = flags.spellings(columns.table, column) if column else {}
    return not flags.are_flags(words) and bool(column and columns.table.holding_numbers([column]))


def _count_column(columns: Columns) -> str | None:
    column = columns.take("count", columns.find(*_COUNTS))
    if column is not None:
        return column
    column = columns.find(*_COUNTS_OR_SERIALS)
    if column is None or not columns.table.holding_numbers([column]):
        return None
    surpyval = (plain_name(column), plain_name(columns.roles.get("time") or columns.roles.get("lower", ""))[:1]) == (
        "n",
        "x",
    )
    if not surpyval and columns.is_serial(column):
        return None
    if plain_name(column) == "number":
        warn(
            f"{columns.table.name}: {column!r} was taken for counts of units. If it holds serial numbers, list it in "
            "columns.unused; if counts, name it as columns.count."
        )
    return columns.take("count", column)


def _has_two_lists(columns: Columns) -> bool:
    """Says whether failures and suspensions have a list of times each, where no column is named as the time.

    If they do not, it finds the column of times.
    """
    table = columns.table
    named = columns.find(*_FAILURES), columns.find(*_SUSPENSIONS)
    pair = [column for column in named if column and _holds_amounts(columns, column)]
    flag = next(
        (column for column in columns.matching(*flags.ASKS_FAILED, *flags.ASKS_CENSORED) if column not in pair), None
    )
    flagged = columns.is_named("failed") or columns.is_named("censored") or bool(flag and columns.distinct(flag))
    counts = columns.matching(*_COUNTS, "number", *_FAILURE_COUNTS, *_SUSPENSION_COUNTS)
    others = [column for column in columns.free if column not in (flag, *counts) and (flagged or column not in pair)]
    numeric = table.holding_numbers(others)
    if pair and not flagged:
        # Counts of both have zeros, and lists of times seldom have one length.
        zeros = any("0" in flags.spellings(table, column) for column in pair)
        ragged = any(table.gather(cells.is_empty(table.text(column)).any()).item() for column in pair)
        if not numeric or (not zeros and (ragged or all(map(columns.is_serial, numeric)))):
            return True
        if not zeros:
            raise InputError(
                f"{table.name}: {pair[0]!r} could hold times or counts. Name the column of times as columns.time, or "
                "the lists of times as columns.failures and columns.suspensions."
            )
    if len(numeric) > 1:
        numeric = [
            column for column in numeric if _holds_amounts(columns, column) and plain_name(column) not in ("n", "id")
        ]
    columns.take("time", others[0] if len(others) == 1 else numeric[0] if len(numeric) == 1 else None)
    columns.need("time", "time", hint=", or the ends of intervals as columns.lower and columns.upper")
    return False


def _two_lists(columns: Columns) -> Lives:
    table, parts = columns.table, []
    lists = [
        (1.0, columns.take("failures", columns.find(*_FAILURES)), "failure_counts", _FAILURE_COUNTS),
        (0.0, columns.take("suspensions", columns.find(*_SUSPENSIONS)), "suspension_counts", _SUSPENSION_COUNTS),
    ]
    timed = [column for _, column, _, _ in lists if column]
    for failed, column, role, names in (listed for listed in lists if listed[1]):
        assert column is not None
        count = columns.take(role, columns.find(*names)) or (_count_column(columns) if len(timed) == 1 else None)
        # A list ends at its last value. An empty cell before that is a missing one.
        filled = pl.any_horizontal(~cells.is_empty(table.text(name)) for name in (column, count) if name)
        listed_rows = table.where(filled.cum_sum(reverse=True) > 0)
        if listed_rows.height:
            columns.table = listed_rows
            columns.require([column, count])
            times = columns.amounts(column, NON_NEGATIVE, timed)
            counts = columns.table.numbers(count, NON_NEGATIVE, timed) if count else np.ones(times.size)
            parts.append((columns.table.row_numbers(), times, times, np.full(times.size, failed), counts))
    columns.table = table
    if not parts:
        raise InputError(f"{table.name} has no times under its header.")
    return Lives(*map(np.concatenate, zip(*parts, strict=True)))


def _are_opposite(table: Table, pair: list[str]) -> bool:
    """Says whether two columns of 0 and 1 are a flag and its negation."""
    first, second = table.number_columns(pair)
    return bool(table.gather((first + second == 1).all()).item())


def _counts_of_both(columns: Columns) -> tuple[str | None, str | None]:
    """Gives the columns that count the failures and the suspensions at each time, if the table has them and no flag."""
    roles = ("failure_counts", "suspension_counts")
    pair = columns.find(*_FAILURE_COUNTS, *_FAILURES), columns.find(*_SUSPENSION_COUNTS, *_SUSPENSIONS)
    if not any(map(columns.is_named, roles)):
        if columns.failed_values is not None or columns.is_named("failed") or columns.is_named("censored"):
            return None, None
        numeric = columns.table.holding_numbers([column for column in pair if column])
        amounts = any(_holds_amounts(columns, column) for column in pair)
        both = len(numeric) == 2 and (amounts or not _are_opposite(columns.table, numeric))
        alone = pair[0] in numeric and plain_name(pair[0]) in (*_FAILURE_COUNTS, "failures")
        if not (both or (alone and columns.flag_column(_CERTAIN_FLAGS) is None)):
            return None, None
        if not both and not amounts and "0" in flags.spellings(columns.table, pair[0] or ""):
            raise InputError(
                f"{columns.table.name}: a 0 in {pair[0]!r} could be a suspended unit, or no unit. Name that column "
                "as columns.failed, or as columns.failure_counts."
            )
    return columns.take(roles[0], pair[0]), columns.take(roles[1], pair[1])


def _ends(columns: Columns, timed: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Gives the two ends of each row's interval, with NaN for an empty one. A time alone is the first."""
    table, roles = columns.table, columns.roles
    time, lower, upper = (
        columns.amounts(roles[role], _OPEN_ENDED if role == "upper" else NON_NEGATIVE, timed, optional=len(timed) > 1)
        if role in roles
        else np.full(table.height, np.nan)
        for role in ("time", "lower", "upper")
    )
    if "lower" in roles and "upper" in roles:
        exact = np.isnan(lower) & np.isnan(upper)
        return np.where(exact, time, lower), np.where(exact, time, upper)
    if "time" in roles:
        columns.amounts(roles["time"], NON_NEGATIVE, timed, optional="upper" in roles)
    return (lower, time) if "lower" in roles else (time, upper)


def _intervals(
    columns: Columns, first: np.ndarray, last: np.ndarray, fates: np.ndarray | None
) -> tuple[np.ndarray, ...]:
    """Gives the earliest and the latest time of each row, and whether it is a failure's."""
    table = columns.table
    inspected = "lower" in columns.roles and "upper" not in columns.roles
    _refuse(table, np.isnan(first) & ~np.isfinite(last), "both ends are missing. To leave it out, set `skip_empty`.")
    _refuse(table, first > last, "the interval runs from {} down to {}. Correct it.", first, last)
    if fates is None:
        ranged = "upper" in columns.roles
        fates = np.where(ranged & ~np.isfinite(last), Fate.SUSPENDED, Fate.FAILED)
    suspended = fates == Fate.SUSPENDED
    one_time = np.isnan(first) | np.isnan(last) | (first == last)
    _refuse(
        table,
        suspended & (not inspected) & np.isfinite(last) & (last > first),
        "a unit that has not failed has two times, {} and {}. Leave the upper one empty.",
        first,
        last,
    )
    _refuse(table, ~suspended & np.isinf(last), "a unit that has failed has an infinite upper time. Correct one.")
    _refuse(
        table,
        (fates == Fate.FAILED_BETWEEN) & np.isnan(last),
        "an interval-censored unit needs two times. Name their columns as columns.lower and columns.upper.",
    )
    alone = (fates == Fate.FAILED) & (np.isnan(first) if inspected else np.isnan(last))
    if alone.any() and np.any((fates == Fate.FAILED) & (first < last)):
        rows = listing(table.row_numbers()[alone], 5)
        warn(f"{table.name}: the failure in row {rows} has one time only, taken as exact. If it is, give it twice.")
    latest = np.where(np.isfinite(last), last, first)
    unbounded = np.isnan(first) & (~np.bool_(inspected) | (fates == Fate.FAILED_BETWEEN))
    earliest = np.where(unbounded | ((fates == Fate.FAILED_BEFORE) & one_time), 0.0, np.fmin(first, latest))
    return np.where(suspended, latest, earliest), latest, ~suspended


def _split_pairs(columns: Columns) -> None:
    """Gives an interval's upper end a column of its own. SurPyval writes both ends in one cell, as [100, 200]."""
    table, time = columns.table, columns.roles["time"]
    text = table.text(time)
    if table.gather(text.str.contains(_PAIR).any()).item():
        first, last = (text.str.replace(_PAIR, f"${{{end}}}") for end in (1, 2))
        upper = columns.roles["upper"] = f"{time}, second number"
        frame = table.frame.with_columns(first.alias(time), last.alias(upper))
        unit = measures.unit_of_header(table, time, table.options.unit)
        columns.table = replace(table, frame=frame, unit_row=table.unit_row | ({upper: unit} if unit else {}))


def _one_list(columns: Columns) -> Lives:
    if not {"lower", "upper"} & set(columns.roles):
        _split_pairs(columns)
    timed = [columns.roles[role] for role in ("time", "lower", "upper") if role in columns.roles]
    if columns.table.options.skip_empty:
        columns.keep(pl.any_horizontal(~cells.is_empty(columns.table.text(column)) for column in timed))
    pair = _counts_of_both(columns)
    if any(pair):
        table = columns.table
        first, last = _ends(columns, timed)
        blank = table.options.skip_empty
        failures, suspensions = (
            np.nan_to_num(table.numbers(column, NON_NEGATIVE, timed, optional=blank))
            if column
            else np.zeros(first.size)
            for column in pair
        )
        open_ended = (failures == 0) & ~np.isfinite(last)
        times, upper, _ = _intervals(columns, first, last, np.where(open_ended, Fate.SUSPENDED, Fate.FAILED))
        # Units withdrawn during an interval are known to have lasted only until its start.
        left = upper if "upper" not in columns.roles else times
        rows = table.row_numbers()
        ones = np.ones(times.size)
        parts = (rows, times, upper, ones, failures), (rows, left, left, 0 * ones, suspensions)
        return Lives(*map(np.concatenate, zip(*parts, strict=True)))

    flag = columns.flags(columns.flag_column(_CERTAIN_FLAGS))
    other = columns.roles.get("censored") or columns.find("censored", "suspended")
    second = columns.flags(other) if flag and other not in (None, flag.column) and not columns.failed_values else None
    count = _count_column(columns)
    columns.require([flag.column if flag else None, count, columns.roles.get("type")])
    table = columns.table
    first, last = _ends(columns, timed)
    fates = flags.fates_of(table, flag) if flag else None
    if second and fates is not None:
        differ = (flags.fates_of(table, second) > 0) != (fates > 0)
        _refuse(table, differ, "its two flags disagree. Correct one, or list it in columns.unused.")
    times, upper, failed = _intervals(columns, first, last, fates)
    counts = table.numbers(count, NON_NEGATIVE, timed) if count else np.ones(times.size)
    return Lives(table.row_numbers(), times, upper, 1.0 * failed, counts)


def _types(columns: Columns, rows: np.ndarray, names: Sequence[str]) -> np.ndarray:
    if "type" not in columns.roles:
        return np.full(rows.size, names[0])
    table = columns.table
    cells_of_rows = table.texts(columns.roles["type"]).astype(str)[np.searchsorted(table.row_numbers(), rows)]
    alike = {folded(name): name for name in names if sum(folded(other) == folded(name) for other in names) == 1}
    distinct, group = np.unique(cells_of_rows, return_inverse=True)
    types = np.array([alike.get(folded(name), name) for name in distinct.tolist()])[group]
    for i in np.flatnonzero(~np.isin(types, names)):
        raise InputError(
            f"{table.name}, row {rows[i]}: type is {str(types[i])!r}, which is not under types. "
            f"{suggest(types[i], names)}"
        )
    return types


def _with_entries(columns: Columns, lives: Lives) -> Lives:
    table = columns.table
    timed = [column for role, column in columns.roles.items() if role in ("time", "lower", "upper", "entry")]
    ages = columns.amounts(columns.roles["entry"], NON_NEGATIVE, timed)
    entries = ages[np.searchsorted(table.row_numbers(), lives.rows)]
    for i in np.flatnonzero((entries > lives.upper) & (lives.counts > 0)):
        cause = f"the entry, {shown(entries[i])}, is after the time, {shown(lives.upper[i])}"
        raise InputError(f"{table.name}, row {lives.rows[i]}: {cause}. Both are ages since new.")
    return lives._replace(entries=entries)


def _summary(lives: Lives) -> str:
    failed = lives.counts @ lives.failed
    inexact = lives.counts @ (lives.upper > lives.times)
    within = f" ({inexact:,.10g} within an interval)" if inexact else ""
    total = lives.counts.sum()
    return f"{counted(total, 'unit')}: {failed:,.10g} failed{within}, {total - failed:,.10g} suspended"


def read_lives(columns: Columns, types: Sequence[str]) -> tuple[dict[str, Lives], str]:
    """Gives the lives of each type, and an account of what was read."""
    columns.require([columns.take("entry", columns.find(*_ENTRIES))])
    kind = columns.find("type")
    words = set(flags.spellings(columns.table, kind)) if kind else set()
    if not flags.names_outcomes(words) or words & {name.lower() for name in types}:
        columns.take("type", kind)
    if len(types) > 1:
        columns.need("type", "type", "subset id", "component type")

    two_lists = columns.is_named("failures") or columns.is_named("suspensions")
    if not two_lists:
        ages = columns.matching(*MEASURES)
        ranged = columns.is_named("lower") and columns.is_named("upper")
        columns.take("time", None if ranged else columns.find(*TIMES) or (ages[0] if len(ages) == 1 else None))
        ends = {"lower": columns.find(*_LOWER), "upper": columns.find(*_UPPER)}
        if "time" in columns.roles or all(columns.roles.get(role) or column for role, column in ends.items()):
            for role, column in ends.items():
                if column and columns.table.holding_numbers([column]):
                    columns.take(role, column)
        if "time" not in columns.roles and not ("lower" in columns.roles and "upper" in columns.roles):
            two_lists = _has_two_lists(columns)
    lives = _two_lists(columns) if two_lists else _one_list(columns)
    columns.refuse_unused(_ADVICE)
    lives = _with_entries(columns, lives) if "entry" in columns.roles else lives
    row_types = _types(columns, lives.rows, types)
    by_type = {name: Lives(*(column[row_types == name] for column in lives if column is not None)) for name in types}
    return by_type, columns.account(_summary(lives), _FIXES)
