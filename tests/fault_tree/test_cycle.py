"""Tested events are averaged over time as a whole model. The references integrate it piece by piece with SciPy."""

import itertools
import math

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import robrel_jax as rr
from robrel_jax.fault_tree.cycle import Tests as Schedules
from robrel_jax.fault_tree.cycle import cycle_of
from robrel_jax.fault_tree.measures import MEASURES

YEAR = 8760
GAUSS = np.polynomial.legendre.leggauss(200)
BOTH = {"top": {"and": ["a", "b"]}}
TWO_OF_THREE = {"top": {"atleast": {"min": 2, "of": ["a", "b", "c"]}}}
STAGGERED = [(YEAR, 0), (YEAR, 4380), (2190, 0)]
RECORDS = {"failures": 3, "exposure": 9e5, "prior": {"mean": 4e-6, "strength": 5e5}}
POSTERIOR = stats.gamma(3 + 2, scale=1 / 14e5)


def two_of_three(a, b, c):
    return a * b + a * c + b * c - 2 * a * b * c


def time_average(function, rates, schedules):
    """Averages a function of the events' probabilities over the common cycle of whole intervals."""
    cycle = math.lcm(*(interval for interval, _ in schedules))
    ends = np.unique(np.concatenate([[0, cycle], *(np.arange(offset, cycle, step) for step, offset in schedules)]))
    nodes, weights = GAUSS
    times = ends[:-1, None] + np.diff(ends)[:, None] * (nodes + 1) / 2
    ages = [(times - offset) % interval for interval, offset in schedules]
    values = function(*(-np.expm1(-rate * age) for rate, age in zip(rates, ages, strict=True)))
    return np.diff(ends) @ values @ weights / 2 / cycle


def model_of(gates, parameter, schedules, **more):
    events = {
        name: {"parameter": "stuck", "test_interval": interval, "test_offset": offset}
        for name, (interval, offset) in zip("abcdefgh", schedules, strict=False)
    }
    events |= more.pop("events", {})
    return {"kind": "fault-tree", "gates": gates, "parameters": {"stuck": parameter}, "events": events} | more


def ends(row):
    return row.lower, row.upper


def test_two_valves_that_are_tested_together():
    result = rr.run(model_of(BOTH, 7e-6, [(YEAR, 0)] * 2))
    for quantity in ("top_probability", "point_probability"):
        assert ends(result.row(quantity)) == pytest.approx([0.001197351848] * 2, rel=1e-9)
    assert result.row("event_probability", "a").upper == pytest.approx(1 + math.expm1(-0.06132) / 0.06132, rel=1e-12)


@pytest.mark.parametrize(
    ("rate", "schedules"),
    [
        (7e-6, STAGGERED),
        (7e-6, [(YEAR, 100), (4380, 9000), (730, 1)]),
        (7e-6, [(168, 0), (720, 0), (YEAR, 0)]),
        (7e-6, [(1000, 0), (1300, 0), (1700, 300)]),
        (1e-3, STAGGERED),
        (3e-2, [(YEAR, 0)] * 3),
    ],
)
def test_the_average_is_that_over_the_common_cycle_and_within_its_error(rate, schedules):
    schedules = [(interval, offset % interval) for interval, offset in schedules]
    row = rr.run(model_of(TWO_OF_THREE, rate, schedules)).row("top_probability")
    reference = time_average(two_of_three, [rate] * 3, schedules)
    assert row.upper == pytest.approx(reference, rel=1e-6)
    assert abs(row.upper - reference) <= row.error + 1e-8 * reference and row.error < 1e-4 * reference


def test_eight_channels_that_are_tested_together():
    row = rr.run(model_of({"top": {"and": list("abcdefgh")}}, 1e-9, [(1000, 0)] * 8)).row("top_probability")
    assert row.upper == pytest.approx(1e-6**8 / 9, rel=1e-5)


def test_tests_with_no_common_cycle_are_independent():
    row = rr.run(model_of(BOTH, 1e-9, [(1000, 0), (1000 * math.pi, 0)])).row("top_probability")
    assert row.upper == pytest.approx(1e-12 * math.pi / 4, rel=1e-5)


def test_a_thinned_cycle_has_no_negative_weight_and_states_its_error():
    schedules = [(720, 0), (720, 240), (720, 480), (2160, 0), (2160, 720), (YEAR, 0), (13140, 0), (168, 0)]
    intervals, offsets = np.array(schedules, dtype=float).T
    cycle = cycle_of(Schedules(np.full(8, 1e-6), intervals, offsets), 4)
    events = -np.expm1(-1e-6 * ((cycle.times[:, None] - offsets) % intervals))
    assert cycle.weights.min() >= 0 and cycle.weights.sum() == pytest.approx(1) and cycle.error < 0.01
    for pair in itertools.combinations(range(8), 2):
        reference = time_average(np.multiply, [1e-6] * 2, [schedules[i] for i in pair])
        assert cycle.weights @ events[:, pair].prod(axis=1) == pytest.approx(reference, rel=float(cycle.error))


