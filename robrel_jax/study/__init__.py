"""What can be asked of any kind of model, and the terms in which a kind describes itself. It imports no kind."""

from robrel_jax.study.inputs import Ledger
from robrel_jax.study.job import Output
from robrel_jax.study.kind import Kind, LongTable, Solved
from robrel_jax.study.problem import Block, Growth, Label, Problem
from robrel_jax.study.source import Source
from robrel_jax.study.trials import SIDES, Probe, Trial, Trials, Twin

__all__ = ["SIDES", "Block", "Growth", "Kind", "Label", "Ledger", "LongTable", "Output", "Probe", "Problem", "Solved"]
__all__ += ["Source", "Trial", "Trials", "Twin"]
