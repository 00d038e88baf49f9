"""The functions of Bayesian Interval Sampling."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax.arguments import as_floats, as_scalar, as_vector, choose, require
from robrel_jax.arrays import Numeric, Values
from robrel_jax.bis import routes
from robrel_jax.bis.arguments import checked_plan, checked_sample
from robrel_jax.bis.statistics import Sample, StatisticLike, as_statistic
from robrel_jax.bounds import Bounds, warn_unless_converged
from robrel_jax.checks import COUNT, EXTENDED, FRACTION, SEED
from robrel_jax.errors import InputError
from robrel_jax.guards import guarded
from robrel_jax.numerics import draws as random
from robrel_jax.priors.sets import Interval
from robrel_jax.runtime.stages import jitted
from robrel_jax.runtime.tracers import is_traced, on_device

_MAX_BOX_CELLS = 50_000_000


@jitted()
def _scalars_on_device(bounds: Bounds) -> Bounds:
    """Moves scalar bounds to the device.

    Their shapes never change, and this takes a seventh of the time of `on_device`.
    """
    return bounds


def _defined(results: list[Bounds]) -> list[Bounds]:
    """Refuses sampled bounds that are NaN, which a statistic of the user's own may cause."""
    for bounds in results:
        if bounds.method == "sampled" and not is_traced(bounds):
            defined = ~np.isnan(bounds.lower) & ~np.isnan(bounds.upper)
            require(defined, "The statistic is NaN for some weights. An infinite end of the support is an atom too.")
    return results


@guarded
def intervals(
    data: Numeric,
    statistics: Sequence[StatisticLike],
    *,
    support: Values | Interval,
    level: Numeric = 0.95,
    counts: Numeric | None = None,
    weights: Numeric | None = None,
    prior_weight: Numeric = 1.0,
    sides: str = "both",
    method: str = "auto",
    draws: int | None = None,
    seed: Numeric = 0,
) -> list[Bounds]:
    """Gives credible intervals for several statistics of the distribution behind `data`.

    Sampled ones share their draws.

    Args:
        data: independent observations.
        statistics: each "mean", "median", "quantile(p)", "cvar(p)" or "exceedance(x)"; a value of `quantile`,
            `cvar` or `exceedance`; or a JAX function of ascending atoms and of weights that sum to 1, which must
            not fall when weight moves to a higher atom. Atoms may repeat, and weights may be 0.
        support: the least and the greatest value possible. Either may be infinite.
        level: the credibility, which is at least this.
        counts: how often each value was seen. A count of 0 marks padding: see `pad`.
        weights: importance-sampling weights. The products data × weights are then analysed, and `support` is theirs.
        prior_weight: the paper's s, in observations. 0 gives the Bayesian bootstrap.
        sides: "both", or "lower" or "upper" for a one-sided interval.
        method: "auto" is exact where it can be; "exact" and "sampled" insist.
        draws: by default the greater of 10,000 and 100 / (1 − level).
        seed: fixes the draws.
    """
    if isinstance(statistics, str) or not statistics:
        raise InputError("statistics must be a list with at least one entry; use interval for a single one.")
    chosen = [as_statistic(statistic) for statistic in statistics]
    if weights is not None and any(statistic.name != "mean" for statistic in chosen):
        raise InputError("With weights, only the mean of the products estimates anything of the original distribution.")
    sample = checked_sample(data, support, counts, prior_weight, weights)
    level = as_scalar("level", level, FRACTION)
    plan = checked_plan(chosen, method, draws, level)
    seed = as_scalar("seed", seed, SEED)
    bounds = routes.interval_bounds(sample, chosen, level, seed, choose("sides", sides, routes.SIDES), plan)
    return [_scalars_on_device(bounds) for bounds in warn_unless_converged(_defined(bounds))]


def interval(data: Numeric, statistic: StatisticLike = "mean", *, support: Values | Interval, **options: Any) -> Bounds:
    """Gives a credible interval for one statistic. It takes the options of `intervals`.

    Example:
        >>> import robrel_jax as rr
        >>> b = rr.bis.interval([0] * 20, "mean", support=(0, 1))
        >>> print(f"{b.lower:.4f} {b.upper:.4f}")
        0.0000 0.1684
    """
    return intervals(data, [statistic], support=support, **options)[0]


