"""Distortions h of a distribution function F. Each takes the pair log F, log(1 − F), to keep both tails."""

import math
from collections.abc import Callable
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import logsumexp

from robrel_jax.arrays import Numeric, epsilon, pytree, static, tiny
from robrel_jax.errors import InputError
from robrel_jax.numerics.elementary import clamp
from robrel_jax.numerics.roots import solve
from robrel_jax.numerics.rules import half_line
from robrel_jax.numerics.special import Tails, log1mexp, tails_of
from robrel_jax.priors import families


class Distortion:
    """A distortion is a rising function h from [0, 1] onto [0, 1], which turns a distribution function F into h(F)."""

    def log_weight(self, tails: Tails) -> jax.Array:
        """Gives log h′(F), by which the log density changes."""
        raise NotImplementedError

    def log_weight_at_end(self, top: jax.Array) -> jax.Array:
        """Gives log h′(1) where `top`, and else log h′(0)."""
        return self.log_weight((jnp.where(top, 0.0, -jnp.inf), jnp.where(top, -jnp.inf, 0.0)))

    def log_tails(self, tails: Tails) -> Tails:
        """Gives log h(F) and log(1 − h(F))."""
        raise NotImplementedError

    def inverse(self, logit_p: Numeric) -> jax.Array:
        """Gives the logit of the F at which h(F) = p."""

        def residual(logit_f: jax.Array, parameters: tuple[Distortion, Numeric]) -> jax.Array:
            below, above = parameters[0].log_tails(tails_of(logit_f))
            return below - above - parameters[1]

        return solve(residual, (self, logit_p), logit_p)


def _raised(tails: Tails, power: Numeric) -> Tails:
    far = tails[1] < -36
    return tails[0] * power, jnp.where(far, jnp.log(power) + tails[1], log1mexp(power * jnp.where(far, -1.0, tails[0])))


@pytree
class Power(Distortion):
    """This distortion is F^power for the upper edge, and 1 − (1 − F)^power for the lower."""

    power: Numeric
    upper: bool = static()

    def _turned(self, tails: Tails) -> Tails:
        return tails if self.upper else (tails[1], tails[0])

    def log_weight(self, tails: Tails) -> jax.Array:
        """Gives log(power × F^(power − 1)), or the same of 1 − F."""
        return jnp.log(self.power) + (self.power - 1) * self._turned(tails)[0]

    def log_weight_at_end(self, top: jax.Array) -> jax.Array:
        """Gives the limit of the log weight, which is −∞ at one end unless the power is 1."""
        return jnp.where((top == self.upper) | (self.power == 1), jnp.log(self.power), -jnp.inf)

    def log_tails(self, tails: Tails) -> Tails:
        """Raises the nearer tail to the power."""
        return self._turned(_raised(self._turned(tails), self.power))

    def inverse(self, logit_p: Numeric) -> jax.Array:
        """Inverts in closed form, by the reciprocal power."""
        below, above = Power(1 / self.power, self.upper).log_tails(tails_of(logit_p))
        return below - above


@pytree
class Skew(Distortion):
    """Has the weight 2 G(skew × G⁻¹(F)).

    For a base G that is symmetric about 0, that gives the density 2 g(x) G(skew x).
    """

    skew: Numeric
    cauchy: bool = static(default=False)

    def log_weight(self, tails: Tails) -> jax.Array:
        """Gives log(2 G(skew × G⁻¹(F)))."""
        law = (families.cauchy if self.cauchy else families.normal)(0.0, 1.0)
        return law.log_tails(law.quantile(tails[0] - tails[1]) * self.skew)[0] + math.log(2)

    def log_weight_at_end(self, top: jax.Array) -> jax.Array:
        """Gives the limit of the log weight, where the weight is 0, 1 or 2."""
        return jnp.log(1 + jax.lax.stop_gradient(jnp.sign(jnp.where(top, self.skew, -self.skew))))

    def log_tails(self, tails: Tails) -> Tails:
        """Integrates the weight over the nearer tail, in the logarithm of that tail."""
        nodes, widths = half_line(0.04, -3.8, 4.2)
        lower = tails[0] < tails[1]
        near = jnp.where(lower, *tails)
        inner = near[..., None] - nodes
        weights = Skew(jnp.where(lower, self.skew, -self.skew)[..., None], self.cauchy).log_weight(
            (inner, log1mexp(inner))
        )
        near = near + logsumexp(weights - nodes + np.log(widths), axis=-1)
        return jnp.where(lower, near, log1mexp(near)), jnp.where(lower, log1mexp(near), near)


