"""Checks the arguments of a plant's analysis."""

import weakref
from collections import abc
from collections.abc import Mapping
from dataclasses import dataclass, replace

import jax

from robrel_jax.arguments import as_scalar, as_vector, choose
from robrel_jax.arrays import Numeric, Values
from robrel_jax.bounds import Bounds, exact_if_tight, warn_unless_converged
from robrel_jax.checks import FRACTION, NON_NEGATIVE, SEED
from robrel_jax.conjugate.arguments import checked_counts, checked_rate
from robrel_jax.conjugate.records import Records
from robrel_jax.errors import InputError, located, suggest
from robrel_jax.fault_tree.model import Event, checked_event, checked_number, checked_tree, guarded_expression, in_order
from robrel_jax.fault_tree.sampling import Request
from robrel_jax.guards import guarded, voided
from robrel_jax.labels import aligned
from robrel_jax.plant import model
from robrel_jax.plant.kernels import PlantBounds, plant_bounds
from robrel_jax.plant.negative import warn_of_negative
from robrel_jax.priors.sets import Interval, PriorSet, as_interval
from robrel_jax.runtime.stages import runs_in_stages
from robrel_jax.runtime.tracers import is_traced, on_device
from robrel_jax.structure import ccf
from robrel_jax.structure.expressions import (
    CONVERSIONS,
    NEEDS_INTERVAL,
    Expression,
    FaultTree,
    apply,
    described,
    number,
    over_time,
    read_gates,
)
from robrel_jax.structure.gates import Gate, link
from robrel_jax.structure.sequences import from_lists, gathered, top_among

Rate = Numeric | Interval | Expression | Records


@dataclass(frozen=True)
class Group:
    """A group holds basic events that can fail together.

    Attributes:
        members: from 2 to 8 names.
        total: each member's probability from all causes, as any event. For an unlike pair, a dict with both.
        counts: of the events in which 1, 2, … members failed.
        prior: the set of Dirichlet priors of the alpha factors.
        testing: "non-staggered" or "staggered".
    """

    members: abc.Sequence[str]
    total: Event | Mapping[str, Event]
    counts: Values
    prior: PriorSet
    testing: str = "non-staggered"


@dataclass(frozen=True)
class Sequence:
    """A sequence is an initiator, with the gates that `failed` after it and those that `worked`."""

    initiator: str
    failed: abc.Sequence[str] = ()
    worked: abc.Sequence[str] = ()


@guarded_expression
def rate(prior: PriorSet, *, failures: Numeric = 0, exposure: Numeric = 0) -> Expression:
    """Makes a rate from a set of Gamma priors and its records. All that are given the same object share its value."""
    data = checked_number("failures", failures, NON_NEGATIVE), checked_number("exposure", exposure, NON_NEGATIVE)
    _, _, prior = checked_rate(data[0].value, data[1].value, prior)
    return apply("gamma-set", *(checked_number("prior", end, NON_NEGATIVE) for end in jax.tree.leaves(prior)), *data)


# The expression that each Records object has become, so that all that are given the object share its value.
_rate_of_records: dict[int, Expression] = {}


def _shared_rate(records: Records) -> Expression:
    if id(records) not in _rate_of_records:
        _rate_of_records[id(records)] = rate(records.prior, failures=records.count, exposure=records.time)
        weakref.finalize(records, _rate_of_records.pop, id(records))
    return _rate_of_records[id(records)]


def _rate(name: str, given: Rate) -> Expression:
    if isinstance(given, Records):
        return _shared_rate(given)
    if isinstance(given, Expression):
        if given.op != "gamma-set":
            raise InputError(f"{name} is a probability, but must be a rate. Make one with rr.plant.rate.")
        return given
    if isinstance(given, Interval):
        ends = jax.tree.leaves(as_interval(name, given, NON_NEGATIVE))
        return apply("interval", *(checked_number(name, end, NON_NEGATIVE) for end in ends))
    return checked_number(name, given, NON_NEGATIVE)


@guarded_expression
def from_rate(
    rate: Rate,
    *,
    time: Numeric | None = None,
    test_interval: Numeric | None = None,
    test_offset: Numeric | None = None,
    repair_time: Numeric | None = None,
) -> Expression:
    """Makes an event whose probability comes from a rate λ and exactly one of time, test_interval and repair_time.

    Args:
        rate: a number, an Interval, Records, or what `rate` returns.
        time: t gives 1 − exp(−λt).
        test_interval: T gives 1 − exp(−λa) at the time a since the last test. The whole model is averaged over time.
        test_offset: the tests are at this time, which is 0 by default, plus every multiple of the interval.
        repair_time: τ gives λτ / (1 + λτ).
    """
    times = zip(CONVERSIONS, (time, test_interval, repair_time), strict=True)
    given = [(key, value) for key, value in times if value is not None]
    if len(given) != 1:
        raise InputError("A rate needs exactly one of time, test_interval and repair_time.")
    if test_offset is not None and test_interval is None:
        raise InputError(f"test_offset {NEEDS_INTERVAL}")
    offset = None if test_offset is None else checked_number("test_offset", test_offset, NON_NEGATIVE)
    return over_time(given[0][0], _rate("rate", rate), checked_number(*given[0], NON_NEGATIVE), offset)


