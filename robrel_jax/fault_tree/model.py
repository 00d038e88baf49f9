"""A tree and its events, checked and made ready for the kernel, and what its result shows to be wrong."""

import math
from collections.abc import Callable, Mapping, Sequence, Sized
from dataclasses import replace
from typing import NamedTuple, cast
from weakref import WeakKeyDictionary

import jax
import numpy as np

from robrel_jax import rules
from robrel_jax.arguments import as_scalar, keep
from robrel_jax.arrays import Array, Flag, Numeric, T
from robrel_jax.checks import AT_LEAST_ONE, DRAWS, NON_NEGATIVE, PROBABILITY, Domain, shown
from robrel_jax.conjugate.arguments import checked_probability
from robrel_jax.conjugate.records import as_records
from robrel_jax.errors import InputError, listing, suggest, warn
from robrel_jax.fault_tree.cycle import MOST_CLOCKS, MOST_TESTS
from robrel_jax.fault_tree.effort import Search, effort_for, tries_every_corner, worth_in_draws
from robrel_jax.fault_tree.inputs import Validity
from robrel_jax.fault_tree.kernels import MOST_DEFAULT_DRAWS, FaultTreeBounds, default_draws
from robrel_jax.fault_tree.program import Compiled, compile_events
from robrel_jax.fault_tree.sampling import DrawPlan
from robrel_jax.guards import P, guarded, nan_unless
from robrel_jax.priors.sets import Interval, PriorSet, as_interval
from robrel_jax.runtime.stages import runs_in_stages
from robrel_jax.runtime.tracers import is_traced
from robrel_jax.structure.blocks import to_failure_logic
from robrel_jax.structure.expressions import SETS, Expression, FaultTree, apply, described, number
from robrel_jax.structure.gates import Gate, is_coherent
from robrel_jax.structure.schedule import Schedule, schedule, schedule_of_differences

KOLMOGOROV = Domain("a Kolmogorov distance from 0 to 0.95", low=0, high=0.95)
ERROR_FACTOR = Domain("a finite number above 1", low=1, strict=True)
Event = Numeric | Interval | PriorSet | Expression
FEW_DRAWS = 1000
_SCHEDULES: WeakKeyDictionary[FaultTree, dict[float, Schedule]] = WeakKeyDictionary()


class Prepared(NamedTuple):
    """Holds a tree with all that is settled before its numbers are traced."""

    tree: FaultTree
    schedule: Schedule
    compiled: Compiled
    plan: DrawPlan
    search: Search


def checked_number(name: str, value: Numeric, domain: Domain) -> Expression:
    """Checks one number, and makes it an expression."""
    return number(as_scalar(name, value, domain))


def checked_power(power: Numeric | None, kolmogorov: Numeric | None) -> Expression | None:
    """Gives the power of a band, which may be stated by its Kolmogorov distance, or None for no band."""
    if power is not None and kolmogorov is not None:
        raise InputError("Give a band by its power or by its kolmogorov distance, not both.")
    if kolmogorov is not None:
        return apply("kolmogorov-power", checked_number("kolmogorov", kolmogorov, KOLMOGOROV))
    return None if power is None else checked_number("power", power, AT_LEAST_ONE)


def checked_data(failures: Numeric, demands: Numeric) -> tuple[Expression, Expression]:
    """Checks the failures and the demands of one event."""
    data = checked_number("failures", failures, NON_NEGATIVE), checked_number("demands", demands, NON_NEGATIVE)
    keep(rules.FAILURES_WITHIN_DEMANDS, ("failures", data[0].value), ("demands", data[1].value))
    return data


def _voided(root: Expression, was_valid: Flag) -> Expression:
    """Makes its traced numbers NaN if they were not valid, so that an analysis which is given it finds them."""

    def void(node: Expression) -> Expression:
        if node.op == "number":
            return replace(node, value=nan_unless(was_valid, node.value)) if is_traced(node.value) else node
        # A rate that was made earlier may be shared, and must stay the same object.
        if node.op == "gamma-set" and node is not root:
            return node
        return replace(node, arguments=tuple(map(void, node.arguments)), power=node.power and void(node.power))

    return void(root)


