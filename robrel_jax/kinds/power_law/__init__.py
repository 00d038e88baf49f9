"""A repairable system, or a fleet of them, as a power-law process."""

from robrel_jax.kinds.power_law.charts import charts
from robrel_jax.kinds.power_law.problem import is_step, kernel, long_table, read
from robrel_jax.kinds.power_law.schema import Schema
from robrel_jax.kinds.power_law.trials import trials
from robrel_jax.kinds.power_law.wording import answer, assumptions, headline, review
from robrel_jax.study import Kind

KIND = Kind(Schema, read, kernel, review, headline, answer, assumptions, charts, trials, is_step, long_table)
