"""Robust Bayesian reliability and risk analysis on JAX. Names load on first use, so importing needs no JAX."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from robrel_jax.precision import enable_float64 as _enable_float64
from robrel_jax.version import __version__ as __version__

if _TYPE_CHECKING:
    from robrel_jax import availability as availability
    from robrel_jax import bis as bis
    from robrel_jax import common_cause as common_cause
    from robrel_jax import conjugate as conjugate
    from robrel_jax import fault_tree as fault_tree
    from robrel_jax import mcmc as mcmc
    from robrel_jax import orders as orders
    from robrel_jax import plant as plant
    from robrel_jax import power_law as power_law
    from robrel_jax import system as system
    from robrel_jax import wear as wear
    from robrel_jax._api import check as check
    from robrel_jax._api import compare as compare
    from robrel_jax._api import cutsets as cutsets
    from robrel_jax._api import plan as plan
    from robrel_jax._api import prove as prove
    from robrel_jax._api import run as run
    from robrel_jax._api import sensitivity as sensitivity
    from robrel_jax._api import sweep as sweep
    from robrel_jax.batch.run import run_batch as run_batch
    from robrel_jax.batch.run import write_batch as write_batch
    from robrel_jax.bounds import Bounds as Bounds
    from robrel_jax.errors import ConvergenceWarning as ConvergenceWarning
    from robrel_jax.errors import InputError as InputError
    from robrel_jax.errors import RobrelWarning as RobrelWarning
    from robrel_jax.optimise.bound import bound as bound
    from robrel_jax.priors.distorted import DistortedBand as DistortedBand
    from robrel_jax.priors.sets import Interval as Interval
    from robrel_jax.priors.sets import PriorSet as PriorSet
    from robrel_jax.priors.sets import Simplex as Simplex
    from robrel_jax.priors.weighted import WeightedBand as WeightedBand
    from robrel_jax.readers.open_psa import read_open_psa as read_open_psa
    from robrel_jax.report.result import Result as Result

_MODULES = (
    "availability",
    "bis",
    "common_cause",
    "conjugate",
    "fault_tree",
    "mcmc",
    "orders",
    "plant",
    "power_law",
    "system",
    "wear",
)
_HOMES = {
    "Bounds": "bounds",
    "ConvergenceWarning": "errors",
    "DistortedBand": "priors.distorted",
    "InputError": "errors",
    "Interval": "priors.sets",
    "PriorSet": "priors.sets",
    "Result": "report.result",
    "RobrelWarning": "errors",
    "Simplex": "priors.sets",
    "WeightedBand": "priors.weighted",
    "bound": "optimise.bound",
    "check": "_api",
    "compare": "_api",
    "cutsets": "_api",
    "plan": "_api",
    "prove": "_api",
    "read_open_psa": "readers.open_psa",
    "run": "_api",
    "run_batch": "batch.run",
    "sensitivity": "_api",
    "sweep": "_api",
    "write_batch": "batch.run",
}
__all__ = [*_HOMES, *_MODULES]


def __getattr__(name: str) -> object:
    if name in _MODULES:
        return _import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)


_enable_float64()
