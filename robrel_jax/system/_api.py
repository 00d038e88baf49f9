"""Checks the arguments of the system analyses."""

from collections.abc import Iterable, Mapping
from typing import cast

import numpy as np

from robrel_jax.arguments import as_floats, choose
from robrel_jax.arrays import Array, Numeric, Values
from robrel_jax.bounds import Bounds, warn_unless_converged
from robrel_jax.checks import PROBABILITY
from robrel_jax.errors import InputError
from robrel_jax.guards import guarded
from robrel_jax.labels import aligned
from robrel_jax.priors.sets import PriorSet
from robrel_jax.runtime.stages import jitted
from robrel_jax.runtime.tracers import on_device
from robrel_jax.structure.chain import Chain, factor
from robrel_jax.structure.expressions import FaultTree
from robrel_jax.structure.gates import Gate
from robrel_jax.structure.signature import MAX_CELLS, Signature
from robrel_jax.system import evidence
from robrel_jax.system.arguments import checked_prior, checked_tests, checked_times, logic_of, require_types
from robrel_jax.system.evidence import CENSORING, PriorTable, Tests, gather, stack_tests, step_times
from robrel_jax.system.kernels import SystemBounds, first_crossing, just_after, system_bounds


def signature(structure: Gate | str | FaultTree, types: Mapping[str, Iterable[str | int]]) -> Signature:
    """Gives the exact survival signature of a structure or of a coherent fault tree, given each type's components.

    Beyond 4,000,000 cells it is kept in factors. It then serves every analysis, but has no `probability` table.

    Example:
        >>> import robrel_jax as rr
        >>> pumps = rr.system.k_out_of_n(2, "a", "b", "c")
        >>> types = {"tank": ["tank"], "pump": ["a", "b", "c"]}
        >>> rr.system.signature(rr.system.series("tank", pumps), types).probability
        array([[0., 0., 0., 0.],
               [0., 0., 1., 1.]])
    """
    return cast(Signature, factor(logic_of(structure), types, MAX_CELLS))


def _checked(
    signature: Signature,
    times: Array,
    priors: Mapping[str, PriorSet | PriorTable],
    tests: Mapping[str, Tests | Values],
    independent: bool,
) -> tuple[list[PriorSet | PriorTable], Tests]:
    if not isinstance(signature, Signature | Chain):
        raise InputError("The first argument must be a Signature; make one with rr.system.signature.")
    require_types(signature.types, priors, tests)
    records = [checked_tests(f"tests[{name!r}]", tests.get(name, [])) for name in signature.types]
    evidence.require_exact_times(records, independent)
    for name, of_type in zip(signature.types, records, strict=True):
        evidence.refuse_late_entry(name, of_type)
    return [checked_prior(name, priors[name], times) for name in signature.types], stack_tests(records)


@jitted("independent")
def _bounds(
    signature: Signature, times: Array, priors: list[PriorSet | PriorTable], tests: Tests, independent: bool
) -> SystemBounds:
    return system_bounds(signature, gather(times, priors, tests, independent), independent).bounds


@guarded
def reliability(
    signature: Signature,
    times: Numeric,
    priors: Mapping[str, PriorSet | PriorTable],
    tests: Mapping[str, Tests | Numeric] | None = None,
    *,
    censoring: str = "worst-case",
) -> SystemBounds:
    """Gives bounds on the probability that a new system outlives each time.

    With no `tests` they are the prior bounds.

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
    times = checked_times(times)
    independent = choose("censoring", censoring, CENSORING) == "independent"
    return warn_unless_converged(
        _bounds(signature, times, *_checked(signature, times, priors, tests or {}, independent), independent)
    )


@guarded
def time_to_reliability(
    signature: Signature,
    level: Numeric,
    priors: Mapping[str, PriorSet | PriorTable],
    tests: Mapping[str, Tests | Numeric] | None = None,
    *,
    censoring: str = "worst-case",
) -> Bounds:
    """Gives bounds on the first time at which reliability is at or below `level`; infinite where it never need be.

    The answer does not depend on any grid of times. A prior that varies in time must be a PriorTable from time 0.
    """
    level = as_floats("level", level, PROBABILITY)
    independent = choose("censoring", censoring, CENSORING) == "independent"
    checked, records = _checked(signature, np.zeros(1), priors, tests or {}, independent)
    steps = step_times(checked, records)
    curves = _bounds(signature, just_after(steps), checked, records, independent)
    return warn_unless_converged(on_device(first_crossing(steps, curves.reliability, level)))
