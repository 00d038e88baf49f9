"""The sets of priors that follow from sources, for a report."""

from collections.abc import Sequence

from robrel_jax.report import figures
from robrel_jax.report.charts import Band, Chart, Curves, Marks, spans_decades
from robrel_jax.report.view import View, view
from robrel_jax.study.handbooks import Matched
from robrel_jax.study.input_words import input_in_words
from robrel_jax.study.inputs import Inputs

_MOST_CHARTS = 6


def _chart(own: Matched, inputs: Inputs) -> Chart:
    low, high, weakest, strongest = own.ends
    parts = (
        Band("the set that was used", [low, high], [weakest] * 2, [strongest] * 2),
        Marks("the match of each source", own.each.mean, own.each.strength, names=own.cited.names),
    )
    title = f"The {input_in_words(own.cited.path, inputs.spans)}, from its sources"
    strength = f"prior strength ({'demands' if own.cited.beta else 'units of time'})"
    return Curves(title, "prior mean", strength, parts, spans_decades([low, high]), spans_decades([weakest, strongest]))


def charts(inputs: Inputs) -> list[Chart]:
    return [_chart(own, inputs) for own in inputs.matched if len(own.cited.names) > 1][:_MOST_CHARTS]


def _lines(own: Matched, inputs: Inputs) -> list[Sequence[figures.Cell]]:
    cited = own.cited
    lines = list[Sequence[figures.Cell]]()
    for i, (first, second) in enumerate(inputs.vector[cited.figures].tolist()):
        form = "mean {:g}, error factor {:g}" if cited.by_factor[i] else "5% {:g}, 95% {:g}"
        match = (figures.number(float(one[i]), 4) for one in (own.each.mean, own.each.strength))
        lines.append([cited.path * (not i), cited.names[i], form.format(first, second), *match])
    low, high, weakest, strongest = own.ends
    return [*lines, ["", "the set that was used", "", figures.bounds(low, high), figures.bounds(weakest, strongest)]]


def table(inputs: Inputs) -> View | None:
    lines = [line for own in inputs.matched for line in _lines(own, inputs)]
    return view("", ["prior", "source", "its figures", "mean", "strength"], lines).neat() if lines else None
