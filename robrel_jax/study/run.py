"""Loading and running a model."""

from typing import Any, NamedTuple

import numpy as np

from robrel_jax._version import __version__
from robrel_jax.errors import InputError, collecting_warnings, listing, located, suggest, warn
from robrel_jax.report.result import Account, Result, Row, row_name
from robrel_jax.study import kinds, schema
from robrel_jax.study.base import Study
from robrel_jax.study.job import UNCONVERGED, Outcome
from robrel_jax.study.source import Model, Source


class Draft(NamedTuple):
    """A model whose own file has been read, but none of those that it names."""

    kind: type[Study]
    spec: Any
    source: Source
    notes: list[str]

    def study(self, room: int | None = None) -> Study:
        with collecting_warnings() as notes, located(self.source.name):
            study = self.kind(self.spec, self.source, room)
        study.notes = list(dict.fromkeys(self.notes + notes))
        return study


def draft(model: Model, **changes: Any) -> Draft:
    with collecting_warnings() as notes:
        source = Source(model)
    source.document |= {key: value for key, value in changes.items() if value is not None}
    with located(source.name):
        version, name = source.document.get("format", schema.FORMAT), source.document.get("kind")
        if version not in (schema.FORMAT, str(schema.FORMAT)) or isinstance(version, bool):
            raise InputError(
                f"format is {version!r}, but robrel {__version__} reads format {schema.FORMAT}. Upgrade robrel."
            )
        if name not in kinds.names():
            found = "missing" if name is None else f"{name!r}, which is unknown"
            raise InputError(f"kind is {found}. {suggest(str(name or ''), kinds.names())}")
        kind = kinds.load(name)
        return Draft(kind, schema.validate(kind.schema, source.document), source, notes)


def load(model: Model, **changes: Any) -> Study:
    return draft(model, **changes).study()


def reviewed(study: Study) -> tuple[Outcome, list[str]]:
    """The outcome of the model's own numbers, and all its warnings."""
    outcome = study.outcome()
    with collecting_warnings() as notes, located(study.source.name):
        study.review(outcome)
        if (undefined := np.isnan(outcome.table[:2]).any(axis=0)).any():
            name = row_name(study.labels[np.argmax(undefined)])
            raise InputError(f"{name} cannot be computed from these numbers. Check them for extreme sizes.")
        if not outcome.converged.all():
            names = (row_name(study.labels[i]) for i in np.flatnonzero(~outcome.converged))
            warn(f"{UNCONVERGED} See {listing(names, 5)}.")
    return outcome, study.notes + notes


def provenance(study: Study) -> dict[str, Any]:
    return {
        "version": __version__,
        "seed": study.spec.seed,
        "inputs": study.source.digests,
        "read": study.source.accounts,
    }


def result_of(study: Study, outcome: Outcome, warnings: list[str]) -> Result:
    columns = *(outcome.table[:2] + 0.0).tolist(), study.methods(outcome), outcome.table[2:].max(axis=0).tolist()
    rows = [
        Row(label.quantity, label.of, label.at, lower, upper, method, error if error > 0 else None, label.unit)
        for label, lower, upper, method, error in zip(study.labels, *columns, strict=True)
    ]
    account = Account(
        list(study.answer(rows, outcome)),
        list(study.assumptions()),
        study.source.listing(),
        lambda: study.charts(outcome),
    )
    return Result(study.spec.kind, study.title, rows, warnings, provenance(study), account)


def run(model: Model, *, seed: int | None = None) -> Result:
    """Compute the bounds of a model: a model file, Open-PSA files, or a dict of what a model file would hold.

    Example:
        >>> import robrel_jax as rr
        >>> model = {"kind": "failure-rate", "failures": 7, "exposure": 12, "prior": {"mean": 0.4, "strength": [0, 8]}}
        >>> print(f"{rr.run(model).row('mean').lower:.2f}")
        0.51
    """
    study = load(model, seed=seed)
    return result_of(study, *reviewed(study))
