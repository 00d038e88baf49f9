"""The set that is searched: a box, in which some runs of coordinates sum to 1. The search sees it as a unit cube."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.arrays import Numeric, epsilon, pytree, static
from robrel_jax.numerics.elementary import divide


def _onto_plane(point: jax.Array, low: Numeric, high: Numeric, normal: jax.Array, offset: Numeric) -> jax.Array:
    """Gives the nearest point of a box with normal · point = offset: clip(point − λ normal), piecewise linear in λ."""
    kinks = jnp.concatenate([divide(point - low, normal), divide(point - high, normal)])
    excess = jnp.clip(point - kinks[:, None] * normal, low, high) @ normal - offset
    left = jnp.argmax(jnp.where(excess >= 0, kinks, -jnp.inf))
    right = jnp.argmin(jnp.where(excess <= 0, kinks, jnp.inf))
    shift = kinks[left] + (kinks[right] - kinks[left]) * divide(excess[left], excess[left] - excess[right])
    shift = jnp.where(jnp.all(excess < 0), jnp.min(kinks), jnp.where(jnp.all(excess > 0), jnp.max(kinks), shift))
    nearest = jnp.clip(point - shift * normal, low, high)
    # A distant point loses digits in the shift; the free coordinates take up what the sum then misses.
    free = jnp.where((nearest > low) & (nearest < high), normal, 0.0)
    return jnp.clip(nearest - free * divide(nearest @ normal - offset, free @ free), low, high)


@pytree
class Region:
    """A region is a box, in which each of the `simplices` is a run of coordinates that add up to 1."""

    lower: jax.Array
    upper: jax.Array
    simplices: tuple[tuple[int, int], ...] = static(default=())

    @property
    def width(self) -> jax.Array:
        """This is the length of each side."""
        return self.upper - self.lower

    @property
    def in_simplex(self) -> np.ndarray:
        """This says whether each coordinate belongs to a simplex."""
        mask = np.zeros(self.lower.shape[-1], dtype=bool)
        for start, stop in self.simplices:
            mask[start:stop] = True
        return mask

    def point(self, unit: jax.Array) -> jax.Array:
        """Turns a point of the unit cube into the region's own coordinates. The upper ends are met exactly."""
        return jnp.where(unit >= 1, self.upper, self.lower + unit * self.width)

    def project(self, unit: jax.Array) -> jax.Array:
        """Gives the nearest point of the unit cube at which every simplex adds up to 1."""
        projected = jnp.clip(unit, 0.0, 1.0)
        for start, stop in self.simplices:
            run = slice(start, stop)
            part = _onto_plane(unit[run], 0.0, 1.0, self.width[run], 1 - jnp.sum(self.lower[run]))
            # The rounding of the sum must not lift a coordinate off its wall.
            snap = jnp.minimum(divide(epsilon() ** 0.65, self.width[run]), 10 * epsilon() ** 0.5)
            snapped = jnp.where(part < snap, 0.0, jnp.where(part > 1 - snap, 1.0, part))
            free = jnp.where((snapped > 0) & (snapped < 1), self.width[run], 0.0)
            snapped += free * divide((part - snapped) @ self.width[run], free @ free)
            projected = projected.at[run].set(jnp.clip(snapped, 0.0, 1.0))
        return projected

    def along(self, direction: jax.Array, may_fall: jax.Array, may_rise: jax.Array) -> jax.Array:
        """Gives the nearest direction that keeps every sum and moves each coordinate only as it may."""
        allowed = jnp.where(jnp.where(direction < 0, may_fall, may_rise), direction, 0.0)
        for start, stop in self.simplices:
            run = slice(start, stop)
            far = 8 * jnp.sum(jnp.abs(direction[run]))
            part = _onto_plane(direction[run], -far * may_fall[run], far * may_rise[run], self.width[run], 0.0)
            allowed = allowed.at[run].set(jnp.where(jnp.abs(part) < epsilon() * far, 0.0, part))
        return allowed

    def follow(self, unit: jax.Array, gradient: jax.Array) -> jax.Array:
        """Gives the minimiser as a function of the ends, as the envelope theorem needs it.

        A coordinate on a wall moves with that wall, and one inside stays put. Where an interval has no width,
        the wall that counts is the one the objective's `gradient` presses against.
        """
        price = jnp.zeros_like(gradient)
        slack = jnp.minimum(unit, 1 - unit) * lax.stop_gradient(self.width) - (self.width == 0)
        pivots = [start + jnp.argmax(slack[start:stop]) for start, stop in self.simplices]
        for (start, stop), pivot in zip(self.simplices, pivots, strict=True):
            price = price.at[start:stop].set(gradient[pivot])
        unit = jnp.where(self.width == 0, gradient < price, unit)
        inside = lax.stop_gradient(self.point(unit))
        point = jnp.where(unit <= 0, self.lower, jnp.where(unit >= 1, self.upper, inside))
        for (start, stop), pivot in zip(self.simplices, pivots, strict=True):
            total = jnp.sum(point[start:stop])
            point = point.at[pivot].add(lax.stop_gradient(total) - total)
        return point
