"""Writes a result's folder, with its self-contained report."""

import base64
import json
from collections.abc import Mapping
from importlib.resources import files as package_files
from pathlib import Path

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from robrel_jax.report import files
from robrel_jax.report.drawing import SHADES, Sheet, drawn
from robrel_jax.report.findings import Account, AnyFindings, Findings
from robrel_jax.report.folds import folded, folded_rows
from robrel_jax.report.plots import draw, to_png
from robrel_jax.report.rows import Row
from robrel_jax.report.text import a_model, printable
from robrel_jax.report.view import View, tagged

_METHODS = {
    "exact": "a closed form, a theorem or a converged quadrature.",
    "optimised": "found by a search over the set of priors.",
    "sampled": "Monte Carlo; the error is a standard error.",
    "outer": "it holds under every prior, and may be wider than they need by as much as the error.",
    "approximate": "no theorem says that it bounds the whole set of priors.",
}
_HEADINGS = {"proof": "Proof", "check": "MCMC check", "sensitivity": "Sensitivities"}


def _shown(value: object) -> str:
    if isinstance(value, Markup):
        return value
    if isinstance(value, View):
        return Markup(value.to_html())
    if isinstance(value, Sheet):
        return Markup(value.svg)
    return printable(value)


def _of_earlier_report(folder: Path, result: Findings[Row]) -> list[Path]:
    """Finds what the report that is about to be replaced had beside it. No other file counts, whatever its name."""
    try:
        page = (folder / "report.html").read_bytes()
        plots = [path for path in folder.glob("plot-*.png") if base64.b64encode(path.read_bytes()) in page]
        inputs = json.loads((folder / "results.json").read_bytes())["provenance"]["inputs"]
        # A command of its own, such as `check`, also writes a table.
        extras = [folder / f"{name}.json" for name in _HEADINGS if not (folder / f"{name}.csv").exists()]
        of_that_model = [
            path for path in extras if path.exists() and json.loads(path.read_bytes())["provenance"]["inputs"] == inputs
        ]
    except (OSError, ValueError, LookupError, TypeError):
        return []
    return plots + (of_that_model if inputs != result.provenance["inputs"] else [])


def save(result: Findings[Row], account: Account, folder: Path, given: Mapping[str, AnyFindings | None]) -> None:
    """Writes a result's folder. `given` holds further findings, by the names of their files."""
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
        tables=folded_rows(result.rows, account.headline),
        priors=(priors := account.priors()) and folded(priors, "sources"),
        methods={name: meaning for name, meaning in _METHODS.items() if any(row.method == name for row in result)},
        plots=[(chart.title, base64.b64encode(image).decode()) for chart, image in zip(charts, images, strict=True)],
        cut_sets=account.cut_sets(),
        inputs=folded(View("", ["key", "value"], account.inputs), "keys"),
        digests=View("", ["file", "SHA-256"], list(result.provenance["inputs"].items())),
        extras={heading: extras[name] for name, heading in _HEADINGS.items() if name in extras},
    )
    contents: dict[str, str | bytes] = {f"plot-{i}.png": image for i, image in enumerate(images, 1)}
    contents |= {f"{name}.json": part.to_json() for name, part in extras.items()}
    contents |= {"results.json": result.to_json(), "results.csv": files.for_spreadsheets(result.to_csv())}
    contents["report.html"] = page
    outdated = [path for path in _of_earlier_report(folder, result) if path.name not in contents]
    files.write_all(folder, contents, result.provenance["inputs"].values())
    for path in outdated:
        path.unlink(missing_ok=True)
