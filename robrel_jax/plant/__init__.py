"""A plant: fault trees and event trees whose events take their probabilities from shared records."""

from robrel_jax.plant._api import Group, Sequence, analyse, from_rate, rate
from robrel_jax.plant.kernels import PlantBounds

__all__ = ["Group", "PlantBounds", "Sequence", "analyse", "from_rate", "rate"]