@pytree
class Custom(Distortion):
    """This is a user's own function on [0, 1]. It sees F itself, and so nothing nearer to 1 than a rounding error."""

    function: Callable[[jax.Array], jax.Array] = static()

    def _slope(self, u: jax.Array) -> jax.Array:
        u = clamp(u, tiny(), 1 - epsilon())
        return cast(jax.Array, jax.jvp(self.function, (u,), (jnp.ones_like(u),))[1])

    def log_weight(self, tails: Tails) -> jax.Array:
        """Differentiates the user's function."""
        return jnp.log(jnp.maximum(self._slope(jnp.exp(tails[0])), tiny()))

    def log_tails(self, tails: Tails) -> Tails:
        """Evaluates the user's function, or integrates its slope where the value has lost its digits."""
        below = jnp.exp(tails[0])
        above = jnp.exp(tails[1])
        height = self.function(below)
        # A value that has cancelled to nearly nothing is taken from the slope, which has not.
        nodes, widths = half_line(0.25)
        fading = np.exp(-nodes)
        start = below * (self._slope(below[..., None] * fading) @ (widths * fading))
        rest = above * (self._slope(1 - above[..., None] * fading) @ (widths * fading))
        ends = (
            jnp.where((height < 1e-7) & (below < 1e-7), start, height),
            jnp.where(1 - height < 1e-7, rest, 1 - height),
        )
        return jnp.log(jnp.maximum(ends[0], tiny())), jnp.log(jnp.maximum(ends[1], tiny()))


def checked_custom(function: Callable[[jax.Array], jax.Array], concave: bool) -> Custom:
    """Checks on a grid that a user's distortion rises from 0 to 1, and is concave or convex."""
    name, shape = ("first", "concave") if concave else ("second", "convex")
    edge = np.geomspace(1e-6, 1e-3, 12, endpoint=False)
    u = np.concatenate([[0], edge, np.linspace(1e-3, 1 - 1e-3, 999), 1 - edge[::-1], [1]])
    with jax.ensure_compile_time_eval():
        heights = np.asarray(function(jnp.asarray(u)), dtype=float)
    if heights.shape != u.shape or not np.isfinite(heights).all() or not np.allclose(heights[[0, -1]], [0, 1], 0, 1e-6):
        raise InputError(f"The {name} distortion must work elementwise on [0, 1], with h(0) = 0 and h(1) = 1.")
    slopes = np.diff(heights) / np.diff(u)
    noise = 8 * epsilon() / np.diff(u)
    falls = slopes < -noise
    if falls.any():
        raise InputError(f"The {name} distortion falls near {u[np.argmax(falls)]:.3g}; it must rise from 0 to 1.")
    bends = np.diff(slopes) * (1 if concave else -1) > noise[1:] + noise[:-1]
    if bends.any():
        raise InputError(
            f"The {name} distortion is not {shape} near {u[np.argmax(bends) + 1]:.3g}. Give (concave, convex)."
        )
    return Custom(function)


def kolmogorov_power(distance: Numeric) -> jax.Array:
    """Gives the power α whose distortions lie at this Kolmogorov distance, which is (α − 1) / α^(α / (α − 1))."""

    def residual(z: jax.Array, target: jax.Array) -> jax.Array:
        excess = jnp.exp(z)
        return z - (1 + 1 / excess) * jnp.log1p(excess) - jnp.log(target)

    none = distance <= 0
    target = jnp.where(none, 0.1, distance)
    return 1 + jnp.where(none, np.e * distance, jnp.exp(solve(residual, target, jnp.log(np.e * target))))
