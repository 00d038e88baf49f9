"""Minimal cut sets, against truth tables."""

import itertools
import json
import math

import numpy as np
import pytest
from plants import ends, plant, records, takes

import robrel_jax as rr
from robrel_jax.structure import cut_sets
from robrel_jax.structure.expressions import from_gates
from robrel_jax.structure.gates import is_coherent
from robrel_jax.structure.schedule import modular_of

NAMES = list("abcdefghij")


def random_gate(random, kinds, depth=3):
    if not depth or random.random() < 0.2 * (3 - depth):
        return str(random.choice(NAMES))
    kind, inputs = str(random.choice(kinds)), [random_gate(random, kinds, depth - 1) for _ in range(3)]
    if kind == "atleast":
        return {kind: {"min": int(random.integers(0, 8)) % 3 or 2, "of": [{"or": [one]} for one in inputs]}}
    return {"true": {"atleast": {"min": 0, "of": [{"or": inputs[:1]}]}}, "not": {"not": inputs[:1]}}.get(
        kind, {kind: inputs[: random.integers(2, 4)]}
    )


def holds(gate, failed):
    if isinstance(gate, str):
        return gate in failed
    ((kind, body),) = gate.items()
    parts = [holds(one, failed) for one in (body["of"] if kind == "atleast" else body)]
    return (
        sum(parts) >= body["min"]
        if kind == "atleast"
        else {"and": all(parts), "or": any(parts), "not": not parts[0]}[kind]
    )


def subsets(names):
    return [frozenset(own) for size in range(len(names) + 1) for own in itertools.combinations(names, size)]


def minimal(gate, names):
    found = []
    for own in subsets(names):
        if not any(one <= own for one in found) and holds(gate, own):
            found.append(own)
    return found


def chance(test, p):
    return sum(math.prod(p[name] if name in own else 1 - p[name] for name in p) for own in subsets(p) if test(own))


@pytest.mark.parametrize("kinds", [["and", "or", "atleast"], ["and", "or"] * 3 + ["true"], ["and", "or", "not"]])
def test_random_trees_have_the_sets_of_their_truth_tables(kinds):
    for seed in range(25):
        random = np.random.default_rng(seed)
        tree = from_gates({"top": (gate := random_gate(random, kinds))})
        p, truth = (
            {name: random.choice([0.1, 0.3, random.uniform()]) for name in tree.events},
            minimal(gate, tree.events),
        )
        sets = cut_sets.minimal_sets(modular_of(tree.logic, tree.events, 1), is_coherent(tree.logic))
        assert cut_sets.count_of(sets) == len(truth)
        for order in (None, 2):
            listed = list(cut_sets.likeliest(sets, p, order))
            assert sorted(map(sorted, listed)) == sorted(sorted(one) for one in truth if len(one) <= (order or 99))
            assert np.all(np.diff([sum(math.log(p[name]) for name in one) for one in listed]) < 1e-5)
        if "not" not in kinds and seed < 10:
            unions = cut_sets.union_probabilities(sets, {name: np.full(2, own) for name, own in p.items()}, tree.events)
            for name in tree.events[:3]:
                own = [one for one in truth if name in one]
                assert unions[name][0] == pytest.approx(
                    chance(lambda failed, own=own: any(one <= failed for one in own), p)
                )


def test_sets_too_many_to_list_are_counted_and_ranked():
    gates = {"top": {"and": [{"or": [f"e{i}{j}" for j in "abc"]} for i in range(60)]}}
    tree = from_gates(gates)
    sets = cut_sets.minimal_sets(modular_of(tree.logic, tree.events, 1), True)
    first = list(itertools.islice(cut_sets.likeliest(sets, dict.fromkeys(tree.events, 0.01) | {"e7b": 0.5}, None), 50))
    assert (
        cut_sets.count_of(sets) == 3**60
        and all("e7b" in one for one in first)
        and len(set(map(frozenset, first))) == 50
    )


GATE = {"or": [{"and": ["a", "b"]}, {"and": ["a", "c", "d"]}, {"and": ["b", "d"]}]}
RANGES = {"a": [0.01, 0.03], "b": [0.002, 0.05], "c": [0.2, 0.2], "d": [0.04, 0.1]}


@pytest.mark.parametrize("work", [10**6, 0])
def test_the_command_bounds_the_sets_and_their_importance(robrel, write, monkeypatch, work):
    """With no work allowed, the importance is wider, and still holds."""
    monkeypatch.setattr(cut_sets, "_UNION_WORK", work)
    events = "\n".join(f"{name} = {own}" for name, own in RANGES.items())
    gate = json.dumps(GATE).replace(":", " =")
    code, printed, _ = robrel(
        "cutsets", write(f'kind = "fault-tree"\ngates.top = {gate}\n[events]\n{events}'), "--json", "--order", 2
    )
    found = json.loads(printed)
    assert (
        code == 0 and found["count"] == 3 and [one["events"] for one in found["cut_sets"]] == [["b", "d"], ["a", "b"]]
    )
    assert [found["cut_sets"][0][side] for side in ("lower", "upper")] == pytest.approx([8e-5, 5e-3])
    truth, corners = (
        minimal(GATE, RANGES),
        [dict(zip(RANGES, own, strict=True)) for own in itertools.product(*RANGES.values())],
    )
    for row in found["cut_set_importance"]:
        own = [one for one in truth if row["event"] in one]
        shares = [
            chance(lambda x, own=own: any(one <= x for one in own), p) / chance(lambda x: holds(GATE, x), p)
            for p in corners
        ]
        gaps = np.array([min(shares) - row["lower"], row["upper"] - max(shares)])
        assert gaps.min() > -1e-12 and gaps.max() <= (row["error"] or 0) + 1e-12


@pytest.mark.slow
def test_a_set_of_like_events_has_their_joint_mean_and_ranks_by_it():
    own = records(0, 10, [0.004, 0.01], [5, 50])
    gates = {"top": {"or": [{"and": ["a", "b"]}, "c"]}, "cooled": {"or": ["d"]}}
    model = plant(gates, takes("p", "ab") | {"c": 1e-4, "d": 0.5}, {"s": {"failed": ["top"], "worked": ["cooled"]}})
    found = rr.cutsets(model | {"parameters": {"p": own}, "end_states": {"bad": ["s"]}}, first=1)
    both = rr.run(plant({"top": {"and": ["a", "b"]}}, takes("p", "ab"), parameters={"p": own}))
    assert (found.count, found.rows[0].events) == (2, ["a", "b"]) and "success branch" in found.warnings[-1]
    np.testing.assert_allclose(found.rows[0][1:3], ends(both), rtol=1e-9)
    assert found.to_csv().splitlines()[1].startswith("a & b,") and found.plot().axes


def test_a_report_does_not_wait_for_sets_that_are_hard_to_find(monkeypatch, tmp_path):
    monkeypatch.setattr("robrel_jax.plant.cut_sets._BRIEF_WORK", 0)
    gates, events = {"top": {"and": ["a", {"not": "b"}]}}, {"a": 0.1, "b": 0.2}
    rr.run(model := {"kind": "fault-tree", "gates": gates, "events": events}).save(tmp_path)
    assert "Run robrel cutsets" in (tmp_path / "report.html").read_text()
    assert [row[:3] for row in rr.cutsets(model)] == [(["a"], 0.1, 0.1)]


def test_only_a_fault_tree_has_them():
    with pytest.raises(rr.InputError, match="only a fault tree has cut sets"):
        rr.cutsets({"kind": "failure-rate", "failures": 1, "exposure": 1, "prior": {"mean": 1, "strength": 1}})
