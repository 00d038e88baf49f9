"""Where the checkout is, a way to run Python in it, and watches on the compiler."""

import subprocess
import sys
import weakref
from contextlib import contextmanager
from pathlib import Path

import jax
import numpy as np

ROOT = Path(__file__).parent.parent
MODELS = ROOT / "models"


def python(*arguments, **options):
    return subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, **options)


@contextmanager
def compilations():
    """The names of what XLA compiles, or loads from JAX's own cache, meanwhile."""
    names = []

    def listen(event, _, fun_name=None, **__):
        if event.endswith("backend_compile_duration"):
            names.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield names
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def held_by_jax(module):
    """The module's 64-bit arrays that JAX has traced as they are, and so keeps in one precision."""
    return [
        f"{module.__name__}.{name}"
        for name, value in vars(module).items()
        if type(value) is np.ndarray and value.itemsize == 8 and weakref.getweakrefcount(value)
    ]
