"""Checks the arguments of the system analyses."""

from collections.abc import Iterable, Mapping
from typing import cast

import jax
import numpy as np

from robrel_jax.checks import MAX_TIMES, NON_NEGATIVE, PROBABILITY, Domain
from robrel_jax.errors import InputError, suggest, warn
from robrel_jax.labels import aligned
from robrel_jax.numerics.arrays import (
    Array,
    Numeric,
    Values,
    as_floats,
    as_vector,
    choose,
    is_traced,
    jitted,
    library_for,
    require,
)
from robrel_jax.numerics.bounds import Bounds, warn_unless_converged
from robrel_jax.numerics.stages import on_device
from robrel_jax.priors.sets import PriorSet, as_prior_set, broadcast
from robrel_jax.structure.blocks import from_failure_logic
from robrel_jax.structure.chain import Chain, factor
from robrel_jax.structure.expressions import FaultTree
from robrel_jax.structure.gates import Gate
from robrel_jax.structure.signature import MAX_CELLS, Signature
from robrel_jax.system import evidence
from robrel_jax.system.evidence import CENSORING, PriorTable, Tests, gather, rising_mean, stack_tests, step_times
from robrel_jax.system.kernels import SystemBounds, first_crossing, just_after, system_bounds

_FLAG = Domain("true or false", low=0, high=1, whole=True)


def signature(structure: Gate | str | FaultTree, types: Mapping[str, Iterable[str | int]]) -> Signature:
    """The exact survival signature of a structure or of a coherent fault tree, given each type's components.

    Beyond 4,000,000 cells it is kept in factors. It then serves every analysis, but has no `probability` table.

    Example:
        >>> import robrel_jax as rr
        >>> pumps = rr.system.k_out_of_n(2, "a", "b", "c")
        >>> types = {"tank": ["tank"], "pump": ["a", "b", "c"]}
        >>> rr.system.signature(rr.system.series("tank", pumps), types).probability
        array([[0., 0., 0., 0.],
               [0., 0., 1., 1.]])
    """
    if isinstance(structure, FaultTree):
        structure = from_failure_logic(structure.logic)
    if not isinstance(structure, Gate | str):
        raise InputError("structure must come from from_edges, series, parallel or their like, or be a fault tree.")
    return cast(Signature, factor(structure, types, MAX_CELLS))


def _checked_tests(name: str, tests: Tests | Values) -> Tests:
    tests = aligned(tests) if isinstance(tests, Tests) else Tests(as_vector(f"{name}.times", tests, NON_NEGATIVE))
    times = as_vector(f"{name}.times", tests.times, NON_NEGATIVE)
    failed = as_floats(f"{name}.failed", tests.failed, _FLAG)
    counts = as_floats(f"{name}.counts", tests.counts, NON_NEGATIVE)
    times, failed, counts = broadcast(times, failed, counts)
    if tests.upper is None:
        return Tests(times, failed, counts)
    given = tests.upper if is_traced(tests.upper) else np.asarray(tests.upper, dtype=float)
    upper = library_for(failed, given, times).where(failed > 0, broadcast(given, times)[0], times)
    upper = as_floats(f"{name}.upper", upper, NON_NEGATIVE)
    require(upper >= times, "A failure's upper time, {}, is before its time, {}.", upper, times)
    return Tests(times, failed, counts, upper)


def _checked_prior(name: str, prior: PriorSet | PriorTable, times: Array) -> PriorSet | PriorTable:
    label, table = f"priors[{name!r}]", isinstance(prior, PriorTable)
    prior = aligned(prior)
    if isinstance(prior, PriorTable):
        starts = as_vector(f"{label}.times", prior.times, NON_NEGATIVE)
        if not starts.size or (not is_traced(starts) and np.unique(starts).size < starts.size):
            raise InputError(f"{label}.times needs at least one time, and each time once.")
        require(
            times >= starts.min(), "A prior table starts at time {}, so it says nothing of {}.", starts.min(), times
        )
        # In a table, a list of two numbers is a column of two rows.
        mean, strength = (
            np.asarray(v) if isinstance(v, list) and np.isscalar(v[0]) else v for v in (prior.mean, prior.strength)
        )
        times, prior = starts, PriorSet(mean, strength)
    leaves, structure = jax.tree.flatten(as_prior_set(label, prior, PROBABILITY))
    if any(leaf.shape not in ((), times.shape) for leaf in leaves):
        raise InputError(f"{label} must hold single numbers, or one for each of the {times.size} times.")
    checked = jax.tree.unflatten(structure, [broadcast(leaf, np.empty(times.shape))[0] for leaf in leaves])
    if not is_traced(times, checked) and (message := rising_mean(name, times, checked.mean)):
        warn(message)
    return PriorTable(times, checked.mean, checked.strength) if table else checked


