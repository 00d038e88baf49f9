"""Bounds on sums of terms of both signs, with the priors that attain them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from robrel_jax.arrays import entry
from robrel_jax.bounds import method_given
from robrel_jax.fault_tree.difference import Either
from robrel_jax.fault_tree.program import compile_events
from robrel_jax.plant.means import Attained, Means, mean_bounds
from robrel_jax.plant.priors import rows_of
from robrel_jax.plant.targets import Planned, Term, plan
from robrel_jax.structure.expressions import DISTRIBUTIONS, Expression, beneath
from robrel_jax.structure.gates import Gate, variables


class Signed(NamedTuple):
    """Holds a difference at its lower side and at its upper."""

    values: np.ndarray
    errors: np.ndarray
    method: str
    converged: bool
    priors: Callable[[], tuple[dict[str, float], ...]]


def _prior(planned: Planned, attained: Attained) -> Iterator[tuple[str, float]]:
    """Names a prior by the keys of a model file. A band's edge runs from 0 for its lower to 1 for its upper."""
    first_alpha = np.argmax(rows_of(planned.targets.program, "alpha-set"))
    for source in (planned.compiled.sources[place] for place in planned.compiled.loose):
        place, parts = planned.places[source], source.arguments
        edge = float(attained.edges[place])
        strength = float(attained.strengths[place])
        if source.op == "alpha-set":
            if parts[0].value == 2:
                path = (parts[3].name or "").removesuffix(".counts.0")
                size = sum((part.name or "").startswith(f"{path}.counts.") for part in parts)
                yield from (
                    (f"{path}.prior.mean.{i}", float(attained.alphas[place - first_alpha, i])) for i in range(size)
                )
                yield f"{path}.prior.strength", strength
        elif source.op in DISTRIBUTIONS:
            paths = (node.name for node in beneath(parts) if node.op == "number" and node.name)
            yield f"the band's edge of {source.path or next(paths, '').rsplit('.', 2)[0]}", edge
        else:
            path = (parts[0].name or "").removesuffix(".0")
            yield path, parts[0].value * (1 - edge) + parts[1].value * edge
            if source.op != "interval":
                yield f"{path.removesuffix('.mean')}.strength", strength


def _priors(planned: Planned, attained: Attained) -> tuple[dict[str, float], ...]:
    return tuple(dict(_prior(planned, entry(attained, side))) for side in range(2))


def _means(planned: Planned, seed: int) -> Means:
    values = np.array([node.value for node in planned.compiled.numbers], dtype=float)
    return mean_bounds(
        planned.targets, values, [(i, True) for i in range(len(planned.targets.methods))], None, np.asarray(seed)
    )


def _searched(planned: Planned, seed: int) -> list[Signed]:
    means = _means(planned, seed)
    return [
        Signed(
            np.asarray(means.values[i]),
            np.asarray(means.errors[i]),
            method,
            bool(means.converged[i].all()),
            partial(_priors, planned, entry(means.priors, i)),
        )
        for i, method in enumerate(planned.targets.methods)
    ]


def _branched(planned: Planned, either: Either, seed: int) -> list[Signed]:
    """Bounds the difference of two formulas by branch and bound.

    The plan is of a formula that rises with every event, so its two priors give the ends of each event's mean.
    """
    means = _means(planned, seed)
    count = len(planned.events)
    outer, attained, corners = either.extremes(means.ranges[:count])
    ends = entry(means.priors, 0)
    sides = np.zeros((2, len(means.swings)), dtype=int)
    for event, used in enumerate(planned.compiled.uses[:count]):
        sides[:, [planned.places[source] for source in used]] = corners[:, event, None]
    at_corners = ends._replace(
        **{name: np.take_along_axis(getattr(ends, name), sides, 0) for name in ("edges", "strengths")}
    )
    gaps = np.abs(outer - attained)
    return [Signed(outer, gaps, method_given("outer", gaps.max()), True, partial(_priors, planned, at_corners))]


def differences_of(
    sums: Sequence[Sequence[Term]],
    events: Mapping[str, Expression],
    initiators: Sequence[Expression],
    draws: int | None,
    seed: int,
) -> Callable[[], list[Signed]]:
    """Gives a function that bounds each sum of signed terms.

    Two formulas of independent events have bounds that are sure to hold. Anything else is searched as a plant is.
    """
    names = variables(Gate("or", tuple(term.logic for terms in sums for term in terms)))
    program = compile_events([events[name] for name in names], None).program
    plain = [term[1:] for terms in sums for term in terms]
    multilinear = program.independent and program.rigorous and not program.time_order
    if multilinear and plain == [(None, None, 1.0), (None, None, -1.0)]:
        planned = plan([[Term(Gate("or", tuple(names)))]], events, [], None, draws)
        return partial(_branched, planned, Either(sums[0][0].logic, sums[0][1].logic, planned.events), seed)
    return partial(_searched, plan(sums, events, initiators, None, draws), seed)
