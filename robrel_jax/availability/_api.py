"""Checks the arguments of an availability analysis."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import jax

from robrel_jax import rules
from robrel_jax.arguments import as_scalar, as_vector, choose, keep
from robrel_jax.arrays import Numeric, Values
from robrel_jax.availability.kernels import AvailabilityBounds, availability_bounds
from robrel_jax.availability.model import MAX_TIMES, RATES, Component, Group, arrange
from robrel_jax.availability.review import CREWS, REPAIR_RATE, review
from robrel_jax.bounds import Bounds, exact_if_tight, warn_unless_converged
from robrel_jax.checks import FRACTION, NON_NEGATIVE, Domain
from robrel_jax.conjugate.arguments import checked_counts, checked_rate
from robrel_jax.conjugate.records import Records, as_records
from robrel_jax.errors import InputError, located
from robrel_jax.guards import guarded, voided
from robrel_jax.labels import aligned
from robrel_jax.priors.sets import Interval, as_interval
from robrel_jax.runtime import glue
from robrel_jax.runtime.tracers import is_traced, on_device
from robrel_jax.structure.ccf import TESTING
from robrel_jax.structure.expressions import FaultTree
from robrel_jax.structure.gates import Gate
from robrel_jax.system.arguments import logic_of

Named = TypeVar("Named", Component, Group)


def _rate(path: str, given: object, domain: Domain = NON_NEGATIVE) -> Interval | Records:
    """Checks one rate, which is a number, an Interval or Records."""
    with located(path):
        if given is None:
            raise InputError("It is missing. Give a number, an Interval or Records.")
        records = as_records(given)
        if records is None:
            rate: Interval | Records = as_interval("it", given, domain)
        else:
            rate = Records(*checked_rate(records.count, records.time, records.prior, "count", "time"))
        if any(leaf.ndim for leaf in jax.tree.leaves(rate)):
            raise InputError("It takes single numbers. Write Interval(lower, upper) for a range, or use jax.vmap.")
        if isinstance(rate, Records) and domain.strict:
            keep(rules.IS_EVER_MENDED, ("count", rate.count), rate.prior.mean.lower, rate.prior.strength.lower)
    return rate


def _by_name(key: str, items: object, sort: type[Named]) -> dict[str, Named]:
    if not isinstance(items, list | tuple) or not all(isinstance(item, sort) for item in items):
        raise InputError(f"{key} must be a list of {sort.__name__}s.")
    named: dict[str, Named] = {}
    for item in items:
        if str(item.name) in named:
            raise InputError(f"{key} has two entries named {item.name!r}. Rename one.")
        named[str(item.name)] = item
    return named


def _components(components: Sequence[Component]) -> dict[str, Component]:
    """Checks the components. Members that are given one object have one total, even while it is being traced."""
    totals: dict[int, Interval | Records] = {}
    checked = {}
    for name, component in _by_name("components", components, Component).items():
        if id(component.failure_rate) not in totals:
            totals[id(component.failure_rate)] = _rate(f"components.{name}.failure_rate", component.failure_rate)
        repair = _rate(f"components.{name}.repair_rate", component.repair_rate, REPAIR_RATE)
        checked[name] = Component(name, totals[id(component.failure_rate)], repair)
    return checked


def _group(name: str, group: Group) -> Group:
    path = f"groups.{name}"
    if not isinstance(group.members, tuple):
        raise InputError(f"{path}.members must be a list of names.")
    members = list(map(str, group.members))
    testing = choose(f"{path}.testing", group.testing, TESTING)
    if group.rate is not None and group.counts is None and group.prior is None:
        return Group(name, members, _rate(f"{path}.rate", group.rate), testing=testing)
    if group.rate is not None or group.counts is None or group.prior is None:
        raise InputError(f"{path} needs a rate, or else counts and a prior.")
    with located(path):
        counts, prior = checked_counts(*aligned((group.counts, group.prior)))
        if counts.size != len(members):
            raise InputError(f"counts has {counts.size} entries; it needs {len(members)}, one for each member.")
    return Group(name, members, None, counts, prior, testing)


@guarded
def analyse(
    structure: Gate | str | FaultTree,
    components: Sequence[Component],
    *,
    groups: Sequence[Group] = (),
    crews: int | None = None,
    times: Values = (),
    rates: str = "posterior",
    level: Numeric = 0.95,
) -> AvailabilityBounds:
    """Bounds how long and how often a repaired system is down, while each rate may vary within its interval.

    Args:
        structure: from `rr.system.from_edges`, `series`, `parallel` or their like, or a coherent fault tree.
        components: in the crews' order of precedence.
        groups: the common causes.
        crews: how many components are mended at once; by default all.
        times: at which to bound the unavailability and the unreliability too.
        rates: how Records and alpha factors enter. With "posterior" such a rate is constant and unknown, and each
            figure is a posterior mean. With "mean" or "credible", that interval of the rate stands for it.
        level: of the credible intervals.

    Example:
        >>> import robrel_jax as rr
        >>> lines = [rr.availability.Component(name, rr.Interval(0.32, 0.37), rr.Interval(730, 1460)) for name in "AB"]
        >>> towers = rr.availability.Group("towers", ["A", "B"], rr.Interval(0.19, 0.24))
        >>> found = rr.availability.analyse(rr.system.parallel("A", "B"), lines, groups=[towers])
        >>> print(f"{found.unavailability.lower:.5e} {found.unavailability.upper:.5e}")
        6.51265e-05 1.64696e-04
    """
    structure = logic_of(structure)
    if is_traced(crews):
        raise InputError("crews shapes the chain, so it must be a plain number under jit and vmap.")
    times = as_vector("times", times, NON_NEGATIVE)
    if times.size > MAX_TIMES:
        raise InputError(f"times has {times.size:,} points; the limit is {MAX_TIMES:,}.")
    checked_components = _components(components)
    sets = {name: _group(name, group) for name, group in _by_name("groups", groups, Group).items()}
    model = arrange(
        Gate("and", (structure,)),
        checked_components,
        sets,
        None if crews is None else int(as_scalar("crews", crews, CREWS)),
        choose("rates", rates, RATES),
        as_scalar("level", level, FRACTION),
    )
    numbers = jax.tree.map(lambda leaf: glue.asarray(leaf, float), model.numbers)
    solution = availability_bounds(model.form, numbers, times)
    bounds = replace(solution.bounds, rate_names=tuple(map(str, model.names)))
    if is_traced(bounds):
        return voided(bounds, solution.mends_every_component(model.form))
    review(model, solution)
    tight: AvailabilityBounds = jax.tree.map(exact_if_tight, bounds, is_leaf=lambda part: isinstance(part, Bounds))
    return on_device(warn_unless_converged(tight))
