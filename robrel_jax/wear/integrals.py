"""Integrals of a system's reliability R up to any age. Times are counted from now.

R is tabulated on panels that every age shares, so an age only changes some weights.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.arrays import Array, Numeric, tiny
from robrel_jax.numerics.rules import gauss_legendre

BULK = (0.9, 0.1)  # the reliabilities between which the panels are narrowest
_ORDER = 8
_EARLY, _LATE = 20.0, 40.0  # how far the panels reach beyond the bulk, in the logarithm of time


class Bulk(NamedTuple):
    """Holds the times between which a system most likely fails, whatever its prior."""

    early: Array
    late: Array


class Panels(NamedTuple):
    """Panels that are even in v, where the logarithm of time is centre + width × sinh v."""

    centre: Array
    width: Array
    edges: Array

    def time_at(self, v: Array) -> jax.Array:
        """Turns places in v into times."""
        return jnp.exp(self.centre + self.width * jnp.sinh(v))

    def place_of(self, time: Numeric) -> jax.Array:
        """Turns times into places in v, within the panels."""
        v = jnp.arcsinh((jnp.log(jnp.maximum(time, tiny() ** 0.5)) - self.centre) / self.width)
        return jnp.clip(v, self.edges[0], self.edges[-1])

    def worth_trying(self) -> jax.Array:
        """Gives the range of v in which a best age can lie. A low ratio of the costs puts it far below the bulk."""
        return jnp.stack([self.edges[0] * 0.85, jnp.minimum(self.edges[-1], 2.5)])


class Cycles(NamedTuple):
    """Describes a system's time from now until it is replaced at an age, or fails before that."""

    fails: Array  # the chance that it fails first
    length: Array  # the mean of that time, ∫ R
    inverse_life: Array  # one over the mean time until it fails, if it is left to


class AgeWeights(NamedTuple):
    """These weights turn the tabulated chances into 1 − R at some ages, and ∫ R up to them.

    The ages are the first axes.
    """

    of_failing: Array  # [node]
    of_area: Array  # [works or fails, node]
    early_length: Array  # the part of the time that lies in the first panels


class Quadrature(NamedTuple):
    """Holds the times at which R is tabulated: the panels' nodes, and two in the tail."""

    panels: Panels
    times: Array
    to_end: AgeWeights  # of the last time


def panels_for(bulk: Bulk, furthest: Numeric, count: int) -> Panels:
    """Lays panels that reach from long before the bulk to long after it, and to the `furthest` age of interest."""
    early, late, furthest = jnp.log(jnp.maximum(lax.stop_gradient(jnp.stack([*bulk, furthest])), tiny()))
    centre = (early + late) / 2
    width = jnp.maximum((late - early) / 2, 0.02)
    ends = jnp.stack([early - _EARLY, jnp.maximum(late + _LATE, furthest) + 0.1])
    first, last = jnp.arcsinh((ends - centre) / width)
    return Panels(centre, width, first + (last - first) * np.linspace(0, 1, count + 1))


def _nodes(panels: Panels) -> Array:
    """Gives the places in v of the Gauss nodes, as [panel, node]."""
    return panels.edges[:-1, None] + (panels.edges[1] - panels.edges[0]) * gauss_legendre(_ORDER)[0]


def weights_for(panels: Panels, age: Numeric) -> AgeWeights:
    """Interpolates R within each panel by a polynomial, which gives its value at an age and its integral up to it."""
    powers = np.arange(_ORDER)
    to_coefficients = np.linalg.inv((2 * gauss_legendre(_ORDER)[0][:, None] - 1) ** powers)
    step = panels.edges[1] - panels.edges[0]
    panel_count = len(panels.edges) - 1
    panels_passed = (panels.place_of(age) - panels.edges[:-1]) / step
    x = jnp.clip(2 * panels_passed - 1, -1.0, 1.0)[:, None]  # how far each panel has been passed, from −1 to 1
    monomials = jnp.concatenate([x**power for power in range(_ORDER + 1)], axis=1)

    holds_age = np.arange(panel_count) == jnp.clip(jnp.floor(panels_passed[0]), 0, panel_count - 1)
    of_value = holds_age[:, None] * (monomials[:, :-1] @ to_coefficients)
    nodes = _nodes(panels)
    time_per_x = panels.time_at(nodes) * panels.width * jnp.cosh(nodes) * step / 2
    of_integral = (monomials[:, 1:] + (-1.0) ** powers) / (powers + 1) @ to_coefficients * time_per_x

    # In the first panels 1 − R is integrated and taken from their length, which spares following the growth of time.
    is_early = panels.edges[1:] < -1.5
    early_end = panels.time_at(jnp.asarray(panels.edges)[is_early.sum()])
    of_area = jnp.stack([of_integral * ~is_early[:, None], -of_integral * is_early[:, None]])
    return AgeWeights(of_value.ravel(), of_area.reshape(2, -1), jnp.minimum(age, early_end))


def quadrature_for(bulk: Bulk, furthest: Numeric, panel_count: int) -> Quadrature:
    """Gives the quadrature on `panels_for` these."""
    panels = panels_for(bulk, furthest, panel_count)
    end = panels.time_at(panels.edges[-1])
    times = jnp.append(panels.time_at(_nodes(panels)), end * np.exp([-1.0, 0.0]))
    return Quadrature(panels, times, weights_for(panels, end))


def with_power_tail(lived: Array, end: Numeric, before_end: Array, at_end: Array) -> jax.Array:
    """Gives 1 / (lived + ∫ R from the end on), where R goes on falling as the power that it did since end / e."""
    matters = at_end * end > 1e-13 * lived
    power = jnp.log(jnp.where(matters, before_end, 9.0) / jnp.where(matters, at_end, 1.0))
    excess = jnp.maximum(power - 1, 0.0)
    return excess / (excess * lived + at_end * end)


def cycles_of(quadrature: Quadrature, ages: AgeWeights, chances: Array) -> Cycles:
    """Gives the cycles that end at some ages, from the chances of [works or fails, time] at the quadrature's times."""
    at_nodes, in_tail = chances[:, :-2], chances[0, -2:]

    def length(until: AgeWeights) -> jax.Array:
        return jnp.tensordot(until.of_area, at_nodes, 2) + until.early_length

    inverse_life = with_power_tail(length(quadrature.to_end), quadrature.times[-1], *in_tail)
    return Cycles(ages.of_failing @ at_nodes[1], length(ages), inverse_life)
