"""One local search: an optax optimiser proposes steps, which are projected and shortened until they descend."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp

from robrel_jax.arrays import epsilon, tiny
from robrel_jax.numerics.elementary import divide, select
from robrel_jax.optimise.region import Region

if TYPE_CHECKING:
    import optax

_FIRST_REACH = 0.05
_SUFFICIENT_DECREASE = 1e-4


@dataclass(frozen=True)
class Effort:
    """Says how hard a search looks.

    An objective that is known to be `smooth` and well scaled needs far fewer points.
    """

    points: int
    starts: int
    max_steps: int
    smooth: bool
    rounds: int = 0  # of probing along the axes and descending again
    memory: int = 10
    optimiser: "optax.GradientTransformation | None" = None
    tolerance: float = 0.0  # a gain under this share of the spread is not worth a step, as when the objective is noisy


class Descent(NamedTuple):
    """Holds the best point that a local search has reached, and how settled it is."""

    unit: jax.Array
    value: jax.Array
    gradient: jax.Array  # by the objective's own coordinates
    error: jax.Array  # the decrease that the next step still promised
    steepness: jax.Array  # the decrease that the gradient promises over the rest of the region
    done: jax.Array
    undefined: jax.Array


class Walk(NamedTuple):
    """Holds a local search that is under way. Whoever runs it evaluates the objective at `point`, for `turn`."""

    at: Descent
    point: jax.Array
    trial: jax.Array  # the same point, in the unit cube
    scale: jax.Array  # each coordinate's natural length in the unit cube
    direction: jax.Array
    length: jax.Array
    plain: jax.Array  # the direction is that of steepest descent, not the optimiser's
    free: jax.Array
    gradient_unit: jax.Array
    memory: "optax.OptState"
    steps: jax.Array
    going: jax.Array


def resolution(value: jax.Array, spread: jax.Array) -> jax.Array:
    """Gives the least change of the objective that is worth a step, whatever its scale and offset."""
    size = jnp.where(jnp.isfinite(value), jnp.abs(value), 0.0)
    return 500 * epsilon() * jnp.minimum(size, spread) + 2 * epsilon() * size


def _optimiser(effort: Effort) -> "optax.GradientTransformationExtraArgs":
    import optax  # only now, since a run whose stages are on disk may never need it

    quasi_newton = optax.chain(optax.scale_by_lbfgs(effort.memory), optax.scale(-1.0))
    return optax.with_extra_args_support(quasi_newton if effort.optimiser is None else effort.optimiser)


def begin(region: Region, start: jax.Array, wanted: jax.Array, effort: Effort) -> Walk:
    """Makes a local search that starts at a point of the unit cube. One that is not `wanted` never moves."""
    gap = jnp.minimum(start, 1 - start)
    hugs_wall = (gap > 0) & ~region.in_simplex & (not effort.smooth)
    scale = jnp.where(hugs_wall, jnp.clip(8 * gap, epsilon(), 1.0), 1.0)
    zeros = jnp.zeros_like(start)
    zero = jnp.zeros((), start.dtype)
    no = jnp.asarray(False)
    at = Descent(start, zero + jnp.inf, zeros, zero, zero, no, no)
    trial = region.project(start)
    blank = _optimiser(effort).init(start / scale)
    point = region.point(trial)
    steps = jnp.asarray(0)
    return Walk(at, point, trial, scale, zeros, zero, ~no, zeros == 0, zero + 1, blank, steps, wanted)


def turn(
    state: Walk,
    value: jax.Array,
    gradient: jax.Array,
    region: Region,
    spread: jax.Array,
    objective: Callable[[jax.Array], jax.Array],
    effort: Effort,
) -> Walk:
    """Takes the objective's value and gradient at the walk's point, and chooses the next point.

    The trial point is accepted if it lowers the objective enough (Armijo's rule), and the optimiser then proposes a new
    direction. Otherwise the step is shortened. `spread` is the objective's range. Only an optimiser with a line search
    of its own calls `objective`.
    """
    old, trial, scale = state.at, state.trial, state.scale
    optimiser = _optimiser(effort)
    quasi_newton = effort.optimiser is None
    blank = optimiser.init(old.unit / scale)

    def slope_of(gradient: jax.Array) -> jax.Array:
        return jnp.nan_to_num(gradient * region.width, nan=0.0, posinf=1e6 * spread, neginf=-1e6 * spread)

    promised = -slope_of(old.gradient) @ (trial - old.unit)
    first = state.steps == 0
    accepted = first | (value < old.value - _SUFFICIENT_DECREASE * jnp.maximum(promised, 0.0))
    unit, new_value, gradient = select(accepted, (trial, value, gradient), (old.unit, old.value, old.gradient))
    slope = slope_of(gradient)
    enough = resolution(new_value, spread)
    if effort.tolerance:
        enough += effort.tolerance * spread

    downhill = region.along(-slope * scale, unit > 0, unit < 1)
    steepest = jnp.max(jnp.abs(downhill))
    steepness = jnp.abs(downhill) @ jnp.minimum(jnp.where(downhill < 0, unit, 1 - unit) / scale, 1.0)
    free = (downhill != 0) | ((unit > 0) & (unit < 1))
    gradient_unit = jnp.where(first, jnp.maximum(steepest, tiny()), state.gradient_unit)

    # What the optimiser remembers holds on one face of the region only.
    memory = select(jnp.any(free != state.free), blank, state.memory)
    remembers = ~first & jnp.all(free == state.free)
    update, memory = optimiser.update(
        -downhill / gradient_unit,
        memory,
        unit / scale,
        value=new_value / gradient_unit,
        grad=-downhill / gradient_unit,
        value_fn=lambda scaled: objective(region.point(region.project(scaled * scale))) / gradient_unit,
    )
    proposal = scale * region.along(update, free, free)
    expected = -slope @ proposal
    usable = accepted & jnp.isfinite(expected) & (expected > 0) & (remembers | (not quasi_newton))

    # After a refusal, aim at the bottom of the parabola through what is known.
    shrink = jnp.clip(jnp.nan_to_num(divide(promised, 2 * (value - old.value + promised))), 0.01, 0.5)
    left = -slope @ state.direction * state.length * shrink
    stuck = ~accepted & ((left <= enough) | jnp.all(trial == old.unit))
    restart = (accepted & ~usable) | stuck
    moved = jnp.max(jnp.abs(trial - old.unit) / scale)
    reach = jnp.where(first | stuck, _FIRST_REACH, 4 * moved)
    longest = jnp.max(jnp.abs(proposal))
    settled = usable & (expected <= enough) & quasi_newton
    done = (steepness <= enough) | settled | (stuck & state.plain) | ~jnp.isfinite(new_value)
    error = jnp.minimum(steepness, jnp.where(usable & (settled | ~done), expected, jnp.abs(left)))
    error = jnp.where(done, error, steepness)
    direction = jnp.where(restart, scale * divide(downhill, steepest), select(usable, proposal, state.direction))
    length = jnp.where(restart, reach, jnp.where(usable, 1 / jnp.maximum(longest, 1.0), state.length * shrink))
    following = region.project(unit + length * direction)
    moved_on = Walk(
        Descent(unit, new_value, gradient, error, steepness, done, old.undefined | jnp.isnan(value)),
        region.point(following),
        following,
        scale,
        direction,
        length,
        plain=restart | (~accepted & state.plain),
        free=free,
        gradient_unit=gradient_unit,
        memory=select(stuck | (accepted & remembers & ~usable), blank, select(accepted, memory, state.memory)),
        steps=state.steps + 1,
        going=~done & (state.steps + 1 < effort.max_steps),
    )
    return select(state.going, moved_on, state)
