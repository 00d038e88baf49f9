"""Expressions sorted into groups of like operations, so that a thousand events cost the graph of a few."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import chain, count
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax.arrays import Array, epsilon, pytree, static, tiny
from robrel_jax.checks import Domain
from robrel_jax.errors import InputError
from robrel_jax.fault_tree.operations import MONOTONE, OPERATIONS, RISING, operation_for, over_intervals
from robrel_jax.numerics.indexing import gather_rows
from robrel_jax.structure.expressions import DISTRIBUTIONS, SETS, SOURCES, Expression, Limit, beneath, limits_in_force

K = TypeVar("K")
Uses = Mapping[Expression, int]  # how often each source enters an expression
_MAX_GROUPS = 500


@pytree
class Group:
    """Holds nodes that have one operation, and whose arguments are all known by the time that it is their turn."""

    places: Array  # of the arguments, as [argument, node]; a banded source has its power last
    op: str = static()
    varying: tuple[int, ...] = static(default=())  # the arguments that are intervals
    banded: bool = static(default=False)


@pytree
class Program:
    """Holds the expressions of a tree's events, as groups of like operations.

    `fixed` works on the numbers. `steps` work on a pool that begins with the `constants` and the `sources`.
    """

    fixed: list[Group]
    constants: Array
    sources: list[Group]
    steps: list[Group]
    events: Array  # places in the pool
    owners: Array  # for each event, its source
    direct: Array  # whether the event is that source itself
    solitary: Array  # whether its mean is an integral over one source of its own, at that source's edges
    repeating: Array  # whether an imprecise source enters it twice, so that its interval is wider than its range
    in_time: Array  # whether it varies over the cycle of the tests
    limited: Array  # places in the pool of the values that have a Limit
    ranges: Array  # their least and greatest values, as [end, limit]
    sides: int = static()
    random: bool = static()
    independent: bool = static()  # the mean of each event is an integral over one source of its own
    rigorous: bool = static()
    any_repeating: bool = static()
    rising: bool = static()  # every event rises with every imprecise source
    time_order: int = static()  # how many times the average needs between two tests, or 0 where it needs no cycle


class Imprecise(NamedTuple):
    """Holds the coordinates of the box of imprecise inputs: first events, and then sources."""

    events: Array  # those that move on their own
    sources: Array  # those of the tied events
    halved: Array  # for each coordinate, whether it enters more than once, so that an extreme may lie inside
    tied: Array  # for each event, whether it has such a source or varies in time


class Compiled(NamedTuple):
    """Holds a program, with the expressions that its places stand for."""

    program: Program
    imprecise: Imprecise
    loose: np.ndarray  # the places of all the imprecise sources
    numbers: list[Expression]
    sources: list[Expression]
    events: Sequence[Expression]
    limits: list[Limit]
    uses: list[Uses]  # of each event


def _grouped(
    nodes: Iterable[Expression], key: Callable[[Expression], K]
) -> dict[tuple[int, str, int, K], list[Expression]]:
    """Groups nodes by their depth among these nodes and then by `key`, so that a group needs only earlier ones."""
    depth: dict[Expression, int] = {}
    groups = defaultdict(list)
    for node in nodes:
        depth[node] = node_depth = 1 + max((0, *filter(None, map(depth.get, node.arguments))))
        groups[node_depth, node.op, len(node.arguments), key(node)].append(node)
    if len(groups) > _MAX_GROUPS:
        raise InputError(f"The expressions need over {_MAX_GROUPS} steps in a row, which is the limit. Flatten them.")
    return dict(sorted(groups.items(), key=lambda item: item[0]))


def _numbered(*parts: Iterable[Expression]) -> dict[Expression, int]:
    return dict(zip(chain(*parts), count()))


def _closed(domain: Domain) -> tuple[float, float]:
    """Gives the ends of a range: just inside it if it is open, and else with a margin for rounding."""
    if domain.strict:
        return domain.low + tiny(), domain.high * (1 - epsilon())
    return domain.low * (1 - 1e-12), domain.high * (1 + 1e-12)


def _imprecise(entering: list[dict[int, int]], in_time: list[bool]) -> Imprecise:
    """Chooses the box's coordinates, from how often each imprecise source enters each event.

    A source enters an event that varies in time at every time.
    """
    total = Counter[int]()
    for used, varies in zip(entering, in_time, strict=True):
        if used:
            total.update({source: count + varies for source, count in used.items()})
    tied = [
        varies or (bool(used) and any(total[source] > 1 for source in used))
        for used, varies in zip(entering, in_time, strict=True)
    ]
    alone = [event for event, used in enumerate(entering) if used and not tied[event]]
    sources = sorted({source for used, is_tied in zip(entering, tied, strict=True) if is_tied for source in used})
    halved = np.array([False] * len(alone) + [total[source] > 1 for source in sources], dtype=bool)
    return Imprecise(np.array(alone, dtype=int), np.array(sources, dtype=int), halved, np.array(tied, dtype=bool))


def _added(parts: list[Uses]) -> Uses:
    return parts[0] if len(parts) == 1 else sum(map(Counter, parts), Counter[Expression]())


def _tests_within(nodes: list[Expression], events: Sequence[Expression]) -> dict[Expression, int]:
    """Counts the tested events that enter each node. A model in which one stands alone has its closed form instead."""
    counts: dict[Expression, int] = {}
    for node in nodes if any(node.op == "tested" for node in nodes) else ():
        if count := (node.op == "tested") + sum(counts.get(argument, 0) for argument in node.arguments):
            counts[node] = count
    tested = [event for event in events if event in counts]
    return {} if [event.op for event in tested] in ([], ["tested"]) else counts


def _time_order(tests: int) -> int:
    """Gives the order of the rule in time. A product of n tested events is nearly a polynomial of degree n."""
    return 0 if not tests else 4 if tests <= 4 else 6 if tests <= 8 else 8


def compile_events(events: Sequence[Expression], power: Expression | None) -> Compiled:
    """Sorts the events' expressions into a program, and works out how they depend on their sources."""
    nodes = beneath(events, power)
    if limits := limits_in_force(events) if any(node.limits for node in nodes) else []:
        nodes = list(dict.fromkeys(nodes + beneath((limit.argument for limit in limits), power)))
    numbers = [node for node in nodes if node.op == "number"]
    nodes = [node for node in nodes if node.op != "number"]
    powers = {node: band for node in nodes if node.op in DISTRIBUTIONS and (band := node.power or power)}
    tests = _tests_within(nodes, events)
    uses: dict[Expression, Uses] = {}  # of each node that is uncertain, or varies in time
    loose = {node for node in nodes if node in powers or node.op in SETS or node.op == "interval"}
    for node in nodes:
        if node.op in SOURCES:
            uses[node] = {node: 1}
        elif node in tests or not uses.keys().isdisjoint(node.arguments):
            uses[node] = _added([uses[argument] for argument in node.arguments if argument in uses])
        if not loose.isdisjoint(node.arguments):
            loose.add(node)

    fixed = _grouped((node for node in nodes if node not in uses), lambda _: 0)
    sources = _grouped((node for node in uses if node.op in SOURCES), lambda node: node in powers)
    inner = [node for node in uses if node.op not in SOURCES]
    steps = _grouped(inner, lambda node: tuple(i for i, argument in enumerate(node.arguments) if argument in loose))
    needed = [
        *events,
        *(argument for node in inner for argument in node.arguments),
        *(limit.argument for limit in limits),
    ]
    constants = list(dict.fromkeys(node for node in needed if node not in uses))
    known = _numbered(numbers, *fixed.values())
    pool = _numbered(constants, *sources.values(), *steps.values())
    order = _numbered(*sources.values())

    def places(group: list[Expression], index: dict[Expression, int]) -> np.ndarray:
        rows = ((*node.arguments, powers[node]) if node in powers else node.arguments for node in group)
        return np.array([index[argument] for row in rows for argument in row]).reshape(len(group), -1).T

    owned = [uses.get(event, {}) for event in events]
    sharing = Counter(chain(*owned))
    rigorous = all(node.op in MONOTONE for node in inner if node in loose)

    def is_solitary(event: Expression, source: Expression, times: int) -> bool:
        """Says whether the event's mean is an integral over this one source, which the edges then bound."""
        integrable = source.op != "alpha-set" and (source.op != "beta-set" or source is event)
        return integrable and sharing[source] == 1 and (times == 1 or source not in loose)

    solitary = [
        len(used) == 1 and event not in tests and is_solitary(event, *next(iter(used.items())))
        for event, used in zip(events, owned, strict=True)
    ]
    repeating = [any(count > 1 and source in loose for source, count in used.items()) for used in owned]
    in_time = [event in tests for event in events]
    program = Program(
        fixed=[Group(places(group, known), key[1]) for key, group in fixed.items()],
        constants=np.array([known[node] for node in constants], dtype=int),
        sources=[Group(places(group, known), key[1], banded=key[3]) for key, group in sources.items()],
        steps=[Group(places(group, pool), key[1], key[3]) for key, group in steps.items()],
        events=np.array([pool[event] for event in events], dtype=int),
        owners=np.array([order[next(iter(used))] if used else 0 for used in owned], dtype=int),
        direct=np.array([event in order for event in events], dtype=bool),
        solitary=np.array(solitary, dtype=bool),
        repeating=np.array(repeating, dtype=bool),
        in_time=np.array(in_time, dtype=bool),
        limited=np.array([pool[limit.argument] for limit in limits], dtype=int),
        ranges=np.reshape([_closed(limit.domain) for limit in limits], (-1, 2)).T,
        sides=2 if loose else 1,
        random=any(source.op != "interval" for source in order),
        independent=all(alone or not used for alone, used in zip(solitary, owned, strict=True)),
        rigorous=rigorous,
        any_repeating=any(repeating),
        rising=all(node.op in RISING for node in inner if node in loose),
        time_order=_time_order(sum(tests.get(event, 0) for event in events)),
    )
    entering = [{order[source]: n for source, n in used.items() if source in loose} for used in owned]
    wide = np.array([place for source, place in order.items() if source in loose], dtype=int)
    return Compiled(program, _imprecise(entering, in_time), wide, numbers, list(order), events, limits, owned)