@guarded
def statistic_box(
    data: Numeric,
    statistic: StatisticLike,
    probabilities: Numeric,
    *,
    support: Values | Interval,
    counts: Numeric | None = None,
    prior_weight: Numeric = 1.0,
    method: str = "auto",
    draws: int | None = None,
    seed: Numeric = 0,
) -> Bounds:
    """Gives the probability box of a statistic: bounds on its posterior quantile at each of the `probabilities`."""
    chosen = [as_statistic(statistic)]
    p = as_vector("probabilities", probabilities, FRACTION)
    sample = checked_sample(data, support, counts, prior_weight)
    plan = checked_plan(chosen, method, draws, 0.99)
    quantiles = routes.process_quantiles(sample, chosen, p, 1 - p, as_scalar("seed", seed, SEED), plan)
    return on_device(warn_unless_converged(_defined(quantiles)[0]))


def _weight_up_to(sample: Sample, at: Numeric) -> tuple[jax.Array, jax.Array]:
    """Gives the least and the most of the expected weight that lies at or below each point."""
    order = jnp.argsort(sample.values)
    running = jnp.append(0.0, jnp.cumsum(jnp.asarray(sample.counts)[order]))
    seen = running[jnp.searchsorted(jnp.asarray(sample.values)[order], at, side="right")]
    return seen + sample.prior_weight * (at >= sample.high), seen + sample.prior_weight * (at >= sample.low)


@guarded
def probability_box(
    data: Numeric,
    at: Numeric,
    *,
    support: Values | Interval,
    counts: Numeric | None = None,
    prior_weight: Numeric = 1.0,
) -> Bounds:
    """Gives bounds on the posterior mean of the distribution function, at the points `at`."""
    sample = checked_sample(data, support, counts, prior_weight)
    least, most = _weight_up_to(sample, as_floats("at", at, EXTENDED))
    total = sample.counts.sum() + sample.prior_weight
    return Bounds(least / total, most / total)


@guarded
def probability_box_draws(
    data: Numeric,
    at: Numeric,
    *,
    support: Values | Interval,
    draws: int,
    counts: Numeric | None = None,
    prior_weight: Numeric = 1.0,
    seed: Numeric = 0,
) -> Bounds:
    """Draws the random probability box, as [draw, point]. Each draw applies one distortion to both its edges."""
    sample = checked_sample(data, support, counts, prior_weight)
    at = as_vector("at", at, EXTENDED)
    draws = int(as_scalar("draws", draws, COUNT))
    if draws * at.size > _MAX_BOX_CELLS:
        raise InputError(f"{draws:,} draws at {at.size:,} points pass the limit of {_MAX_BOX_CELLS:,} values.")
    marks = jnp.append(jnp.concatenate(_weight_up_to(sample, at)), sample.counts.sum() + sample.prior_weight)
    order = jnp.argsort(marks)
    keys = random.stream(random.root_key(as_scalar("seed", seed, SEED)), np.arange(draws))
    steps = random.gamma(random.stream(keys[:, None], np.arange(marks.size)), jnp.diff(marks[order], prepend=0.0))
    heights = jnp.cumsum(steps, axis=1)
    heights = (heights / heights[:, -1:])[:, jnp.argsort(order)]
    return Bounds(heights[:, : at.size], heights[:, at.size : -1], method="sampled")


def pad(datasets: Sequence[Numeric]) -> tuple[np.ndarray, np.ndarray]:
    """Gives data sets of different lengths as two arrays of [data set, value], to vmap over as `data` and `counts`."""
    rows = [as_vector(f"datasets[{i}]", data) for i, data in enumerate(datasets)]
    lengths = np.array([row.size for row in rows])
    if not rows or not lengths.all():
        raise InputError(f"datasets[{np.argmin(lengths)}] is empty." if rows else "datasets is empty.")
    counts = np.arange(lengths.max()) < lengths[:, None]
    values = np.zeros(counts.shape)
    values[counts] = np.concatenate(rows)
    return values, counts.astype(float)
