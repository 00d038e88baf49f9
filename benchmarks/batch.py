"""A fleet of common-cause pairs against a SciPy loop of equal accuracy."""

import itertools
import runpy
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from scipy import optimize, special

import robrel_jax as rr
from benchmarks.timing import MODELS, ROBREL, Timing, compare, in_turn, process, show, warm

MODEL, SAMPLE = MODELS / "fleet/model.toml", 300


def extreme(function, low, high, sign):
    inside = optimize.minimize_scalar(lambda x: sign * function(x), bounds=(low, high), options={"xatol": 1e-5}).fun
    return sign * min(inside, sign * function(low), sign * function(high))


def scipy_pair(single, double, failures_a, years_a, failures_b, years_b):
    """The three rates that need a search, with the same monotonicity that the kernel uses."""

    def share(mean, strength):
        a, total = double + strength * mean, single + double + strength
        return a / total * special.hyp2f1(1, a + 1, total + 1, -1)

    shares = {1: extreme(lambda n: share(0.1, n), 2, 15, 1), -1: extreme(lambda n: share(0.2, n), 2, 15, -1)}
    found = []
    for (own_a, own_b, part), sign in itertools.product([(0, 0, 1), (1, 0, -1), (0, 1, -1)], (1, -1)):
        a, b = own_a + part * shares[sign * part], own_b + part * shares[sign * part]
        mean_a, mean_b = (0.3 if sign * weight > 0 else 0.45 for weight in (a, b))

        def rate(n, a=a, b=b, mean_a=mean_a, mean_b=mean_b):
            return a * (failures_a + n * mean_a) / (years_a + n) + b * (failures_b + n * mean_b) / (years_b + n)

        found.append(extreme(rate, 1, 10, sign))
    return found


def one_long_record():
    model, random = {"kind": "risk", "support": [0, 1], "statistics": ["mean"]}, np.random.default_rng(0)
    short = pl.DataFrame({"id": np.arange(10_000).repeat(10), "value": random.random(100_000)})
    mixed = pl.concat([pl.DataFrame({"id": np.full(10_000, -1), "value": random.random(10_000)}), short])
    alone, together = in_turn([lambda: rr.run_batch(model, short), lambda: rr.run_batch(model, mixed)], 3)
    np.testing.assert_allclose(together.value["upper"][1:], alone.value["upper"], rtol=1e-12)
    compare("one record of 10,000 values among 10,000 of 10, over those alone", together, alone, at_most=2)


def run():
    one_long_record()
    fleet = runpy.run_path(str(MODELS / "fleet/generate.py"))["fleet"]
    with tempfile.TemporaryDirectory() as name:
        folder, table = Path(name), fleet(100_000)
        table.write_csv(folder / "small.csv")
        fleet(1_000_000).write_csv(folder / "large.csv")
        ours = warm(lambda: rr.run_batch(MODEL, table), 3)
        loop = warm(lambda: [scipy_pair(*row[1:]) for row in table.head(SAMPLE).rows()], 3)
        rates = ours.value.filter(pl.col("quantity").is_in(["common_rate", "independent_rate"])).head(3 * SAMPLE)
        np.testing.assert_allclose(
            rates.select("lower", "upper").to_numpy().reshape(SAMPLE, 6), loop.value, rtol=1e-7, atol=1e-10
        )
        per_row = ours._replace(seconds=ours.seconds / table.height), Timing(None, loop.seconds / SAMPLE)
        compare("100,000 pairs from a frame, per row, against a SciPy loop", *per_row, at_least=50)
        small, large = (
            process([*ROBREL, "batch", MODEL, folder / f"{size}.csv", "--out", folder / "out.csv"], 1)
            for size in ("small", "large")
        )
        compare("1,000,000 pairs over 100,000, CSV to CSV, whole process", large, small, at_most=11)
        show(
            "memory for 1,000,000 pairs",
            large.gigabytes,
            " GB",
            at_most=2,
            detail=f"{small.gigabytes:.2f} GB for 100,000",
        )
