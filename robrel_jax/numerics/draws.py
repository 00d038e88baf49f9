"""Fast counter-based random draws: SplitMix64 of (seed, draw, item), fused into whatever uses it.

A draw depends on nothing else, so results are the same for every chunk size, padding and device count.
"""

import math
from functools import cache, reduce
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.arrays import Array, Numeric
from robrel_jax.runtime import glue
from robrel_jax.runtime.tracers import is_traced, without_gradient

MOST_LOGIT = 22.25  # of any probability that a draw can take
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def _mix(state: jax.Array) -> jax.Array:
    if state.dtype == jnp.uint32:  # without 64-bit mode: MurmurHash3's finaliser
        state = (state ^ (state >> 16)) * np.uint32(0x85EBCA6B)
        state = (state ^ (state >> 13)) * np.uint32(0xC2B2AE35)
        return state ^ (state >> 16)
    state = (state ^ (state >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> 27)) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> 31)


def stream(key: Numeric, index: Numeric) -> jax.Array:
    """Gives output `index` of the generator seeded with `key`, fit to be the key of a further stream."""
    word = jax.dtypes.canonicalize_dtype(np.uint64)
    golden = _GOLDEN if word == np.uint64 else np.uint32(0x9E3779B9)
    return _mix(jnp.asarray(key).astype(word) + (jnp.asarray(index).astype(word) + 1) * golden)


def root_key(seed: Numeric) -> jax.Array:
    """Gives the key from which all the streams of a seed come."""
    return stream(stream(0, seed), 0)


def _top_bits(bits: jax.Array) -> jax.Array:
    return (bits >> (8 * bits.dtype.itemsize - 31)).astype(jnp.int32)


def uniform(bits: jax.Array) -> jax.Array:
    """Gives a uniform on (0, 1) from 31 bits, so no nearer than 2.3e-10 to either end."""
    value = (_top_bits(bits).astype(float) + 0.5) * 2.0**-31
    return jnp.minimum(value, 1 - jnp.finfo(value.dtype).epsneg)


def exponential(bits: jax.Array) -> jax.Array:
    """Gives a unit exponential in float32. Small uniforms keep all their bits, so the tail reaches 22."""
    return -jnp.log((_top_bits(bits).astype(jnp.float32) + 0.5) * np.float32(2.0**-31 * (1 - 2.0**-24)))


def _polynomial(terms: list[float], x: jax.Array) -> jax.Array:
    """Evaluates a polynomial whose terms begin with the constant. It is written out, so that it fuses."""
    return reduce(lambda total, term: total * x + term, terms[-2::-1], jnp.full_like(x, terms[-1]))


@cache
def _score_over_logit() -> "np.polynomial.Polynomial":
    from statistics import NormalDist

    logits = np.linspace(0.05, MOST_LOGIT, 400)
    scores = np.array([-NormalDist().inv_cdf(1 / (1 + math.exp(logit))) for logit in logits])
    return np.polynomial.Polynomial.fit((logits**2 + np.pi**2) ** -0.25, scores / logits, 10)


def normal_at(logits: jax.Array) -> jax.Array:
    """Gives a standard normal's quantiles to 1e-5, from float32 logits up to MOST_LOGIT. ndtri is ten times slower."""
    fit = _score_over_logit()
    offset, scale = fit.mapparms()
    terms = cast(list[float], fit.coef.tolist())
    x = float(offset) + float(scale) * lax.rsqrt(jnp.sqrt(logits**2 + np.pi**2))
    return logits * _polynomial(terms, x)


@jax.custom_jvp
def quick_exp(x: jax.Array) -> jax.Array:
    """Gives eˣ to 13 digits, where that is a normal number. XLA's takes 1.7 times as long in float64."""
    if x.dtype != jnp.float64:
        return jnp.exp(x)
    whole = jnp.round(x * (1 / math.log(2)))
    # Adding 2⁵² leaves the biased exponent in the lowest bits.
    power = lax.bitcast_convert_type(lax.bitcast_convert_type(whole + (2.0**52 + 1023), jnp.int64) << 52, jnp.float64)
    return power * _polynomial([1 / math.factorial(k) for k in range(12)], x - whole * math.log(2))


quick_exp.defjvps(lambda tangent, value, _: tangent * value)


def gamma(bits: jax.Array, shape: Numeric) -> jax.Array:
    """Draws from Gamma(shape, 1), by Marsaglia and Tsang's rejection.

    Shape 0 gives 0. It has no derivative in the shape.
    """
    shape = lax.stop_gradient(jnp.asarray(shape, dtype=float))
    centre = jnp.where(shape < 1, shape + 1, shape) - 1 / 3

    def attempt(state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        value, count = state
        normal = np.sqrt(2.0) * lax.erf_inv(2 * uniform(stream(bits, 2 * count + 1)) - 1)
        step = normal / jnp.sqrt(9 * centre)
        cube = (1 + step) ** 3
        accept = jnp.log(uniform(stream(bits, 2 * count + 2))) < normal**2 / 2 + centre * (1 - cube + jnp.log(cube))
        return jnp.where((value < 0) & accept, centre * cube, value), count + 1

    # Shape 1 is the usual prior weight, and a value seen twice. It needs no rejection.
    start = jnp.where(shape == 1, exponential(stream(bits, 0)).astype(float), jnp.where(shape > 0, -1.0, 0.0))
    value = lax.while_loop(lambda state: jnp.any(state[0] < 0) & (state[1] < 64), attempt, (start, jnp.asarray(0)))[0]

    def boosted() -> jax.Array:
        return jnp.where(shape < 1, value * jnp.exp(jnp.log(uniform(stream(bits, 0))) / shape), value)

    return cast(jax.Array, lax.cond(jnp.any((shape > 0) & (shape < 1)), boosted, lambda: value))


def ascending_order(draws: Array) -> jax.Array:
    """Gives an argsort with 32-bit indices, kept out of differentiation."""
    return lax.sort_key_val(lax.stop_gradient(jnp.asarray(draws)), jnp.arange(draws.size, dtype=jnp.int32))[1]


def _order_statistics(draws: Array, ranks: Array) -> Array:
    """Picks the draws of these ranks from each row."""
    rows = np.arange(len(draws))[:, None]
    if is_traced(draws, ranks):
        return jnp.asarray(draws)[rows, jax.vmap(ascending_order)(draws)[rows, ranks]]
    # NumPy's sort is thirty times faster than XLA's.
    highest_rank = ranks.max(initial=0)
    lowest_draws = np.partition(draws, highest_rank)[:, : highest_rank + 1]
    return cast(Array, np.sort(lowest_draws)[rows, ranks])


def sample_quantiles(draws: Array, p: Array) -> tuple[Array, Array]:
    """Gives each row's quantiles at that row of p, and their standard errors from the nearby order statistics."""
    count = draws.shape[1]
    level_error = (p * (1 - p) / count) ** 0.5
    levels = glue.stack([p - 2 * level_error, p, p + 2 * level_error])
    rounded_up = -((1e-6 - levels * count) // 1)
    ranks = glue.clip(rounded_up.astype(int) - 1, 0, count - 1)
    below, quantiles, above = _order_statistics(draws, ranks)
    with np.errstate(invalid="ignore"):
        return quantiles, without_gradient(glue.where(above == below, 0.0, (above - below) / 4))
