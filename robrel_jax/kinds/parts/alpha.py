"""Alpha factors: counts of events by how many components failed, with a set of Dirichlet priors."""

from typing import NamedTuple

import numpy as np

from robrel_jax import rules
from robrel_jax.arrays import Array, Numeric, entry
from robrel_jax.checks import NON_NEGATIVE, PROBABILITY
from robrel_jax.conjugate.conflicts import in_conflict
from robrel_jax.errors import InputError
from robrel_jax.kinds.parts.priors import require_information, stacked, warn_of_conflict
from robrel_jax.priors.sets import PriorSet
from robrel_jax.study import Ledger
from robrel_jax.study.inputs import total_of
from robrel_jax.study.schema import Number, Section, Span


class AlphaPriorSpec(Section):
    """Holds a set of Dirichlet priors."""

    mean: list[Span]
    strength: Span


class AlphaSpec(Section):
    """Holds the counts of events by how many components failed, and their priors."""

    counts: list[Number]
    prior: AlphaPriorSpec


class Alpha(NamedTuple):
    """Holds those counts and priors, as slots or as numbers."""

    counts: Array
    prior: PriorSet

    def conflicts(self) -> Array:
        """Says for each count whether it conflicts with the priors."""
        return in_conflict(self.counts, self.counts.sum(), self.prior, binomial=True)

    def warn_of_conflict(self, what: str, category: int) -> None:
        """Warns if the count of one category conflicts with the priors."""
        category_prior = PriorSet(entry(self.prior.mean, category), self.prior.strength)
        warn_of_conflict(what, self.counts[category], self.counts.sum(), category_prior, binomial=True)

    def extreme(self, category: int, side: str, strength: Numeric) -> PriorSet:
        """Gives a Dirichlet prior under which one category has as little, or as much, as the set allows."""
        mean = np.array(self.prior.mean.lower)
        others = [j for j in range(self.counts.size) if j != category]
        for j in [*others, category] if side == "lower" else [category, *others]:
            mean[j] += np.clip(1 - mean.sum(), 0, self.prior.mean.upper[j] - mean[j])
        return PriorSet(mean / mean.sum(), strength)


def read_alpha(ledger: Ledger, spec: AlphaSpec, most: int, prefix: str = "") -> Alpha:
    """Enters the counts and the priors of a group of at most `most` members, and gives their slots."""
    at = f"{prefix}alpha"
    size = len(spec.counts)
    if not 2 <= size <= most:
        wanted = "2" if most == 2 else f"2 to {most}"
        raise InputError(f"{at}.counts has {size} entries; it needs {wanted}, one for each multiplicity.")
    if len(spec.prior.mean) != size:
        raise InputError(f"{at}.prior.mean has {len(spec.prior.mean)} entries; it needs {size}, one for each count.")
    counts = ledger.each(f"{at}.counts", spec.counts, NON_NEGATIVE)
    mean = stacked([ledger.span(f"{at}.prior.mean.{i}", span, PROBABILITY) for i, span in enumerate(spec.prior.mean)])
    strength = ledger.span(f"{at}.prior.strength", spec.prior.strength, NON_NEGATIVE)
    ledger.keep(rules.CAN_SUM_TO_ONE, (f"{at}.prior.mean", total_of(mean.lower)), total_of(mean.upper))
    require_information(ledger, f"The sum of {at}.counts", counts, f"{at}.prior.strength", strength)
    return Alpha(counts, PriorSet(mean, strength))
