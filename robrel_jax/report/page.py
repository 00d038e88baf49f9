"""Writes a result's folder, with its self-contained report."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib.resources import files as package_files
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from robrel_jax.report import files
from robrel_jax.report.drawing import SHADES, Sheet, drawn
from robrel_jax.report.findings import Account, AnyFindings, Findings
from robrel_jax.report.grouped import Table, chief_view, grouped
from robrel_jax.report.plots import draw, to_png
from robrel_jax.report.rows import Row
from robrel_jax.report.text import a_model, printable
from robrel_jax.report.view import PAGE_WIDTH, View, tagged

_METHODS = {
    "exact": "a closed form, a theorem or a converged quadrature.",
    "optimised": "found by a search over the set of priors.",
    "sampled": "Monte Carlo; the error is a standard error.",
    "outer": "it holds under every prior, and may be wider than they need by as much as the error.",
    "approximate": "no theorem says that it bounds the whole set of priors.",
}
_HEADINGS = {"proof": "Proof", "check": "MCMC check", "sensitivity": "Sensitivities"}
_MOST_CELLS, _MOST_COLUMNS = 10_000, 60  # of one table
_PRINTED_LINES = 40
_OPEN_LINES = 20


class Fold(NamedTuple):
    """What is shown at first, and what takes its place when the reader asks."""

    short: Sequence[View]
    whole: Sequence[View] = ()
    summary: str = ""
    prints: bool = False  # whether paper gets the whole


def _folded(view: View, what: str) -> Fold:
    return Fold([view]) if len(view.rows) <= _OPEN_LINES else Fold([], [view], f"Show the {what}", True)


def _fold_of(table: Table, headline: Sequence[Row]) -> Fold:
    short = table.shortened(headline)
    first = [next(short.bands(PAGE_WIDTH))[0]] * (not table.is_minor)
    columns = dict(islice(table.columns.items(), _MOST_COLUMNS))
    most = _MOST_CELLS // len(columns)
    whole = replace(table, columns=columns).cut(most, most).views(PAGE_WIDTH)
    if whole == first:
        return Fold(first)
    prints = sum(len(view.rows) for view in whole) <= _PRINTED_LINES
    complete = len(table.lines) <= most and len(columns) == len(table.columns)
    summary = "Show the whole table" if complete else "Show more of the table. The CSV file has all of it"
    return Fold(first, whole, summary if first else f"{table.home.title}. {summary}", prints)


def _tables(rows: Sequence[Row], headline: Sequence[Row]) -> list[Fold]:
    chief, tables = grouped(rows)
    return [Fold(chief_view(chief)), *(_fold_of(table, headline) for table in tables)]


def _shown(value: object) -> str:
    if isinstance(value, Markup):
        return value
    if isinstance(value, View):
        return Markup(value.to_html())
    if isinstance(value, Sheet):
        return Markup(value.svg)
    return printable(value)


def save(result: Findings[Row], account: Account, folder: Path, given: Mapping[str, AnyFindings | None]) -> None:
    """`given` holds further findings, by the names of their files."""
    extras = {name: part for name, part in given.items() if part}
    charts = [chart for part in (result, *extras.values()) for chart in part._charts()]
    images = [to_png(draw([chart])) for chart in charts]
    environment = Environment(autoescape=True, undefined=StrictUndefined, finalize=_shown, trim_blocks=True)
    page = environment.from_string((package_files(__package__) / "report.html").read_text("utf-8")).render(
        result=result,
        model=a_model(result.kind),
        account=account,
        answer=Markup(tagged("p", *account.answer, *account.decisions)),
        drawings=list(map(drawn, account.drawings())),
        shades={f"{least:.0%} or more": colour for least, colour in SHADES.items()},
        tables=_tables(result.rows, account.headline),
        priors=(priors := account.priors()) and _folded(priors, "sources"),
        methods={name: meaning for name, meaning in _METHODS.items() if any(row.method == name for row in result)},
        plots=[(chart.title, base64.b64encode(image).decode()) for chart, image in zip(charts, images, strict=True)],
        cut_sets=account.cut_sets(),
        inputs=_folded(View("", ["key", "value"], account.inputs), "keys"),
        digests=View("", ["file", "SHA-256"], list(result.provenance["inputs"].items())),
        extras={heading: extras[name] for name, heading in _HEADINGS.items() if name in extras},
    )
    contents: dict[str, str | bytes] = {f"plot-{i}.png": image for i, image in enumerate(images, 1)}
    contents |= {f"{name}.json": part.to_json() for name, part in extras.items()}
    contents |= {"results.json": result.to_json(), "results.csv": files.for_spreadsheets(result.to_csv())}
    contents["report.html"] = page
    files.write_all(folder, contents, result.provenance["inputs"].values())
