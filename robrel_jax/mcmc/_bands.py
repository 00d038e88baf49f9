"""Bands of priors on a user's own NumPyro model."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax.flatten_util import ravel_pytree
from numpyro import handlers
from numpyro.distributions.constraints import Constraint
from numpyro.infer import MCMC
from numpyro.infer.util import log_density

from robrel_jax.arguments import as_scalar, choose
from robrel_jax.bounds import Bounds, from_sides, warn_unless_converged
from robrel_jax.checks import FRACTION
from robrel_jax.errors import InputError, listing, suggest, warn
from robrel_jax.mcmc import estimates
from robrel_jax.mcmc.own_model import Quantity, Sites, fit, latent_sites, refuse_discrete, value_of
from robrel_jax.priors import orders
from robrel_jax.priors.distorted import DistortedBand, distortions_around
from robrel_jax.priors.families import law_of
from robrel_jax.priors.weighted import WeightedBand, log_weights
from robrel_jax.runtime.closures import compile_and_call

_CHECKED_DRAWS = 200
_MOST_CHECKED_PARAMETERS = 300
_LEAST_SHARE = 0.25  # of the draws that reweighting must leave effective

_Estimator = Callable[[np.ndarray, np.ndarray], estimates.Estimate]


class _Edge(NamedTuple):
    mcmc: MCMC
    points: np.ndarray  # [chain, draw, parameter]
    weights: np.ndarray

    @property
    def effective_size(self) -> float:
        """This is the number of equally weighted draws that would be as precise."""
        return float(np.sum(self.weights) ** 2 / np.sum(self.weights**2))


class BandedFit:
    """Holds the posteriors at the two edges of a band. `rr.mcmc.bands` makes one.

    A quantity is the name of a site, or a JAX function of a dict of one draw's sites. Where the theorem's conditions
    fail on the draws, its bounds are `approximate`, with a warning, and `reason` says why.

    Attributes:
        fits: NumPyro's MCMC objects, under "base", and under "lower" and "upper" for an edge that was refitted.
        effective_sample_size: what reweighting the base's draws leaves for the lower and for the upper edge.
    """

    fits: dict[str, MCMC]
    effective_sample_size: tuple[float, ...]

    def __init__(
        self,
        model: Callable[[], object],
        bands: Mapping[str | tuple[str, ...], DistortedBand | WeightedBand],
        method: str,
        options: dict[str, int],
    ) -> None:
        self._model, self._bands, self.fits = model, bands, {}
        self._latent = latent_sites(model)
        refuse_discrete(self._latent)
        self._check_bands()
        self._unravel = ravel_pytree({name: site["value"] for name, site in self._latent.items()})[1]
        self._names = [name for name in sorted(self._latent) for _ in range(np.size(self._latent[name]["value"]))]

        base = self._fit("base", model, options)
        logs = self._map(self._log_weights, base.points)
        self._edges = [base._replace(weights=np.exp(logs[..., i] - np.max(logs[..., i]))) for i in (0, 1)]
        self.effective_sample_size = tuple(float(np.nan_to_num(edge.effective_size)) for edge in self._edges)
        for i, side in enumerate(("lower", "upper")):
            poor = self.effective_sample_size[i] < _LEAST_SHARE * base.weights.size
            if method == "refit" or (poor and method == "auto"):
                self._edges[i] = self._fit(side, lambda i=i: self._weighted_model(i), options)
            elif poor:
                warn(
                    f"Reweighting leaves {self.effective_sample_size[i]:.0f} effective draws at the {side} edge. Refit."
                )
        self._poor = any(edge.effective_size < _LEAST_SHARE * edge.weights.size for edge in self._edges)
        rng = np.random.default_rng(0)
        pooled = np.concatenate([edge.points.reshape(-1, len(self._names)) for edge in self._edges])
        self._points = rng.choice(pooled, min(_CHECKED_DRAWS, len(pooled)), replace=False)

    def _check_bands(self) -> None:
        if not self._bands:
            raise InputError('Name at least one site and its band, as in {"rate": rr.DistortedBand(power=1.2)}.')
        for key, band in self._bands.items():
            for name in key if isinstance(key, tuple) else [key]:
                if name not in self._latent:
                    raise InputError(f"The model has no latent site {name!r}. {suggest(name, self._latent)}")
            if not isinstance(band, WeightedBand if isinstance(key, tuple) else DistortedBand | WeightedBand):
                raise InputError(f"{key!r} needs a WeightedBand, or for one site a DistortedBand.")
            if band.base is not None:
                raise InputError(f"The band of {key!r} has a base, but the model gives the prior. Leave the base out.")
            if isinstance(band, DistortedBand):
                law_of(self._latent[str(key)]["fn"])

    def _fit(self, name: str, model: Callable[..., object], options: dict[str, int]) -> _Edge:
        self.fits[name] = mcmc = fit(model, **options)
        draws = mcmc.get_samples(group_by_chain=True)
        points = np.concatenate(
            [np.reshape(draws[site], (*draws[site].shape[:2], -1)) for site in sorted(self._latent)], -1
        )
        return _Edge(mcmc, points, np.ones(points.shape[:2]))

    def _map(self, function: Callable[[jax.Array], jax.Array], points: np.ndarray) -> np.ndarray:
        return np.asarray(compile_and_call(lambda chains: jax.lax.map(jax.vmap(function), chains), points), dtype=float)

    def _trace(self, point: jax.Array) -> tuple[jax.Array, Sites]:
        return cast(tuple[jax.Array, Sites], log_density(handlers.seed(self._model, 0), (), {}, self._unravel(point)))

    def _weights_of(self, sites: Sites) -> jax.Array:
        total = jnp.zeros(2)
        for key, band in self._bands.items():
            if isinstance(band, WeightedBand):
                values = [jnp.ravel(sites[name]["value"]) for name in (key if isinstance(key, tuple) else [key])]
                total += log_weights(band, jnp.concatenate(values))
            else:
                site = sites[str(key)]
                law = law_of(site["fn"])
                tails = law.log_tails(law.coordinate(site["value"]))
                total += jnp.stack(
                    [jnp.sum(distortion.log_weight(tails)) for distortion in distortions_around(band, site["fn"])]
                )
        return total

    def _log_weights(self, point: jax.Array) -> jax.Array:
        return self._weights_of(self._trace(point)[1])

    def _weighted_model(self, edge: int) -> None:
        with handlers.trace() as sites:
            self._model()
        numpyro.factor("robrel_band", self._weights_of(sites)[edge])

    def _function(self, quantity: Quantity) -> Callable[[jax.Array], jax.Array]:
        def value(point: jax.Array) -> jax.Array:
            sites = {name: site["value"] for name, site in self._trace(point)[1].items() if site["type"] != "plate"}
            return value_of(quantity, sites)

        return value

    def reason(self, quantity: Quantity) -> str | None:
        """Says why the two edges may not bound this quantity, or gives None if the theorem's conditions hold on the
        draws.
        """
        if len(self._names) > _MOST_CHECKED_PARAMETERS:
            return f"the conditions are checked for at most {_MOST_CHECKED_PARAMETERS} parameters"
        if tied := [name for name, site in self._latent.items() if _is_tied(site["fn"].support)]:
            return f"the entries of {tied[0]} constrain each other"
        is_increasing, falls = orders.directions(self._log_weights, self._points)
        wrong = is_increasing[:, 0] | falls[:, 1]
        if wrong.any():
            return f"the lower weight must fall, and the upper rise, with {self._names[np.argmax(wrong)]}"
        up, down = orders.directions(self._function(quantity), self._points)
        mixed = up.any(axis=0) & down.any(axis=0)
        if mixed.any():
            moving = (up | down)[:, np.argmax(mixed)]
            return f"the quantity does not move one way with {listing(dict.fromkeys(np.array(self._names)[moving]))}"
        # The marginal posterior of one parameter needs no condition on the rest of the model.
        if np.sum((up | down).any(axis=1) | (is_increasing | falls).any(axis=1)) > 1 and (
            pair := orders.opposed_pair(lambda point: self._trace(point)[0], self._points)
        ):
            return f"the model is not MTP2 in {self._names[pair[0]]} and {self._names[pair[1]]}"
        return None

    def _bounds(self, quantity: Quantity, lower: _Estimator, upper: _Estimator) -> Bounds:
        function = self._function(quantity)
        by_edge = []
        for edge in self._edges:
            draws = self._map(function, edge.points)
            columns = np.moveaxis(draws.reshape(*draws.shape[:2], -1), -1, 0)
            by_edge.append([[estimate(column, edge.weights) for column in columns] for estimate in (lower, upper)])
        table = np.array(by_edge)  # [edge, side, entry, field of the Estimate]
        index = np.arange(table.shape[2])
        low = table[np.argmin(table[:, 0, :, 0], 0), 0, index]
        high = table[np.argmax(table[:, 1, :, 0], 0), 1, index]
        settled = not self._poor and bool(np.all(table[..., 2] < 1.05) and np.all(table[..., 3] > 100))
        settled = settled and all(np.mean(edge.mcmc.get_extra_fields()["diverging"]) < 0.01 for edge in self._edges)
        if reason := self.reason(quantity):
            warn(f"These bounds may be too narrow, because {reason}.")
        values, errors = (np.reshape([low[:, field], high[:, field]], (2, *draws.shape[2:])) for field in (0, 1))
        bounds = from_sides(values, errors, bool(settled), "approximate" if reason else "sampled")
        return warn_unless_converged(bounds, "The chains disagree or diverge, or too few draws count. Look at `fits`.")

    def mean(self, quantity: Quantity) -> Bounds:
        """Bounds the posterior mean. That of a condition, such as `lambda s: s["rate"] > 2`, is its probability."""
        return self._bounds(quantity, estimates.mean, estimates.mean)

    def quantile(self, quantity: Quantity, p: float) -> Bounds:
        """Bounds the posterior quantile at p."""
        return self._bounds(quantity, *[_quantile_at(float(as_scalar("p", p, FRACTION)))] * 2)

    def credible(self, quantity: Quantity, level: float = 0.95) -> Bounds:
        """Gives the lowest lower and the highest upper limit of the equal-tailed credible intervals."""
        level = float(as_scalar("level", level, FRACTION))
        return self._bounds(quantity, _quantile_at((1 - level) / 2), _quantile_at((1 + level) / 2))


def _quantile_at(p: float) -> _Estimator:
    return lambda draws, weights: estimates.quantile(draws, weights, p)


def _is_tied(support: Constraint) -> bool:
    while hasattr(support, "base_constraint"):
        support = support.base_constraint
    return bool(support.event_dim)


def bands(
    model: Callable[..., object],
    bands: Mapping[str | tuple[str, ...], DistortedBand | WeightedBand],
    args: Sequence[object] = (),
    kwargs: Mapping[str, object] | None = None,
    *,
    method: str = "auto",
    seed: int = 0,
    warmup: int = 1000,
    draws: int = 2000,
    chains: int = 4,
) -> BandedFit:
    """Puts bands around the priors of a NumPyro model, which needs no change.

    Args:
        model, args, kwargs: the model and its arguments.
        bands: a band with no base for each site's name, or a WeightedBand for a tuple of names.
        method: "reweight" fits once, "refit" fits each edge too, and "auto" refits an edge where reweighting
            leaves under a quarter of the draws effective.
        seed, warmup, draws, chains: for NUTS. `draws` are per chain.
    """
    options = {"seed": seed, "warmup": warmup, "draws": draws, "chains": chains}
    return BandedFit(
        lambda: model(*args, **(kwargs or {})), bands, choose("method", method, ("auto", "reweight", "refit")), options
    )
