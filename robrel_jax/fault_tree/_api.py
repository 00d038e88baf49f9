"""Checks the arguments of the fault-tree analyses."""

import math
from collections.abc import Mapping
from typing import cast

import jax

from robrel_jax.arguments import as_floats, as_scalar, as_vector
from robrel_jax.arrays import Numeric, Values
from robrel_jax.bounds import Bounds, exact_if_tight
from robrel_jax.checks import FRACTION, POSITIVE, PROBABILITY, SEED
from robrel_jax.fault_tree import model
from robrel_jax.fault_tree.kernels import FaultTreeBounds, fault_tree_bounds, probabilities
from robrel_jax.fault_tree.sampling import Request
from robrel_jax.guards import guarded, guarded_by_element, voided
from robrel_jax.labels import by_label
from robrel_jax.priors.sets import broadcast
from robrel_jax.runtime import glue
from robrel_jax.runtime.stages import runs_in_stages
from robrel_jax.runtime.tracers import is_traced, on_device
from robrel_jax.structure.expressions import Expression, FaultTree, apply, lognormal_parameters, with_evidence
from robrel_jax.structure.gates import Gate


@model.guarded_expression
def beta(
    a: Numeric,
    b: Numeric,
    *,
    failures: Numeric = 0,
    demands: Numeric = 0,
    power: Numeric | None = None,
    kolmogorov: Numeric | None = None,
) -> Expression:
    """Makes an event with a Beta(a, b) prior, its own demand data, and its own band if one is given.

    Events that are given the same object share one uncertain probability.
    """
    prior = apply("beta", model.checked_number("a", a, POSITIVE), model.checked_number("b", b, POSITIVE))
    return with_evidence(prior, model.checked_data(failures, demands), model.checked_power(power, kolmogorov))


@model.guarded_expression
def lognormal(
    mean: Numeric,
    error_factor: Numeric,
    *,
    failures: Numeric = 0,
    demands: Numeric = 0,
    power: Numeric | None = None,
    kolmogorov: Numeric | None = None,
) -> Expression:
    """Makes an event with a lognormal prior, cut off at 1. The error factor is its 95th percentile over its median."""
    parameters = lognormal_parameters(
        model.checked_number("mean", mean, FRACTION),
        model.checked_number("error_factor", error_factor, model.ERROR_FACTOR),
        0.95,
    )
    return with_evidence(
        apply("lognormal", *parameters), model.checked_data(failures, demands), model.checked_power(power, kolmogorov)
    )


@guarded
def analyse(
    tree: FaultTree | Gate,
    events: Mapping[str, model.Event] | None = None,
    *,
    power: Numeric | None = None,
    kolmogorov: Numeric | None = None,
    top_data: tuple[Numeric, Numeric] | None = None,
    quantiles: Values = (0.05, 0.5, 0.95),
    cdf_at: Values = (),
    draws: int | None = None,
    seed: Numeric = 0,
) -> FaultTreeBounds:
    """Bounds the top event's probability, and the importance of each event.

    Args:
        tree: from `from_gates` or `rr.read_open_psa`. A system's structure stands for the event that it has failed.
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
    prepared = model.checked_model(model.checked_tree(tree), events, power, kolmogorov, top_data, draws)
    request = Request(
        as_vector("quantiles", quantiles, FRACTION),
        as_vector("cdf_at", cdf_at, PROBABILITY),
        [count.value for count in model.checked_data(*((0, 0) if top_data is None else top_data))],
        as_scalar("seed", seed, SEED),
    )
    numbers = as_vector("events", [node.value for node in prepared.compiled.numbers])
    _, schedule, compiled, plan, search = prepared
    top_bounds, validity = fault_tree_bounds(schedule, compiled.program, search, numbers, request, plan)
    if is_traced(top_bounds):
        top_bounds = voided(top_bounds, model.is_valid(validity))
    else:
        model.review(prepared, top_bounds, validity)
        top_bounds = jax.tree.map(exact_if_tight, top_bounds, is_leaf=lambda part: isinstance(part, Bounds))
    return on_device(top_bounds)


@by_label("events")
@guarded_by_element
def probability(tree: FaultTree | Gate, events: Mapping[str, Values]) -> jax.Array:
    """Gives the exact probability of the top event, given that of every basic event.

    Arrays, such as draws, broadcast.
    """
    tree = model.checked_tree(tree)
    given = zip(tree.events, model.in_order(tree, events, {}), strict=True)
    values = broadcast(*(as_floats(f"events[{name!r}]", value, PROBABILITY) for name, value in given))
    stacked = glue.asarray(values)
    columns = stacked.reshape(len(values), 1, -1 if values else 1)
    order = model.schedule_of(tree, 1 if columns.shape[2] == 1 and runs_in_stages() else math.inf)
    return cast(jax.Array, on_device(probabilities(order, columns).reshape(stacked.shape[1:])))