def test_an_event_that_meets_no_other_keeps_its_closed_form():
    gates = {"A": {"and": ["a", "k"]}, "B": {"or": ["b"]}}
    sequences = {name: {"initiator": "i", "failed": [name]} for name in gates}
    model = model_of(gates, 1e-4, [(YEAR, 0), (730, 5)], events={"k": 0.5}, initiators={"i": 2}, sequences=sequences)
    result = rr.run(model)
    for name, factor, exposure in (("A", 1, 0.876), ("B", 2, 0.073)):
        average = 1 + math.expm1(-exposure) / exposure
        assert result.row("sequence_frequency", name, "i").upper == pytest.approx(factor * average, rel=1e-10)


@pytest.mark.slow
def test_means_over_a_set_of_priors_and_quantiles_of_the_average():
    wide = RECORDS | {"prior": {"mean": [1e-6, 6e-6], "strength": [2e5, 1e6]}}
    row = rr.run(model_of(TWO_OF_THREE, wide, STAGGERED)).row("top_probability")
    assert ends(row) == pytest.approx((0.0001432878303, 0.0006343281874), rel=1e-7)

    quantile = rr.run(model_of(TWO_OF_THREE, RECORDS, STAGGERED)).row("top_quantile", at=0.95)
    reference = time_average(two_of_three, [POSTERIOR.ppf(0.95)] * 3, STAGGERED)
    assert quantile.lower <= reference <= quantile.upper < 1.1 * quantile.lower


@pytest.mark.slow
def test_a_sampled_mean_draws_the_time_too():
    pairs = {f"pair{i}": {"and": [f"a{i}", f"b{i}"]} for i in range(9)}
    events = {
        f"{side}{i}": {"parameter": f"rate{i}", "test_interval": YEAR, "test_offset": offset}
        for i in range(9)
        for side, offset in (("a", 0), ("b", 2190))
    }
    model = {"kind": "fault-tree", "gates": {"top": {"or": [*pairs]}} | pairs, "events": events}
    row = rr.run(model | {"parameters": {f"rate{i}": RECORDS for i in range(9)}}).row("top_probability")

    def at_time(time):
        ages = np.array([time, (time - 2190) % YEAR])
        survives = (1 + np.append(ages, ages.sum()) / 14e5) ** -5
        return 1 - (survives[0] + survives[1] - survives[2]) ** 9

    reference = integrate.quad(at_time, 0, YEAR, points=[2190])[0] / YEAR
    assert row.method == "sampled" and abs(row.upper - reference) < 4 * row.error < 0.01 * reference


def test_a_group_s_events_share_its_tests():
    alpha = {"counts": [0, 0], "prior": {"mean": [0.9, 0.1], "strength": 1e12}}
    group = {"members": ["a", "b"], "parameter": "stuck", "test_interval": YEAR, "alpha": alpha, "testing": "staggered"}
    row = rr.run(model_of(BOTH, 7e-6, [], groups={"valves": group})).row("top_probability")
    reference = time_average(lambda q: 1 - (1 - 0.1 * q) * (1 - (0.9 * q) ** 2), [7e-6], [(YEAR, 0)])
    assert row.upper == pytest.approx(reference, rel=1e-8)


def measures_at(rates, other, event):
    def top(*events):
        return 1 - (1 - two_of_three(*events)) * (1 - other)

    def with_event(value):
        return time_average(lambda *p: top(*p[:event], value + 0 * p[0], *p[event + 1 :]), rates, STAGGERED)

    whole, without, given = time_average(top, rates, STAGGERED), with_event(0.0), with_event(1.0)
    return given - without, 1 - without / whole, given / whole, whole / without


@pytest.mark.parametrize("stuck", [2e-5, pytest.param([1e-5, 9e-5], marks=pytest.mark.slow)])
def test_importance_is_that_of_the_averages(stuck):
    gates = {"top": {"or": [TWO_OF_THREE["top"], "other"]}}
    result = rr.run(model_of(gates, stuck, STAGGERED, events={"other": [0.001, 0.02]}))
    rates = np.linspace(np.min(stuck), np.max(stuck), 161 if np.ndim(stuck) else 1)
    for event, name in enumerate("abc"):
        tried = np.array([measures_at([rate] * 3, other, event) for rate in rates for other in (0.001, 0.02)])
        for measure, values in zip(MEASURES, tried.T, strict=True):
            row = result.row(measure, name)
            assert row.lower <= values.min() * (1 + 1e-7) and row.upper >= values.max() * (1 - 1e-7)
            assert ends(row) == pytest.approx((values.min(), values.max()), rel=1e-4, abs=1.01 * (row.error or 0))
            assert (row.error or 0) < 0.01 * row.upper


