"""The power-law process for repairable systems, over Ruggeri's weighted band of priors."""

from robrel_jax.power_law._api import analyse, back_test, hellinger
from robrel_jax.power_law.band import Band, Prior, Weight
from robrel_jax.power_law.kernels import BackTest, PowerLawBounds

__all__ = ["BackTest", "Band", "PowerLawBounds", "Prior", "Weight", "analyse", "back_test", "hellinger"]
