"""Weibull lives, running systems, spares, replacement, and the choice between two designs."""

from robrel_jax.wear._api import State, WearBounds, analyse, difference
from robrel_jax.wear.criteria import Costs
from robrel_jax.wear.weibull import Weibull

__all__ = ["Costs", "State", "WearBounds", "Weibull", "analyse", "difference"]
