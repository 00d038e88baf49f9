"""Bounds on a user's NumPyro model over a set of its hyperparameters."""

from robrel_jax.mcmc.bounded._api import BoundedFit, bound

__all__ = ["BoundedFit", "bound"]
