"""The plots of an availability model."""

import numpy as np

from robrel_jax.kinds.availability.problem import SolvedAvailability
from robrel_jax.kinds.availability.wording import downtime
from robrel_jax.report.charts import Band, Bars, Chart, Curves, ranges, spans_decades
from robrel_jax.report.drawings import Drawing

_MOST_RATES = 12


def _in_time(solved: SolvedAvailability) -> list[Chart]:
    order = np.argsort(solved.problem.numbers.times)
    times, axis = solved.problem.numbers.times[order], solved.problem.spec.time_axis
    spread_out = bool(times[0] > 0 and times[-1] > 100 * times[0] and np.median(times) < times[-1] / 5)

    def band(name: str, label: str = "") -> Band:
        return Band(label, times, solved.bounds[name].lower[order], solved.bounds[name].upper[order])

    long_run = solved.row("unavailability")
    limit = Band("in the long run", times[[0, -1]], [long_run.lower] * 2, [long_run.upper] * 2, faint=True)
    down = [limit, band("unavailability_at", "at that time")]

    def curves(title: str, name: str, bands: list[Band]) -> Chart:
        wide = spans_decades([end for drawn in bands for end in (*drawn.lower, *drawn.upper)])
        return Curves(title, axis, name, bands, spread_out, wide)

    return [
        curves("The chance that the system is down", "unavailability", down),
        curves("The chance that it has failed by each time", "unreliability", [band("unreliability_at")]),
    ]


def charts(solved: SolvedAvailability) -> list[Chart]:
    """Plots the downtime, the curves in time, the shares of the width and the rates."""
    down = downtime(solved.row("unavailability"))
    shares = solved.bounds["imprecision_share"].upper
    chief = np.argsort(-shares, kind="stable")[:_MOST_RATES]
    rates = solved.details.bounds.rates
    names = [str(solved.problem.model.names[i]).replace("_", " ", 1) for i in chief]
    subtitle = f": the chief {chief.size} of {shares.size:,}" if chief.size < shares.size else ""
    plots: list[Chart] = [ranges("Downtime in the long run", str(down.unit), ["system"], [down.lower], [down.upper])]
    plots += _in_time(solved) if solved.problem.numbers.times.size else []
    if shares.any():
        series = [("", np.zeros(chief.size), 100 * shares[chief])]
        plots.append(Bars(f"What widens the unavailability{subtitle}", "% of its width", names, series))
    unit = f"rate {solved.problem.spec.per_unit or ''}".strip()
    title = "The rates, or their posterior means" if solved.problem.model.form.drawn else "The intervals that were used"
    return [*plots, ranges(f"{title}{subtitle}", unit, names, rates.lower[chief], rates.upper[chief])]


def drawings(solved: SolvedAvailability) -> list[Drawing]:
    """Draws the structure, shaded by each component's share of the unavailability."""
    from robrel_jax.kinds.parts.drawings import of_system

    problem = solved.problem
    rates = {row[:2]: row for row in (solved.all_rows[place] for place in problem.rate_rows)}
    failing = {name: rates["failure_rate", name].upper for name in problem.spec.components}
    down = {name: rate / (rate + rates["repair_rate", name].lower) for name, rate in failing.items()}
    groups = {member: f"in {name}" for name, group in problem.spec.groups.items() for member in group.members}
    what = "the unavailability, with each at its worst rates, and without common causes or a wait for a crew"
    return [of_system(problem.structure, down, groups, what)]
