"""A fault tree, from a model file's gates or from Open-PSA files."""

from robrel_jax.kinds.fault_tree.charts import charts, drawings
from robrel_jax.kinds.fault_tree.problem import compare, cut_sets, is_step, kernel, read
from robrel_jax.kinds.fault_tree.schema import Schema
from robrel_jax.kinds.fault_tree.trials import trials
from robrel_jax.kinds.fault_tree.wording import answer, assumptions, headline, review
from robrel_jax.study import Kind

KIND = Kind(
    Schema,
    read,
    kernel,
    review,
    headline,
    answer,
    assumptions,
    charts,
    trials,
    is_step,
    cut_sets=cut_sets,
    compare=compare,
    drawings=drawings,
)
