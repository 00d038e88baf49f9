"""Bounds over shared parameters, against moments in closed form and SciPy's rules, searched on grids."""

import itertools
import math

import mpmath
import numpy as np
import pytest
from plants import ends, moment, over_one_set, plant, records, shapes, takes
from scipy import optimize, special

import robrel_jax as rr


@pytest.mark.parametrize(
    "own",
    [
        records(1, 300, [0.001, 0.01], [20, 200]),
        records(0, 100, [0.003, 0.006], [1, 100_000]),  # the upper bound lies inside, and the lower has two basins
        records(0, 100, [0.003, 0.006], [60, 100_000]),
        records(0, 0, [1e-5, 1e-4], [0.5, 10]),
        records(40, 50, [0.3, 0.99], [0.1, 300]),
    ],
)
def test_three_like_pumps_give_the_third_moment(own):
    result = rr.run(plant({"top": {"and": ["a", "b", "c"]}}, takes("p", "abc"), parameters={"p": own}))
    np.testing.assert_allclose(ends(result), over_one_set(own, lambda a, b: moment(a, b, 3)), rtol=2e-6)
    assert result.row("sequence_probability").method == "optimised"


def test_no_failures_and_no_strength_give_zero():
    own = records(0, 100, [0.003, 0.006], [0, 10])
    found = ends(rr.run(plant({"top": {"and": ["a", "b", "c"]}}, takes("p", "abc"), parameters={"p": own})))
    assert found[0] == 0 and found[1] == pytest.approx(moment(0.06, 109.94, 3), rel=1e-9)


def test_a_certain_sequence_has_no_more_than_a_probability_of_one():
    gates = {"top": {"or": [{"and": ["a", "b", "c"]}, {"nand": ["a", "b", "c"]}]}}
    for failures in range(8):
        own = records(failures, 100, [0.003, 0.006], [1, 10])
        found = ends(rr.run(plant(gates, takes("p", "abc"), parameters={"p": own})))
        assert np.all((found > 1 - 1e-14) & (found <= 1))


def test_a_success_branch_has_its_extreme_inside_the_prior_means():
    own = records(0, 0, [0.2, 0.9], [5, 50])
    gates, sequences = (
        {"top": {"or": ["a"]}, "others": {"or": ["b", "c"]}},
        {"s": {"failed": ["top"], "worked": ["others"]}},
    )
    found = ends(rr.run(plant(gates, takes("p", "abc"), sequences, parameters={"p": own})))
    values = moment(*shapes(own, np.linspace(0.2, 0.9, 7001)[:, None], np.geomspace(5, 50, 50)), 1, 2)
    np.testing.assert_allclose(found, [values.min(), values.max()], rtol=1e-6)


def test_an_end_state_is_tighter_than_the_sum_of_its_sequences():
    own, gates = records(2, 30, [0.05, 0.4], [5, 50]), {"top": {"or": ["a"]}, "b_or_c": {"or": ["b", "c"]}}
    sequences = {
        "s": {"failed": ["top"]},
        "t": {"worked": ["top"], "failed": ["b_or_c"]},
        "u": {"worked": ["top", "b_or_c"]},
    }
    states = {"bad": ["s", "t"], "any": ["s", "t", "u"]}
    model = plant(gates, takes("p", "abc"), sequences, parameters={"p": own}, end_states=states)
    result = rr.run(model | {"initiators": {"i": [2, 3]}})
    np.testing.assert_allclose(ends(result, "end_state_frequency", "any"), [2, 3], rtol=1e-12)
    truth = over_one_set(own, lambda a, b: 1 - moment(a, b, 0, 3)) * [2, 3]
    np.testing.assert_allclose(ends(result, "end_state_frequency", "bad"), truth, rtol=1e-7)
    np.testing.assert_allclose(ends(result, "sequence_frequency", "t"), ends(result, of="t") * [2, 3])
    assert ends(result, "sequence_frequency", "u")[1] + truth[1] > 3.5


CONVERSIONS = {
    "time": lambda x: -mpmath.expm1(-x),
    "test_interval": lambda x: 1 + mpmath.expm1(-x) / x,
    "repair_time": lambda x: x / (1 + x),
}


@pytest.mark.slow
@pytest.mark.parametrize(("exposure", "strength", "rtol"), [(2000, [200, 3000], 1e-7), (0, [2, 20], 2e-3)])
def test_a_shared_rate_with_each_sort_of_time(exposure, strength, rtol):
    """The second posterior spans so many decades that the events level off."""
    own, times = records(exposure / 1000, exposure, [5e-4, 2e-3], strength, "exposure"), [72, 2190, 300]
    events = {key: {"parameter": "r", key: time} for key, time in zip(CONVERSIONS, times, strict=True)}
    row = rr.run(plant({"top": {"and": [*events]}}, events, parameters={"r": own})).row("sequence_probability")

    def mean(prior_mean, n):
        a, b = shapes(own, prior_mean, n)

        def integrand(z):
            product = mpmath.fprod(f(mpmath.exp(z) / b * t) for f, t in zip(CONVERSIONS.values(), times, strict=True))
            return product * mpmath.exp(a * z - mpmath.exp(z))

        return float(mpmath.quad(integrand, [-25, -12, -6, -2, 1, 3, 5]) / mpmath.gamma(a))

    truth = [best(mean(y, n) for n in np.geomspace(*strength, 3)) for best, y in ((min, 5e-4), (max, 2e-3))]
    np.testing.assert_allclose(row[3:5], truth, rtol=rtol)
    assert np.abs(np.subtract(row[3:5], truth)).max() <= row.error + 1e-9 * row.upper


