"""The ranges of all importance measures of trees with 200 events, most of them repeated."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import robrel_jax as rr
from benchmarks.random_trees import random_tree
from benchmarks.timing import show, warm

MEASURES = "birnbaum", "fussell_vesely", "risk_achievement", "risk_reduction"
SEEDS, CORNERS = range(5), 30


def measure(tree, name, imprecise):
    random, count = np.random.default_rng(0), len(tree.events)
    lower = 10 ** random.uniform(-4, -2, count)
    upper = np.where(random.permutation(count) < imprecise, lower * random.uniform(2, 10, count), lower)
    events = {one: rr.Interval(a, b) if a < b else a for one, a, b in zip(tree.events, lower, upper, strict=True)}
    timing = warm(partial(rr.fault_tree.analyse, tree, events), repeats=3)
    ranges = [getattr(timing.value, one) for one in MEASURES]
    for corner in np.where(random.random((CORNERS, count)) < 0.5, lower, upper):
        at = rr.fault_tree.analyse(tree, dict(zip(tree.events, corner, strict=True)))
        for bounds, value in zip(ranges, (getattr(at, one).upper for one in MEASURES), strict=True):
            rounding = 1e-9 * np.abs(value) + 1e-15
            assert np.all((bounds.lower <= value + rounding) & (value - rounding <= bounds.upper))
    detail = f"{np.mean([bounds.error == 0 for bounds in ranges]):.1%} exact; compiling {timing.compiling:.1f} s"
    show(f"{name}, {imprecise} imprecise events", timing.seconds, " s", at_most=5, detail=detail)


def run():
    with tempfile.TemporaryDirectory() as folder:
        for seed in SEEDS:
            (path := Path(folder) / "tree.xml").write_text(random_tree(seed))
            for imprecise in (20, 200):
                measure(rr.read_open_psa(path), f"random tree {seed}", imprecise)
