"""Fault trees whose basic events have uncertain priors, evaluated exactly on decision diagrams."""

from robrel_jax.fault_tree._api import analyse, beta, lognormal, probability
from robrel_jax.fault_tree.kernels import FaultTreeBounds
from robrel_jax.fault_tree.model import conjugate
from robrel_jax.structure.expressions import FaultTree, from_gates

__all__ = ["FaultTree", "FaultTreeBounds", "analyse", "beta", "conjugate", "from_gates", "lognormal", "probability"]
