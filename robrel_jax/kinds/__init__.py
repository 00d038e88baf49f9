"""One module or folder for each kind of model, whose `KIND` is its record. `parts` is what they share."""

import importlib
import pkgutil
from functools import cache

from robrel_jax.errors import InputError, collecting_warnings, located, suggest
from robrel_jax.study.kind import AnyKind
from robrel_jax.study.run import Draft, Study
from robrel_jax.study.schema import FORMAT, validate
from robrel_jax.study.source import Model, Source
from robrel_jax.version import __version__


@cache
def names() -> list[str]:
    """Lists the kinds of model."""
    return [module.name.replace("_", "-") for module in pkgutil.iter_modules(__path__) if module.name != "parts"]


def find(name: object) -> AnyKind:
    """Gives the record of a kind, and imports it only then."""
    if name not in names():
        stated = "missing" if name is None else f"{name!r}, which is unknown"
        raise InputError(f"kind is {stated}. {suggest(str(name or ''), names())}")
    kind: AnyKind = importlib.import_module(f"{__name__}.{str(name).replace('-', '_')}").KIND
    return kind


def draft(model: Model, **changes: object) -> Draft:
    """Reads a model's own file, and checks it against the schema of its kind."""
    with collecting_warnings() as notes:
        source = Source(model, changes)
    with located(source.name):
        version = source.document.get("format", FORMAT)
        if version not in (FORMAT, str(FORMAT)) or isinstance(version, bool):
            raise InputError(f"format is {version!r}, but robrel {__version__} reads format {FORMAT}. Upgrade robrel.")
        kind = find(source.document.get("kind"))
        return Draft(kind, validate(kind.schema, source.document), source, notes)


def load(model: Model, **changes: object) -> Study:
    """Reads and checks a model, with all the files that it names."""
    return draft(model, **changes).study()
