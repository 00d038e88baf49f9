"""Ruggeri's distorted band: every prior between a concave and a convex distortion, in likelihood-ratio order."""

from collections.abc import Callable, Sequence

import jax
import numpy as np
from numpyro.distributions import Distribution
from scipy.optimize import brentq

from robrel_jax.arguments import as_floats, as_scalar, choose, is_within
from robrel_jax.arrays import Numeric
from robrel_jax.checks import AT_LEAST_ONE, FRACTION, NON_NEGATIVE, POSITIVE, Domain
from robrel_jax.errors import InputError
from robrel_jax.guards import voided
from robrel_jax.priors.distortions import Distortion, Power, Skew, checked_custom
from robrel_jax.priors.edge import Distorted
from robrel_jax.priors.families import law_of, unwrapped
from robrel_jax.priors.posterior import METRICS, DistortedPosterior
from robrel_jax.runtime.closures import compiled_for
from robrel_jax.runtime.tracers import is_traced


def _for_each_edge(name: str, value: Numeric | Sequence[Numeric], domain: Domain) -> tuple[Numeric, Numeric]:
    ends = value if isinstance(value, tuple | list) else (value, value)
    if len(ends) != 2:
        raise InputError(f"{name} must be one number, or a pair for the lower and the upper edge.")
    low, high = (as_floats(name, end, domain) for end in ends)
    if not is_traced(ends):
        return low, high
    # A traced one cannot be refused here, so it is made NaN for the posterior to find.
    return voided((low, high), (is_within(domain, low) & is_within(domain, high)).all())


@jax.tree_util.register_pytree_node_class
class DistortedBand:
    """Describes a band around a one-dimensional NumPyro distribution. Give one of `power`, `skew` and `distortions`.

    Args:
        base: the central prior. Leave it out for `rr.mcmc.bands`, which takes it from the model.
        power: α ≥ 1, for the edges 1 − (1 − F)^α and F^α; or a pair, one for each edge.
        skew: α ≥ 0, or a pair. A Normal or Cauchy base gets the densities 2 f(x) F(∓α x) about its centre; any
            other base is skewed in its normal score.
        distortions: a concave and a convex JAX function from [0, 1] onto [0, 1].

    Example:
        >>> import numpyro.distributions as dist, robrel_jax as rr
        >>> band = rr.DistortedBand(dist.Normal(0, 1), power=2)
        >>> b = band.posterior(lambda theta: dist.Normal(theta, 1).log_prob(1.0)).mean()
        >>> print(f"{b.lower:.3f} {b.upper:.3f}")
        0.061 0.728
    """

    def __init__(
        self,
        base: Distribution | None = None,
        *,
        power: Numeric | Sequence[Numeric] | None = None,
        skew: Numeric | Sequence[Numeric] | None = None,
        distortions: Sequence[Callable[[jax.Array], jax.Array]] | None = None,
    ) -> None:
        if sum(option is not None for option in (power, skew, distortions)) != 1:
            raise InputError("A DistortedBand needs exactly one of power, skew and distortions.")
        if base is not None:
            law_of(base)
        self.base = base
        self._pair: tuple[Distortion, Distortion]
        if power is not None:
            low, high = _for_each_edge("power", power, AT_LEAST_ONE)
            self._pair = Power(low, False), Power(high, True)
        elif skew is not None:
            low, high = _for_each_edge("skew", skew, NON_NEGATIVE)
            self._pair = Skew(-low), Skew(high)
        elif not isinstance(distortions, tuple | list) or len(distortions) != 2 or not all(map(callable, distortions)):
            raise InputError("distortions must be a pair of functions, (concave, convex).")
        else:
            self._pair = checked_custom(distortions[0], True), checked_custom(distortions[1], False)

    def tree_flatten(self) -> tuple[object, None]:
        """Gives JAX the band's arrays."""
        return (self.base, self._pair), None

    @classmethod
    def tree_unflatten(cls, _: None, leaves: tuple[Distribution, tuple[Distortion, Distortion]]) -> "DistortedBand":
        """Rebuilds a band from its arrays, without checking them again."""
        band = object.__new__(cls)
        band.base, band._pair = leaves
        return band

    @classmethod
    def at_distance(cls, base: Distribution, metric: str, distance: float, *, family: str = "power") -> "DistortedBand":
        """Gives the band of the `family`, "power" or "skew", whose edges both lie at this distance from the base."""
        choose("family", family, ("power", "skew"))
        domain = POSITIVE if choose("metric", metric, METRICS) == "kantorovich" else FRACTION
        distance = float(as_scalar("distance", distance, domain))
        least = float(family == "power")

        def band(value: Numeric | Sequence[Numeric]) -> DistortedBand:
            return cls(base, power=value) if family == "power" else cls(base, skew=value)

        reached = compiled_for(lambda z: band(least + jax.numpy.exp(z)).distance(metric), np.float64(0))

        def parameter(edge: int) -> float:
            most = float(reached(np.float64(12))[edge])
            if not distance < most < np.inf:
                raise InputError(
                    f"No {family} band lies at a {metric} distance of {distance:g}; they reach {most:.4g}."
                )
            return float(least + np.exp(brentq(lambda z: reached(np.float64(z))[edge] - distance, -40, 12, xtol=1e-12)))

        return band((parameter(0), parameter(1)))

    @property
    def lower(self) -> Distribution:
        """This is the lower edge, as a NumPyro distribution."""
        return Distorted(self.base, distortions_around(self, self.base)[0])

    @property
    def upper(self) -> Distribution:
        """This is the upper edge, as a NumPyro distribution."""
        return Distorted(self.base, distortions_around(self, self.base)[1])

    def posterior(self, log_likelihood: Callable[[jax.Array], Numeric] | None = None) -> DistortedPosterior:
        """Gives the band after an update.

        `log_likelihood` takes one value of the parameter; an array result is summed.
        """
        if self.lower.batch_shape:
            raise InputError("posterior needs a band of one distribution. Use jax.vmap for many.")
        return DistortedPosterior(self.base, distortions_around(self, self.base), log_likelihood)

    def distance(self, metric: str) -> tuple[jax.Array, jax.Array]:
        """Gives the "kolmogorov", "kantorovich" or "hellinger" distance of the lower and of the upper edge from the
        base.
        """
        return self.posterior().distance(metric)


def distortions_around(band: DistortedBand, base: Distribution | None) -> tuple[Distortion, Distortion]:
    """Gives the band's two distortions, as they apply to this base."""
    if base is None:
        raise InputError("This band has no base. Give one, as in DistortedBand(dist.Normal(0, 1), power=1.2).")
    cauchy = type(unwrapped(base)).__name__ == "Cauchy"
    lower, upper = (
        Skew(distortion.skew, cauchy) if isinstance(distortion, Skew) else distortion for distortion in band._pair
    )
    return lower, upper
