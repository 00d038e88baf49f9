"""Under jit nothing can be raised, so in every analysis bad input gives NaN, and `converged` false."""

import jax
import numpy as np
import numpyro.distributions as dist
import pytest

import robrel_jax as rr
from robrel_jax import Interval, PriorSet, availability, bis, common_cause, conjugate, fault_tree, plant, system, wear

PRIOR = PriorSet(Interval(0.1, 0.2), Interval(1, 5))
ALPHAS = PriorSet([0.9, 0.1], Interval(1, 5))
GATES = {"top": {"and": ["a", "b"]}}
TREE = fault_tree.from_gates(GATES)
UNITS = {"unit": ["a", "b"]}
PAIR = system.parallel("a", "b")
SIGNATURE = system.signature(PAIR, UNITS)
WEIBULL = {"unit": wear.Weibull(10, 2, 2)}
SHAPED = rr.power_law.Prior(4, 1)


def in_tree(event):
    return fault_tree.analyse(TREE, {"a": event, "b": 0.5}, draws=100).top_probability


def in_plant(event, **options):
    return plant.analyse(GATES, {"a": event, "b": 0.5}, draws=100, **options).top.top_probability


def repaired(failure_rate):
    return availability.analyse("a", [availability.Component("a", failure_rate, 10)]).unavailability


def banded(power):
    return rr.DistortedBand(dist.Normal(0, 1), power=power).posterior().mean()


# Each with a value that is right, and one that is not.
QUICK = {
    "more failures than demands": (lambda k: conjugate.failure_probability(k, 4, PRIOR), 3, 6),
    "a reversed interval": (lambda y: conjugate.failure_rate(1, 4, PriorSet(Interval(y, 0.2), 2)), 0.1, 0.3),
    "a negative exposure": (lambda t: conjugate.failure_rate(1, t, PRIOR), 4, -0.5),
    "a count that is missing": (lambda k: conjugate.category_probabilities([k, 1], ALPHAS), 3, np.nan),
    "an interval of a tree": (lambda p: in_tree(Interval(p, 0.2)), 0.1, 0.3),
    "a probability of a tree": (in_tree, 0.1, 1.1),
    "a value outside the support": (lambda x: bis.probability_box([x, 2.0], [1.5], support=(0, 5)), 1, 6),
}
SLOW = {
    "a level": (lambda level: conjugate.failure_rate_credible(1, 4, PRIOR, level), 0.9, 1.5),
    "a pair": (lambda k: common_cause.pair([9, 1], ALPHAS, [k, 1], 5, [PRIOR, PRIOR]).common_rate, 2, -1),
    "a group": (lambda k: common_cause.group([k, 1], ALPHAS, 2, 5, PRIOR).event_rate, 9, -0.5),
    "the data of a Beta event": (lambda k: in_tree(fault_tree.beta(1, 30, failures=k, demands=4)), 3, 6),
    "the data of a prior set": (lambda k: in_tree(fault_tree.conjugate(PRIOR, failures=k, demands=4)), 3, 6),
    "an error factor": (lambda factor: in_tree(fault_tree.lognormal(0.01, factor)), 3, 0.5),
    "the records of a rate": (
        lambda t: in_plant(plant.from_rate(plant.rate(PRIOR, failures=1, exposure=t), time=1)),
        4,
        0,
    ),
    "a mission": (lambda time: in_plant(plant.from_rate(0.1, time=time)), 1, -1),
    "a system": (lambda t: system.reliability(SIGNATURE, [1], {"unit": PRIOR}, {"unit": [t, 2]}).reliability, 3, -3),
    "its crossing": (lambda level: system.time_to_reliability(SIGNATURE, level, {"unit": PRIOR}), 0.5, 2),
    "a Weibull life of 0": (lambda t: wear.analyse(PAIR, UNITS, [1], WEIBULL, {"unit": [t]}).reliability, 3, 0),
    "a system that is down": (
        lambda t: wear.analyse(PAIR, UNITS, [4], WEIBULL, state=wear.State(3, {"a": 1, "b": t})).reliability,
        np.inf,
        2,
    ),
    "an interval of rates": (lambda rate: repaired(Interval(rate, 0.2)), 0.1, 0.3),
    "failures in no time": (lambda time: repaired(availability.Records(2, time, PRIOR)), 5, 0),
    "a failure after the end": (lambda t: rr.power_law.analyse([1, t], 10, SHAPED).count, 7, 11),
    "a statistic": (lambda p: bis.interval([1.0, 2.0], bis.quantile(p), support=(0, 5)), 0.5, 1.5),
    "a set to search": (lambda low: rr.bound(lambda x: x**2, Interval(low, 1.0), starts=1), 0.5, 2),
    "a band": (banded, 2, 0.5),
}
CASES = [pytest.param(*case, id=name) for name, case in QUICK.items()]
CASES += [pytest.param(*case, id=name, marks=pytest.mark.slow) for name, case in SLOW.items()]


@pytest.mark.unoptimised
@pytest.mark.parametrize(("analysis", "right", "wrong"), CASES)
def test_input_that_is_refused_gives_nan_where_it_is_traced(analysis, right, wrong):
    with pytest.raises(rr.InputError):
        analysis(float(wrong))
    bounds = jax.jit(jax.vmap(analysis))(np.array([right, wrong], float))
    assert not np.isnan([bounds.lower[0], bounds.upper[0]]).any() and np.all(bounds.converged[0])
    assert np.isnan([bounds.lower[1], bounds.upper[1]]).all() and not np.any(bounds.converged[1])


def test_a_bad_element_spoils_only_its_own_result_and_its_slope():
    bounds = jax.jit(lambda k: conjugate.failure_probability(k, 4, PRIOR))(np.array([1.0, 6.0]))
    assert np.isnan(bounds.upper).tolist() == [False, True] and bounds.converged.tolist() == [True, False]
    assert np.isnan(jax.grad(lambda k: conjugate.failure_probability(k, 4, PRIOR).upper)(6.0))


def test_what_gives_plain_numbers_gives_nan():
    assert np.isnan(jax.jit(lambda p: fault_tree.probability(TREE, {"a": p, "b": 0.5}))(1.5))
    assert np.isnan(jax.jit(lambda rate: common_cause.event_rates(rate, [0.9, 0.1]))(-1.0)).all()
