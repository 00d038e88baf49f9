"""Ruggeri's weighted band: every prior between a falling and a rising reweighting, in likelihood-ratio order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.nn import logsumexp, softmax
from numpyro.distributions import Distribution
from scipy.optimize import brentq

from robrel_jax.arguments import as_floats, as_scalar, choose, warn_of_float32
from robrel_jax.arrays import Array, Numeric
from robrel_jax.bounds import Bounds, warn_unless_converged
from robrel_jax.checks import FRACTION, POSITIVE
from robrel_jax.errors import InputError, warn
from robrel_jax.guards import guarded
from robrel_jax.numerics.peak import cumulative_logit, error_of_sum, peak_rule
from robrel_jax.numerics.special import logit
from robrel_jax.priors import orders
from robrel_jax.priors.families import law_of
from robrel_jax.priors.posterior import METRICS
from robrel_jax.runtime.closures import compile_and_call, compiled_for
from robrel_jax.runtime.tracers import fresh_view, is_traced

Function = Callable[[jax.Array], Numeric]
_NODES = {1: 1024, 2: 320, 3: 96}
_CHECKED_POINTS = 400
# The powers of the lower and of the upper weight that give each prior.
_EDGES = np.array([[1.0, 0.0], [0.0, 1.0]])
_BASE = np.zeros((1, 2))


@dataclass(frozen=True)
class WeightedBand:
    """Describes a band in several dimensions, whose edges are the base times a weight.

    Args:
        base: one NumPyro distribution for each parameter, independent of each other. Leave it out for
            `rr.mcmc.bands`, which takes the prior from the model.
        lower, upper: JAX functions of the vector of parameters. The first must fall and the second rise with each.
        log: whether the functions give the logarithms of the weights.
    """

    base: Sequence[Distribution] | None = None
    lower: Function | None = None
    upper: Function | None = None
    log: bool = False

    def __post_init__(self) -> None:
        if not callable(self.lower) or not callable(self.upper):
            raise InputError("A WeightedBand needs two functions, lower and upper.")

    def posterior(self, log_likelihood: Function | None = None) -> "WeightedPosterior":
        """Gives the band after an update, by quadrature, for up to three parameters and a posterior with one peak."""
        if not isinstance(self.base, Sequence) or len(self.base) not in _NODES:
            raise InputError(
                "posterior needs a base of one to three distributions, in a list. For more, use rr.mcmc.bands."
            )
        warn_of_float32()
        return WeightedPosterior(self, log_likelihood or (lambda _: 0.0))

    def distance(self, metric: str) -> tuple[jax.Array, jax.Array]:
        """Gives the "kolmogorov", "kantorovich" or "hellinger" distance of the lower and of the upper edge from the
        base.
        """
        return self.posterior().distance(metric)

    def at_distance(self, metric: str, distance: float) -> "WeightedBand":
        """Gives the band whose weights are the powers of these that put both edges at this distance from the base."""
        distance = float(as_scalar("distance", distance, POSITIVE))

        def raised(powers: Sequence[Numeric]) -> WeightedBand:
            lower, upper = (lambda x, i=i: powers[i] * log_weights(self, x)[i] for i in (0, 1))
            return WeightedBand(self.base, lower, upper, log=True)

        reached = compiled_for(lambda power: raised((power, power)).distance(metric), np.float64(1))

        def power(edge: int) -> float:
            most = next((top for top in 2.0 ** np.arange(-2, 12) if reached(top)[edge] > distance), None)
            if most is None:
                raise InputError(f"No power of these weights lies at a {metric} distance of {distance:g}.")
            return float(brentq(lambda power: reached(np.float64(power))[edge] - distance, 0, most, xtol=1e-12))

        return raised((power(0), power(1)))


@dataclass(frozen=True)
class WeightedPosterior:
    """Holds every posterior that a prior in the band can give.

    A result is `approximate`, with a warning that gives the reason, where the theorem's conditions fail on the
    quadrature's points. Under jit they cannot be checked, so it always is.
    """

    _band: WeightedBand
    _log_likelihood: Function

    def _on_grid(self, z: jax.Array, powers: Array) -> tuple[jax.Array, jax.Array]:
        """Gives log densities, as [prior, *axes], and the points, as [*axes, parameter]."""
        laws = [law_of(distribution) for distribution in self._band.base or ()]
        axes = jnp.meshgrid(*z, indexing="ij", sparse=True)
        points = jnp.stack(jnp.broadcast_arrays(*(law.value(axis) for law, axis in zip(laws, axes, strict=True))), -1)

        def at(point: jax.Array) -> jax.Array:
            weights = jnp.where(powers == 0, 0.0, log_weights(self._band, point)) * powers
            return jnp.sum(weights, axis=1) + jnp.sum(self._log_likelihood(point))

        logs = jnp.moveaxis(jnp.vectorize(at, signature="(n)->(k)")(points), -1, 0)
        logs += sum(law.log_density(axis) for law, axis in zip(laws, axes, strict=True))
        return jnp.where(logs < jnp.inf, logs, -jnp.inf), points

    def _grid(self, powers: Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        """Gives log masses and points on one grid that covers each of the priors, and that grid's nodes."""
        size = len(self._band.base or ())
        every = tuple(range(1, size + 1))

        def profile(z: jax.Array) -> jax.Array:
            logs = self._on_grid(z, powers)[0]
            logs = jnp.max(logs - jnp.max(logs, axis=every, keepdims=True), axis=0)
            return jnp.stack([jnp.max(logs, axis=tuple(set(range(size)) - {axis})) for axis in range(size)])

        rule = peak_rule(profile, _NODES[size], size)
        logs, points = self._on_grid(rule.nodes, powers)
        return logs + sum(jnp.meshgrid(*rule.log_widths, indexing="ij", sparse=True)), points, rule.nodes

    def _mean(self, function: Function, powers: jax.Array) -> tuple[jax.Array, ...]:
        logs, points, _ = self._grid(powers[None])
        values = jnp.vectorize(lambda x: jnp.asarray(function(x), dtype=float), signature="(n)->()")(points)
        coarse = (slice(None, None, 2),) * values.ndim

        def average(logs: jax.Array, values: jax.Array) -> jax.Array:
            mass = softmax(logs, axis=None)
            return jnp.sum(mass * jnp.where(mass > 0, values, 0.0))

        mean = average(logs[0], values)
        running = jnp.cumsum(softmax(logs[0] / 2, axis=None).ravel())
        moved = jnp.abs(mean - average(logs[0][coarse], values[coarse]))
        # The coarse grid shows a ridge, but may miss a kink.
        mass = softmax(logs[0], axis=None)
        terms = mass * jnp.where(mass > 0, values - mean, 0.0)
        axes = [jnp.sum(terms, axis=tuple(set(range(terms.ndim)) - {axis})) for axis in range(terms.ndim)]
        error = jnp.maximum(moved, error_of_sum(jnp.stack(axes)).sum())
        places = jnp.searchsorted(running, np.random.default_rng(0).uniform(0, 0.9999, _CHECKED_POINTS))
        sample = points.reshape(-1, values.ndim)[places]
        return mean, *lax.stop_gradient((error, moved <= 1e-4 * average(logs[0], jnp.abs(values)), sample))

    def _reason(self, function: Function, points: jax.Array) -> str | None:
        is_rising, falls = orders.directions(lambda x: log_weights(self._band, x), points)
        if is_rising[:, 0].any() or falls[:, 1].any():
            return "the lower weight must fall, and the upper rise, with every parameter"
        if all(seen.any() for seen in orders.directions(function, points)):
            return "the function does not move one way with every parameter"
        if points.shape[1] > 1 and (
            pair := orders.opposed_pair(lambda x: jnp.sum(self._log_likelihood(x)) + 0.0 * x[0], points)
        ):
            return f"the likelihood is not MTP2 in parameters {pair[0]} and {pair[1]}"
        return None

    @guarded
    def mean(self, function: Function | int = 0) -> Bounds:
        """Gives bounds on the posterior mean of a function of the parameters, or of the parameter with this index."""
        of = function if callable(function) else lambda point: point[function]
        means, errors, settled, points = compile_and_call(
            lambda: lax.map(lambda powers: self._mean(of, powers), fresh_view(_EDGES))
        )
        reason = None if is_traced(means, points) else self._reason(of, points.reshape(-1, points.shape[-1]))
        if reason:
            warn(f"These bounds may be too narrow, because {reason}.")
        method = "approximate" if reason or is_traced(means, points) else "exact"
        error = jnp.max(errors)
        bounds = Bounds(jnp.min(means), jnp.max(means), None, None, error, error, settled.all(), method)
        return warn_unless_converged(bounds, "Use rr.mcmc.bands for a posterior that is ridged or has several peaks.")

    @guarded
    def quantile(self, index: int, p: Numeric) -> Bounds:
        """Gives bounds on the posterior quantiles of the parameter with this index."""
        target = logit(as_floats("p", p, FRACTION))
        checked = self.mean(index)

        def edge(powers: jax.Array) -> tuple[jax.Array, jax.Array]:
            logs, _, z = self._grid(powers[None])
            mass = jnp.sum(jnp.moveaxis(softmax(logs[0], axis=None), index, 0).reshape(z.shape[1], -1), axis=1)
            value = law_of((self._band.base or ())[index]).value
            fine, coarse = (value(jnp.interp(target, cumulative_logit(mass[::k]), z[index, ::k])) for k in (1, 2))
            return fine, lax.stop_gradient(jnp.abs(fine - coarse))

        values, errors = compile_and_call(lambda: lax.map(edge, fresh_view(_EDGES)))
        return replace(checked, lower=values.min(0), upper=values.max(0), lower_error=errors[0], upper_error=errors[1])

    def distance(self, metric: str) -> tuple[jax.Array, jax.Array]:
        """Gives how far the posteriors of the lower and of the upper edge lie from that of the base.

        Kantorovich's distance sums over the parameters. Kolmogorov's is read off the grid, to about three decimals.
        """
        choose("metric", metric, METRICS)

        def hellinger() -> jax.Array:
            powers = np.concatenate([_BASE, _EDGES, _EDGES / 2])
            totals = lax.map(lambda row: logsumexp(self._grid(row[None])[0]), powers)
            return -jnp.expm1(totals[3:] - (totals[0] + totals[1:3]) / 2)

        def kantorovich() -> jax.Array:
            means = lax.map(lambda row: self._mean(jnp.sum, row)[0], np.concatenate([_BASE, _EDGES]))
            return jnp.abs(means[1:] - means[0])

        def kolmogorov() -> jax.Array:
            logs = self._grid(np.concatenate([_BASE, _EDGES]))[0]
            mass = softmax(logs, axis=tuple(range(1, logs.ndim)))
            gaps = mass[1:] - mass[0]
            for axis in range(1, logs.ndim):
                gaps = jnp.cumsum(gaps, axis)
            return jnp.max(jnp.abs(gaps).reshape(2, -1), axis=1)

        metrics = {"hellinger": hellinger, "kantorovich": kantorovich, "kolmogorov": kolmogorov}
        lower, upper = compile_and_call(metrics[metric])
        return lower, upper


def log_weights(band: WeightedBand, point: jax.Array) -> jax.Array:
    """Gives the logarithms of the lower and of the upper weight at a point."""
    weights = jnp.stack(
        [jnp.sum(jnp.asarray(weight(point), dtype=float)) for weight in (band.lower, band.upper) if weight]
    )
    return weights if band.log else jnp.log(weights)
