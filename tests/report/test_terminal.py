"""Results for a reader, and the plain table that scripts read."""

import json
import re
from decimal import Decimal
from pathlib import Path

import pytest
from helpers import MODELS, in_terminal
from hypothesis import given
from hypothesis import strategies as st

from robrel_jax.report import figures
from robrel_jax.report.grouped import grouped, reading_of
from robrel_jax.report.rows import Row
from robrel_jax.report.table import table_of
from robrel_jax.report.text import interval

RELEASED = Path(__file__).parent.parent / "released"
STORED = sorted([*RELEASED.glob("*/*.json"), *RELEASED.glob("*/*/model.json")])
NUMBERS = st.floats(-1e30, 1e30, allow_subnormal=False)


def rows_in(path):
    rows = json.loads(path.read_text())["results"]
    return [Row(**row | {"lower": float(row["lower"]), "upper": float(row["upper"])}) for row in rows]


def shown(rows, width=100, whole=False, kept=()):
    return reading_of("Title", ["The answer."], rows, kept, width, whole).on_screen(width)


def neat(*cells):
    return figures.in_one_notation(cells)


def test_the_plain_table_is_as_it_was_released():
    for name in ("cooling", "bridge", "double-circuit"):
        table = table_of(name, rows_in(RELEASED / "case-studies" / name / "model.json"), False)
        assert f"{table}\n" == (RELEASED / "case-studies" / name / "table.txt").read_text()


def test_a_point_is_one_number():
    points = [(0.1, 0.1), (0.00130485123, 0.00130485123), (1 - 2e-16, 1.0), (0.99999971234,) * 2, (1234567.0,) * 2]
    assert neat(*(figures.bounds(*ends) for ends in points)) == ["0.1", "0.00130485", "1", "0.99999971", "1234567"]
    assert neat(figures.bounds(float("inf"), float("inf")), figures.bounds(0.3, 0.3 + 1e-12)) == [
        "inf",
        "[0.3, 0.300001]",
    ]


@given(st.lists(st.tuples(NUMBERS, NUMBERS).map(sorted), min_size=1, max_size=4))
def test_a_column_has_one_notation_and_its_ranges_hold(pairs):
    cells = [figures.bounds(*pair) for pair in pairs]
    assert list(map(str, cells)) == [interval(*pair) for pair in pairs]
    column = [cell.strip("[]").split(", ") for cell in neat(*cells)]
    assert len({"e" in end for ends in column for end in ends if Decimal(end)}) <= 1
    for (lower, upper), ends in zip(pairs, column, strict=True):
        slack = 1e-14 if len(ends) == 2 else 1e-5
        assert float(ends[0]) <= lower + slack * abs(lower) and float(ends[-1]) >= upper - slack * abs(upper)


def test_an_unbounded_range_is_no_point():
    inf = float("inf")
    assert neat(*(figures.bounds(*ends) for ends in ((-inf, inf), (2, inf), (0, 0)))) == [
        "[-inf, inf]",
        "[2, inf]",
        "0",
    ]


def test_a_long_list_of_names_is_cut_to_its_leaders():
    rows = [Row("failure_rate", f"c{i}", None, 0.0, (i * 7) % 30 + 1.0, "exact", None) for i in range(30)]
    assert re.findall(r"\[0, (\d+)\]", shown(rows)) == [str(upper) for upper in range(30, 22, -1)]


def test_exponents_are_for_many_zeros():
    assert neat(figures.bounds(2.52e-5, 1.03e-4)) == ["[2.52e-5, 1.03e-4]"]
    assert neat(figures.bounds(2.52e-5, 0.9)) == ["[0.0000252, 0.9]"]
    assert neat(figures.bounds(1e-14, 0.9), "none") == ["[1e-14, 9e-1]", "none"]


