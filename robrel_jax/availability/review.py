"""What a model file and a Python call are both told."""

import numpy as np

from robrel_jax.availability.chain import Chain
from robrel_jax.availability.kernels import Solution
from robrel_jax.availability.model import Model
from robrel_jax.checks import Domain
from robrel_jax.errors import InputError, warn

CREWS = Domain("a whole number of 1 or more. Leave it out for as many as are needed", low=1, whole=True)
REPAIR_RATE = Domain(
    "a finite number above 0. A very small one serves for a component that is never mended", low=0, strict=True
)

LOOSE_PARTS = (
    "With this many components, the figures other than unavailability come from outer bounds. They hold, and may be "
    "wider than the rates need."
)
LOOSE_CHAIN = (
    "The rates differ so much that the work ran out before the chain had settled. The bounds hold, and may be wider "
    "than the rates need by as much as their errors."
)


def looseness(layout: object) -> str:
    """Gives the words that say why this layout's bounds may be wider than they need be."""
    return LOOSE_CHAIN if isinstance(layout, Chain) else LOOSE_PARTS


def review(model: Model, solution: Solution) -> None:
    """Refuses a repair that never ends, and warns of a negative rate and of loose bounds."""
    for name, least in zip(model.names, np.asarray(solution.rates.unclipped).tolist(), strict=True):
        if name.quantity == "repair_rate" and least == 0:
            raise InputError(
                f"The credible interval of components.{name.of}.repair_rate reaches 0, so that the component is never "
                "mended. Give it more repairs or a stronger prior."
            )
        if least < 0:
            warn(
                f"The lower bound on the independent failure rate of {name.of} is {least:.3g}, and was raised to 0. "
                "The alpha factors let the common rate exceed that component's total rate."
            )
    if solution.is_loose():
        warn(looseness(model.form.layout))
