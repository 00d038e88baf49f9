"""One module for each kind of model, named after it. Each has a subclass of Study under the name `Kind`."""

import importlib
import pkgutil
from typing import Any


def names() -> list[str]:
    return [module.name.replace("_", "-") for module in pkgutil.iter_modules(__path__) if module.name[0] != "_"]


def load(name: str) -> Any:
    return importlib.import_module(f"{__name__}.{name.replace('-', '_')}").Kind
