"""What several commands do. Each step imports what it needs when it is taken, so that `--help` needs no JAX."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from robrel_jax.cli import console

if TYPE_CHECKING:
    from robrel_jax.study.base import Study
    from robrel_jax.study.check import Check
    from robrel_jax.study.job import Outcome
    from robrel_jax.study.sensitivity import Sensitivity

    Computed = tuple[Study, Outcome, list[str]]


def load_model(model: Any, **changes: Any) -> "Study":
    from robrel_jax.study.cache import open_cache
    from robrel_jax.study.run import load

    cache = open_cache()
    study = load(model, **changes)
    study.cache = cache
    return study


def compute(study: "Study") -> "Computed":
    from robrel_jax.study.run import reviewed

    with console.progress("Computing"):
        return study, *reviewed(study)


def run_check(computed: "Computed", draws: int | None = None) -> "Check":
    with console.progress("MCMC, priors") as report:
        from robrel_jax.study.check import check_study

        return check_study(*computed, draws, console.tracker(report))


def differentiate(computed: "Computed") -> "Sensitivity":
    with console.progress("Differentiating"):
        from robrel_jax.study.sensitivity import sensitivity_of

        return sensitivity_of(*computed)


def show_result(
    study: "Study", as_json: bool, out: Path | None, with_check: bool = False, with_sensitivity: bool = False
) -> None:
    from robrel_jax.study.run import result_of

    computed = compute(study)
    console.show(result := result_of(*computed), as_json)
    if out is not None:
        checked = run_check(computed) if with_check else None
        result.save(out, check=checked, sensitivity=differentiate(computed) if with_sensitivity else None)
        console.tell("report", out / "report.html")
        if checked and not checked.agrees:
            console.tell("error", "The MCMC check did not agree throughout. See the report.")
            raise typer.Exit(1)


def save(findings: Any, out: Path | None, name: str) -> None:
    if out is not None:
        from robrel_jax.report import files, plots

        contents = {
            f"{name}.json": findings.to_json(),
            f"{name}.csv": files.for_spreadsheets(findings.to_csv()),
            f"{name}.png": plots.to_png(findings.plot()),
        }
        files.write_all(out, contents, findings.provenance["inputs"].values())
