"""Sampled rows hold for every prior, and say so when they may be wider than that needs."""

import itertools

import jax
import numpy as np
import pytest
from scipy import special, stats

import robrel_jax as rr
from robrel_jax.fault_tree import analyse, beta, conjugate, from_gates, sources, spread
from robrel_jax.fault_tree.program import Group
from robrel_jax.fault_tree.sets import _enclosing_table
from robrel_jax.fault_tree.tabulated import TABLE

pytestmark = pytest.mark.filterwarnings("ignore::robrel_jax.RobrelWarning")


def extreme_quantiles(means, strengths, failures, demands, p):
    n = np.geomspace(max(strengths[0], 1e-6), strengths[1], 2000)[:, None]
    low, high = (stats.beta.ppf(p, failures + n * y, demands - failures + n * (1 - y)) for y in means)
    return np.array([low.min(axis=0), high.max(axis=0)])


def test_the_table_of_a_prior_set_encloses_every_strength_and_little_more():
    sets = np.array(
        [
            [0.1, 0.2, 0.5, 80, 1, 9],
            [0.002, 0.01, 10, 200, 0, 80],
            [0.01, 0.02, 10, 2000, 0, 1000],
            [0.3, 0.3, 1, 1e6, 2, 20],
            [0.001, 0.05, 0, 1e4, 3, 1e3],
            [0.4, 0.6, 2, 50, 0, 0],
        ]
    )
    tables = sources.posteriors(Group(np.zeros((6, 6), dtype=int), "beta-set"), sets.T, 2, 1.0).table
    places = np.flatnonzero(np.abs(TABLE) < 7)[::8]
    p = special.expit(TABLE[places])
    for own, table in zip(sets, tables, strict=True):
        truth = extreme_quantiles(own[:2], own[2:4], *own[4:], p)
        excess = (special.expit(table[:, places]) / truth - 1) * [[-1], [1]]
        # A table is itself good to about 3e-4.
        assert excess.min() > -5e-4 and excess[:, np.abs(p - 0.5) < 0.46].max() < 0.03, own


def test_the_cells_of_a_coarse_grid_are_enclosed_too():
    # The upper 95% quantile is greatest near a strength of 6, which this grid steps over.
    n, place = np.array([0.1, 40.0, 1000.0]), np.searchsorted(TABLE, special.logit(0.95))
    p, shapes = special.expit(TABLE[place]), (0.3 * n, 10 + 0.7 * n)
    dense = np.geomspace(0.1, 1000, 2000)
    truth = stats.beta.ppf(p, 0.3 * dense, 10 + 0.7 * dense).max()
    assert stats.beta.ppf(p, *shapes).max() < truth < special.expit(jax.jit(_enclosing_table)(*shapes)[place])


@pytest.mark.slow
def test_the_quantiles_of_a_prior_set_are_outer_and_their_error_covers_the_excess():
    event = conjugate(rr.PriorSet(rr.Interval(0.1, 0.2), rr.Interval(0.5, 80)), failures=1, demands=9)
    found = analyse(from_gates({"top": {"or": ["b"]}}), {"b": event})
    own, truth = found.top_quantile, extreme_quantiles([0.1, 0.2], [0.5, 80], 1, 9, np.array([0.05, 0.5, 0.95]))
    excess = (np.array([own.lower, own.upper]) - truth) * [[-1], [1]]
    assert own.method == "outer" and found.top_probability.method == "exact"
    assert np.all(excess > 0) and np.all(excess < [own.lower_error, own.upper_error]) and np.all(excess < 0.1 * truth)


@pytest.mark.slow
def test_the_quantiles_of_a_tree_with_not_are_outer():
    events = {name: beta(2, 3, power=2) for name in "ab"}
    own = analyse(from_gates({"top": {"xor": ["a", "b"]}}), events).top_quantile
    edges = np.sort(np.random.default_rng(0).beta(2, 3, (2, 2, 200_000)), axis=1)
    reached = np.array([np.quantile(a + b - 2 * a * b, [0.05, 0.5, 0.95]) for a, b in itertools.product(*edges)])
    assert own.method == "outer"
    assert np.all(own.lower < reached.min(axis=0)) and np.all(own.lower + own.lower_error > reached.min(axis=0) - 0.003)
    assert np.all(own.upper > reached.max(axis=0)) and np.all(own.upper - own.upper_error < reached.max(axis=0) + 0.003)


@pytest.mark.slow
@pytest.mark.parametrize("most", [5, 0], ids=["every corner", "one input at a time"])
def test_data_on_the_top_event_are_tried_at_mixed_edges(most, monkeypatch):
    monkeypatch.setattr(spread, "_EVERY_CORNER", most)
    gates = {"top": {"and": ["a", "b", {"not": "c"}]}}
    events = {"a": beta(2, 2), "b": rr.Interval(0.5, 0.9), "c": rr.Interval(0.1, 0.6)}
    found = analyse(from_gates(gates), events, top_data=(3, 10)).top_probability
    a = np.linspace(0, 1, 10_001)

    def mean(b, c):
        top = a * b * (1 - c)
        return np.average(top, weights=a * (1 - a) * top**3 * (1 - top) ** 7)

    assert mean(0.5, 0.6) < min(mean(0.5, 0.1), mean(0.9, 0.6)) - 0.05
    assert abs(found.lower - mean(0.5, 0.6)) < 4 * found.lower_error
    assert abs(found.upper - mean(0.9, 0.1)) < 4 * found.upper_error
    assert found.method == "approximate"


@pytest.mark.slow
def test_an_input_is_moved_to_its_other_edge_through_an_expression(write):
    half = "<mul><float value='0.5'/><uniform-deviate><float value='0'/><float value='2'/></uniform-deviate></mul>"
    body = "<define-gate name='top'><and><basic-event name='a'/><not><basic-event name='b'/></not></and></define-gate>"
    body += "".join(f"<define-basic-event name='{name}'>{half}</define-basic-event>" for name in "ab")
    tree = rr.read_open_psa(
        write(f"<opsa-mef><define-fault-tree name='t'>{body}</define-fault-tree></opsa-mef>", "t.xml")
    )
    found = analyse(tree, power=2, top_data=(0, 0)).top_probability
    # The edges have the means 1/3 and 2/3.
    assert abs(found.lower - 1 / 9) < 4 * found.lower_error and abs(found.upper - 4 / 9) < 4 * found.upper_error
