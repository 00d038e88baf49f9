"""A repeated command against the imports that it cannot avoid."""

import sys

from benchmarks.timing import MODELS, ROBREL, compare, process


def run():
    ours = process([*ROBREL, "run", MODELS / "double-circuit/model.toml"], repeats=5)
    assert "[0.196, 0.245]" in ours.value
    compare(
        "robrel run, over importing jax and optax",
        ours,
        process([sys.executable, "-c", "import jax, optax"], 5),
        at_most=2,
    )
