"""Intervals, simplices cut by a box, and sets of conjugate priors."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax import rules
from robrel_jax.arguments import as_floats, keep
from robrel_jax.arrays import Array, Numeric, pytree
from robrel_jax.checks import FINITE, NON_NEGATIVE, PROBABILITY, Domain
from robrel_jax.errors import InputError
from robrel_jax.labels import aligned
from robrel_jax.numerics.elementary import divide
from robrel_jax.runtime import glue


@pytree
class Interval:
    """Holds every number from `lower` to `upper`. Arrays give a box, with one interval per element."""

    lower: Any
    upper: Any


@pytree
class Simplex:
    """Holds every vector that sums to 1 and lies between the vectors `lower` and `upper`."""

    lower: Any
    upper: Any


@pytree
class PriorSet:
    """Holds every conjugate prior with this `mean` and `strength`, each a number or an Interval.

    The strength is the prior's weight against the data, in pseudo-counts or pseudo-time. For a Dirichlet prior
    the mean has one entry per category: a list of numbers and Intervals, an Interval of vectors, or a Simplex.
    """

    mean: Any
    strength: Any


def broadcast(*arrays: Numeric) -> list[Array]:
    """Broadcasts arrays against each other. Concrete ones stay concrete."""
    try:
        return [glue.broadcast_to(array, np.broadcast_shapes(*map(np.shape, arrays))) for array in arrays]
    except ValueError:
        shapes = " and ".join(str(np.shape(array)) for array in arrays)
        raise InputError(f"Arrays of shapes {shapes} were given where the shapes must agree.") from None


def as_interval(name: str, value: object, domain: Domain = FINITE) -> Interval:
    """Gives a checked Interval of float arrays, from an Interval, a Simplex, a number or an array."""
    if isinstance(value, Interval | Simplex):
        value = aligned(value)
        ends = as_floats(f"{name}.lower", value.lower, domain), as_floats(f"{name}.upper", value.upper, domain)
    elif isinstance(value, list | tuple) and any(isinstance(item, Interval) for item in value):
        items = [as_interval(f"{name}[{i}]", item, domain) for i, item in enumerate(value)]
        ends = as_floats(name, [item.lower for item in items]), as_floats(name, [item.upper for item in items])
    else:
        ends = (as_floats(name, value, domain),) * 2
    lower, upper = broadcast(*ends)
    keep(rules.ENDS_IN_ORDER, (name, lower), (name, upper))
    return Interval(lower, upper)


def as_simplex(name: str, value: object, size: int | None = None) -> Simplex:
    """Checks a box of probabilities, which must hold a vector that adds up to 1."""
    box = as_interval(name, value, PROBABILITY)
    if size is not None and box.lower.ndim == 0:
        box = Interval(*broadcast(box.lower, box.upper, np.zeros(size))[:2])
    if box.lower.ndim != 1 or size not in (None, box.lower.size):
        wanted = f"{size} entries, one per count" if size else "a flat list of entries"
        raise InputError(f"{name} has shape {box.lower.shape}; it needs {wanted}.")
    keep(rules.CAN_SUM_TO_ONE, (name, box.lower.sum()), (name, box.upper.sum()))
    return Simplex(box.lower, box.upper)


def as_prior_set(name: str, prior: object, mean: Domain | int) -> PriorSet:
    """Gives a checked PriorSet of Intervals. `mean` is the mean's domain, or the number of Dirichlet categories."""
    if not isinstance(prior, PriorSet):
        raise InputError(f"{name} must be a PriorSet(mean=…, strength=…), not {type(prior).__name__}.")
    for field in ("strength",) if isinstance(mean, int) else ("mean", "strength"):
        value = getattr(prior, field)
        # Read as an array, [low, high] would quietly give two precise priors and miss everything between them.
        if isinstance(value, list | tuple) and len(value) == 2 and not any(isinstance(v, Interval) for v in value):
            raise InputError(
                f"{name}.{field} is a pair. Write Interval(lower, upper) for a range, or an array for two values."
            )
    strength = as_interval(f"{name}.strength", prior.strength, NON_NEGATIVE)
    if isinstance(mean, int):
        if strength.lower.ndim:
            raise InputError(f"{name}.strength must be one number or one Interval. Use jax.vmap for many.")
        return PriorSet(as_simplex(f"{name}.mean", prior.mean, mean), strength)
    return PriorSet(as_interval(f"{name}.mean", prior.mean, mean), strength)


def feasible(simplex: Simplex) -> Simplex:
    """Gives the same set, with ends that miss a sum of 1 by rounding rescaled to meet it."""
    least = jnp.sum(simplex.lower)
    most = jnp.sum(simplex.upper)
    # A precise vector is always rescaled, which gives a derivative by one entry its meaning.
    precise = jnp.all(simplex.lower == simplex.upper)
    rescale = jnp.where(precise | (least > 1 + 1e-12), least, jnp.where(most < 1 - 1e-12, most, 1.0))
    return Simplex(simplex.lower / rescale, simplex.upper / rescale)


def marginal_ranges(simplex: Simplex) -> Interval:
    """Gives the range that each entry can really reach, given the others."""
    simplex = feasible(simplex)
    others = 1 - np.eye(simplex.lower.shape[-1])
    least = 1 - others @ simplex.upper
    most = 1 - others @ simplex.lower
    # The margin keeps a stated end from being moved by the rounding of a sum.
    return Interval(
        jnp.where(least > simplex.lower + 1e-15, least, simplex.lower),
        jnp.where(most < simplex.upper - 1e-15, most, simplex.upper),
    )


def fill_in_order(simplex: Simplex, rank: Array) -> jax.Array:
    """Gives the vertex that gives the spare mass to the entries of lowest `rank` first."""
    simplex = feasible(simplex)
    slack = simplex.upper - simplex.lower
    spare = 1 - jnp.sum(simplex.lower) - (rank[None, :] < rank[:, None]) @ slack
    return jnp.where(spare <= 1e-15, simplex.lower, jnp.where(spare >= slack, simplex.upper, simplex.lower + spare))


def posterior_mean(count: Numeric, size: Numeric, mean: Numeric, strength: Numeric) -> jax.Array:
    """Gives (count + n y) / (size + n), in the Beta, Gamma and Dirichlet models alike."""
    return divide(count + strength * mean, size + strength, mean)
