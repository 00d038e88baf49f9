"""What several commands do. It is imported only once one runs, so that `--help` needs no JAX."""

import os
import shutil
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from robrel_jax.cli import console
from robrel_jax.kinds import draft
from robrel_jax.report.findings import AnyFindings, as_text, on_screen
from robrel_jax.runtime.cache import open_cache
from robrel_jax.runtime.executables import prefetching
from robrel_jax.study.prove import Proof, proof_of
from robrel_jax.study.result import result_of
from robrel_jax.study.run import Study
from robrel_jax.study.sensitivity import Sensitivity, sensitivity_of
from robrel_jax.study.source import Model

if TYPE_CHECKING:
    from robrel_jax.study.check import Check


def load_model(model: Model, **changes: object) -> Study:
    """Reads and checks a model, with the cache open."""
    open_cache()
    return draft(model, **changes).study()


def solved_model(model: Model, **changes: object) -> Study:
    """Reads, checks and solves a model, with the cache open."""
    open_cache()
    with prefetching(repr((os.environ.get("PWD"), model))):
        study = draft(model, **changes).study()
        with console.progress("Computing"):
            _ = study.warnings
    return study


def run_check(study: Study, draws: int | None = None) -> "Check":
    """Runs the MCMC check, and shows its progress."""
    with console.progress("MCMC, priors") as report:
        from robrel_jax.study.check import check_study

        return check_study(study, draws, console.tracker(report))


def run_proof(study: Study, tolerance: float = 1e-4) -> Proof:
    """Runs the proof, and shows its progress."""
    with console.progress("Proving"):
        return proof_of(study, tolerance)


def differentiate(study: Study) -> Sensitivity:
    """Finds the sensitivities, and shows its progress."""
    with console.progress("Differentiating"):
        return sensitivity_of(study)


def show(findings: AnyFindings, as_json: bool, whole: bool = False) -> None:
    """Prints findings as JSON, for a terminal or as plain text, and then their warnings."""
    if as_json:
        shown = findings.to_json()
    elif sys.stdout.isatty():
        shown = on_screen(findings, shutil.get_terminal_size().columns, whole)
    else:
        shown = as_text(findings, whole)
    print(shown, flush=True)
    for warning in findings.warnings:
        console.tell("warning", warning)


def show_result(
    study: Study,
    as_json: bool,
    whole: bool,
    out: Path | None,
    with_check: bool = False,
    with_sensitivity: bool = False,
    with_proof: bool = False,
) -> None:
    """Prints a result, and writes its report if a folder is given."""
    result = result_of(study)
    show(result, as_json, whole)
    if out is not None:
        checked = run_check(study) if with_check else None
        proof = run_proof(study) if with_proof else None
        result.save(out, check=checked, sensitivity=differentiate(study) if with_sensitivity else None, proof=proof)
        console.tell("report", out / "report.html")
        failures = ["The MCMC check did not agree throughout."] if checked and not checked.agrees else []
        failures += ["Not every searched bound was proved."] if proof and not proof.proved else []
        if failures:
            console.tell("error", " ".join([*failures, "See the report."]))
            raise typer.Exit(1)


def save(findings: AnyFindings, out: Path | None, name: str) -> None:
    """Writes findings as JSON, as CSV and as a plot, if a folder is given."""
    if out is not None:
        from robrel_jax.report import files, plots

        contents: dict[str, str | bytes] = {
            f"{name}.json": findings.to_json(),
            f"{name}.csv": files.for_spreadsheets(findings.to_csv()),
            f"{name}.png": plots.to_png(findings.plot()),
        }
        files.write_all(out, contents, findings.provenance["inputs"].values())
