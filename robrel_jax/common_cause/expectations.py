"""E[α_j / Σ l α_l] under a Dirichlet law: the share of the total rate that falls on events of j components."""

from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.arrays import Numeric, State
from robrel_jax.numerics.rules import half_line

_SERIES_TERMS = 54  # each term is under half of the one before


def _summed(single: jax.Array, total: jax.Array) -> jax.Array:
    """Sums the hypergeometric series of `pair_share` by Horner's rule."""

    def horner(series: Numeric, term: Numeric) -> tuple[jax.Array, None]:
        return 1 + 0.5 * (single + term) / (total + 1 + term) * series, None

    return lax.scan(horner, jnp.ones_like(total), np.arange(_SERIES_TERMS - 1.0, -1, -1), unroll=6)[0]


_series = jax.custom_jvp(_summed)


@_series.defjvp
def _series_jvp(primals: State, tangents: State) -> tuple[jax.Array, jax.Array]:
    """Carries both slopes forwards. A reverse pass would store every term, and take several times as long."""
    single, total = primals

    def horner(sums: State, term: Numeric) -> tuple[State, None]:
        series, by_single, by_total = sums
        inverse = 1 / (total + 1 + term)
        ratio = 0.5 * (single + term) * inverse
        return (
            1 + ratio * series,
            0.5 * inverse * series + ratio * by_single,
            ratio * (by_total - inverse * series),
        ), None

    start: State = jnp.ones_like(total), jnp.zeros_like(total), jnp.zeros_like(total)
    series, by_single, by_total = lax.scan(horner, start, np.arange(_SERIES_TERMS - 1.0, -1, -1), unroll=3)[0]
    return series, by_single * tangents[0] + by_total * tangents[1]


def pair_share(single: jax.Array, double: jax.Array) -> jax.Array:
    """Gives E[α2 / (1 + α2)] for α2 ~ Beta(double, single), as a2 / (2 A) × ₂F₁(1, a1; A + 1; ½), with A = a1 + a2."""
    total = single + double
    return 0.5 * double / total * _series(single, total)


def pair_taylor(single: jax.Array, double: jax.Array, order: int) -> tuple[jax.Array, jax.Array]:
    """Gives E[α2 − α2² + … ± α2^order], and E[α2^(order + 1)], which bounds what that leaves out."""
    steps = np.arange(order + 1)
    moments = jnp.cumprod((double + steps) / (single + double + steps))
    return moments[:-1] @ (-1.0) ** steps[:-1], moments[-1]


def group_share(shapes: jax.Array, multiplicity: jax.Array) -> jax.Array:
    """Gives E[α_j / Σ l α_l] for j = `multiplicity`, under a Dirichlet law with these shapes."""
    return jnp.dot(shapes, np.arange(1, shapes.size + 1) == multiplicity) * share_integral(shapes, multiplicity)


def share_integral(shapes: jax.Array, multiplicity: jax.Array) -> jax.Array:
    """Gives ∫ (1 + j x)⁻¹ Π (1 + l x)^(−a_l) dx, for j = `multiplicity`.

    With t = log(1 + x) the integrand is e^(−A t) h(t). The limit of h is integrated in closed form, so that what is
    left decays at the rate A + 1 however small A is.
    """
    size = shapes.size
    total = jnp.sum(shapes)
    extra = np.arange(size)
    powers = shapes + (extra + 1 == multiplicity)
    nodes, weights = half_line(0.16, -3.6, 7.0)
    scale = lax.stop_gradient(1 / (16 * (total + 1)))
    t = scale * nodes
    log_h = -jnp.log1p(-jnp.expm1(-t)[:, None] * extra) @ powers
    limit = jnp.exp(-np.log1p(extra) @ powers)
    integral = scale * (weights @ (jnp.exp(-total * t) * (jnp.exp(log_h) - limit)))
    return cast(jax.Array, integral + limit / total)
