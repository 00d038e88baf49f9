"""Tails and quantiles of the Gamma and Beta laws, differentiable in every argument.

JAX's own lack derivatives in the shapes, have no inverses, and lose digits at large shapes. Here a tail is a
fixed quadrature of the density away from its mode, so it costs the same at every shape. Points are given as
z = log x or z = logit x, because a quantile of a tiny shape lies far below the smallest float.
"""

import math
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.nn import log_sigmoid, sigmoid
from jax.scipy.special import gammaln, ndtri

from robrel_jax.arrays import Numeric, epsilon, tiny
from robrel_jax.numerics.elementary import divide
from robrel_jax.numerics.roots import implicit, newton
from robrel_jax.numerics.rules import half_line
from robrel_jax.runtime.stages import jitted

Tails = tuple[jax.Array, jax.Array]

_STIRLING_FROM = 15.0
_SHORT_PRODUCT = 6  # trials, up to which products written out run faster than logarithms, and compile as fast


def log1mexp(x: Numeric) -> jax.Array:
    """Gives log(1 − exp(x)) for x ≤ 0."""
    near = x > -math.log(2)
    close = jnp.log(-jnp.expm1(jnp.where(near, jnp.minimum(x, -tiny()), -1.0)))
    return jnp.where(near, close, jnp.log1p(-jnp.exp(jnp.where(near, -1.0, x))))


def log_poisson(count: Numeric, log_mean: Numeric) -> jax.Array:
    """Gives log(x^a e^−x / Γ(a + 1)) at a = count, x = exp(log_mean), with no cancellation at large a."""
    large = count > _STIRLING_FROM
    a = jnp.where(large, count, _STIRLING_FROM)
    gap = log_mean - jnp.log(a)
    inverse = 1 / a**2
    stirling = (1 / 12 - (1 / 360 - (1 / 1260 - (1 / 1680 - inverse / 1188) * inverse) * inverse) * inverse) / a
    saddle = -a * (jnp.expm1(gap) - gap) - 0.5 * jnp.log(2 * math.pi * a) - stirling
    return jnp.where(large, saddle, count * log_mean - jnp.exp(log_mean) - gammaln(count + 1))


def log_binomial(a: Numeric, b: Numeric, z: Numeric) -> jax.Array:
    """Gives log(x^a (1 − x)^b Γ(a + b + 1) / (Γ(a + 1) Γ(b + 1))) at x = sigmoid(z)."""
    log_total = jnp.log(a + b)
    counts = jnp.stack(jnp.broadcast_arrays(a, b, a + b, z)[:3])
    shares = jnp.stack(jnp.broadcast_arrays(log_sigmoid(z), log_sigmoid(-z), 0.0, log_total)[:3])
    terms = log_poisson(counts, log_total + shares)
    return terms[0] + terms[1] - terms[2]


def gamma_log_density(shape: Numeric, z: Numeric) -> jax.Array:
    """Gives the log density of z = log X, for X ~ Gamma(shape, 1)."""
    return jnp.log(shape) + log_poisson(shape, z)


def beta_log_density(a: Numeric, b: Numeric, z: Numeric) -> jax.Array:
    """Gives the log density of z = logit X, for X ~ Beta(a, b)."""
    return jnp.log(a) + jnp.log(b) - jnp.log(a + b) + log_binomial(a, b, z)


def _both_tails(log_near: jax.Array, near_is_lower: jax.Array) -> Tails:
    log_far = log1mexp(log_near)
    return jnp.where(near_is_lower, log_near, log_far), jnp.where(near_is_lower, log_far, log_near)


@jitted()
def gamma_log_tails(shape: Numeric, z: Numeric) -> Tails:
    """Gives log P(X ≤ e^z) and log P(X > e^z), for X ~ Gamma(shape, 1)."""
    nodes, weights = half_line()
    x = jnp.exp(z)
    below = x < shape + 1
    # Below the mode, P(a, x) = x^a e^−x / Γ(a + 1) + P(a + 1, x) keeps the integrand's shape above 1.
    power = jnp.where(below, shape + 1, shape)
    sign = jnp.where(below, -1.0, 1.0)
    scale = lax.stop_gradient(1 / (jnp.abs(power - x) + jnp.sqrt(x)))
    t = (sign * scale)[..., None] * nodes
    integral = scale * jnp.sum(weights * jnp.exp(power[..., None] * t - x[..., None] * jnp.expm1(t)), axis=-1)
    factor = jnp.where(below, jnp.log1p(x * integral), jnp.log(jnp.where(below, 1.0, shape * integral)))
    return _both_tails(log_poisson(shape, z) + factor, below)


