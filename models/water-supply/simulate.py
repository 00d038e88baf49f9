"""Simulates the field records in tests.csv: Weibull lifetimes, cut short by the years in service."""

from pathlib import Path

import numpy as np

FLEET = {"pump": (40, 2.0, 10), "valve": (90, 1.5, 35), "main": (60, 1.2, 90), "filter": (25, 2.5, 14)}

random = np.random.default_rng(7)
lines = ["type,time,failed"]
for name, (units, shape, scale) in FLEET.items():
    lifetimes, in_service = scale * random.weibull(shape, units), random.uniform(4, 20, units)
    records = zip(np.minimum(lifetimes, in_service), lifetimes < in_service, strict=True)
    lines += [f"{name},{time:.2f},{failed:d}" for time, failed in sorted((time, int(flag)) for time, flag in records)]
Path(__file__).with_name("tests.csv").write_text("\n".join(lines) + "\n")
