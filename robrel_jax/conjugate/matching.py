"""The Gamma or Beta distribution that has a handbook's figures, and the least set of priors that holds several.

A source is two figures: a mean and an error factor, or a 5th and a 95th percentile. Newton's method finds the
logarithms of the two parameters. Concrete numbers go through SciPy, and so compile nothing.
"""

from collections.abc import Collection
from typing import cast

import numpy as np

from robrel_jax.checks import FRACTION, POSITIVE, Domain
from robrel_jax.errors import InputError, listing
from robrel_jax.numerics.arrays import Array, Flag, epsilon, frozen, is_traced, library_for
from robrel_jax.numerics.either import iterated
from robrel_jax.numerics.special import beta_logit_quantile, gamma_log_quantile
from robrel_jax.priors.sets import Interval, PriorSet

BY_FACTOR, BY_PERCENTILES = ("mean", "error_factor"), ("p05", "p95")
FORMS = "mean and error_factor, or p05 and p95"
NO_MATCH = "are too extreme to be matched. Check them."
RATIO = Domain("from 1.02 to 1,000,000 times p05", low=1.02, high=1e6)
_ERROR_FACTOR = Domain("a number from 1.01 to 1,000", low=1.01, high=1000)
# Above one half, two Beta distributions or none have a given mean and error factor.
_UNLIKELY = Domain("above 0 and below 0.5, or else give p05 and p95", low=0, high=0.5, strict=True)
_STEPS = 24
_SCORE = 1.6448536269514722  # of the normal distribution's 95th percentile


def keys_of(name: str, given: Collection[str]) -> tuple[str, str]:
    """Of a source's two figures."""
    figures = [key for key in given if key != "name"]
    for keys in (BY_FACTOR, BY_PERCENTILES):
        if set(figures) == set(keys):
            return keys
    raise InputError(f"{name} has {listing(figures) or 'no figures'}; a source needs {FORMS}.")


def domains(by_factor: bool, beta: bool) -> tuple[Domain, Domain]:
    if by_factor:
        return _UNLIKELY if beta else POSITIVE, _ERROR_FACTOR
    return (FRACTION, FRACTION) if beta else (POSITIVE, POSITIVE)


def _linked(value: Array, beta: bool) -> Array:
    """The logit of a probability, or the logarithm of a rate."""
    xp = library_for(value)
    return cast(Array, xp.log(value) - xp.log1p(-value) if beta else xp.log(value))


def _beta_quantile(a: np.ndarray, b: np.ndarray, p: np.ndarray) -> np.ndarray:
    """SciPy's inverse is far off at a few shapes, such as 3.2508 and 4.581e8, so each result is checked."""
    from scipy.special import betainc, betaincinv

    found: np.ndarray = betaincinv(a, b, p)
    if (wrong := np.abs(betainc(a, b, found) - p) > 1e-9).any():
        from scipy.optimize.elementwise import find_root

        own = a[wrong], b[wrong], p[wrong]
        found[wrong] = np.exp(find_root(lambda z, a, b, p: betainc(a, b, np.exp(z)) - p, (-700.0, 0.0), args=own).x)
    return found


def _linked_quantile(a: Array, b: Array, p: Array, beta: bool) -> Array:
    if is_traced(a, b, p):
        logit_p = _linked(p, True)
        return beta_logit_quantile(a, b, logit_p) if beta else gamma_log_quantile(a, logit_p) - _linked(b, False)
    from scipy.special import betainc, gammaincinv

    if not beta:
        return cast(Array, np.log(gammaincinv(a, p) / b))
    # Of the quantile and its complement, the smaller has the more digits.
    flipped = betainc(a, b, 0.5) < p
    small = _beta_quantile(np.where(flipped, b, a), np.where(flipped, a, b), np.where(flipped, 1 - p, p))
    return cast(Array, np.where(flipped, -1, 1) * _linked(small, True))


def _features(logs: Array, by_factor: Array, beta: bool) -> Array:
    """A distribution's centre and the logarithm of its spread, which are nearly linear in the `logs`."""
    xp = library_for(logs, by_factor)
    levels = xp.stack([xp.where(by_factor, 0.5, 0.05), xp.full(by_factor.shape, 0.95)])[:, None]
    low, high = ends = _linked_quantile(xp.exp(logs[0]), xp.exp(logs[1]), levels, beta)
    median, top = -xp.logaddexp(0.0, -ends) if beta else ends
    centre = xp.where(by_factor, logs[0] - logs[1], (low + high) / 2)
    return cast(Array, xp.stack([centre, xp.log(xp.where(by_factor, top - median, high - low))]))


def _wanted(first: Array, second: Array, by_factor: Array, beta: bool) -> Array:
    xp = library_for(first, second, by_factor)
    low, high = _linked(first, beta), _linked(xp.where(by_factor, first, second), beta)
    return cast(Array, xp.stack([(low + high) / 2, xp.log(xp.where(by_factor, xp.log(second), high - low))]))


def _newton_step(logs: Array, wanted: Array, by_factor: Array, beta: bool) -> Array:
    """With slopes from central differences, which NumPy can take too."""
    xp, nudge = library_for(logs, wanted, by_factor), epsilon() ** 0.25
    shifts = nudge * np.array([[0, 1, -1, 0, 0], [0, 0, 0, 1, -1]])[:, :, None]
    found = _features(logs[:, None] + shifts, by_factor, beta)
    (a, c), (b, d) = ((found[:, i] - found[:, i + 1]) / (2 * nudge) for i in (1, 3))
    centre, spread = wanted - found[:, 0]
    return cast(Array, xp.stack([d * centre - b * spread, a * spread - c * centre]) / (a * d - b * c))


def _first_guess(wanted: Array, by_factor: Array, beta: bool) -> Array:
    """From a normal distribution of the logarithm or the logit."""
    xp, centre = library_for(wanted, by_factor), wanted[0]
    shape = xp.log(0.3 + (xp.where(by_factor, _SCORE, 2 * _SCORE) / xp.exp(wanted[1])) ** 2)
    shape = shape + xp.where(by_factor, -1.0, 1.0) * xp.logaddexp(0.0, centre) if beta else shape
    return cast(Array, xp.stack([shape, shape - centre]))


def matches(first: Array, second: Array, by_factor: Array, beta: bool) -> PriorSet:
    """For vectors of sources, the mean and the strength of each. They are NaN where none was found."""
    xp = library_for(first, second, by_factor)
    wanted = _wanted(xp.asarray(first), xp.asarray(second), by_factor, beta)

    def step(logs: Array) -> Array:
        change = _newton_step(logs, frozen(wanted), by_factor, beta)
        return cast(Array, logs + change / xp.maximum(xp.abs(change).max(axis=0), 1.0))

    with np.errstate(all="ignore"):
        logs = iterated(step, _first_guess(frozen(wanted), by_factor, beta), _STEPS)
        # One more step from the root has the root's first derivatives.
        last = _newton_step(logs, wanted, by_factor, beta)
        settled: Flag = xp.abs(last).max(axis=0) < epsilon() ** 0.4
        a, b = xp.exp(xp.where(settled, logs + last, np.nan))
    strength = a + b if beta else b
    return PriorSet(xp.where(by_factor, first, a / strength), strength)


def holding(each: PriorSet) -> PriorSet:
    """The least set that holds the priors along the last axis."""
    return PriorSet(*(Interval(own.min(axis=-1), own.max(axis=-1)) for own in (each.mean, each.strength)))
