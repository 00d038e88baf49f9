"""System reliability from survival signatures and sets of priors, after Walter, Aslett and Coolen."""

from robrel_jax.structure.blocks import from_cut_sets, from_path_sets, k_out_of_n, parallel, series
from robrel_jax.structure.network import from_edges
from robrel_jax.structure.signature import Signature, signature_from_table
from robrel_jax.system._api import reliability, signature, time_to_reliability
from robrel_jax.system.evidence import PriorTable, Tests
from robrel_jax.system.kernels import SystemBounds

__all__ = [
    "PriorTable",
    "Signature",
    "SystemBounds",
    "Tests",
    "from_cut_sets",
    "from_edges",
    "from_path_sets",
    "k_out_of_n",
    "parallel",
    "reliability",
    "series",
    "signature",
    "signature_from_table",
    "time_to_reliability",
]
