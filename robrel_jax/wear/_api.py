"""Checks the arguments of the wear analyses."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import field, replace

import numpy as np

from robrel_jax import rules
from robrel_jax.arguments import as_scalar, as_vector, choose, keep
from robrel_jax.arrays import Array, Numeric, Values, pytree
from robrel_jax.bounds import Bounds, warn_unless_converged
from robrel_jax.checks import FRACTION, NON_NEGATIVE, POSITIVE, Domain
from robrel_jax.errors import InputError, suggest
from robrel_jax.guards import guarded
from robrel_jax.priors.sets import Interval, PriorSet, as_interval
from robrel_jax.runtime import glue
from robrel_jax.runtime.stages import run_model, solving_model
from robrel_jax.runtime.tracers import on_device
from robrel_jax.structure.expressions import FaultTree
from robrel_jax.structure.gates import Gate
from robrel_jax.system import evidence
from robrel_jax.system.arguments import checked_prior, checked_tests, checked_times, logic_of, require_types
from robrel_jax.system.evidence import CENSORING, Tests
from robrel_jax.wear import kernels
from robrel_jax.wear.criteria import Costs
from robrel_jax.wear.form import Layout, is_down, layout_of
from robrel_jax.wear.model import WHEN, Prior, Running, Settings, System, settings_for
from robrel_jax.wear.records import Records, records_of, require_lives
from robrel_jax.wear.replacement import Replacement
from robrel_jax.wear.weibull import SHAPE, Weibull

Structure = Gate | str | FaultTree
Types = Mapping[str, Collection[str | int]]


@pytree
class State:
    """A system that has run until `now`. `failed` gives the time at which each lost component failed.

    An infinite time stands for a component that works, so that one State can hold a whole fleet for vmap.
    """

    now: Numeric
    failed: Mapping[str, Numeric] = field(default_factory=dict)


@pytree
class WearBounds:
    """Holds the bounds, each conditional on the state if there is one. What was not asked for is None.

    `argmin` and `argmax` hold the numbers of each type's prior, in the order of the types.

    Attributes:
        reliability, unreliability: that the system outlives each time, and that it does not.
        time_to_reliability: the first time at which reliability is at or below each level.
        remaining_life: the same, counted from now.
        mean_life, b10_life, shape: of a new unit, by the name of each Weibull type.
        spare_gain: what a like unit beside each component adds to reliability, as [time, component].
        replacement: `cost_rate` and `saving` at each time, `run_to_failure_cost_rate`, `best_age`, `best_cost_rate` and
            `best_saving`.
    """

    reliability: Bounds
    unreliability: Bounds
    time_to_reliability: Bounds | None
    remaining_life: Bounds | None
    mean_life: dict[str, Bounds]
    b10_life: dict[str, Bounds]
    shape: dict[str, Bounds]
    spare_gain: Bounds | None
    replacement: Replacement | None


def _span(name: str, value: object, domain: Domain) -> Interval | Array:
    """Checks one number, or an Interval of two."""
    if isinstance(value, list | tuple):
        raise InputError(f"{name} is a list. Write Interval(lower, upper) for a range.")
    if not isinstance(value, Interval):
        return as_scalar(name, value, domain)
    ends = as_interval(name, value, domain)
    return Interval(as_scalar(name, ends.lower), as_scalar(name, ends.upper))


def _weibull(name: str, prior: Weibull) -> Weibull:
    shape: PriorSet | Interval | Array
    if isinstance(prior.shape, PriorSet):
        shape_mean = _span(f"{name}.shape.mean", prior.shape.mean, SHAPE)
        shape = PriorSet(shape_mean, _span(f"{name}.shape.strength", prior.shape.strength, POSITIVE))
    else:
        shape = _span(f"{name}.shape", prior.shape, SHAPE)
    mean_life = _span(f"{name}.mean_life", prior.mean_life, POSITIVE)
    return Weibull(mean_life, _span(f"{name}.strength", prior.strength, POSITIVE), shape)


def _type(name: str, prior: Prior, given: Tests | Values, independent: bool) -> tuple[Prior, Records | Tests]:
    tests = checked_tests(f"tests[{name!r}]", given)
    if isinstance(prior, Weibull):
        require_lives(f"tests[{name!r}]", tests)
        return _weibull(f"priors[{name!r}]", prior), records_of(tests)
    evidence.require_exact_times([tests], independent)
    evidence.refuse_late_entry(name, tests)
    return checked_prior(name, prior, np.zeros(1)), replace(tests, entry=None)


def _running(state: State, layout: Layout) -> Running:
    if not isinstance(state, State):
        raise InputError(f"state must be a State(now=…, failed=…), not {type(state).__name__}.")
    now = as_scalar("state.now", state.now, NON_NEGATIVE)
    given = {str(name): age for name, age in state.failed.items()}
    for name in (name for name in given if name not in layout.components):
        raise InputError(f"state.failed has {name!r}, which is not a component. {suggest(name, layout.components)}")
    times = [as_scalar(f"state.failed[{name!r}]", given.get(name, np.inf), WHEN) for name in layout.components]
    for name, age in zip(layout.components, times, strict=True):
        keep(rules.FAILED_BY_NOW, (f"state.failed[{name!r}]", age), ("state.now", now))
    failed = glue.stack(times)
    keep(rules.SYSTEM_IS_UP, ("state.failed", is_down(layout, failed[:, None] < np.inf)))
    return Running(now, failed)


def _systems(
    designs: Sequence[tuple[Structure, Types]],
    priors: Mapping[str, Prior],
    tests: Mapping[str, Tests | Values],
    independent: bool,
) -> list[System]:
    layouts = [layout_of(logic_of(structure), types) for structure, types in designs]
    names = list(dict.fromkeys(name for layout in layouts for name in layout.types))
    require_types(names, priors, tests)
    types = {name: _type(name, priors[name], tests.get(name, []), independent) for name in names}
    return [
        System(layout, [types[name][0] for name in layout.types], [types[name][1] for name in layout.types], None)
        for layout in layouts
    ]


def _analysed(
    system: System, times: Array, levels: Array, costs: Costs | None, spares: bool, settings: Settings
) -> WearBounds:
    analysis = kernels.Analysis(system, settings, is_monotone=not spares and costs is None)
    curve = analysis.curve(times)
    ahead = analysis.remaining_life(levels) if levels.size else None
    lifetimes = {system.layout.types[index]: lifetime for index, lifetime in analysis.lifetimes().items()}
    return WearBounds(
        curve.reliability,
        curve.unreliability,
        ahead and analysis.from_new(ahead),
        ahead,
        {name: lifetime.mean_life for name, lifetime in lifetimes.items()},
        {name: lifetime.b10_life for name, lifetime in lifetimes.items()},
        {name: lifetime.shape for name, lifetime in lifetimes.items()},
        analysis.spares(times)[0] if spares else None,
        analysis.replacement(costs, times) if costs else None,
    )


@guarded
def analyse(
    structure: Structure,
    types: Types,
    times: Values,
    priors: Mapping[str, Prior],
    tests: Mapping[str, Tests | Values] | None = None,
    *,
    state: State | None = None,
    levels: Values = (),
    spares: bool = False,
    costs: Costs | None = None,
    censoring: str = "worst-case",
) -> WearBounds:
    """Bounds the life of a system that wears out, and what spares and replacement would gain.

    Args:
        structure, types: as for `rr.system.signature`.
        times: ages of the system, in any order.
        priors: for each type a Weibull, or for a nonparametric one a PriorSet of numbers or a PriorTable from time 0.
        tests: for any of the types, a list of lifetimes or `rr.system.Tests`.
        state: of a running system. Its components count as data.
        levels: reliabilities, for the times at which they are reached.
        spares: whether to bound `spare_gain`. The components are in the order in which `types` lists them.
        costs: of replacing the system.
        censoring: of the nonparametric types, as for `rr.system.reliability`.

    Example:
        >>> import robrel_jax as rr
        >>> prior = rr.wear.Weibull(mean_life=rr.Interval(9, 11), strength=rr.Interval(2, 5), shape=2)
        >>> units, state = ["a", "b", "c"], rr.wear.State(now=2, failed={"a": 1, "b": 2})
        >>> result = rr.wear.analyse(rr.system.parallel(*units), {"unit": units}, [15], {"unit": prior}, state=state)
        >>> print(f"{result.unreliability.lower[0]:.3f} {result.unreliability.upper[0]:.3f}")
        0.864 0.971
    """
    independent = choose("censoring", censoring, CENSORING) == "independent"
    (system,) = _systems([(structure, types)], priors, tests or {}, independent)
    system = system if state is None else replace(system, state=_running(state, system.layout))
    if costs is not None:
        if not isinstance(costs, Costs):
            raise InputError(f"costs must be Costs(planned=…, failure=…), not {type(costs).__name__}.")
        costs = Costs(*(as_scalar(f"costs.{name}", cost, POSITIVE) for name, cost in vars(costs).items()))
    times = checked_times(times)
    levels = as_vector("levels", levels, FRACTION)
    with solving_model():
        settings = settings_for(system, kernels.units_for(system, bool(spares)), independent)
    result = run_model(_analysed, system, times, levels, costs, spares=bool(spares), settings=settings)
    return warn_unless_converged(on_device(result))


@guarded
def difference(
    first: tuple[Structure, Types],
    second: tuple[Structure, Types],
    times: Values,
    priors: Mapping[str, Prior],
    tests: Mapping[str, Tests | Values] | None = None,
    *,
    censoring: str = "worst-case",
) -> Bounds:
    """Bounds the reliability of one new system less that of another, under one and the same prior.

    Each system is a structure and its types. `priors` and `tests` serve both, as in `analyse`. `argmin` and `argmax`
    hold the first's types, and then the others of the second.

    Example:
        >>> import robrel_jax as rr
        >>> prior = rr.wear.Weibull(mean_life=rr.Interval(5, 20), strength=3, shape=2)
        >>> two, one = (rr.system.parallel("a", "b"), {"pump": ["a", "b"]}), ("a", {"pump": ["a"]})
        >>> bool(rr.wear.difference(two, one, [6], {"pump": prior}).lower[0] > 0)
        True
    """
    if not all(isinstance(design, tuple | list) and len(design) == 2 for design in (first, second)):
        raise InputError("Each of the two systems must be a pair: its structure, and its types.")
    independent = choose("censoring", censoring, CENSORING) == "independent"
    systems = _systems([first, second], priors, tests or {}, independent)
    with solving_model():
        settings = kernels.shared_settings(systems, independent)
    result = run_model(kernels.difference, systems, checked_times(times), settings=settings)
    return warn_unless_converged(on_device(result))
