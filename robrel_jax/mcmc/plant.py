"""A plant as a NumPyro model, which samples each parameter and each group's alpha factors from their records."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro

from robrel_jax.arrays import Array, Numeric, Values
from robrel_jax.fault_tree.cycle import Cycle, averaged
from robrel_jax.fault_tree.operations import as_probability
from robrel_jax.fault_tree.program import Program, event_values, fixed_values
from robrel_jax.fault_tree.sets import LEVELS, counted
from robrel_jax.mcmc._twins import _categories
from robrel_jax.mcmc.tree import _observe_top, _source
from robrel_jax.numerics.elementary import divide
from robrel_jax.plant.expectation import Target, weighted_probability
from robrel_jax.plant.means import Attained


class Groups(NamedTuple):
    """Says which alpha sources belong to one group."""

    firsts: Array  # the first alpha source of each group
    members: Array  # the group of each alpha source


def _alpha_sources(parameters: jax.Array, groups: Groups, prior: Attained, updated: Numeric) -> jax.Array:
    records = counted(parameters)
    concentration = (prior.strengths[:, None] * prior.alphas)[groups.firsts]
    alphas = numpyro.deterministic(
        "alpha", _categories("alpha", updated * records.counts.T[groups.firsts], concentration)
    )
    alphas, level = alphas[groups.members], records.level[:, None]
    return divide(jnp.sum(alphas * (level == LEVELS), axis=1), jnp.sum(alphas * (level >= LEVELS), axis=1))


def plant_model(
    program: Program,
    numbers: Array,
    groups: Groups,
    target: Target,
    initiator: Array,
    prior: Attained,
    top_data: Values | None,
    updated: Numeric,
    cycle: Cycle | None,
    *,
    capacity: int,
) -> None:
    """Records the `target`, and its `frequency`, which is that times the output `initiator`.

    The target's schedule has places for `capacity` events.
    """
    fixed = fixed_values(program.fixed, numbers)
    sources = [jnp.zeros(0)]
    start = 0
    for i, group in enumerate(program.sources):
        rows = slice(start, start + group.places.shape[1])
        start = start + group.places.shape[1]
        of_group = prior._replace(edges=2 * prior.edges[rows] - 1, strengths=prior.strengths[rows])
        if group.op == "alpha-set":
            sources.append(_alpha_sources(fixed[group.places], groups, of_group, updated))
        else:
            sources.append(
                _source(f"{group.op}_{i}", group, fixed[group.places], of_group.edges, updated, of_group.strengths)
            )
    values = jnp.concatenate(sources)[:, None, None]

    def at_time(time: jax.Array | None) -> tuple[jax.Array, jax.Array]:
        outputs = event_values(program, fixed, values, False, time)[:, 0]
        events = as_probability(outputs)[np.minimum(np.arange(capacity), len(outputs) - 1)]
        weights = jnp.maximum(outputs[target.factors], 0.0) * outputs[target.initiators]
        probability = weighted_probability(target.schedule, events, weights)
        return probability, probability * outputs[initiator, 0]

    value, frequency = averaged(at_time, cycle)
    numpyro.deterministic("target", value)
    numpyro.deterministic("frequency", frequency)
    if top_data is not None:
        _observe_top(value, top_data, updated)
