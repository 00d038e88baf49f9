"""Bayesian Interval Sampling, after Tindemans and Strbac: bounds on a statistic from a small sample."""

from robrel_jax.bis._api import interval, intervals, pad, probability_box, probability_box_draws, statistic_box
from robrel_jax.bis.statistics import cvar, exceedance, quantile
from robrel_jax.bis.stratified import StrataBounds, Stratum, strata

__all__ = [
    "StrataBounds",
    "Stratum",
    "cvar",
    "exceedance",
    "interval",
    "intervals",
    "pad",
    "probability_box",
    "probability_box_draws",
    "quantile",
    "statistic_box",
    "strata",
]
