"""The keys and the rows of a system that wears out. A system that has none of them loads nothing more of it."""

from robrel_jax.kinds.parts.priors import PriorSpec
from robrel_jax.study.schema import Number, Section, Span

OF_A_UNIT = ("mean_life", "b10_life", "shape")
OF_COSTS = ("cost_rate", "saving", "run_to_failure_cost_rate", "best_cost_rate", "best_saving")


class WeibullSpec(Section):
    """Holds a set of priors for a Weibull type."""

    mean_life: Span
    strength: Span
    shape: PriorSpec | Span


class StateSpec(Section):
    """Holds a running system's age, and when each of its failed components failed."""

    now: Number
    failed: dict[str, Number] = {}


class CostsSpec(Section):
    """Holds the cost of a planned replacement, and the whole cost of a failure."""

    planned: Number
    failure: Number
