"""From a model's numbers to its bounds."""

from dataclasses import replace
from typing import NamedTuple, cast

from robrel_jax.availability.chain import Chain
from robrel_jax.availability.joint import joint_figures
from robrel_jax.availability.model import Form
from robrel_jax.availability.parts import parts_figures
from robrel_jax.availability.rates import Found, Numbers, intervals
from robrel_jax.numerics.arrays import Array, library_for, pytree, static
from robrel_jax.numerics.bounds import Bounds

NEGLIGIBLE = 1e-4  # of an outer bound, for its error


@pytree
class AvailabilityBounds:
    """Bounds that hold however each rate varies within its interval, by state and by time. All works at time 0.

    Attributes:
        unavailability: the share of the time that the system is down, in the long run.
        failure_frequency: how often it goes down, in the long run.
        mean_time_to_failure: until it first does.
        unavailability_at: the chance that it is down at each time.
        unreliability_at: the chance that it has been down by each time.
        rates: the interval that was used for each rate.
        imprecision_share: each rate's share of the width of `unavailability`.
        rate_names: of the last two, such as "repair_rate of pump".
    """

    unavailability: Bounds
    failure_frequency: Bounds
    mean_time_to_failure: Bounds
    unavailability_at: Bounds
    unreliability_at: Bounds
    rates: Bounds
    imprecision_share: Array
    rate_names: tuple[str, ...] = static()


class Solution(NamedTuple):
    found: AvailabilityBounds
    rates: Found
    policies: Array | None

    def is_loose(self) -> Array:
        """Whether an outer bound may be noticeably wider than the rates need."""
        xp, loose = library_for(self), []
        for own in (own for own in vars(self.found).values() if isinstance(own, Bounds)):
            for bound, error in ((own.lower, own.lower_error), (own.upper, own.upper_error)):
                loose.append(xp.any(error > NEGLIGIBLE * bound) & (own.method == "outer"))
        return cast(Array, xp.any(xp.asarray(loose)))


def availability_bounds(form: Form, numbers: Numbers, times: Array) -> Solution:
    found = intervals(numbers, form.sources)
    rates = library_for(found).stack([found.rates.lower, found.rates.upper])
    if isinstance(form.layout, Chain):
        figures = joint_figures(form.layout, rates, times)
    else:
        figures = parts_figures(form.layout, rates, times)
    xp = library_for(figures)
    widths = xp.where(figures.widths > 0, figures.widths, 0.0)
    shares = widths / xp.where(widths.sum() > 0, widths.sum(), 1.0)
    bounds = {
        name: replace(own, converged=own.converged & found.rates.converged)
        for name, own in figures._asdict().items()
        if isinstance(own, Bounds)
    }
    return Solution(
        AvailabilityBounds(**bounds, rates=found.rates, imprecision_share=shares, rate_names=()),
        found,
        figures.policies,
    )
