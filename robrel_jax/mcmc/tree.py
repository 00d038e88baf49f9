"""A fault tree as a NumPyro model. The tree's logic and expressions are the analysis's own; the priors are not."""

from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax.scipy.special import log_ndtr, xlog1py, xlogy

from robrel_jax.arguments import as_vector
from robrel_jax.arrays import Array, Numeric, Values, epsilon, tiny
from robrel_jax.fault_tree.cycle import Cycle, averaged
from robrel_jax.fault_tree.diagram import top_probability
from robrel_jax.fault_tree.inputs import inputs_of
from robrel_jax.fault_tree.model import Event, checked_model
from robrel_jax.fault_tree.operations import as_probability
from robrel_jax.fault_tree.program import Group, Program, event_values, fixed_values
from robrel_jax.fault_tree.sources import steps_of
from robrel_jax.mcmc import _coordinates
from robrel_jax.mcmc._twins import _probability, _rate
from robrel_jax.numerics.elementary import clamp
from robrel_jax.numerics.special import beta_log_tails, gamma_log_tails
from robrel_jax.priors.sets import PriorSet
from robrel_jax.structure.expressions import FaultTree
from robrel_jax.structure.schedule import Schedule


def _log(p: jax.Array) -> jax.Array:
    return jnp.log(jnp.maximum(p, tiny()))


def _source(
    name: str, group: Group, parameters: jax.Array, edge: Numeric, updated: Numeric, strength: Array | None = None
) -> jax.Array:
    """Samples one group of sources. Without a `strength`, a prior set takes that which is extreme at the edge."""
    arguments = parameters[: len(parameters) - group.banded]
    excess = jnp.abs(edge) * (parameters[-1] - 1)

    def band(log_tail: Callable[[Numeric], jax.Array]) -> Numeric:
        """Gives (α − 1) log F above and (α − 1) log(1 − F) below, from a function of which tail is wanted."""
        return excess * log_tail(edge > 0) if group.banded else 0.0

    if group.op == "interval":
        return arguments[0] + (arguments[1] - arguments[0]) * (edge + 1) / 2
    if group.op in ("beta-set", "gamma-set"):
        mean = arguments[0] + (arguments[1] - arguments[0]) * (edge + 1) / 2
        failures, size = updated * arguments[4:]
        strength = (
            jnp.where(edge * (mean * size - failures) > 0, arguments[3], arguments[2]) if strength is None else strength
        )
        if group.op == "gamma-set":
            return _rate(name, failures, size, PriorSet(mean, strength))
        return _probability(name, failures, size - failures, PriorSet(mean, strength))[0]
    if group.op in ("beta", "unit-lognormal"):
        a = arguments[0]
        b = arguments[1]
        failures = updated * arguments[2]
        successes = updated * (arguments[3] - arguments[2])

        def beta(log_p: jax.Array, log_q: jax.Array) -> jax.Array:
            return a * log_p + b * log_q + band(lambda below: jnp.where(below, *beta_log_tails(a, b, log_p - log_q)))

        def lognormal(log_p: jax.Array, log_q: jax.Array) -> jax.Array:
            score = (log_p - a) / b
            upper = _log(jnp.exp(log_ndtr(-score)) - jnp.exp(log_ndtr(a / b)))
            return log_q - score**2 / 2 + band(lambda below: jnp.where(below, log_ndtr(score), upper))

        prior, hints = (
            (beta, (a, b))
            if group.op == "beta"
            else (lognormal, (jnp.maximum(b**-2, 1), jnp.maximum(b**-2, 1) * jnp.exp(-a)))
        )
        return _coordinates.unit(
            name, hints[0] + failures, hints[1] + successes, lambda p, q: prior(p, q) + failures * p + successes * q
        )[0]
    if group.op == "gamma":

        def gamma(log_x: jax.Array) -> jax.Array:
            return (
                arguments[0] * log_x
                - jnp.exp(log_x)
                + band(lambda below: jnp.where(below, *gamma_log_tails(arguments[0], log_x)))
            )

        return arguments[1] * jnp.exp(_coordinates.positive(name, arguments[0], 1.0, gamma))
    if group.op in ("normal", "lognormal"):
        score = numpyro.sample(f"{name}_free", numpyro.distributions.Normal(jnp.zeros(arguments.shape[1])).to_event(1))
        numpyro.factor(f"{name}_band", jnp.sum(band(lambda below: log_ndtr(jnp.where(below, score, -score)))))
        return (
            arguments[0] + arguments[1] * score
            if group.op == "normal"
            else jnp.exp(arguments[0] + arguments[1] * score)
        )
    ones = jnp.ones(arguments.shape[1])
    u = _coordinates.unit(name, ones, ones, lambda p, q: p + q + band(lambda below: jnp.where(below, p, q)))[0]
    if group.op == "rank":
        return u
    if group.op == "steps":
        values, chances = jax.vmap(steps_of)(*arguments)
        return jnp.sum(jnp.diff(values, prepend=0.0) * (u[:, None] > jnp.cumsum(chances, axis=1) - chances), axis=1)
    ends = arguments if group.op == "uniform" else jnp.concatenate([arguments[:1], arguments[1::2]])
    heights = jnp.cumsum(
        jnp.concatenate([0 * ones[None], ones[None] if group.op == "uniform" else arguments[2::2]]), axis=0
    )
    return jax.vmap(jnp.interp, (0, 1, 1))(u * heights[-1], heights, ends)


def _observe_top(top: jax.Array, top_data: Values, updated: Numeric) -> None:
    failures, demands = updated * jnp.asarray(top_data)
    safe = clamp(top, tiny(), 1 - epsilon())
    numpyro.factor("top_data", xlogy(failures, safe) + xlog1py(demands - failures, -safe))


def tree_model(
    schedule: Schedule,
    program: Program,
    numbers: Array,
    top_data: Values | None,
    edge: Numeric,
    updated: Numeric,
    cycle: Cycle | None = None,
) -> jax.Array:
    """Samples the sources at one edge, and records the probabilities of the events and of the top."""
    fixed = fixed_values(program.fixed, numbers)
    sources = [
        _source(f"{group.op}_{i}", group, fixed[group.places], edge, updated) for i, group in enumerate(program.sources)
    ]
    values = jnp.concatenate([jnp.zeros(0), *sources])[:, None, None]

    def at_time(time: jax.Array | None) -> tuple[jax.Array, jax.Array]:
        events = as_probability(event_values(program, fixed, values, False, time))
        return events[:, 0, 0], top_probability(schedule, events)[0, 0]

    events, top = averaged(at_time, cycle)
    numpyro.deterministic("event_probability", events)
    numpyro.deterministic("top_probability", top)
    if top_data is not None:
        _observe_top(top, top_data, updated)
    return top


def fault_tree(
    tree: FaultTree,
    events: Mapping[str, Event] | None = None,
    *,
    edge: Numeric = 0.0,
    power: Numeric | None = None,
    kolmogorov: Numeric | None = None,
    top_data: tuple[Numeric, Numeric] | None = None,
) -> jax.Array:
    """Takes the arguments of `rr.fault_tree.analyse`, and an `edge` from −1 (the lower) to 1 (the upper).

    Records `event_probability` and `top_probability`, and returns the last.
    """
    prepared = checked_model(tree, events, power, kolmogorov, top_data, None)
    numbers = as_vector("events", [node.value for node in prepared.compiled.numbers])
    program = prepared.compiled.program
    cycle = inputs_of(program, numbers, 1.0, drawn=False).cycle if program.time_order else None
    return tree_model(prepared.schedule, program, numbers, top_data, edge, np.float64(1), cycle)
