import gc
import os
import sys
from pathlib import Path

import jax
import pytest
from helpers import held_by_jax
from hypothesis import settings

import robrel_jax  # noqa: F401  (turns on float64 before any test makes an array)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Tracing makes many objects, and Python's collector would spend long looking them over."""
    gc.freeze()
    gc.set_threshold(100_000)


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """The tests and the commands that they start share a compilation cache, and leave the user's alone."""
    from robrel_jax.runtime.cache import open_cache

    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"
    os.environ["ROBREL_CACHE"] = os.environ.get("ROBREL_TEST_CACHE", str(folder))
    open_cache()
    # What the Python functions compile is shared between the two test processes by JAX's own cache.
    jax.config.update("jax_compilation_cache_dir", os.environ["ROBREL_CACHE"] + "-jax")
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


@pytest.fixture(autouse=True)
def few_kernels():
    """Every compiled kernel takes several memory maps, and Linux allows a process 65,530."""
    yield
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 30_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture(autouse=True)
def optimising(request):
    jax.config.update("jax_disable_most_optimizations", "unoptimised" in request.keywords)


@pytest.fixture(autouse=True)
def no_constant_is_held():
    yield
    ours = [module for name, module in list(sys.modules.items()) if name.startswith("robrel_jax.")]
    assert not [name for module in ours for name in held_by_jax(module)], (
        "Pass these through runtime.tracers.fresh_view."
    )


@pytest.fixture
def write(tmp_path):
    def write(content, name="model.toml"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def robrel(monkeypatch, capsys):
    """Runs a command in this process, and gives its exit code, its output and its errors."""
    from robrel_jax.cli import main

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["robrel", *map(str, arguments)])
        monkeypatch.setattr(os, "environ", os.environ.copy())
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run
