import jax.numpy as jnp
import numpy as np
import pytest
from oracles import assert_transforms
from scipy import stats

import robrel_jax as rr
from robrel_jax import Interval, PriorSet, conjugate

CASES = 200


def random_sets(rate):
    random = np.random.default_rng(int(rate))
    size = np.ceil(10 ** random.uniform(0, 4, CASES))
    count = np.floor(size * random.random(CASES) ** 6) * (random.random(CASES) < 0.8)
    mean = np.sort(10 ** random.uniform(-4, 0, (2, CASES)), axis=0)
    strength = np.sort(10 ** random.uniform(-1, 5, (2, CASES)), axis=0)
    strength[0, ::4] = 0
    unit = 10 ** random.uniform(-3, 9, CASES) if rate else 1
    return count, size * unit, PriorSet(Interval(*mean / unit), Interval(*strength * unit))


def gamma(count, size, y, n):
    return np.maximum(count + n * y, 1e-300), size + n


def beta(count, size, y, n):
    return np.maximum(count + n * y, 1e-300), size - count + n * (1 - y)


QUANTITIES = {
    "rate mean": (conjugate.failure_rate, lambda c, s, y, n, p: (c + n * y) / (s + n)),
    "rate credible": (
        conjugate.failure_rate_credible,
        lambda c, s, y, n, p: stats.gamma.ppf(p, gamma(c, s, y, n)[0]) / (s + n),
    ),
    "rate predictive": (
        lambda c, s, prior: conjugate.failure_rate_predictive(c, s, prior, 2 * s, 3),
        lambda c, s, y, n, p: stats.nbinom.sf(2, gamma(c, s, y, n)[0], (s + n) / (3 * s + n)),
    ),
    "probability mean": (conjugate.failure_probability, lambda c, s, y, n, p: (c + n * y) / (s + n)),
    "probability credible": (
        conjugate.failure_probability_credible,
        lambda c, s, y, n, p: stats.beta.ppf(p, *beta(c, s, y, n)),
    ),
    "probability predictive": (
        lambda c, s, prior: conjugate.failure_probability_predictive(c, s, prior, 15, 2),
        lambda c, s, y, n, p: sum(stats.betabinom.pmf(k, 15, *beta(c, s, y, n)) for k in range(2, 16)),
    ),
}


@pytest.mark.slow
@pytest.mark.unoptimised
@pytest.mark.parametrize("name", QUANTITIES)
def test_bounds_hold_are_attained_and_grow_with_the_set(name):
    ours, reference = QUANTITIES[name]
    count, size, prior = random_sets(name.startswith("rate"))
    mean, strength = prior.mean, prior.strength
    found = ours(count, size, prior)
    assert found.converged.all()
    slack = {"rtol": 1e-7, "atol": 1e-290}
    for value, at, p in [(found.lower, found.argmin, 0.025), (found.upper, found.argmax, 0.975)]:
        assert np.all((at.strength >= strength.lower) & (at.strength <= strength.upper))
        np.testing.assert_allclose(value, reference(count, size, *map(np.asarray, (at.mean, at.strength)), p), **slack)

    random = np.random.default_rng(5)
    y = mean.lower + (mean.upper - mean.lower) * np.clip(random.uniform(-1, 2, (300, CASES)), 0, 1)
    n = strength.lower + (strength.upper - strength.lower) * 10 ** random.uniform(-7, 0, (300, CASES))
    assert np.all(reference(count, size, y, n, 0.025) >= found.lower * (1 - 1e-7) - 1e-290)
    assert np.all(reference(count, size, y, n, 0.975) <= found.upper * (1 + 1e-7) + 1e-290)

    larger = PriorSet(Interval(mean.lower / 2, mean.upper), Interval(strength.lower / 2, strength.upper * 3))
    wider = ours(count, size, larger)
    assert np.all(wider.lower <= found.lower * (1 + 1e-10))
    assert np.all(wider.upper >= found.upper * (1 - 1e-10))


