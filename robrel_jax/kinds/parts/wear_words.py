"""What the rows of a system say about where to put a spare, and when to replace it."""

from collections.abc import Iterator

from robrel_jax.errors import listing
from robrel_jax.report.rows import Row
from robrel_jax.report.text import brief
from robrel_jax.study.kind import AnySolved
from robrel_jax.study.wording import between, every_prior, percent
from robrel_jax.wear.replacement import WORTH


def _is_positive(row: Row) -> bool:
    return row.lower > (0.0 if row.method == "outer" else row.error or 0.0)


def of_spares(solved: AnySolved) -> Iterator[str]:
    """Says where a spare helps most. Times with the same verdict share a sentence."""
    leads = solved.rows("spare_lead")
    verdicts = dict[tuple[str, ...], list[str]]()
    for time in dict.fromkeys(row.at for row in leads):
        kept = tuple(str(row.of) for row in leads if row.at == time and row.upper >= 0)
        verdicts.setdefault(kept, []).append(brief(time))
    for kept, times in verdicts.items():
        when = f"At time{'s' * (len(times) > 1)} {listing(times)}"
        if len(kept) == 1:
            yield f"{when}, a spare helps most beside {kept[0]}, under {every_prior(leads[0])}."
        else:
            others = (
                f" Each of the others is beaten under {every_prior(leads[0])}."
                if any(row.of not in kept for row in leads)
                else ""
            )
            yield f"{when}, the best place for a spare may be any of {listing(kept, len(kept))}.{others}"


def of_replacement(solved: AnySolved, now: float) -> Iterator[str]:
    """Says when to replace the system, and whether that pays under every prior."""
    if "best_age" not in solved.bounds:
        return
    age = solved.row("best_age")
    saving = solved.row("best_saving")
    savings = solved.rows("saving")
    running = f"Running to failure has a predictive cost rate {between(solved.row('run_to_failure_cost_rate'), 'of ')}."
    denial = "does not" if saving.method == "optimised" else "may not"
    if solved.row("run_to_failure_cost_rate").upper == 0:
        yield "The mean life is infinite under every prior, so costs cannot say when to replace the system."
        return
    if never := age.lower == float("inf"):
        yield f"No age of replacement lowers the worst-case cost of running to failure by as much as {percent(WORTH)}."
    else:
        rate = between(solved.row("best_cost_rate"), "of ")
        when = "now" if age.lower <= now else f"at age {brief(age.lower)}" + (f" ({age.unit})" if age.unit else "")
        yield f"Replacing {when} has the least worst-case cost, at a predictive rate {rate}."
    yield running
    if _is_positive(saving):
        yield f"Replacing early then pays under {every_prior(saving)}: it saves {between(saving)}."
        return
    if not never:
        yield f"Replacing early then {denial} pay under every prior: what it saves is {between(saving)}."
    if sure := [row for row in savings if _is_positive(row)]:
        best = max(sure, key=lambda row: row.lower)
        yield f"Replacing at age {brief(best.at)} pays under {every_prior(best)}: it saves {between(best)}."
    elif never:
        yield f"At each of the times, replacing early {denial} pay under every prior."
