"""Checks of the arguments that the system and wear analyses share."""

from collections.abc import Collection, Sequence

import jax
import numpy as np

from robrel_jax import rules
from robrel_jax.arguments import as_floats, as_vector, keep, require
from robrel_jax.arrays import Array, Values
from robrel_jax.checks import MAX_TIMES, NON_NEGATIVE, PROBABILITY, Domain
from robrel_jax.errors import InputError, suggest, warn
from robrel_jax.labels import aligned
from robrel_jax.priors.sets import PriorSet, as_prior_set, broadcast
from robrel_jax.runtime import glue
from robrel_jax.runtime.tracers import is_traced
from robrel_jax.structure.blocks import from_failure_logic
from robrel_jax.structure.expressions import FaultTree
from robrel_jax.structure.gates import Gate
from robrel_jax.system.evidence import PriorTable, Tests, rising_mean

_FLAG = Domain("true or false", low=0, high=1, whole=True)


def logic_of(structure: Gate | str | FaultTree) -> Gate | str:
    """Gives the condition under which the system works, from a structure or from a fault tree."""
    if isinstance(structure, FaultTree):
        structure = from_failure_logic(structure.logic)
    if not isinstance(structure, Gate | str):
        raise InputError("structure must come from from_edges, series, parallel or their like, or be a fault tree.")
    return structure


def checked_times(times: Values) -> Array:
    """Checks the times at which a system is evaluated."""
    times = as_vector("times", times, NON_NEGATIVE)
    if not 0 < times.size <= MAX_TIMES:
        raise InputError(f"times has {times.size:,} entries; it needs from 1 to {MAX_TIMES:,}.")
    return times


def require_types(types: Sequence[str], priors: Collection[str], tests: Collection[str]) -> None:
    """Refuses priors or tests of an unknown type, and a type with no prior."""
    for label, given in (("priors", priors), ("tests", tests)):
        for name in given:
            if name not in types:
                raise InputError(f"{label} has the unknown type {name!r}. {suggest(name, types)}")
    if missing := [name for name in types if name not in priors]:
        raise InputError(f"priors has nothing for type {missing[0]!r}. Give each type a PriorSet.")


def checked_tests(name: str, tests: Tests | Values) -> Tests:
    """Checks the records of one type, and broadcasts their columns together."""
    tests = aligned(tests) if isinstance(tests, Tests) else Tests(as_vector(f"{name}.times", tests, NON_NEGATIVE))
    times = as_vector(f"{name}.times", tests.times, NON_NEGATIVE)
    failed = as_floats(f"{name}.failed", tests.failed, _FLAG)
    counts = as_floats(f"{name}.counts", tests.counts, NON_NEGATIVE)
    times, failed, counts = broadcast(times, failed, counts)
    upper = entry = None
    if tests.upper is not None:
        given = glue.asarray(tests.upper, dtype=float)
        upper = glue.where(failed > 0, broadcast(given, times)[0], times)
        upper = as_floats(f"{name}.upper", upper, NON_NEGATIVE)
        require(upper >= times, "A failure's upper time, ", upper, ", is before its time, ", times, ".")
    if tests.entry is not None:
        entry = broadcast(as_floats(f"{name}.entry", tests.entry, NON_NEGATIVE), times)[0]
        latest = times if upper is None else upper
        require(entry <= latest, "A unit's entry, ", entry, ", is after its time, ", latest, ".")
    return Tests(times, failed, counts, upper, entry)


def checked_prior(name: str, prior: PriorSet | PriorTable, times: Array) -> PriorSet | PriorTable:
    """Checks the prior set or table of one type, and gives it an entry for each time."""
    label = f"priors[{name!r}]"
    table = isinstance(prior, PriorTable)
    prior = aligned(prior)
    if isinstance(prior, PriorTable):
        starts = as_vector(f"{label}.times", prior.times, NON_NEGATIVE)
        ascending = glue.sort(starts)
        are_distinct = (ascending[1:] > ascending[:-1]).all()
        rule_for_times = f"{label}.times needs at least one time, and each time once."
        require(are_distinct & (starts.size > 0), rule_for_times)
        keep(rules.PRIOR_TABLE_HAS_BEGUN, (label, starts.min()), ("times", times))
        # In a table, a list of two numbers is a column of two rows.
        mean, strength = (
            np.asarray(v) if isinstance(v, list) and np.isscalar(v[0]) else v for v in (prior.mean, prior.strength)
        )
        times = starts
        prior = PriorSet(mean, strength)
    leaves, structure = jax.tree.flatten(as_prior_set(label, prior, PROBABILITY))
    if any(leaf.shape not in ((), times.shape) for leaf in leaves):
        raise InputError(f"{label} must hold single numbers, or one for each of the {times.size} times.")
    checked = jax.tree.unflatten(structure, [broadcast(leaf, np.empty(times.shape))[0] for leaf in leaves])
    if not is_traced(times, checked) and (message := rising_mean(name, times, checked.mean)):
        warn(message)
    return PriorTable(times, checked.mean, checked.strength) if table else checked