def guarded_expression(maker: Callable[P, Expression]) -> Callable[P, Expression]:
    """Decorates a function that makes an event, so that the event is NaN if a check of traced input fails."""
    return guarded(maker, _voided)


@guarded_expression
def conjugate(prior: PriorSet, *, failures: Numeric = 0, demands: Numeric = 0) -> Expression:
    """Makes an event with a set of Beta priors, and its own demand data."""
    data = checked_data(failures, demands)
    _, _, prior = checked_probability(data[0].value, data[1].value, prior)
    return apply("beta-set", *(checked_number("prior", end, NON_NEGATIVE) for end in jax.tree.leaves(prior)), *data)


def checked_event(name: str, event: Event) -> Expression:
    """Turns whatever a user may give for a basic event into an expression."""
    if isinstance(event, PriorSet):
        return conjugate(event)
    if isinstance(event, Interval):
        ends = as_interval(name, event, PROBABILITY)
        return apply(
            "interval", checked_number(name, ends.lower, PROBABILITY), checked_number(name, ends.upper, PROBABILITY)
        )
    if as_records(event):
        raise InputError(f"{name} is a rate with no time. Pass it through rr.plant.from_rate.")
    return event if isinstance(event, Expression) else checked_number(name, event, PROBABILITY)


def checked_tree(tree: object) -> FaultTree:
    """Takes a fault tree, or a system's structure, whose basic events are then the failures of its components."""
    if isinstance(tree, Gate):
        return FaultTree("system_fails", to_failure_logic(tree), {})
    if not isinstance(tree, FaultTree):
        raise InputError(
            "tree must come from rr.fault_tree.from_gates or rr.read_open_psa, or be a system's structure."
        )
    return tree


def schedule_of(tree: FaultTree, draws: float) -> Schedule:
    """Gives the tree's schedule for so many draws, which is kept for as long as the tree is."""
    known = _SCHEDULES.setdefault(tree, {})
    if draws not in known:
        known[draws] = schedule(tree.logic, tree.events, draws)
    return known[draws]


def in_order(tree: FaultTree, events: Mapping[str, T], known: Mapping[str, T]) -> list[T]:
    """Lists the values of the tree's events in its order. A missing event is an error, and so is one that it lacks."""
    used = set(tree.events)
    given = {**known, **events}
    if missing := [name for name in tree.events if name not in given]:
        hint = suggest(missing[0], spare) if (spare := set(events) - used) else "Give each under events."
        raise InputError(
            f"These are neither gates nor events with a probability: {listing(map(repr, missing))}. {hint}"
        )
    if unused := [name for name in events if name not in used]:
        raise InputError(
            f"events has {unused[0]!r}, which is no basic event under {tree.top!r}. {suggest(unused[0], used)}"
        )
    return [given[name] for name in tree.events]


def prepare(
    tree: FaultTree,
    events: Mapping[str, Expression],
    power: Expression | None,
    top_data: bool,
    draws: int | None,
    once: bool,
) -> Prepared:
    """Compiles the events and builds the diagram.

    Unless it is used only `once`, no effort is spared to make it small.
    """
    compiled = compile_events(in_order(tree, events, described(tree)), power)
    if top_data and not compiled.program.random:
        raise InputError("top_data has nothing to update, since no event has a distribution. Give the events priors.")
    if power is not None and not any(group.banded for group in compiled.program.sources):
        warn("The band has no effect, since no event has a single distribution to distort.")
    elif power is not None and any(group.op == "rank" for group in compiled.program.sources):
        warn("A deviate with an uncertain parameter has no single distribution, so the band widens only the parameter.")
    draws = None if draws is None else int(as_scalar("draws", draws, DRAWS))
    program, imprecise = compiled.program, compiled.imprecise
    sweeps = (draws or MOST_DEFAULT_DRAWS) * program.sides if program.random else 1
    worth = sweeps + worth_in_draws(imprecise) if once else math.inf
    order = schedule_of(tree, worth)
    coherent = is_coherent(tree.logic)
    differences = None
    effort = None
    if not tries_every_corner(order, imprecise):
        differences = schedule_of_differences(tree.logic, tree.events, worth)
        effort = effort_for(order, differences, compiled, coherent)
    enveloped = any(group.op in SETS for group in program.sources)
    attained = program.sides == 1 or (coherent and not enveloped and (program.rising or not imprecise.sources.size))
    plan = DrawPlan(draws or default_draws(order, program), coherent, top_data, attained, effort)
    return Prepared(tree, order, compiled, plan, Search(imprecise, compiled.loose, differences))


