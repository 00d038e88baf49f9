"""Trees share their compiled stages, and get the search for an order that their draws repay."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import MODELS, compilations
from scipy import stats

import robrel_jax as rr
from benchmarks.random_trees import random_tree
from robrel_jax.fault_tree import branching, padding, sampling, sources
from robrel_jax.fault_tree.compact import blank, swept
from robrel_jax.fault_tree.diagram import top_probability
from robrel_jax.fault_tree.program import Group
from robrel_jax.structure import decomposition, orders, rewriting, schedule
from robrel_jax.structure.gates import Gate, variables


def top_in_little_room(compact, events, crossing):
    """After a sweep of other events, whose values it must not meet."""
    used = swept(compact, blank(compact, events.shape[1:]), 1 - events / 3, crossing)
    return swept(compact, used, events, crossing)[compact.schedule.top]


def test_point_values_of_other_trees_compile_nothing(write):
    rr.run(write(random_tree(0), "tree.xml"))
    small = {"kind": "fault-tree", "gates": {"top": {"or": ["a", "b"]}}, "events": {"a": 0.5, "b": 0.25}}
    with compilations() as names:
        assert rr.run(small).row("top_probability").upper == 0.625
        for seed in (1, 2):
            rr.run(write(random_tree(seed), "tree.xml"))
    assert names == []


@pytest.fixture
def nothing_absorbed(monkeypatch):
    """The random trees then need a good order."""
    monkeypatch.setattr(rewriting, "absorbed", lambda _: None)


@pytest.mark.usefixtures("nothing_absorbed")
def test_the_search_for_an_order_grows_with_the_draws(write, monkeypatch):
    tree, built, build = rr.read_open_psa(write(random_tree(89), "tree.xml")), [], decomposition.building
    monkeypatch.setattr(decomposition, "building", lambda *given: built.append(given) or build(*given))
    attempts, sizes = [], []
    for draws in (1, 20_000, 10**8):
        built.clear()
        sizes.append(decomposition.decompose(tree.logic, draws=draws).diagram.level.size)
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
def test_other_layouts_of_a_schedule_give_the_same_probability(seed, write, monkeypatch):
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
    small, room = padding.for_points(own, count, drawn=True)
    assert small.blocks.size < padding.for_points(own, count)[0].blocks.size
    np.testing.assert_allclose(top_probability(small, events[:room])[0], values[own.top], rtol=1e-13)
    compact = padding.for_draws(own, count, 256)
    np.testing.assert_allclose(top_in_little_room(compact, events, False)[0], values[own.top], rtol=1e-13)
    assert compact.homes.max() - 258 < compact.schedule.used / 1.5
    monkeypatch.setattr(padding, "_FEW_NODES", 0)
    for width in (1, 8, 32):
        compact = padding.for_draws(schedule.relaid(own, count, count, width), count, 256)
        assert compact.schedule.blocks.shape[2] == width
        np.testing.assert_allclose(top_in_little_room(compact, events, False)[0], values[own.top], rtol=1e-13)


@pytest.mark.parametrize(
    ("gate", "expected"),
    [
        ({"or": ["a", {"not": "a"}]}, 1.0),
        ({"and": ["a", {"not": "a"}]}, 0.0),
        ({"or": ["a"]}, 0.25),
        ({"or": ["b", {"and": ["a", {"not": "a"}]}]}, 0.25),
    ],
)
def test_a_diagram_of_no_nodes_or_with_a_constant_module_is_drawn_through(gate, expected):
    tree = rr.fault_tree.from_gates({"top": gate})
    compact = padding.for_draws(schedule.schedule(tree.logic, tree.events), len(tree.events), 16)
    assert top_in_little_room(compact, np.full((16, 1, 4), 0.25), False).tolist() == [[expected] * 4]


@pytest.mark.usefixtures("nothing_absorbed")
def test_the_first_order_beats_the_heaviest_input_first(write, monkeypatch):
    trees = [rr.read_open_psa(write(random_tree(seed), "tree.xml")).logic for seed in (0, 1, 7)]
    sizes = [decomposition.decompose(tree, draws=1).diagram.level.size for tree in trees]

    def heaviest_first(region):
        return [orders._walked(region, lambda node: -len(variables(Gate("or", (node,)))))]

    monkeypatch.setattr(decomposition, "orders", heaviest_first)
    assert sum(decomposition.decompose(tree, draws=1).diagram.level.size for tree in trees) > 3 * sum(sizes)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_sources_drawn_a_few_at_a_time_get_the_draws_of_all_at_once(monkeypatch):
    events = {f"e{i}": rr.fault_tree.lognormal(0.001 * (1 + i), 3) for i in range(37)}
    tree = rr.fault_tree.from_gates({"top": {"atleast": {"min": 2, "of": list(events)}}})

    def quantiles():
        found = rr.fault_tree.analyse(tree, events, power=1.5, draws=700).top_quantile
        return np.array([found.lower, found.upper])

    by_few = quantiles()
    monkeypatch.setattr(sampling, "_SOURCES_AT_ONCE", 1000)
    monkeypatch.setattr(sampling, "_FEW_CHUNKS", 3)  # another shape, so that it is traced again
    np.testing.assert_allclose(by_few, quantiles(), rtol=1e-6)
    assert (by_few[0] < by_few[1]).all()


@pytest.mark.slow
def test_a_brief_search_is_kept_only_if_it_answers_every_question(monkeypatch):
    search, calls = branching._search, []

    def spied(*given, brief):
        calls.append(brief)
        return search(*given, brief=brief)

    def cut_short(*given, brief):
        return spied(*given[:5], 2 if brief else given[5], *given[6:], brief=brief)

    monkeypatch.setattr(branching, "_search", spied)
    brief = rr.run(MODELS / "cooling").rows
    assert set(calls) == {True}
    monkeypatch.setattr(branching, "_search", cut_short)
    thorough = rr.run(MODELS / "cooling").rows
    assert False in calls and [row.method for row in brief] == [row.method for row in thorough]
    np.testing.assert_allclose(*([(row.lower, row.upper) for row in rows] for rows in (brief, thorough)), rtol=1e-9)


def test_a_level_that_rounds_to_one_draws_the_highest_value():
    group, fixed = Group(np.array([[0], [1]]), "normal"), np.array([0.0, 1.0])
    posterior = jax.device_put(sources.posteriors(group, fixed[group.places], 1, 1.0))
    drawn = sources.draw(group, fixed, posterior, np.zeros(1, np.int32), jnp.array([[0.5, 0.975, 1.0]]))[0, 0]
    assert drawn[:2].tolist() == pytest.approx([0, 1.96], abs=1e-3) and drawn[2] > 6


@pytest.mark.parametrize(
    ("op", "parameters", "law"),
    [
        ("normal", [0.3, 2.0], stats.norm(0.3, 2.0)),
        ("lognormal", [-4.0, 1.2], stats.lognorm(1.2, scale=np.exp(-4.0))),
        ("uniform", [0.1, 0.7], stats.uniform(0.1, 0.6)),
    ],
)
def test_a_rule_that_is_not_searched_for_gives_the_moments(op, parameters, law):
    group = Group(np.array([[0], [1]]), op)
    values, weights, *_ = sources.posteriors(group, np.array(parameters)[group.places], 1, 1.0)
    assert [np.sum(weights * values**k) for k in (1, 2)] == pytest.approx([law.moment(1), law.moment(2)], rel=1e-12)