def _beta_near_tail(a: Numeric, b: Numeric, z: Numeric) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Gives the tail on z's side of the mode as share × exp(rest), and whether it is the lower one."""
    nodes, weights = half_line()
    below = z < jnp.log1p(a) - jnp.log1p(b)
    a, b, z = jnp.where(below, a, b), jnp.where(below, b, a), jnp.where(below, z, -z)
    total = a + b
    x = sigmoid(z)
    rest = sigmoid(-z)
    scale = lax.stop_gradient(1 / (jnp.abs((a + 1) * rest - b * x) + jnp.sqrt((total + 1) * x * rest)))
    # The exponent is written around whichever of x and 1 − x is small, so that its terms do not cancel.
    small = z < 0
    t = jnp.where(small, -scale, scale)[..., None] * nodes
    t = jnp.minimum(t, 80.0)
    bend = jnp.log1p(jnp.where(small, x, rest)[..., None] * jnp.expm1(t))
    exponent = jnp.where(small, a + 1, b)[..., None] * t - (total + 1)[..., None] * bend
    integral = scale * jnp.sum(weights * jnp.exp(exponent), axis=-1)
    return b / total, log_binomial(a, b, z) + jnp.log1p(total * x * integral), jnp.asarray(below)


@jitted()
def beta_log_tails(a: Numeric, b: Numeric, z: Numeric) -> Tails:
    """Gives log P(X ≤ x) and log P(X > x) at x = sigmoid(z), for X ~ Beta(a, b)."""
    share, rest, below = _beta_near_tail(a, b, z)
    return _both_tails(jnp.log(share) + rest, below)


@jitted()
def beta_cdf(a: Numeric, b: Numeric, z: Numeric) -> jax.Array:
    """Gives P(X ≤ sigmoid(z)) for X ~ Beta(a, b). One shape may be 0."""
    share, rest, below = _beta_near_tail(a, b, z)
    return jnp.where(below, share * jnp.exp(rest), 1 - share * jnp.exp(rest))


def _tail_gap(tails: Tails, logit_p: jax.Array) -> jax.Array:
    """Says how far the smaller tail is from its target, in logs. It rises with z, and is concave or convex."""
    return jnp.where(logit_p < 0, tails[0] - log_sigmoid(logit_p), log_sigmoid(-logit_p) - tails[1])


def _gap_and_slope(tails: Tails, log_density: jax.Array, logit_p: jax.Array) -> Tails:
    return _tail_gap(tails, logit_p), jnp.exp(log_density - jnp.where(logit_p < 0, *tails))


def normal_score(logit_p: Numeric) -> jax.Array:
    """Gives the standard normal quantile of sigmoid(logit_p), accurate in both tails."""
    below = logit_p < 0
    score = ndtri(jnp.maximum(sigmoid(jnp.where(below, logit_p, -logit_p)), tiny()))
    return jnp.where(below, score, -score)


def _gamma_residual(z: jax.Array, parameters: Tails) -> jax.Array:
    return _tail_gap(gamma_log_tails(parameters[0], z), parameters[1])


@jitted()
def gamma_log_quantile(shape: Numeric, logit_p: Numeric) -> jax.Array:
    """Gives the z at which P(X ≤ e^z) = sigmoid(logit_p), for X ~ Gamma(shape, 1)."""
    parameters = tuple(jnp.broadcast_arrays(1.0 * shape, 1.0 * logit_p))
    a, target = lax.stop_gradient(parameters)
    floor = (log_sigmoid(target) + gammaln(a + 1)) / a  # from P ≤ x^a / Γ(a + 1)
    ceiling = jnp.log(2 * (a - log_sigmoid(-target)))  # from Chernoff's bound
    cube = 1 - 1 / (9 * a) + normal_score(target) / (3 * jnp.sqrt(a))  # Wilson and Hilferty
    start = jnp.clip(jnp.log(a) + 3 * jnp.log(jnp.maximum(cube, 0.0)), floor, ceiling)
    root = newton(
        lambda z: _gap_and_slope(gamma_log_tails(a, z), gamma_log_density(a, z), target), start, high=ceiling + 1
    )
    return implicit(_gamma_residual, root, parameters)


def _beta_residual(z: jax.Array, parameters: tuple[jax.Array, ...]) -> jax.Array:
    return _tail_gap(beta_log_tails(parameters[0], parameters[1], z), parameters[2])


