"""Availability of systems that are repaired, with common causes and a limited number of crews."""

from robrel_jax.availability._api import analyse
from robrel_jax.availability.kernels import AvailabilityBounds
from robrel_jax.availability.model import Component, Group
from robrel_jax.conjugate.records import Records

__all__ = ["AvailabilityBounds", "Component", "Group", "Records", "analyse"]
