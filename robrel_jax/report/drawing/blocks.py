"""A block diagram from left to right. A large one is cut across into sheets."""

import math
from collections.abc import Mapping, Sequence
from xml.etree.ElementTree import Element

from robrel_jax.report.drawing import svg
from robrel_jax.report.drawing.layout import Point, laid_out
from robrel_jax.report.drawings import Drawing
from robrel_jax.structure.network import SOURCE, TARGET
from robrel_jax.structure.outline import BlockDiagram

KEY = "blocks"
_MOST_BLOCKS, _MOST_STAGES, _MOST_NAMED = 24, 10, 12
_TERMINAL = 22

Link = tuple[str, str]
Place = str | int  # a node, or the number of a sheet that stands for all of its nodes


def _steps(around: Mapping[str, list[str]], start: str) -> dict[str, int]:
    """Counts the steps to each node, by ways that pass no terminal."""
    steps, waiting = {start: 0}, [start]
    for node in waiting:
        fresh = [other for other in around[node] if other not in steps]
        steps |= dict.fromkeys(fresh, steps[node] + 1)
        waiting += [other for other in fresh if other not in (SOURCE, TARGET)]
    return steps


def _stages(links: Sequence[Link]) -> dict[str, float]:
    """Gives the nodes from the source to the target, with how far along each lies."""
    around: dict[str, list[str]] = {}
    for a, b in links:
        around.setdefault(a, []).append(b)
        around.setdefault(b, []).append(a)
    since = _steps(around, SOURCE)
    until = _steps(around, TARGET)
    along: dict[str, float] = {node: since.get(node, len(around)) - until.get(node, 0) for node in around}
    return dict(sorted((along | {SOURCE: -math.inf, TARGET: math.inf}).items(), key=lambda item: item[1]))


def _homes(stages: Mapping[str, float]) -> dict[str, int]:
    """Gives the sheet of each component, from 1."""
    homes = {}
    number = 1
    stages_on_sheet = list[float]()
    for node, stage in list(stages.items())[1:-1]:
        if len(stages_on_sheet) == _MOST_BLOCKS or len({*stages_on_sheet, stage}) > _MOST_STAGES:
            number = number + 1
            stages_on_sheet = []
        homes[node] = number
        stages_on_sheet.append(stage)
    return homes


def _links_on(number: int, links: Sequence[Link], homes: Mapping[str, int]) -> list[tuple[Place, Place]]:
    on_sheet = [link for link in links if number in ([homes[node] for node in link if node in homes] or [1])]
    away = {node: homes[node] for link in on_sheet for node in link if homes.get(node, number) != number}
    merged = away if len(away) > _MOST_NAMED else {}
    return list(dict.fromkeys((merged.get(a, a), merged.get(b, b)) for a, b in on_sheet))


def _draw(root: Element, place: Place, home: int | None, number: int, drawing: Drawing, at: Point) -> None:
    if home is None:
        group = svg.part(root, "terminal", f"terminal {place}", *at)
        svg.add(group, "circle", r=_TERMINAL / 2, fill=svg.shade(None))
        svg.write(group, [str(place)], [], 0, 0)
    elif home != number:
        name = place if isinstance(place, str) else "components"
        link = f"{KEY}-{home}" if home <= svg.MOST_SHEETS else ""
        svg.box(svg.part(root, "elsewhere", f"{name}: on sheet {home}", *at, link), name, f"on sheet {home}", None)
    else:
        name = str(place)
        share = drawing.shares.get(name)
        note = ", ".join(filter(None, [svg.percent(share), drawing.notes.get(name)]))
        svg.box(svg.part(root, "block", f"{name}: {note}" if note else name, *at), name, note, share)


def _sheet(number: int, links: Sequence[Link], homes: Mapping[str, int], drawing: Drawing, arrows: bool) -> svg.Sheet:
    on_sheet = _links_on(number, links, homes)
    root = svg.canvas()
    places = {place: i for i, place in enumerate(dict.fromkeys(place for link in on_sheet for place in link))}
    sizes = [(_TERMINAL, _TERMINAL) if place in (SOURCE, TARGET) else (svg.WIDTH, svg.HEIGHT) for place in places]
    layout = laid_out(sizes, [(places[a], places[b]) for a, b in on_sheet], across=True)
    for curve in layout.curves:
        first, *rest = (f"{x:g} {y:g}" for x, y in curve)
        svg.add(root, "path", d=f"M{first}C{' '.join(rest)}", look="link")
        if arrows:
            (x, y), (end_x, end_y) = curve[-2:]
            turn = f"translate({rest[-1]}) rotate({math.degrees(math.atan2(end_y - y, end_x - x)):.0f})"
            svg.add(root, "path", d="M0 0l-8 -4v8Z", transform=turn, look="arrow")
    for place, at in zip(places, layout.centres, strict=True):
        _draw(root, place, place if isinstance(place, int) else homes.get(place), number, drawing, at)
    last = max(homes.values(), default=1)
    return svg.finished(root, "Block diagram" + (f", sheet {number}" if last > 1 else ""), layout.width, layout.height)


def sheets(diagram: BlockDiagram, drawing: Drawing) -> tuple[list[svg.Sheet], str]:
    """Draws a block diagram, and says what the sheets leave out."""
    links = [(a, b) for a, b in diagram.edges]
    stages = _stages(links)
    order = {node: i for i, node in enumerate(stages)}
    homes = _homes(stages)
    links = links if diagram.directed else [(a, b) if order[a] < order[b] else (b, a) for a, b in links]
    count = min(max(homes.values(), default=1), svg.MOST_SHEETS)
    missing = sum(home > count for home in homes.values())
    drawn_sheets = [_sheet(number, links, homes, drawing, diagram.directed) for number in range(1, count + 1)]
    return (
        drawn_sheets,
        f"The drawing stops at {count} sheets, without {missing:,} of the components." if missing else "",
    )
