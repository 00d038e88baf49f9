import itertools
import math

import numpy as np
import pytest

import robrel_jax as rr
from robrel_jax import system
from robrel_jax.structure.gates import Gate

pytestmark = pytest.mark.filterwarnings("ignore:The system never depends")

BRIDGE = ["s2", "s3", "24", "34", "45", "46", "25", "36", "51", "61", "1t"]


def enumerated(works, types):
    shape = [len(members) + 1 for members in types.values()]
    working, total = np.zeros(shape), np.zeros(shape)
    components = list(itertools.chain(*types.values()))
    for state in itertools.product([False, True], repeat=len(components)):
        up = set(itertools.compress(components, state))
        cell = tuple(len(up.intersection(members)) for members in types.values())
        working[cell] += works(up)
        total[cell] += 1
    return working / total


def connected(edges, directed, up):
    reached = {"s"}
    for _ in range(len(up) + 1):
        for a, b in edges if directed else [*edges, *(edge[::-1] for edge in edges)]:
            if a in reached and (b in up or b == "t"):
                reached.add(b)
    return "t" in reached


def grid(k):
    cells = list(itertools.product(range(k), repeat=2))
    edges = [(f"{i},{j}", f"{i + a},{j + b}") for i, j in cells for a, b in [(0, 1), (1, 0)] if max(i + a, j + b) < k]
    return system.from_edges([("s", "0,0"), *edges, (f"{k - 1},{k - 1}", "t")]), [f"{i},{j}" for i, j in cells]


@pytest.mark.parametrize("directed", [False, True])
def test_random_graphs_match_brute_force(directed):
    random, compared = np.random.default_rng(int(directed)), 0
    for _ in range(50):
        pairs = itertools.permutations(["s", "t", *"abcdefg"], 2)
        edges = [pair for pair in pairs if set(pair) != {"s", "t"} and random.random() < 0.17 * (1 + directed)]
        names = sorted(set(itertools.chain(*edges)) - {"s", "t"})
        if not connected(edges, directed, set(names)):
            with pytest.raises(rr.InputError, match="can never connect"):
                system.from_edges(edges, directed=directed)
            continue
        types = {f"T{k}": names[k::3] for k in range(3) if names[k::3]}
        found = system.signature(system.from_edges(edges, directed=directed), types)
        expected = enumerated(lambda up, edges=edges: connected(edges, directed, up), types)
        np.testing.assert_allclose([found.probability, found.complement], [expected, 1 - expected], atol=1e-15)
        compared += 1
    assert compared > 25


def test_the_published_bridge():
    types = {"T1": ["2", "3", "5", "6"], "T2": ["4"], "T3": ["1"]}
    found = system.signature(system.from_edges(map(tuple, BRIDGE)), types).probability
    np.testing.assert_allclose(found[:, :, 1].T, [[0, 0, 1 / 3, 1, 1], [0, 0, 2 / 3, 1, 1]])


@pytest.mark.parametrize(("k", "states"), [(4, 3828), (6, 1_636_193_228)])
def test_working_states_of_a_grid(k, states):
    structure, names = grid(k)
    found = system.signature(structure, {"all": names}).probability
    assert sum(round(p * math.comb(k * k, up)) for up, p in enumerate(found)) == states


def test_compositions_match_brute_force():
    types = {"A": ["a", "b", "c"], "B": ["d", "e"]}
    sets = [{"a", "d"}, {"b", "c", "d"}, {"c", "e"}]
    cases = [
        (system.from_path_sets(sets), lambda up: any(members <= up for members in sets)),
        (system.from_cut_sets(sets), lambda up: all(members & up for members in sets)),
        (
            system.series("e", system.k_out_of_n(2, "a", "b", system.parallel("c", "d"))),
            lambda up: "e" in up and ("a" in up) + ("b" in up) + bool({"c", "d"} & up) >= 2,
        ),
    ]
    for structure, works in cases:
        np.testing.assert_allclose(system.signature(structure, types).probability, enumerated(works, types))


def test_complement_keeps_its_digits_past_the_range_of_integers():
    names = [f"c{i}" for i in range(200)]
    found = system.signature(system.from_cut_sets([names[:100], names[100:]]), {"all": names})
    assert found.complement[100] == pytest.approx(2 / math.comb(200, 100), rel=1e-13)


def test_table_with_fractions_in_any_order():
    found = system.signature_from_table({"A": [3, 0, 2, 1], "Probability": ["1", 0, "2/3", "0.25"]})
    assert found.probability.tolist() == [0, 0.25, 2 / 3, 1]


@pytest.mark.parametrize(
    ("counts", "probabilities", "message"),
    [
        ([0, 1, 2, 3], [0, 0.6, 0.5, 1], "not coherent: from A = 1"),
        ([0, 1], [0.1, 1], "not coherent"),
        ([0, 2], [0, 1], "0 rows for A = 1"),
        ([0, 1, 1], [0, 1, 1], "2 rows for A = 1"),
        ([0, 1], [0, "1/0"], "1/0"),
        ([0, 1], [0, 2], "from 0 to 1"),
    ],
)
def test_bad_tables(counts, probabilities, message):
    with pytest.raises(rr.InputError, match=message):
        system.signature_from_table({"A": counts, "Probability": probabilities})


@pytest.mark.parametrize(
    ("structure", "types", "message"),
    [
        (system.series("a", "b"), {"A": ["a"]}, "no type: 'b'"),
        (system.series("a", "b"), {"A": ["a", "b"], "B": ["b"]}, "'b' is listed under type 'A' and again under 'B'"),
        (system.series("pump"), {"A": ["pumps"]}, "Did you mean 'pump'"),
        (system.series("a", Gate("not", ("b",))), {"A": ["a", "b"]}, "not coherent: the failure of 'b'"),
        (system.from_edges([("s", "t"), ("s", "a")]), {"A": ["a"]}, "always works"),
        (system.series(*map(str, range(40))), {str(i): [i] for i in range(40)}, "cells; the limit"),
    ],
)
def test_bad_structures(structure, types, message):
    with pytest.raises(rr.InputError, match=message):
        _ = system.signature(structure, types).probability


def test_refuses_a_sweep_that_would_not_fit_in_memory():
    structure, names = grid(8)
    with pytest.raises(rr.InputError, match="counts in memory"):
        system.signature(structure, {str(k): names[k::6] for k in range(6)})


def test_warns_of_a_component_that_does_nothing():
    with pytest.warns(rr.RobrelWarning, match="never depends on 'b'"):
        system.signature(system.from_edges([("s", "a"), ("a", "t"), ("a", "b")]), {"A": ["a", "b"]})