def _checked(
    signature: Signature,
    times: Array,
    priors: Mapping[str, PriorSet | PriorTable],
    tests: Mapping[str, Tests | Values],
    independent: bool,
) -> tuple[list[PriorSet | PriorTable], Tests]:
    if not isinstance(signature, Signature | Chain):
        raise InputError("The first argument must be a Signature; make one with rr.system.signature.")
    for label, given in (("priors", priors), ("tests", tests)):
        for name in given:
            if name not in signature.types:
                raise InputError(f"{label} has the unknown type {name!r}. {suggest(name, signature.types)}")
    if missing := [name for name in signature.types if name not in priors]:
        raise InputError(f"priors has nothing for type {missing[0]!r}. Give each type a PriorSet.")
    records = [_checked_tests(f"tests[{name!r}]", tests.get(name, [])) for name in signature.types]
    evidence.require_exact_times(records, independent)
    return [_checked_prior(name, priors[name], times) for name in signature.types], stack_tests(records)


@jitted("independent")
def _bounds(
    signature: Signature, times: Array, priors: list[PriorSet | PriorTable], tests: Tests, independent: bool
) -> SystemBounds:
    return system_bounds(signature, gather(times, priors, tests, independent), independent).bounds


def reliability(
    signature: Signature,
    times: Numeric,
    priors: Mapping[str, PriorSet | PriorTable],
    tests: Mapping[str, Tests | Numeric] | None = None,
    *,
    censoring: str = "worst-case",
) -> SystemBounds:
    """Bounds on the probability that a new system outlives each time. With no `tests` they are the prior bounds.

    Args:
        signature: the system's survival signature.
        times: in any order.
        priors: for each type, a set of Beta priors on the probability of still working: a PriorSet of numbers or
            of one value for each time, or a PriorTable.
        tests: for any of the types, a list of lifetimes, or Tests with censored or grouped records.
        censoring: "worst-case" bounds whatever became of the censored units. "independent" takes censoring to be
            non-informative and is narrower, but approximate.
    """
    times, priors = aligned((times, priors))
    times = as_vector("times", times, NON_NEGATIVE)
    if not 0 < times.size <= MAX_TIMES:
        raise InputError(f"times has {times.size:,} entries; it needs from 1 to {MAX_TIMES:,}.")
    independent = choose("censoring", censoring, CENSORING) == "independent"
    return warn_unless_converged(
        _bounds(signature, times, *_checked(signature, times, priors, tests or {}, independent), independent)
    )


def time_to_reliability(
    signature: Signature,
    level: Numeric,
    priors: Mapping[str, PriorSet | PriorTable],
    tests: Mapping[str, Tests | Numeric] | None = None,
    *,
    censoring: str = "worst-case",
) -> Bounds:
    """Bounds on the first time at which reliability is at or below `level`; infinite where it never need be.

    The answer does not depend on any grid of times. A prior that varies in time must be a PriorTable from time 0.
    """
    level = as_floats("level", level, PROBABILITY)
    independent = choose("censoring", censoring, CENSORING) == "independent"
    checked, records = _checked(signature, np.zeros(1), priors, tests or {}, independent)
    steps = step_times(checked, records)
    curves = _bounds(signature, just_after(steps), checked, records, independent)
    return warn_unless_converged(on_device(first_crossing(steps, curves.reliability, level)))
