"""The Gamma or Beta distribution that has a handbook's figures, and the least set of priors that holds several.

A source is two figures: a mean and an error factor, or a 5th and a 95th percentile. Newton's method finds the
logarithms of the two parameters.
"""

from collections.abc import Collection
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.nn import log_sigmoid

from robrel_jax.arrays import Array, epsilon
from robrel_jax.checks import FRACTION, POSITIVE, Domain
from robrel_jax.errors import InputError, listing
from robrel_jax.numerics.special import beta_logit_quantile, gamma_log_quantile, logit
from robrel_jax.priors.sets import Interval, PriorSet
from robrel_jax.rules import Rule
from robrel_jax.runtime.loops import map_chunks
from robrel_jax.runtime.stages import staged

BY_FACTOR, BY_PERCENTILES = ("mean", "error_factor"), ("p05", "p95")
FORMS = "mean and error_factor, or p05 and p95"
NO_MATCH = "are too extreme to be matched. Check them."
RATIO = Domain("from 1.02 to 1,000,000 times p05", low=1.02, high=1e6)
PERCENTILES_APART = Rule(
    lambda p05, p95: RATIO.includes(p95 / p05), f"{{1.name}} is {{1.number}}; it must be {RATIO.wording}."
)
_ERROR_FACTOR = Domain("a number from 1.01 to 1,000", low=1.01, high=1000)
# Above one half, two Beta distributions or none have a given mean and error factor.
_UNLIKELY = Domain("above 0 and below 0.5, or else give p05 and p95", low=0, high=0.5, strict=True)
_STEPS = 24
_SOURCES_AT_ONCE = 4
_SCORE = 1.6448536269514722  # of the normal distribution's 95th percentile


def keys_of(name: str, given: Collection[str]) -> tuple[str, str]:
    """Gives the keys of a source's two figures, and refuses any other set of keys."""
    figures = [key for key in given if key != "name"]
    for keys in (BY_FACTOR, BY_PERCENTILES):
        if set(figures) == set(keys):
            return keys
    raise InputError(f"{name} has {listing(figures) or 'no figures'}; a source needs {FORMS}.")


def domains(by_factor: bool, beta: bool) -> tuple[Domain, Domain]:
    """Gives the values that a source's two figures may take."""
    if by_factor:
        return _UNLIKELY if beta else POSITIVE, _ERROR_FACTOR
    return (FRACTION, FRACTION) if beta else (POSITIVE, POSITIVE)


def _linked(value: Array, beta: bool) -> jax.Array:
    """Gives the logit of a probability, or the logarithm of a rate."""
    return logit(value) if beta else jnp.log(value)


def _features(log_parameters: jax.Array, by_factor: Array, beta: bool) -> jax.Array:
    """Gives a distribution's centre and the logarithm of its spread, which are nearly linear in its log parameters."""
    a, b = jnp.exp(log_parameters)
    levels = logit(jnp.stack([jnp.where(by_factor, 0.5, 0.05), 0.95]))
    quantiles = beta_logit_quantile(a, b, levels) if beta else gamma_log_quantile(a, levels) - jnp.log(b)
    low, high = quantiles
    log_median, log_high = log_sigmoid(quantiles) if beta else quantiles
    centre = jnp.where(by_factor, log_parameters[0] - log_parameters[1], (low + high) / 2)
    spread = jnp.where(by_factor, log_high - log_median, high - low)
    return jnp.stack([centre, jnp.log(spread)])


def _wanted_features(first: Array, second: Array, by_factor: Array, beta: bool) -> jax.Array:
    """Gives the `_features` that a source's two figures ask for."""
    low = _linked(first, beta)
    high = _linked(jnp.where(by_factor, first, second), beta)
    spread = jnp.where(by_factor, jnp.log(second), high - low)
    return jnp.stack([(low + high) / 2, jnp.log(spread)])


def _first_guess(features: jax.Array, by_factor: Array, beta: bool) -> jax.Array:
    """Guesses the log parameters, by taking the logarithm or the logit to be normal."""
    centre, log_spread = features
    deviation = jnp.exp(log_spread) / jnp.where(by_factor, _SCORE, 2 * _SCORE)
    log_shape = jnp.log(0.3 + deviation**-2)
    if beta:
        log_shape += jnp.where(by_factor, -1.0, 1.0) * jnp.logaddexp(0.0, centre)
    return jnp.stack([log_shape, log_shape - centre])


class _Iterate(NamedTuple):
    """Holds a point of Newton's method, with the features there and the inverse of their Jacobian."""

    log_parameters: jax.Array
    features: jax.Array
    inverse_jacobian: jax.Array

    def step_towards(self, features: jax.Array) -> jax.Array:
        """Gives Newton's step towards these features."""
        return self.inverse_jacobian @ (features - self.features)


def _match(first: Array, second: Array, by_factor: Array, beta: bool) -> PriorSet:
    """Matches one source."""
    wanted = _wanted_features(first, second, by_factor, beta)
    target = lax.stop_gradient(wanted)

    def features_twice(log_parameters: jax.Array) -> tuple[jax.Array, jax.Array]:
        features = _features(log_parameters, by_factor, beta)
        return features, features

    def newton_step(_: jax.Array, iterate: _Iterate) -> _Iterate:
        step = iterate.step_towards(target)
        log_parameters = iterate.log_parameters + step / jnp.maximum(jnp.abs(step).max(), 1.0)
        jacobian, features = jax.jacfwd(features_twice, has_aux=True)(log_parameters)
        (a, b), (c, d) = jacobian
        return _Iterate(log_parameters, features, jnp.array([[d, -b], [-c, a]]) / (a * d - b * c))

    start = _Iterate(_first_guess(target, by_factor, beta), target, jnp.zeros((2, 2)))
    root = lax.fori_loop(0, _STEPS, newton_step, start)
    # One more step from the root has the root's first derivatives.
    last_step = root.step_towards(wanted)
    has_converged = jnp.abs(last_step).max() < epsilon() ** 0.4
    a, b = jnp.exp(jnp.where(has_converged, root.log_parameters + last_step, np.nan))
    strength = a + b if beta else b
    return PriorSet(jnp.where(by_factor, first, a / strength), strength)


@staged("beta")
def _match_each(sources: tuple[Array, Array, Array], beta: bool) -> PriorSet:
    return jax.vmap(partial(_match, beta=beta))(*sources)


def matches(first: Array, second: Array, by_factor: Array, beta: bool) -> PriorSet:
    """Gives the mean and the strength of each source in a vector of them. They are NaN where there is no match."""
    return map_chunks(partial(_match_each, beta=beta), (first, second, by_factor), _SOURCES_AT_ONCE)


def holding(priors: PriorSet) -> PriorSet:
    """Gives the least set that holds all the priors along the last axis."""
    means = Interval(priors.mean.min(axis=-1), priors.mean.max(axis=-1))
    strengths = Interval(priors.strength.min(axis=-1), priors.strength.max(axis=-1))
    return PriorSet(means, strengths)
