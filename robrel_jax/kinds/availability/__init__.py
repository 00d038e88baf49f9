"""The availability of a system that is repaired."""

from robrel_jax.kinds.availability.charts import charts, drawings
from robrel_jax.kinds.availability.problem import kernel, read
from robrel_jax.kinds.availability.schema import Schema
from robrel_jax.kinds.availability.trials import prove, trials
from robrel_jax.kinds.availability.wording import answer, assumptions, headline, review
from robrel_jax.study import Kind

KIND = Kind(Schema, read, kernel, review, headline, answer, assumptions, charts, trials, prove=prove, drawings=drawings)
