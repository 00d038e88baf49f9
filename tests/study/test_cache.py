"""Compiled code is loaded only if it is whole, our own, and made for this machine and these libraries."""

import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import jax
import numpy as np
import pytest
from helpers import MODELS, compilations

from benchmarks.startup import EDITS
from benchmarks.timing import ROBREL
from robrel_jax.errors import collecting_warnings
from robrel_jax.kinds import draft
from robrel_jax.runtime.cache import Cache, open_cache
from robrel_jax.runtime.stages import staged
from robrel_jax.study import cache, compiled, shelf


def test_any_flipped_bit_and_any_other_entry_is_a_miss(tmp_path):
    (kept := Cache(tmp_path)).put("a", b"code")
    (path,) = tmp_path.iterdir()
    whole = path.read_bytes()
    for place in range(len(whole)):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :])
        assert kept.get("a") is None
    path.write_bytes(whole)
    assert kept.get("a") == b"code"
    path.rename(kept._file("b"))
    assert kept.get("b") is None


@pytest.mark.parametrize("changed", ["optax", "numpy", "scipy", "jaxlib", "processor"])
def test_other_libraries_or_another_processor_get_other_entries(changed, tmp_path, monkeypatch):
    (kept := Cache(tmp_path)).put("a", b"code")
    monkeypatch.setattr(cache, "_environment", cache._environment.__wrapped__)
    assert kept.get("a") == b"code"
    version, features = cache.version, cache._processor()
    monkeypatch.setattr(cache, "version", lambda name: version(name) + "1" * (name == changed))
    monkeypatch.setattr(cache, "_processor", lambda: features + " more" * (changed == "processor"))
    assert kept.get("a") is None


def test_the_entries_used_longest_ago_make_room_and_other_files_stay(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 2500)
    (tmp_path / "notes.txt").write_text("x" * 5000)
    kept = Cache(tmp_path)
    for age, key in enumerate("ab"):
        kept.put(key, bytes(1000))
        os.utime(kept._file(key), (age, age))
    kept.get("a")
    kept.put("c", bytes(1000))
    assert [kept.get(key) is not None for key in "abc"] == [True, False, True] and (tmp_path / "notes.txt").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")
@pytest.mark.parametrize("mode", [0o770, 0o707, 0o1777])
def test_what_others_can_write_to_is_ignored(mode, tmp_path, monkeypatch):
    monkeypatch.setenv("ROBREL_CACHE", str(tmp_path))
    (kept := open_cache()).put("a", b"code")
    kept._file("a").chmod(mode)
    assert kept.get("a") is None
    tmp_path.chmod(mode)
    with collecting_warnings() as warnings:
        assert open_cache() is None
    assert "Others can write" in warnings[0]


def test_what_jax_compiles_goes_through_the_same_checks(monkeypatch):
    keys, get = [], Cache.get
    monkeypatch.setattr(Cache, "get", lambda self, key: keys.append((self._path, self.sort)) or get(self, key))
    assert jax.jit(lambda x: x + 1.25)(1.0) == 2.25
    assert set(keys) == {(Path(os.environ["ROBREL_CACHE"]), "jax")}


def test_a_model_s_stages_are_loaded_while_it_is_read(tmp_path, monkeypatch):
    disk, loads, load = Cache(tmp_path), [], shelf._load

    def solve():
        monkeypatch.setattr(compiled, "_loaded", {})
        return compiled.in_stages(lambda: halved(np.float64(3)), disk)

    def spied(*given):
        loads.append(threading.current_thread().name)
        found = load(*given)
        begun.set()
        return found

    monkeypatch.setattr(shelf, "_load", spied)
    begun = threading.Event()
    with shelf.loading_ahead(disk, "first"):
        assert solve() == {"half": 1.5}
    loads.clear()
    begun.clear()
    with shelf.loading_ahead(disk, "first"), compilations() as names:
        assert begun.wait(60) and solve() == {"half": 1.5}
    assert names == [] and [name.partition("_")[0] for name in loads] == ["robrel-loading"]
    # A list that names what has gone only costs the compiling.
    max(tmp_path.iterdir(), key=lambda path: path.stat().st_size).unlink()
    with shelf.loading_ahead(disk, "first"), compilations() as names:
        assert solve() == {"half": 1.5}
    assert len(names) == 1


def compiled_at_second_run(solve, monkeypatch):
    put = shelf.put
    monkeypatch.setattr(shelf, "put", lambda *given: (time.sleep(0.1), put(*given)))  # a slow disk loses any race
    for _ in range(2):
        monkeypatch.setattr(compiled, "_loaded", {})
        with compilations() as names:
            solve()
    return names


@pytest.mark.parametrize("run", [compiled.in_stages, compiled.with_stages])
def test_a_stage_that_sorts_is_saved_before_it_runs(run, tmp_path, monkeypatch):
    def solve():
        assert run(lambda: ordered(np.array([3.0, 1.0, 2.0])), Cache(tmp_path)).tolist() == [1, 2, 3]

    assert compiled_at_second_run(solve, monkeypatch) == []


@pytest.mark.slow
@pytest.mark.parametrize("name", EDITS)
def test_a_first_run_saves_every_stage(name, tmp_path, monkeypatch):
    def solve():
        return draft(MODELS / name / "model.toml").study(cache=Cache(tmp_path)).solved

    assert compiled_at_second_run(solve, monkeypatch) == []


@pytest.mark.slow
def test_only_a_run_that_traces_a_search_imports_optax(tmp_path):
    command = [sys.executable, "-X", "importtime", *ROBREL[1:], "run", MODELS / "station-blackout/model.toml"]
    settings = os.environ | {"ROBREL_CACHE": str(tmp_path)}
    first, second = (subprocess.run(command, env=settings, capture_output=True, text=True, check=True) for _ in "12")
    assert first.stdout == second.stdout
    assert " optax\n" in first.stderr and " optax\n" not in second.stderr


@staged()
def ordered(numbers):
    return jax.numpy.sort(numbers)


@staged()
def halved(number):
    return {"half": number / 2}
