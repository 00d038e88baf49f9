"""Exact quantiles of a Dirichlet-weighted mean.

P(mean > t) = P(Σ G_i (x_i − t) > 0) for independent G_i ~ Gamma(c_i), which is (1 / 2πi) ∫ exp(Φ(z)) dz with
Φ(z) = −Σ c_i log(1 − z (x_i − t)) − log z. The path starts at the saddle point and follows steepest descent, so the
integrand neither oscillates nor cancels, for two values or a million.
"""

from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.nn import sigmoid

from robrel_jax.arrays import Numeric, State, epsilon
from robrel_jax.numerics.elementary import divide
from robrel_jax.numerics.roots import newton
from robrel_jax.numerics.rules import gauss_legendre
from robrel_jax.numerics.special import logit, normal_score

# The values furthest from the mean are kept one by one. They alone damp the integrand to nothing within the radius
# where a power series for all the others converges.
_KEPT = 256
_SERIES_TERMS = 32
_SEGMENTS = 160
_ORDER = 8


class Law(NamedTuple):
    """Holds atoms as offsets from the centre.

    The last stands for the bulk, whose k-th power sum / k is `series[k − 1]`.
    """

    offsets: jax.Array
    counts: jax.Array
    series: jax.Array
    radius: jax.Array  # the unit of the power sums


def _compress(offsets: jax.Array, counts: jax.Array, end: jax.Array, end_weight: jax.Array) -> Law:
    """Keeps the atoms furthest from the centre, and replaces the rest by their power sums."""
    if offsets.size <= _KEPT:
        return Law(jnp.append(offsets, end), jnp.append(counts, end_weight), jnp.zeros(0), jnp.ones(()))
    # float32 ranks well enough, and has a fast top_k.
    kept = lax.top_k(lax.stop_gradient(jnp.where(counts > 0, jnp.abs(offsets), -1.0)).astype(jnp.float32), _KEPT)[1]
    bulk = counts.at[kept].set(0.0)
    radius = lax.stop_gradient(jnp.max(jnp.where(bulk > 0, jnp.abs(offsets), 0.0)))
    ratio = jnp.where(bulk > 0, divide(offsets, radius), 0.0)
    sums = lax.scan(lambda term, _: (term * ratio, jnp.sum(term * ratio)), bulk, length=_SERIES_TERMS)[1]
    return Law(
        jnp.concatenate([offsets[kept], jnp.stack([end, 0.0])]),
        jnp.concatenate([counts[kept], jnp.stack([end_weight, jnp.sum(bulk)])]),
        sums / np.arange(1, _SERIES_TERMS + 1),
        radius,
    )


def _series(law: Law, t: jax.Array, z: jax.Array) -> tuple[Any, ...]:
    """Gives the bulk's part of Φ, its two derivatives in z, its derivative in t, and the size of its last term."""
    if law.series.size == 0:
        return (0.0,) * 5
    inverse = 1 / (1 + z * t)
    w = law.radius * z * inverse
    orders = np.arange(1, _SERIES_TERMS + 1)
    powers = jnp.cumprod(jnp.where(orders > 1, w[..., None], 1.0), axis=-1)
    value = w * (powers @ law.series)
    slope = law.radius * (powers @ (law.series * orders))
    bend = law.radius**2 * (powers[..., :-1] @ (law.series * orders * (orders - 1))[1:])
    last = jnp.abs(w * powers[..., -1]) * law.series[-1]
    return value, slope * inverse**2, (bend * inverse - 2 * t * slope) * inverse**3, -slope * (z * inverse) ** 2, last