def test_cut_sets_and_their_importance():
    listed = rr.cutsets(model_of(TWO_OF_THREE, 2e-5, STAGGERED))
    for row in listed.rows:
        schedules = [STAGGERED["abc".index(name)] for name in row.events]
        assert row.upper == pytest.approx(time_average(np.multiply, [2e-5] * 2, schedules), rel=1e-9)
    with_a = time_average(lambda a, b, c: a * (b + c - b * c), [2e-5] * 3, STAGGERED)
    importance = next(row for row in listed.importance if row.event == "a")
    assert importance.upper == pytest.approx(with_a / time_average(two_of_three, [2e-5] * 3, STAGGERED), rel=1e-9)


def test_designs_may_differ_in_an_offset_that_one_leaves_out():
    together, apart = (model_of(BOTH, 7e-6, [(YEAR, 0), (YEAR, offset)]) for offset in (0, 4380))
    del together["events"]["b"]["test_offset"]
    averages = [time_average(np.multiply, [7e-6] * 2, [(YEAR, 0), (YEAR, offset)]) for offset in (0, 4380)]
    assert rr.compare(together, apart).rows[0].lower == pytest.approx(averages[0] - averages[1], rel=1e-8)


@pytest.mark.slow
def test_a_batch_follows_the_intervals_and_the_offsets_of_each_row():
    intervals, offsets = [YEAR, 4380, 720, 1533], [0, 1000, 0, 77]
    table = {"events.b.test_interval": intervals, "events.b.test_offset": offsets}
    rows = rr.run_batch(model_of(BOTH, 7e-6, [(YEAR, 0)] * 2), table).filter(quantity="top_probability")
    references = [
        time_average(np.multiply, [7e-6] * 2, [(YEAR, 0), own]) for own in zip(intervals, offsets, strict=True)
    ]
    assert rows["upper"].to_list() == pytest.approx(references, rel=1e-7)


@pytest.mark.slow
def test_derivatives_by_a_common_interval_and_by_an_offset():
    def average(interval, offset):
        stuck = rr.plant.rate(rr.PriorSet(4e-6, 5e5), failures=3, exposure=9e5)
        a = rr.plant.from_rate(stuck, test_interval=interval)
        b = rr.plant.from_rate(stuck, test_interval=interval, test_offset=offset)
        return rr.plant.analyse(BOTH, {"a": a, "b": b}, draws=100).top.top_probability.upper

    by_interval = (average(YEAR + 1.0, 1000.0) - average(YEAR - 1.0, 1000.0)) / 2
    by_offset = (average(YEAR, 1001.0) - average(YEAR, 999.0)) / 2
    slopes = jax.jit(jax.grad(average, (0, 1)))(float(YEAR), 1000.0)
    np.testing.assert_allclose(slopes, [by_interval, by_offset], rtol=1e-5)


@pytest.mark.slow
def test_an_offset_has_no_derivative_where_two_tests_fall_together():
    rows = rr.sensitivity(model_of(TWO_OF_THREE, 7e-6, [(YEAR, 500), (YEAR, 4380), (2190, 0)])).rows
    by_input = {row.input: row for row in rows if row.quantity == "top_probability"}
    moved = [time_average(two_of_three, [7e-6] * 3, [(YEAR, offset), *STAGGERED[1:]]) for offset in (499, 501)]
    assert by_input["events.a.test_offset"].upper == pytest.approx(np.diff(moved)[0] / 2, rel=1e-5)
    assert by_input["events.b.test_offset"].upper is None


@pytest.mark.slow
def test_the_twin_agrees():
    assert rr.check(model_of(TWO_OF_THREE, RECORDS, STAGGERED)).agrees


def test_intervals_that_nearly_agree_give_a_warning():
    warnings = rr.run(model_of(BOTH, 7e-6, [(YEAR, 0), (8766, 0)])).warnings
    assert any("8766, so their tests drift apart" in warning for warning in warnings)


def test_what_is_refused():
    with pytest.raises(rr.InputError, match="8,192 tests within the longest interval"):
        rr.run(model_of(BOTH, 7e-6, [(YEAR, 0), (1, 0)]))
    with pytest.raises(rr.InputError, match=r"events\.b\.test_offset is the time of the first test"):
        rr.run(model_of(BOTH, 7e-6, [(YEAR, 0)], events={"b": {"parameter": "stuck", "time": 24, "test_offset": 1}}))
    with pytest.raises(rr.InputError, match=r"events\.b\.test_offset is -1"):
        rr.run(model_of(BOTH, 7e-6, [(YEAR, 0), (YEAR, -1)]))
    with pytest.raises(rr.InputError, match="needs a test_interval"):
        rr.plant.from_rate(1e-5, time=24, test_offset=3)
