"""The ranges of the importance measures and of the top event, against truth tables at every corner."""

import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from oracles import assert_transforms

import robrel_jax as rr
from robrel_jax.fault_tree import analyse, beta, conjugate, effort, from_gates, probability, searched
from robrel_jax.fault_tree.measures import MEASURES
from robrel_jax.structure import schedule

pytestmark = pytest.mark.filterwarnings("ignore::robrel_jax.RobrelWarning")
COHERENT, ANY = ["and", "or", "atleast"], ["and", "or", "atleast", "xor", "nor", "nand"]
ERRORS = "lower_error", "upper_error"
NOT_COHERENT = {"top": {"or": [{"and": ["a", {"not": "b"}, "c"]}, {"and": [{"not": "a"}, "b", {"not": "c"}]}]}}


def random_gates(random, count, kinds):
    """Most gates also take something that another gate has."""
    unused, gates = [f"e{i}" for i in range(count)], {}
    every = list(unused)
    while len(unused) > 1:
        random.shuffle(unused)
        inputs = [unused.pop() for _ in range(min(len(unused), random.integers(2, 5)))]
        inputs = list(dict.fromkeys([*inputs, every[random.integers(len(every))]]))
        kind = kinds[random.integers(len(kinds))]
        gates[name := f"g{len(gates)}"] = {kind: {"min": 2, "of": inputs} if kind == "atleast" else inputs}
        unused.append(name)
        every.append(name)
    return gates


def truth_table(gates, events):
    axes = np.eye(len(events), dtype=int) + 1
    values = {name: np.array([False, True]).reshape(shape) for name, shape in zip(events, axes, strict=True)}
    for name, gate in gates.items():
        ((kind, inputs),) = gate.items()
        inputs = inputs["of"] if kind == "atleast" else inputs
        count, size = sum(values[one].astype(np.int8) for one in inputs), len(inputs)
        rules = {"and": count == size, "or": count > 0, "atleast": count >= 2, "xor": count % 2 == 1}
        values[name] = (rules | {"nor": count == 0, "nand": count < size})[kind]
    return np.broadcast_to(values[name], [2] * len(events)).astype(float)


def at_corners(table, box):
    for axis, ends in enumerate(box):
        table = np.moveaxis(np.tensordot(np.stack([1 - ends, ends], axis=1), table, (1, axis)), 0, axis)
    return table


def ranges_of(x, without, given, birnbaum):
    """A point where a ratio is 0 / 0 is left out. If all are, the ratio is that of an event with no effect."""
    top = x * given + (1 - x) * without
    with np.errstate(all="ignore"):
        every = np.broadcast_arrays(birnbaum, x * birnbaum / top, given / top, top / without)
    usual = [one[~np.isnan(one)] for one in every]
    return [(one.min(), one.max()) if one.size else (none, none) for one, none in zip(usual, (0, 0, 1, 1), strict=True)]


def true_ranges(gates, events, box):
    """Of the top event, and of the measures as [measure, event, end]."""
    table, found = truth_table(gates, events), []
    for i, ends in enumerate(box):
        without, given = np.moveaxis(table, i, 0)
        parts = (at_corners(part, np.delete(box, i, 0)) for part in (without, given, given - without))
        found.append(ranges_of(ends.reshape(2, *[1] * without.ndim), *parts))
    top = at_corners(table, box)
    return [top.min(), top.max()], np.swapaxes(found, 0, 1)


def sides(found, names=("lower", "upper")):
    return np.array([np.stack([getattr(getattr(found, one), name) for name in names], -1) for one in MEASURES])


def random_case(seed, count):
    random = np.random.default_rng(seed)
    gates = random_gates(random, count, ANY if seed % 3 == 2 else COHERENT)
    tree = from_gates(gates)
    rare = 10 ** random.uniform(-5, -1, (count, 1)) * np.array([1, 10]) ** random.random((count, 1))
    box = np.sort(random.random((count, 2))) if seed % 2 else rare
    box[::3, 0] *= seed % 5 != 4
    found = analyse(tree, {name: rr.Interval(*ends) for name, ends in zip(tree.events, box, strict=True)})
    return found, *true_ranges(gates, tree.events, box)


def assert_exact(found, top, measures):
    np.testing.assert_allclose([found.top_probability.lower, found.top_probability.upper], top, rtol=1e-9)
    np.testing.assert_allclose(sides(found), measures, rtol=1e-7, atol=1e-14)
    assert {getattr(found, name).method for name in ("top_probability", *MEASURES)} == {"exact"}


