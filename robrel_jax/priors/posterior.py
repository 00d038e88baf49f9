"""Posteriors of a distorted band in one dimension, by adaptive quadrature."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpyro.distributions import Distribution

from robrel_jax.arguments import as_floats, choose, require
from robrel_jax.arrays import Numeric, epsilon
from robrel_jax.bounds import Bounds, from_sides, warn_unless_converged
from robrel_jax.checks import EXTENDED, FRACTION
from robrel_jax.guards import guarded
from robrel_jax.numerics import panels
from robrel_jax.numerics.roots import first_true, newton
from robrel_jax.priors.distortions import Distortion
from robrel_jax.priors.families import law_of, support_ends
from robrel_jax.runtime.closures import compile_and_call
from robrel_jax.runtime.tracers import is_traced

METRICS = ("kolmogorov", "kantorovich", "hellinger")
_REACH = 36.0  # in t, where z = median + scale × sinh t
_EDGES = np.array([0, 2], np.int32)

_Line = tuple[jax.Array, jax.Array]
Function = Callable[[jax.Array], Numeric]


class _Grid(NamedTuple):
    """Holds the posteriors of the lower edge, the base and the upper edge, on common panels."""

    panels: panels.Panels
    t: jax.Array  # [panel, node]
    mass: jax.Array  # [posterior, panel, node], summing to 1
    log_totals: jax.Array
    peak: jax.Array
    defined: jax.Array


@dataclass(frozen=True)
class DistortedPosterior:
    """Holds every posterior that a prior in the band can give. Each method integrates afresh, and works under jit."""

    _base: Distribution
    _distortions: tuple[Distortion, Distortion]
    _log_likelihood: Function | None

    def _line(self) -> tuple[jax.Array, jax.Array]:
        low, centre, high = lax.stop_gradient(law_of(self._base).quantile(np.array([-1.0, 0.0, 1.0])))
        return centre, (high - low) / 2

    def _z(self, t: jax.Array, line: tuple[jax.Array, jax.Array]) -> jax.Array:
        return line[0] + line[1] * jnp.sinh(t)

    def _logs(self, t: jax.Array, line: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        """Gives log densities in t, up to constants, and the prior's own."""
        law = law_of(self._base)
        z = self._z(t, line)
        tails = law.log_tails(z)
        prior = law.log_density(z) + jnp.log(jnp.cosh(t))
        weights = jnp.stack([self._distortions[0].log_weight(tails), 0 * t, self._distortions[1].log_weight(tails)])
        if self._log_likelihood is None:
            return prior + weights, prior
        log_likelihood = self._log_likelihood
        return prior + weights + jnp.vectorize(lambda x: jnp.sum(log_likelihood(x)))(law.value(z)), prior

    def _mass(self, t: jax.Array, widths: jax.Array, line: _Line, peak: jax.Array, shift: jax.Array) -> jax.Array:
        """Gives weights of nodes. Those that count for nothing move to the peak, so that no NaN enters a derivative."""
        shift = shift.reshape(-1, *[1] * t.ndim)
        alive = jnp.any(lax.stop_gradient(self._logs(t, line)[0]) - lax.stop_gradient(shift) > -700, axis=0)
        return jnp.where(alive, widths * jnp.exp(self._logs(jnp.where(alive, t, peak), line)[0] - shift), 0.0)

    def _grid(self, line: _Line, function: Function | None = None) -> _Grid:
        def integrands(t: jax.Array) -> jax.Array:
            logs = self._logs(t, line)[0]
            if function is not None:
                logs = jnp.concatenate([logs, logs + jnp.log(jnp.abs(self._values(function, t, line)))])
            return jnp.where(logs < jnp.inf, logs, -jnp.inf)

        refined = panels.refine(integrands, -_REACH, _REACH)
        t, widths = panels.nodes_and_weights(refined.left, refined.right)
        logs, prior = lax.stop_gradient(self._logs(t, line))
        defined = ~jnp.any(~(logs[1] < jnp.inf) & (prior > jnp.max(jnp.nan_to_num(prior, nan=-jnp.inf)) - 30))
        logs = jnp.where(logs < jnp.inf, logs, -jnp.inf)
        top = jnp.max(logs, axis=(1, 2))
        peak = t.ravel()[jnp.argmax(logs[1])]
        mass = self._mass(t, widths, line, peak, top)
        totals = jnp.sum(mass, axis=(1, 2))
        return _Grid(
            refined, t, mass / totals[:, None, None], top + jnp.log(totals), peak, defined & (top[1] > -jnp.inf)
        )

    def _values(self, function: Function, t: jax.Array, line: _Line) -> jax.Array:
        values = law_of(self._base).value(self._z(t, line))
        return cast(jax.Array, jnp.vectorize(lambda x: jnp.asarray(function(x), dtype=float))(values))

    def _below(self, grid: _Grid, line: _Line, t: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Gives the mass of each posterior below and above a point, each summed from its own end."""
        left, right = grid.panels.left, grid.panels.right
        place = jnp.minimum(jnp.searchsorted(right, t), right.size - 1)
        rule = panels.nodes_and_weights(jnp.stack([left[place], t]), jnp.stack([t, right[place]]))
        parts = jnp.sum(self._mass(*rule, line, grid.peak, grid.log_totals), axis=-1)
        whole = jnp.sum(grid.mass, axis=-1)
        index = np.arange(right.size)
        return whole @ (index < place) + parts[:, 0], whole @ (index > place) + parts[:, 1]

    def _answer(self, compute: Callable[[_Line], tuple[_Grid, jax.Array, jax.Array, Numeric]]) -> Bounds:
        grid, values, errors, settled = compile_and_call(lambda: compute(self._line()))
        # A traced band that was not valid has NaN for its parameters, which this check passes on to the guard.
        as_floats("The band's parameters", [leaf for leaf in jax.tree.leaves(self._distortions) if is_traced(leaf)])
        require(grid.defined, "The likelihood is NaN or infinite where the prior has mass, or is 0 everywhere.")
        converged = grid.defined & settled & (jnp.max(grid.panels.error) < epsilon() ** 0.4)
        bounds = from_sides(values, lax.stop_gradient(errors), converged)
        return warn_unless_converged(bounds, "A mean may not exist, or the likelihood may be too rough.")

    def _means(self, line: _Line, function: Function) -> tuple[_Grid, jax.Array, jax.Array, jax.Array, jax.Array]:
        grid = self._grid(line, function)
        alive = jnp.any(grid.mass > 0, axis=0)
        values = self._values(function, jnp.where(alive, grid.t, grid.peak), line)
        sizes = lax.stop_gradient(grid.mass * jnp.abs(values))
        # Whatever is left at the very ends of the line belongs to an integral that does not exist.
        remote = jnp.sum(jnp.where(jnp.abs(grid.t) > _REACH - 2, sizes, 0.0)) > 1e-6 * jnp.sum(sizes)
        errors = (grid.panels.error[:3] + grid.panels.error[3:] + epsilon()) * jnp.sum(sizes, axis=(1, 2))
        return grid, values, jnp.sum(grid.mass * values, axis=(1, 2)), errors, ~remote

    @guarded
    def mean(self, function: Function | None = None) -> Bounds:
        """Gives bounds on the posterior mean of the parameter, or of a function of it.

        The two edges attain them for a monotone function. For any other, its rises and its falls are bounded
        apart, which is rigorous but may be wider than the band requires.
        """

        def compute(line: _Line) -> tuple[_Grid, jax.Array, jax.Array, Numeric]:
            grid, values, means, errors, exists = self._means(line, function or jnp.asarray)
            mass = grid.mass.reshape(3, -1)
            alive = jnp.any(grid.mass > 0, axis=0).ravel()
            shift = mass[0] - mass[2]
            gap = jnp.where(grid.t.ravel() < grid.peak, jnp.cumsum(shift), shift - lax.cumsum(shift, reverse=True))
            steps = jnp.where(alive[1:] & alive[:-1], jnp.diff(values.ravel()) * gap[:-1], 0.0)
            slack = jnp.minimum(jnp.sum(jnp.maximum(steps, 0.0)), jnp.sum(jnp.maximum(-steps, 0.0)))
            ends = jnp.where(jnp.sum(steps) >= 0, means[_EDGES], means[_EDGES[::-1]]) + slack * np.array([-1, 1])
            reach = jnp.clip(ends, jnp.min(values), jnp.max(values))
            ends = jnp.where(slack > 0, jnp.where(reach == ends, ends, reach), ends)
            return grid, jnp.where(exists, ends, np.array([-np.inf, np.inf])), jnp.full(2, jnp.max(errors)), exists

        return self._answer(compute)

    def _quantiles(self, ps: jax.Array) -> Bounds:
        def compute(line: _Line) -> tuple[_Grid, jax.Array, jax.Array, Numeric]:
            grid = self._grid(line)
            law = law_of(self._base)

            def quantile_of(edge: Numeric, p: Numeric) -> tuple[jax.Array, jax.Array]:
                def gap(t: jax.Array) -> jax.Array:
                    below, above = self._below(grid, line, t)
                    return jnp.where(p < 0.5, below[edge] / p - 1, 1 - above[edge] / (1 - p))

                def slope(t: jax.Array) -> jax.Array:
                    return lax.stop_gradient(
                        jnp.exp(self._logs(t, line)[0] - grid.log_totals)[edge] / jnp.minimum(p, 1 - p)
                    )

                ends = grid.panels.left, grid.panels.right
                running = lax.stop_gradient(jnp.cumsum(jnp.sum(grid.mass[edge], axis=-1)))
                low, high = (end[jnp.minimum(jnp.searchsorted(running, p), end.size - 1)] for end in ends)
                t = newton(lambda t: (lax.stop_gradient(gap(t)), slope(t)), (low + high) / 2, low - 1e-9, high + 1e-9)
                t = lax.stop_gradient(t)
                # One more Newton step, from the root, carries the implicit derivative.
                t = t - gap(t) / slope(t)
                value, rate = jax.jvp(lambda t: law.value(self._z(t, line)), (t,), (jnp.ones_like(t),))
                return value, rate / slope(t) * (grid.panels.error[edge] + epsilon())

            values, errors = jax.vmap(jax.vmap(quantile_of, (None, 0)))(_EDGES, ps.reshape(2, -1))
            return grid, values.reshape(ps.shape), errors.reshape(ps.shape), True

        return self._answer(compute)

    @guarded
    def quantile(self, p: Numeric) -> Bounds:
        """Gives bounds on the posterior quantile at each p."""
        return self._quantiles(jnp.stack([as_floats("p", p, FRACTION)] * 2))

    @guarded
    def credible(self, level: Numeric = 0.95) -> Bounds:
        """Gives the lowest lower and the highest upper limit of the equal-tailed credible intervals."""
        level = as_floats("level", level, FRACTION)
        return self._quantiles(jnp.stack([(1 - level) / 2, (1 + level) / 2]))

    @guarded
    def cdf(self, x: Numeric) -> Bounds:
        """Gives bounds on the posterior probability that the parameter is at most each x."""
        x = jnp.asarray(as_floats("x", x, EXTENDED))
        low, high = support_ends(self._base)

        def compute(line: _Line) -> tuple[_Grid, jax.Array, jax.Array, Numeric]:
            grid = self._grid(line)
            law = law_of(self._base)
            under = x <= low
            over = x >= high
            z = law.coordinate(jnp.where(under | over, law.value(0.0), x))
            t = jnp.clip(jnp.arcsinh((z - line[0]) / line[1]), -_REACH, _REACH)
            below = jax.vmap(lambda t: self._below(grid, line, t)[0][_EDGES[::-1]], out_axes=1)(t.ravel())
            below = jnp.where(under, 0.0, jnp.where(over, 1.0, jnp.minimum(below, 1.0).reshape(2, *x.shape)))
            return grid, below, jnp.full(below.shape, jnp.max(grid.panels.error)), True

        return self._answer(compute)

    @guarded
    def distance(self, metric: str) -> tuple[jax.Array, jax.Array]:
        """Gives how far the posteriors of the lower and of the upper edge lie from that of the base.

        `metric` is "kolmogorov", "kantorovich" or "hellinger", which here is one minus the affinity.
        """
        choose("metric", metric, METRICS)

        def compute(line: _Line) -> tuple[_Grid, jax.Array, jax.Array, Numeric]:
            if metric == "kantorovich":  # ordered distribution functions do not cross
                grid, _, means, _, exists = self._means(line, jnp.asarray)
                return grid, jnp.where(exists, jnp.diff(means), jnp.inf), jnp.zeros(2), exists
            grid = self._grid(line)
            if metric == "hellinger":
                roots = jnp.where(grid.mass > 0, jnp.sqrt(jnp.where(grid.mass > 0, grid.mass, 1.0)), 0.0)
                return grid, jnp.sum(jnp.diff(roots, axis=0) ** 2, axis=(1, 2)) / 2, jnp.zeros(2), True

            def widest(first: Numeric) -> jax.Array:
                """Gives the widest gap between two distribution functions, which is where their densities cross."""
                t = grid.t.ravel()
                gaps = jnp.cumsum((grid.mass[first] - grid.mass[first + 1]).ravel())
                near = jnp.argmax(gaps)
                low = t[jnp.maximum(near - 2, 0)]
                step = (t[jnp.minimum(near + 2, t.size - 1)] - t[jnp.maximum(near - 2, 0)]) / 2**24

                def crossed(index: jax.Array) -> jax.Array:
                    logs = self._logs(low + step * index, line)[0] - grid.log_totals
                    return logs[first + 1] >= logs[first]

                below = self._below(grid, line, low + step * first_true(crossed, 0, 2**24))[0]
                return below[first] - below[first + 1]

            return grid, jax.vmap(widest)(np.arange(2)), jnp.zeros(2), True

        distances = self._answer(compute)
        return jnp.asarray(distances.lower), jnp.asarray(distances.upper)