@pytest.mark.slow
def test_rates_of_their_own_are_exact_even_where_the_strength_turns():
    own = [records(0, 100, [0.002, 0.03], [10, 1e5], "exposure"), records(3, 1000, [1e-4, 4e-3], [50, 1e5], "exposure")]
    model = {"kind": "fault-tree", "gates": {"top": {"and": ["a", {"not": "b"}]}}, "mission_time": 500, "draws": 1000}
    result = rr.run(model | {"events": {"a": own[0], "b": own[1] | {"time": 3000}}})
    a, b = (
        over_one_set(one, lambda a, b, t=t: 1 - (b / (b + t)) ** a) for one, t in zip(own, (500, 3000), strict=True)
    )
    np.testing.assert_allclose([ends(result, "event_probability", name) for name in "ab"], [a, b], rtol=2e-6)
    np.testing.assert_allclose(ends(result, "top_probability"), a * (1 - b[::-1]), rtol=4e-6)
    assert result.row("top_probability").method == "exact"


def group_mean(size, least, staggered, total, alphas):
    """That at least so many members fail, by the truth table of the causes, and Gauss-Jacobi rules."""

    def rule(a, b):
        nodes, weights = special.roots_jacobi(7, b - 1, a - 1)
        return (1 + nodes) / 2, weights / weights.sum()

    rules = [rule(*total), *(rule(alphas[j], sum(alphas[j + 1 :])) for j in range(size - 1))]
    q, *sticks = (grid.ravel() for grid in np.meshgrid(*(nodes for nodes, _ in rules)))
    weights = np.prod(np.meshgrid(*(weights for _, weights in rules)), axis=0).ravel()
    alpha = np.array([*sticks, np.ones(q.size)]) * np.cumprod([np.ones(q.size), *(1 - np.array(sticks))], axis=0)
    levels = np.arange(1, size + 1)[:, None]
    shares = alpha if staggered else levels * alpha / (levels * alpha).sum(axis=0)
    states = {0: np.ones(q.size)}
    for cause in range(1, 2**size):
        p, after = q * shares[cause.bit_count() - 1] / math.comb(size - 1, cause.bit_count() - 1), {}
        for state, chance in states.items():
            for new, part in ((state, 1 - p), (state | cause, p)):
                after[new] = after.get(new, 0) + chance * part
        states = after
    return weights @ sum(chance for state, chance in states.items() if state.bit_count() >= least)


@pytest.mark.slow
@pytest.mark.parametrize(("size", "testing"), [(3, "non-staggered"), (4, "staggered")])
def test_a_group_in_series_and_in_parallel(size, testing):
    """Common cause helps the one and harms the other. The sum of the alpha factors binds, so corners will not do."""
    total, names = records(4, 300, [0.004, 0.02], [50, 500]), list("abcd"[:size])
    counts, means = [30, 2, 0, 1][:size], [[0.9, 0.97], [0.01, 0.08], [0.005, 0.05], [0.002, 0.03]][:size]
    alpha = {"counts": counts, "prior": {"mean": means, "strength": [2, 40]}}
    gates = {"any": {"or": names}, "all": {"and": names}}
    groups = {"g": {"members": names, "alpha": alpha, "testing": testing, **total}}
    result = rr.run(plant(gates, {}, {name: {"failed": [name]} for name in gates}, groups=groups))
    low, high = np.transpose(means)
    vertices = {
        tuple(optimize.linprog(order, A_eq=[[1] * size], b_eq=[1], bounds=means).x)
        for order in itertools.permutations(range(size))
    }
    assert len(vertices) > size and high[1:].sum() > 1 - low[0]
    for name, least in (("any", 1), ("all", size)):
        values = [
            group_mean(size, least, testing == "staggered", shapes(total, y, n), counts + strength * np.array(vertex))
            for y, n, strength, vertex in itertools.product([0.004, 0.02], [50, 500], [2, 40], vertices)
        ]
        np.testing.assert_allclose(ends(result, of=name), [min(values), max(values)], rtol=1e-6)


