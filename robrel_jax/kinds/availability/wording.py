"""The warnings, the answer and the assumptions of an availability model."""

from collections.abc import Iterator

import numpy as np

from robrel_jax.arrays import entry
from robrel_jax.availability import review as shared
from robrel_jax.availability.chain import Chain
from robrel_jax.availability.posterior import draw_plan
from robrel_jax.conjugate.conflicts import in_conflict
from robrel_jax.errors import collecting_warnings, listing, warn
from robrel_jax.kinds.availability.problem import HOURS_A_YEAR, AvailabilityProblem, SolvedAvailability
from robrel_jax.kinds.parts.alpha import Alpha
from robrel_jax.kinds.parts.priors import warn_of_conflict
from robrel_jax.report.rows import Row
from robrel_jax.report.text import brief
from robrel_jax.study.wording import between, percent

_MOST_CONFLICTS = 20
# Each with the fewest of it that are worth stating so.
_UNITS = (("days", 1 / 24, 4), ("hours", 1, 1), ("minutes", 60, 1), ("seconds", 3600, 0.01), ("milliseconds", 3.6e6, 0))


def review(solved: SolvedAvailability) -> None:
    """Warns of loose bounds, of negative rates and of conflicts with the priors."""
    model, numbers = solved.problem.model, solved.problem.numbers.rates
    shared.review(model, solved.details)
    with collecting_warnings() as conflicts:
        for i in np.flatnonzero(in_conflict(*numbers.counted)).tolist():
            warn_of_conflict(model.counted[i], *entry(numbers.counted, i))
        for names, alphas in zip(model.split, numbers.alphas, strict=True):
            for i, name in enumerate(names):
                alpha = Alpha(*entry(alphas, i))
                for j in range(alpha.counts.size == 2, alpha.counts.size):
                    alpha.warn_of_conflict(f"the events of {name} in which {j + 1} failed", j)
    for conflict in conflicts[:_MOST_CONFLICTS]:
        warn(conflict)
    if len(conflicts) > _MOST_CONFLICTS:
        warn(f"{len(conflicts) - _MOST_CONFLICTS:,} more counts conflict with their priors.")


def headline(solved: SolvedAvailability) -> list[int]:
    """Chooses the three figures of the long run."""
    return solved.problem.places("unavailability", "failure_frequency", "mean_time_to_failure")


def downtime(unavailability: Row) -> Row:
    """Turns an unavailability into a downtime a year, in the largest unit that suits its upper bound."""
    hours = HOURS_A_YEAR * unavailability.upper
    name, factor = next((name, factor) for name, factor, fewest in _UNITS if hours * factor >= fewest)
    lower, upper = (HOURS_A_YEAR * factor * end for end in (unavailability.lower, unavailability.upper))
    return unavailability._replace(lower=lower, upper=upper, unit=f"{name} a year")


def answer(solved: SolvedAvailability) -> Iterator[str]:
    """Says how long and how often the system is down, and what widens the bounds."""
    problem = solved.problem
    long_run = solved.row("unavailability")
    life = solved.row("mean_time_to_failure")
    if life.lower == np.inf:
        yield "With these rates the system never goes down."
        return
    outage = between(downtime(long_run))
    mean_of = "the posterior mean of " if problem.model.form.drawn else ""
    if (problem.model.counted or problem.model.split) and not mean_of:
        within = "credible limits" if problem.spec.rates == "credible" else "range of its posterior mean"
        yield f"These figures are not posterior means. Each rate from records is taken within the {within}."
    yield (
        f"In the long run, {mean_of}the system's downtime is {outage}, which is an unavailability "
        f"{between(long_run, 'of ')}."
    )
    unit = f" ({problem.spec.unit})" if problem.spec.unit else ""
    yield (
        f"{'The posterior mean of its' if mean_of else 'Its'} frequency of failure is "
        f"{between(solved.row('failure_frequency'))}, and the {'predictive ' * bool(mean_of)}mean time to its first "
        f"failure{unit} is {between(life._replace(unit=None))}."
    )
    if problem.numbers.times.size:
        last = solved.row("unreliability_at", int(np.argmax(problem.numbers.times)))
        chance = "predictive chance" if mean_of else "chance"
        yield f"The {chance} that it has failed by time {brief(last.at)}{unit} is {between(last)}."
    shares = sorted(solved.rows("imprecision_share"), key=lambda row: -row.upper)
    if leaders := [
        f"the {str(row.of).replace('_', ' ', 1)} ({row.upper:.0%})" for row in shares[:3] if row.upper >= 0.01
    ]:
        yield f"The largest shares of the unavailability's width are due to {listing(leaders)}."


def _of_posteriors(problem: AvailabilityProblem) -> Iterator[str]:
    form, numbers = problem.model.form, problem.numbers
    yield (
        "A rate from records is constant and unknown, and each figure of the system is a mean over the posteriors. "
        "A rate that is given as an interval may vary freely within it."
    )
    plan = draw_plan(form.layout, numbers.rates, numbers.times.size > 0)
    yield f"A sampled bound is a mean of at least {plan.draws:,} quasi-random draws, moved outward by its error."
    if not plan.surveys:
        yield "Each draw takes the worst strength of every prior, so a sampled bound may be some per cent too wide."
    if any(split.unlike for split in form.sources.splits):
        yield "A draw in which a pair's common rate exceeds a member's total gives that member no failures of its own."


def assumptions(problem: AvailabilityProblem) -> Iterator[str]:
    """Says how the rates may vary, and how the system is repaired."""
    spec, model = problem.spec, problem.model
    if model.form.drawn:
        yield from _of_posteriors(problem)
    else:
        yield (
            "Each rate may take any value in its interval, differently in each state and at each time. So the bounds "
            "cover wear, weather and load as well as constant rates."
        )
    if (model.counted or model.split) and spec.rates == "mean":
        yield (
            'With rates = "mean", a rate from records is the range of its posterior mean over the set of priors. That '
            'leaves out the spread of each posterior, which rates = "posterior" takes in.'
        )
    elif (model.counted or model.split) and spec.rates == "credible":
        yield (
            f"A rate from records is an interval that holds its {percent(spec.level)} credible interval under "
            "every prior. That is the level of each rate, and not of the system's figures."
        )
    yield "The system is coherent, and everything works at time 0. Components go on failing while it is down."
    if isinstance(model.form.layout, Chain) and (crews := int(model.form.layout.crews)) < len(spec.components):
        yield (
            f"{crews} {'is' if crews == 1 else 'are'} mended at once, in this order of precedence: "
            f"{listing(spec.components, 16)}. A crew leaves its work as soon as an earlier one fails."
        )
    else:
        yield "Every failed component is under repair at once."
    if spec.groups:
        yield "A common cause fails each of its members that still works. They are then mended one by one."
    yield f"A year has {HOURS_A_YEAR:,.0f} hours."
