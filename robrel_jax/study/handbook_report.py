"""The sets of priors that follow from sources, for a report."""

from collections.abc import Sequence

from robrel_jax.report import figures
from robrel_jax.report.charts import Band, Chart, Curves, Marks, spans_decades
from robrel_jax.report.view import View, view
from robrel_jax.study.handbooks import Matched
from robrel_jax.study.input_words import input_in_words
from robrel_jax.study.inputs import Inputs

_MOST_CHARTS = 6


def _chart(matched_prior: Matched, inputs: Inputs) -> Chart:
    low, high, weakest, strongest = matched_prior.ends
    parts = (
        Band("the set that was used", [low, high], [weakest] * 2, [strongest] * 2),
        Marks(
            "the match of each source",
            matched_prior.each.mean,
            matched_prior.each.strength,
            names=matched_prior.cited.names,
        ),
    )
    title = f"The {input_in_words(matched_prior.cited.path, inputs.spans)}, from its sources"
    strength = f"prior strength ({'demands' if matched_prior.cited.beta else 'units of time'})"
    return Curves(title, "prior mean", strength, parts, spans_decades([low, high]), spans_decades([weakest, strongest]))


def charts(inputs: Inputs) -> list[Chart]:
    """Plots the sets that hold several sources, with the match of each."""
    return [_chart(matched_prior, inputs) for matched_prior in inputs.matched if len(matched_prior.cited.names) > 1][
        :_MOST_CHARTS
    ]


def _lines(matched_prior: Matched, inputs: Inputs) -> list[Sequence[figures.Cell]]:
    cited = matched_prior.cited
    lines = list[Sequence[figures.Cell]]()
    for i, (first, second) in enumerate(inputs.vector[cited.figures].tolist()):
        form = "mean {:g}, error factor {:g}" if cited.by_factor[i] else "5% {:g}, 95% {:g}"
        match = (
            figures.number(float(values[i]), 4) for values in (matched_prior.each.mean, matched_prior.each.strength)
        )
        lines.append([cited.path * (not i), cited.names[i], form.format(first, second), *match])
    low, high, weakest, strongest = matched_prior.ends
    return [*lines, ["", "the set that was used", "", figures.bounds(low, high), figures.bounds(weakest, strongest)]]


def table(inputs: Inputs) -> View | None:
    """Tabulates each source, its match, and the set that was used."""
    lines = [line for matched_prior in inputs.matched for line in _lines(matched_prior, inputs)]
    return view("", ["prior", "source", "its figures", "mean", "strength"], lines).neat() if lines else None
