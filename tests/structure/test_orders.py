"""The variable orders of a module, and the race between them."""

import random

import numpy as np
import pytest
from formulas import STATES, of_roots, random_gates, truth_table
from scipy.stats import binom

import robrel_jax as rr
from benchmarks.supported_trees import supported_tree
from robrel_jax.structure import decomposition, deferral, orders
from robrel_jax.structure.gates import KINDS, MONOTONE, Gate, variables
from robrel_jax.structure.region import Region


def pairs(count):
    """A tree whose diagram has some 2^count nodes if every a comes before every b, and a few to a level otherwise."""
    a, b = ([f"{letter}{i}" for i in range(count)] for letter in "ab")
    either = Gate("or", tuple(Gate("and", pair) for pair in zip(a, b, strict=True)))
    top = Gate("xor", (Gate("atleast", (*a, *b), 3), either))
    return top, a + b, [name for pair in zip(a, b, strict=True) for name in pair]


@pytest.mark.parametrize("few_repeats", [1, 1000], ids=["hard", "easy"])
def test_every_candidate_gives_the_same_truth_table(few_repeats, monkeypatch):
    for name, value in {"_FEW_REPEATS": few_repeats, "_UNCROWDED": -1, "_MOVES": 10}.items():
        monkeypatch.setattr(orders, name, value)
    generator, tried = random.Random(0), 0
    for _ in range(60):
        top = random_gates(generator, (*MONOTONE * 3, *KINDS))[-1]
        candidates = list(decomposition._Tree(top, 5000).candidates())
        for order in candidates:
            with monkeypatch.context() as patch:
                patch.setattr(decomposition._Tree, "candidates", lambda _, order=order: iter([order]))
                found = decomposition._decomposed(top, 5000, 1)
            np.testing.assert_array_equal(of_roots(found, STATES)[0], truth_table(top))
            assert len(order) == len(set(order)) and set(order) == set(candidates[0])
        tried += len(candidates)
    assert tried > 120


def test_crowding_tells_a_hopeless_order_and_the_descent_lessens_it():
    top, apart, together = pairs(20)
    region = Region(top, ())
    assert region.crowding(together) + 2 < region.crowding(apart)
    tree = decomposition._Tree(top, 10**7)
    assert decomposition._raced(tree, iter([orders._uncrowded(region, apart)]), 10**6)[0].built.size < 2**20 / 100


def test_the_climb_shrinks_a_diagram_that_no_candidate_does_well_on(monkeypatch):
    top, apart, _ = pairs(9)
    monkeypatch.setattr(decomposition, "orders", lambda region: [apart])
    poor, climbed = (decomposition._decomposed(top, 10**6, draws) for draws in (1, 10**9))
    assert climbed.diagram.level.size < poor.diagram.level.size / 2
    events = dict(zip(apart, np.random.default_rng(0).random((18, 3)), strict=True))
    np.testing.assert_allclose(of_roots(climbed, events), of_roots(poor, events), rtol=1e-13)


def test_a_hopeless_first_order_is_overtaken_long_before_it_meets_the_limit():
    top, apart, together = pairs(40)
    found, work = decomposition._raced(decomposition._Tree(top, 10**7), iter([apart, together]), 10**9)
    assert found.order == together and found.built.size < 1000
    assert decomposition._HEAD_START < work < 10**7


def test_an_order_that_finishes_within_its_head_start_is_the_only_one_made():
    top, apart, together = pairs(10)
    found, work = decomposition._raced(decomposition._Tree(top, 10**7), rest := iter([apart, together]), 10**9)
    assert found.order == apart and work == found.work and list(rest) == [together]


def test_a_tree_whose_operations_fit_only_one_at_a_time_is_solved(monkeypatch):
    monkeypatch.setattr(deferral._Deferring, "_is_large", lambda *_: True)
    top = Gate("atleast", tuple(Gate("or", (f"x{i}", f"s{i % 4}")) for i in range(16)), 6)
    assert decomposition._decomposed(top, 200, 1) is None
    found = of_roots(decomposition.decompose(top, 200, 1), dict.fromkeys(variables(top), np.full(1, 0.5)))
    # Each lost support takes four of the sixteen with it.
    lost = np.arange(5)
    assert found[0, 0] == pytest.approx(binom.pmf(lost, 4, 0.5) @ binom.sf(5 - 4 * lost, 16 - 4 * lost, 0.5), rel=1e-13)


def test_a_plant_with_shared_supports_has_scrams_probability(write):
    tree = rr.read_open_psa(write(supported_tree(5), "tree.xml"))
    modular = decomposition.decompose(tree.logic, draws=1)
    assert of_roots(modular, dict.fromkeys(tree.events, np.full(1, 0.01)))[0, 0] == pytest.approx(0.000397845, rel=5e-6)
