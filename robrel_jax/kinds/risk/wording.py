"""The warnings, the answer and the assumptions of a risk model."""

from collections.abc import Iterator

from robrel_jax.errors import warn
from robrel_jax.kinds.risk.problem import UNBOUNDED, RiskProblem, SolvedRisk, block_name
from robrel_jax.report.rows import Row
from robrel_jax.rules import STRATA_TOLERANCE
from robrel_jax.study.wording import between, percent

_NOUNS = {"quantile": "{} quantile", "cvar": "mean beyond the {} quantile", "exceedance": "probability of exceeding {}"}


def noun(row: Row) -> str:
    """Names a row's statistic in words."""
    return _NOUNS[row.quantity].format(f"{row.at:g}") if row.quantity in _NOUNS else row.quantity


def review(solved: SolvedRisk) -> None:
    """Warns of infinite bounds, and of probability that the strata leave out."""
    if solved.outcome.output.flags[UNBOUNDED]:
        warn(UNBOUNDED)
    if solved.problem.strata and (missing := 1 - sum(solved.problem.numbers.shares)) > STRATA_TOLERANCE:
        warn(f"The strata leave out a probability of {missing:.3g}, which may lie anywhere in the support.")


def headline(solved: SolvedRisk) -> list[int]:
    """Chooses each statistic of the whole population."""
    return solved.problem.places(*map(block_name, range(len(solved.problem.fixed.statistics))))


def answer(solved: SolvedRisk) -> Iterator[str]:
    """Puts each interval in words."""
    for row in (solved.all_rows[place] for place in headline(solved)):
        yield f"With at least {percent(solved.problem.spec.level)} credibility, the {noun(row)} is {between(row)}."


def assumptions(problem: RiskProblem) -> Iterator[str]:
    """States the sampling, the support and the weight of the prior."""
    within = " in each stratum" if problem.strata else ""
    yield f"The observations are independent draws from one distribution{within}, of any shape."
    yield "No value can lie outside [{:g}, {:g}].".format(*problem.spec.support)
    yield f"The prior has the weight of {problem.spec.prior_weight:g} observation(s), anywhere in that range."
