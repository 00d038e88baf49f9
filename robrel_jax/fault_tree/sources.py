"""The posterior of each source at each edge of its band: a quadrature rule, a mean, and a table to draw from."""

import operator
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import log_sigmoid, sigmoid

from robrel_jax.arrays import Numeric
from robrel_jax.fault_tree import sets
from robrel_jax.fault_tree.program import Group
from robrel_jax.fault_tree.tabulated import NODES, TABLE, binomial, rule_within, rules_for, table_of
from robrel_jax.numerics.draws import MOST_LOGIT, normal_at, quick_exp
from robrel_jax.numerics.elementary import clamp
from robrel_jax.numerics.indexing import gather_rows
from robrel_jax.numerics.peak import average
from robrel_jax.numerics.special import log1mexp
from robrel_jax.priors import families
from robrel_jax.priors.families import Law
from robrel_jax.runtime.hints import Unfused
from robrel_jax.runtime.loops import map_chunks
from robrel_jax.runtime.stages import staged
from robrel_jax.structure.expressions import SETS

Array = jax.Array


class Posterior(NamedTuple):
    """Holds the posterior of one source at one edge. Stacked, these gain the axes [source, side]."""

    values: Array
    weights: Array
    mean: Array
    error: Array
    table: Array  # the coordinate z at each logit of TABLE
    strength: Array  # of the prior that has these values, in a set


def _unit_lognormal(mu: Array, sigma: Array) -> Law:
    """Gives the law of a lognormal that is cut off at 1, in the logit."""
    normal = families.normal(0.0, 1.0)

    def tails(z: Array) -> tuple[Array, Array]:
        (below, above), (inside, beyond) = (normal.log_tails((x - mu) / sigma) for x in (log_sigmoid(z), 0.0))
        return below - inside, above + log1mexp(beyond - above) - inside

    def log_density(z: Array) -> Array:
        return normal.log_density((log_sigmoid(z) - mu) / sigma) + log_sigmoid(-z)

    return families.beta(1.0, 1.0)._replace(log_density=log_density, log_tails=tails)


def _histogram(*parameters: Numeric) -> Law:
    """Gives a histogram's law, from its lowest value and then each bin's upper end and weight."""
    ends = jnp.stack([parameters[0], *parameters[1::2]])
    running = jnp.cumsum(jnp.stack([0.0, *parameters[2::2]]))
    return families.from_quantiles(lambda u: jnp.interp(u * running[-1], running, ends), jnp.asarray, jnp.asarray)


def _histogram_mean(*parameters: Array) -> Array:
    ends = jnp.stack([parameters[0], *parameters[1::2]])
    weights = jnp.stack(parameters[2::2])
    return weights @ (ends[1:] + ends[:-1]) / (2 * jnp.sum(weights))


def steps_of(*parameters: Numeric) -> tuple[Array, Array]:
    """Gives the values in rising order and their chances, from the lowest end, and each bin's upper end and value."""
    widths = jnp.diff(jnp.stack([parameters[0], *parameters[1::2]]))
    values = jnp.stack(parameters[2::2])
    ahead = (values[:, None] > values) | ((values[:, None] == values) & np.tri(len(values), k=-1, dtype=bool))
    ranked = 1.0 * (jnp.sum(ahead, axis=1) == np.arange(len(values))[:, None])
    return ranked @ values, ranked @ widths / jnp.sum(widths)


def _steps(*parameters: Numeric) -> Law:
    values, chances = steps_of(*parameters)

    def quantile(level: Array) -> Array:
        return values[jnp.sum(level[..., None] > jnp.cumsum(chances)[:-1], axis=-1)]

    return families.from_quantiles(quantile, jnp.asarray, jnp.asarray)


def _rule_of_steps(power: Array, upper: Array, *parameters: Array) -> tuple[Array, Array]:
    """Gives nodes and weights that are exact at a band's edge. A rule for a density would blur the steps."""
    values, chances = steps_of(*parameters)
    inner = jnp.cumsum(chances)[:-1]
    edge = jnp.diff(jnp.where(upper, inner**power, 1 - (1 - inner) ** power), prepend=0.0, append=1.0)
    steps = np.arange(NODES) * len(values) // NODES
    return values[steps], (edge / np.bincount(steps))[steps]


class _Kind(NamedTuple):
    law: Callable[..., Law]
    valid: Callable[..., Array]
    mean: Callable[..., Array] | None  # with no band


