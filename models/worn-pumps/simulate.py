"""Writes records.csv: simulated lives of pumps at other stations, in thousands of hours."""

from pathlib import Path

import numpy as np

random, rows = np.random.default_rng(20), ["type,time,failed,entry"]
while len(rows) <= 24:
    life = 45 * random.weibull(2.6)
    # A third of the pumps were already in service when the records began, and those that had failed are missing.
    entry = random.uniform(5, 25) * (random.random() < 1 / 3)
    end = entry + random.uniform(15, 50)
    if life > entry:
        rows.append(f"pump,{min(life, end):.1f},{int(life <= end)},{entry:.1f}")
Path(__file__).with_name("records.csv").write_text("\n".join(rows) + "\n")