@pytest.mark.parametrize("count", [5, 12], ids=["every corner", "searched"])
def test_random_trees_have_their_true_ranges(count):
    for seed in range(3, 15):
        assert_exact(*random_case(seed, count))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 4])
def test_twenty_inputs_are_exact(seed):
    assert_exact(*random_case(seed, 20))


@pytest.mark.parametrize("work", [1, 5_000])
def test_with_little_work_the_ranges_still_hold_and_the_error_covers_the_excess(work, monkeypatch):
    monkeypatch.setattr(effort, "_WORK", work)
    monkeypatch.setattr(effort, "_PATIENCE", 1)
    wider = 0
    for seed in range(3, 15):
        found, _, truth = random_case(seed, 12)
        with np.errstate(invalid="ignore"):
            excess = np.nan_to_num((sides(found) - truth) * [-1, 1], posinf=np.inf)
        slack, errors = 1e-14 + 1e-8 * np.abs(np.nan_to_num(truth, posinf=0, neginf=0)), sides(found, ERRORS)
        assert np.all(excess >= -slack) and np.all(excess <= errors + slack)
        loose = np.any(excess > slack, axis=(1, 2))
        assert all(getattr(found, name).method == "outer" for name in np.array(MEASURES)[loose])
        wider += loose.any()
    assert wider > 3


def test_a_large_tree_with_no_repeated_event_is_exact():
    gates = {f"g{i}": {"and": [f"a{i}", f"b{i}"]} for i in range(15)}
    tree = from_gates(gates | {"top": {"or": list(gates)}})
    found, others = analyse(tree, dict.fromkeys(tree.events, rr.Interval(0.01, 0.1))), np.array([0.01, 0.0001])
    without, own = 1 - (1 - others) ** 14, others[::-1]
    share = own * (1 - without) / (own + (1 - own) * without)
    np.testing.assert_allclose(sides(found)[1], np.broadcast_to(share, (30, 2)), rtol=1e-10)
    assert found.fussell_vesely.method == "exact"


def a_set(low, high):
    return conjugate(rr.PriorSet(rr.Interval(low, high), 5.0))


@pytest.mark.slow
def test_events_that_share_an_input_move_together():
    shared = a_set(0.2, 0.7)
    vote = from_gates({"top": {"atleast": {"min": 2, "of": ["a", "b", "c"]}}})
    found = analyse(vote, dict.fromkeys("abc", shared), draws=100)
    # 2 p (1 − p), which is greatest inside the range.
    np.testing.assert_allclose(sides(found)[0], [[0.32, 0.5]] * 3, rtol=1e-10)
    either = analyse(from_gates({"top": {"or": ["a", "b"]}}), dict.fromkeys("ab", shared), draws=100)
    np.testing.assert_allclose(sides(either)[1], [[0.3 / 1.3, 0.8 / 1.8]] * 2, rtol=1e-10)
    one = analyse(from_gates({"top": {"xor": ["a", "b"]}}), dict.fromkeys("ab", shared), draws=100).point_probability
    assert (one.lower, one.upper) == pytest.approx((0.32, 0.5), rel=1e-10)
    assert found.birnbaum.method == either.fussell_vesely.method == one.method == "exact"