@pytest.mark.slow
def test_an_unlike_pair_has_the_common_rate_of_its_own_kind():
    rates = {name: records(k, 12, [0.175, 0.525], [0.5, 3], "exposure") for name, k in (("a", 7), ("b", 4))}
    alpha = {"counts": [24, 14], "prior": {"mean": [[0.8, 0.9], [0.1, 0.2]], "strength": [0, 15]}}
    pair = rr.run({"kind": "common-cause-pair", "alpha": alpha, "components": rates})
    groups = {"lines": {"members": ["a", "b"], "alpha": alpha}}
    result = rr.run(plant({"top": {"and": ["a", "b"]}}, rates, groups=groups, mission_time=1e-6))
    row = result.row("sequence_probability")
    np.testing.assert_allclose(row[3:5], 1e-6 * ends(pair, "common_rate"), atol=4 * row.error)
    theirs, ours = ([one for one in own.warnings if "negative" in one][-1] for own in (pair, result))
    chances = [float(one.split("up to ")[1][:4]) for one in (theirs, ours)]
    assert (
        "probability of b" in ours
        and chances[0] - 0.02 < chances[1] < chances[0] + 0.05
        and row.error < 1e-3 * row.upper
    )


@pytest.mark.slow
def test_many_shared_parameters_are_sampled_with_an_honest_error():
    """Twelve triples in series, and a product of four of them, whose means lie far out in the tails."""
    random = np.random.default_rng(0)
    own = [records(int(random.integers(0, 3)), 60, [0.004, 0.03], [10, 200]) for _ in range(12)]
    triples = {f"g{i}": {"and": [f"e{i}{j}" for j in "abc"]} for i in range(12)}
    gates = triples | {"any": {"or": [*triples]}, "four": {"and": [*triples][:4]}}
    events = {name: {"parameter": f"p{i}"} for i, gate in enumerate(triples.values()) for name in gate["and"]}
    model = plant(gates, events, {name: {"failed": [name]} for name in ("any", "four")})
    model["parameters"] = {f"p{i}": one for i, one in enumerate(own)}
    each = np.array([over_one_set(one, lambda a, b: moment(a, b, 3)) for one in own])
    scores = []
    for seed in range(4):
        result = rr.run(model, seed=seed)
        for name, truth in (("any", 1 - np.prod(1 - each, axis=0)), ("four", np.prod(each[:4], axis=0))):
            row = result.row("sequence_probability", name)
            np.testing.assert_allclose(row[3:5], truth, rtol=0.02)
            scores.append((row.upper - truth[1]) / row.error)
    assert row.method == "sampled" and np.abs(scores).max() < 4 and np.std(scores) > 0.1


def test_the_width_is_shared_out_between_the_parameters():
    """In series, and so nearly a sum: each parameter's part is its own width."""
    own = {"wide": records(0, 0, [1e-5, 4e-5], 1e6), "narrow": records(0, 0, [1e-5, 2e-5], 1e6)}
    events = takes("wide", "ab") | takes("narrow", "cd")
    result = rr.run(plant({"top": {"or": [*events]}}, events, parameters=own, end_states={"bad": ["s"]}))
    shares = {row.of: row.upper for row in result if row.quantity == "imprecision_share"}
    assert shares == pytest.approx({"wide": 0.75, "narrow": 0.25}, abs=1e-4)


def test_a_strength_from_zero_does_not_stall_the_search():
    """At strength 0 the prior mean has no slope, and here the greatest value lies at a mean inside its range."""
    model = {
        "kind": "fault-tree",
        "parameters": {"p": records(1, 5, [0.034, 0.83], [0, 100])},
        "events": takes("p", "ab"),
        "gates": {"A": {"or": ["a"]}, "B": {"or": ["b"]}},
        "initiators": {"i": 1},
        "sequences": {"s": {"initiator": "i", "failed": ["B"], "worked": ["A"]}},
    }
    means, strengths = np.linspace(0.034, 0.83, 2001)[:, None], np.linspace(0, 100, 201)
    a, b = 1 + strengths * means, 4 + strengths * (1 - means)
    exact = a * b / ((a + b) * (a + b + 1))
    assert rr.run(model).row("sequence_frequency", "s", "i")[3:5] == pytest.approx((exact.min(), exact.max()), rel=1e-4)


@pytest.mark.slow
def test_a_difference_that_changes_its_sign_beside_a_strength_of_zero_favours_neither_design():
    shared = {"kind": "fault-tree", "parameters": {"p": records(2, 110, [0.0034, 0.035], [0, 240])}}
    first = {"events": takes("p", "ab") | {"z": 0.00023}, "gates": {"top": {"or": [{"and": ["a", "b"]}, "z"]}}}
    second = {"events": takes("p", "a") | {"k": 0.034}, "gates": {"top": {"and": ["a", "k"]}}}
    means, strengths = np.linspace(0.0034, 0.035, 2001)[:, None], np.linspace(0, 240, 241)
    a, total = 2 + strengths * means, 110 + strengths
    exact = 0.00023 + (1 - 0.00023) * a * (a + 1) / (total * (total + 1)) - 0.034 * a / total
    difference_row = rr.compare(shared | first, shared | second).rows[0]
    assert exact.min() < 0 and (difference_row.lower, difference_row.upper) == pytest.approx(
        (exact.min(), exact.max()), rel=1e-3
    )
