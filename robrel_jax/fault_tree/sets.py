"""Sources that are sets of conjugate priors: a probability, a rate, or one step in splitting the alpha factors.

A probability is tabulated in its logit and a rate in its logarithm. Either has two shapes, neither of which falls with
the strength; its quantiles rise with the first and fall with the second.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import log_sigmoid, softmax

from robrel_jax.arrays import Numeric, tiny
from robrel_jax.fault_tree.tabulated import TABLE, binomial, rules_for, table_of
from robrel_jax.numerics.elementary import clamp, divide
from robrel_jax.numerics.special import beta_log_density, gamma_log_density, log1mexp
from robrel_jax.priors.sets import Simplex, fill_in_order, posterior_mean
from robrel_jax.runtime.stages import staged
from robrel_jax.runtime.tracers import fresh_view, without_gradient
from robrel_jax.structure.ccf import MAX_COUNTED

LEVELS = np.arange(1, MAX_COUNTED + 1, dtype=np.int32)
FEW_NODES = 128  # enough for `gamma_rule` to reach ten digits
_STRENGTHS = np.sin(np.linspace(0, np.pi / 2, 25)) ** 2  # closest at the ends, where most extremes lie
_NEARLY_ZERO = 1e-8

Array = jax.Array


class Records(NamedTuple):
    """Holds the data and the set, with one prior mean."""

    mean: Array
    weakest: Array
    strongest: Array
    failures: Array
    size: Array  # demands or exposure


class Counted(NamedTuple):
    """Holds the parameters of an alpha-set."""

    level: Array
    weakest: Array
    strongest: Array
    counts: Array
    means: Simplex


class _Family(NamedTuple):
    log_kernel: Callable[[Array, Array, Array], Array]  # of the two shapes and the coordinate
    log_density: Callable[[Array, Array, Array], Array]


_BETA = _Family(binomial, beta_log_density)


def _gamma(upright: Numeric) -> _Family:
    """Gives the Gamma family.

    Unless it is `upright` it is mirrored, so that its shapes change places as a Beta's do.
    """

    def standardised(a: Array, b: Array, z: Array) -> tuple[Array, Array]:
        return jnp.where(upright, a, b), jnp.where(upright, z + jnp.log(b), jnp.log(a) - z)

    def log_kernel(a: Array, b: Array, z: Array) -> Array:
        shape, x = standardised(a, b, z)
        return shape * x - jnp.exp(x)

    return _Family(log_kernel, lambda a, b, z: gamma_log_density(*standardised(a, b, z)))


def counted(parameters: Array) -> Counted:
    """Unpacks the parameters of an alpha-set."""
    counts, lower, upper = parameters[3:].reshape(3, MAX_COUNTED, *parameters.shape[1:])
    return Counted(parameters[0], parameters[1], parameters[2], counts, Simplex(lower, upper))


def step_records(alphas: Counted, means: Array) -> Records:
    """Gives the records of α_j / (α_1 + … + α_j) under these prior means. It is then a probability like any other."""
    this = alphas.level == LEVELS
    so_far = alphas.level >= LEVELS
    mass = means @ so_far
    return Records(
        divide(means @ this, mass),
        alphas.weakest * mass,
        alphas.strongest * mass,
        alphas.counts @ this,
        alphas.counts @ so_far,
    )


def at_edge(op: str, parameters: Array, upper: Numeric, updated: Numeric) -> Records:
    """Gives the records at the prior mean that makes the source least or greatest.

    `updated` is 1 to use the data, or 0.
    """
    if op == "alpha-set":
        alphas = counted(parameters)
        rank = jnp.where(alphas.level == LEVELS, 0, LEVELS[::-1])
        records = step_records(alphas, fill_in_order(alphas.means, jnp.where(upper, rank, -rank)))
    else:
        records = Records(jnp.where(upper, parameters[1], parameters[0]), *parameters[2:])
    return records._replace(failures=records.failures * updated, size=records.size * updated)


def extreme_mean(records: Records, upper: Numeric) -> tuple[Array, Array]:
    """Gives the least or the greatest posterior mean, and the strength that gives it."""
    pulls = jnp.where(upper, 1, -1) * (records.mean * records.size - records.failures) > 0
    strength = jnp.where(pulls, records.strongest, records.weakest)
    return posterior_mean(records.failures, records.size, records.mean, strength), strength


def strength_at(op: str, records: Records, place: Numeric) -> Array:
    """Gives the strength at a place from 0, the weakest, to 1.

    It is even in the logarithm of the data plus the strength.
    """
    one_failure = divide(1.0, records.mean, 1.0) if op == "gamma-set" else 1.0
    # With no data, a strength of 0 stands for its limit.
    least = without_gradient(jnp.where(records.size + records.weakest > 0, 0.0, 100 * _NEARLY_ZERO * one_failure))
    low = records.weakest + least
    high = records.strongest + least
    known = records.size + low
    strength = low + known * jnp.expm1(place * jnp.log1p((high - low) / known))
    return jnp.where(place >= 1, without_gradient(high) + (strength - without_gradient(strength)), strength)


def shapes(op: str, records: Records, strength: Array) -> tuple[Array, Array]:
    """Gives the two parameters of the posterior. For a rate, the second is Gamma's inverse scale."""
    rest = (
        records.size + strength
        if op == "gamma-set"
        else records.size - records.failures + strength * (1 - records.mean)
    )
    return records.failures + strength * records.mean + negligible(), rest + negligible()


