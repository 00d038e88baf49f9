"""Common-cause failure: Troffaes and Blake's asymmetric pair, and symmetric alpha-factor groups."""

from robrel_jax.common_cause._api import (
    alpha_factors,
    event_rates,
    group,
    negative_rate_probability,
    pair,
    pair_alpha_factors,
    pair_event_rates,
)
from robrel_jax.common_cause.group_kernels import GroupBounds
from robrel_jax.common_cause.pair_kernels import PairBounds

__all__ = [
    "GroupBounds",
    "PairBounds",
    "alpha_factors",
    "event_rates",
    "group",
    "negative_rate_probability",
    "pair",
    "pair_alpha_factors",
    "pair_event_rates",
]