@jitted()
def beta_logit_quantile(a: Numeric, b: Numeric, logit_p: Numeric) -> jax.Array:
    """Gives the z at which P(X ≤ sigmoid(z)) = sigmoid(logit_p), for X ~ Beta(a, b)."""
    parameters = tuple(jnp.broadcast_arrays(1.0 * a, 1.0 * b, 1.0 * logit_p))
    a, b, target = lax.stop_gradient(parameters)
    log_beta = gammaln(a) + gammaln(b) - gammaln(a + b)
    floor = (log_sigmoid(target) + jnp.log(a) + log_beta) / a  # the density of z is under e^(a z) / B
    ceiling = -(log_sigmoid(-target) + jnp.log(b) + log_beta) / b
    normal = jnp.log(a / b) + normal_score(target) * jnp.sqrt(1 / a + 1 / b)
    start = jnp.where((a < 1) & (floor < -jnp.log1p(b)), floor, jnp.clip(normal, floor, ceiling))
    start = jnp.where((b < 1) & (ceiling > jnp.log1p(a)), ceiling, start)
    root = newton(
        lambda z: _gap_and_slope(beta_log_tails(a, b, z), beta_log_density(a, b, z), target),
        start,
        floor - 1 - 1e-3 * jnp.abs(floor),
        ceiling + 1 + 1e-3 * jnp.abs(ceiling),
    )
    return implicit(_beta_residual, root, parameters)


def logit(p: Numeric) -> jax.Array:
    """Gives log(p / (1 − p))."""
    return jnp.log(p) - jnp.log1p(-p)


def tails_of(logit_p: Numeric) -> Tails:
    """Gives log p and log(1 − p)."""
    return log_sigmoid(logit_p), log_sigmoid(-logit_p)


def _negligible(shape: Numeric) -> jax.Array:
    """Says whether a shape is so near 0 that every quantile a float can ask for has underflowed."""
    return jnp.less(shape, 1e-3 * epsilon())


def gamma_quantile(shape: Numeric, p: Numeric) -> jax.Array:
    """Gives the p quantile of Gamma(shape, 1). Shape 0 is the point mass at 0."""
    zero = _negligible(shape)
    return jnp.where(zero, 0.0, jnp.exp(gamma_log_quantile(jnp.where(zero, 1.0, shape), logit(p))))


def beta_quantile(a: Numeric, b: Numeric, p: Numeric) -> jax.Array:
    """Gives the p quantile of Beta(a, b). A shape of 0 gives the point mass at 0 or at 1."""
    edge = _negligible(jnp.minimum(a, b))
    z = beta_logit_quantile(jnp.where(edge, 1.0, a), jnp.where(edge, 1.0, b), logit(p))
    return jnp.where(edge, jnp.where(p * (a + b) > b, 1.0, 0.0), sigmoid(z))


def binomial_coefficients(size: int) -> np.ndarray:
    """Gives C(size, 0), …, C(size, size), as floats."""
    return np.array([float(math.comb(size, count)) for count in range(size + 1)])


def beta_binomial_pmf(trials: int, a: Numeric, b: Numeric, empty_mean: Numeric = 0.5) -> jax.Array:
    """Gives P(0), …, P(trials) of the Beta-binomial law, on a new first axis.

    The first factor of each rising product stands apart, so shapes of 0 give the limit, in values and in
    gradients. Where both are 0 the limit depends on the mean, which is then `empty_mean`.
    """
    total = a + b
    mean = divide(a, total, empty_mean)
    rest = divide(b, total, 1 - empty_mean)
    if trials == 0:
        return jnp.ones((1, *mean.shape))
    if trials <= _SHORT_PRODUCT:
        shrink = 1 / (total + 1)
        rising_a = list[Numeric]([1.0, 1.0])
        rising_b = list[Numeric]([1.0, 1.0])
        norm = cast(Numeric, 1.0)
        for i in range(1, trials):
            rising_a.append(rising_a[-1] * (a + i) * shrink)
            rising_b.append(rising_b[-1] * (b + i) * shrink)
            norm = norm * (total + i) * shrink
        mixed = mean * b * shrink
        inner = [math.comb(trials, i) * mixed * rising_a[i] * rising_b[trials - i] for i in range(1, trials)]
        return jnp.stack([rest * rising_b[trials], *inner, mean * rising_a[trials]]) / norm

    # Dividing the i-th factor by i + 1 folds the binomial coefficient into the sums and keeps them small.
    steps = np.arange(1, trials).reshape(-1, *[1] * mean.ndim)

    def log_rising(shape: Numeric) -> jax.Array:
        sums = jnp.cumsum(jnp.log((shape + steps) / (steps + 1)) + jnp.zeros_like(mean), axis=0)
        return jnp.concatenate([jnp.zeros((2, *mean.shape)), sums])

    body = jnp.exp(log_rising(a) + log_rising(b)[::-1] - log_rising(total)[-1])
    return jnp.concatenate([rest * body[:1], mean * b * body[1:-1], mean * body[-1:]])
