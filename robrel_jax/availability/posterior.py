"""Bounds on the posterior means of a system's figures, where rates are constant and known only from records.

Each bound is the mean, over quasi-random draws, of the bounds for that draw's intervals. The intervals always cover the
prior means. With many unknowns they cover the strengths too, which is sure to hold and somewhat wide. With few, the
strengths are surveyed one at a time, and the means are taken at the best.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax.arrays import Array, entry, tiny
from robrel_jax.availability.chain import Chain
from robrel_jax.availability.draws import STRENGTHS, dimensions, drawn_rates, strengths_to_try
from robrel_jax.availability.figures import reciprocal
from robrel_jax.availability.joint import joint_figures
from robrel_jax.availability.model import Form
from robrel_jax.availability.parts import Parts, parts_figures
from robrel_jax.availability.rates import Numbers
from robrel_jax.bounds import Bounds
from robrel_jax.numerics.elementary import clamp, divide
from robrel_jax.numerics.lattice import REPLICATES, lattice_levels
from robrel_jax.numerics.peak import least_between
from robrel_jax.runtime import glue
from robrel_jax.runtime.loops import map_items
from robrel_jax.runtime.padding import pad_by_repeating, padded_size
from robrel_jax.runtime.stages import runs_in_stages, staged
from robrel_jax.runtime.tracers import without_gradient

# The figures lie on one axis: these three, then the unavailability at each time, and then the unreliability.
LONG_RUN = 3
UNAVAILABILITY, FREQUENCY, LIFE = range(LONG_RUN)
_SIGNS = np.array([[1], [-1]], np.int32)  # that make each side a least

MOST_IN_A_CHUNK = 256  # draws
_MOST_ELIMINATED = 32  # states, past which iterating finds a draw's long run sooner
_BUDGET = 5e6  # microseconds of one core, for all the draws
_FEWEST_DRAWS, _MOST_DRAWS = 256, 16384
_DRAWS_AT_BEST_STRENGTHS = {1: 512, 2: 512, 3: 2048, 4: 2048, 5: 4096, 6: 4096}  # by their dimensions
_SURVEY_SHARE = 8  # a survey has one draw for so many of those
_STANDARD_ERRORS = 3  # by which a bound is moved outward
_MOST_MARGIN = 0.5  # of a mean, beyond which such a margin cannot be trusted


class DrawPlan(NamedTuple):
    """Says how a model's posterior means are drawn."""

    draws: int
    surveys: bool  # whether the strengths are surveyed, and not covered by each draw's intervals
    work: float  # in microseconds of one core, roughly


class PosteriorMeans(NamedTuple):
    """Holds the bounds on the posterior means, and the strengths that gave them."""

    bounds: Bounds  # of each figure
    strengths: Array | None  # the best of those that were surveyed, as [side, long-run figure, prior]


class _Estimate(NamedTuple):
    """Holds arrays that end in [side, figure]."""

    mean: Array
    margin: Array
    largest_share: Array  # that a single draw has in the mean
    harmonic_life: Array  # the harmonic mean of the mean time to failure


def _work_of_a_draw(layout: Chain | Parts, has_times: bool) -> float:
    """Gives the work of one draw, in microseconds as measured on one core. Only the number of draws depends on it."""
    if isinstance(layout, Parts):
        solving = sum(len(chain.down) * (10 + chain.states**2.5 / 7) for chain in layout.chains)
        return float(500 + layout.network.nodes + solving)
    if layout.states > _MOST_ELIMINATED and not has_times:
        return 10.0 * layout.states
    return float(50 + layout.states**2.5 / 7)


def draw_plan(layout: Chain | Parts, numbers: Numbers, has_times: bool) -> DrawPlan:
    """Chooses the number of draws, and whether to survey the strengths, within a fixed budget of work."""
    each = _work_of_a_draw(layout, has_times)
    if draws := _DRAWS_AT_BEST_STRENGTHS.get(dimensions(numbers)):
        priors = numbers.counted.counts.size + sum(len(alphas.counts) for alphas in numbers.alphas)
        work = each * draws * (4 + priors * STRENGTHS / _SURVEY_SHARE)
        if work <= _BUDGET:
            return DrawPlan(draws, True, work)
    draws = int(np.clip(2 ** np.floor(np.log2(_BUDGET / each)), _FEWEST_DRAWS, _MOST_DRAWS))
    return DrawPlan(draws, False, each * draws)


