"""Where the checkout is, a way to run Python in it, and a watch on the compiler."""

import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import jax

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
