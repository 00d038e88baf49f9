"""Rewriting a tree keeps its function, by its whole truth table."""

import random

import numpy as np
import pytest
from formulas import EVENTS, STATES, of_roots, random_gates, truth_table

import robrel_jax as rr
from benchmarks import random_trees
from robrel_jax.structure.absorption import absorbed
from robrel_jax.structure.decomposition import decompose
from robrel_jax.structure.gates import EACH, KINDS, MONOTONE, Gate, is_coherent, variables
from robrel_jax.structure.rewriting import simplified


@pytest.mark.parametrize("kinds", [MONOTONE, (*MONOTONE * 3, *KINDS)], ids=["coherent", "any gate"])
@pytest.mark.parametrize("several", [False, True], ids=["one top", "several"])
def test_a_rewritten_tree_and_its_diagram_have_the_same_truth_table(kinds, several):
    generator, shortened = random.Random(0), 0
    for turn in range(1000):
        gates = random_gates(generator, kinds)
        top = Gate(EACH, tuple(Gate("and", (gate,)) for gate in gates[-3:])) if several else gates[-1]
        expected, smaller = truth_table(top), absorbed(top)
        shortened += smaller is not None
        np.testing.assert_array_equal(truth_table(smaller or top), expected)
        np.testing.assert_array_equal(truth_table(rewritten := simplified(top)), expected)
        assert is_coherent(rewritten) or not is_coherent(top)
        if turn % 10 == 0:
            found = of_roots(decompose(top, draws=1), STATES)
            np.testing.assert_array_equal(found[: len(top.inputs)] if several else found[0], expected)
    assert shortened > 50


def test_a_shared_gate_keeps_an_event_that_only_one_of_its_users_decides():
    shared = Gate("atleast", ("a", "b", "e"), 2)
    deciding = Gate("or", ("a", shared))
    assert variables(absorbed(deciding).inputs[1]) == ["b", "e"]
    assert absorbed(Gate("or", (Gate("and", ("c", deciding)), Gate("and", ("d", shared))))) is None


def test_a_shared_gate_leaves_the_one_user_that_makes_it_false():
    shared = Gate("and", ("a", "b"))
    deciding = Gate("or", ("a", shared))
    assert variables(absorbed(deciding)) == ["a"]
    top = absorbed(Gate("or", (Gate("and", ("c", deciding)), Gate("and", ("d", shared)))))
    assert [variables(gate) for gate in top.inputs] == [["c", "a"], ["d", "a", "b"]]


@pytest.mark.parametrize(("kind", "other"), [("or", "and"), ("and", "or")])
def test_a_gate_that_decides_is_taken_out_with_what_it_implies(kind, other):
    deciding = Gate(kind, ("a", Gate("atleast", ("b", "c", "d"), 2)))
    later = Gate(other, ("e", Gate(kind, (deciding.inputs[1], "a", "f"))))
    assert variables(absorbed(Gate(kind, (deciding, later))).inputs[1]) == ["e", "f"]


def test_two_inputs_do_not_leave_an_event_to_each_other():
    top = absorbed(Gate("or", (Gate("or", ("a", "b")), Gate("or", ("a", "c")))))
    assert [variables(gate) for gate in top.inputs] == [["a", "b"], ["c"]]


def test_deep_trees_of_many_shared_gates_keep_their_truth_tables():
    generator = random.Random(1)
    for _ in range(500):
        nodes = list(EVENTS)
        for _ in range(25):
            nodes.append(Gate(generator.choice(["and", "or"]), (generator.choice(nodes), generator.choice(nodes[-6:]))))
        np.testing.assert_array_equal(truth_table(simplified(nodes[-1])), truth_table(nodes[-1]))


def test_an_event_that_is_absorbed_keeps_its_rows():
    tree = rr.fault_tree.from_gates({"top": {"or": ["a", {"and": ["a", "b"]}]}})
    found = rr.fault_tree.analyse(tree, {"a": rr.Interval(0.1, 0.2), "b": rr.Interval(0.3, 0.4)})
    assert tree.events == ("a", "b") and (found.top_probability.lower, found.top_probability.upper) == (0.1, 0.2)
    assert found.birnbaum.lower.tolist() == found.birnbaum.upper.tolist() == [1, 0]
    assert found.event_probability.upper.tolist() == [0.2, 0.4]


@pytest.mark.parametrize(("seed", "by_scram"), [(0, 0.833917), (28, 0.991078)], ids=["in a trial", "with all the room"])
def test_a_tree_whose_lower_gates_alone_would_pass_the_limit_is_solved(seed, by_scram, write):
    tree = rr.read_open_psa(write(random_trees.random_tree(seed, events=500), "tree.xml"))
    modular = decompose(tree.logic, draws=1)
    assert of_roots(modular, dict.fromkeys(tree.events, np.full(1, 0.05)))[0, 0] == pytest.approx(by_scram, abs=5e-7)
