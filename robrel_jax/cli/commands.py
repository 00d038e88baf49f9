"""The commands. Each imports what it needs when it runs, so that `robrel --help` needs no JAX."""

import atexit
import gc
import io
import os
import sys
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from robrel_jax.cli import console
from robrel_jax.errors import InputError, collecting_warnings, listening
from robrel_jax.version import __version__

app = typer.Typer(
    help="Robust Bayesian reliability and risk analysis: bounds over whole sets of priors.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

ModelFile = Annotated[Path, Argument(metavar="MODEL", help="A model file, or an Open-PSA file.")]
ModelFiles = Annotated[list[Path], Argument(metavar="MODEL", help="A model file, or one or more Open-PSA files.")]
Json = Annotated[bool, Option("--json", help="Print JSON in place of a table.")]
Whole = Annotated[bool, Option("--all", help="Print every row, and not only the chief ones.")]
Folder = Annotated[Path | None, Option("--out", metavar="DIR", help="Also write files and plots to this folder.")]
Seed = Annotated[int | None, Option(help="In place of the model's seed.")]
Top = Annotated[str | None, Option(help="The top event: a gate, a sequence or an end state.")]
MissionTime = Annotated[float | None, Option(help="For rates; in an Open-PSA tree, 8760 hours by default.")]
Sheet = Annotated[str | None, Option(help="The sheet of a workbook, by name or by number from 1.")]
Decimal = Annotated[str | None, Option(help='The decimal sign, "." or ",", where the table leaves it open.')]
Encoding = Annotated[str | None, Option(help="The table's code page, such as cp1251.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"robrel {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def run(
    model: ModelFiles,
    as_json: Json = False,
    whole: Whole = False,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Also write results.json, results.csv, plots and report.html.")
    ] = None,
    with_check: Annotated[bool, Option("--check", help="Add the MCMC check to the report.")] = False,
    with_sensitivity: Annotated[bool, Option("--sensitivity", help="Add the sensitivities to the report.")] = False,
    with_proof: Annotated[bool, Option("--prove", help="Add the proof of the searched bounds to the report.")] = False,
    seed: Seed = None,
    top: Top = None,
    mission_time: MissionTime = None,
) -> None:
    """Compute the bounds of a model."""
    from robrel_jax.cli import steps

    if (with_check or with_sensitivity) and out is None:
        raise InputError("--check and --sensitivity add to the report, so they need --out DIR.")
    if with_proof and out is None:
        raise InputError("--prove adds to the report, so it needs --out DIR. For the proof alone, use robrel prove.")
    study = steps.solved_model(model, seed=seed, top=top, mission_time=mission_time)
    steps.show_result(study, as_json, whole, out, with_check, with_sensitivity, with_proof)


@app.command()
def check(
    model: ModelFiles,
    as_json: Json = False,
    draws: Annotated[int | None, Option(help="Draws in each chain; 1500 by default.")] = None,
    seed: Seed = None,
    top: Top = None,
) -> None:
    """Set MCMC beside the computed bounds. Exits with 1 unless all agree."""
    from robrel_jax.cli import steps

    checked = steps.run_check(steps.solved_model(model, seed=seed, top=top), draws)
    steps.show(checked, as_json)
    raise typer.Exit(0 if checked.agrees else 1)


@app.command()
def prove(
    model: ModelFiles,
    tolerance: Annotated[float, Option(help="How far outside a bound, as a share of it, a prior may lie.")] = 1e-4,
    as_json: Json = False,
) -> None:
    """Show that no prior lies outside the searched bounds. Exits with 1 unless all are proved."""
    from robrel_jax.cli import steps

    proof = steps.run_proof(steps.solved_model(model), tolerance)
    steps.show(proof, as_json)
    raise typer.Exit(0 if proof.proved else 1)


@app.command()
def compare(
    first: Annotated[Path, Argument(metavar="FIRST", help="A system or a fault tree.")],
    second: Annotated[Path, Argument(metavar="SECOND", help="Another design of it.")],
    as_json: Json = False,
    whole: Whole = False,
    out: Folder = None,
    seed: Seed = None,
    top: Top = None,
    mission_time: MissionTime = None,
) -> None:
    """Bound the difference between two designs, under one and the same prior."""
    from robrel_jax.cli import steps
    from robrel_jax.study.contrast import comparison_of

    studies = [steps.load_model(model, seed=seed, top=top, mission_time=mission_time) for model in (first, second)]
    with console.progress("Comparing"):
        comparison = comparison_of(*studies)
    steps.show(comparison, as_json, whole)
    steps.save(comparison, out, "compare")


@app.command()
def cutsets(
    model: ModelFiles,
    first: Annotated[int, Option(metavar="N", help="How many to list.")] = 20,
    order: Annotated[int | None, Option(metavar="K", help="List only sets of at most this many events.")] = None,
    as_json: Json = False,
    out: Folder = None,
    top: Top = None,
    mission_time: MissionTime = None,
) -> None:
    """Count the minimal cut sets of a fault tree, and bound the likeliest."""
    from robrel_jax.cli import steps
    from robrel_jax.study.cut_sets import cut_sets_of

    study = steps.load_model(model, top=top, mission_time=mission_time)
    with console.progress("Cut sets"):
        cut_sets = cut_sets_of(study, first, order)
    steps.show(cut_sets, as_json)
    steps.save(cut_sets, out, "cutsets")


@app.command()
def sensitivity(
    model: ModelFiles, as_json: Json = False, out: Folder = None, seed: Seed = None, top: Top = None
) -> None:
    """Differentiate each bound by each input, and rank the inputs."""
    from robrel_jax.cli import steps

    derivatives = steps.differentiate(steps.solved_model(model, seed=seed, top=top))
    steps.show(derivatives, as_json)
    steps.save(derivatives, out, "sensitivity")


@app.command()
def sweep(
    model: ModelFile,
    path: Annotated[str, Argument(metavar="INPUT", help="A dotted path, such as components.A.failures.")],
    ends: Annotated[tuple[float, float], Option("--range", metavar="LO HI", help="The first and the last value.")],
    count: Annotated[int, Option(min=2, max=100_000, help="How many values.")] = 21,
    log: Annotated[bool, Option("--log", help="Space the values evenly in the logarithm.")] = False,
    as_json: Json = False,
    out: Folder = None,
) -> None:
    """Compute the bounds as one input runs over a range."""
    import numpy as np

    from robrel_jax.cli import steps
    from robrel_jax.study.sweep import sweep_of

    study = steps.load_model(model)
    if not np.isfinite(ends).all() or (log and min(ends) <= 0):
        raise InputError(f"--range is {ends[0]:g} {ends[1]:g}; it must be finite, and above 0 for --log.")
    with console.progress("Computing"):
        swept = sweep_of(study, path, (np.geomspace if log else np.linspace)(*ends, count))
    steps.show(swept, as_json)
    steps.save(swept, out, "sweep")


@app.command()
def plan(
    model: ModelFile,
    target: Annotated[float, Option(help="What the upper bound must come under.")],
    failures: Annotated[float, Option(help="Further failures to allow for.")] = 0,
    as_json: Json = False,
) -> None:
    """Find the further exposure or demands that meet a target."""
    from robrel_jax.cli import steps
    from robrel_jax.study.plan import plan_of

    steps.show(plan_of(steps.load_model(model), target, failures), as_json)


@app.command()
def batch(
    model: ModelFile,
    table: Annotated[
        Path, Argument(metavar="TABLE", help="CSV, Excel or Parquet, with id and dotted paths as columns.")
    ],
    out: Annotated[Path, Option(metavar="FILE", help="A .csv or .parquet file.")],
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    chunk_size: Annotated[int | None, Option(help="Assets computed at once. It changes no result.")] = None,
    seed: Seed = None,
    sheet: Sheet = None,
    decimal: Decimal = None,
    dates: Annotated[
        str | None, Option(help="day-first, month-first or serial, where the table leaves it open.")
    ] = None,
    encoding: Encoding = None,
) -> None:
    """Compute a model for each asset of a table. Exits with 1 if any has a problem."""
    from robrel_jax.batch.run import write_batch
    from robrel_jax.runtime.cache import open_cache

    open_cache()
    options: Any = {"sheet": sheet, "decimal": decimal, "dates": dates, "encoding": encoding}
    with console.progress("Assets") as report:
        problems = write_batch(
            model, table, out, scheduler=scheduler, chunk_size=chunk_size, seed=seed, progress=report, **options
        )
    console.tell("results", out)
    if problems:
        console.tell("error", f"{problems:,} asset(s) could not be computed. The column `problem` says why.")
        raise typer.Exit(1)


@app.command()
def risk(
    table: Annotated[Path, Argument(metavar="TABLE", help="CSV, Excel or Parquet.")],
    support: Annotated[
        tuple[float, float], Option(metavar="LO HI", help="The least and the greatest value possible; inf will do.")
    ],
    column: Annotated[str | None, Option(help="The column of values, if there are several.")] = None,
    statistic: Annotated[
        list[str] | None,
        Option(help="mean (the default), median, quantile(p), cvar(p) or exceedance(x). May be repeated."),
    ] = None,
    level: Annotated[float | None, Option(help="The credibility; 0.95 by default.")] = None,
    sides: Annotated[str | None, Option(help="both, or lower or upper for a one-sided interval.")] = None,
    counts: Annotated[str | None, Option(help="A column that says how often each value was seen.")] = None,
    as_json: Json = False,
    whole: Whole = False,
    out: Folder = None,
    seed: Seed = None,
    sheet: Sheet = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    skip_empty: Annotated[bool, Option("--skip-empty", help="Leave out rows with no value, and count them.")] = False,
) -> None:
    """Bound statistics of a column of numbers, with no model file."""
    from robrel_jax.cli import steps

    model = {"kind": "risk", "title": f"Risk from {table.name}", "data": table, "support": support}
    options = {
        "column": column,
        "statistics": statistic,
        "level": level,
        "sides": sides,
        "counts": counts,
        "seed": seed,
        "skip_empty": skip_empty or None,
    }
    study = steps.solved_model(model, **options, sheet=sheet, decimal=decimal, encoding=encoding)
    steps.show_result(study, as_json, whole, out)


@app.command()
def signature(
    model: ModelFile,
    as_json: Json = False,
    as_csv: Annotated[bool, Option("--csv", help="Print CSV, which a model can read as its signature.")] = False,
) -> None:
    """Print the survival signature of a system."""
    import numpy as np

    from robrel_jax.cli import steps
    from robrel_jax.report import text
    from robrel_jax.report.view import View
    from robrel_jax.structure.chain import whole

    study = steps.load_model(model)
    kind = study.problem.spec.kind
    if kind != "system":
        raise InputError(f"{model} is {text.a_model(kind)}; only a system has a signature.")
    survival_signature = whole(study.problem.fixed.signature)
    header = [*survival_signature.types, "Probability"]
    rows = [[*cell, float(value)] for cell, value in np.ndenumerate(survival_signature.probability)]
    if as_json or as_csv:
        document = {
            "format": 1,
            "types": header[:-1],
            "signature": [{"working": row[:-1], "probability": row[-1]} for row in rows],
        }
        print(text.to_json(document) if as_json else text.to_csv(header, rows).replace("\r\n", "\n").rstrip())
    else:
        print(View("", header, [[text.brief(cell, 12) for cell in row] for row in rows]))
    for note in study.notes:
        console.tell("warning", note)


@app.command()
def new(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="Leave it out to list the case studies.")] = None,
    folder: Annotated[Path | None, Argument(metavar="[DIR]", help="By default, a new folder of that name.")] = None,
) -> None:
    """Copy a case study to start from."""
    from robrel_jax.cli import case_studies
    from robrel_jax.report.view import View

    if name is None:
        rows = [[key, *case_studies.describe(path)] for key, path in case_studies.folders().items()]
        print(View("", ["name", "kind", "title"], rows))
        return
    folder = folder or Path(name)
    case_studies.copy(name, folder)
    model = folder / "model.toml"
    command = f"robrel run {model}" if model.exists() else f"python {folder / name}.py"
    print(f"Copied to {folder}. Next: {command}")


@app.command()
def schema() -> None:
    """Print the JSON Schema of model files, with which an editor completes and checks their keys."""
    from robrel_jax.cli.case_studies import SCHEMA

    print(SCHEMA.read_text("utf-8"), end="")


def main() -> None:
    """Runs the command, and turns errors of input into a message and the exit status 2."""
    # Importing JAX makes 300,000 lasting objects, which the collector would otherwise walk again and again.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    with collecting_warnings() as warnings, listening(partial(console.tell, "read")):
        try:
            app(prog_name="robrel")
        except InputError as error:
            console.tell("error", error)
            sys.exit(2)
        except MemoryError:
            console.tell("error", "There is too little memory for this model. Raise the limit, or make it smaller.")
            sys.exit(2)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except OSError as error:  # such as a temporary folder on a full disk
            console.tell("error", f"{error.filename or 'A temporary file'} cannot be used: {error.strerror or error}.")
            sys.exit(2)
        finally:
            for warning in warnings:
                console.tell("warning", warning)
