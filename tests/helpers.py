"""Where the checkout is, a way to run Python in it, and watches on the compiler."""

import os
import pty
import subprocess
import sys
import tempfile
import termios
import weakref
from contextlib import contextmanager, suppress
from pathlib import Path

import jax
import numpy as np

ROOT = Path(__file__).parent.parent
MODELS = ROOT / "models"


def python(*arguments, limit=None, **options):
    """Runs Python, under a `limit` for prlimit if one is given. A `preexec_fn` could deadlock with JAX's threads."""
    launcher = ["prlimit", limit] if limit else []
    return subprocess.run([*launcher, sys.executable, *map(str, arguments)], capture_output=True, text=True, **options)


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


def in_terminal(command, columns, **options):
    """A shell command whose standard output is a terminal of this width."""
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, columns))
    environment = {key: value for key, value in os.environ.items() if key != "COLUMNS"}
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with tempfile.TemporaryFile("w+") as errors, open(ours, "rb", 0) as screen:
        process = subprocess.Popen(["bash", "-ec", command], stdout=theirs, stderr=errors, env=environment, **options)
        os.close(theirs)
        shown = b""
        with suppress(OSError):  # which is how Linux ends it
            while more := screen.read(1 << 16):
                shown += more
        process.wait()
        errors.seek(0)
        return subprocess.CompletedProcess(
            command, process.returncode, shown.decode().replace("\r\n", "\n"), errors.read()
        )
