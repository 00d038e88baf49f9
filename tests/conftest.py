import os
from pathlib import Path

import pytest
from hypothesis import settings

import robrel_jax  # noqa: F401  (turns on float64 before any test makes an array)

MODELS = Path(__file__).parent.parent / "models"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Commands that the tests start share a compilation cache, and leave the user's alone."""
    os.environ["ROBREL_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture
def write(tmp_path):
    def write(content, name="model.toml"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write
