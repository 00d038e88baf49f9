"""Compiled stages in the cache on disk. JAX's own cache would spare a command the compiling, but not the tracing."""

import hashlib
import os
import pickle
import re
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from typing import NamedTuple

import jax
from jax.experimental.compilation_cache.compilation_cache import reset_cache
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.tree_util import PyTreeDef

from robrel_jax.runtime.cache import Cache, current_cache
from robrel_jax.runtime.cores import core_count


class Executable(NamedTuple):
    """Holds a compiled function from a list of arrays to another, and the pytree that its results make."""

    compiled: jax.stages.Compiled
    result_structure: PyTreeDef


class _Loaded(NamedTuple):
    compiled: jax.stages.Compiled
    pickled_structure: bytes  # names classes of ours, which only the thread that imports them may look for


_prefetched: dict[str, Future[_Loaded | None]] = {}
_keys_used: dict[str, None] = {}  # in the order of their first use


@cache
def _source_digest() -> bytes:
    """Hashes all our code. Every run does, and pathlib would take three times as long."""
    package = os.path.dirname(os.path.dirname(__file__))
    paths = (os.path.join(folder, name) for folder, _, names in os.walk(package) for name in names)
    digest = hashlib.sha256()
    for path in sorted(path for path in paths if path.endswith(".py")):
        with open(path, "rb", buffering=0) as file:
            digest.update(file.read())
    return digest.digest()


def _key_for(description: str) -> str:
    """Makes a key that also covers our code and JAX's settings. The cache adds the libraries and the machine."""
    settings = sorted(item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_")))
    context = ascii((description, settings, jax.devices()[0].device_kind))
    return hashlib.sha256(_source_digest() + context.encode()).hexdigest()


@contextmanager
def _bypassing_jax_cache() -> Iterator[None]:
    """Keeps out of a cache that the user has given JAX. What comes from that is serialised without its machine code."""

    def switch(is_on: bool) -> None:
        jax.config.update("jax_enable_compilation_cache", is_on)
        reset_cache()

    was_on = jax.config.values["jax_enable_compilation_cache"]
    switch(False)
    try:
        yield
    finally:
        switch(was_on)


def _save(disk: Cache, key: str, executable: Executable) -> None:
    with suppress(ValueError, NotImplementedError, pickle.PicklingError, jax.errors.JaxRuntimeError):
        shardings = jax.tree.leaves(executable.compiled.output_shardings)
        device_count = max((len(sharding.device_set) for sharding in shardings), default=1)
        pickled_structure = pickle.dumps(executable.result_structure)
        disk.put(key, pickle.dumps((serialize(executable.compiled), device_count, pickled_structure)))


def _load(disk: Cache, key: str) -> _Loaded | None:
    # An entry that is missing, or that this device cannot load, only means compiling again.
    with suppress(Exception):
        serialised, device_count, pickled_structure = pickle.loads(disk.get(key) or b"")
        code, argument_structure, result_structure = serialised
        devices = jax.devices()[:device_count]
        compiled = deserialize_and_load(code, argument_structure, result_structure, execution_devices=devices)
        return _Loaded(compiled, pickled_structure)
    return None


def load_or_compile(
    function: Callable[..., object], variant: Hashable, compile_: Callable[[], Executable]
) -> Executable:
    """Gives this variant of a stage from the cache. If it is not there, it is compiled and put there."""
    disk = current_cache()
    if disk is None:
        return compile_()
    description = re.sub(r" at 0x[0-9a-fA-F]+", "", repr((function.__module__, function.__qualname__, variant)))
    if "<locals>" in description or "<lambda>" in description:
        return compile_()  # since its name does not tell it from another function
    key = _key_for(description)
    _keys_used[key] = None
    prefetch = _prefetched.pop(key, None)
    loaded = prefetch.result() if prefetch and not prefetch.cancel() else _load(disk, key)
    if loaded:
        return Executable(loaded.compiled, pickle.loads(loaded.pickled_structure))
    with _bypassing_jax_cache():
        executable = compile_()
    # It is saved before it runs, since XLA cannot save a sort that has run.
    _save(disk, key, executable)
    return executable


@contextmanager
def prefetching(model_name: str) -> Iterator[None]:
    """While a model is read, the other cores load the stages that it needed last time."""
    disk = current_cache()
    if disk is None:
        yield
        return
    list_key = _key_for(f"stages of {model_name}")
    last_keys = (disk.get(list_key) or b"").decode().split()
    loaders = ThreadPoolExecutor(max(core_count() - 1, 1), "robrel-loading")
    _keys_used.clear()
    # They begin with the last stage, since the run itself loads those that it comes to first.
    _prefetched.update({key: loaders.submit(_load, disk, key) for key in reversed(last_keys)})
    try:
        yield
    finally:
        loaders.shutdown(wait=False, cancel_futures=True)
        _prefetched.clear()
    if _keys_used and set(_keys_used) != set(last_keys):
        disk.put(list_key, " ".join(_keys_used).encode())
