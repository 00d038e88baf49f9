"""Bounds at each time on its own: on reliability, and on signed sums of targets."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, cast

import jax
import numpy as np

from robrel_jax.arrays import Array, entry, epsilon, tiny
from robrel_jax.bounds import Bounds
from robrel_jax.numerics.either import HELD, piecewise
from robrel_jax.runtime.tracers import is_traced, library_for, without_gradient
from robrel_jax.wear.form import FAILS, WORKS, Form, entries, slopes
from robrel_jax.wear.law import FINE, ROUGH, Law, axes_of
from robrel_jax.wear.search import Goal, Least, Search, evaluated

SIDES: Array = np.array([1, -1], dtype=np.int32)  # the upper bound is the least of the negative
BOTH = np.array([WORKS, FAILS], dtype=np.int32)
_DOUBT = 1e-3  # of a value, beyond which an error means that it has not converged


class Asked(NamedTuple):
    targets: Array  # [problem, target], of each form
    weights: Array  # [problem, form and target]


class Curve(NamedTuple):
    reliability: Bounds
    unreliability: Bounds
    imprecision: Array  # [time, type]


def chances_at(laws: Sequence[Law], points: Array, times: Array, fineness: int = FINE) -> list[Array]:
    """Each type's, as [problem, time, number]."""
    return [evaluated(law, axes_of(points[:, k]), times, fineness)[:, 0] for k, law in enumerate(laws)]


def values_of(forms: Sequence[Form], targets: Array, held: Sequence[Array]) -> Array:
    """As [problem, form and target, time]."""
    size = 8 * HELD // (max(map(entries, forms)) * targets.shape[1] * held[0].shape[1])
    some = partial(_slopes, forms, open_=None)
    return piecewise(lambda own: some(*own)[..., 0], (targets, held), size, is_traced(forms, held))


def _slopes(forms: Sequence[Form], targets: Array, held: Sequence[Array], open_: int | None) -> Array:
    return cast(
        Array,
        library_for(forms, targets, held).concatenate([slopes(one, targets, held, open_) for one in forms], axis=1),
    )


def still(form: Form) -> Form:
    return form._replace(runs=[run._replace(tables=without_gradient(run.tables)) for run in form.runs])


def log_odds(works: Array, fails: Array) -> Array:
    """It rises with reliability, and keeps the digits of whichever chance is small."""
    return cast(Array, library_for(works, fails).log((works + tiny() ** 0.9) / (fails + tiny() ** 0.9)))


def worst_priors(laws: Sequence[Law], form: Form, times: Array, rows: Array, signs: Array) -> Least:
    """At the time of each problem's row. With a sign of −1, the best."""

    def both(signs: Array, held: Sequence[Array], k: int) -> Array:
        return slopes(form, np.tile(BOTH, (len(signs), 1)), held, k)

    def score(signs: Array, sums: Array) -> Array:
        return signs[:, None] * log_odds(sums[:, 0], sums[:, 1])

    return Search(laws, times[:, None], monotone=True).least(Goal(both, score, 2 * entries(form), 4, 1.0), rows, signs)


def bounds_of(laws: Sequence[Law], found: Least, values: Array, errors: Array, times: Array, sizes: Array) -> Bounds:
    """The problems run over [..., side]. `argmin` and `argmax` hold a dict for each type."""
    errors = without_gradient(errors + 16 * epsilon() * sizes)
    converged = found.converged.reshape(values.shape) & (errors <= _DOUBT * without_gradient(sizes) + tiny() ** 0.5)
    priors = [law.described(found.points[:, k], times) for k, law in enumerate(laws)]
    low, high = (jax.tree.map(lambda leaf, i=i: leaf.reshape(values.shape)[..., i], priors) for i in range(2))
    own = errors[..., 0], errors[..., 1], converged.all(axis=-1), "optimised"
    return Bounds(values[..., 0], values[..., 1], low, high, *own)


