"""`bound`: the range of any JAX function over a pytree of intervals and simplices."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from robrel_jax.checks import Domain
from robrel_jax.errors import InputError
from robrel_jax.numerics.arrays import Numeric, as_scalar, epsilon, is_traced
from robrel_jax.numerics.bounds import Bounds, warn_unless_converged
from robrel_jax.optimise.region import Region
from robrel_jax.optimise.search import Effort, minimise
from robrel_jax.priors.sets import Interval, Simplex, as_interval, as_simplex, feasible

MAX_DIMENSION = 1000
_EFFORT = Domain("a whole number from 1 to 1,000,000", low=1, high=1e6, whole=True)


def _is_set(node: object) -> bool:
    return isinstance(node, Interval | Simplex)


def _flatten(over: object) -> tuple[Region, Callable[[jax.Array], object]]:
    """The sets in `over` as one region, and the function that puts a point of it back into the pytree."""
    leaves, structure = jax.tree.flatten_with_path(over, is_leaf=_is_set)
    lowers, uppers, simplices, places, size = [jnp.zeros(0)], [jnp.zeros(0)], [], {}, 0
    for position, (path, leaf) in enumerate(leaves):
        if not _is_set(leaf):
            continue
        name = "over" + jax.tree_util.keystr(path)
        ends = feasible(as_simplex(name, leaf)) if isinstance(leaf, Simplex) else as_interval(name, leaf)
        places[position] = (slice(size, size + ends.lower.size), ends.lower.shape)
        if isinstance(leaf, Simplex):
            simplices.append((size, size + ends.lower.size))
        lowers.append(jnp.ravel(ends.lower))
        uppers.append(jnp.ravel(ends.upper))
        size += ends.lower.size
    if size > MAX_DIMENSION:
        raise InputError(f"over has {size:,} free numbers; the limit is {MAX_DIMENSION:,}. Fix some of them.")

    def rebuild(point: jax.Array) -> object:
        return jax.tree.unflatten(
            structure,
            [point[places[i][0]].reshape(places[i][1]) if i in places else leaf for i, (_, leaf) in enumerate(leaves)],
        )

    return Region(jnp.concatenate(lowers), jnp.concatenate(uppers), tuple(simplices)), rebuild


def bound(
    function: Callable[[Any], Numeric],
    over: object,
    *,
    optimiser: optax.GradientTransformation | None = None,
    starts: int = 16,
    max_steps: int = 1000,
) -> Bounds:
    """The least and the greatest value of `function(x)`, as x ranges over `over`.

    The bounds have first derivatives, forward and reverse, in the fixed numbers, in closed-over values and in the
    ends of the intervals. No search of an arbitrary function is a proof: a spike narrower than the survey's spacing
    can be missed, and more `starts` survey more densely.

    Args:
        function: takes a pytree shaped like `over` and returns one number.
        over: a pytree of Interval, Simplex and fixed values.
        optimiser: an optax optimiser to propose the steps, in place of L-BFGS. It sees a unit box and gradients
            of order 1.
        starts: local searches for each bound.
        max_steps: evaluations allowed to each local search.

    Example:
        >>> import robrel_jax as rr
        >>> b = rr.bound(lambda x: x * (1 - x), rr.Interval(0, 0.8))
        >>> print(f"{b.lower:.4f} {b.upper:.4f} {b.argmax:.4f}")
        0.0000 0.2500 0.5000
    """
    starts = int(as_scalar("starts", starts, _EFFORT))
    max_steps = int(as_scalar("max_steps", max_steps, _EFFORT))
    region, rebuild = _flatten(over)

    def objective(point: jax.Array) -> jax.Array:
        value = function(rebuild(point))
        if not np.isscalar(value) and getattr(value, "shape", None) not in ((), (1,)):
            found = f"shape {value.shape}" if hasattr(value, "shape") else f"a {type(value).__name__}"
            raise InputError(f"The function must return one number, but returned {found}. Use jax.vmap for many.")
        return jnp.asarray(value, dtype=float).reshape(())

    effort = Effort(min(32 * starts, 4096), starts, max_steps, smooth=False, rounds=12, optimiser=optimiser)

    def extreme(sign: jax.Array, region: Region) -> tuple[jax.Array, ...]:
        if region.lower.size == 0:
            value = objective(region.lower)
            return value, region.lower, jnp.zeros(()), jnp.asarray(True), jnp.isnan(value)
        found = minimise(lambda point: sign * objective(point), region, effort)
        value = objective(found.point)
        error = found.error + jnp.where(jnp.isfinite(value), epsilon() * jnp.abs(value), 0.0)
        return value, found.point, jax.lax.stop_gradient(error), found.converged, found.undefined

    values, points, errors, converged, undefined = jax.jit(jax.vmap(extreme, (0, None)))(np.array([1.0, -1.0]), region)
    if not is_traced(undefined, points) and undefined.any():
        place = jax.tree.map(lambda leaf: np.asarray(leaf).tolist(), rebuild(points[np.argmax(undefined)]))
        raise InputError(f"The function is NaN at or near {place}. Narrow the set, or define the function there.")
    # Under jit nothing can be raised, so an undefined function gets the only bounds that are sure to hold.
    lower, upper = jnp.where(undefined.any(), np.array([-np.inf, np.inf]), values)
    found = Bounds(
        lower, upper, rebuild(points[0]), rebuild(points[1]), errors[0], errors[1], converged.all(), "optimised"
    )
    return warn_unless_converged(found, "Raise max_steps or starts, or smooth the function.")
