"""Rows of bounds as the plain table, one to a line. Scripts may read it, so its form is fixed."""

from collections import Counter
from collections.abc import Sequence

from robrel_jax.report import text
from robrel_jax.report.rows import Row
from robrel_jax.report.view import View, view

_SHOWN_OF_EACH = 12


def table_of(title: str, every: list[Row], whole: bool, said: Sequence[str] = ()) -> View:
    """Makes the plain table. Unless it is `whole`, long curves and lists are thinned."""
    rows = every if whole else _thinned(every)
    cells = [
        [
            row.quantity,
            text.brief(row.of),
            text.brief(row.at),
            text.interval(row.lower, row.upper),
            row.unit or "",
            row.method,
            f"{row.error:.1g}" if row.error else "",
        ]
        for row in rows
    ]
    shown = f"{len(rows):,} of {len(every):,} rows. JSON and CSV have them all."
    footer = shown if len(rows) < len(every) else ""
    return view(title, ["quantity", "of", "at", "bounds", "unit", "method", "error"], cells, footer, said)


def evenly(count: int, most: int) -> list[int]:
    """Chooses so many places, from the first to the last."""
    return sorted({round(k * (count - 1) / (most - 1)) for k in range(most)})


def _thinned(rows: list[Row]) -> list[Row]:
    """Thins long curves to evenly spaced points, and long lists of names to those with the greatest bounds."""
    if len(rows) <= 5 * _SHOWN_OF_EACH:
        return rows
    groups: dict[tuple[str, bool, str | None], list[Row]] = {}
    for row in rows:
        groups.setdefault((row.quantity, row.at is None, None if row.at is None else row.of), []).append(row)
    kept = []
    curves = Counter(quantity for quantity, *_ in groups)
    for (quantity, *_), group in groups.items():
        most = _SHOWN_OF_EACH if curves[quantity] == 1 else _SHOWN_OF_EACH // 2
        if group[0].at is None:
            kept += sorted(group, key=lambda row: -row.upper)[:most]
        else:
            kept += [group[i] for i in evenly(len(group), most)]
    return kept
