"""The tables of a report, with the long ones folded."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from robrel_jax.report.grouped import Table, chief_view, grouped
from robrel_jax.report.rows import Row
from robrel_jax.report.view import PAGE_WIDTH, View

_MOST_CELLS, _MOST_COLUMNS = 10_000, 60  # of one table
_PRINTED_LINES = 40
_OPEN_LINES = 20


class Fold(NamedTuple):
    """Holds what is shown at first, and what takes its place when the reader asks."""

    short: Sequence[View]
    whole: Sequence[View] = ()
    summary: str = ""
    prints: bool = False  # whether paper gets the whole


def folded(view: View, what: str) -> Fold:
    """Folds a table away if it is long."""
    return Fold([view]) if len(view.rows) <= _OPEN_LINES else Fold([], [view], f"Show the {what}", True)


def _fold_of(table: Table, headline: Sequence[Row]) -> Fold:
    short = table.shortened(headline)
    first = [next(short.bands(PAGE_WIDTH))[0]] if not table.is_minor else []
    columns = dict(islice(table.columns.items(), _MOST_COLUMNS))
    most = _MOST_CELLS // len(columns)
    whole = replace(table, columns=columns).cut(most, most).views(PAGE_WIDTH)
    if whole == first:
        return Fold(first)
    prints = sum(len(view.rows) for view in whole) <= _PRINTED_LINES
    complete = len(table.lines) <= most and len(columns) == len(table.columns)
    summary = "Show the whole table" if complete else "Show more of the table. The CSV file has all of it"
    return Fold(first, whole, summary if first else f"{table.home.title}. {summary}", prints)


def folded_rows(rows: Sequence[Row], headline: Sequence[Row]) -> list[Fold]:
    """Gives the tables of a result, with the long ones cut to their leaders until they are opened."""
    chief, tables = grouped(rows)
    return [Fold(chief_view(chief)), *(_fold_of(table, headline) for table in tables)]
