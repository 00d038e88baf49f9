"""A folder of compiled code. What it holds will be run, so each entry is checked before it is handed out."""

import hashlib
import os
import platform
import re
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import jax
import numpy as np
from jax._src import compilation_cache

from robrel_jax.errors import warn

MAX_BYTES = 1_000_000_000
_LIBRARIES = ("jax", "jaxlib", "optax", "numpy", "scipy", "numpyro")
# Nothing else in the folder is ever removed. The last form is that of JAX's own entries.
_ENTRY = re.compile(r"(kernel|jax)-[0-9a-f]{64}(\.\w+\.tmp)?|.+-[0-9a-f]{64}-(cache|atime)")


def _version(library: str) -> str:
    try:
        return version(library)
    except PackageNotFoundError:
        return str(__import__(library).__version__)


def _processor() -> str:
    """Code compiled for one set of instructions may crash on another."""
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        if features := next((line for line in lines if line.startswith(("flags", "Features"))), None):
            return features
    return repr((platform.processor(), np.show_config(mode="dicts")["SIMD Extensions"]))


@cache
def _environment() -> bytes:
    return repr((list(map(_version, _LIBRARIES)), platform.node(), platform.machine(), _processor())).encode()


def _is_private(status: os.stat_result) -> bool:
    return not hasattr(os, "geteuid") or (status.st_uid in (0, os.geteuid()) and not status.st_mode & 0o022)


@dataclass(frozen=True)
class Cache:
    """Entries of one sort. The methods, and the name of the folder, are those that JAX asks of a cache."""

    _path: Path
    sort: str = "kernel"

    def _file(self, key: str) -> Path:
        return self._path / f"{self.sort}-{hashlib.sha256(_environment() + key.encode()).hexdigest()}"

    def get(self, key: str) -> bytes | None:
        """None for an entry that is missing, damaged or open to others, which only means compiling again."""
        with suppress(OSError), (path := self._file(key)).open("rb") as file:
            digest, value = file.read(32), file.read()
            if _is_private(os.fstat(file.fileno())) and digest == _digest(path, value):
                os.utime(path)
                return value
        return None

    def put(self, key: str, value: bytes) -> None:
        path = self._file(key)
        with suppress(OSError):
            handle, draft = tempfile.mkstemp(".tmp", f"{path.name}.", self._path)
            with open(handle, "wb") as file:
                file.write(_digest(path, value) + value)
            os.replace(draft, path)
        self._trim()

    def _trim(self) -> None:
        """Remove what was used longest ago."""
        entries, size = [], 0
        with suppress(OSError):
            for entry in (one for one in os.scandir(self._path) if _ENTRY.fullmatch(one.name)):
                with suppress(OSError):
                    entries.append((entry.stat().st_mtime_ns, entry.stat().st_size, entry.path))
        for _, own, path in sorted(entries, reverse=True):
            if (size := size + own) > MAX_BYTES:
                with suppress(OSError):
                    os.unlink(path)


def _digest(path: Path, value: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + value).digest()


def _serve_jax(folder: Path) -> None:
    """JAX's own cache checks nothing, and has no public way to take another. A folder that the user gave it stays."""
    if jax.config.values["jax_compilation_cache_dir"] is None and hasattr(compilation_cache, "get_file_cache"):
        compilation_cache.get_file_cache = lambda path: (Cache(folder, "jax"), path)  # type: ignore[assignment,return-value]
        jax.config.update("jax_compilation_cache_dir", str(folder))
        if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def open_cache() -> Cache | None:
    """The user's cache, which from now on keeps what JAX compiles too. An empty ROBREL_CACHE turns it off."""
    with suppress(OSError, RuntimeError):
        home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
        if name := os.environ.get("ROBREL_CACHE", str(Path(home) / "robrel")):
            (folder := Path(name)).mkdir(mode=0o700, parents=True, exist_ok=True)
            if not _is_private(folder.stat()):
                warn(
                    f"Others can write to {folder}, so no compiled code is kept there or loaded from it. "
                    "Run `chmod go-w` on it, or name a folder of your own in ROBREL_CACHE."
                )
            elif os.access(folder, os.W_OK):
                _serve_jax(folder)
                return Cache(folder)
    return None
