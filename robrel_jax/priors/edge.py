"""The edge of a distorted band, as a NumPyro distribution."""

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.util import validate_sample

from robrel_jax.arrays import Numeric, epsilon, tiny
from robrel_jax.numerics.elementary import clamp
from robrel_jax.numerics.special import logit
from robrel_jax.priors.distortions import Distortion
from robrel_jax.priors.families import Law, law_of, support_ends


def _limit(logs: jax.Array) -> jax.Array:
    """Gives the limit of a logarithm that either settles or runs off, from its values near an end and nearer to it."""
    trend = jax.lax.stop_gradient(logs[1] - logs[0])
    return jnp.where(jnp.abs(trend) < epsilon() ** 0.4, logs[1], jnp.where(trend > 0, jnp.inf, -jnp.inf))


class Distorted(Distribution):  # type: ignore[misc]  # NumPyro is not typed
    """This is the distribution whose distribution function is h(F), for the F of `base_dist`."""

    pytree_data_fields = ("base_dist", "distortion")

    def __init__(self, base_dist: Distribution, distortion: Distortion, *, validate_args: bool | None = None) -> None:
        self.base_dist, self.distortion = base_dist, distortion
        shape = jnp.broadcast_shapes(base_dist.batch_shape, *map(jnp.shape, jax.tree.leaves(distortion)))
        super().__init__(shape, validate_args=validate_args)

    @constraints.dependent_property(is_discrete=False, event_dim=0)  # type: ignore[untyped-decorator]
    def support(self) -> constraints.Constraint:
        """This is the support of the base."""
        return self.base_dist.support

    @property
    def has_rsample(self) -> bool:
        """Draws have derivatives, since they come from the inverse of the distribution function."""
        return True

    def _place(self, value: Numeric) -> tuple[Law, jax.Array, jax.Array, jax.Array]:
        """Gives the law, the coordinate, and whether the value is at or past either end of the support."""
        law = law_of(self.base_dist)
        value = jnp.asarray(value, dtype=float) + jnp.zeros(self.batch_shape)
        low, high = support_ends(self)
        below = value <= low
        above = value >= high
        return law, law.coordinate(jnp.where(below | above, law.value(0.0), value)), below, above

    @validate_sample  # type: ignore[untyped-decorator]
    def log_prob(self, value: Numeric) -> jax.Array:
        """Gives the log density, and at an end of the support its limit."""
        law, z, below, above = self._place(value)
        low, high = support_ends(self)
        at_end = ((value == low) | (value == high)) & jnp.isfinite(value)
        # Two points that close in on an end show the limit there, even where an infinite density meets a weight of 0.
        near = jnp.where(above, -1.0, 1.0) * np.log(tiny()) / 4
        z = jnp.stack([jnp.where(at_end, near, z), jnp.where(at_end, 2 * near, z)])
        base = law.log_density(z) - law.log_slope(z)
        distorted = base + self.distortion.log_weight(law.log_tails(z))
        end = _limit(base) + self.distortion.log_weight_at_end(above)
        end = jnp.where(jnp.isnan(end), _limit(distorted), end)
        return jnp.where(at_end, end, jnp.where(below | above, -jnp.inf, distorted[0]))

    def log_cdf(self, value: Numeric) -> jax.Array:
        """Gives log h(F(value))."""
        law, z, below, above = self._place(value)
        return jnp.where(below, -jnp.inf, jnp.where(above, 0.0, self.distortion.log_tails(law.log_tails(z))[0]))

    def cdf(self, value: Numeric) -> jax.Array:
        """Gives h(F(value))."""
        return jnp.exp(self.log_cdf(value))

    def icdf(self, q: Numeric) -> jax.Array:
        """Gives the q quantile."""
        law = law_of(self.base_dist)
        q = jnp.asarray(q, dtype=float) + jnp.zeros(self.batch_shape)
        inside = law.value(law.quantile(self.distortion.inverse(logit(clamp(q, tiny(), 1 - epsilon() / 2)))))
        ends = support_ends(self)
        return jnp.where(q == 0, ends[0], jnp.where(q == 1, ends[1], jnp.where((q > 0) & (q < 1), inside, jnp.nan)))

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        """Draws by inverting the distribution function."""
        return self.icdf(jax.random.uniform(key, sample_shape + self.batch_shape, minval=tiny()))
