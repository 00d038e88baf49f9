"""Failure rates, failure probabilities and category probabilities over sets of conjugate priors."""

from robrel_jax.conjugate._api import (
    category_probabilities,
    category_probabilities_credible,
    category_probabilities_predictive,
    conflict,
    failure_probability,
    failure_probability_credible,
    failure_probability_predictive,
    failure_rate,
    failure_rate_credible,
    failure_rate_predictive,
    prior_from_sources,
    vacuous,
)

__all__ = [
    "category_probabilities",
    "category_probabilities_credible",
    "category_probabilities_predictive",
    "conflict",
    "failure_probability",
    "failure_probability_credible",
    "failure_probability_predictive",
    "failure_rate",
    "failure_rate_credible",
    "failure_rate_predictive",
    "prior_from_sources",
    "vacuous",
]
