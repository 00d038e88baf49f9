"""Sets of priors that follow from other numbers of a model: the figures of handbooks."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax.arrays import Array, entry, pytree, static
from robrel_jax.conjugate.matching import NO_MATCH, holding, matches
from robrel_jax.errors import InputError, listing
from robrel_jax.priors.sets import PriorSet
from robrel_jax.report.text import interval


class Cited(NamedTuple):
    """Holds a prior that lists its sources. The arrays hold slots."""

    path: str
    beta: bool  # whether it is for a probability
    names: Sequence[str]
    by_factor: Sequence[bool]
    figures: np.ndarray  # [source, figure]
    ends: np.ndarray  # of the mean, and then of the strength


@pytree
class Matching:
    """Holds all the Gamma priors of a model that list their sources, or all such Beta priors."""

    figures: Array
    by_factor: Array
    members: Array  # [prior, source]; a short list repeats its last
    ends: Array
    beta: bool = static()

    def each(self, vector: Array) -> PriorSet:
        """Gives the match of each source, as [prior, source]."""
        first, second = vector[self.figures.T]
        return entry(matches(first, second, self.by_factor, self.beta), self.members)

    def filled(self, vector: Array) -> jax.Array:
        """Fills in the sets of priors that the vector's figures give."""
        return jnp.asarray(vector).at[self.ends.T].set(jnp.stack(jax.tree.leaves(holding(self.each(vector)))))


class Matched(NamedTuple):
    """Holds a prior that lists its sources, with the match of each."""

    cited: Cited
    each: PriorSet  # over its sources

    @property
    def ends(self) -> list[float]:
        """These are the ends of the set's mean, and then those of its strength."""
        return jax.tree.leaves(holding(self.each))

    @property
    def ties(self) -> bool:
        """This says whether two sources give one end of the set, which then has no derivative by either."""
        ends_of_each = self.each.mean, self.each.mean, self.each.strength, self.each.strength
        return bool((np.isclose(ends_of_each, np.array(self.ends)[:, None], 1e-5, 0).sum(axis=1) > 1).any())

    def __str__(self) -> str:
        path, beta, names = self.cited[:3]
        mean, strength = (interval(*self.ends[i : i + 2]) for i in (0, 2))
        family = f"the {'Beta' if beta else 'Gamma'} match of {'each of ' * (len(names) > 1)}{listing(names)}"
        return f"{path}: mean = {mean} and strength = {strength}, which hold {family}"


def matchings(cited: Sequence[Cited]) -> Iterator[tuple[Matching, list[Cited]]]:
    """Gathers the Gamma priors and the Beta priors, each into one Matching."""
    for beta in sorted({prior.beta for prior in cited}):
        family = [prior for prior in cited if prior.beta == beta]
        sizes = np.array([len(prior.names) for prior in family])[:, None]
        members = np.cumsum(sizes)[:, None] - sizes + np.minimum(np.arange(sizes.max()), sizes - 1)
        figures = np.vstack([prior.figures for prior in family])
        forms = np.hstack([prior.by_factor for prior in family])
        yield Matching(figures, forms, members, np.array([prior.ends for prior in family]), beta), family


def matched(cited: Sequence[Cited], vector: np.ndarray) -> Iterator[Matched]:
    """Matches the sources of each prior, and refuses figures that have no match."""
    for matching, family in matchings(cited):
        each = matching.each(vector)
        for i, prior in enumerate(family):
            match = Matched(prior, entry(entry(each, i), slice(len(prior.names))))
            failed = np.isnan(match.each.strength)
            if failed.any():
                raise InputError(f"The figures of {prior.path}.{np.argmax(failed)} {NO_MATCH}")
            yield match
