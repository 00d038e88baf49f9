"""The case studies that come with the package."""

import shutil
import tomllib
from pathlib import Path

from robrel_jax.errors import InputError, suggest

_PACKAGE = Path(__file__).parent.parent
SCHEMA = _PACKAGE / "model.schema.json"


def folders() -> dict[str, Path]:
    """Gives the folder of each case study, by its name."""
    # A wheel has them inside the package, and a checkout beside it.
    home = _PACKAGE / "models" if (_PACKAGE / "models").is_dir() else _PACKAGE.parent / "models"
    return {folder.name: folder for folder in sorted(home.iterdir()) if folder.is_dir() and folder.name[0] not in "._"}


def describe(folder: Path) -> tuple[str, str]:
    """Gives the kind and the title."""
    model = folder / "model.toml"
    if model.exists():
        document = tomllib.loads(model.read_text("utf-8"))
        return document["kind"], document["title"]
    return "script", next(folder.glob("*.py")).read_text("utf-8").splitlines()[0].strip('".')


def copy(name: str, destination: Path) -> None:
    """Copies a case study, without overwriting any file."""
    known = folders()
    if name not in known:
        raise InputError(f"There is no case study {name!r}. {suggest(name, known)}")
    files = [file for file in known[name].iterdir() if file.is_file()]
    if taken := [destination / file.name for file in files if (destination / file.name).exists()]:
        raise InputError(f"{taken[0]} exists, and would be overwritten. Name another folder.")
    try:
        destination.mkdir(parents=True, exist_ok=True)
        for file in files:
            shutil.copyfile(file, destination / file.name)
        model = known[name] / "model.toml"
        if model.exists():
            # Editors of TOML find the schema by this line.
            (destination / model.name).write_bytes(f"#:schema ./{SCHEMA.name}\n".encode() + model.read_bytes())
            if not (destination / SCHEMA.name).exists():
                shutil.copyfile(SCHEMA, destination / SCHEMA.name)
    except OSError as error:
        raise InputError(f"{destination} cannot be written: {error.strerror}. Name another folder.") from None
