"""Simulates the records of a fleet of double circuits.

Usage: python generate.py [CIRCUITS [FILE]]. By default it writes 200 to circuits.csv; FILE may end in .parquet.
"""

import sys
from pathlib import Path

import numpy as np
import polars as pl


def fleet(circuits, seed=0):
    random = np.random.default_rng(seed)
    years = random.integers(3, 41, circuits)
    alone = random.poisson(random.gamma(4, 0.07, (2, circuits)) * years)
    together = random.poisson(random.gamma(2, 0.045, circuits) * years)
    columns = {"id": np.char.add("circuit-", np.arange(1, circuits + 1).astype(str))}
    columns |= {"alpha.counts.0": alone.sum(axis=0), "alpha.counts.1": together}
    for name, own in zip("AB", alone, strict=True):
        columns |= {f"components.{name}.failures": own + together, f"components.{name}.exposure": years}
    return pl.DataFrame(columns)


if __name__ == "__main__":
    table = fleet(int(sys.argv[1]) if sys.argv[1:] else 200)
    path = Path(sys.argv[2]) if sys.argv[2:] else Path(__file__).with_name("circuits.csv")
    (table.write_parquet if path.suffix == ".parquet" else table.write_csv)(path)
