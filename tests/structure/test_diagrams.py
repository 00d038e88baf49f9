"""Decision diagrams are built within bounded work, repeatably, at any depth, and can be interrupted."""

import itertools
import signal
import sys
import threading

import numpy as np
import pytest
from formulas import collapsing
from helpers import python

import robrel_jax as rr
from robrel_jax.structure import diagram, signature
from robrel_jax.structure.decomposition import decompose
from robrel_jax.structure.deep_stack import on_deep_stack, stop_if_abandoned
from robrel_jax.structure.gates import FALSE, KINDS, Gate, holds_if_all_do, post_order
from robrel_jax.structure.workspace import TooManyNodes, Workspace


def test_the_pairs_that_an_operation_visits_count_against_its_room():
    top, levels = collapsing(14)
    with pytest.raises(TooManyNodes):
        diagram.build(Workspace(len(levels), 1 << 18, 2), [top], levels)
    top, levels = collapsing(7)
    assert not diagram.build(Workspace(len(levels), 1 << 14), [top], levels)[0].function.satisfiable()


def test_a_workspace_that_may_not_collect_gives_up_when_it_is_full():
    def make_garbage(space):
        for first, second in itertools.combinations(range(40), 2):
            space.combine("and", space.variable(first), space.variable(second))
        return space.work

    assert make_garbage(Workspace(40, 200)) >= 40 * 39 // 2
    with pytest.raises(TooManyNodes):
        make_garbage(Workspace(40, 200, collections=0))


@pytest.mark.parametrize("operation", ["and", "or", "xor"])
def test_the_counted_route_gives_the_same_function(operation, monkeypatch):
    top, levels = collapsing(4)
    pair = diagram.build(space := Workspace(len(levels), 1 << 14), [one.inputs[0] for one in top.inputs], levels)
    direct = space.combine(operation, *pair)
    monkeypatch.setattr(Workspace, "_has_few_pairs", lambda *_: False)
    assert space.combine(operation, *pair) == direct and direct.function.node_count() > 100


@pytest.mark.parametrize("kind", KINDS)
def test_a_formula_with_every_variable_true_has_the_value_of_its_diagram(kind):
    for inputs in itertools.product(["a", FALSE], repeat={"not": 1, "imply": 2}.get(kind, 3)):
        gate = Gate(kind, inputs, 2, 2)
        (formula,) = diagram.build(Workspace(1, 100), [gate], {"a": 0})
        assert holds_if_all_do(gate) == formula.function.eval([(0, True), (1, True)])


def test_the_search_for_an_order_is_repeatable():
    random = np.random.default_rng(0)
    cuts = [{"and": [f"e{j}" for j in random.choice(36, 3, replace=False)]} for _ in range(28)]
    first, second = (decompose(rr.fault_tree.from_gates({"top": {"or": cuts}}).logic, 30_000) for _ in range(2))
    assert first.levels == second.levels and first.diagram.level.size > 500
    np.testing.assert_array_equal(first.diagram.low, second.diagram.low)


def test_a_structure_that_outgrows_its_nodes_in_the_test_of_coherence_is_refused(monkeypatch):
    pairs = [{"and": [f"a{i}", f"b{i}", {"or": [f"a{i}", {"not": f"a{i}"}]}]} for i in range(8)]
    tree = rr.fault_tree.from_gates({"top": {"or": [{"and": [f"a{i}" for i in range(8)]}, *pairs]}})
    assert rr.system.signature(tree, {"part": tree.events}).sizes == (16,)
    falls_with = Workspace.falls_with

    def crowded(space, *arguments):
        space._node_limit = 0
        return falls_with(space, *arguments)

    monkeypatch.setattr(Workspace, "falls_with", crowded)
    monkeypatch.setattr(signature, "MAX_NODES", 5000)
    with pytest.raises(rr.InputError, match="5,000 nodes"):
        rr.system.signature(tree, {"part": tree.events})


@pytest.mark.slow
def test_a_hundred_thousand_shared_events_do_not_overflow_the_stack():
    script = """
import robrel_jax as rr
names = [f"e{i}" for i in range(100_000)]
tree = rr.fault_tree.from_gates({"top": {"xor": [{"or": names}, {"atleast": {"min": 2, "of": names}}]}})
print(rr.fault_tree.analyse(tree, dict.fromkeys(names, 1e-5)).top_probability.upper)
"""
    done = python("-c", script)
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == pytest.approx((1 - 1e-5) ** 99_999, rel=1e-9)


@pytest.mark.skipif(sys.platform == "win32", reason="needs pthread_kill")
def test_ctrl_c_reaches_the_caller_and_ends_the_work():
    caller, release, ended = threading.get_ident(), threading.Event(), threading.Event()

    def work():
        signal.pthread_kill(caller, signal.SIGINT)
        release.wait(60)  # an operation that cannot be interrupted
        try:
            stop_if_abandoned()
        except BaseException:
            ended.set()

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            on_deep_stack(work, 10)
    finally:
        signal.signal(signal.SIGINT, before)
    release.set()
    assert ended.wait(60)


@pytest.mark.parametrize("seed", range(20))
def test_a_walk_gives_the_order_of_a_recursion(seed):
    random = np.random.default_rng(seed)
    below = [random.integers(node, size=random.integers(4)).tolist() if node else [] for node in range(40)]
    roots, expected = random.integers(40, size=3).tolist(), []

    def visit(nodes):
        for node in nodes:
            if node not in expected:
                visit(below[node])
                expected.append(node)

    visit(roots)
    assert post_order(roots, below.__getitem__) == expected


def test_gates_that_pass_one_input_on_cost_nothing_and_change_nothing():
    def tree(wrap):
        gates = {f"g{i}": {"or": [f"x{i}", f"y{(3 * i) % 7}", wrap(f"g{i + 1}")]} for i in range(7)}
        vote = {"atleast": {"min": 2, "of": [{"and": ["y0"]}, {"or": ["y0"]}, "x0"]}}
        return rr.fault_tree.from_gates(gates | {"g7": {"and": [vote, "y1", "z"]}})

    plain, wrapped = tree(str), tree(lambda name: {"and": [{"or": [name]}]})
    assert decompose(plain.logic).levels == decompose(wrapped.logic).levels
    twice = rr.fault_tree.from_gates({"top": {"atleast": {"min": 2, "of": [{"and": ["a"]}, {"or": ["a"]}, "b"]}}})
    assert rr.fault_tree.probability(twice, {"a": 0.25, "b": 0.5}) == 0.25
