"""Statistics of a small sample, by Bayesian Interval Sampling."""

from robrel_jax.kinds.risk.charts import charts
from robrel_jax.kinds.risk.problem import is_step, kernel, long_table, read
from robrel_jax.kinds.risk.schema import Schema
from robrel_jax.kinds.risk.trials import trials
from robrel_jax.kinds.risk.wording import answer, assumptions, headline, review
from robrel_jax.study import Kind

KIND = Kind(Schema, read, kernel, review, headline, answer, assumptions, charts, trials, is_step, long_table)