def on_a_grid(tree, x):
    def top(changed=None):
        return np.asarray(probability(tree, dict(zip(tree.events, x, strict=True)) | (changed or {})))

    parts = [(top({name: 0 * x[0]}), top({name: 1 + 0 * x[0]})) for name in tree.events]
    return np.swapaxes([ranges_of(own, low, high, high - low) for own, (low, high) in zip(x, parts, strict=True)], 0, 1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_shared_inputs_of_random_trees_against_a_grid(seed):
    random = np.random.default_rng(seed)
    tree, owners = from_gates(random_gates(random, 8, [COHERENT, ANY][seed % 2])), np.arange(8) % 2
    box = np.sort(random.random((2, 2)))
    sources = [a_set(*ends) for ends in box]
    found = analyse(tree, {name: sources[i] for name, i in zip(tree.events, owners, strict=True)}, draws=100)
    grid = on_a_grid(tree, np.array(list(itertools.product(*np.linspace(*box.T, 201).T))).T[owners])
    usual = np.isfinite(grid) & (np.abs(grid) < 1e9)
    excess, scale = ((sides(found) - np.where(usual, grid, 0)) * [-1, 1])[usual], 1e-3 + np.abs(grid[usual])
    assert np.all(excess >= -1e-9 * scale) and np.all(excess <= sides(found, ERRORS)[usual] + 1e-3 * scale)


SHARED_RATE = """<opsa-mef><define-fault-tree name="t">
<define-gate name="top"><atleast min="2"><basic-event name="a"/><basic-event name="b"/><basic-event name="c"/></atleast>
</define-gate>
<define-parameter name="rate"><uniform-deviate><float value="0.2"/><float value="1.4"/></uniform-deviate>
</define-parameter>
<define-basic-event name="a"><exponential><parameter name="rate"/><float value="1"/></exponential></define-basic-event>
<define-basic-event name="b"><sub><float value="0.95"/><mul><float value="0.6"/><parameter name="rate"/></mul></sub>
</define-basic-event>
<define-basic-event name="c">{}</define-basic-event></define-fault-tree></opsa-mef>"""


@pytest.mark.slow
@pytest.mark.parametrize("known", [True, False], ids=["slopes known", "slopes not known"])
def test_a_shared_parameter_is_followed_through_expressions(known, write):
    third = "<div>{}<float value='2'/></div>" if known else "<tanh>{}</tanh>"
    tree = rr.read_open_psa(write(SHARED_RATE.format(third.format('<parameter name="rate"/>')), "tree.xml"))
    found = analyse(tree, power=2, draws=100)
    # At power 2, the edges are the least and the greatest of two draws.
    rate = np.linspace(0.6, 1.0, 20_001)
    own = {"a": -np.expm1(-rate), "b": 0.95 - 0.6 * rate, "c": rate / 2 if known else np.tanh(rate)}
    grid = on_a_grid(tree, np.array([own[name] for name in tree.events]))
    excess = (sides(found) - grid) * [-1, 1]
    assert np.all(excess > -1e-6) and np.all(excess < 1e-6 + sides(found, ERRORS)) and excess.max() < 1e-3
    assert found.birnbaum.method == "exact" or not known


def model(gates, **events):
    return {"kind": "fault-tree", "gates": gates, "events": events}


def test_a_tree_with_not_has_the_true_range_of_its_mean():
    row = rr.run(model(NOT_COHERENT, a=[0.1, 0.6], b=[0.1, 0.6], c=[0.1, 0.6])).row("top_probability")
    assert (row.lower, row.upper, row.method) == (pytest.approx(0.09), pytest.approx(0.49), "exact")


@pytest.mark.slow
def test_the_mean_and_the_point_value_of_a_tree_with_not_are_searched_apart(write):
    rate = "<uniform-deviate><float value='0'/><float value='3'/></uniform-deviate>"
    events = [f"<basic-event name='e{i}'/>" for i in range(6)]
    body = f"<define-gate name='top'><xor>{''.join(events)}</xor></define-gate>" + "".join(
        f"<define-basic-event name='e{i}'><exponential>{rate}<float value='1'/></exponential></define-basic-event>"
        for i in range(6)
    )
    text = f"<opsa-mef><define-fault-tree name='t'>{body}</define-fault-tree></opsa-mef>"
    found = analyse(rr.read_open_psa(write(text, "tree.xml")), power=3, draws=100)
    rates = np.linspace(0, 3, 300_001)
    means = [np.average(-np.expm1(-rates), weights=weights) for weights in ((3 - rates) ** 2, rates**2)]
    for bounds, ends in ((found.top_probability, means), (found.point_probability, -np.expm1([-0.75, -2.25]))):
        odd = [(1 - np.prod(1 - 2 * np.array(corner))) / 2 for corner in itertools.product(ends, repeat=6)]
        np.testing.assert_allclose([bounds.lower, bounds.upper], [min(odd), max(odd)], rtol=1e-5)


def test_a_corner_at_which_nothing_can_fail_does_not_count():
    row = rr.run(model({"top": {"and": ["a", "b"]}}, a=[0, 0.1], b=[0.2, 0.3])).row("fussell_vesely", "b")
    assert (row.lower, row.upper) == pytest.approx((1, 1))


@pytest.mark.parametrize(
    ("a", "b", "words"),
    [
        ([0.001, 0.01], [0.001, 0.01], "any of these events may lead: a, b."),
        ([0.02, 0.03], [0.001, 0.01], "The event that contributes most is a."),
        (0.01, 0.01, "These events share the lead: a, b."),
    ],
)
def test_an_event_is_named_as_the_leader_only_if_it_leads_under_every_prior(a, b, words):
    answer = rr.run(model({"top": {"or": ["a", "b", "c"]}}, a=a, b=b, c=1e-6))._account.answer
    (sentence,) = [one for one in answer if "lead" in one or "contributes" in one]
    assert sentence.endswith(words)


@pytest.mark.slow
def test_a_search_under_jit_vmap_and_grad():
    tree = from_gates({"top": {"or": [{"and": ["a", {"not": "b"}]}, {"and": ["b", "c", "d"]}]}})

    def bounds(p):
        shared = beta(p[0], 8, power=p[1])
        found = analyse(tree, {"a": shared, "b": rr.Interval(p[2], 0.6), "c": shared, "d": p[3]}, draws=100)
        ends = [found.point_probability.upper, found.birnbaum.lower, found.fussell_vesely.upper]
        return jnp.hstack([*ends, found.risk_achievement.lower, found.risk_reduction.upper])

    assert_transforms(bounds, [2, 1.5, 0.1, 0.3])


@pytest.mark.slow
def test_a_sweep_a_batch_and_the_sensitivities_of_a_searched_tree(write):
    gates = {"top": {"or": [{"and": ["a", "b"]}, {"xor": ["b", "c"]}, {"and": ["d", "e", "f"]}]}}
    own = model(gates, **{name: {"probability": [0.1, 0.2 + i / 20]} for i, name in enumerate("abcdef")})
    expected = [(row.lower, row.upper) for row in rr.run(own)]
    swept = [row for row in rr.sweep(own, "events.a.probability.1", [0.2, 0.3]) if row.value == 0.2]
    batch = rr.run_batch(own, write("id,events.a.probability.1\nx,0.2\n", "fleet.csv"))
    np.testing.assert_allclose([(row.lower, row.upper) for row in swept], expected, rtol=1e-9)
    np.testing.assert_allclose(batch.select("lower", "upper").to_numpy(), expected, rtol=1e-9)
    for rows in ([(row.quantity, row.method) for row in swept], batch.select("quantity", "method").rows()):
        assert {method for quantity, method in rows if quantity != "imprecision_share"} == {"exact"}
    ends = rr.sweep(own, "events.a.probability.1", [0.2 - 1e-6, 0.2 + 1e-6])
    before, after = (row.upper for row in ends if (row.quantity, row.of) == ("fussell_vesely", "a"))
    wanted = "fussell_vesely", "a", None, "events.a.probability.1"
    (slope,) = [row.upper for row in rr.sensitivity(own) if row[:4] == wanted]
    assert slope == pytest.approx((after - before) / 2e-6, rel=1e-5)


@pytest.mark.parametrize("kinds", [COHERENT, ANY], ids=["coherent", "any"])
def test_the_diagrams_of_the_rises_give_the_differences_of_the_children(kinds):
    random = np.random.default_rng(0)
    tree = from_gates(random_gates(random, 20, kinds))
    events, differences = random.random(20), schedule.schedule_of_differences(tree.logic, tree.events, 1)

    def values(own):
        known = [0.0, 1.0, *events]
        for block in own.blocks:
            p, low, high = np.array(known)[block[:3]]
            known += (p * high + (1 - p) * low).tolist()
        return np.array(known)

    own = schedule.schedule(tree.logic, tree.events, 1)
    plain, larger = values(own)[own.blocks], values(differences.schedule)
    assert len(larger) > 22 + own.blocks[:, 0].size
    np.testing.assert_allclose(np.diff(larger[differences.places], axis=1), np.diff(plain[:, 1:], axis=1), atol=1e-15)
    rows = larger[differences.schedule.blocks]
    np.testing.assert_allclose(rows[:, 4] - rows[:, 3], rows[:, 2] - rows[:, 1], atol=1e-15)


@pytest.mark.slow
def test_no_slope_is_given_where_two_corners_tie():
    own = model({"top": {"xor": ["a", "b"]}}, a={"probability": [0.2, 0.7]}, b={"probability": [0.2, 0.7]})
    (row,) = [
        one for one in rr.sensitivity(own) if one[:4] == ("top_probability", None, None, "events.a.probability.1")
    ]
    assert row.upper is None and "tie" in row.note


def test_an_enclosure_of_a_vast_risk_reduction_allows_for_rounding():
    tree = from_gates({"top": {"or": ["a", "b"]}})
    own, ranges = schedule.schedule(tree.logic, ("a", "b")), np.array([[0.5, 0.5], [1e-20, 1e-19]])
    space = searched.Space(None, ranges, None)
    lower, upper = searched._enclosed(*searched.swept_with_differences(own, None, ranges, False), space, True)[3, 0]
    assert 1e12 < lower <= 5e18 and upper >= 5e19
