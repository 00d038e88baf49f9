"""Usage: python -m benchmarks [NAME ...]"""

import importlib
import sys

NAMES = (
    "startup",
    "system",
    "wear",
    "censoring",
    "risk",
    "power_law",
    "fault_tree",
    "random_trees",
    "lognormal_trees",
    "aralia",
    "importance",
    "plant",
    "availability",
    "gradient",
    "prove",
    "check",
    "hyperparameters",
    "stated_errors",
    "batch",
)

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"There is no benchmark {unknown.pop()!r}. Choose from {', '.join(NAMES)}.")
for name in sys.argv[1:] or NAMES:
    print(f"\n{name}", flush=True)
    importlib.import_module(f"benchmarks.{name}").run()