def _figures_of_a_draw(layout: Chain | Parts, times: Array, rates: Array) -> tuple[jax.Array, jax.Array]:
    if isinstance(layout, Chain):
        figures = joint_figures(layout, rates, times, _MOST_ELIMINATED)
    else:
        figures = parts_figures(layout, rates, times)
    ends = [jnp.stack([part.lower, part.upper]).reshape(2, -1) for part in figures[:5] if isinstance(part, Bounds)]
    return jnp.concatenate(ends, axis=1), jnp.asarray(figures.unavailability.converged)


def _is_small(layout: Chain | Parts) -> bool:
    return isinstance(layout, Chain) and layout.states <= _MOST_ELIMINATED


@staged(hot=True)
def _figures_of_a_chunk(layout: Chain | Parts, times: Array, rates: Array) -> tuple[jax.Array, jax.Array]:
    # A derivative would otherwise keep every step of every draw in memory.
    of_a_draw = jax.checkpoint(partial(_figures_of_a_draw, layout, times))
    figures, converged = jax.vmap(of_a_draw)(rates) if _is_small(layout) else jax.lax.map(of_a_draw, rates)
    return figures, converged


def figures_of_draws(layout: Chain | Parts, times: Array, rates: Array, plan: DrawPlan) -> tuple[Array, Array]:
    """Goes from rates of [..., lower or upper, rate] to [..., side, figure], and says whether all have converged."""
    chunk = 8
    if isinstance(layout, Chain) and _is_small(layout):
        # Larger chunks would not stay in the processor's cache.
        chunk = min(MOST_IN_A_CHUNK, 1024 // layout.states, plan.draws // _SURVEY_SHARE)
    chunks = rates.reshape(-1, chunk, *rates.shape[-2:])
    figures, converged = map_items(partial(_figures_of_a_chunk, layout, times), chunks, layout, times, parallel=True)
    return figures.reshape(*rates.shape[:-1], -1), converged.all()


@staged()
def _estimate(figures: Array, weights: Array) -> _Estimate:
    """Estimates each mean and its margin, from figures of [trial, draw, side, figure]."""
    is_infinite = jnp.isinf(figures).any(axis=1)
    weights = jnp.asarray(weights)[:, None, None]
    terms = weights * jnp.where(is_infinite[:, None], 1.0, figures)
    mean = terms.sum(axis=1)
    deviations = (terms - weights * mean[:, None]).reshape(len(terms), REPLICATES, -1, *mean.shape[1:]).sum(axis=2)
    variance = (divide(deviations, mean[:, None]) ** 2).sum(axis=1) * REPLICATES / (REPLICATES - 1)
    margin = _STANDARD_ERRORS * mean * jnp.where(variance > 0, jnp.sqrt(jnp.where(variance > 0, variance, 1.0)), 0.0)
    lives = figures[..., LIFE : LIFE + 1]
    mean_failure_rate = jnp.sum(weights * divide(1.0, jnp.where(jnp.isinf(lives), 0.0, lives)), axis=1)
    largest_share = without_gradient(jnp.where(is_infinite, 1.0, divide(terms.max(axis=1), mean)))
    harmonic_life = jnp.broadcast_to(reciprocal(mean_failure_rate), mean.shape)
    return _Estimate(jnp.where(is_infinite, np.inf, mean), margin, largest_share, harmonic_life)


def _estimated(
    form: Form, numbers: Numbers, times: Array, strengths: Array, plan: DrawPlan, draws: int
) -> tuple[_Estimate, Array]:
    """Gives an estimate for each trial of the strengths, and whether every draw has converged."""
    logits, weights = lattice_levels(draws, dimensions(numbers))
    rates = drawn_rates(form.sources, numbers, strengths, logits)
    figures, converged = figures_of_draws(form.layout, times, rates, plan)
    return _estimate(figures, weights), converged


@staged()
def _moved_to_best(at_anchors: _Estimate, anchors: Array, effects: Array) -> _Estimate:
    """Takes each figure from the anchor that is nearest its own best strengths, and applies what these would change.

    `anchors` holds places among the strengths, as [anchor, prior], and `effects` is [prior, place, side, figure].
    """
    # A mean life may be infinite, so its reciprocal stands for it.
    is_life = np.arange(effects.shape[-1]) == LIFE
    effects = jnp.where(is_life, reciprocal(jnp.where(is_life, effects, 1.0)), effects)
    signs = np.where(is_life, -_SIGNS, _SIGNS)
    best = clamp(signs * least_between(jnp.moveaxis(signs * effects, 1, -1)), 0.0, np.inf)
    at_anchor = effects[np.arange(len(effects)), anchors]
    is_stranded = jnp.any((at_anchor == 0) & (best > 0), axis=1)  # at 0, from where no factor leads on
    gains = jnp.prod(divide(best, at_anchor, 1.0), axis=1)
    distances = jnp.where(is_stranded, np.inf, jnp.abs(jnp.log(without_gradient(gains) + tiny())))
    nearest = jnp.argmin(distances, axis=0)[None]
    gain, estimate = jax.tree.map(lambda part: jnp.take_along_axis(part, nearest, axis=0)[0], (gains, at_anchors))
    has_no_end = jnp.isinf(estimate.mean) | (is_life & (gain == 0))
    gain = jnp.where(is_life, divide(1.0, gain, 1.0), gain)
    mean = jnp.where(has_no_end, 0.0, estimate.mean)
    # The survey has few draws, and leaves out how the strengths act on each other.
    margin = estimate.margin + mean * jnp.abs(gain - 1) / 4
    harmonic_life = at_anchors.harmonic_life.min(axis=0)
    return _Estimate(jnp.where(has_no_end, np.inf, mean * gain), margin, estimate.largest_share, harmonic_life)


def _surveyed(form: Form, numbers: Numbers, times: Array, plan: DrawPlan) -> tuple[_Estimate, Array, Array]:
    """Gives the estimate at the best strengths, whether every draw has converged, and those strengths."""
    strengths = strengths_to_try(numbers)
    priors = np.arange(strengths.shape[1])
    # Each prior in turn goes through its strengths, while the others stay at their middle one.
    places = np.where(priors[:, None, None] == priors, np.arange(STRENGTHS)[:, None], STRENGTHS // 2)
    tried = strengths[places.reshape(-1, 1, priors.size), priors]
    survey, _ = _estimated(form, numbers, times, tried, plan, plan.draws // _SURVEY_SHARE)
    effects = survey.mean.reshape(priors.size, STRENGTHS, 2, -1)
    best_places = (_SIGNS * effects).argmin(axis=1).transpose(1, 2, 0)
    anchors = best_places[:, np.array([UNAVAILABILITY, LIFE])].reshape(4, -1)
    strengths = glue.asarray(strengths)
    at_anchors, converged = _estimated(form, numbers, times, strengths[anchors[:, None], priors], plan, plan.draws)
    return (
        _moved_to_best(at_anchors, anchors, effects),
        converged,
        without_gradient(strengths[best_places[:, :LONG_RUN], priors]),
    )


@staged("draws")
def _widened(estimate: _Estimate, converged: Array, draws: int) -> Bounds:
    """Moves the means outward by their margins.

    The mean life is infinite where the records leave enough weight on rates near 0, and a few draws then carry its
    estimate. Its upper bound is infinite there, and its lower bound is the harmonic mean, which is never greater.
    """
    figures = np.arange(estimate.mean.shape[1])
    is_life = figures == LIFE
    is_chance = (figures != LIFE) & (figures != FREQUENCY)
    is_doubtful = estimate.margin > _MOST_MARGIN * estimate.mean
    has_heavy_tail = is_life & (is_doubtful | (estimate.largest_share > draws**-0.5))
    moved = clamp(estimate.mean - _SIGNS * estimate.margin, 0.0, np.where(is_chance, 1.0, np.inf))
    ends = jnp.where(has_heavy_tail, jnp.where(_SIGNS > 0, estimate.harmonic_life, np.inf), moved)
    errors = without_gradient(jnp.where(has_heavy_tail, 0.0, estimate.margin))
    # A lower bound that is near 0 beside the upper one matters little, however doubtful it is.
    is_settled = is_life | (estimate.margin.max(axis=0) <= _MOST_MARGIN * estimate.mean[1])
    return Bounds(ends[0], ends[1], None, None, errors[0], errors[1], converged & is_settled, "sampled")


def posterior_means(form: Form, numbers: Numbers, times: Array) -> PosteriorMeans:
    """Bounds the posterior mean of each figure."""
    count, strengths = times.size, None
    plan = draw_plan(form.layout, numbers, count > 0)
    if count and runs_in_stages(form, numbers, times):
        times = pad_by_repeating(times, padded_size(count, 4))
    if plan.surveys:
        estimate, converged, strengths = _surveyed(form, numbers, times, plan)
    else:
        covering, converged = _estimated(form, numbers, times, strengths_to_try(numbers)[None], plan, plan.draws)
        estimate = entry(covering, 0)
    without_padding = np.append(np.arange(LONG_RUN + count), LONG_RUN + times.size + np.arange(count))
    return PosteriorMeans(entry(_widened(estimate, converged, plan.draws), without_padding), strengths)
