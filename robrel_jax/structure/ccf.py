"""Common-cause groups, expanded into one basic event for each set of members that can fail together."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence

from robrel_jax.errors import InputError, suggest
from robrel_jax.structure.expressions import Expression, apply, chain, number
from robrel_jax.structure.gates import Gate, substitution

Causes = dict[tuple[str, ...], Expression]  # each set of members, with the probability that just they fail

MAX_EVENTS = 4096
MAX_COUNTED = 8  # members of a group whose alpha factors come from counts
TESTING = ("non-staggered", "staggered")
FIRST_LEVEL = {"beta-factor": None, "MGL": 2, "alpha-factor": 1, "phi-factor": 1}


def _shares(model: str, size: int, factors: Mapping[int, Expression]) -> dict[int, Expression]:
    """Gives for each multiplicity the probability of one such event, as a share of a member's total."""
    if model == "beta-factor":
        return {1: apply("sub", 1.0, factors[size]), size: factors[size]}
    if model == "phi-factor":
        return dict(factors)
    if model == "alpha-factor":
        total = chain("add", (apply("mul", float(level), alpha) for level, alpha in factors.items()))
        parts = {level: apply("div", apply("mul", float(level), alpha), total) for level, alpha in factors.items()}
    else:
        parts = {}
        for level in range(1, max(factors) + 1):
            stops = [apply("sub", 1.0, factors[level + 1])] if level + 1 in factors else []
            parts[level] = chain("mul", [*(factors[i] for i in range(2, level + 1)), *stops])
    return {level: apply("div", part, float(math.comb(size - 1, level - 1))) for level, part in parts.items()}


def expand(
    model: str, members: Sequence[str], total: Expression, factors: Sequence[tuple[int | None, Expression]]
) -> Causes:
    """Expands a group into its causes, by one of the Open-PSA models. A factor with no level follows the one before."""
    if model not in FIRST_LEVEL:
        raise InputError(f"{model!r} is not a common-cause model. {suggest(model, FIRST_LEVEL)}")
    size = len(members)
    first = FIRST_LEVEL[model] or size
    levels = list(
        itertools.accumulate((level for level, _ in factors), lambda last, level: level or last + 1, initial=first - 1)
    )[1:]
    if (
        size < 2
        or not levels
        or sorted(levels) != list(range(first, first + len(levels)))
        or first + len(levels) > size + 1
    ):
        raise InputError(
            f"A {model} group of {size} has factors at the levels {levels}; it needs two or more members, and one "
            f"factor for each level from {first} up to at most {size}."
        )
    shares = _shares(model, size, {level or 0: factor for level, (_, factor) in zip(levels, factors, strict=True)})
    count = sum(math.comb(size, level) for level in shares)
    if count > MAX_EVENTS:
        raise InputError(f"The group expands to {count:,} events; the limit is {MAX_EVENTS:,}. Give fewer levels.")
    events = {level: apply("mul", share, total) for level, share in sorted(shares.items())}
    return _for_each_set(members, events)


def _for_each_set(members: Sequence[str], events: Mapping[int, Expression]) -> Causes:
    return {failing: events[level] for level in events for failing in itertools.combinations(members, level)}


def alpha_sources(
    lists: Sequence[Sequence[Expression]], weakest: Expression, strongest: Expression
) -> list[Expression]:
    """Gives α_j / (α_1 + … + α_j) for each j from 2. Under a Dirichlet law these are independent Betas.

    The `lists` are the counts, the least prior means and the greatest.
    """
    spare = [number(0.0)] * (MAX_COUNTED - len(lists[0]))
    shared = weakest, strongest, *(figure for column in lists for figure in (*column, *spare))
    return [apply("alpha-set", float(level), *shared) for level in range(2, len(lists[0]) + 1)]


def from_counts(members: Sequence[str], total: Expression, sources: Sequence[Expression], staggered: bool) -> Causes:
    """Expands a group of like members into its causes, from its `alpha_sources`."""
    size = len(members)
    alphas = {len(members): sources[-1]}
    at_most = [apply("sub", 1.0, sources[-1])]
    for level in range(size - 1, 1, -1):
        alphas[level] = apply("mul", at_most[-1], sources[level - 2])
        at_most.append(apply("mul", at_most[-1], apply("sub", 1.0, sources[level - 2])))
    alphas[1] = at_most[-1]
    # Σ l α_l, in a form that falls with every source, so that an interval passes through it unwidened.
    scale = total if staggered else apply("div", total, apply("sub", float(size), chain("add", at_most)))
    weights = {level: (1 if staggered else level) / math.comb(size - 1, level - 1) for level in range(1, size + 1)}
    events = {level: apply("mul", apply("mul", alphas[level], weight), scale) for level, weight in weights.items()}
    return _for_each_set(members, events)


def unlike_pair(totals: Mapping[str, Expression], double: Expression) -> tuple[Causes, dict[str, Expression]]:
    """Expands an unlike pair into its causes, given α2.

    It also gives what the common cause leaves of each total. That may be negative, and is then taken as 0.
    """
    (a, first), (b, second) = totals.items()
    share = apply("repaired", double, 1.0)  # α2 / (1 + α2)
    rest = apply("sub", 1.0, share)
    left = {
        name: apply("sub", apply("mul", rest, total), apply("mul", share, other))
        for name, total, other in ((a, first, second), (b, second, first))
    }
    alone: Causes = {(name,): apply("max", value, 0.0) for name, value in left.items()}
    return alone | {(a, b): apply("mul", share, apply("add", first, second))}, left


def _event_name(failing: Sequence[str]) -> str:
    return f"[{' '.join(failing)}]"


def events_by_member(groups: Iterable[Causes]) -> dict[str, list[str]]:
    """Gives for each member the names of the events that fail it."""
    events: dict[str, list[str]] = {}
    for failing in (failing for group in groups for failing in group):
        for member in failing:
            events.setdefault(member, []).append(_event_name(failing))
    return events


def as_events(groups: Sequence[Causes]) -> tuple[dict[str, Expression], Callable[[Gate], Gate]]:
    """Gives the groups' events by name, and a function that puts them in place of the members."""
    events = {_event_name(failing): probability for group in groups for failing, probability in group.items()}
    return events, substitution(
        {member: Gate("or", tuple(names)) for member, names in events_by_member(groups).items()}
    )