KINDS = {
    "beta": _Kind(
        lambda a, b, *_: families.beta(a, b),
        lambda a, b, *_: (a > 0) & (b > 0),
        lambda a, b, k, n: (a + k) / (a + b + n),
    ),
    "unit-lognormal": _Kind(lambda mu, sigma, *_: _unit_lognormal(mu, sigma), lambda _, sigma, *rest: sigma > 0, None),
    "lognormal": _Kind(families.lognormal, lambda _, sigma: sigma > 0, lambda mu, sigma: jnp.exp(mu + sigma**2 / 2)),
    "gamma": _Kind(lambda k, scale: families.gamma(k, 1 / scale), lambda k, scale: (k > 0) & (scale > 0), jnp.multiply),
    "normal": _Kind(families.normal, lambda _, sigma: sigma > 0, lambda mu, _: mu),
    "uniform": _Kind(lambda low, high: _histogram(low, high, 1.0), jnp.less_equal, lambda low, high: (low + high) / 2),
    "histogram": _Kind(
        _histogram,
        lambda *p: (
            jnp.all((jnp.diff(jnp.stack([p[0], *p[1::2]])) > 0) & (jnp.stack(p[2::2]) >= 0)) & (sum(p[2::2]) > 0)
        ),
        _histogram_mean,
    ),
    "steps": _Kind(
        _steps, lambda *p: jnp.all(jnp.diff(jnp.stack([p[0], *p[1::2]])) > 0), lambda *p: jnp.dot(*steps_of(*p))
    ),
}


class _Standard(NamedTuple):
    at_logits: Callable[[Array], Array]
    reach: float  # beyond which lies less than 1e-25 of it


_NORMAL, _LOGISTIC = _Standard(normal_at, 10.5), _Standard(jnp.asarray, 65.5)
# With no band, the coordinates of these have one law whatever their parameters, and need no search and no table.
_STANDARDISED = {"lognormal": _NORMAL, "normal": _NORMAL, "uniform": _LOGISTIC, "histogram": _LOGISTIC}
_STANDARDISED["steps"] = _LOGISTIC


def _is_standardised(group: Group) -> bool:
    return group.op in _STANDARDISED and not group.banded


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _log_tail(op: str, pair: Array, z: Array, below: Array) -> Array:
    """Gives the logarithm of one tail of a law, which depends on its first two parameters at most."""
    law = _histogram(pair[0], pair[1], 1.0) if op in ("histogram", "steps") else KINDS[op].law(pair[0], pair[1])
    return jnp.where(below, *law.log_tails(z))