def _local(law: Law, t: jax.Array, z: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Gives Φ′, Φ″ and the distance to the nearest singularity."""
    gaps = jnp.where(law.counts > 0, law.offsets - t, 0.0)
    poles = gaps / (1 - z * gaps)
    _, slope, bend, _, _ = _series(law, t, z)
    nearest = jnp.minimum(jnp.abs(z), 1 / jnp.max(jnp.abs(poles)))
    return jnp.sum(law.counts * poles) + slope - 1 / z, jnp.sum(law.counts * poles**2) + bend + 1 / z**2, nearest


def _integrand(law: Law, t: jax.Array, z: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Gives exp(Φ), ∂Φ/∂t and the series' truncation error, at a vector of points."""
    gaps = jnp.where(law.counts > 0, law.offsets - t, 0.0)
    real = -z.real[:, None] * gaps
    imaginary = -z.imag[:, None] * gaps
    square = (1 + real) ** 2 + imaginary**2
    log_size = jnp.where(square > 0.5, jnp.log1p(real * (2 + real) + imaginary**2), jnp.log(square))
    value, _, _, by_t, last = _series(law, t, z)
    exponent = value - lax.complex(0.5 * log_size @ law.counts, jnp.arctan2(imaginary, 1 + real) @ law.counts)
    by_t -= z * lax.complex((1 + real) / square @ law.counts, -imaginary / square @ law.counts)
    return jnp.exp(exponent) / z, by_t, last


class _Path(NamedTuple):
    """Holds the path of integration so far, with the integral along it and the size of what is left out."""

    corners: jax.Array
    segments: jax.Array
    tail: jax.Array
    slope: jax.Array
    remainder: jax.Array
    truncation: jax.Array


def _segment(law: Law, t: jax.Array, start: jax.Array, stop: jax.Array) -> tuple[jax.Array, ...]:
    """Integrates along one straight piece of the path, by Gauss-Legendre quadrature."""
    nodes, weights = gauss_legendre(_ORDER)
    value, by_t, last = _integrand(law, t, start + (stop - start) * nodes)
    terms = value * weights * (stop - start) / np.pi
    return jnp.sum(terms.imag), jnp.sum((terms * by_t).imag), jnp.abs(value[-1] * stop), jnp.sum(jnp.abs(terms) * last)


def _trace(law: Law, t: jax.Array) -> _Path:
    """Gives P(mean > t) and its derivative in t, along the upper half of the path."""
    gaps = jnp.where(law.counts > 0, law.offsets - t, 0.0)
    reach = 1 / jnp.max(gaps)

    def saddle_gap(z: jax.Array) -> tuple[jax.Array, jax.Array]:
        slope, bend, _ = _local(law, t, z)
        return slope / jnp.sqrt(jnp.abs(bend)), jnp.sqrt(jnp.abs(bend))

    drift = law.counts @ gaps
    variance = law.counts @ gaps**2 + 2 * law.radius**2 * jnp.sum(law.series[1:2])
    normal = (jnp.sqrt(drift**2 + 4 * variance) - drift) / (2 * variance)
    saddle = newton(saddle_gap, jnp.minimum(normal, 0.7 * reach), 0.0, reach, tolerance=0.05)

    def advance(path: _Path) -> _Path:
        z = path.corners[path.segments]
        slope, bend, nearest = _local(law, t, z)
        angle = jnp.where(path.segments == 0, np.pi / 2, np.pi / 2 + jnp.arctan2(slope.real, jnp.abs(slope.imag)))
        length = jnp.minimum(0.8 * nearest, jnp.minimum(6 / jnp.abs(slope), 1.8 / jnp.sqrt(jnp.abs(bend))))
        stop = z + length * jnp.exp(1j * jnp.clip(angle, np.pi / 6, 5 * np.pi / 6))
        tail, by_t, remainder, truncation = _segment(law, t, z, stop)
        corners = path.corners.at[path.segments + 1].set(stop)
        return _Path(
            corners, path.segments + 1, path.tail + tail, path.slope + by_t, remainder, path.truncation + truncation
        )

    def unfinished(path: _Path) -> jax.Array:
        return (path.remainder > 500 * epsilon() * jnp.abs(path.tail)) & (path.segments < _SEGMENTS)

    zero = jnp.zeros(())
    start = _Path(jnp.full(_SEGMENTS + 1, saddle + 0j), jnp.asarray(0), zero, zero, zero + 1, zero)
    return lax.while_loop(unfinished, advance, start)


@jax.custom_jvp
def _solve(law: Law, tail: jax.Array, least: jax.Array, most: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Gives the t between the extreme atoms with P(mean > t) = tail, and its error.

    Newton's method runs on logits of both t's place and the probability, where the relation is nearly straight.
    """
    span = most - least
    total = jnp.sum(law.counts)
    centre = law.counts @ law.offsets / total
    variance = (law.counts @ (law.offsets - centre) ** 2 + 2 * law.radius**2 * jnp.sum(law.series[1:2])) / total
    guess = centre - normal_score(logit(tail)) * jnp.sqrt(variance / (total + 1))
    guess = jnp.clip(guess, least + 0.05 * (centre - least), most - 0.05 * (most - centre))
    edge = -np.log(epsilon()) - 2

    def place(y: jax.Array) -> jax.Array:
        return jnp.where(y < 0, least + span * sigmoid(y), most - span * sigmoid(-y))

    def step(state: State) -> State:
        y, low, high, _, _, count = state
        path = _trace(law, place(y))
        probability = jnp.clip(path.tail, 1e-300, 1 - epsilon())
        gap = logit(tail) - logit(probability)
        slope = -path.slope / (probability * (1 - probability))
        low = jnp.where(gap < 0, y, low)
        high = jnp.where(gap < 0, high, y)
        proposal = y - gap / (slope * span * sigmoid(y) * sigmoid(-y))
        usable = (proposal >= low) & (proposal <= high)
        moved = jnp.where(usable, proposal, (low + high) / 2)
        close = usable & (jnp.abs(gap) < 100 * epsilon() ** 0.5)
        integral_error = (path.remainder + path.truncation) / (probability * (1 - probability))
        error = jnp.where(close, (gap**2 + integral_error) / slope, place(high) - place(low))
        return (
            moved,
            low,
            high,
            error,
            close | (place(high) - place(low) <= 8 * epsilon() * jnp.abs(place(y))) | (high - low < 1e-9),
            count + 1,
        )

    floor = jnp.log(epsilon() * jnp.abs(least) / span + 1e-300) + 2
    start: State = (logit((guess - least) / span), floor, jnp.asarray(edge), span, jnp.asarray(False), jnp.asarray(0))
    y, _, _, error, _, _ = lax.while_loop(lambda state: ~state[4] & (state[5] < 80), step, start)
    return place(y), error


@_solve.defjvp
def _solve_jvp(primals: Any, tangents: Any) -> Any:
    """Differentiates the quantile by the implicit function theorem."""
    law, _, least, most = primals
    t, error = _solve(*primals)
    path = _trace(*lax.stop_gradient((law, t)))

    # The integral does not depend on its path, so the path may be held still.
    def add_segment(index: jax.Array, total: Law) -> Law:
        part = jax.grad(lambda law: _segment(law, t, path.corners[index], path.corners[index + 1])[0])(law)
        return cast(Law, jax.tree.map(jnp.add, total, part))

    by_law = lax.fori_loop(0, path.segments, add_segment, jax.tree.map(jnp.zeros_like, law))
    # Within rounding of an extreme atom, the quantile is that atom.
    at_least, at_most = (jnp.abs(t - end) <= 64 * epsilon() * jnp.abs(end) for end in (least, most))
    regular = ~(at_least | at_most)
    by_law = jax.tree.map(lambda leaf: jnp.where(regular, -leaf / path.slope, 0.0), by_law)
    change = sum(jnp.sum(slope * tangent) for slope, tangent in zip(by_law, tangents[0], strict=True))
    change += jnp.where(regular, 1 / path.slope, 0.0) * tangents[1] + at_least * tangents[2] + at_most * tangents[3]
    return (t, error), (change, jnp.zeros_like(error))


def upper_quantile(
    values: jax.Array, counts: jax.Array, end: Numeric, end_weight: Numeric, tail: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Gives what the weighted mean of the values and `end` exceeds with each chance in `tail`, and its error."""
    unbounded = jnp.isinf(end) & (end_weight > 0)
    end_weight = jnp.where(unbounded, 0.0, end_weight)
    atoms = jnp.append(values, jnp.where(jnp.isinf(end), 0.0, end))
    weights = jnp.append(counts, end_weight)
    atoms = jnp.where(weights > 0, atoms, 0.0)
    least = jnp.min(jnp.where(weights > 0, atoms, jnp.inf))
    most = jnp.max(jnp.where(weights > 0, atoms, -jnp.inf))
    spread_out = most > least
    centre, unit = lax.stop_gradient(
        (divide(weights @ atoms, jnp.sum(weights)), jnp.where(spread_out, most - least, 1.0))
    )
    offsets = (atoms - centre) / unit
    # Where all the weight lies on one point there is nothing to solve, and a harmless problem stands in.
    law = _compress(
        jnp.where(spread_out, offsets[:-1], -0.5),
        jnp.where(spread_out, counts, 1.0),
        jnp.where(spread_out, offsets[-1], 0.5),
        jnp.where(spread_out, end_weight, 1.0),
    )
    ends = jnp.where(spread_out, (jnp.stack([least, most]) - centre) / unit, np.array([-0.5, 0.5]))
    t, error = jax.vmap(lambda probability: _solve(law, probability, ends[0], ends[1]))(tail)
    level = lax.stop_gradient(least) + divide(weights @ (atoms - lax.stop_gradient(least)), jnp.sum(weights))
    value = jnp.where(unbounded, lax.stop_gradient(end), jnp.where(spread_out, centre + unit * t, level))
    rounding = 4 * epsilon() * (jnp.abs(centre) + unit * jnp.abs(t))
    return value, lax.stop_gradient(jnp.where(spread_out & ~unbounded, unit * error + rounding, 0.0))
