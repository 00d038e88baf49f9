"""Compiled stages on disk. JAX's own cache spares a command the compiling, but not the tracing."""

import hashlib
import os
import pickle
import re
from collections.abc import Hashable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache

import jax
from jax.experimental.compilation_cache.compilation_cache import reset_cache
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.tree_util import PyTreeDef

from robrel_jax.numerics.stages import Call, cores
from robrel_jax.study.cache import Cache

Loaded = tuple[jax.stages.Compiled, bytes]  # from a list of arrays to another, and how that one nests, pickled
_ahead: dict[str, Future[Loaded | None]] = {}
_used: dict[str, None] = {}  # the keys, in the order of their first use


@cache
def _code() -> bytes:
    """Every run asks for this, and pathlib would take three times as long."""
    digest, walk = hashlib.sha256(), os.walk(os.path.dirname(os.path.dirname(__file__)))
    for path in sorted(os.path.join(folder, name) for folder, _, names in walk for name in names if name[-3:] == ".py"):
        with open(path, "rb", buffering=0) as file:
            digest.update(file.read())
    return digest.digest()


def _key(text: str) -> str:
    """A digest that covers our code and JAX's settings too. The cache adds the libraries and the machine."""
    settings = sorted(item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_")))
    return hashlib.sha256(_code() + ascii((text, settings, jax.devices()[0].device_kind)).encode()).hexdigest()


def key_of(call: Call, form: Hashable) -> str:
    name = call.function.__module__, call.function.__qualname__
    text = re.sub(r" at 0x[0-9a-fA-F]+", "", repr((name, form)))
    assert "<locals>" not in text and "<lambda>" not in text, "A stage may take only functions that a name identifies."
    return _key(text)


@contextmanager
def without_jax_cache() -> Iterator[None]:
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


def put(disk: Cache, key: str, compiled: jax.stages.Compiled, nesting: PyTreeDef) -> None:
    with suppress(ValueError, NotImplementedError, pickle.PicklingError, jax.errors.JaxRuntimeError):
        disk.put(key, pickle.dumps((serialize(compiled), pickle.dumps(nesting))))


def _load(disk: Cache, key: str) -> Loaded | None:
    # An entry that is missing, or that this device cannot load, only means compiling again.
    with suppress(Exception):
        (code, inputs, outputs), nesting = pickle.loads(disk.get(key) or b"")
        return deserialize_and_load(code, inputs, outputs, execution_devices=jax.devices()[:1]), nesting
    return None


def get(disk: Cache, key: str) -> tuple[jax.stages.Compiled, PyTreeDef] | None:
    _used[key] = None
    begun = _ahead.pop(key, None)
    found = begun.result() if begun and not begun.cancel() else _load(disk, key)
    # The nesting names classes of ours, which only the thread that imports them should look for.
    return found and (found[0], pickle.loads(found[1]))


@contextmanager
def loading_ahead(disk: Cache | None, model: str) -> Iterator[None]:
    """While the model is read, the other cores load the stages that it needed last time."""
    if disk is None:
        yield
        return
    name, pool = _key(f"stages of {model}"), ThreadPoolExecutor(max(cores() - 1, 1), "robrel-loading")
    listed = (disk.get(name) or b"").decode().split()
    _used.clear()
    # From the last, since the run itself loads those that it comes to first.
    _ahead.update({key: pool.submit(_load, disk, key) for key in reversed(listed)})
    try:
        yield
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        _ahead.clear()
    if _used and set(_used) != set(listed):
        disk.put(name, " ".join(_used).encode())
