"""The warnings, the answer and the assumptions of a power-law model."""

from collections.abc import Iterator

from robrel_jax.errors import warn
from robrel_jax.kinds.power_law.problem import UNBOUNDED, PowerLawProblem, SolvedPowerLaw
from robrel_jax.report.text import brief
from robrel_jax.study.wording import between, percent


def review(solved: SolvedPowerLaw) -> None:
    """Warns of a forecast whose mean is infinite."""
    if solved.outcome.output.flags[UNBOUNDED]:
        warn(UNBOUNDED)


def headline(solved: SolvedPowerLaw) -> list[int]:
    """Chooses the first forecast, the shape and the count."""
    return solved.problem.places("expected_failures")[:1] + solved.problem.places("shape", "count")


def answer(solved: SolvedPowerLaw) -> Iterator[str]:
    """Says whether the system deteriorates, and how many failures to expect."""
    growing = between(solved.row("deteriorating"))
    shape = between(solved.row("shape"))
    yield f"The posterior probability that failures are growing more frequent is {growing}."
    yield f"The posterior mean of the shape is {shape}."
    level = percent(solved.problem.spec.level)
    each = " for each system" if solved.problem.slots.log.ends.size > 1 else ""
    for mean, count in zip(solved.rows("expected_failures")[:3], solved.rows("predicted_failures"), strict=False):
        yield (
            f"In the window that ends at {brief(mean.at)}, the predictive mean of the number of failures{each} is "
            f"{between(mean)}. Its {level} predictive interval lies {between(count, 'at ')}."
        )


def assumptions(problem: PowerLawProblem) -> Iterator[str]:
    """States the process, the priors and what a fleet shares."""
    yield (
        "Failures come as a Poisson process whose mean count grows as a power of age. "
        "A repair leaves the system as old as it was."
    )
    band = ", or any prior in the band around them" if problem.spec.band else ""
    yield f"The count and the shape have independent exponential priors{band}."
    if problem.slots.log.ends.size > 1:
        yield "All the systems share one count and one shape. Forecasts are for one system, past the longest record."
