"""Checks the arguments of the fault-tree analyses."""

from collections.abc import Mapping
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax._checks import AT_LEAST_ONE, DRAWS, FRACTION, NON_NEGATIVE, POSITIVE, PROBABILITY, SEED, Domain, shown
from robrel_jax._labels import by_label
from robrel_jax.errors import InputError, listing, suggest, warn
from robrel_jax.fault_tree._diagram import top_probability
from robrel_jax.fault_tree._kernels import FaultTreeBounds, Plan, Request, Validity, default_draws, fault_tree_bounds
from robrel_jax.fault_tree._program import Compiled, compile_events
from robrel_jax.numerics.arrays import Numeric, as_floats, as_scalar, as_vector, is_traced, require
from robrel_jax.priors.sets import Interval, PriorSet, as_interval, as_prior_set, broadcast
from robrel_jax.structure.expressions import Expression, FaultTree, apply, lognormal_parameters, number, with_evidence
from robrel_jax.structure.gates import polarities
from robrel_jax.structure.schedule import Schedule, schedule

KOLMOGOROV = Domain("a Kolmogorov distance from 0 to 0.95", low=0, high=0.95)
ERROR_FACTOR = Domain("a finite number above 1", low=1, strict=True)
FEW_DRAWS = 1000
_SCHEDULES: WeakKeyDictionary[FaultTree, Schedule] = WeakKeyDictionary()


class Prepared(NamedTuple):
    tree: FaultTree
    schedule: Schedule
    compiled: Compiled
    plan: Plan


def _number(name: str, value: Any, domain: Domain) -> Expression:
    return number(as_scalar(name, value, domain))


def _power(power: Any, kolmogorov: Any) -> Expression | None:
    if power is not None and kolmogorov is not None:
        raise InputError("Give a band by its power or by its kolmogorov distance, not both.")
    if kolmogorov is not None:
        return apply("kolmogorov-power", _number("kolmogorov", kolmogorov, KOLMOGOROV))
    return None if power is None else _number("power", power, AT_LEAST_ONE)


def _data(failures: Any, demands: Any) -> tuple[Expression, Expression]:
    k, n = _number("failures", failures, NON_NEGATIVE), _number("demands", demands, NON_NEGATIVE)
    require(k.value <= n.value, "failures is {} but demands is only {}; correct one of them.", k.value, n.value)
    return k, n


def beta(
    a: Numeric, b: Numeric, *, failures: Numeric = 0, demands: Numeric = 0, power: Any = None, kolmogorov: Any = None
) -> Expression:
    """An event with a Beta(a, b) prior, its own demand data, and its own band if one is given.

    Events that are given the same object share one uncertain probability.
    """
    prior = apply("beta", _number("a", a, POSITIVE), _number("b", b, POSITIVE))
    return with_evidence(prior, _data(failures, demands), _power(power, kolmogorov))


def lognormal(
    mean: Numeric,
    error_factor: Numeric,
    *,
    failures: Numeric = 0,
    demands: Numeric = 0,
    power: Any = None,
    kolmogorov: Any = None,
) -> Expression:
    """An event with a lognormal prior, cut off at 1. The error factor is its 95th percentile over its median."""
    parameters = lognormal_parameters(
        _number("mean", mean, FRACTION), _number("error_factor", error_factor, ERROR_FACTOR), 0.95
    )
    return with_evidence(apply("lognormal", *parameters), _data(failures, demands), _power(power, kolmogorov))


def conjugate(prior: PriorSet, *, failures: Numeric = 0, demands: Numeric = 0) -> Expression:
    """An event with a set of Beta priors, and its own demand data."""
    prior, data = as_prior_set("prior", prior, PROBABILITY), _data(failures, demands)
    require(data[1].value + prior.strength.lower > 0, "With no demands, the prior's strength must be above 0.")
    return apply("beta-set", *(_number("prior", end, NON_NEGATIVE) for end in jax.tree.leaves(prior)), *data)


def _event(name: str, event: Any) -> Expression:
    if isinstance(event, PriorSet):
        return conjugate(event)
    if isinstance(event, Interval):
        ends = as_interval(name, event, PROBABILITY)
        return apply("interval", _number(name, ends.lower, PROBABILITY), _number(name, ends.upper, PROBABILITY))
    return event if isinstance(event, Expression) else _number(name, event, PROBABILITY)


def _schedule(tree: Any) -> Schedule:
    if not isinstance(tree, FaultTree):
        raise InputError("tree must come from rr.fault_tree.from_gates or rr.read_open_psa.")
    if tree not in _SCHEDULES:
        _SCHEDULES[tree] = schedule(tree.logic, tree.events)
    return _SCHEDULES[tree]


def _in_order(tree: FaultTree, events: Mapping[str, Any], known: Mapping[str, Any]) -> list[Any]:
    used, given = set(tree.events), {**known, **events}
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
    tree: FaultTree, events: Mapping[str, Expression], power: Expression | None, top_data: bool, draws: Any
) -> Prepared:
    order = _schedule(tree)
    compiled = compile_events(_in_order(tree, events, tree._events), power)
    if top_data and not compiled.program.random:
        raise InputError("top_data has nothing to update, since no event has a distribution. Give the events priors.")
    if power is not None and not any(group.banded for group in compiled.program.sources):
        warn("The band has no effect, since no event has a single distribution to distort.")
    elif power is not None and any(group.op == "rank" for group in compiled.program.sources):
        warn("A deviate with an uncertain parameter has no single distribution, so the band widens only the parameter.")
    signs = polarities(tree.logic)
    draws = default_draws(order) if draws is None else int(as_scalar("draws", draws, DRAWS))
    return Prepared(tree, order, compiled, Plan(draws, all(signs[name] == {1} for name in tree.events), top_data))


