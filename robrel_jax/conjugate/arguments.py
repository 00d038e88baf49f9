"""Checks of counts and their priors."""

import jax

from robrel_jax.arguments import as_floats, as_vector, require
from robrel_jax.arrays import Array, Values
from robrel_jax.checks import NON_NEGATIVE, PROBABILITY, Domain
from robrel_jax.errors import InputError
from robrel_jax.priors.sets import PriorSet, as_prior_set, broadcast

FUTURE_DEMANDS = Domain("a whole number from 0 to 1,000,000", low=0, high=1e6, whole=True)
NO_INFORMATION = "with no data, the prior's strength must be above 0, and its lower end too."

Data = tuple[Array, Array, PriorSet]


def checked_rate(failures: Values, exposure: Values, prior: PriorSet) -> Data:
    failures = as_floats("failures", failures, NON_NEGATIVE)
    exposure = as_floats("exposure", exposure, NON_NEGATIVE)
    prior = as_prior_set("prior", prior, NON_NEGATIVE)
    broadcast(*jax.tree.leaves((failures, exposure, prior)))
    require((exposure > 0) | (failures == 0), "failures is {} but exposure is 0; give the time observed.", failures)
    require(exposure + prior.strength.lower > 0, f"exposure is 0 and so is prior.strength; {NO_INFORMATION}")
    return failures, exposure, prior


def checked_probability(failures: Values, demands: Values, prior: PriorSet) -> Data:
    failures = as_floats("failures", failures, NON_NEGATIVE)
    demands = as_floats("demands", demands, NON_NEGATIVE)
    prior = as_prior_set("prior", prior, PROBABILITY)
    broadcast(*jax.tree.leaves((failures, demands, prior)))
    require(failures <= demands, "failures is {} but demands is only {}; correct one of them.", failures, demands)
    require(demands + prior.strength.lower > 0, f"demands is 0 and so is prior.strength; {NO_INFORMATION}")
    return failures, demands, prior


def checked_counts(counts: Values, prior: PriorSet, name: str = "prior") -> tuple[Array, PriorSet]:
    counts = as_vector("counts", counts, NON_NEGATIVE)
    if counts.size < 2:
        raise InputError(f"counts has {counts.size} entries; it needs at least 2.")
    prior = as_prior_set(name, prior, counts.size)
    require(counts.sum() + prior.strength.lower > 0, f"counts are all 0 and so is {name}.strength; {NO_INFORMATION}")
    return counts, prior