@_log_tail.defjvp
def _log_tail_jvp(op: str, primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    # Forward mode in two parameters is cheaper than reverse mode through the tails' quadrature. The nodes are fixed.
    pair, *rest = primals
    slopes, value = jax.jacfwd(lambda pair: (_log_tail.fun(op, pair, *rest),) * 2, has_aux=True)(pair)
    return value, slopes @ tangents[0]


def _distributions(group: Group, updated: Numeric, edges: tuple[Array, Array]) -> Posterior:
    """Gives the posteriors for rows of parameters, each at its lower or upper edge.

    The table holds the nodes' coordinates.
    """
    kind = KINDS[group.op]
    arguments = list(edges[0].T)
    power = arguments.pop() if group.banded else None
    takes_data = group.op in ("beta", "unit-lognormal")
    if takes_data:
        arguments[2:] = [updated * count for count in arguments[2:]]

    def log_density(arguments: list[Array], power: Array | None, upper: Array, z: Array) -> Array:
        logs = binomial(arguments[0], arguments[1], z) if group.op == "beta" else kind.law(*arguments).log_density(z)
        if power is not None:
            logs += (power - 1) * _log_tail(group.op, jnp.stack(arguments[:2]), z, upper)
        return logs + binomial(arguments[2], arguments[3] - arguments[2], z) if takes_data else logs

    if _is_standardised(group):
        rules = rule_within(
            _STANDARDISED[group.op].reach, kind.law(*(argument[0] for argument in arguments)).log_density
        )
    else:
        rules = rules_for(partial(jax.vmap(log_density), arguments, power, edges[1]), len(edges[1]))
    z, weights = (jnp.broadcast_to(part, (len(edges[1]), NODES)) for part in rules)
    values = jax.vmap(lambda z, *arguments: kind.law(*arguments).value(z))(z, *arguments)
    zeros = jnp.zeros(len(z))
    if group.op == "steps":
        values, chances = jax.vmap(_rule_of_steps)(1 + zeros if power is None else power, edges[1], *arguments)
        table = z[:, :0] if _is_standardised(group) else jax.vmap(table_of)(z, weights)
        return Posterior(values, chances, jnp.sum(values * chances, axis=1), zeros, table, zeros)
    mean, error = (
        average(weights, values) if kind.mean is None or group.banded else (jax.vmap(kind.mean)(*arguments), zeros)
    )
    return Posterior(values, weights, mean, error, z[:, :0] if _is_standardised(group) else z, zeros)


def _constant(value: Array) -> Posterior:
    zero = jnp.zeros(())
    return Posterior(jnp.full(NODES, value), jnp.full(NODES, 1 / NODES), value, zero, jnp.zeros(TABLE.size), zero)


@staged("sides", "drawn", hot=lambda group, drawn, **_: drawn and group.op in SETS)
def _at_edges(group: Group, parameters: Array, sides: int, updated: Numeric, drawn: bool) -> Posterior:
    def at_edge(parameters: Array, upper: Array) -> Posterior:
        if group.op in ("interval", "rank"):
            return _constant(jnp.where(upper, parameters[-1], parameters[0]))
        records = sets.at_edge(group.op, parameters, upper, updated)
        mean, strength = sets.extreme_mean(records, upper)
        posterior = _constant(mean)._replace(strength=strength)
        return posterior._replace(table=sets.outer_table(group.op, records, upper)) if drawn else posterior

    count = parameters.shape[1]
    edges = jnp.repeat(parameters.T, sides, axis=0), jnp.arange(count * sides) % sides == 1
    of_chunk = partial(_distributions, group, updated) if group.op in KINDS else jax.vmap(lambda edge: at_edge(*edge))
    posterior = map_chunks(of_chunk, edges, 128)
    return Posterior(*(part.reshape(count, sides, *part.shape[1:]) for part in posterior))


@staged()
def _tables(z: Array, weights: Array) -> Array:
    return map_chunks(jax.vmap(lambda rule: jax.vmap(table_of)(*rule)), (z, weights), 64)


def posteriors(group: Group, parameters: Array, sides: int, updated: Numeric, drawn: bool = True) -> Posterior:
    """Gives a group's posteriors, from `parameters` of [parameter, source]. `updated` is 1 to use the data, or 0."""
    posterior = _at_edges(group, parameters, sides, updated, drawn)
    if group.op not in KINDS:
        return posterior
    if _is_standardised(group):
        return posterior._replace(table=cast(Array, np.zeros((1, sides, TABLE.size))))
    if group.op == "steps":
        return posterior
    # A stage of its own, which every kind of distribution then shares.
    return posterior._replace(table=_tables(posterior.table, posterior.weights))


def are_valid(group: Group, fixed: Array) -> Array:
    """Says for each source whether its distribution has possible parameters."""
    parameters = gather_rows(fixed, group.places)
    finite = jnp.all(jnp.isfinite(parameters), axis=0)
    if group.op not in KINDS:
        return finite
    return finite & jax.vmap(KINDS[group.op].valid)(*parameters[: len(parameters) - group.banded])


def _coordinates(table: Array, rows: Array, logits: Array, apart: Unfused) -> Array:
    """Turns logits into coordinates, by interpolation in the tables of these rows."""
    position = clamp((logits - np.float32(TABLE[0])) / np.float32(TABLE[1] - TABLE[0]), 0, TABLE.size - 1.001)
    cell = position.astype(jnp.int32)[:, None]
    sides = np.arange(table.shape[1], dtype=np.int32)[:, None]

    def between(table: Array, places: Array, share: Array) -> Array:
        left, right = (gather_rows(table.ravel(), places + k) for k in (0, 1))
        return left + share * (right - left)

    places = (rows[:, None, None] * sides.size + sides) * TABLE.size + cell
    return apart(between, table, places, (position[:, None] - cell).astype(float))


def draw(
    group: Group, fixed: Array, posterior: Posterior, rows: Array, uniforms: Array, apart: Unfused = operator.call
) -> Array:
    """Draws the sources in these rows, as [source, side, draw], from uniforms that both sides share."""
    shape = len(rows), posterior.mean.shape[1], uniforms.shape[1]
    if group.op in ("interval", "rank"):
        return jnp.broadcast_to(posterior.mean[rows, :, None] if group.op == "interval" else uniforms[:, None], shape)
    logits = jnp.log((uniforms / (1 - uniforms)).astype(jnp.float32))
    if _is_standardised(group):
        z = apart(_STANDARDISED[group.op].at_logits, clamp(logits, -MOST_LOGIT, MOST_LOGIT))
        z = jnp.broadcast_to(z[:, None], shape).astype(float)
    else:
        z = _coordinates(posterior.table, rows, logits, apart)
    if group.op in SETS:
        return jnp.exp(z) if group.op == "gamma-set" else sigmoid(z)
    arguments = gather_rows(fixed, gather_rows(group.places.T, rows).T[: len(group.places) - group.banded])
    law = partial(families.lognormal, exp=quick_exp) if group.op == "lognormal" else KINDS[group.op].law
    return jax.vmap(lambda z, *parameters: law(*parameters).value(z))(z, *arguments)
