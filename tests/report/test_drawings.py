"""The drawings of fault trees, block diagrams and event trees."""

import itertools
import re
import subprocess
from collections import Counter

import lxml.etree
import numpy as np
import pytest

from robrel_jax.report.drawing import drawn
from robrel_jax.report.drawing.svg import HEIGHT, MOST_SHEETS, SHADES, WIDTH
from robrel_jax.report.drawings import Drawing, Path
from robrel_jax.structure.expressions import read_gates
from robrel_jax.structure.outline import BlockDiagram, Outline

HOSTILE = '</svg><img src=x onerror="1">&amp;\x1b" -> "x'


def sheets_of(subject, shares=None):
    found = drawn(Drawing(subject, "", shares or {}, {}))
    return [lxml.etree.fromstring(sheet.svg) for sheet in found.sheets], found.left_out


def tree(gates, houses=None):
    return Outline(read_gates(gates), [next(iter(gates))], houses or {})


def numbers(text):
    return [float(one) for one in re.findall(r"-?[\d.]+(?:e[-+]?\d+)?", text)]


def parts(sheet):
    """The sort, the name and the place of each."""
    return [(g.get("class"), g.findtext("title").split(": ")[0], numbers(g.get("transform"))) for g in sheet.iter("g")]


def assert_apart_and_within(sheet):
    places, (left, top, width, height) = np.array([place for *_, place in parts(sheet)]), numbers(sheet.get("viewBox"))
    assert (places > [left, top]).all() and (places < [left + width, top + height]).all()
    boxes = [place for sort, _, place in parts(sheet) if sort != "terminal"]
    assert all(abs(a[0] - b[0]) >= WIDTH or abs(a[1] - b[1]) >= HEIGHT for a, b in itertools.combinations(boxes, 2))


def inputs_drawn(sheets):
    """Each gate's sort and inputs, read back from the lines between the boxes."""
    found = {}
    for sheet in sheets:
        own = parts(sheet)
        for line in sheet.findall("path"):
            x, y, _, to_x, to_y = numbers(line.get("d"))
            gate, below = (
                min(own, key=lambda part: np.hypot(*np.subtract(part[2], end)))
                for end in ((x, y - 45), (to_x, to_y + 26))
            )
            found.setdefault(gate[1], (gate[0], Counter()))[1][below[1]] += 1
    return found


def random_gates(count, rng):
    gates = {}
    for i in range(count):
        later = [f"g{k}" for k in {2 * i + 1, 2 * i + 2, i + rng.integers(1, 30)} if k < count]
        gates[f"g{i}"] = {
            rng.choice(["and", "or", "nand", "xor"]).item(): [*later, *{f"e{k}" for k in rng.integers(0, 99, 3)}]
        }
    return gates


def test_the_sheets_of_a_tree_hold_every_gate_once_with_its_inputs():
    gates = random_gates(60, np.random.default_rng(0))
    sheets, left_out = sheets_of(tree(gates))
    expected = {name: (kind, Counter(inputs)) for name, gate in gates.items() for kind, inputs in gate.items()}
    assert len(sheets) > 5 and not left_out and inputs_drawn(sheets) == expected
    for sheet in sheets:
        assert_apart_and_within(sheet)
        for link in sheet.iter("a"):
            home = sheets[int(link.get("href").removeprefix("#tree-")) - 1]
            assert link.findtext("g/title").split(": ")[0] in inputs_drawn([home])


def test_each_sort_of_gate_has_its_symbol():
    inner = [{kind: ["a", "b"]} for kind in ("and", "nand", "nor", "xor")]
    inner += [{"not": "a"}, {"atleast": {"min": 2, "of": ["a", "b", "on"]}}]
    (sheet,), _ = sheets_of(tree({"top": {"or": inner}}, {"on": True}))
    symbols = {g.get("class"): (g.findall("path")[-1].get("d"), g.findall("text")[-1].text) for g in sheet.iter("g")}
    assert len(set(symbols.values())) == len({shape for shape, _ in symbols.values()}) + 1 == 9
    assert (symbols["atleast"][1], symbols["house"][1]) == ("2/3", "true")


def test_a_wide_gate_shows_its_leaders_first_and_shades_them():
    names = [f"e{i}" for i in range(30)]
    sheets, _ = sheets_of(tree({"top": {"or": names}}), {name: (i / 30) ** 3 for i, name in enumerate(names)})
    events = [[name for sort, name, _ in parts(sheet) if sort == "event"] for sheet in sheets]
    assert [name for own in events for name in own] == names[::-1] and len(events[0]) == 7
    fills = {g.findtext("title").split(":")[0]: g.find("rect").get("fill") for one in sheets for g in one.iter("g")}
    assert [fills[name] for name in ("e29", "e20", "e12", "e7", "e1")] == [*SHADES.values(), "#ffffff"]


