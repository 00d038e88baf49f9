"""The posterior of each source at each edge of its band: a quadrature rule, a mean, and a table to draw from."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import log_sigmoid, sigmoid, softmax

from robrel_jax.fault_tree.program import Group
from robrel_jax.numerics.arrays import Numeric, clamp, divide
from robrel_jax.numerics.loops import map_in_chunks
from robrel_jax.numerics.peak import average, cumulative_logit, peak_rule
from robrel_jax.numerics.special import beta_log_density, log1mexp
from robrel_jax.numerics.stages import staged
from robrel_jax.priors import families
from robrel_jax.priors.families import Law
from robrel_jax.priors.sets import posterior_mean

_NODES = 384
_TABLE = np.linspace(-22.25, 22.25, 1024)  # logits of every probability that a draw can take
_STRENGTHS = np.sin(np.linspace(0, np.pi / 2, 25)) ** 2  # closest at the ends, where most extremes lie
_NEARLY_ZERO = 1e-8

Array = jax.Array


class Posterior(NamedTuple):
    """Of one source at one edge; stacked, these gain the axes [source, side]."""

    values: Array
    weights: Array
    mean: Array
    error: Array
    table: Array  # the coordinate z at each logit of _TABLE


def _unit_lognormal(mu: Array, sigma: Array) -> Law:
    """A lognormal cut off at 1, in the logit."""
    normal = families.normal(0.0, 1.0)

    def tails(z: Array) -> tuple[Array, Array]:
        (below, above), (inside, beyond) = (normal.log_tails((x - mu) / sigma) for x in (log_sigmoid(z), 0.0))
        return below - inside, above + log1mexp(beyond - above) - inside

    def log_density(z: Array) -> Array:
        return normal.log_density((log_sigmoid(z) - mu) / sigma) + log_sigmoid(-z)

    return families.beta(1.0, 1.0)._replace(log_density=log_density, log_tails=tails)


def _histogram(*parameters: Numeric) -> Law:
    """From the lowest value, and then each bin's upper end and weight."""
    ends = jnp.stack([parameters[0], *parameters[1::2]])
    running = jnp.cumsum(jnp.stack([0.0, *parameters[2::2]]))
    return families.from_quantiles(lambda u: jnp.interp(u * running[-1], running, ends), jnp.asarray, jnp.asarray)


def _histogram_mean(*parameters: Array) -> Array:
    ends, weights = jnp.stack([parameters[0], *parameters[1::2]]), jnp.stack(parameters[2::2])
    return weights @ (ends[1:] + ends[:-1]) / (2 * jnp.sum(weights))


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
}


def _tabulate(log_density: Callable[[Array], Array]) -> tuple[Array, Array, Array]:
    (z,), (log_widths,) = peak_rule(log_density, _NODES)
    weights = softmax(log_density(z) + log_widths)
    return z, weights, jnp.interp(_TABLE, cumulative_logit(weights), z)


def _binomial(failures: Array, successes: Array, z: Array) -> Array:
    return failures * log_sigmoid(z) + successes * log_sigmoid(-z)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _log_tail(op: str, pair: Array, z: Array, below: Array) -> Array:
    """A law's tails depend on its first two parameters at most."""
    law = _histogram(pair[0], pair[1], 1.0) if op == "histogram" else KINDS[op].law(pair[0], pair[1])
    return jnp.where(below, *law.log_tails(z))


