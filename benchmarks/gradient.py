"""The whole gradient of one bound, by every number of the model, over the bound alone."""

from functools import partial

import jax
import numpy as np

from benchmarks.timing import MODELS, compare, in_turn
from robrel_jax.kinds import load
from robrel_jax.study.job import compute

ROWS = {
    "circuit": "credible",
    "standby-pump": "credible",
    "double-circuit": "common_rate",
    "pump-group": "event_rate",
    "bridge": "reliability",
    "blackout": "summed_mean",
    "coal-mine": "expected_failures",
    "or-tree": "top_probability",
    "cooling": "top_probability",
    "outage-hours": "unavailability",
    "worn-pumps": "reliability",
}


def measure(name, quantity):
    study = load(MODELS / name)
    vector, block = (
        study.problem.inputs.vector,
        next(one.name for one in study.problem.blocks if one.quantity == quantity),
    )
    slots = np.array(list(study.problem.inputs.paths.values()))

    def bound(numbers):
        return (
            compute(study.job, jax.numpy.asarray(vector).at[slots].set(numbers)).output.bounds[block].upper.ravel()[0]
        )

    functions = jax.jit(bound), jax.jit(jax.value_and_grad(bound))
    alone, with_gradient = in_turn([partial(function, vector[slots]) for function in functions], 15)
    value, gradient = with_gradient.value
    assert np.isclose(value, alone.value, rtol=1e-8, atol=0) and np.isfinite(gradient).all() and gradient.any()
    compare(f"{name}: {quantity}, by {slots.size} inputs", with_gradient, alone, at_most=3)


def run():
    for case in ROWS.items():
        measure(*case)