def test_a_huge_tree_says_what_it_leaves_out():
    chain = {f"g{i}": {"or": [f"g{i + 1}", f"e{i}"]} for i in range(3000)}
    sheets, left_out = sheets_of(tree(chain))
    assert len(sheets) == MOST_SHEETS and f"{3000 - len(inputs_drawn(sheets)):,} of the 3,000 named gates" in left_out


@pytest.mark.parametrize("size", [2, 7])
def test_a_block_diagram_has_every_component_and_every_edge(size):
    cells = list(itertools.product(range(size), repeat=2))
    edges = [[str(a), str(b)] for a, b in itertools.combinations(cells, 2) if np.abs(np.subtract(a, b)).sum() == 1]
    edges += [[str(cells[0]), "s"], ["t", str(cells[-1])]]
    sheets, _ = sheets_of(BlockDiagram(edges, False))
    found = set()
    for sheet in sheets:
        assert_apart_and_within(sheet)
        names = [name.removeprefix("terminal ") for _, name, _ in parts(sheet)]
        centres = np.array([place for *_, place in parts(sheet)])
        reach = np.array([[11, 11] if name in "st" else [WIDTH / 2, HEIGHT / 2] for name in names]) + 2
        for ends in (np.reshape(numbers(line.get("d")), (-1, 2))[[0, -1]] for line in sheet.findall("path")):
            touched = (np.abs(ends[:, None] - centres) <= reach).all(axis=2).any(axis=0)
            found.add(frozenset(itertools.compress(names, touched)))
    blocks = [name for sheet in sheets for sort, name, _ in parts(sheet) if sort == "block"]
    assert found == set(map(frozenset, edges)) and sorted(blocks) == sorted(map(str, cells))
    assert (len(sheets) > 1) == (size > 2) and not sheets[0].xpath("//*[@class='arrow']")


def test_directed_edges_have_arrows():
    (sheet,), _ = sheets_of(BlockDiagram([["s", "a"], ["a", "b"], ["b", "a"], ["b", "t"]], True))
    assert len(sheet.xpath("//*[@class='arrow']")) == 4


def test_an_event_tree_branches_downwards_on_failure_and_skips_what_is_not_asked():
    trails = {
        "late": "a=failed b=failed",
        "safe": "a=worked",
        "early": "a=failed b=worked c=failed",
        "odd": "a=x c=y b=z",
    }
    paths = [
        Path("trip", tuple(tuple(step.split("=")) for step in own.split()), name, "", 0.1)
        for name, own in trails.items()
    ]
    (sheet,), _ = sheets_of(paths)
    columns = {place[0]: name for sort, name, place in parts(sheet) if sort == "question"}
    ends = {place[1]: name for sort, name, place in parts(sheet) if sort == "sequence"}
    said = [(ends[float(t.get("y")) + 8], f"{columns[float(t.get('x'))]}={t.text}") for t in sheet.findall("text")]
    assert list(ends.values()) == ["safe", "odd", "early", "late"]
    expected = [(name, step) for name in ends.values() for step in trails[name].split()]
    assert said == [one for one in expected if one != ("late", "a=failed")]


def test_a_long_event_tree_puts_the_likeliest_paths_first():
    ways = itertools.product(["worked", "failed"], repeat=6)
    paths = [Path("trip", tuple(zip("abcdef", way, strict=True)), str(i), "", i / 99) for i, way in enumerate(ways)]
    found = [{int(name) for sort, name, _ in parts(sheet) if sort == "sequence"} for sheet in sheets_of(paths)[0]]
    assert found == [set(range(first, first + 16)) for first in (48, 32, 16, 0)]


@pytest.mark.parametrize(
    "subject",
    [
        tree({HOSTILE + "g": {"or": [HOSTILE]}}),
        BlockDiagram([["s", HOSTILE], [HOSTILE, "t"]], True),
        [Path(HOSTILE, ((HOSTILE, HOSTILE),), HOSTILE, HOSTILE, 1.0)],
    ],
)
def test_names_stay_text_and_no_program_is_run(subject, monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.delattr(subprocess, "Popen")
    (sheet,), _ = sheets_of(subject)
    assert {one.tag for one in sheet.iter()} <= {"svg", "g", "title", "path", "rect", "circle", "text"}
    assert HOSTILE.replace("\x1b", "\\x1b") in "".join(sheet.itertext()) and not sheet.xpath("//@onerror")
