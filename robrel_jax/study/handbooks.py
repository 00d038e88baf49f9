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
    """A prior that lists its sources. The arrays hold slots."""

    path: str
    beta: bool  # whether it is for a probability
    names: Sequence[str]
    by_factor: Sequence[bool]
    figures: np.ndarray  # [source, figure]
    ends: np.ndarray  # of the mean, and then of the strength


@pytree
class Matching:
    """All the Gamma priors of a model that list their sources, or all such Beta priors."""

    figures: Array
    by_factor: Array
    members: Array  # [prior, source]; a short list repeats its last
    ends: Array
    beta: bool = static()

    def each(self, vector: Array) -> PriorSet:
        """The match of each source, as [prior, source]."""
        first, second = vector[self.figures.T]
        return entry(matches(first, second, self.by_factor, self.beta), self.members)

    def filled(self, vector: Array) -> jax.Array:
        """With the sets that its figures give."""
        return jnp.asarray(vector).at[self.ends.T].set(jnp.stack(jax.tree.leaves(holding(self.each(vector)))))


class Matched(NamedTuple):
    cited: Cited
    each: PriorSet  # over its sources

    @property
    def ends(self) -> list[float]:
        return jax.tree.leaves(holding(self.each))

    @property
    def ties(self) -> bool:
        """Whether two sources give one end of the set, which then has no derivative by either."""
        own = self.each.mean, self.each.mean, self.each.strength, self.each.strength
        return bool((np.isclose(own, np.array(self.ends)[:, None], 1e-5, 0).sum(axis=1) > 1).any())

    def __str__(self) -> str:
        path, beta, names = self.cited[:3]
        mean, strength = (interval(*self.ends[i : i + 2]) for i in (0, 2))
        family = f"the {'Beta' if beta else 'Gamma'} match of {'each of ' * (len(names) > 1)}{listing(names)}"
        return f"{path}: mean = {mean} and strength = {strength}, which hold {family}"


def matchings(cited: Sequence[Cited]) -> Iterator[tuple[Matching, list[Cited]]]:
    """For each family that has any."""
    for beta in sorted({own.beta for own in cited}):
        family = [own for own in cited if own.beta == beta]
        sizes = np.array([len(own.names) for own in family])[:, None]
        members = np.cumsum(sizes)[:, None] - sizes + np.minimum(np.arange(sizes.max()), sizes - 1)
        figures = np.vstack([own.figures for own in family])
        forms = np.hstack([own.by_factor for own in family])
        yield Matching(figures, forms, members, np.array([own.ends for own in family]), beta), family


def matched(cited: Sequence[Cited], vector: np.ndarray) -> Iterator[Matched]:
    for matching, family in matchings(cited):
        each = matching.each(vector)
        for i, own in enumerate(family):
            found = Matched(own, entry(entry(each, i), slice(len(own.names))))
            failed = np.isnan(found.each.strength)
            if failed.any():
                raise InputError(f"The figures of {own.path}.{np.argmax(failed)} {NO_MATCH}")
            yield found
