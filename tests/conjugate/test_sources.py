"""Priors from the figures of handbooks, in Python."""

import jax
import mpmath
import numpy as np
import pytest
from scipy import special

import robrel_jax as rr
from robrel_jax.conjugate import prior_from_sources


def ends(prior):
    return np.array(jax.tree.leaves(prior))


def cdf(prior, of, x):
    mean, strength = mpmath.mpf(prior.mean.lower), mpmath.mpf(prior.strength.lower)
    if of == "rate":
        return mpmath.gammainc(mean * strength, 0, strength * x, regularized=True)
    return mpmath.betainc(mean * strength, (1 - mean) * strength, 0, x, regularized=True)


@pytest.mark.parametrize("of", ["rate", "probability"])
@pytest.mark.parametrize(
    "pair", [(1e-5, 3e-4), (0.2, 0.9), (0.4, 0.5), (1e-7, 0.05), (2.071140953202287e-09, 1.4556314444721408e-08)]
)
def test_a_match_has_the_percentiles(of, pair):
    """SciPy's Beta quantile is wrong at the last pair's shapes."""
    prior = prior_from_sources([{"p05": pair[0], "p95": pair[1]}], of)
    with mpmath.workdps(30):
        assert [float(cdf(prior, of, x)) for x in pair] == pytest.approx([0.05, 0.95], abs=1e-10)


@pytest.mark.parametrize("of", ["rate", "probability"])
@pytest.mark.parametrize(("mean", "factor"), [(3e-6, 10), (1e-3, 1.3), (0.2, 10), (0.45, 2), (0.01, 100)])
def test_a_match_has_the_mean_and_the_error_factor(of, mean, factor):
    prior = prior_from_sources([{"mean": mean, "error_factor": factor}], of)
    with mpmath.workdps(30):
        bracket = np.log(mean / 1e4), np.log(mean)
        median = mpmath.exp(mpmath.findroot(lambda z: cdf(prior, of, mpmath.exp(z)) - 0.5, bracket, solver="anderson"))
        assert prior.mean.lower == mean and float(cdf(prior, of, factor * median)) == pytest.approx(0.95, abs=1e-10)


def test_matches_are_found_over_the_whole_range():
    rng = np.random.default_rng(0)
    high = np.concatenate([10 ** rng.uniform(-10, 0, 100), 1 - 10 ** rng.uniform(-8, 0, 100)])
    low = high / np.exp(np.exp(rng.uniform(np.log(np.log(1.021)), np.log(np.log(1e6)), 200)))
    mean, _, strength, _ = ends(prior_from_sources([{"p05": low, "p95": high}], "probability"))
    found = special.betainc(mean * strength, (1 - mean) * strength, np.array([low, high]))
    np.testing.assert_allclose(found, np.tile([[0.05], [0.95]], 200), atol=1e-7)


def test_the_set_is_the_least_that_holds_each_match():
    sources = [
        {"mean": 2e-3, "error_factor": 5},
        {"p05": 8e-4, "p95": 2e-2, "name": "b"},
        {"mean": 5e-4, "error_factor": 3},
    ]
    each = np.array([ends(prior_from_sources([own], "rate")) for own in sources])
    expected = each[:, 0].min(), each[:, 0].max(), each[:, 2].min(), each[:, 2].max()
    np.testing.assert_allclose(ends(prior_from_sources(sources, "rate")), expected, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.unoptimised
@pytest.mark.parametrize("of", ["rate", "probability"])
def test_under_jit_vmap_and_grad(of):
    def found(x):
        sources = [{"mean": x[0], "error_factor": x[1]}, {"p05": x[2], "p95": x[3]}]
        return jax.tree.leaves(prior_from_sources(sources, of))

    points = np.array([[2e-3, 5, 8e-4, 2e-2], [0.3, 2, 1e-6, 1e-5]])
    slopes, values = map(np.array, jax.jit(jax.vmap(jax.jacrev(lambda x: (found(x),) * 2, has_aux=True)))(points))
    for i, x in enumerate(points):
        np.testing.assert_allclose(values[:, i], found(x), rtol=1e-9)
        central = [np.subtract(found(x + step), found(x - step)) / 2e-6 for step in 1e-6 * np.diag(x)]
        np.testing.assert_allclose(slopes[:, i] * x / values[:, [i]], np.transpose(central) / values[:, [i]], atol=1e-6)


@pytest.mark.parametrize(
    ("sources", "of", "message"),
    [
        ([], "rate", "one or more"),
        ({"mean": 1, "error_factor": 3}, "rate", "must be a list"),
        ([{"mean": 1, "p95": 3}], "rate", r"sources\[0\] has mean, p95; a source needs"),
        ([0.1], "rate", "has no figures"),
        ([{"mean": 1, "error_factor": 1}], "rate", "error_factor is 1; it must be a number from 1.01"),
        ([{"mean": 0.6, "error_factor": 1.2}], "probability", "below 0.5, or else give p05 and p95"),
        ([{"p05": 0.2, "p95": 0.1}], "rate", "p95 is 0.1; it must be from 1.02"),
        ([{"p05": 0.2, "p95": 1.0}], "probability", "strictly between 0 and 1"),
        ([{"mean": 1e-320, "error_factor": 3}], "rate", "too extreme"),
        ([{"mean": 1, "error_factor": 3}], "gamma", "one of 'rate', 'probability'"),
    ],
)
def test_bad_sources(sources, of, message):
    with pytest.raises(rr.InputError, match=message):
        prior_from_sources(sources, of)
