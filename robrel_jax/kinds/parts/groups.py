"""Common-cause groups of basic events, whose alpha factors come from counts."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from robrel_jax.errors import InputError
from robrel_jax.kinds.parts.alpha import Alpha, AlphaSpec, read_alpha
from robrel_jax.kinds.parts.events import EventReader, EventSpec
from robrel_jax.structure import ccf
from robrel_jax.structure.expressions import Expression
from robrel_jax.study.schema import Name


class GroupSpec(EventSpec):
    """Holds the keys of a group. Those of an event give each member's total."""

    members: list[Name] | None = None
    alpha: AlphaSpec
    testing: Literal["non-staggered", "staggered"] = "non-staggered"

    @property
    def has_total(self) -> bool:
        """This says whether the group gives its members' total itself."""
        return bool(self.laws)


class Group(NamedTuple):
    """Holds a group that has been expanded into its causes."""

    alpha: Alpha
    causes: ccf.Causes
    left: Mapping[str, Expression]  # for an unlike pair, what the common cause leaves of each total


def read_group(
    reader: EventReader,
    path: str,
    spec: GroupSpec,
    members: Sequence[str],
    totals: Expression | Mapping[str, Expression],
) -> Group:
    """Enters a group and expands it. `totals` is one for like members, and one for each of an unlike pair."""
    if not 2 <= len(members) <= ccf.MAX_COUNTED:
        raise InputError(f"{path}.members lists {len(members)}; a group needs 2 to {ccf.MAX_COUNTED}.")
    if len(spec.alpha.counts) != len(members):
        raise InputError(
            f"{path}.alpha.counts has {len(spec.alpha.counts)} entries; it needs {len(members)}, one for each member."
        )
    alpha = read_alpha(reader.ledger, spec.alpha, ccf.MAX_COUNTED, f"{path}.")
    staggered = spec.testing == "staggered"
    means, strength = alpha.prior.mean, alpha.prior.strength
    lists = [[reader.at(slot) for slot in slots.tolist()] for slots in (alpha.counts, means.lower, means.upper)]
    sources = ccf.alpha_sources(lists, reader.at(strength.lower), reader.at(strength.upper))
    if isinstance(totals, Expression):
        return Group(alpha, ccf.from_counts(members, totals, sources, staggered), {})
    if staggered:
        raise InputError(
            f"{path}.testing is staggered, but the model of an unlike pair is not. Give the pair one total."
        )
    return Group(alpha, *ccf.unlike_pair(totals, sources[0]))
