"""From a model's numbers to its bounds."""

from dataclasses import replace
from typing import NamedTuple, cast

from robrel_jax.arrays import Array, entry, pytree, static
from robrel_jax.availability.chain import Chain
from robrel_jax.availability.figures import Figures
from robrel_jax.availability.independent import equivalent_rates
from robrel_jax.availability.joint import joint_figures
from robrel_jax.availability.model import Form
from robrel_jax.availability.parts import Parts, parts_figures
from robrel_jax.availability.posterior import FREQUENCY, LIFE, LONG_RUN, UNAVAILABILITY, posterior_means
from robrel_jax.availability.rates import Numbers, RateIntervals, intervals
from robrel_jax.bounds import Bounds, shares_of_width
from robrel_jax.runtime import glue

NEGLIGIBLE = 1e-4  # of an outer bound, for its error


@pytree
class AvailabilityBounds:
    """Holds bounds that stand however each rate varies within its interval, by state and by time.

    All works at time 0.

    With rates = "posterior", the first five bound means over the posteriors of the rates that come from records.

    Attributes:
        unavailability: the share of the time that the system is down, in the long run.
        failure_frequency: how often it goes down, in the long run.
        mean_time_to_failure: until it first does.
        unavailability_at: the chance that it is down at each time.
        unreliability_at: the chance that it has been down by each time.
        rates: the interval of each rate, or of its posterior mean.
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
    """Holds the bounds, with all that the rows, the checks and the proofs need besides."""

    bounds: AvailabilityBounds
    rates: RateIntervals
    policies: Array | None
    strengths: Array | None  # those of `PosteriorMeans`
    at_intervals: Figures  # of the rates, or of their posterior means

    def mends_every_component(self, form: Form) -> Array:
        """Says whether every repair rate is above 0, which a credible interval need not be."""
        # The repair rates follow the failure rates.
        least_repair_rates = self.rates.rates.lower[form.components : 2 * form.components]
        return cast(Array, (least_repair_rates > 0).all())

    def is_loose(self) -> Array:
        """Says whether an outer bound may be noticeably wider than the rates need."""
        loose = []
        for bounds in (figure for figure in self.at_intervals if isinstance(figure, Bounds)):
            for bound, error in ((bounds.lower, bounds.lower_error), (bounds.upper, bounds.upper_error)):
                loose.append((error > NEGLIGIBLE * bound).any() & (bounds.method == "outer"))
        return cast(Array, glue.asarray(loose).any())


def _figures(layout: Chain | Parts, rates: Array, times: Array) -> Figures:
    return joint_figures(layout, rates, times) if isinstance(layout, Chain) else parts_figures(layout, rates, times)


def _over_posteriors(form: Form, numbers: Numbers, times: Array, widths: Array) -> tuple[Figures, Array | None]:
    """Gives the figures' posterior means, and the strengths that were found best."""
    # The long run is found apart, so that neither its draws nor its derivatives depend on the times.
    means, strengths = posterior_means(form, numbers, times[:0])
    in_time = posterior_means(form, numbers, times).bounds if times.size else means
    unavailability, frequency, life = (entry(means, figure) for figure in (UNAVAILABILITY, FREQUENCY, LIFE))
    down_at = entry(in_time, slice(LONG_RUN, LONG_RUN + times.size))
    failed_by = entry(in_time, slice(LONG_RUN + times.size, None))
    if form.independent:
        at_equivalent_rates = _figures(form.layout, equivalent_rates(form.sources, numbers), times[:0])
        unavailability = replace(at_equivalent_rates.unavailability, method="optimised")
        # The chance of being down rises with time to that of the long run, which is known more closely.
        capped = glue.minimum(down_at.upper, unavailability.upper)
        down_at = replace(down_at, upper=capped)
    return Figures(unavailability, frequency, life, down_at, failed_by, widths, None), strengths


def availability_bounds(form: Form, numbers: Numbers, times: Array) -> Solution:
    """Bounds a model's figures, and shares the width of the unavailability among its rates."""
    rate_intervals = intervals(numbers, form.sources)
    strengths = None
    rates = glue.stack([rate_intervals.rates.lower, rate_intervals.rates.upper])
    figures = at_intervals = _figures(form.layout, rates, times[:0] if form.drawn else times)
    if form.drawn:
        figures, strengths = _over_posteriors(form, numbers, times, figures.widths)
    widths = glue.where(figures.widths > 0, figures.widths, 0.0)
    shares = shares_of_width(widths, at_intervals.unavailability.upper)
    bounds = {
        name: replace(figure, converged=figure.converged & rate_intervals.rates.converged)
        for name, figure in figures._asdict().items()
        if isinstance(figure, Bounds)
    }
    return Solution(
        AvailabilityBounds(**bounds, rates=rate_intervals.rates, imprecision_share=shares, rate_names=()),
        rate_intervals,
        figures.policies,
        strengths,
        at_intervals,
    )
