"""Each analysis again as a NumPyro model of one prior, and bounds and bands on a model of your own."""

from robrel_jax.mcmc._bands import BandedFit, bands
from robrel_jax.mcmc._twins import (
    common_cause_group,
    common_cause_pair,
    failure_probability,
    failure_rate,
    power_law,
    risk,
    system,
)
from robrel_jax.mcmc.bounded import BoundedFit, bound
from robrel_jax.mcmc.own_model import fit
from robrel_jax.mcmc.tree import fault_tree

__all__ = [
    "BandedFit",
    "BoundedFit",
    "bands",
    "bound",
    "common_cause_group",
    "common_cause_pair",
    "failure_probability",
    "failure_rate",
    "fault_tree",
    "fit",
    "power_law",
    "risk",
    "system",
]
