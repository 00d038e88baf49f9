"""Checks of counts and their priors."""

import jax

from robrel_jax import rules
from robrel_jax.arguments import as_floats, as_vector, keep
from robrel_jax.arrays import Array, Values
from robrel_jax.checks import NON_NEGATIVE, PROBABILITY, Domain
from robrel_jax.errors import InputError
from robrel_jax.priors.sets import PriorSet, as_prior_set, broadcast

FUTURE_DEMANDS = Domain("a whole number from 0 to 1,000,000", low=0, high=1e6, whole=True)

Data = tuple[Array, Array, PriorSet]


def checked_rate(
    failures: Values, exposure: Values, prior: PriorSet, count_name: str = "failures", time_name: str = "exposure"
) -> Data:
    """Checks the records of a rate and its set of Gamma priors."""
    failures = as_floats(count_name, failures, NON_NEGATIVE)
    exposure = as_floats(time_name, exposure, NON_NEGATIVE)
    prior = as_prior_set("prior", prior, NON_NEGATIVE)
    broadcast(*jax.tree.leaves((failures, exposure, prior)))
    keep(rules.FAILURES_HAVE_EXPOSURE, (count_name, failures), (time_name, exposure))
    keep(rules.SOMETHING_IS_KNOWN, (time_name, exposure), ("prior.strength", prior.strength.lower))
    return failures, exposure, prior


def checked_probability(failures: Values, demands: Values, prior: PriorSet) -> Data:
    """Checks the records of a probability and its set of Beta priors."""
    failures = as_floats("failures", failures, NON_NEGATIVE)
    demands = as_floats("demands", demands, NON_NEGATIVE)
    prior = as_prior_set("prior", prior, PROBABILITY)
    broadcast(*jax.tree.leaves((failures, demands, prior)))
    keep(rules.FAILURES_WITHIN_DEMANDS, ("failures", failures), ("demands", demands))
    keep(rules.SOMETHING_IS_KNOWN, ("demands", demands), ("prior.strength", prior.strength.lower))
    return failures, demands, prior


def checked_counts(counts: Values, prior: PriorSet, name: str = "prior") -> tuple[Array, PriorSet]:
    """Checks the counts of categories and their set of Dirichlet priors."""
    counts = as_vector("counts", counts, NON_NEGATIVE)
    if counts.size < 2:
        raise InputError(f"counts has {counts.size} entries; it needs at least 2.")
    prior = as_prior_set(name, prior, counts.size)
    keep(rules.SOMETHING_IS_KNOWN, ("The sum of counts", counts.sum()), (f"{name}.strength", prior.strength.lower))
    return counts, prior
