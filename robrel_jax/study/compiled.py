"""Compiled kernels kept on disk. JAX's own cache spares a command the compiling, but not the tracing."""

import hashlib
import os
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import jax
from jax.experimental.compilation_cache.compilation_cache import reset_cache
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from robrel_jax.numerics.arrays import T
from robrel_jax.study.cache import Cache


def _key(arguments: tuple[object, ...]) -> str:
    """A digest of our code, JAX's settings and the arguments' form. The cache adds the libraries and the machine."""
    leaves, structure = jax.tree.flatten(arguments)
    form = str(structure), [str(jax.typeof(leaf)) for leaf in leaves]
    settings = sorted(item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_")))
    digest = hashlib.sha256(repr((form, settings, jax.devices()[0].device_kind)).encode())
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


def kept(function: Callable[..., T], arguments: tuple[object, ...], cache: Cache) -> tuple[Callable[..., T], T]:
    """The function compiled for arguments like these, from the cache if it is there, and its value at them."""
    key, inputs = _key(arguments), jax.tree.structure((arguments, {}))
    # An entry that is missing, or that this device cannot load, only means compiling again.
    with suppress(Exception):
        code, outputs = pickle.loads(cache.get(key) or b"")
        loaded = deserialize_and_load(code, inputs, outputs, execution_devices=jax.devices()[:1])
        return loaded, jax.block_until_ready(loaded(*arguments))
    with _without_jax_cache():
        compiled = jax.jit(partial(function)).lower(*arguments).compile()
    with suppress(ValueError, NotImplementedError, pickle.PicklingError, jax.errors.JaxRuntimeError):
        code, _, outputs = serialize(compiled)
        cache.put(key, pickle.dumps((code, outputs)))
    return compiled, compiled(*arguments)
