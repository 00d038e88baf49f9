"""Compiled code is loaded only if it is whole, our own, and made for this machine and these libraries."""

import os
import subprocess
import sys
from types import FunctionType

import jax
import numpy as np
import pytest
from helpers import MODELS, compilations

from benchmarks.startup import EDITS
from benchmarks.timing import ROBREL
from robrel_jax.errors import collecting_warnings
from robrel_jax.runtime import cache
from robrel_jax.runtime.cache import Cache, open_cache
from robrel_jax.runtime.executables import prefetching
from robrel_jax.runtime.stages import solving_model, staged


def test_any_flipped_bit_and_any_other_entry_is_a_miss(tmp_path):
    (kept := Cache(tmp_path)).put("a", b"code")
    (path,) = tmp_path.iterdir()
    whole = path.read_bytes()
    for place in range(len(whole)):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :])
        assert kept.get("a") is None
    path.write_bytes(whole)
    assert kept.get("a") == b"code"
    path.rename(kept.path_of("b"))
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
        os.utime(kept.path_of(key), (age, age))
    kept.get("a")
    kept.put("c", bytes(1000))
    assert [kept.get(key) is not None for key in "abc"] == [True, False, True] and (tmp_path / "notes.txt").exists()


@pytest.fixture
def fresh_cache(tmp_path):
    """Opens an empty cache, and the usual one again afterwards."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ROBREL_CACHE", str(tmp_path))
        open_cache()
        yield tmp_path
    open_cache()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")
@pytest.mark.parametrize("mode", [0o770, 0o707, 0o1777])
def test_what_others_can_write_to_is_ignored(mode, tmp_path, fresh_cache):
    (kept := open_cache()).put("a", b"code")
    kept.path_of("a").chmod(mode)
    assert kept.get("a") is None
    tmp_path.chmod(mode)
    with collecting_warnings() as warnings:
        assert open_cache() is None
    assert "Others can write" in warnings[0]


def as_in_a_new_process(function):
    """Makes a new stage of the function. It has the same name on disk, but nothing of it is in memory."""
    return staged()(FunctionType(function.__code__, function.__globals__))


def compiled_to_halve(model_name):
    with prefetching(model_name), solving_model(), compilations() as names:
        assert as_in_a_new_process(halved)(np.float64(3)) == {"half": 1.5}
    return len(names)


def test_a_stage_is_loaded_from_the_cache_and_compiled_again_once_it_has_gone(fresh_cache):
    assert [compiled_to_halve(name) for name in ("first", "first", "second")] == [1, 0, 0]
    max(fresh_cache.iterdir(), key=lambda path: path.stat().st_size).unlink()
    assert compiled_to_halve("first") == 1


def test_a_stage_that_sorts_is_saved_before_it_runs(fresh_cache):
    for expected in (1, 0):
        with solving_model(), compilations() as names:
            assert as_in_a_new_process(ordered)(np.array([3.0, 1.0, 2.0])).tolist() == [1, 2, 3]
        assert len(names) == expected


@pytest.mark.slow
@pytest.mark.parametrize("name", EDITS)
def test_a_first_run_saves_every_stage(name, tmp_path):
    command = [*ROBREL, "run", MODELS / name / "model.toml"]
    settings = os.environ | {"ROBREL_CACHE": str(tmp_path), "JAX_LOG_COMPILES": "1"}
    first, second = (subprocess.run(command, env=settings, capture_output=True, text=True, check=True) for _ in "12")
    assert first.stdout == second.stdout
    assert "Compiling" in first.stderr and "Compiling" not in second.stderr


@pytest.mark.slow
def test_only_a_run_that_traces_a_search_imports_optax(tmp_path):
    command = [sys.executable, "-X", "importtime", *ROBREL[1:], "run", MODELS / "station-blackout/model.toml"]
    settings = os.environ | {"ROBREL_CACHE": str(tmp_path)}
    first, second = (subprocess.run(command, env=settings, capture_output=True, text=True, check=True) for _ in "12")
    assert first.stdout == second.stdout
    assert " optax\n" in first.stderr and " optax\n" not in second.stderr


def ordered(numbers):
    return jax.numpy.sort(numbers)


def halved(number):
    return {"half": number / 2}
