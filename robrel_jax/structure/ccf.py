"""Open-PSA's common-cause groups, expanded into one basic event for each set of members that can fail together."""

import itertools
import math
from collections.abc import Mapping, Sequence

from robrel_jax.errors import InputError, suggest
from robrel_jax.structure.expressions import Expression, apply, chain

MAX_EVENTS = 4096
FIRST_LEVEL = {"beta-factor": None, "MGL": 2, "alpha-factor": 1, "phi-factor": 1}


def _shares(model: str, size: int, factors: Mapping[int, Expression]) -> dict[int, Expression]:
    """For each multiplicity, the probability of one such event as a share of a member's total."""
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
) -> dict[tuple[str, ...], Expression]:
    """Each set of members, with the probability that just they fail. A factor with no level follows the one before."""
    if model not in FIRST_LEVEL:
        raise InputError(f"{model!r} is not a common-cause model. {suggest(model, FIRST_LEVEL)}")
    size = len(members)
    first = FIRST_LEVEL[model] or size
    levels = list(
        itertools.accumulate((level for level, _ in factors), lambda last, own: own or last + 1, initial=first - 1)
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
    if (count := sum(math.comb(size, level) for level in shares)) > MAX_EVENTS:
        raise InputError(f"The group expands to {count:,} events; the limit is {MAX_EVENTS:,}. Give fewer levels.")
    events = {level: apply("mul", share, total) for level, share in sorted(shares.items())}
    return {failing: events[level] for level in events for failing in itertools.combinations(members, level)}