def checked_model(
    tree: FaultTree,
    events: Mapping[str, Event] | None,
    power: Numeric | None,
    kolmogorov: Numeric | None,
    top_data: Sized | None,
    draws: int | None,
) -> Prepared:
    """Checks the arguments of `analyse`, and prepares the tree."""
    given = {name: checked_event(f"events[{name!r}]", event) for name, event in (events or {}).items()}
    if top_data is not None and len(top_data) != 2:
        raise InputError("top_data must be a pair, (failures, demands).")
    return prepare(tree, given, checked_power(power, kolmogorov), top_data is not None, draws, runs_in_stages())


def is_probability(points: Array) -> Array:
    """Says whether all the values on the last axis lie from 0 to 1, but for rounding."""
    return cast(Array, ((points >= 0) & (points <= 1 + 1e-12)).all(axis=-1))


def is_valid(validity: Validity | None, events: int | None = None) -> Flag:
    """Says whether `refuse_impossible` would pass. Only the first `events` of the outputs are probabilities."""
    if validity is None:
        return np.True_
    probabilities = is_probability(validity.points[:events, :1]).all()
    return validity.sources.all() & validity.within.all() & probabilities & validity.tests_fit


def refuse_impossible(compiled: Compiled, events: Sequence[str], validity: Validity) -> None:
    """Refuses the impossible inputs that only computing the expressions could show."""
    if not validity.tests_fit:
        raise InputError(
            f"The tests pass a limit: there may be {MOST_CLOCKS} different pairs of test_interval and test_offset, and "
            f"{MOST_TESTS:,} tests within the longest interval. Give an event that is tested very often its average "
            "probability, which is half its rate times its interval."
        )
    if not np.all(validity.within):
        broken = int(np.argmin(validity.within))
        limit = compiled.limits[broken]
        value = shown(validity.limited[broken])
        raise InputError(f"{limit.subject} comes to {value}; it must be {limit.domain.wording}.")
    if not np.all(validity.sources):
        source = compiled.sources[int(np.argmin(validity.sources))]
        raise InputError(f"{source.name}: this {source.op} distribution has impossible parameters. Correct them.")
    points = np.asarray(validity.points)[: len(events)]
    # A band's edge may pass 1, and is cut off there. Its base may not.
    fine = is_probability(points[:, :1]) & (points[:, -1] >= 0)
    if not np.all(fine):
        place = int(np.argmin(fine))
        raise InputError(
            f"The probability of event {events[place]!r} comes to {shown(points[place, 0])}; it must be from 0 to 1."
        )


def review(prepared: Prepared, result: FaultTreeBounds, validity: Validity) -> None:
    """Refuses what is impossible, and warns of what limits how far the result can be trusted."""
    program, plan = prepared.compiled.program, prepared.plan
    refuse_impossible(prepared.compiled, prepared.tree.events, validity)
    if program.sides == 2 and plan.top_data:
        warn("With data on the top event, the band's edges need not be its extremes, so the bounds are approximate.")
    elif program.random and program.sides == 2 and not plan.coherent:
        warn("The tree is not coherent. What is sampled still holds, but may be wider than the priors require.")
    if not program.rigorous:
        warn("An imprecise input passes through a function that is not monotone, so the bounds are approximate.")
    if plan.top_data and (size := float(result.effective_sample_size)) < FEW_DRAWS:
        warn(f"The data on the top event leave an effective sample size of {size:.0f}, too few to trust. Raise draws.")
