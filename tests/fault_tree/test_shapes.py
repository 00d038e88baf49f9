"""Trees share their compiled stages, and get the search for an order that their draws repay."""

import numpy as np
import pytest
from helpers import compilations

import robrel_jax as rr
from benchmarks.random_trees import random_tree
from robrel_jax.fault_tree import padding
from robrel_jax.fault_tree.diagram import top_in_little_room, top_probability
from robrel_jax.structure import modules, schedule


def test_point_values_of_other_trees_compile_nothing(write):
    rr.run(write(random_tree(0), "tree.xml"))
    small = {"kind": "fault-tree", "gates": {"top": {"or": ["a", "b"]}}, "events": {"a": 0.5, "b": 0.25}}
    with compilations() as names:
        assert rr.run(small).row("top_probability").upper == 0.625
        for seed in (1, 2):
            rr.run(write(random_tree(seed), "tree.xml"))
    assert names == []


def test_the_search_for_an_order_grows_with_the_draws(write, monkeypatch):
    tree, built, build = rr.read_open_psa(write(random_tree(24), "tree.xml")), [], modules.diagram.build
    monkeypatch.setattr(modules.diagram, "build", lambda *given: built.append(given[0]._limit) or build(*given))
    attempts, sizes = [], []
    for draws in (1, 20_000, 10**8):
        built.clear()
        sizes.append(modules.decompose(tree.logic, draws=draws).diagram.level.size)
        attempts.append(len(built))
    assert 1 == attempts[0] < attempts[1] < attempts[2]
    assert sizes[0] >= sizes[1] >= sizes[2] < sizes[0]


def test_a_schedule_is_kept_only_for_the_same_structure():
    def of(*inputs):
        tree = rr.fault_tree.from_gates({"top": {"or": ["a", "g"]}, "g": {inputs[0]: list(inputs[1:])}})
        return schedule.schedule(tree.logic, ("a", "b", "c"))

    assert of("and", "b", "c") is of("and", "b", "c")
    assert of("and", "b", "c") is not of("or", "b", "c")
    assert of("and", "b", "c") is not of("and", "b", "c", "a")


@pytest.mark.parametrize("seed", range(3))
def test_other_layouts_of_a_schedule_give_the_same_probability(seed, write):
    tree = rr.read_open_psa(write(random_tree(seed), "tree.xml"))
    own, count = schedule.schedule(tree.logic, tree.events, 1), len(tree.events)
    events = np.random.default_rng(seed).random((256, 1, 4)) / 10
    values = np.zeros((2 + count + own.blocks.size // 3, 4))
    values[1], values[2 : 2 + count] = 1, events[:count, 0]
    for place, (p, low, high) in enumerate(own.blocks.transpose(0, 2, 1).reshape(-1, 3), 2 + count):
        values[place] = values[p] * values[high] + (1 - values[p]) * values[low]
    for width in (1, 1024):
        found = top_probability(schedule.relaid(own, count, 256, width), events)
        np.testing.assert_allclose(found[0], values[own.top], rtol=1e-13)
    compact = padding.for_draws(own, count, 256)
    np.testing.assert_allclose(top_in_little_room(compact, events, False)[0], values[own.top], rtol=1e-13)
    assert compact.homes.max() < compact.schedule.used / 1.5
