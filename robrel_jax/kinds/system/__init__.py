"""The reliability of a system over time."""

from robrel_jax.kinds.system.charts import charts, drawings
from robrel_jax.kinds.system.problem import compare, is_step, kernel, read
from robrel_jax.kinds.system.schema import Schema
from robrel_jax.kinds.system.trials import prove, trials
from robrel_jax.kinds.system.wording import answer, assumptions, decisions, headline, review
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
    prove=prove,
    decisions=decisions,
    compare=compare,
    drawings=drawings,
)
