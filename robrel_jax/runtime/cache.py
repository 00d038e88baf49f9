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

import numpy as np

from robrel_jax.errors import warn

MAX_BYTES = 1_000_000_000
_LIBRARIES = ("jax", "jaxlib", "optax", "numpy", "scipy", "numpyro")
_ENTRY = re.compile(r"\w+-[0-9a-f]{64}(\.\w+\.tmp)?")  # nothing else in the folder is ever removed


def _version(library: str) -> str:
    try:
        return version(library)
    except PackageNotFoundError:
        return str(__import__(library).__version__)


def _processor() -> str:
    """Names the processor's features. Code compiled for one set of instructions may crash on another."""
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        if features := next((line for line in lines if line.startswith(("flags", "Features"))), None):
            return features
    return repr((platform.processor(), np.show_config(mode="dicts")["SIMD Extensions"]))


@cache
def _environment() -> bytes:
    return repr((list(map(_version, _LIBRARIES)), platform.node(), platform.machine(), _processor())).encode()


def _is_private(status: os.stat_result) -> bool:
    return not hasattr(os, "geteuid") or (status.st_uid in (0, os.geteuid()) and not status.st_mode & 0o022)


def _digest(path: Path, value: bytes) -> bytes:
    """Covers the name too, so that an entry cannot stand in for another."""
    return hashlib.sha256(path.name.encode() + value).digest()


@dataclass(frozen=True)
class Cache:
    """A folder that holds one file for each key. A file begins with the SHA-256 of its name and its value."""

    folder: Path

    def path_of(self, key: str) -> Path:
        """Gives the file of a key, which differs between machines and between versions of the libraries."""
        return self.folder / f"kernel-{hashlib.sha256(_environment() + key.encode()).hexdigest()}"

    def get(self, key: str) -> bytes | None:
        """Gives the value, or None if its file is missing, damaged or open to others."""
        path = self.path_of(key)
        with suppress(OSError), path.open("rb") as file:
            digest = file.read(32)
            value = file.read()
            if _is_private(os.fstat(file.fileno())) and digest == _digest(path, value):
                os.utime(path)
                return value
        return None

    def put(self, key: str, value: bytes) -> None:
        """Stores the value in one step, so that another process never reads half of it."""
        path = self.path_of(key)
        with suppress(OSError):
            handle, draft = tempfile.mkstemp(".tmp", f"{path.name}.", self.folder)
            with open(handle, "wb") as file:
                file.write(_digest(path, value) + value)
            os.replace(draft, path)
        self._trim()

    def _trim(self) -> None:
        """Removes the entries that were used longest ago, until the rest fit."""
        entries = []
        with suppress(OSError):
            for file in os.scandir(self.folder):
                if _ENTRY.fullmatch(file.name):
                    with suppress(OSError):
                        entries.append((file.stat().st_mtime_ns, file.stat().st_size, file.path))
        total_size = 0
        for _, size, path in sorted(entries, reverse=True):
            total_size += size
            if total_size > MAX_BYTES:
                with suppress(OSError):
                    os.unlink(path)


_current: Cache | None = None


def current_cache() -> Cache | None:
    """Gives the cache that this process has opened, if any."""
    return _current


def _users_cache() -> Cache | None:
    with suppress(OSError, RuntimeError):
        home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
        name = os.environ.get("ROBREL_CACHE", str(Path(home) / "robrel"))
        if not name:
            return None
        folder = Path(name)
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not _is_private(folder.stat()):
            warn(
                f"Others can write to {folder}, so no compiled code is kept there or loaded from it. "
                "Run `chmod go-w` on it, or name a folder of your own in ROBREL_CACHE."
            )
        elif os.access(folder, os.W_OK):
            return Cache(folder)
    return None


def open_cache() -> Cache | None:
    """Opens the user's cache, which keeps this process's stages from now on. An empty ROBREL_CACHE turns it off."""
    global _current
    _current = _users_cache()
    return _current
