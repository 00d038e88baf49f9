"""Clocks, and one way to print what they show."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import jax

import robrel_jax  # noqa: F401  (turns on float64)

MODELS = Path(__file__).parent.parent / "models"
ROBREL = [sys.executable, "-m", "robrel_jax"]

# A child's peak memory counts that of the process it was forked from, so a small one starts it.
_WATCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Timing(NamedTuple):
    value: Any
    seconds: float
    compiling: float = 0.0
    gigabytes: float = 0.0


def once(function):
    start = time.perf_counter()
    value = jax.block_until_ready(function())
    return Timing(value, time.perf_counter() - start)


def in_turn(functions, repeats):
    """For each, the median of the calls after the first, and what the first took beyond that.

    They take turns, so that a machine whose speed drifts treats them alike.
    """
    firsts = [once(function) for function in functions]
    rounds = [[once(function).seconds for function in functions] for _ in range(repeats)]
    medians = map(statistics.median, zip(*rounds, strict=True))
    return [
        Timing(one.value, seconds, max(one.seconds - seconds, 0.0))
        for one, seconds in zip(firsts, medians, strict=True)
    ]


def warm(function, repeats=5):
    return in_turn([function], repeats)[0]


def one_process(command, cache):
    done = subprocess.run(
        [sys.executable, "-c", _WATCHER, *map(str, command)],
        capture_output=True,
        text=True,
        env=os.environ | {"ROBREL_CACHE": str(cache)},
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    *output, figures = done.stdout.splitlines()
    seconds, peak = map(float, figures.split())
    return Timing("\n".join(output), seconds, gigabytes=peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024))


def process(command, repeats=3):
    """A whole process: once with an empty compilation cache, and then the median with that cache filled."""
    with tempfile.TemporaryDirectory() as cache:
        runs = [one_process(command, cache) for _ in range(1 + repeats)]
    seconds = statistics.median(run.seconds for run in runs[1:] or runs)
    return Timing(runs[-1].value, seconds, max(runs[0].seconds - seconds, 0.0), max(run.gigabytes for run in runs))


def _duration(seconds):
    return (
        f"{seconds:.3g} s"
        if seconds >= 1
        else f"{seconds * 1e3:.3g} ms"
        if seconds >= 1e-3
        else f"{seconds * 1e6:.3g} µs"
    )


def show(what, value, unit="", at_least=None, at_most=None, detail=""):
    met = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
    target = f"≥ {at_least}" if at_least else f"≤ {at_most}" if at_most else ""
    verdict = target and f"target {target}: {'met' if met else 'MISSED'}"
    print(f"  {what:<62} {value:>7.3g}{unit:<4} {verdict:<22} {detail}", flush=True)


def compare(what, ours, baseline, at_least=None, at_most=None):
    """How many times faster we are, or with `at_most`, how many times as long we take."""
    ratio = ours.seconds / baseline.seconds if at_most else baseline.seconds / ours.seconds
    detail = f"{_duration(ours.seconds)} against {_duration(baseline.seconds)}; compiling {ours.compiling:.1f} s"
    show(what, ratio, "×", at_least, at_most, detail)