def swapped(bounds: Bounds) -> Bounds:
    own = bounds.argmax, bounds.argmin, bounds.upper_error, bounds.lower_error, bounds.converged, bounds.method
    return Bounds(bounds.upper, bounds.lower, *own)


def _swings(form: Form, held: Sequence[Array], reliable: Array) -> Array:
    """How far each type alone moves the reliability, averaged over the others being at their worst and best."""
    xp, targets = library_for(form, held), library_for(reliable).where(reliable, FAILS, WORKS).repeat(2)[:, None]
    swings = []
    for k, own in enumerate(held):
        slope = slopes(form, targets, held, k).reshape(len(reliable), 2, -1).mean(axis=1)
        swings.append(xp.abs((slope * (own[1::2, 0] - own[::2, 0])).sum(axis=1)))
    return cast(Array, xp.stack(swings, axis=1))


def reliability(laws: Sequence[Law], form: Form, times: Array) -> Curve:
    xp, rows, signs = library_for(laws, times), np.arange(times.size).repeat(2), np.tile(SIDES, times.size)
    found = worst_priors(laws, still(form), times, rows, signs)
    held = chances_at(laws, found.points, times[rows, None])
    values = xp.clip(values_of([form], np.tile(BOTH, (rows.size, 1)), held)[..., 0], 0.0, 1.0)
    works, fails = without_gradient(values).T
    shift = xp.minimum(xp.abs(log_odds(works, fails) - signs * found.value) + found.error, 1.0) * works * fails
    errors, values = shift.reshape(-1, 2), values.reshape(-1, 2, 2)
    # A reliability that is nearly 0 is not wanted to many digits.
    own = [
        bounds_of(laws, found, values[..., i], errors, times[rows], values[..., i] + 1e-6 * (i == 0)) for i in (0, 1)
    ]
    reliable = values[:, :, 0].mean(axis=1) > 0.5
    return Curve(own[0], swapped(own[1]), _swings(form, held, reliable))


def _total(weights: Array, values: Array) -> tuple[Array, Array]:
    """Over the second axis, and the size of its terms. Terms that are equal but for rounding cancel exactly."""
    xp, terms = library_for(weights, values), weights.reshape(*weights.shape, *[1] * (values.ndim - 2)) * values
    total, size = terms.sum(axis=1), xp.abs(terms).sum(axis=1)
    return xp.where(xp.abs(total) > 16 * epsilon() * size, total, 0.0), size


def sums(laws: Sequence[Law], forms: Sequence[Form], times: Array, rows: Array, asked: Asked) -> Bounds:
    """Bounds on Σ weights × targets, at the time of each problem's row. They need not be monotone in anything."""
    xp, each, fixed = library_for(laws, times), np.arange(len(rows)).repeat(2), list(map(still, forms))
    rows, signs, asked = xp.asarray(rows)[each], np.tile(SIDES, len(rows)), entry(asked, each)
    goal = Goal[Asked](
        lambda own, held, k: _total(own.weights, _slopes(fixed, own.targets, held, k))[0][:, None],
        lambda _, found: found[:, 0],
        asked.weights.shape[1] * max(map(entries, forms)),
        16,
    )
    found = Search(laws, times[:, None]).least(goal, rows, asked._replace(weights=asked.weights * signs[:, None]))
    own = xp.asarray(times)[rows]
    held = chances_at(laws, found.points, own[:, None])
    values, sizes = _total(asked.weights, values_of(forms, asked.targets, held)[..., 0])
    errors = xp.abs(values - signs * found.value) + found.error
    sizes = sizes.reshape(-1, 2)
    return bounds_of(
        laws, found, values.reshape(-1, 2), errors.reshape(-1, 2), own, sizes + 1e-6 * sizes.max(axis=1)[:, None]
    )


def both_chances(laws: Sequence[Law], form: Form, points: Array, times: Array, fineness: int = ROUGH) -> Array:
    """That the system works and that it fails, as [problem, which, time]."""
    return values_of([form], np.tile(BOTH, (len(points), 1)), chances_at(laws, points, times, fineness))