def negligible() -> float:
    """Gives the tiny shape that stands for 0."""
    return float(tiny() ** (1 / 3))


def gamma_rule(shape: Array, rate: Array, size: int) -> tuple[Array, Array]:
    """Gives nodes and weights on a new first axis, evenly spaced in the logarithm.

    All that lies below them is put at 0.
    """
    a = without_gradient(shape)
    left = np.arange(size - 1.0, -1, -1).reshape(-1, *[1] * shape.ndim)
    low = jnp.log(a) - 9 / jnp.sqrt(a) - 36 / a
    high = jnp.log(a + 9 * jnp.sqrt(a) + 60)
    step = (high - jnp.maximum(low, -30.0)) / (size - 1)
    z = high - step * left
    first = left == size - 1
    logs = shape * (z - jnp.log(jnp.maximum(a, 1.0))) - jnp.exp(z)
    return jnp.exp(z) * ~first / rate, softmax(logs - first * jnp.log(-jnp.expm1(-shape * step)), axis=0)


def _table_shapes(op: str, records: Records, strength: Array) -> Array:
    if op == "gamma-set":
        shape, rate = shapes(op, records, strength)
        return jnp.stack([jnp.maximum(shape, _NEARLY_ZERO), rate])
    return jnp.maximum(jnp.stack(shapes(op, records, jnp.maximum(strength, 100 * _NEARLY_ZERO))), _NEARLY_ZERO)


def _table(family: _Family, a: Array, b: Array) -> Array:
    (z,), (weights,) = rules_for(partial(family.log_kernel, a, b), 1)
    return table_of(z, weights)


def _enclosing_table(a: Array, b: Array, family: _Family = _BETA) -> Array:
    """Gives quantiles at least as high as those of any law on the path through these shapes, none of which falls.

    A cell between two laws is enclosed twice, and the lower bound is kept. Quantiles rise with a and fall with b. And
    a density inside the cell is a geometric mean of those at its ends, over a constant ρ ≤ 1, so that by Hölder's
    inequality its upper tail is at most the greater of theirs over ρ. log ρ is convex, so its middle value bounds it.
    """
    tables = jax.vmap(partial(_table, family))(jnp.append(a, a[1:]), jnp.append(b, b[:-1]))
    ends = jnp.maximum(tables[: a.size - 1], tables[1 : a.size])
    crossed = tables[a.size :]
    a_mid = (a[1:] + a[:-1]) / 2
    b_mid = (b[1:] + b[:-1]) / 2
    centre = jnp.log(a_mid) - jnp.log(b_mid)
    at_ends = family.log_density(jnp.stack([a[:-1], a[1:]]), jnp.stack([b[:-1], b[1:]]), centre)
    log_rho = jnp.minimum(jnp.sum(at_ends, axis=0) - 2 * family.log_density(a_mid, b_mid, centre), 0.0)
    log_above = log_sigmoid(-TABLE) + log_rho[:, None]
    position = (log1mexp(log_above) - log_above - TABLE[0]) / (TABLE[1] - TABLE[0])
    cell = jnp.clip(position.astype(jnp.int32), 0, TABLE.size - 2)
    left, right = (jnp.take_along_axis(ends, cell + k, axis=1) for k in (0, 1))
    # Past the table its last step is continued, which errs upwards, since the tail is log-concave.
    return jnp.max(jnp.minimum(crossed, left + (position - cell) * (right - left)), axis=0)


def outer_table(op: str, records: Records, upper: Numeric) -> Array:
    """Gives a table that encloses the quantiles of all the set's priors, since no one prior has the extreme of each."""
    ends = jnp.stack([records.weakest, records.strongest])
    knee = jnp.asarray(0.05)
    if op == "gamma-set":
        ends = strength_at(op, records, np.arange(2))
        knee *= jnp.minimum(records.size + ends[0], divide(1.0, records.mean, jnp.inf))
    low, high = jnp.log(knee + ends)
    both = _table_shapes(op, records, clamp(jnp.exp(low + (high - low) * fresh_view(_STRENGTHS)) - knee, 0.0, jnp.inf))
    a, b = jnp.where(upper, both, both[::-1])
    table = _enclosing_table(a, b, _gamma(upper) if op == "gamma-set" else _BETA)
    return jnp.where(upper, table, -table[::-1])


@staged("op")
def at_end_strengths(op: str, parameters: Array, updated: Numeric) -> Array:
    """Gives the tables of single priors, as [least or greatest strength, source, side]."""

    def table_at(parameters: Array, upper: Array, end: Array) -> Array:
        records = at_edge(op, parameters, upper, updated)
        return _table(
            _gamma(True) if op == "gamma-set" else _BETA, *_table_shapes(op, records, strength_at(op, records, end))
        )

    each = jax.vmap(jax.vmap(jax.vmap(table_at, (None, 0, None)), (1, None, None)), (None, None, 0))
    return each(jnp.asarray(parameters), jnp.array([False, True]), jnp.arange(2.0))