def checked_model(tree: FaultTree, events: Any, power: Any, kolmogorov: Any, top_data: Any, draws: Any) -> Prepared:
    given = {name: _event(f"events[{name!r}]", event) for name, event in (events or {}).items()}
    if top_data is not None and len(top_data) != 2:
        raise InputError("top_data must be a pair, (failures, demands).")
    return prepare(tree, given, _power(power, kolmogorov), top_data is not None, draws)


def is_probability(points: Numeric) -> Numeric:
    return ((points >= 0) & (points <= 1 + 1e-12)).all(axis=-1)


def review(prepared: Prepared, found: FaultTreeBounds, validity: Validity) -> None:
    """Refuse what the expressions have shown to be impossible, and say how far the result can be trusted."""
    program, plan = prepared.compiled.program, prepared.plan
    if not np.all(validity.within):
        limit = prepared.compiled.limits[broken := int(np.argmin(validity.within))]
        value = shown(validity.limited[broken])
        raise InputError(f"{limit.subject} comes to {value}; it must be {limit.domain.wording}.")
    if not np.all(validity.sources):
        source = prepared.compiled.sources[int(np.argmin(validity.sources))]
        raise InputError(f"{source.name}: this {source.op} distribution has impossible parameters. Correct them.")
    points = np.asarray(validity.points)
    # A band's edge may pass 1, and is cut off there. Its base may not.
    if not np.all(fine := is_probability(points[:, :1]) & (points[:, -1] >= 0)):
        place = int(np.argmin(fine))
        raise InputError(
            f"The probability of event {prepared.tree.events[place]!r} comes to {shown(points[place, 0])}; "
            "it must be from 0 to 1."
        )
    if program.sides == 2 and plan.top_data:
        warn("With data on the top event, the band's edges need not be its extremes, so the bounds are approximate.")
    elif program.sides == 2 and not plan.coherent:
        warn("The tree is not coherent. The top event's bounds still hold, but may be wider than the priors require.")
    if not program.rigorous:
        warn("An imprecise input passes through a function that is not monotone, so the bounds are approximate.")
    if plan.top_data and (size := float(found.effective_sample_size)) < FEW_DRAWS:
        warn(f"The data on the top event leave an effective sample size of {size:.0f}, too few to trust. Raise draws.")


def analyse(
    tree: FaultTree,
    events: Mapping[str, Any] | None = None,
    *,
    power: Numeric | None = None,
    kolmogorov: Numeric | None = None,
    top_data: tuple[Numeric, Numeric] | None = None,
    quantiles: Numeric = (0.05, 0.5, 0.95),
    cdf_at: Numeric = (),
    draws: int | None = None,
    seed: Numeric = 0,
) -> FaultTreeBounds:
    """Bounds on the top event's probability, and the importance of each event.

    Args:
        tree: from `from_gates` or `rr.read_open_psa`.
        events: by name, a number, an Interval, a PriorSet, or what `beta`, `lognormal` or `conjugate` returns.
            These override the events of an Open-PSA file.
        power, kolmogorov: a distorted band around every distribution that has none of its own.
        top_data: the failures and the demands of the top event itself.
        quantiles, cdf_at: where to bound the quantiles and the distribution function.
        draws: 100,000 by default, and fewer for a diagram of over 50,000 nodes.
        seed: fixes the draws.

    Example:
        >>> import robrel_jax as rr
        >>> tree = rr.fault_tree.from_gates({"top": {"and": ["a", "b"]}})
        >>> b = rr.fault_tree.analyse(tree, {"a": 0.5, "b": rr.Interval(0.1, 0.2)}).top_probability
        >>> print(f"{b.lower:.2f} {b.upper:.2f}")
        0.05 0.10
    """
    prepared = checked_model(tree, events, power, kolmogorov, top_data, draws)
    request = Request(
        as_vector("quantiles", quantiles, FRACTION),
        as_vector("cdf_at", cdf_at, PROBABILITY),
        [count.value for count in _data(*((0, 0) if top_data is None else top_data))],
        as_scalar("seed", seed, SEED),
    )
    numbers = as_vector("events", [node.value for node in prepared.compiled.numbers])
    found, validity = fault_tree_bounds(prepared.schedule, prepared.compiled.program, numbers, request, prepared.plan)
    if not is_traced(found):
        review(prepared, found, validity)
    return found


@by_label("events")
def probability(tree: FaultTree, events: Mapping[str, Numeric]) -> jax.Array:
    """The exact probability of the top event, given that of every basic event. Arrays, such as draws, broadcast."""
    order = _schedule(tree)
    values = broadcast(
        *(
            as_floats(f"events[{name!r}]", value, PROBABILITY)
            for name, value in zip(tree.events, _in_order(tree, events, {}), strict=True)
        )
    )
    stacked = jnp.stack(values) if values else jnp.zeros(0)
    return _probability(order, stacked.reshape(len(values), 1, -1 if values else 1)).reshape(stacked.shape[1:])


_probability = jax.jit(top_probability)
