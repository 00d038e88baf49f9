"""The one function that computes any kind of model from its vector of numbers."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, Generic, NamedTuple, TypeVar, cast

import jax
import numpy as np

from robrel_jax.arrays import Array, Flag, pytree, static
from robrel_jax.bounds import Bounds
from robrel_jax.runtime import glue
from robrel_jax.runtime.stages import solving_model
from robrel_jax.study.handbooks import Matching

UNCONVERGED = "The computation did not converge, so the bounds may be too narrow."
D = TypeVar("D")


class Output(NamedTuple, Generic[D]):
    """Holds what a kernel returns."""

    bounds: Mapping[str, Bounds]  # by the name of each Block
    flags: Mapping[str, Flag]  # a warning's text, and whether it applies
    details: D
    valid: Flag = True


@dataclass(frozen=True)
class Kernel:
    """Holds a kind's kernel. It prints without an address, so that it can be part of the key of a cache."""

    kind: str
    function: Callable[[Any, Any, Array], Output[Any]] = field(repr=False)
    fit: Callable[[Any, Any], object] | None = field(repr=False)


@pytree
class Job:
    """Holds all that is needed to compute a model, and to send it to another machine."""

    slots: object
    fixed: object
    seed: Array
    kernel: Kernel = static()
    blocks: tuple[str, ...] = static()
    matchings: tuple[Matching, ...] = ()  # of the priors whose sources are varied


@pytree
class Outcome(Generic[D]):
    """Holds what a model gives for one vector."""

    table: Array  # [lower, upper, lower error, upper error; row]
    converged: Array
    output: Output[D]


def _numbers(job: Job, vector: Array) -> object:
    for matching in job.matchings:
        vector = matching.filled(vector)
    return jax.tree.map(lambda slot: vector[slot], job.slots)


def fitted(job: Job, vectors: Iterable[np.ndarray]) -> Job:
    """Gives a job that serves all these vectors, where the static sizes of a kernel follow its numbers."""
    if job.kernel.fit is None:
        return job
    return replace(job, fixed=reduce(job.kernel.fit, (_numbers(job, vector) for vector in vectors), job.fixed))


def compute(job: Job, vector: Array) -> Outcome[object]:
    """Computes the model for one vector, which may be traced."""
    output = job.kernel.function(_numbers(job, vector), job.fixed, job.seed)

    def column(name: str) -> Array:
        bounds = (output.bounds[block] for block in job.blocks)
        parts = [glue.broadcast_to(getattr(bound, name), np.shape(bound.lower)).ravel() for bound in bounds]
        return glue.concatenate(parts)

    table = glue.stack([column(name) for name in ("lower", "upper", "lower_error", "upper_error")])
    return Outcome(table, column("converged"), output)


def evaluate(job: Job, vector: np.ndarray) -> Outcome[object]:
    """Computes the model for one concrete vector, in stages."""
    with solving_model():
        return cast(Outcome[object], jax.device_get(compute(fitted(job, [vector]), vector)))
