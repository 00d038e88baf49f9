"""An event tree: a column for each question, and a line for each path. The likeliest paths are on the first sheet."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element

from robrel_jax.report.drawing import svg
from robrel_jax.report.drawings import Path
from robrel_jax.structure.sequences import Trail

KEY = "paths"
_MOST_PATHS = 16
_COLUMN, _LINE, _END = 112, 40, 290

States = tuple[str, ...]  # one for each column, and empty where its question is not asked


def _columns(trails: Sequence[Trail]) -> list[str]:
    """Gives an order of the questions that every trail keeps. One that is asked out of turn gets a second column."""
    columns: list[str] = []
    for trail in trails:
        place = 0
        for i, (question, _) in enumerate(trail):
            if question not in columns[place:]:
                later = {name for name, _ in trail[i + 1 :]}
                columns.insert(
                    next((k for k in range(place, len(columns)) if columns[k] in later), len(columns)), question
                )
            place = columns.index(question, place) + 1
    return columns


def _states(trail: Trail, columns: Sequence[str]) -> States:
    states = [""] * len(columns)
    place = 0
    for question, state in trail:
        place = columns.index(question, place) + 1
        states[place - 1] = state
    return tuple(states)


def _height(row: int) -> float:
    return svg.HEIGHT + (row + 0.6) * _LINE


def _branches(root: Element, rows: Sequence[States]) -> None:
    """Draws the paths. Each leaves the line of the first one that began as it did."""
    firsts: dict[States, int] = {}
    for row, states in enumerate(rows):
        fork = next((i for i in range(len(states)) if states[: i + 1] not in firsts), len(states))
        x = (fork + 1) * _COLUMN if row else 0
        y = _height(row)
        above = _height(firsts.get(states[:fork], row))
        svg.add(root, "path", d=f"M{x} {above:g}V{y:g}H{(len(states) + 1) * _COLUMN + 10}", look="link")
        for i in range(len(states) + 1):
            firsts.setdefault(states[:i], row)
        for i in (i for i in range(fork, len(states)) if states[i]):
            svg.write(root, [], svg.lines_of(states[i], 1, 20), (i + 1.5) * _COLUMN, y - 8)


def _sheet(title: str, paths: Sequence[Path]) -> svg.Sheet:
    columns = _columns([path.trail for path in paths])
    root = svg.canvas()
    rows = [(_states(path.trail, columns), path) for path in paths]
    # By custom, failure branches downwards.
    rows.sort(key=lambda row: [(state.casefold().startswith("f"), state) for state in row[0]])
    for i, name in enumerate([paths[0].initiator, *columns]):
        group = svg.part(root, "question" if i else "initiator", name, (i + 0.5) * _COLUMN, svg.HEIGHT / 2)
        svg.box(group, name, "" if i else "initiating event", None)
    _branches(root, [states for states, _ in rows])
    left = (len(columns) + 1) * _COLUMN + 10
    for row, (_, path) in enumerate(rows):
        group = svg.part(root, "sequence", f"{path.sequence}: {path.note}", left + _END / 2, _height(row))
        svg.add(group, "rect", x=-_END / 2, y=-16, width=_END, height=32, rx=3, fill=svg.shade(path.share))
        svg.write(group, svg.lines_of(path.sequence, 1, 44), svg.lines_of(path.note, 1, 58), 0, 0)
    return svg.finished(root, title, left + _END, _height(len(rows)) - _LINE / 2)


def sheets(paths: Sequence[Path]) -> tuple[list[svg.Sheet], str]:
    """Draws the event trees, and says what the sheets leave out."""
    trees: dict[str, list[Path]] = {}
    for path in sorted(paths, key=lambda path: -path.share):
        trees.setdefault(path.initiator, []).append(path)
    parts = [
        (first, name, tree_paths)
        for name, tree_paths in trees.items()
        for first in range(0, len(tree_paths), _MOST_PATHS)
    ]
    drawn_sheets = []
    missing = len(paths)
    for first, name, tree_paths in sorted(parts, key=lambda part: part[0])[: svg.MOST_SHEETS]:
        shown = tree_paths[first : first + _MOST_PATHS]
        subtitle = f": paths {first + 1:,} to {first + len(shown):,} of {len(tree_paths):,}, from the likeliest"
        drawn_sheets.append(_sheet(f"Event tree of {name}{subtitle * (len(shown) < len(tree_paths))}", shown))
        missing -= len(shown)
    return (
        drawn_sheets,
        f"The drawing stops at {len(drawn_sheets)} sheets, without {missing:,} of the paths." if missing else "",
    )