def fixed_values(groups: list[Group], numbers: Array) -> jax.Array:
    """Gives the numbers, followed by the values of all the expressions that have no uncertainty."""
    values = jnp.asarray(numbers)
    for group in groups:
        values = jnp.concatenate([values, OPERATIONS[group.op](*gather_rows(values, group.places)).astype(float)])
    return values


def step_values(
    group: Group, pool: jax.Array, intervals: bool, at_means: bool = False, time: jax.Array | None = None
) -> jax.Array:
    """Evaluates one group of operations on the pool. With `intervals`, the two sides are the ends of a range."""
    operation = operation_for(group.op, at_means, time)
    arguments = gather_rows(pool, group.places)
    if intervals and group.varying:
        return over_intervals(group.op, operation, arguments, group.varying)
    return operation(*arguments).astype(float)


def pool_values(
    program: Program,
    fixed: jax.Array,
    sources: jax.Array,
    intervals: bool,
    at_means: bool,
    time: jax.Array | None = None,
) -> jax.Array:
    """Evaluates all the expressions.

    `time` is one number or one for each draw. With None, a tested event is its average.
    """
    constants = gather_rows(fixed, program.constants)[:, None, None]
    pool = jnp.concatenate([jnp.broadcast_to(constants, (len(constants), *sources.shape[1:])), sources])
    for group in program.steps:
        pool = jnp.concatenate([pool, step_values(group, pool, intervals, at_means, time)])
    return pool


def event_values(
    program: Program, fixed: jax.Array, sources: jax.Array, intervals: bool, time: jax.Array | None = None
) -> jax.Array:
    """Gives the events from the sources, both as [item, side, draw].

    Without `intervals`, each side stands on its own.
    """
    return gather_rows(pool_values(program, fixed, sources, intervals, False, time), program.events)


def values_at_means(program: Program, fixed: jax.Array, means: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Gives the events, the values that have limits, and the tests, from the sources' means as [source, side].

    The tests are the rates, the intervals and the offsets of the events that vary in time, as [argument, event].
    """
    pool = pool_values(program, fixed, means[..., None], intervals=True, at_means=True)[..., 0]
    tests = [gather_rows(pool[:, -1], group.places) for group in program.steps if group.op == "tested"]
    tested = jnp.concatenate([jnp.zeros((3, 0)), *tests], axis=1)
    return gather_rows(pool, program.events), gather_rows(pool, program.limited), tested
