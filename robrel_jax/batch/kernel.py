"""One chunk of assets, sharded over every local device."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from robrel_jax.arrays import Array, Flag, entry, pytree, static
from robrel_jax.errors import InputError
from robrel_jax.runtime import glue
from robrel_jax.runtime.glue import stack_trees
from robrel_jax.runtime.loops import map_chunks
from robrel_jax.runtime.padding import pad_by_repeating
from robrel_jax.runtime.stages import solving_model, staged
from robrel_jax.study.job import Job, Outcome, compute, evaluate
from robrel_jax.version import __version__


class Task(NamedTuple):
    """Holds what all the chunks of a run share."""

    job: Job
    vector: np.ndarray
    slots: np.ndarray
    size: int
    cost: float
    float64: bool  # the caller's mode, which a worker or a thread need not share
    version: str = __version__
    most_lanes: int | None = None
    in_stages: bool = False  # for a batch that is too small to repay compiling its graph


@pytree
class Computed:
    """Holds arrays over the assets."""

    table: Array  # [asset, lower or upper or error, row]
    converged: Array
    valid: Array
    flags: Mapping[str, Flag]
    methods: tuple[str, ...] = static()


def _summary(job: Job, outcome: Outcome[object]) -> Computed:
    """Keeps of one asset's outcome only what its rows need."""
    output = outcome.output
    table = glue.concatenate([outcome.table[:2], outcome.table[2:].max(axis=0, keepdims=True)])
    methods = tuple(output.bounds[name].method for name in job.blocks)
    return Computed(table, glue.every(outcome.converged), glue.asarray(output.valid), output.flags, methods)


@staged("mesh", "lanes", hot=True)
def sharded(job: Job, vector: Array, slots: Array, numbers: Array, mesh: Mesh, lanes: int) -> Computed:
    """Computes the assets as one graph, with an equal share on each device."""

    def on_device(job: Job, vector: Array, slots: Array, numbers: Array) -> Computed:
        def of_asset(asset_numbers: Array) -> Computed:
            return _summary(job, compute(job, jnp.asarray(vector).at[slots].set(asset_numbers)))

        return map_chunks(jax.vmap(of_asset), numbers, lanes)

    whole = PartitionSpec()
    split = PartitionSpec("assets")
    return jax.shard_map(on_device, mesh=mesh, in_specs=(whole, whole, whole, split), out_specs=split, check_vma=False)(
        job, vector, slots, numbers
    )


def compute_chunk(task: Task, numbers: np.ndarray) -> Computed:
    """Computes a chunk, here or on a worker."""
    if task.version != __version__:
        raise InputError(
            f"A worker has robrel {__version__}, and this machine {task.version}. Install the same on both."
        )
    with jax.enable_x64(task.float64), solving_model():
        return _computed(task, numbers)


def vectors_of(task: Task, numbers: np.ndarray) -> Iterator[np.ndarray]:
    """Gives each asset's whole vector of inputs, from the numbers in which it differs from the model's."""
    for of_asset in numbers:
        vector = task.vector.copy()
        vector[task.slots] = of_asset
        yield vector


def _computed(task: Task, numbers: np.ndarray) -> Computed:
    devices = jax.local_devices()
    if task.in_stages:
        return stack_trees([_summary(task.job, evaluate(task.job, vector)) for vector in vectors_of(task, numbers)])
    mesh = Mesh(np.array(devices), ("assets",))
    size = -(-task.size // len(devices)) * len(devices)
    padded = pad_by_repeating(numbers, size)
    # A processor does best with what fits its cache, and an accelerator with as much as it can hold.
    fitting = min(64 / task.cost, task.most_lanes or np.inf) if devices[0].platform == "cpu" else 16384 / task.cost
    lanes = max(1, int(fitting))
    results = sharded(task.job, task.vector, task.slots, padded, mesh, lanes)
    return entry(results, slice(len(numbers)))
