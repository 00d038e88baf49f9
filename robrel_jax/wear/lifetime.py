"""Bounds on the mean life, the B10 life and the shape of a new unit of a Weibull type."""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from robrel_jax.arrays import Array, entry, pytree
from robrel_jax.bounds import Bounds
from robrel_jax.optimise import grid
from robrel_jax.runtime import glue
from robrel_jax.runtime.stages import staged
from robrel_jax.runtime.tracers import without_gradient
from robrel_jax.wear.extremes import Priors, bounds_of, for_both_sides, signs_for, swapped
from robrel_jax.wear.law import FINE, ROUGH, of_one_unit
from robrel_jax.wear.search import is_costly
from robrel_jax.wear.weibull import WeibullLaw

_FIGURES = 3  # that `WeibullLaw.lifetime` gives
_LANES = 16

Problem = tuple[Array, Array]  # one of the figures, and its sign


@pytree
class Lifetime:
    """Holds bounds on three figures of a new unit."""

    mean_life: Bounds
    b10_life: Bounds
    shape: Bounds


@staged("is_hot", hot=lambda is_hot, **_: is_hot, simple=True)
def _tabulated(law: WeibullLaw, is_hot: bool) -> jax.Array:
    return grid.tabulate(partial(law.lifetime, fineness=ROUGH), law.grid)


def _scores_along(table: Array, problem: Problem, *_: Array) -> Array:
    figure, sign = problem
    return sign * jnp.asarray(table)[:, figure]


def _objective(law: WeibullLaw, problem: Problem, points: jax.Array) -> Array:
    figure, sign = problem
    return sign * law.lifetime(points[0], ROUGH)[figure]


@staged()
def _attained(law: WeibullLaw, figures: Array, points: Array) -> tuple[jax.Array, Priors]:
    def attained(figure: jax.Array, point: jax.Array) -> tuple[jax.Array, Priors]:
        return law.lifetime(point, FINE)[figure], [law.described(point, 0.0, 0.0)]

    return jax.vmap(attained)(jnp.asarray(figures), jnp.asarray(points)[:, 0])


def _reciprocal(rates: Bounds) -> Bounds:
    """Turns bounds on one over the mean life into bounds on the mean life, which may be infinite."""

    def side(rate: Array, error: Array | float) -> tuple[Array, Array]:
        is_finite = ~(rate <= 0)
        life = 1 / glue.where(is_finite, rate, 1.0)
        return glue.where(is_finite, life, np.inf), glue.where(is_finite, error * without_gradient(life) ** 2, 0.0)

    lower, lower_error = side(rates.upper, rates.upper_error)
    upper, upper_error = side(rates.lower, rates.lower_error)
    return replace(swapped(rates), lower=lower, upper=upper, lower_error=lower_error, upper_error=upper_error)


def lifetime(law: WeibullLaw) -> Lifetime:
    """Bounds the figures over the type's set of priors."""
    law = of_one_unit(law)
    fixed_law = without_gradient(law)
    problems = figures, signs = for_both_sides(_FIGURES), signs_for(_FIGURES)
    is_hot = is_costly(10 * law.work(ROUGH), law.grid.size)
    table = _tabulated(fixed_law, is_hot)
    surveyed = grid.survey(Partial(_scores_along, table), [fixed_law.grid], problems, 1, _LANES, False)
    sizes = glue.absolute(surveyed.value)
    extremes = grid.refine(Partial(_objective, fixed_law), [fixed_law.grid], problems, surveyed, sizes, _LANES, False)
    values, priors = _attained(law, figures, extremes.points)
    errors = glue.absolute(values - signs * extremes.value) + extremes.error
    bounds = bounds_of(values, errors, values, extremes.converged, priors)
    shape = entry(bounds, 2) if law.is_shape_learned else Bounds(*law.ends[2])
    return Lifetime(_reciprocal(entry(bounds, 0)), entry(bounds, 1), shape)