@pytest.mark.parametrize(
    ("size", "ends", "expected"),
    [
        (5e-17, (0.196, 0.245), ""),
        (9e-5, (0.196, 0.245), ""),
        (2e-4, (0.196, 0.245), "0.0002"),
        (2e-8, (1.22e-5, 0.5), "2e-8"),
        (2e-8, (0.5, 0.9999997), "2e-8"),
        (2e-6, (0.25, 0.25), "2e-6"),
        (1e-20, (0.0, 0.0), "1e-20"),
        (float("inf"), (1.0, float("inf")), "inf"),
    ],
)
def test_an_error_is_shown_if_it_can_touch_a_digit(size, ends, expected):
    assert neat(figures.error(size, *ends)) == [expected]
    assert ("error" in shown([Row("mean", None, None, *ends, "sampled", size)])) == bool(expected)


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_grouping_loses_no_row(path):
    rows = rows_in(path)
    chief, tables = grouped(rows)
    placed = [table.columns[name].get(line) for table in tables for name in table.columns for line in table.lines]
    assert sorted(map(repr, [*chief, *filter(None, placed)])) == sorted(map(repr, rows))
    views = reading_of("", [], rows, (), 60, True).views
    cells = [
        cell for view in views for row in view.rows for cell in row if cell.startswith("[") and cell[1] in "-0123456789"
    ]
    assert len(cells) == sum(len(figures.bounds(row.lower, row.upper).ends) == 2 for row in rows)
    assert max(map(len, shown(rows, 80).splitlines())) <= 80


def test_an_event_has_one_line_and_the_leaders_come_first():
    rows = rows_in(RELEASED / "case-studies/cooling/model.json")
    shares = sorted((row for row in rows if row.quantity == "fussell_vesely"), key=lambda row: -row.upper)
    lines = shown(rows, 160).splitlines()
    first = next(i for i, line in enumerate(lines) if line.startswith("event ")) + 2
    for line, row in zip(lines[first : first + 8], shares, strict=False):
        name, share, *others = re.split(r"  +", line)
        assert (name, share, len(others)) == (row.of, interval(row.lower, row.upper), 5)
    assert lines[first + 8] == "The leading 8 of 20." and "--all" in lines[-1]
    assert re.search("No room for .*Birnbaum, imprecision share", shown(rows, 80).replace("\n", " "))
    assert all(row.of in shown(rows, 80, whole=True) for row in shares) and "--all" not in shown(rows, 80, whole=True)


def test_a_curve_keeps_its_ends_and_the_times_of_the_answer():
    rows = [Row("reliability", None, float(t), 0.5 - t / 999, 0.9, "optimised", None) for t in range(100)][::-1]
    times = [int(line.split()[0]) for line in shown(rows, kept=[rows[-4]]).splitlines() if "[" in line]
    assert times == sorted(times) and {0, 3, 99} <= set(times) and len(times) == 8


def test_a_method_other_than_exact_is_always_named():
    rows = [
        Row("birnbaum", name, None, 0.1, 0.2, method, None)
        for name, method in zip("ab", ("exact", "outer"), strict=True)
    ]
    assert "Birnbaum (outer)" in shown(rows) and "(" not in shown(rows[:1])


def test_names_cannot_steer_the_terminal():
    name = "\x1b[2J\u202e\nx"
    rows = [
        Row("spare_gain", name, 1.0, 0.1, 0.2, "exact", None, name),
        Row("birnbaum", name, None, 0, 1, "exact", None),
    ]
    text = reading_of(name, [name], rows, (), 30, False).on_screen(30)
    assert text.count("\\x1b[2J\\u202e\\nx") == 5 and not {"\x1b", "\u202e"} & set(text)


@pytest.mark.slow
def test_cooling_fits_a_screen_and_a_pipe_gets_the_plain_table():
    done = in_terminal("robrel run cooling; echo ==; robrel run cooling --all | cat", 80, cwd=MODELS)
    screen, piped = (part.splitlines() for part in done.stdout.split("==\n"))
    assert len(screen) <= 45 and max(map(len, screen)) <= 80
    assert screen[2].startswith("The posterior mean of the probability of no_cooling is between")
    assert piped[2].split() == ["quantity", "of", "at", "bounds", "method", "error"] and len(piped) == 4 + 129