@pytest.mark.parametrize("name", QUANTITIES)
@pytest.mark.slow
@pytest.mark.unoptimised
def test_jit_vmap_and_gradients(name):
    def both(p):
        found = QUANTITIES[name][0](p[0], p[1], PriorSet(Interval(p[2], p[3]), Interval(p[4], p[5])))
        return jnp.stack([found.lower, found.upper])

    assert_transforms(both, [1.0, 12.0, 0.05, 0.2, 0.5, 400.0])


def test_engine_agrees_with_the_closed_form():
    prior = PriorSet(Interval(0.2, 0.7), Interval(0, 10))
    searched = rr.bound(lambda one: (7 + one.strength * one.mean) / (12 + one.strength), prior)
    exact = conjugate.failure_rate(7, 12, prior)
    np.testing.assert_allclose([searched.lower, searched.upper], [exact.lower, exact.upper], rtol=1e-14)


def test_categories_use_only_means_that_can_sum_to_one():
    prior = PriorSet([Interval(0, 1), Interval(0.1, 0.2), 0.3], 10)
    found = conjugate.category_probabilities([5, 3, 2], prior)
    np.testing.assert_allclose([found.lower, found.upper], [[0.5, 0.2, 0.25], [0.55, 0.25, 0.25]])


@pytest.mark.slow
@pytest.mark.unoptimised
def test_imprecise_dirichlet_model():
    counts, prior = np.array([5, 1, 0]), conjugate.vacuous(2)
    credible = conjugate.category_probabilities_credible(counts, prior)
    np.testing.assert_allclose(credible.upper, stats.beta.ppf(0.975, counts + 2, 6 - counts))
    assert credible.lower[2] == 0
    np.testing.assert_allclose(conjugate.category_probabilities_predictive(counts, prior, 1).upper, (counts + 2) / 8)


def test_conflict():
    prior = PriorSet(Interval(0.005, 0.02), Interval(2, 60))
    assert conjugate.conflict([20, 6, 1, 0], [40, 40, 40, 400], prior).tolist() == [True, False, False, False]
    assert conjugate.conflict([20, 5, 50], 30, PriorSet(0.75, 24)).tolist() == [False, True, True]
    assert not conjugate.conflict(100, 1, PriorSet(0.1, 0))


@pytest.mark.parametrize("binomial", [False, True])
def test_a_conflict_is_improbable_under_every_prior_and_a_gross_one_is_found(binomial):
    rng, count = np.random.default_rng(0), 4000
    sizes = np.round(10 ** rng.uniform(0, 2.5, count))
    counts, means = np.floor(rng.random(count) ** 2 * (sizes + 1)), np.sort(rng.random((2, count)) ** 2, axis=0)
    strengths = np.sort(10 ** rng.uniform(-1, 3, (2, count)), axis=0)
    flagged = np.asarray(
        conjugate.conflict(counts, sizes, PriorSet(Interval(*means), Interval(*strengths)), binomial=binomial)
    )
    n, y = np.geomspace(*strengths, 9)[:, None], means
    law = stats.betabinom(sizes, n * y, n * (1 - y)) if binomial else stats.nbinom(n * y, n / (n + sizes))
    chances = np.minimum(law.cdf(counts).max(axis=(0, 1)), law.sf(counts - 1).max(axis=(0, 1)))
    assert flagged.sum() > 100 and chances[flagged].max() < 0.05
    assert flagged[chances < 0.002].all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((50, 40, PriorSet(0.1, 2)), "failures is 50 but demands is only 40"),
        ((-1, 40, PriorSet(0.1, 2)), "failures is -1"),
        ((np.nan, 40, PriorSet(0.1, 2)), "missing"),
        ((0, 0, PriorSet(0.1, Interval(0, 2))), "strength"),
        ((1, 40, PriorSet(1.1, 2)), "prior.mean is 1.1"),
        ((1, 40, PriorSet(0.1, [1, 10])), "Interval"),
        (([1, 2, 3], [40, 50], PriorSet(0.1, 2)), "shapes"),
        (("many", 40, PriorSet(0.1, 2)), "numbers only"),
        ((1, 40, 0.1), "PriorSet"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(rr.InputError, match=message):
        conjugate.failure_probability(*arguments)
