"""How much posterior probability the priors of an unlike pair put on a negative independent probability."""

from collections.abc import Callable, Mapping

import numpy as np

from robrel_jax.errors import warn
from robrel_jax.fault_tree.inputs import inputs_of
from robrel_jax.fault_tree.program import compile_events
from robrel_jax.fault_tree.sampling import Sampler, sorted_draws
from robrel_jax.structure.expressions import Expression, apply
from robrel_jax.structure.gates import Gate
from robrel_jax.structure.schedule import schedule

_DRAWS = 4096


def _chance_of_negative(value: Expression, power: Expression | None, known: Callable[[Expression], float]) -> float:
    """Gives the greatest chance, under any prior, that the value is negative.

    `known` gives the value of each number.
    """
    compiled = compile_events([apply("lt", value, 0.0)], power)
    numbers = np.array([known(node) for node in compiled.numbers], dtype=float)
    program = compiled.program
    inputs = inputs_of(program, numbers, 1.0)
    one_event = schedule(Gate("or", ("negative",)), ["negative"], 1)
    sampler = Sampler(
        one_event, program, inputs.fixed, inputs.posteriors, np.arange(len(compiled.sources)), 0, inputs.cycle
    )
    return float(np.mean(np.asarray(sorted_draws(sampler, _DRAWS, intervals=True, crossing=False))[-1]))


def warn_of_negative(
    group: str, left: Mapping[str, Expression], power: Expression | None, known: Callable[[Expression], float]
) -> None:
    """Warns where an independent probability may well be negative.

    `left` is what the common cause leaves of each member's total.
    """
    for member, value in left.items():
        chance = _chance_of_negative(value, power, known)
        if chance > 0.05:
            warn(
                f"{group}: the posterior puts a probability of up to {chance:.2f} on a negative independent "
                f"probability of {member}. The priors let the common cause exceed that member's total; its "
                "independent probability is then taken as 0."
            )
