"""Two designs against each other, under one and the same prior."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

import numpy as np

from robrel_jax.errors import InputError, collecting_warnings, listing, located
from robrel_jax.report import text
from robrel_jax.report.charts import Band, Chart, Curves, ranges
from robrel_jax.report.findings import Findings
from robrel_jax.report.grouped import reading_of
from robrel_jax.report.rows import Row, in_words, row_in_words, row_name
from robrel_jax.report.table import table_of
from robrel_jax.report.view import Reading, View
from robrel_jax.runtime.stages import solving_model
from robrel_jax.study.job import UNCONVERGED
from robrel_jax.study.kind import Difference
from robrel_jax.study.run import Study
from robrel_jax.study.wording import between, every_prior

_STANDARD_ERRORS = 3
_MOST_SAID, _MOST_NUMBERS = 12, 12
_WORDS = {
    "first": "the first is better under every prior",
    "second": "the second is better under every prior",
    "first or equal": "the first is at least as good under every prior",
    "second or equal": "the second is at least as good under every prior",
    "equal": "the two are equal under every prior",
    "depends": "which is better depends on the prior",
    "unsure": "the difference is too near 0 for its error, so there is no verdict",
}


class Verdict(NamedTuple):
    """Says which design is better by one row. Where that depends on the prior, it gives a prior that favours each."""

    quantity: str
    of: str | None
    at: float | str | None
    better: str
    favours_first: dict[str, float] | None
    favours_second: dict[str, float] | None


def _verdict(difference: Difference) -> Verdict:
    """Judges a difference. A sign within the error is not sure, unless the bound is sure to hold and has that sign."""
    row = difference.row
    order = slice(None, None, 1 if difference.more_is_better else -1)
    worst, best = (np.array([row.lower, row.upper]) * order.step)[order]
    errors = np.array(difference.errors)[order]
    low, high = errors * (_STANDARD_ERRORS if row.method == "sampled" else 1)
    short = row.method not in ("outer", "exact")
    cases = {
        "first": worst > low * short,
        "second": best < -high * short,
        "equal": worst == best == 0,
        "depends": worst < -low and best > high,
        "first or equal": worst == 0 and best > high,
        "second or equal": best == 0 and worst < -low,
        "unsure": True,
    }
    better = next(name for name, holds in cases.items() if holds)
    second, first = difference.priors()[order] if better == "depends" else (None, None)
    return Verdict(*row[:3], better, first, second)


def _brief(prior: dict[str, float], other: dict[str, float]) -> str:
    """Writes a prior briefly. The numbers in which it differs from the other come first."""
    paths = sorted(prior, key=lambda path: prior[path] == other.get(path))
    return listing((f"{path} = {text.brief(prior[path], 4)}" for path in paths), _MOST_NUMBERS)


@dataclass(frozen=True, repr=False)
class Comparison(Findings[Row]):
    """Holds the first model's chief rows less the second's.

    `verdicts` say which is better, or give a prior for each.
    """

    verdicts: list[Verdict]
    _chief: list[int] = field(compare=False)  # the rows that are put in words
    _axis: str = field(compare=False)
    _key = "results"
    _fields = Row._fields

    def _document(self) -> dict[str, object]:
        return super()._document() | {"verdicts": [verdict._asdict() for verdict in self.verdicts]}

    def _sentences(self) -> Iterator[str]:
        """Puts the verdicts in words. Neighbouring times with one verdict share a sentence."""
        judged = [(self.rows[i], self.verdicts[i]) for i in self._chief]
        for _, run in groupby(judged, lambda pair: (pair[0].quantity, pair[0].of, pair[1].better)):
            pairs = list(run)
            row, verdict = max(pairs, key=lambda pair: min(pair[0].upper, -pair[0].lower))
            name = row_name(pairs[0][0]) + (f" to {text.brief(pairs[-1][0].at)}" if len(pairs) > 1 else "")
            words = _WORDS[verdict.better].replace("every prior", every_prior(row))
            yield f"By {name}, {words}." + (f" The difference is {between(row)}." if len(pairs) == 1 else "")
            if verdict.favours_first and verdict.favours_second:
                where = f"At {text.brief(row.at)}, the" if len(pairs) > 1 else "The"
                yield f"  {where} first is better with {_brief(verdict.favours_first, verdict.favours_second)}."
                yield f"  The second is better with {_brief(verdict.favours_second, verdict.favours_first)}."

    def _said(self, whole: bool) -> list[str]:
        said = list(self._sentences())
        return said if whole or len(said) <= _MOST_SAID else [*said[:_MOST_SAID], "JSON has the rest of the verdicts."]

    def _view(self, whole: bool = False) -> View:
        return table_of(self.title, self.rows, whole, self._said(whole))

    def _reading(self, width: int, whole: bool = False) -> Reading:
        return reading_of(self.title, self._said(whole), self.rows, (), width, whole)

    def _charts(self) -> list[Chart]:
        rows = [self.rows[i] for i in self._chief]
        title = "The first less the second, under one and the same prior"
        lower, upper = np.array([(row.lower, row.upper) for row in rows]).T
        if len(rows) > 3 and all(isinstance(row.at, float) for row in rows):
            x = [row.at for row in rows]
            parts = [Band("", x, 0 * lower, 0 * lower, faint=True), Band("", x, lower, upper)]
            return [Curves(title, self._axis, f"difference in {in_words(rows[0].quantity)}", parts)]
        return [ranges(title, "difference", list(map(row_in_words, rows[:20])), lower[:20], upper[:20])]


def comparison_of(first: Study, second: Study) -> Comparison:
    """Bounds the difference between two designs, and judges it."""
    spec, other = first.problem.spec, second.problem.spec
    names = [first.source.name, second.source.name]
    if spec.kind != other.kind or first.kind.compare is None:
        raise InputError(
            f"These are {text.a_model(spec.kind)} and {text.a_model(other.kind)}. "
            "Compare two systems, or two fault trees."
        )
    if spec.unit and other.unit and spec.unit != other.unit:
        raise InputError(f"unit is {spec.unit!r} in the first model and {other.unit!r} in the second. Use one unit.")
    labels = names if names[0] != names[1] else ["the first", "the second"]
    with collecting_warnings() as notes, located(" and ".join(labels)):
        compute = first.kind.compare(first.problem, second.problem)
    # Only a run of each can show some of their faults.
    both = [note for note in first.warnings if note in second.warnings]
    separate = [
        f"In {label}: {note}"
        for label, study in zip(labels, (first, second), strict=True)
        for note in study.warnings
        if note not in both
    ]
    with solving_model():
        differences = compute(first.solved.all_rows + second.solved.all_rows)
    if unsure := [row_name(part.row) for part in differences if not part.converged]:
        notes.append(f"{UNCONVERGED} See {listing(unsure, 5)}.")
    provenance = first.provenance | {
        "inputs": {
            f"{which}: {name}": digest
            for which, study in (("first", first), ("second", second))
            for name, digest in study.source.digests.items()
        },
        "read": list(dict.fromkeys([*first.source.accounts, *second.source.accounts])),
    }
    titles = [study.problem.spec.title or label for label, study in zip(labels, (first, second), strict=True)]
    return Comparison(
        spec.kind,
        "{}, less {}".format(*(titles if titles[0] != titles[1] else labels)),
        [part.row for part in differences],
        [*both, *separate, *notes],
        provenance,
        list(map(_verdict, differences)),
        [i for i, part in enumerate(differences) if part.said],
        spec.time_axis,
    )
