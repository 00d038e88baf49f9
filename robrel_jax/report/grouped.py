"""Rows of bounds for a reader: the chief ones first, then one line to a name or a time, with measures as columns."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from robrel_jax.report import figures
from robrel_jax.report.rows import Row, in_words, row_in_words
from robrel_jax.report.table import evenly
from robrel_jax.report.view import GAP, Reading, View, view

_FEW_LINES = 12
_LEADERS, _POINTS = 8, 7
_SHARE, _FORECASTS = "imprecision_share", ("forecast", "to")
# For each heading of a table's lines, the quantities that are its columns, the most telling first.
_ALONG = {
    "time": "reliability unavailability unreliability expected_failures predicted_failures prior_reliability "
    "spare_gain spare_lead",
    "age of replacement": "cost_rate saving",
    "reliability": "remaining_life time_to_reliability",
    "level": "top_quantile prior_top_quantile",
    "probability": "top_cdf prior_top_cdf",
    "failing together": "event_rate alpha",
}
_BY_NAME = {
    ("event", ""): "fussell_vesely risk_achievement risk_reduction event_probability birnbaum",
    ("sequence", "after"): "sequence_frequency sequence_probability",
    ("component", ""): "independent_rate total_rate failure_rate repair_rate",
    ("group", "failing together"): "common_rate",
    ("type", ""): "mean_life b10_life shape",
    ("stratum", "at"): "mean median quantile cvar exceedance",
    _FORECASTS: "back_test_observed back_test_predicted back_test_expected",
    ("due to", ""): _SHARE,
}
_AXES = {quantity: axis for axis, quantities in _ALONG.items() for quantity in quantities.split()}
_NAMES = {quantity: keys for keys, quantities in _BY_NAME.items() for quantity in quantities.split()}
_ORDER = {quantity: i for i, quantity in enumerate([*_AXES, *_NAMES])}
_RANKING = ("fussell_vesely", "sequence_frequency", "sequence_probability", "spare_gain", "spare_lead", _SHARE)
_OF_EACH = {
    "reliability": "Reliability of one component of each type",
    "prior_reliability": "Prior reliability of one component of each type",
    "spare_gain": "What a spare adds to the reliability, beside each component",
    "spare_lead": "The lead of each spare over its best rival",
}
_MINOR = [_OF_EACH[name] for name in ("reliability", "prior_reliability", "spare_lead")]  # not in a short reading

Line = tuple[float | str | None, ...]


class Home(NamedTuple):
    """Says which table a row belongs to."""

    keys: tuple[str, ...]  # the headings of what names a line
    title: str = ""


def _figures(row: Row | None) -> list[figures.Cell]:
    if row is None:
        return ["", ""]
    bounds = figures.bounds(row.lower, row.upper, of_a_point=3 if row.quantity == _SHARE else 6)
    return [bounds, figures.error(row.error, row.lower, row.upper)]


def _heading(name: str, rows: Collection[Row]) -> str:
    """Heads a column with its unit and its methods. Exact is the rule, and goes unsaid."""
    notes = [*{row.unit for row in rows if row.unit}, *sorted({row.method for row in rows} - {"exact"})]
    return f"{name} ({', '.join(notes)})" if notes else name


@dataclass(frozen=True)
class Table:
    """Holds rows with one line to a name or a time, and one column to a quantity."""

    home: Home
    lines: Sequence[Line]
    columns: Mapping[str, Mapping[Line, Row]]
    ranked: bool  # whether the first lines are the leaders
    footer: str = ""

    @property
    def is_minor(self) -> bool:
        """This says whether a short reading leaves it out."""
        return self.home.title in _MINOR

    def cut(self, most: int, few: int, kept: Collection[Row] = ()) -> "Table":
        """Cuts a table of over `most` lines to a `few` of its leaders or its points, and those with a `kept` row."""
        count = len(self.lines)
        if count <= most:
            return self
        places = set(range(few) if self.ranked else evenly(count, few))
        wanted = {_place(row)[1] for row in kept if _place(row)[0] == self.home}
        lines = [line for i, line in enumerate(self.lines) if i in places or line in wanted]
        footer = f"{'The leading' if self.ranked else 'A spread of'} {len(lines):,} of {count:,}."
        return replace(self, lines=lines, footer=footer)

    def shortened(self, kept: Collection[Row]) -> "Table":
        """Cuts it as a short reading does."""
        return self.cut(_FEW_LINES, _LEADERS if self.ranked else _POINTS, kept)

    def _column(self, name: str) -> View:
        rows = [self.columns[name].get(line) for line in self.lines]
        heading = _heading(name, [row for row in rows if row])
        return view("", [heading, "error"], map(_figures, rows)).neat()

    def bands(self, width: int) -> Iterator[tuple[View, list[str]]]:
        """Yields as many columns side by side as fit, and their names."""
        keys = view("", self.home.keys, [[*map(figures.number, line)] for line in self.lines]).neat()
        bands = list[dict[str, View]]()
        capacity = 0
        for name in self.columns:
            column = self._column(name)
            need = sum(column_width + len(GAP) for column_width in column.widths)
            if need > capacity:
                bands.append({})
                capacity = width + len(GAP) - sum(column_width + len(GAP) for column_width in keys.widths)
            bands[-1][name] = column
            capacity = capacity - need
        for band in bands:
            parts = [keys, *band.values()]
            rows = [[cell for part in parts for cell in part.rows[i]] for i in range(len(self.lines))]
            yield View(self.home.title, [name for part in parts for name in part.header], rows, self.footer), [*band]

    def views(self, width: int) -> list[View]:
        """Gives it as tables that each fit the width."""
        return [part for part, _ in self.bands(width)]


def _place(row: Row) -> tuple[Home | None, Line, str]:
    """Gives a row's table, its line and its column. The chief rows have no table."""
    name = in_words(row.quantity)
    if row.at is not None and row.quantity in _AXES:
        title = "" if row.of is None else _OF_EACH[row.quantity]
        return Home((_AXES[row.quantity],), title), (row.at,), name if row.of is None else row.of
    if row.of is not None and row.quantity in _NAMES:
        return Home(_NAMES[row.quantity]), (row.of, row.at), name
    return None, (), name


