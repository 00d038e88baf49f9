"""Diagrams that NumPy finishes, against truth tables and against OxiDD's own."""

import random

import numpy as np
import pytest
from formulas import EVENTS, STATES, collapsing, of_roots, random_gates, truth_table

from robrel_jax.structure import conjunctions, deferral, diagram
from robrel_jax.structure.gates import KINDS, MONOTONE, Gate
from robrel_jax.structure.modules import Modular
from robrel_jax.structure.workspace import Workspace

LEVELS = {name: level for level, name in enumerate(EVENTS)}


def finished(building):
    """What it returns, and its work."""
    work = 0
    while True:
        try:
            work += next(building)
        except StopIteration as end:
            return end.value, work


@pytest.fixture
def rounds(monkeypatch):
    """Grows by one for each round in NumPy."""
    seen = []
    monkeypatch.setattr(deferral, "conjunctions", lambda *given: seen.append(1) or conjunctions.conjunctions(*given))
    return seen


def cut_sets(seed, events, count):
    generator, names = random.Random(seed), [f"e{i}" for i in range(events)]
    top = Gate("or", tuple(Gate("and", tuple(generator.sample(names, 4))) for _ in range(count)))
    return top, {name: level for level, name in enumerate(names)}


@pytest.mark.parametrize("kinds", [MONOTONE, KINDS], ids=["coherent", "any gate"])
@pytest.mark.parametrize("share", [0.2, 1])
def test_whichever_operations_wait_the_truth_tables_are_the_same(kinds, share, rounds, monkeypatch):
    generator = random.Random(0)
    monkeypatch.setattr(deferral._Deferring, "_is_large", lambda *_: generator.random() < share)
    for _ in range(150):
        tops = random_gates(generator, kinds)[-3:]
        built, _ = finished(deferral.building(tops, LEVELS, 5000))
        found = of_roots(Modular(built.flattened(), EVENTS), STATES)
        np.testing.assert_array_equal(found, [truth_table(top) for top in tops])
    assert len(rounds) > 300


@pytest.mark.parametrize("kind", ["or", "xor", "nor"])
def test_a_large_diagram_has_the_nodes_and_the_small_probabilities_of_oxidds(kind, rounds):
    top, levels = cut_sets(0, 26, 70)
    top = Gate(kind, top.inputs)
    built, _ = finished(deferral.building([top], levels, 10**6))
    ours, theirs = built.flattened(), diagram.flatten(diagram.build(Workspace(len(levels), 10**6), [top], levels))
    assert rounds and built.size == ours.level.size > 10_000
    np.testing.assert_array_equal(np.bincount(ours.level), np.bincount(theirs.level))
    chances = np.random.default_rng(0).random((len(levels), 3)) * [1e-9, 0.5, 1e-3]
    events = dict(zip(levels, np.where([False, False, True], 1 - chances, chances), strict=True))
    np.testing.assert_array_equal(*(of_roots(Modular(flat, list(levels)), events) for flat in (ours, theirs)))


def test_pairs_that_come_to_nothing_still_count_against_the_limit(rounds):
    top, levels = collapsing(10)
    built, work = finished(deferral.building([top], levels, 1 << 16))
    assert built is None and rounds and work < 1 << 19
    built, work = finished(deferral.building([top], levels, 1 << 20))
    assert built.flattened().roots.tolist() == [0] and work > 1 << 20


def test_a_tree_that_would_take_too_many_rounds_is_left_to_oxidd(rounds, monkeypatch):
    top, levels = cut_sets(0, 26, 70)
    expected = finished(deferral.building([top], levels, 10**6))[0].size
    monkeypatch.setattr(deferral, "_MOST_ROUNDS", len(rounds) - 1)
    rounds.clear()
    assert finished(deferral.building([top], levels, 10**6))[0].size == expected and not rounds


def test_long_thin_diagrams_do_not_wait(rounds):
    names = [f"e{i}" for i in range(3000)]
    top = Gate("xor", (Gate("or", tuple(names)), Gate("atleast", tuple(names), 2)))
    built, _ = finished(deferral.building([top], {name: level for level, name in enumerate(names)}, 10**6))
    assert built.size == 2 * len(names) + 1 and not rounds