@_log_tail.defjvp
def _log_tail_jvp(op: str, primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    # Forward mode in two parameters is cheaper than reverse mode through the tails' quadrature. The nodes are fixed.
    pair, *rest = primals
    slopes, value = jax.jacfwd(lambda pair: (_log_tail.fun(op, pair, *rest),) * 2, has_aux=True)(pair)
    return value, slopes @ tangents[0]


def _distribution(group: Group, parameters: Array, upper: Array, updated: Numeric) -> Posterior:
    kind, own = KINDS[group.op], list(parameters[:-1] if group.banded else parameters)
    takes_data = group.op in ("beta", "unit-lognormal")
    if takes_data:
        own[2:] = [updated * count for count in own[2:]]
    law = kind.law(*own)

    def log_density(z: Array) -> Array:
        logs = _binomial(own[0], own[1], z) if group.op == "beta" else law.log_density(z)
        if group.banded:
            logs += (parameters[-1] - 1) * _log_tail(group.op, jnp.stack(own[:2]), z, upper)
        return logs + _binomial(own[2], own[3] - own[2], z) if takes_data else logs

    z, weights, table = _tabulate(log_density)
    mean, error = average(weights, law.value(z))
    if kind.mean is not None and not group.banded:
        mean, error = kind.mean(*own), jnp.zeros(())
    return Posterior(law.value(z), weights, mean, error, table)


def _extreme_prior(parameters: Array, upper: Array, updated: Numeric) -> tuple[Array, Array]:
    """The mean and the strength in a conjugate set that give the extreme posterior mean."""
    mean = jnp.where(upper, parameters[1], parameters[0])
    pulls = jnp.where(upper, 1, -1) * (mean * parameters[5] - parameters[4]) * updated > 0
    return mean, jnp.where(pulls, parameters[3], parameters[2])


def _shapes(parameters: Array, upper: Numeric, updated: Numeric, strength: Array) -> tuple[Array, Array]:
    """Of a conjugate set's posterior, at one end of its means."""
    mean, (failures, demands) = jnp.where(upper, parameters[1], parameters[0]), updated * parameters[4:]
    strength = jnp.maximum(strength, 100 * _NEARLY_ZERO)
    a, b = failures + strength * mean, demands - failures + strength * (1 - mean)
    return jnp.maximum(a, _NEARLY_ZERO), jnp.maximum(b, _NEARLY_ZERO)


def _beta_table(a: Array, b: Array) -> Array:
    return _tabulate(partial(_binomial, a, b))[2]


def _enclosing_table(a: Array, b: Array) -> Array:
    """Quantiles at least as high as those of any Beta law on the path through these shapes, none of which falls.

    A cell between two laws is enclosed twice, and the lower bound is kept. Quantiles rise with a and fall with b. And
    a density inside the cell is a geometric mean of those at its ends, over a constant ρ ≤ 1, so that by Hölder's
    inequality its upper tail is at most the greater of theirs over ρ. log ρ is convex, so its middle value bounds it.
    """
    tables = jax.vmap(_beta_table)(jnp.append(a, a[1:]), jnp.append(b, b[:-1]))
    ends, crossed = jnp.maximum(tables[: a.size - 1], tables[1 : a.size]), tables[a.size :]
    a_mid, b_mid = (a[1:] + a[:-1]) / 2, (b[1:] + b[:-1]) / 2
    centre = jnp.log(a_mid) - jnp.log(b_mid)
    at_ends = beta_log_density(jnp.stack([a[:-1], a[1:]]), jnp.stack([b[:-1], b[1:]]), centre)
    log_rho = jnp.minimum(jnp.sum(at_ends, axis=0) - 2 * beta_log_density(a_mid, b_mid, centre), 0.0)
    log_above = log_sigmoid(-_TABLE) + log_rho[:, None]
    position = (log1mexp(log_above) - log_above - _TABLE[0]) / (_TABLE[1] - _TABLE[0])
    cell = jnp.clip(position.astype(jnp.int32), 0, _TABLE.size - 2)
    left, right = (jnp.take_along_axis(ends, cell + k, axis=1) for k in (0, 1))
    # Past the table its last step is continued, which errs upwards, since the tail is log-concave.
    return jnp.max(jnp.minimum(crossed, left + (position - cell) * (right - left)), axis=0)


def _conjugate_set(parameters: Array, upper: Array, updated: Numeric) -> Posterior:
    """No one prior has the extreme of every quantile, so the table encloses them all."""
    low, high = jnp.log(0.05 + parameters[2:4])
    shapes = jnp.stack(_shapes(parameters, upper, updated, jnp.exp(low + (high - low) * _STRENGTHS) - 0.05))
    table = _enclosing_table(*jnp.where(upper, shapes, shapes[::-1]))
    mean = posterior_mean(updated * parameters[4], updated * parameters[5], *_extreme_prior(parameters, upper, updated))
    return _constant(mean)._replace(table=jnp.where(upper, table, -table[::-1]))


@staged()
def at_end_strengths(parameters: Array, updated: Numeric) -> Array:
    """The tables of single priors of conjugate sets, as [least or greatest strength, source, side]."""

    def one(own: Array, upper: Array, end: Array) -> Array:
        return _beta_table(*_shapes(own, upper, updated, own[2 + end]))

    each = jax.vmap(jax.vmap(jax.vmap(one, (None, 0, None)), (1, None, None)), (None, None, 0))
    return each(jnp.asarray(parameters), jnp.array([False, True]), jnp.arange(2))


def _constant(value: Array) -> Posterior:
    return Posterior(
        jnp.full(_NODES, value), jnp.full(_NODES, 1 / _NODES), value, jnp.zeros(()), jnp.zeros(_TABLE.size)
    )


@staged("sides")
def posteriors(group: Group, parameters: Array, sides: int, updated: Numeric) -> Posterior:
    """`parameters` is [parameter, source]. `updated` is 1 to use the demand data, and 0 for the priors."""

    def one(parameters: Array, upper: Array) -> Posterior:
        if group.op in ("interval", "rank"):
            return _constant(jnp.where(upper, parameters[-1], parameters[0]))
        return (_conjugate_set if group.op == "beta-set" else partial(_distribution, group))(parameters, upper, updated)

    count = parameters.shape[1]
    edges = jnp.repeat(parameters.T, sides, axis=0), jnp.arange(count * sides) % sides == 1
    found = map_in_chunks(lambda edge: one(*edge), edges, 128)
    return Posterior(*(part.reshape(count, sides, *part.shape[1:]) for part in found))


def are_valid(group: Group, fixed: Array) -> Array:
    parameters = fixed[group.places]
    finite = jnp.all(jnp.isfinite(parameters), axis=0)
    if group.op not in KINDS:
        return finite
    return finite & jax.vmap(KINDS[group.op].valid)(*parameters[: len(parameters) - group.banded])


def draw(group: Group, fixed: Array, posterior: Posterior, uniforms: Array) -> Array:
    """Values of [source, side, draw], from uniforms of [source, draw] that both sides share."""
    if group.op == "interval":
        return jnp.broadcast_to(posterior.mean[..., None], (*posterior.mean.shape, uniforms.shape[1]))
    if group.op == "rank":
        return jnp.broadcast_to(uniforms[:, None], (*posterior.mean.shape, uniforms.shape[1]))
    logits = jnp.log(divide(uniforms, 1 - uniforms).astype(jnp.float32))
    position = clamp((logits - np.float32(_TABLE[0])) / np.float32(_TABLE[1] - _TABLE[0]), 0, _TABLE.size - 1.001)
    cell = position.astype(jnp.int32)[:, None]
    left, right = (jnp.take_along_axis(posterior.table, cell + k, axis=2, mode="promise_in_bounds") for k in (0, 1))
    z = left + (position[:, None] - cell) * (right - left)
    if group.op == "beta-set":
        return sigmoid(z)
    own = fixed[group.places[: len(group.places) - group.banded]]
    return jax.vmap(lambda z, *parameters: KINDS[group.op].law(*parameters).value(z))(z, *own)
