"""Checks the arguments of the power-law analyses, and turns times and dates into ages."""

import datetime
from collections.abc import Sequence
from typing import cast

import jax
import numpy as np

from robrel_jax import rules
from robrel_jax.arguments import as_floats, as_scalar, as_vector, keep, require
from robrel_jax.arrays import Numeric, Values
from robrel_jax.bounds import warn_unless_converged
from robrel_jax.checks import FRACTION, POSITIVE
from robrel_jax.errors import InputError
from robrel_jax.guards import guarded
from robrel_jax.power_law.band import HELLINGER, WEIGHT_DOMAINS, Band, Prior, Weight, band_at, prior_distances
from robrel_jax.power_law.kernels import BackTest, PowerLawBounds, Record, back_test_bounds, power_law_bounds
from robrel_jax.runtime import glue
from robrel_jax.runtime.padding import padded
from robrel_jax.runtime.stages import jitted
from robrel_jax.runtime.tracers import is_traced, on_device

Times = Values | datetime.date | Sequence[datetime.date]

_back_test_bounds = jitted()(back_test_bounds)


def _days(value: Times) -> Times:
    """Turns dates into days since 1970, and leaves anything else as it is."""
    if is_traced(value):
        return value
    array = np.asarray(value)
    if array.dtype.kind == "M" or (array.size and isinstance(array.flat[0], datetime.date)):
        return cast(Times, (array.astype("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "D"))
    return value


def _checked_record(failures: Times, end: Times, start: Times | None) -> tuple[Record, Numeric]:
    """Checks the record, and gives it in ages, with the time at which the systems were new."""
    times = as_vector("failures", _days(failures))
    ends = as_floats("end", _days(end)).reshape(-1)
    if start is None and not is_traced(end) and _days(end) is not end:
        raise InputError("With dates, give start too: the date on which the system was new.")
    start = as_scalar("start", _days(0.0 if start is None else start))
    if not ends.size:
        raise InputError("end is empty; give the end of observation of each system.")
    keep(rules.END_AFTER_START, ends, start)
    places = "failures.", np.arange(times.size)
    keep(rules.FAILURE_AFTER_START, times, places, 1, start)
    keep(rules.FAILURE_BY_END, times, places, 1, ends.max(), ends.max())
    return Record(padded(times - start), ends - start), start


def _checked_priors(prior: Prior, band: Band | Numeric | None) -> tuple[Prior, Band]:
    if not isinstance(prior, Prior):
        raise InputError("prior must be a rr.power_law.Prior(count=…, shape=…).")
    prior = Prior(as_scalar("prior.count", prior.count, POSITIVE), as_scalar("prior.shape", prior.shape, POSITIVE))
    if band is not None and not isinstance(band, Band):
        return prior, band_at(as_scalar("band", band, HELLINGER))
    weights = []
    for side, domains in WEIGHT_DOMAINS.items():
        weight = getattr(band, side, Weight())
        names = zip("abc", domains, strict=True)
        weights.append(
            Weight(*(as_scalar(f"band.{side}.{key}", getattr(weight, key), domain) for key, domain in names))
        )
    return prior, Band(*weights)


@guarded
def analyse(
    failures: Times,
    end: Times,
    prior: Prior,
    band: Band | Numeric | None = None,
    *,
    start: Times | None = None,
    forecast: Times = (),
    level: Numeric = 0.95,
) -> PowerLawBounds:
    """Gives bounds for a process whose mean number of failures by time t is M ((t − start) / (end − start))^β.

    Args:
        failures: the times or dates of the failures; for a fleet of like systems, all of them together.
        end: when observation ended; for a fleet, one for each system. The latest sets the scale.
        prior: the means of the exponential priors.
        band: a Band of two weights, or a Hellinger distance for both edges. With none, lower equals upper.
        start: when the systems were new; 0 by default.
        forecast: the ends of consecutive windows after the latest `end`.
        level: of the predictive intervals.

    Example:
        >>> import robrel_jax as rr
        >>> b = rr.power_law.analyse([1, 3, 7], 10, rr.power_law.Prior(count=4, shape=1))
        >>> print(f"{b.count.lower:.4f} {b.count.upper:.4f}")
        3.2000 3.2000
    """
    record, start = _checked_record(failures, end, start)
    horizons = as_vector("forecast", _days(forecast)) - start
    before = glue.append(record.ends.max(), horizons)[:-1]
    keep(rules.FORECASTS_RISE, ("forecast", horizons + start), before + start)
    level = as_scalar("level", level, FRACTION)
    bounds = on_device(power_law_bounds(record, *_checked_priors(prior, band), horizons, level))
    return warn_unless_converged(bounds)


@guarded
def back_test(
    failures: Times,
    end: Times,
    prior: Prior,
    band: Band | Numeric | None = None,
    *,
    cutoffs: Times,
    ahead: Numeric,
    start: Times | None = None,
    level: Numeric = 0.95,
) -> BackTest:
    """Refits on the record up to each cut-off, and sets the forecasts beside what happened.

    `ahead` holds the ends of consecutive windows, measured from each cut-off (in days, for dates). The other
    arguments are those of `analyse`.
    """
    record, start = _checked_record(failures, end, start)
    ages = as_vector("cutoffs", _days(cutoffs)) - start
    ahead = as_floats("ahead", ahead, POSITIVE).reshape(-1)
    require(
        (ages > 0) & (ages < record.ends.max()), "cutoffs has ", ages + start, ", which is not between start and end."
    )
    require(ahead[1:] > ahead[:-1], "ahead has ", ahead[1:], " after ", ahead[:-1], "; it must rise.")
    options = ages, ages[:, None] + ahead, as_scalar("level", level, FRACTION)
    return warn_unless_converged(_back_test_bounds(record, *_checked_priors(prior, band), *options))


@guarded
def hellinger(prior: Prior, band: Band | Numeric) -> tuple[jax.Array, jax.Array]:
    """Gives the Hellinger distances, as one minus the affinity, of the lower and of the upper edge from the prior."""
    return prior_distances(*_checked_priors(prior, band))
