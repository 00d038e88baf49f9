"""Numerical checks of stochastic order, likelihood-ratio order and MTP2."""

from robrel_jax.priors.orders import is_below_in_likelihood_ratio, is_mtp2, is_stochastically_below

__all__ = ["is_below_in_likelihood_ratio", "is_mtp2", "is_stochastically_below"]
