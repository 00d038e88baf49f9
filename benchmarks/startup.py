"""Each case study's first run, and its next after an edit, against importing JAX and optax."""

import compileall
import json
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.timing import MODELS, ROBREL, compare, one_process, process, show

IMPORTS = [sys.executable, "-c", "import jax, optax"]
TARGETS = 3.5, 1.5  # for the first run, and after the edit
WEAR_TARGETS = 6, 1.5
ROUNDS, MOST_ROUNDS = 5, 25
NEAR = 0.12  # a median of five rounds moves by about this share from run to run
_FOURTH_EVENT = [("model.toml", '"X3"]', '"X3", "X4"]'), ("model.toml", "X3 = {", "X4 = { beta = [2, 30] }\nX3 = {")]
_VALVE = '<basic-event name="valve_b"/>'
_STRAINER = (
    '<define-basic-event name="strainer"><lognormal-deviate><float value="2e-4"/><float value="3"/>'
    '<float value="0.95"/></lognormal-deviate></define-basic-event></define-fault-tree>'
)
# What is added, and the texts that are replaced to add it.
EDITS = {
    "and-tree": ("an event", _FOURTH_EVENT),
    "blackout": ("a value", [("outages-3.csv", "0,9876", "0,9876\n0.123,1")]),
    "bridge": ("a time", [("model.toml", "count = 101", "count = 102")]),
    "circuit": ("a failure", [("model.toml", "failures = 7", "failures = 8")]),
    "coal-mine": ("a time", [("model.toml", "1973]", "1973, 1978]")]),
    "cooling": (
        "an event",
        [
            ("cooling.xml", _VALVE, f'{_VALVE}<basic-event name="strainer"/>'),
            ("cooling.xml", "</define-fault-tree>", _STRAINER),
        ],
    ),
    "double-circuit": ("a failure", [("model.toml", "failures = 7", "failures = 8")]),
    "fleet": ("failures", [("model.toml", "failures = ", "failures = 1")]),
    "or-tree": ("an event", _FOURTH_EVENT),
    "outage-hours": ("a time", [("model.toml", "5, 10]", "5, 10, 20]")]),
    "pump-group": ("failures", [("model.toml", "failures = ", "failures = 1")]),
    "relief-valve": (
        "a source",
        [("model.toml", "error_factor = 3", "error_factor = 3\n[[prior]]\np05 = 0.004\np95 = 0.05")],
    ),
    "small-sample": ("two values", [("model.toml", "1.026]", "1.026, 0.9, 2.2]")]),
    "standby-pump": ("a failure", [("model.toml", "failures = 3", "failures = 4")]),
    "station-blackout": (
        "an event",
        [
            ("model.toml", '"turbine_run", "battery"]', '"turbine_run", "battery", "steam_valve"]'),
            ("model.toml", "[events]", '[events]\nsteam_valve = { parameter = "turbine_start" }'),
        ],
    ),
    "water-supply": ("a value", [("tests.csv", "pump,0.91,1", "pump,0.91,1\npump,1.23,1")]),
    "worn-pumps": ("a failure", [("records.csv", "entry\n", "entry\npump,31.4,1,0\n")]),
}


def targets_of(name):
    return WEAR_TARGETS if name == "worn-pumps" else TARGETS


def first_and_edited(name):
    """Both over the imports, which are timed just before and just after."""
    with tempfile.TemporaryDirectory() as scratch:
        folder, cache = shutil.copytree(MODELS / name, Path(scratch) / name), Path(scratch) / "cache"
        command, before = [*ROBREL, "run", folder / "model.toml", "--json"], one_process(IMPORTS, cache)
        first = one_process(command, cache)
        for file, old, new in EDITS[name][1]:
            text = (folder / file).read_text()
            assert old in text
            (folder / file).write_text(text.replace(old, new, 1))
        edited = one_process(command, cache)
        assert json.loads(edited.value)["results"] != json.loads(first.value)["results"]
        imports = (before.seconds + one_process(IMPORTS, cache).seconds) / 2
    return first.seconds / imports, edited.seconds / imports


def medians(name):
    """And the number of rounds. A figure near its target gets more, on whichever side of it that lies."""
    rounds = [first_and_edited(name) for _ in range(ROUNDS)]
    if np.any(np.abs(np.median(rounds, axis=0) / targets_of(name) - 1) < NEAR):
        rounds += [first_and_edited(name) for _ in range(MOST_ROUNDS - ROUNDS)]
    return *np.median(rounds, axis=0), len(rounds)


def run():
    compileall.compile_dir(MODELS.parent / "robrel_jax", quiet=1)  # as installing does, and as JAX is
    ours = process([*ROBREL, "run", MODELS / "double-circuit/model.toml"], repeats=5)
    assert "[0.196, 0.245]" in ours.value
    compare("a repeated robrel run, over importing jax and optax", ours, process(IMPORTS, 5), at_most=2)
    for name in EDITS:
        first, edited, count = medians(name)
        show(f"{name} with an empty cache", first, "×", at_most=targets_of(name)[0], detail=f"{count} rounds")
        show(f"{name} after adding {EDITS[name][0]}", edited, "×", at_most=targets_of(name)[1])
