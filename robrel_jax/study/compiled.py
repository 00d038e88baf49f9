"""Compiled kernels kept on disk. JAX's own cache spares a command the compiling, but not the tracing."""

import hashlib
import os
import pickle
import platform
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jaxlib
from jax.experimental.compilation_cache.compilation_cache import reset_cache
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from robrel_jax.errors import InputError
from robrel_jax.report.files import write


def _key(arguments: tuple[Any, ...]) -> str:
    """A digest of all that a compiled kernel depends on: our code, JAX, the machine, and the arguments' form."""
    leaves, structure = jax.tree.flatten(arguments)
    form = str(structure), [str(jax.typeof(leaf)) for leaf in leaves]
    settings = sorted(item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_")))
    machine = jax.__version__, jaxlib.__version__, platform.node(), platform.machine(), jax.devices()[0].device_kind
    digest = hashlib.sha256(repr((form, settings, machine)).encode())
    for path in sorted(Path(__file__).parent.parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


@contextmanager
def _without_jax_cache() -> Iterator[None]:
    """What JAX has loaded from its own cache is serialised again without its machine code."""

    def switch(on: bool) -> None:
        jax.config.update("jax_enable_compilation_cache", on)
        reset_cache()

    before = jax.config.values["jax_enable_compilation_cache"]
    switch(False)
    try:
        yield
    finally:
        switch(before)


def kept(function: Any, arguments: tuple[Any, ...], folder: Path) -> tuple[Callable[..., Any], Any]:
    """The function compiled for arguments like these, from the folder if it is there, and its value at them."""
    path, inputs = folder / f"kernel-{_key(arguments)}", jax.tree.structure((arguments, {}))
    # A file that is missing, damaged or from another processor only means compiling again. A trial run finds out.
    with suppress(Exception):
        code, outputs = pickle.loads(path.read_bytes())
        loaded = deserialize_and_load(code, inputs, outputs, execution_devices=jax.devices()[:1])
        return loaded, jax.block_until_ready(loaded(*arguments))
    with _without_jax_cache():
        compiled = jax.jit(partial(function)).lower(*arguments).compile()
    with suppress(InputError, ValueError, NotImplementedError, pickle.PicklingError, jax.errors.JaxRuntimeError):
        code, _, outputs = serialize(compiled)
        write(path, pickle.dumps((code, outputs)))
    return compiled, compiled(*arguments)
