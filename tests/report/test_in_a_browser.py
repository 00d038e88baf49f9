"""The report in Chromium: on a desk, on a phone and on paper."""

import re
import shutil

import pytest
from browser import chromium
from helpers import MODELS

import robrel_jax as rr

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")]
HOSTILE = '=$\\bad{$</svg><img src=x onerror="document.title=1">[red]\x1b[2J' + "W" * 80
PAPER = 690  # the pixels across an A4 page within its margins
TEXT_OUTSIDE_ITS_BOX = """[...document.querySelectorAll('svg g:has(> rect) > text.name')].filter(
    text => text.getBBox().width > text.parentNode.querySelector('rect').getBBox().width).length"""


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as page:
        yield page


def report(model, folder):
    rr.run(model).save(folder)
    return folder / "report.html"


def texts(page, selector):
    return page.value(f"[...document.querySelectorAll({selector!r})].map(one => one.textContent)")


def visible(page, selector):
    return page.value(f"[...document.querySelectorAll({selector!r})].filter(one => one.checkVisibility()).length")


def assert_fits(page, path):
    for width, media in ((1200, "screen"), (360, "screen"), (PAPER, "print")):
        page.open(path, width, media)
        assert page.value("document.documentElement.scrollWidth") == width
        assert [url for url in page.requests if not url.startswith("data:")] == [path.as_uri()]
        assert page.value("[...document.images].every(image => image.naturalWidth > 0)")
    assert page.value("[...document.querySelectorAll('a')].every(a => document.querySelector(a.getAttribute('href')))")


def test_a_fault_tree_and_its_folded_table(page, tmp_path):
    assert_fits(page, path := report(MODELS / "cooling", tmp_path))
    events = "#results .fold:last-of-type tbody tr"
    assert visible(page, events) == 20 and 3 <= len(re.findall(rb"/Type /Page\b", page.pdf())) <= 6
    page.open(path, 360)
    assert visible(page, events) == 8 and not page.value(TEXT_OUTSIDE_ITS_BOX)
    page.value("document.querySelector('#results summary').click()")
    assert visible(page, events) == 20 and page.value("document.documentElement.scrollWidth") == 360
    assert "operator_aligns[0.01, 0.1]81%" in "".join(texts(page, "#structure .event text"))
    assert "train_b_in_maintenance: always false" in texts(page, "#structure .house title")


def test_a_plant_has_its_event_tree_and_is_shaded_for_its_end_state(page, tmp_path):
    assert_fits(page, report(MODELS / "station-blackout", tmp_path))
    assert [text.split(":")[0] for text in texts(page, ".sequence title")] == ["late", "early"]
    shares = dict(
        zip((text.split(":")[0] for text in texts(page, ".event title")), texts(page, ".event .sign"), strict=True)
    )
    assert shares["grid_down_1h"] == "100%" and shares["run_a"] == shares["run_b"] != shares["breaker_a"]


def test_a_folded_sheet_opens_from_its_link_and_names_stay_text(page, tmp_path):
    names = [HOSTILE, *(f"c{i}" for i in range(45))]
    edges = [list(pair) for pair in zip(["s", *names], [*names, "t"], strict=True)]
    types = {HOSTILE: {"components": names, "prior": {"mean": [0.99, 0.999], "strength": 2}}}
    model = {
        "kind": "system",
        "title": HOSTILE,
        "unit": HOSTILE,
        "times": [1],
        "structure": {"edges": edges},
        "types": types,
    }
    assert_fits(page, path := report(model, tmp_path))
    page.open(path, 360)
    assert "<img src=x" in page.value("document.title") and "<img src=x" in texts(page, ".block title")[0]
    assert not texts(page, "[onerror], script") and visible(page, "#structure svg") == 1
    page.value("document.querySelector('#structure svg a').dispatchEvent(new MouseEvent('click', {bubbles: true}))")
    assert visible(page, "#structure svg") == 5
