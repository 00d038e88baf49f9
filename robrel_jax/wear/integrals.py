"""Integrals of a system's reliability R up to any age.

R is tabulated on panels that every age shares, so an age only changes some weights.
"""

from typing import NamedTuple, cast

import numpy as np

from robrel_jax.arrays import Array, Numeric, tiny
from robrel_jax.numerics.rules import gauss_legendre
from robrel_jax.runtime.tracers import library_for, without_gradient

BULK = (0.9, 0.1)  # the reliabilities between which the panels are narrowest
SUMS = 5  # that give the figures of a cycle
_ORDER = 8
_EARLY, _LATE = 20.0, 40.0  # how far the panels reach beyond that, in the logarithm of time


class Reach(NamedTuple):
    """Times are counted from now."""

    now: Numeric
    early: Numeric  # before which the system most likely works, under every prior
    late: Numeric  # after which it most likely does not
    panels: int


class Panels(NamedTuple):
    """Even in v, where the logarithm of the time from now is centre + width × sinh v."""

    centre: Array
    width: Array
    edges: Array

    def ahead(self, v: Array) -> Array:
        return cast(Array, library_for(self).exp(self.centre + self.width * library_for(self).sinh(v)))

    def place(self, ahead: Numeric) -> Array:
        xp = library_for(self, ahead)
        own = xp.arcsinh((xp.log(xp.maximum(ahead, tiny() ** 0.5)) - self.centre) / self.width)
        return cast(Array, xp.clip(own, self.edges[0], self.edges[-1]))

    @property
    def nodes(self) -> Array:
        return cast(Array, self.edges[:-1, None] + (self.edges[1] - self.edges[0]) * gauss_legendre(_ORDER)[0])


class Cycles(NamedTuple):
    """A system's time from now until it is replaced at an age, or fails before that."""

    fails: Array  # the chance that it fails first
    length: Array  # the mean of that time, ∫ R
    inverse_life: Array  # one over the mean time until it fails, if it is left to


def panels_for(reach: Reach, furthest: Numeric, count: int) -> Panels:
    xp = library_for(reach, furthest)
    early, late = xp.log(without_gradient(xp.stack([reach.early, reach.late])))
    last = xp.maximum(late + _LATE, xp.log(xp.maximum(without_gradient(furthest), tiny()))) + 0.1
    centre, width = (early + late) / 2, xp.maximum((late - early) / 2, 0.02)
    first, last = xp.arcsinh((xp.stack([early - _EARLY, last]) - centre) / width)
    return Panels(centre, width, first + (last - first) * np.linspace(0, 1, count + 1))


def power_tail(lived: Array, end: Numeric, before: Array, at_end: Array) -> Array:
    """1 / (lived + ∫ R from the end on), where R goes on falling as the power that it did since end / e."""
    xp = library_for(lived, end, before, at_end)
    matters = at_end * end > 1e-13 * lived
    excess = xp.maximum(xp.log(xp.where(matters, before, 9.0) / xp.where(matters, at_end, 1.0)) - 1, 0.0)
    return cast(Array, excess / (excess * lived + at_end * end))


class Integrals:
    """Sums over R and 1 − R at the panels' nodes, and at two times in the tail. Times are counted from now."""

    def __init__(self, panels: Panels) -> None:
        self.xp, self.panels = library_for(panels), panels
        self.end = panels.ahead(panels.edges[-1])
        self.ahead = self.xp.append(panels.ahead(panels.nodes), self.end * np.exp([-1.0, 0.0]))
        # In the first panels 1 − R is integrated, which spares following the growth of time itself.
        self.early = panels.edges[1:] < -1.5
        self.split = panels.ahead(panels.edges[self.early.sum()])

    def _weights(self, ahead: Array) -> tuple[Array, Array]:
        """For the value at each time and the integral up to it, as [problem, panel, node]."""
        xp, own, powers = self.xp, self.panels, np.arange(1, _ORDER + 1)
        step, basis = (
            own.edges[1] - own.edges[0],
            np.linalg.inv((2 * gauss_legendre(_ORDER)[0][:, None] - 1) ** (powers - 1)),
        )
        through = (own.place(ahead)[:, None] - own.edges[:-1]) / step
        x = xp.clip(2 * through - 1, -1.0, 1.0)[..., None]
        holds = np.arange(own.nodes.shape[0]) == xp.clip(xp.floor(through[:, :1]), 0, own.nodes.shape[0] - 1)
        stretch = own.ahead(own.nodes) * own.width * xp.cosh(own.nodes) * step / 2
        return holds[..., None] * (x ** (powers - 1) @ basis), (x**powers - (-1.0) ** powers) / powers @ basis * stretch

    def weights(self, ahead: Array) -> Array:
        """As [problem, sum, works or fails, time]: 1 − R, ∫ R to the age and to the end, and R in the tail."""
        xp = self.xp
        (value, area), early = self._weights(xp.append(ahead, self.end)), self.early[:, None]
        area = xp.stack([area * ~early, -area * early], axis=1)
        parts = xp.stack([0 * value, value], axis=1)[:-1], area[:-1], area[-1:] + 0 * area[:-1]
        flat = xp.pad(xp.stack(parts, axis=1).reshape(len(ahead), 3, 2, -1), [(0, 0)] * 3 + [(0, 2)])
        tail = np.eye(2 * self.ahead.size)[self.ahead.size - 2 : self.ahead.size].reshape(2, 2, -1)
        return cast(Array, xp.concatenate([flat, tail + 0 * flat[:, :2]], axis=1))

    def cycles(self, ahead: Array, sums: Array) -> Cycles:
        """Turns what the `weights` give, as [problem, sum, prior], into the figures of a cycle that ends `ahead`."""
        fails, until, *to_the_end = self.xp.moveaxis(sums, 1, 0)
        length = self.xp.minimum(ahead[:, None], self.split) + until
        return Cycles(fails, length, self.inverse_life(*to_the_end))

    def inverse_life(self, whole: Array, before_end: Array, at_end: Array) -> Array:
        """Gives one over the mean time to failure, from the last three sums."""
        return power_tail(self.split + whole, self.end, before_end, at_end)

    def ages_worth_trying(self) -> Array:
        """Gives the range of v in which a best age can lie. A low ratio of the costs puts it far below the bulk."""
        edges = self.panels.edges
        return cast(Array, self.xp.stack([edges[0] * 0.85, self.xp.minimum(edges[-1], 2.5)]))