def _causes(group: Group) -> tuple[ccf.Causes, Mapping[str, Expression]]:
    """Checks a group and expands it. For an unlike pair, it also gives what the common cause leaves of each total."""
    size = len(group.members)
    staggered = choose("testing", group.testing, ccf.TESTING) == "staggered"
    given, prior = aligned((group.counts, group.prior))
    if not 2 <= size <= ccf.MAX_COUNTED or len(counts := as_vector("counts", given, NON_NEGATIVE)) != size:
        raise InputError(f"A group needs 2 to {ccf.MAX_COUNTED} members, and as many counts.")
    counts, prior = checked_counts(counts, prior)
    lists = [[number(value) for value in values] for values in (counts, prior.mean.lower, prior.mean.upper)]
    sources = ccf.alpha_sources(lists, number(prior.strength.lower), number(prior.strength.upper))
    if not isinstance(group.total, Mapping):
        return ccf.from_counts(group.members, checked_event("total", group.total), sources, staggered), {}
    if size != 2 or staggered or set(group.total) != set(group.members):
        raise InputError("Unlike totals are for a non-staggered pair, with one for each member.")
    return ccf.unlike_pair(
        {member: checked_event(f"total[{member!r}]", group.total[member]) for member in group.members}, sources[0]
    )


@guarded
def analyse(
    gates: Mapping[str, object] | FaultTree | Gate,
    events: Mapping[str, Event],
    *,
    top: str | None = None,
    groups: Mapping[str, Group] | None = None,
    initiators: Mapping[str, Rate] | None = None,
    sequences: Mapping[str, Sequence] | None = None,
    end_states: Mapping[str, abc.Sequence[str]] | None = None,
    quantiles: Values = (0.05, 0.5, 0.95),
    draws: int | None = None,
    seed: Numeric = 0,
) -> PlantBounds:
    """Bounds a top event, sequences and end states, over one prior for each parameter.

    Args:
        gates: as for `rr.fault_tree.from_gates`, or else a fault tree or a system's structure.
        events: as for `rr.fault_tree.analyse`, or from `from_rate`. Events that are given one object share its value.
        top: by default the only root. With sequences there need be none.
        initiators: the frequency of each, as a number, an Interval, Records, or what `rate` returns.
        end_states: the names of each one's sequences.
        quantiles: of the top event's probability.
        draws, seed: for what is sampled.

    Example:
        >>> import robrel_jax as rr
        >>> start = rr.fault_tree.conjugate(rr.PriorSet(0.1, rr.Interval(9, 99)))
        >>> both = {"lost": rr.plant.Sequence("trip", failed=["no_flow"])}
        >>> gates = {"no_flow": {"and": ["a", "b"]}, "no_relief": {"or": ["a"]}}
        >>> found = rr.plant.analyse(gates, {"a": start, "b": start}, initiators={"trip": 2}, sequences=both)
        >>> print(f"{found.sequence_frequency.lower[0]:.4f} {found.sequence_frequency.upper[0]:.4f}")
        0.0218 0.0380
    """
    known: Mapping[str, Expression] = {}
    if isinstance(gates, FaultTree | Gate):
        tree = checked_tree(gates)
        bodies = linked = {tree.top: tree.logic}
        known = described(tree)
    else:
        bodies = read_gates(gates)
        linked = link(bodies)
    groups = groups or {}
    rates = {name: _rate(f"initiators[{name!r}]", frequency) for name, frequency in (initiators or {}).items()}
    sequences = sequences or {}
    for name, sequence in sequences.items():
        if sequence.initiator not in rates:
            raise InputError(
                f"sequences[{name!r}] has no initiator {sequence.initiator!r}. {suggest(sequence.initiator, rates)}"
            )
    accidents = [
        from_lists(name, sequence.initiator, sequence.failed, sequence.worked, linked)
        for name, sequence in sequences.items()
    ]
    states = gathered(end_states or {}, accidents)
    model.refuse_overlap({name: group.members for name, group in groups.items()}, linked)
    causes, left = [], {}
    for name, group in groups.items():
        with located(f"groups[{name!r}]"):
            expanded, left[name] = _causes(group)
        causes.append(expanded)
    logic, whole = model.with_groups(
        model.Logic(top_among(bodies, top, accidents, states), accidents, states), causes, {}
    )
    given = {name: checked_event(f"events[{name!r}]", event) for name, event in events.items()}
    expressions = dict(zip(whole.events, in_order(whole, given, {**known, **described(whole)}), strict=True))
    prepared = model.prepare(model.Plant(logic, expressions, rates, {}), None, False, draws, runs_in_stages())
    request = Request(
        as_vector("quantiles", quantiles, FRACTION), as_vector("", ()), (0, 0), as_scalar("seed", seed, SEED)
    )
    solution = plant_bounds(
        prepared.form, as_vector("events", [node.value for node in prepared.numbers]), request, False
    )
    bounds = solution.bounds
    if is_traced(bounds):
        event_count = len(prepared.planned.events) if prepared.planned else None
        return voided(bounds, solution.has_valid_input(event_count))
    model.review(prepared, solution)
    for name, members in left.items():
        warn_of_negative(f"groups[{name!r}]", members, None, lambda node: float(node.value))
    tight = jax.tree.map(exact_if_tight, bounds.top, is_leaf=lambda part: isinstance(part, Bounds))
    return on_device(warn_unless_converged(replace(bounds, top=tight)))
