"""The one jitted function that computes any kind of model from its vector of numbers."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from robrel_jax.numerics.arrays import pytree, static
from robrel_jax.numerics.bounds import Bounds
from robrel_jax.study import kinds

UNCONVERGED = "The computation did not converge, so the bounds may be too narrow."


class Output(NamedTuple):
    """What a kernel returns."""

    bounds: list[Bounds]  # one for each Block
    flags: dict[str, Any] = {}  # noqa: RUF012 - a warning's text, and whether it applies
    details: Any = None
    valid: Any = True


@pytree
class Job:
    """All that is needed to compute a model, and to send it to another machine."""

    slots: Any
    data: Any
    seed: Any
    kind: str = static()
    settings: Hashable = static()


@pytree
class Outcome:
    table: Any  # [lower, upper, lower error, upper error; row]
    converged: Any
    output: Output


def compute(job: Job, vector: jax.Array) -> Outcome:
    numbers = jax.tree.map(lambda slot: vector[slot], job.slots)
    output = kinds.load(job.kind).kernel(job.settings, numbers, job.data, job.seed)

    def column(name: str) -> jax.Array:
        return jnp.concatenate(
            [jnp.broadcast_to(getattr(one, name), jnp.shape(one.lower)).ravel() for one in output.bounds]
        )

    return Outcome(
        jnp.stack([column(name) for name in ("lower", "upper", "lower_error", "upper_error")]),
        column("converged"),
        output,
    )


evaluate = jax.jit(compute)