def _table(home: Home, columns: dict[str, dict[Line, Row]]) -> Table:
    def rank(name: str) -> tuple[int, float]:
        rows = columns[name].values()
        first = next(iter(rows))
        leads = home.title and first.quantity in _RANKING
        return _ORDER[first.quantity], -max(row.upper for row in rows) if leads else 0.0

    columns = {name: columns[name] for name in sorted(columns, key=rank)}
    lines = list(dict.fromkeys(line for column in columns.values() for line in column))
    first = next(iter(columns.values()))
    if len(home.keys) == 1:
        return Table(home, sorted(lines), columns, False)
    many = len(lines) > _FEW_LINES and home.keys != _FORECASTS
    if ranked := many or next(iter(first.values())).quantity in _RANKING:
        lines.sort(key=lambda line: -first[line].upper if line in first else float("inf"))
    return Table(home, lines, columns, ranked)


def grouped(rows: Sequence[Row]) -> tuple[list[Row], list[Table]]:
    """Gives the chief rows, and the tables of all the others."""
    chief = []
    homes = dict[Home, dict[str, dict[Line, Row]]]()
    for row in rows:
        home, line, column = _place(row)
        if home is None:
            chief.append(row)
        else:
            homes.setdefault(home, {}).setdefault(column, {})[line] = row
    # The shares join the table of the events or the types whose shares they are.
    home_of_shares = Home(_NAMES[_SHARE])
    shares = homes.pop(home_of_shares, {})
    for lines in shares.values():
        hosts = (columns for columns in homes.values() if lines.keys() <= next(iter(columns.values())).keys())
        (next(hosts, None) or homes.setdefault(home_of_shares, {})).update(shares)
    return chief, [_table(home, columns) for home, columns in homes.items()]


def chief_view(rows: Sequence[Row]) -> list[View]:
    """Gives the table of the chief rows, if there are any."""
    both = zip(rows, map(_figures, rows), strict=True)
    cells = [[row_in_words(row), bounds, row.unit or "", row.method, size] for row, (bounds, size) in both]
    return [view("", ["quantity", "bounds", "unit", "method", "error"], cells).neat()] if rows else []


def reading_of(
    title: str, said: Sequence[str], rows: Sequence[Row], kept: Collection[Row], width: int, whole: bool
) -> Reading:
    """Arranges rows for a reader.

    Unless it is `whole`, long tables are cut to the leaders, and wide ones to what fits.
    """
    chief, tables = grouped(rows)
    views = chief_view(chief)
    count = len(chief)
    if whole:
        return Reading([*views, *(part for table in tables for part in table.views(width))], title, said)
    for table in (table.shortened(kept) for table in tables if not table.is_minor):
        (first, shown), *others = table.bands(width)
        rest = [name for _, names in others for name in names]
        left_out = f"No room for {', '.join(rest) if len(rest) < 6 else f'{len(rest):,} more columns'}." if rest else ""
        views.append(replace(first, footer=f"{first.footer} {left_out}".strip()))
        count += sum(line in table.columns[name] for name in shown for line in table.lines)
    total = len(chief) + sum(len(column) for table in tables for column in table.columns.values())
    return Reading(views, title, said, f"These are {count:,} of {total:,} rows." if count < total else "")
