"""Robust Bayesian reliability and risk analysis on JAX. Names load on first use, so importing needs no JAX."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from robrel_jax._precision import enable_float64 as _enable_float64
from robrel_jax._version import __version__ as __version__

if _TYPE_CHECKING:
    pass

_MODULES = ("bis", "common_cause", "conjugate", "fault_tree", "mcmc", "power_law", "priors", "system")
_HOMES = {
    "Bounds": "numerics.bounds",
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
    "check": "study.check",
    "plan": "study.plan",
    "run": "study.run",
    "run_batch": "batch.run",
    "sensitivity": "study.sensitivity",
    "sweep": "study.sweep",
}
__all__ = [*_HOMES, *_MODULES]  # noqa: PLE0604


def __getattr__(name: str) -> object:
    if name in _MODULES:
        return _import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)


_enable_float64()
